"""Iterative refinement of one right-hand side, a filter circuit at a time."""

import math

import numpy as np

from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.cones.factored import FactoredMatrix
from qipm_pl.core.arrays import Array, largest, norm
from qipm_pl.errors import Singular, Stalled
from qipm_pl.linear.balance import Balanced
from qipm_pl.linear.filter.deflation import Deflation
from qipm_pl.linear.filter.policy import WIDEST_GAP
from qipm_pl.linear.filter.reader import LEAK, Reading
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.protocol import Excess

GAP_RATIO = 7.0  # between one round and the next while the gap widens; shot noise allows no more
# Below this gap, a round's shot noise dwarfs the residual. A move along the directions would spread it onto
# small singular values, where the next rounds cannot clear it. So the move waits until they have.
NOISY_GAP = WIDEST_GAP / GAP_RATIO**2
# The shallowest circuit is worth running while the residual's mean singular value is above these: the first
# before a deep circuit, the second after one.
ROUGH, ROUGH_AFTER_DEEP = 0.2, 0.4
LENGTH_MARGIN = 2.0  # a length too long costs a fraction of a digit, and one too short a whole circuit
LENGTH_GROWTH = 5.0
FACTORED_GROWTH = 2.0  # Most singular values of a factored matrix are near 1, so its shot noise counts fully.
LEAST_LENGTH = 1.3
WEAKEST_LAST = 0.25  # more than the leak alone can leave in the last entry
# A sharper filter saves a circuit where the residual is FAR times too large, and within the filter's reach.
FAR, WITHIN_REACH = 6.0, 0.5
MOST_FAILURES = 4
PRODUCT_ROUNDING = 5e-16  # of the sum of a product's terms, without their signs
SET_ASIDE_SHARE = 0.8  # of the tolerance


class Refinement:
    """One solve of the balanced system M x = rhs. `excess` takes its residual in the original units.

    A round encodes [M | -r/t] for the residual r. Its kernel is (step, t), so the filtered last basis vector
    gives the step, if the length t is about that of the step. `target` is the residual that the rounds work
    on, which has no part along the deflated images and none that was set aside.
    """

    def __init__(
        self,
        sampler: FilterSampler,
        system: Balanced,
        deflation: Deflation,
        rhs: Array,
        excess: Excess,
        x: Array,
    ) -> None:
        self._sampler, self._system, self._deflation = sampler, system, deflation
        self._rhs, self._excess = rhs, excess
        self._set_aside = np.zeros(len(rhs))
        self._failures = 0
        self.move_to(x)

    def smooth(self) -> None:
        """Run the shallowest circuit for as long as it halves the residual."""
        while not self.done and self._mean > ROUGH:
            before = norm(self.target)
            is_far = self._excess(self._residual / self._system.rows) > FAR and self._mean > WITHIN_REACH
            self._round(WIDEST_GAP, LENGTH_MARGIN * before / self._mean, 0.0 if is_far else LEAK)
            if norm(self.target) > before / 2:
                break

    def run_once(self) -> None:
        """Run the shallowest circuit though the residual is good enough, if there is any residual."""
        if size := norm(self.target):
            self._mean = norm(self._system.transposed @ self.target) / size
            self._round(WIDEST_GAP, LENGTH_MARGIN * size / max(self._mean, WIDEST_GAP))

    def cycle(self, gap: float) -> None:
        """Filter at this gap, then clear its shot noise with ever shallower circuits.

        What is left of the residual lies mostly along singular values below the gap.
        """
        # A factored matrix's singular values crowd at both ends, so their mean says little of the step.
        length = self._round(gap, LEAST_LENGTH * norm(self.target) / gap if self._system.is_factored else 0.0)
        while not self.done and gap < WIDEST_GAP:
            gap = min(WIDEST_GAP, GAP_RATIO * gap)
            if gap < WIDEST_GAP or self._mean > ROUGH_AFTER_DEEP:
                length = self._round(gap, length)

    def set_aside_harmless(self, share: float) -> bool:
        """Stop working on the entries that are within tolerance, if at most `share` of the target is left."""
        residual = self._residual / self._system.rows
        cutoff = 4 * largest(residual) / self._excess(residual)
        while self._excess(harmless := np.where(np.abs(residual) < cutoff, residual, 0)) > SET_ASIDE_SHARE:
            cutoff /= 1.5
        if norm(self._system.rows * (residual - harmless)) > share * norm(self.target):
            return False
        self._set_aside = self._system.rows * harmless
        self.move_to(self.x)
        return True

    def is_rounding(self) -> bool:
        """Whether the residual lies mostly in entries that are no larger than their own rounding error."""
        if norm(self.target) > PRODUCT_ROUNDING * norm(self.x):  # This spares the product below.
            return False
        if isinstance(self._system.matrix, FactoredMatrix):  # A congruence spreads its rounding evenly.
            return True
        is_resolved = np.abs(self.target) > PRODUCT_ROUNDING * (abs(self._system.matrix) @ np.abs(self.x))
        return norm(self.target[is_resolved]) < norm(self.target) / 2

    def move_to(self, x: Array, deflates: bool = True) -> None:
        """Go to x, and from there along the deflated directions."""
        residual = self._rhs - self._system.matrix @ x
        if deflates and self._deflation.count:
            x = x + self._deflation.step(residual - self._set_aside)
            residual = self._rhs - self._system.matrix @ x
        if not np.isfinite(residual).all():
            raise Stalled("refinement diverges; check the device")
        self.x, self._residual, self.target = x, residual, residual - self._set_aside
        length = norm(self.target)
        self.done = not length or self._excess(residual / self._system.rows) <= 1
        # The root mean square of the singular values along which the target lies.
        self._mean = 0.0 if self.done else norm(self._system.transposed @ self.target) / length

    def _round(self, gap: float, length: float, leak: float = LEAK) -> float:
        """Take one step, of about this length. Gives the length for a round that clears its shot noise."""
        size, mean = norm(self.target), self._mean
        # The true step is at least `shortest`, and what the filter lets through is at most `longest`.
        shortest, longest = size / max(mean, gap), size / gap
        length = min(max(length, LEAST_LENGTH * shortest), 2 * longest)
        reading = self._read(length, gap, leak)
        while (last := float(reading.vector[-1])) < WEAKEST_LAST:
            if length > LENGTH_GROWTH**2 * longest:
                raise Stalled(
                    "the device's outcomes show no filtered state; check the device, or raise shots"
                )
            length *= FACTORED_GROWTH if self._system.is_factored else LENGTH_GROWTH
            reading = self._read(length, gap, leak)
        self.move_to(self.x + length * reading.vector[:-1] / last, deflates=gap >= NOISY_GAP)
        if gap == WIDEST_GAP and mean > max(ROUGH_AFTER_DEEP, reading.gap):
            # Any working filter would have reduced such a residual, but for the noise that it adds.
            noise = reading.noise * length / last if self._system.is_factored else 0.0
            self._failures = self._failures + 1 if norm(self.target) > math.hypot(0.95 * size, noise) else 0
            if self._failures == MOST_FAILURES:
                if norm(self.target) <= PRODUCT_ROUNDING * norm(self.x):
                    raise Singular
                raise Stalled("the circuits no longer reduce the residual; check the device, or raise tol")
        return LENGTH_MARGIN * reading.noise * length / last

    def _read(self, length: float, gap: float, leak: float) -> Reading:
        border = self.target / length
        # The norm of [M | border] is at most that of its 2 by 2 Gram matrix of norms.
        corner, cross = border @ border, self._mean * norm(border)
        bound = math.sqrt((1 + corner) / 2 + math.hypot((1 - corner) / 2, cross))
        return self._sampler.read(Bordered(self._system.matrix, -border, bound), gap, leak)
