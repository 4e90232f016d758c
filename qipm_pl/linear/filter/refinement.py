"""Iterative refinement of one right-hand side, a filter circuit at a time."""

import math

import numpy as np

from qipm_pl.arrays import Array, Sparse, largest, norm
from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.errors import Stalled
from qipm_pl.linear.balance import Balanced
from qipm_pl.linear.filter.sampling import FilterSampler, Reading
from qipm_pl.linear.protocol import Excess

LEAK = 0.1
WIDEST_GAP = 0.3
GAP_RATIO = 5.0  # between one round and the next while widening; shot noise allows no more
LENGTH_MARGIN = 2.0  # a length too long costs a fraction of a digit, one too short a whole circuit
LENGTH_GROWTH = 5.0
WEAKEST_LAST = 0.25  # clear of what the leak alone can leave in the last coordinate
REPEATED = 0.3  # a step that repeats this share of the one before is not converging
SET_ASIDE_SHARE = 0.8  # of the tolerance


class Refinement:
    """The state of one solve. Lengths and steps are in the units of the balanced system.

    A round encodes [M | -r/t] for the residual r. Its kernel is (step, t), so the filtered last basis vector
    gives the step, if the length t is about that of the step.
    """

    def __init__(self, probe: FilterSampler, matrix: Sparse, rhs: Array, excess: Excess, x: Array) -> None:
        self._probe, self._matrix, self._rhs, self._excess = probe, matrix, rhs, excess
        self._set_aside = np.zeros(len(rhs))
        self._move_to(x)
        self.first_stretch: float | None = None  # step length per unit of residual, in the first round

    def target(self, system: Balanced) -> Array:
        """The part of the residual that the rounds work on."""
        return system.rows * (self._residual - self._set_aside)

    def converge(self, system: Balanced, gap: float, length: float) -> tuple[Array, float]:
        """Run rounds at one gap until done or until they stop gaining. Gives the last step and length."""
        step, length, expected = self._round(system, gap, length)
        while not self.done:
            previous, previous_length = step, length
            step, length, expected = self._round(system, gap, expected)
            if (step / length) @ previous > REPEATED * (
                previous / length
            ) @ previous or length > previous_length / 2:
                break
        return step, length

    def expose(self, system: Balanced, gap: float, length: float) -> None:
        """Remove the shot noise with ever shallower circuits, leaving what lies below the gap."""
        while not self.done and gap < WIDEST_GAP:
            gap = min(WIDEST_GAP, GAP_RATIO * gap)
            _, length, _ = self._round(system, gap, length / GAP_RATIO)

    def set_aside_harmless(self, system: Balanced, at_most: float) -> bool:
        """Stop working on the entries that are within tolerance, if that leaves a target `at_most` long."""
        residual = self._residual
        cutoff = 4 * largest(residual) / self._excess(residual)
        while self._excess(harmless := np.where(np.abs(residual) < cutoff, residual, 0)) > SET_ASIDE_SHARE:
            cutoff /= 1.5
        helps = norm(system.rows * (residual - harmless)) <= at_most
        self._set_aside = harmless if helps else np.zeros(len(residual))
        return helps

    def _round(self, system: Balanced, gap: float, length: float) -> tuple[Array, float, float]:
        """Take one step. Gives the step, the length used, and the length that the next round should need."""
        target = self.target(system)
        size = norm(target)
        # The true step is at least `shortest`, and what the filter lets through is at most `longest`.
        shortest, longest = size / max(norm(target @ system.matrix) / size, gap), size / gap
        length = min(max(length, 1.5 * shortest), 2 * longest)
        reading = self._read(system, target / length, gap)
        while (last := float(reading.vector[-1])) < WEAKEST_LAST:
            if length > LENGTH_GROWTH**2 * longest:
                raise Stalled(
                    "the device's outcomes show no filtered state; check the device, or raise shots"
                )
            length *= LENGTH_GROWTH
            reading = self._read(system, target / length, gap)
        step = length * reading.vector[:-1] / last
        self._move_to(self.x + system.columns * step)
        self.first_stretch = self.first_stretch or norm(step) / size
        error = math.hypot(reading.noise * length / last, reading.leak * norm(step))
        return step, length, LENGTH_MARGIN * error

    def _read(self, system: Balanced, border: Array, gap: float) -> Reading:
        # The norm of [matrix | border], bounded by that of its 2 by 2 Gram matrix of norms.
        cross, corner = norm(border @ system.matrix), border @ border
        bound = math.sqrt((1 + corner) / 2 + math.hypot((1 - corner) / 2, cross))
        return self._probe.read(Bordered(system.matrix, -border, bound), gap, LEAK)

    def _move_to(self, x: Array) -> None:
        self.x = x
        self._residual = self._rhs - self._matrix @ x
        if not np.isfinite(self._residual).all():
            raise Stalled("refinement diverges; check the device")
        self.done = self._excess(self._residual) <= 1
