"""The reader of unary circuits: three circuits a round, of whose shots those with one excitation are kept."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.unary.circuit import UnaryCircuit
from qipm_pl.core.arrays import Array, Sparse, norm
from qipm_pl.devices.runner import Circuit, Runner
from qipm_pl.errors import Stalled
from qipm_pl.linear.filter.reader import Reader, Reading
from qipm_pl.linear.filter.unary.layout import Layout, unary_wires
from qipm_pl.linear.filter.unary.record import HOPELESS, USUAL_DEGREE, Record, shots_to_keep
from qipm_pl.linear.filter.unary.room import require_room, warn_if_slow

# The sweep has no exact scale. This one makes degree 3 the filter of the solver's widest gap.
SCALE = 0.42
# The circuit for the length gets this many times fewer shots. Fewer still would do, but a vendor that takes
# one number of shots for a job gets the other circuits in as many parts.
SHORT = 2
TOO_FEW = 0.25  # of the shots that were to be kept; such a round is run again
GROWTH = 10  # the most by which shots grow at once, since a device that keeps none may be broken
WEAKEST = 0.2  # of t; the filter's leak could give a little less, with either sign
LEGIBLE = 0.2  # If t |x| is less, shot noise hides the contrast.
SHORTEST, LONGEST = 0.7, 3.0  # the factors within which the residual corrects a step's length
AUDIBLE = 2.0  # times the expected length of its shot noise; a shorter t x may be noise alone
# A step's image is seldom beyond the cosine AIMED from the residual, unless the matrix is nearly singular.
# After MOST_DOUBT such rounds, a system with a known answer tells that from a device that does not work.
AIMED, MOST_DOUBT = 0.4, 4
KNOWN_LENGTH, KNOWN_AIM, KNOWN_TRIES = 0.6, 0.7, 2


@dataclass(frozen=True)
class UnaryEncoder:
    """The `Encoding` with a qubit for each row and column."""

    is_dense: bool = False

    def readout_wires(self, unknowns: int, nonzeros: int) -> int:
        return unary_wires(unknowns)

    def reader(self, runner: Runner, shots: int | None) -> Reader:
        return UnaryReader(runner, shots)


class _Step(NamedTuple):
    """x / t as the device gave it, and the shot noise in a unit vector."""

    x: Array
    noise: float
    is_audible: bool


class UnaryReader(Reader):
    """Every round shows the share of shots that noise leaves, so a working device needs no calibration."""

    def __init__(self, runner: Runner, shots: int | None = None) -> None:
        super().__init__(runner)
        self._shots, self._record = shots, Record()
        self._square: Sparse | None = None
        self._layouts: dict[bool, Layout] = {}
        self._kept = self._taken = 0.0

    def load(self, bordered: Bordered) -> None:
        if self._square is None:
            require_room(self.runner, wires := unary_wires(bordered.shape[0]))
            warn_if_slow(self.runner, wires)
        if bordered.square is not self._square:
            self._square, self._layouts, self._kept, self._taken = bordered.square, {}, 0.0, 0.0
        self._bordered, self._most_shots = bordered, math.inf

    def read(self, polynomial: FilterPolynomial) -> Reading:
        square, residual = self._bordered.square, -self._bordered.border
        vector, noise = np.zeros(len(residual) + 1), 0.0
        if (measured := self._measure(residual, polynomial)) is not None:
            step, noise, is_audible = measured
            image = square @ step
            self._record = self._record.after_aim(is_audible and _cosine(image, residual) > AIMED)
            step = step * length_factor(image, residual)
            vector = np.append(step, 1.0) / math.hypot(1.0, norm(step))
        # A sweep shortens the error and not always the residual, so tests of the residual must not judge it.
        return Reading(vector, noise, gap=math.inf, distortion=math.inf)

    def calibrate(self, polynomial: FilterPolynomial) -> bool:
        if self._record.doubt < MOST_DOUBT:
            return False
        square, rng = self._bordered.square, np.random.default_rng(0)
        for _ in range(KNOWN_TRIES):
            known = square.T @ rng.standard_normal(square.shape[0])  # It lies along large singular values.
            known *= KNOWN_LENGTH / norm(known)
            measured = self._measure(square @ known, polynomial)
            if measured and measured.is_audible and _cosine(measured.x, known) > KNOWN_AIM:
                self._record = replace(self._record, doubt=0.0)
                return True
        raise Stalled(
            f"{self.runner.name} returns no signal, even for a system whose answer is known; "
            "check the device, or use more shots, a quieter device or a smaller problem"
        )

    def withdraws(self, is_plausible: bool) -> bool:
        if self._is_starved and self._record.kept_at(1) < HOPELESS:
            self.refuse_degree(1)
        return self._is_starved

    @property
    def scale(self) -> float:
        return SCALE

    @property
    def preferred_degree(self) -> float:
        return self._record.preferred_degree

    @property
    def deepest_degree(self) -> float:
        return max(USUAL_DEGREE, self._record.deepest(HOPELESS))

    def refuse_degree(self, degree: int) -> NoReturn:
        raise Stalled(
            f"noise on {self.runner.name} leaves no signal: at degree {degree}, about "
            f"{self._record.kept_at(degree):.2%} of the shots show one excitation; "
            "use a quieter device, a smaller problem or a larger tol"
        )

    def refuse_device(self) -> NoReturn:
        if not self._is_starved:
            super().refuse_device()
        raise Stalled(
            f"too few shots on {self.runner.name} show one excitation: about "
            f"{self._record.kept_at(self._degree):.2%} at degree {self._degree}; "
            "use more shots, a quieter device or a smaller problem"
        )

    def details(self) -> dict[str, float]:
        return {"signal": self._kept / self._taken} if self._taken else {}

    def state(self) -> Mapping[str, Array]:
        return {"reader.unary": np.array(astuple(self._record))}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._record = Record(*state["reader.unary"].tolist()) if "reader.unary" in state else Record()

    def _layout(self, degree: int) -> Layout:
        """A placement takes a second to find, so one serves all shallow filters and one all deep ones."""
        if (is_deep := degree > 2 * USUAL_DEGREE) not in self._layouts:
            left_out = self._record.left_out(max(degree, self.preferred_degree) if is_deep else USUAL_DEGREE)
            self._layouts[is_deep] = Layout(self._bordered.square, left_out, self.runner.machine)
        return self._layouts[is_deep]

    def _measure(self, residual: Array, polynomial: FilterPolynomial) -> _Step | None:
        """One round. None if too few shots were kept, or if t is so small that its sign is in doubt."""
        readout, entries = self._layout(polynomial.degree).readout(-residual, polynomial), len(residual) + 1
        singles = self._count(readout.circuits, entries)
        fewest = min(float(each.sum()) for each in singles[:2])
        self._is_starved = fewest < (entries if self._shots else TOO_FEW * shots_to_keep(entries))
        if self._is_starved:
            return None
        plus, minus, plain = (each / max(each.sum(), 1.0) for each in singles)
        products, last, others = readout.products(plus, minus), *readout.squares(plain)
        if last * others > LEGIBLE**2:
            self._record = self._record.after_contrast(norm(products) / math.sqrt(last * others))
        if last < WEAKEST**2:
            self._record = self._record.after_aim(False)
            return None
        is_audible = norm(products) > AUDIBLE * math.sqrt(len(readout.mixed) / (8 * fewest))
        return _Step(products / last, math.sqrt(entries / fewest), is_audible)

    def _count(self, circuits: Sequence[UnaryCircuit], entries: int) -> list[Array]:
        """For each circuit, the shots in which each qubit alone was excited."""
        self._degree = degree = circuits[0].degree
        needed = min(self._record.shots(entries, degree), self._most_shots)
        shots = self._shots or SHORT * math.ceil(needed / SHORT)
        outcomes = self.runner.count_round(
            [
                Circuit(circuit, range(circuit.qubits), count, circuit.sites)
                for circuit, count in zip(circuits, (shots, shots, math.ceil(shots / SHORT)), strict=True)
            ]
        )
        singles = [counts @ (bits * (bits.sum(axis=1, keepdims=True) == 1)) for bits, counts in outcomes]
        kept, taken = float(np.sum(singles)), sum(float(counts.sum()) for _, counts in outcomes)
        self._kept, self._taken = self._kept + kept, self._taken + taken
        self._record, self._most_shots = self._record.after_shots(degree, kept, taken), GROWTH * shots
        return singles


def length_factor(image: Array, residual: Array) -> float:
    """Noise and the filter's leak leave a step's length rough, so the residual corrects it.

    A step and its opposite get the same factor. So steps of random sign lengthen the residual on average,
    however short they are, and the correction cannot make up for a device that gives no direction.
    """
    return min(max(abs(float(image @ residual)) / (float(image @ image) or 1.0), SHORTEST), LONGEST)


def _cosine(first: Array, second: Array) -> float:
    return float(first @ second) / (norm(first) * norm(second) or 1.0)
