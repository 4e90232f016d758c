"""Chooses each round's filter, and refuses readings that no filter could have given."""

import math
from collections.abc import Mapping

import numpy as np

from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.core.arrays import Array, norm
from qipm_pl.errors import LimitReached
from qipm_pl.linear.filter.noise import IMPLAUSIBLE
from qipm_pl.linear.filter.reader import LEAK, STRIKES, Reader, Reading


class FilterSampler:
    """Keeps the degree within the depth that the reader prefers, which is lower on a noisy device.

    `go_deeper` raises that, up to the user's `max_degree` or the depth at which noise leaves no signal.
    A `degree` replaces all that, for every round.
    """

    def __init__(self, reader: Reader, degree: int | None = None) -> None:
        self._reader, self._fixed, self._cap = reader, degree, degree or reader.runner.limits.max_degree
        self._deepening = 1.0  # times the preferred depth
        self.has_read = False  # from the present matrix
        self._knows_the_device = False

    @property
    def narrowest_gap(self) -> float:
        """The gap of the deepest filter that would be run at present, in the matrix's own units."""
        return self._reader.scale * self._filter_of_degree(self._depth).gap if self.has_read else 0.0

    @property
    def is_at_cap(self) -> bool:
        """Whether the user's `max_degree` allows no deeper filter than the present one."""
        return self._cap is not None and self.has_read and self._depth + 2 > self._cap

    def read(self, bordered: Bordered, gap: float, leak: float = LEAK) -> Reading:
        """Filter away the singular values above `gap`, or above `narrowest_gap` if that is wider.

        `leak` is the share of them that may be left. It is never set below the shot noise.
        """
        reader = self._reader
        reader.load(bordered)
        self.has_read = self._knows_the_device = True
        for _ in range(STRIKES):
            if reader.calibrate(polynomial := self._polynomial(gap, leak)):
                polynomial = self._polynomial(gap, leak)
            reading = reader.read(polynomial)
            is_plausible = _is_plausible(reading, bordered)
            if not reader.withdraws(is_plausible) and is_plausible:
                return reading
        return reader.refuse_device()

    def go_deeper(self) -> None:
        """Allow about twice the degree. Halts if the user's cap or the device's noise forbids that."""
        if self.is_at_cap:
            option = "of degree" if self._fixed else "within max_degree"
            raise LimitReached(f"circuits {option}={self._cap} make no more progress; raise it, or tol")
        if self._depth + 2 > self._reader.deepest_degree:
            self._reader.refuse_degree(self._depth + 2)
        self._deepening *= 2

    def reset_depth(self) -> None:
        """Start back towards the preferred depth, for a new matrix."""
        self._deepening, self.has_read = max(1.0, self._deepening / 1.3), False

    def details(self) -> dict[str, float]:
        return self._reader.details()

    def state(self) -> Mapping[str, Array]:
        """What is known of a paid machine. With it, a resumed step asks for the same circuits."""
        if not (self._machine.size and self._knows_the_device):
            return {}
        own = {"reader.machine": self._machine, "reader.deepening": np.array(self._deepening)}
        return {**own, **self._reader.state()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Another device has other noise, so it starts afresh."""
        if "reader.machine" in state and np.array_equal(state["reader.machine"], self._machine):
            self._deepening, self._knows_the_device = float(state["reader.deepening"]), True
            self._reader.restore(state)

    @property
    def _machine(self) -> Array:
        """The name of the paid machine, as an array of its bytes."""
        return np.array(list((self._reader.runner.paid_machine or "").encode()), dtype=float)

    @property
    def _depth(self) -> int:
        """The highest degree to run at present. It is odd."""
        allowed = min(math.inf if self._cap is None else self._cap, self._reader.deepest_degree)
        return self._fixed or max(
            1, int(min(self._reader.preferred_degree * self._deepening, allowed)) - 1 | 1
        )

    def _filter_of_degree(self, degree: int) -> FilterPolynomial:
        return FilterPolynomial(math.tanh(math.acosh(1 / self._reader.leak) / degree), degree)

    def _polynomial(self, gap: float, leak: float) -> FilterPolynomial:
        reader = self._reader
        if reader.deepest_degree < 3:
            reader.refuse_degree(3)
        deepest = self._filter_of_degree(self._depth)
        if self._fixed or gap / reader.scale <= deepest.gap:
            return deepest
        relative_gap, leak = min(gap / reader.scale, 0.9), max(leak, reader.least_leak)
        if leak < reader.leak:
            degree = min(FilterPolynomial.damping(relative_gap, leak).degree, deepest.degree)
            return FilterPolynomial(relative_gap, degree)
        wanted = FilterPolynomial.damping(relative_gap, reader.leak)
        # Rounding the degree up to an odd number buys a narrower gap.
        return self._filter_of_degree(min(wanted.degree, deepest.degree))


def _is_plausible(reading: Reading, bordered: Bordered) -> bool:
    # Whatever the gap, a filter cannot lengthen the image of the vector that it starts from.
    error = IMPLAUSIBLE * reading.noise + reading.distortion
    allowed = norm(bordered.border) + error * bordered.norm_bound
    return bool(norm(bordered @ reading.vector) <= allowed and np.abs(reading.vector).max() <= 1 + error)
