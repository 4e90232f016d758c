"""The quantum linear solver: shallow filters, and deflation of the directions that they cannot reach."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qipm_pl.core.arrays import Array, norm
from qipm_pl.errors import Singular, Stalled
from qipm_pl.linear.balance import Balanced
from qipm_pl.linear.filter.deflation import ROUNDING, Deflation
from qipm_pl.linear.filter.memory import FilterMemory
from qipm_pl.linear.filter.refinement import WIDEST_GAP, Refinement
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.protocol import Excess, Matrix, entries_of

WORKING_GAP = 0.2  # The gap narrows to this before any direction is sought.
NARROWEST_GAP = 1e-14
RELAXATION = 1.3  # of the gap from one matrix to the next
SLOW = 0.35  # a cycle that leaves more than this share of the residual has met singular values below the gap
ALIGNED = 0.4  # the cosine at which a direction's image is near enough to the surviving residual
CLEAN = 0.45  # a cycle that leaves more than this share of a direction's image cannot clean it further
# A filter makes about this many products, divided by its gap. The directions may hold as many entries as
# those products read, so that the host's work stays in proportion to the device's.
PRODUCTS_PER_GAP = 3.0
ROOMY = 0.7  # The gap widens only if the directions take less than this share of their room.
SEARCHES_WHEN_FULL = 3
# Deflation has failed at a depth if the residual does not halve within PATIENCE searches, and one more for
# each direction that there is room for, up to SEARCHES.
PATIENCE, SEARCHES = 12, 200
MOST_NULL_DIRECTIONS = 3
CARRIED_IMAGE = 1.5  # gaps


class FilterSolver:
    """Solves by cycles of `Refinement`. No singular value is ever computed.

    When a residual survives a cycle, the cycle's own step points along a near-null direction. More cycles
    clean that direction, and it is deflated. The gap narrows only when many directions are needed, and passes
    the sampler's preferred depth only when deflation makes no progress there.
    """

    def __init__(self, sampler: FilterSampler) -> None:
        self._sampler, self._memory = sampler, FilterMemory()

    def load(self, matrix: Matrix) -> None:
        size, memory = matrix.shape[0], self._memory
        self._system = Balanced.of(entries_of(matrix))
        self._deflation = deflation = Deflation(self._system.matrix)
        gap = min(WIDEST_GAP, memory.gap * RELAXATION)
        if len(memory.directions) > ROOMY * min(deflation.capacity, self._affordable(gap)):
            gap = memory.gap
        if memory.directions.shape[1] == size:
            deflation.restart(memory.directions, CARRIED_IMAGE * gap, deflation.most_kept)
        self._memory, self._searches = FilterMemory(gap, deflation.directions), 0
        self._is_crowded = False
        self._sampler.reset_depth()

    def solve(self, rhs: Array, excess: Excess, guess: Array | None = None) -> Array:
        system = self._system
        start = np.zeros(len(rhs)) if guess is None else guess / system.columns
        work = Refinement(self._sampler, system, self._deflation, system.rows * rhs, excess, start)
        work.smooth()
        least, waited, null_directions = math.inf, 0, 0
        while not work.done:
            start, before = work.x, norm(work.target)
            work.cycle(self._gap)
            if work.done or work.set_aside_harmless(SLOW):
                work.smooth()
                continue
            left = norm(work.target)
            least, waited = (left, 0) if left < least / 2 else (least, waited + 1)
            if left < SLOW * before:
                continue
            if work.is_rounding():  # Neither depth nor directions can help, though luck may.
                if waited > PATIENCE:
                    raise Singular
                continue
            if self._gap > WORKING_GAP and self._can_narrow:
                self._narrow(max(self._gap / 2, WORKING_GAP))
                continue
            if self._can_narrow and self._deflation.count > self._affordable(self._gap):
                self._narrow(self._gap / RELAXATION)
                continue
            self._is_crowded |= self._make_room()
            null_directions += not self._deflate(work.x - start, work)
            if null_directions == MOST_NULL_DIRECTIONS or self._gap < NARROWEST_GAP:
                raise Singular
            self._searches += self._is_crowded
            if is_stuck := waited > self._patience:
                waited = 0
                if not self._can_narrow:
                    self._sampler.go_deeper()
            if self._can_narrow and (is_stuck or self._searches >= SEARCHES_WHEN_FULL):
                self._narrow(self._gap / 2)
        return system.columns * work.x

    def details(self) -> Mapping[str, float]:
        return {"filter_gap": self._gap, "deflated": self._deflation.count, **self._sampler.details()}

    def state(self) -> Mapping[str, Array]:
        return self._memory.as_state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._memory = FilterMemory.from_state(state)

    @property
    def _gap(self) -> float:
        return max(self._memory.gap, self._sampler.narrowest_gap)

    @property
    def _can_narrow(self) -> bool:
        return self._memory.gap > self._sampler.narrowest_gap

    @property
    def _patience(self) -> int:
        if not self._can_narrow and self._sampler.is_at_cap:  # To give up would end the solve.
            return PATIENCE + SEARCHES
        return PATIENCE + (0 if self._is_crowded else min(SEARCHES, self._deflation.capacity))

    def _affordable(self, gap: float) -> float:
        """The number of directions at which a move along them costs as much as a circuit's products."""
        matrix = self._system.matrix
        return float(PRODUCTS_PER_GAP / gap * matrix.nnz / matrix.shape[0])

    def _make_room(self) -> bool:
        """If no more directions fit, keep the best of them. True if more were useful than could be kept."""
        deflation = self._deflation
        if not deflation.is_full:
            return False
        most = deflation.most_kept
        deflation.restart(deflation.directions, CARRIED_IMAGE * self._gap, most)
        return deflation.count == most

    def _deflate(self, step: Array, work: Refinement) -> bool:
        """Clean a slow cycle's step, and take it out of the system. False if M maps it to zero.

        Solving M z = 0 from the step removes what the filter can reach, and leaves the near-null part.
        """
        survivor, zero = work.target / norm(work.target), np.zeros(len(step))
        if not step.any():
            raise Stalled("the circuits no longer reduce the residual; check the device, or raise tol")
        null = Refinement(
            self._sampler, self._system, self._deflation, zero, lambda _: 2.0, step / norm(step)
        )

        def is_useful() -> bool:
            return abs(float(null.target @ survivor)) >= ALIGNED * norm(null.target)

        if not is_useful():
            null.smooth()
        while not is_useful() and (before := norm(null.target)) > ROUNDING * norm(null.x):
            null.cycle(self._gap)
            if norm(null.target) > CLEAN * before:
                break
        if (pair := self._deflation.orthonormalised(null.x)) is None:
            return False
        direction, image = pair
        if self._deflation.is_full:  # The new direction replaces the least useful one.
            candidates = np.vstack([self._deflation.directions, direction])
            self._deflation.restart(candidates, CARRIED_IMAGE, self._deflation.capacity)
        else:
            self._deflation.add(direction, image)
        self._memory = replace(self._memory, directions=self._deflation.directions)
        work.move_to(work.x + (image @ work.target) * direction)
        return True

    def _narrow(self, gap: float) -> None:
        self._is_crowded = False
        self._memory, self._searches = replace(self._memory, gap=gap), 0
