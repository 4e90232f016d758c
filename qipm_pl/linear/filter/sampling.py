"""One round on the device: an estimate of the kernel vector of [M | -r/t]."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.core.arrays import Array, norm
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import LimitReached, Stalled
from qipm_pl.linear.filter.calibration import DISTORTION, IMPLAUSIBLE, Calibration
from qipm_pl.linear.filter.measurement import Measurement, measure, shot_noise
from qipm_pl.linear.filter.noise import (
    MOST_EXTRA_SHOTS,
    NOISY_LEAK,
    PREFERRED_SIGNAL,
    WANTED_NOISE,
    WORST_NOISE,
)

LEAK = 0.15
PREFERRED_DEGREE = 511
# Shots for each entry of the vector, and the fewest in a circuit. A simulator's cost is mostly per circuit,
# so it takes many. A machine charges for each shot, so it takes few and runs a few more circuits.
SIMULATOR_SHOTS, MACHINE_SHOTS = (500, 10_000), (150, 2000)
# In a system with more entries, noisier readings give poor directions, which cost more than the shots save.
MANY_ENTRIES = 700
STRIKES = 4
DISTINCT_SHOTS = 1000  # from this many on, two circuits never give the same counts by chance


@dataclass(frozen=True, eq=False)
class Reading:
    """The filtered vector on the scale of a perfect device, the expected length of its error, and the gap of
    the filter that ran."""

    vector: Array
    noise: float
    gap: float


class FilterSampler:
    """Chooses a round's degree and shots, and refuses readings that no filter could have given.

    The degree stays within a preferred depth, which is lower on a noisy device. `go_deeper` raises that, up
    to the user's `max_degree` or the depth at which noise leaves no signal.
    """

    def __init__(self, runner: Runner, encode: Encoder, shots: int | None = None) -> None:
        self._runner, self._encode, self._shots = runner, encode, shots
        self._calibration = Calibration(runner.name, encode, self._sample)
        self._share, self._repeats, self._frequencies = 1.0, 0, np.zeros(0)
        self._latest: BlockEncoding | None = None
        self._deepening = 1.0  # times the preferred depth

    @property
    def narrowest_gap(self) -> float:
        """The gap of the deepest filter that would be run at present, in the matrix's own units."""
        if self._latest is None:
            return 0.0
        return float(self._latest.scale * self._filter_of_degree(self._depth(self._latest)).gap)

    @property
    def is_at_cap(self) -> bool:
        """Whether the user's `max_degree` allows no deeper filter than the present one."""
        cap = self._runner.limits.max_degree
        return cap is not None and self._latest is not None and self._depth(self._latest) + 2 > cap

    def read(self, bordered: Bordered, gap: float, leak: float = LEAK) -> Reading:
        """Filter away the singular values above `gap`, or above `narrowest_gap` if that is wider.

        `leak` is the share of them that may be left. It is never set below the shot noise.
        """
        encoding, calibration, calibrated = self._encode(bordered), self._calibration, False
        self._latest = encoding
        for _ in range(STRIKES):
            polynomial = self._polynomial(encoding, gap, leak)
            if not calibrated and calibration.is_outdated(polynomial.degree):
                calibrated = calibration.update(bordered, polynomial)
                polynomial = self._polynomial(encoding, gap, leak)
            measured = self._sample(encoding, polynomial)
            share = self._share = calibration.share_at(polynomial.degree)
            reading = Reading(
                measured.vector / share, measured.noise / share, polynomial.gap * encoding.scale
            )
            plausible = self._is_plausible(reading, bordered)
            if not calibrated and (calibration.is_doubted_by(measured, polynomial.degree) or not plausible):
                calibrated = calibration.update(bordered, polynomial)
                if not 0.7 < calibration.share_at(polynomial.degree) / share < 1.4:
                    continue
            if plausible:
                return reading
        self._refuse()

    def go_deeper(self) -> None:
        """Allow about twice the degree. Halts if the user's cap or the device's noise forbids that."""
        assert self._latest is not None
        depth, cap = self._depth(self._latest), self._runner.limits.max_degree
        if self.is_at_cap:
            raise LimitReached(f"circuits within max_degree={cap} make no more progress; raise it, or tol")
        if depth + 2 > self._deepest_with_signal(self._latest):
            self._refuse_noise(self._latest, depth + 2)
        self._deepening *= 2

    def reset_depth(self) -> None:
        """Start back towards the preferred depth, for a new matrix."""
        self._deepening = max(1.0, self._deepening / 1.3)

    def details(self) -> dict[str, float]:
        return {"signal": self._share} if self._calibration.signal else {}

    @property
    def _leak(self) -> float:
        return NOISY_LEAK if self._calibration.signal else LEAK

    def _filter_of_degree(self, degree: int) -> FilterPolynomial:
        return FilterPolynomial(math.tanh(math.acosh(1 / self._leak) / degree), degree)

    def _depth(self, encoding: BlockEncoding) -> int:
        """The highest degree to run at present. It is odd."""
        signal, cap = self._calibration.signal, self._runner.limits.max_degree
        preferred = min(PREFERRED_DEGREE, max(3, signal.deepest(PREFERRED_SIGNAL)) if signal else math.inf)
        allowed = min(math.inf if cap is None else cap, self._deepest_with_signal(encoding))
        return max(1, int(min(preferred * self._deepening, allowed)) - 1 | 1)

    def _deepest_with_signal(self, encoding: BlockEncoding) -> float:
        if not (signal := self._calibration.signal):
            return math.inf
        return signal.deepest(shot_noise(encoding, self._most_shots(encoding)) / WORST_NOISE)

    def _polynomial(self, encoding: BlockEncoding, gap: float, leak: float) -> FilterPolynomial:
        if self._deepest_with_signal(encoding) < 3:
            self._refuse_noise(encoding, 3)
        deepest = self._filter_of_degree(self._depth(encoding))
        if gap / encoding.scale <= deepest.gap:
            return deepest
        relative_gap = min(gap / encoding.scale, 0.9)
        leak = max(leak, shot_noise(encoding, self._usual_shots(encoding)))
        if leak < LEAK and not self._calibration.signal:
            degree = min(FilterPolynomial.damping(relative_gap, leak).degree, deepest.degree)
            return FilterPolynomial(relative_gap, degree)
        wanted = FilterPolynomial.damping(relative_gap, self._leak)
        # Rounding the degree up to an odd number buys a narrower gap.
        return self._filter_of_degree(min(wanted.degree, deepest.degree))

    def _usual_shots(self, encoding: BlockEncoding) -> int:
        is_frugal = self._runner.pays_by_shot and encoding.shape[1] <= MANY_ENTRIES
        per_entry, fewest = MACHINE_SHOTS if is_frugal else SIMULATOR_SHOTS
        return self._shots or max(fewest, per_entry * encoding.shape[1])

    def _most_shots(self, encoding: BlockEncoding) -> int:
        per_entry, fewest = SIMULATOR_SHOTS
        return self._shots or MOST_EXTRA_SHOTS * max(fewest, per_entry * encoding.shape[1])

    def _sample(self, encoding: BlockEncoding, polynomial: FilterPolynomial) -> Measurement:
        shots = self._usual_shots(encoding)
        if self._calibration.signal:
            share = max(self._calibration.share_at(polynomial.degree), 1e-9)
            needed = (shot_noise(encoding, 1) / (WANTED_NOISE * share)) ** 2
            shots = min(max(shots, math.ceil(needed)), self._most_shots(encoding))
        measured = measure(self._runner, encoding, polynomial, shots)
        self._repeats = self._repeats + 1 if np.array_equal(measured.frequencies, self._frequencies) else 0
        self._frequencies = measured.frequencies
        if self._repeats >= STRIKES and shots >= DISTINCT_SHOTS:
            self._refuse()
        return measured

    def _is_plausible(self, reading: Reading, bordered: Bordered) -> bool:
        # Whatever the gap, a filter cannot lengthen the image of the vector that it starts from.
        error = IMPLAUSIBLE * reading.noise + (DISTORTION if self._calibration.signal else 0.0)
        allowed = norm(bordered.border) + error * bordered.norm_bound
        return bool(norm(bordered @ reading.vector) <= allowed and np.abs(reading.vector).max() <= 1 + error)

    def _refuse_noise(self, encoding: BlockEncoding, degree: int) -> NoReturn:
        signal = self._calibration.signal
        assert signal is not None
        raise Stalled(
            f"noise on {self._runner.name} leaves no signal: {signal.share:.1%} survives at degree "
            f"{signal.degree}, and the next circuit needs degree {degree}, where "
            f"{self._most_shots(encoding):,} shots would show nothing; "
            "use a quieter device, a larger tol or more shots"
        )

    def _refuse(self) -> NoReturn:
        raise Stalled(
            f"{self._runner.name} returns outcomes that the circuit cannot produce; check the device"
        )
