"""The quantum linear solver: shallow filters, and deflation of the directions that they cannot reach."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qipm_pl.cones.factored import FactoredMatrix
from qipm_pl.core.arrays import Array, norm
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import Singular, Stalled
from qipm_pl.linear.balance import Balanced
from qipm_pl.linear.encoding import BlockEncoder, Encoding
from qipm_pl.linear.filter.deflation import LARGEST_SHARE, NULL_IMAGE, Deflation
from qipm_pl.linear.filter.memory import FilterMemory
from qipm_pl.linear.filter.policy import (
    RELAXATION,
    SLOW,
    WIDEST_GAP,
    WORKING_GAP,
    GapPolicy,
    Move,
    Room,
    factored_gap,
)
from qipm_pl.linear.filter.refinement import Refinement
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.protocol import Excess, Matrix, entries_of

ALIGNED = 0.4  # the cosine at which a direction's image is near enough to the surviving residual
CLEAN = 0.45  # a cycle that leaves more than this share of a direction's image cannot clean it further
# A filter makes about this many products, divided by its gap. The directions may hold as many entries as
# those products read, so that the host's work stays in proportion to the device's.
PRODUCTS_PER_GAP = 3.0
ROOMY = 0.7  # The gap widens only if the directions take less than this share of their room.
CARRIED_IMAGE = 1.5  # gaps
# With factors, the directions are dear from this number over the gap, or this share of the unknowns.
FACTORED_DIRECTIONS, FACTORED_SHARE, FEW_DIRECTIONS = 0.4, 0.01, 10


@dataclass(frozen=True)
class Filter:
    """The filter solver's settings."""

    encoding: Encoding
    shots: int | None = None
    deflation: float = LARGEST_SHARE
    degree: int | None = None

    def wires(self, unknowns: int, nonzeros: int) -> int | None:
        return self.encoding.readout_wires(unknowns, nonzeros)

    def bind(self, runner: Runner | None) -> "FilterSolver":
        assert runner is not None
        sampler = FilterSampler(self.encoding.reader(runner, self.shots), self.degree)
        takes_factors = isinstance(self.encoding, BlockEncoder) and self.encoding.takes_factors
        return FilterSolver(sampler, self.deflation, takes_factors)


class FilterSolver:
    """Solves by cycles of `Refinement`. No singular value is ever computed.

    When a residual survives a cycle, the cycle's own step points along a near-null direction. More cycles
    clean that direction, and it is deflated.
    """

    def __init__(
        self, sampler: FilterSampler, deflation: float = LARGEST_SHARE, takes_factors: bool = False
    ) -> None:
        self.takes_factors = takes_factors
        self._factored: FactoredMatrix | None = None  # the matrix in whose bases the directions are written
        self._share = deflation
        self._sampler, self._policy, self._directions = sampler, GapPolicy(), FilterMemory().directions

    def load(self, matrix: Matrix) -> None:
        factored = matrix if self.takes_factors and isinstance(matrix, FactoredMatrix) else None
        self._system = Balanced.of(factored or entries_of(matrix))
        if factored and self._directions.shape[1] == matrix.shape[0]:
            # Each matrix has bases of its own, and it is in the data's basis that a direction stays put.
            self._directions = factored.from_fixed_basis(self._in_fixed_basis(self._directions))
        self._factored = factored
        self._deflation = deflation = Deflation(self._system.matrix, self._share)
        gap = min(WIDEST_GAP, self._policy.gap * RELAXATION)
        if len(self._directions) > ROOMY * min(deflation.capacity, self._affordable(gap)):
            gap = self._policy.gap
        if self._directions.shape[1] == matrix.shape[0]:
            deflation.restart(self._directions, CARRIED_IMAGE * gap, deflation.most_kept)
        self._policy, self._directions = GapPolicy(gap), deflation.directions
        self._sampler.reset_depth()

    def solve(self, rhs: Array, excess: Excess, guess: Array | None = None) -> Array:
        system = self._system
        start = np.zeros(len(rhs)) if guess is None else guess / system.columns
        work = Refinement(self._sampler, system, self._deflation, system.rows * rhs, excess, start)
        if work.done and not self._sampler.has_read:
            work.run_once()  # Directions from earlier matrices never make a step by themselves.
        work.smooth()
        self._policy = self._policy.for_new_rhs()
        while not work.done:
            start, before = work.x, norm(work.target)
            work.cycle(self._gap)
            if work.done or work.set_aside_harmless(SLOW):
                work.smooth()
                continue
            left = norm(work.target)
            self._policy, move = self._policy.after_cycle(before, left, work.is_rounding(), self._room)
            if move is Move.DEFLATE:
                was_crowded, has_image = self._make_room(), self._deflate(work.x - start, work)
                self._policy, move = self._policy.after_search(was_crowded, has_image, self._room)
            if move is Move.DEEPEN:
                self._sampler.go_deeper()
                self._policy = self._policy.halved(self._room)
            if move is Move.GIVE_UP:
                raise Singular
        return system.columns * work.x

    def details(self) -> Mapping[str, float]:
        return {"filter_gap": self._gap, "deflated": self._deflation.count, **self._sampler.details()}

    def state(self) -> Mapping[str, Array]:
        state = FilterMemory(self._policy.gap, self._directions).as_state()
        return {**state, "directions": self._in_fixed_basis(state["directions"]), **self._sampler.state()}

    def restore(self, state: Mapping[str, Array]) -> None:
        memory = FilterMemory.from_state(state)
        self._policy, self._directions = GapPolicy(memory.gap), memory.directions
        self._sampler.restore(state)
        self._factored = None

    def _in_fixed_basis(self, directions: Array) -> Array:
        return self._factored.in_fixed_basis(directions) if self._factored else directions

    @property
    def _gap(self) -> float:
        return max(self._policy.gap, self._sampler.narrowest_gap)

    @property
    def _room(self) -> Room:
        sampler, deflation = self._sampler, self._deflation
        is_dear = deflation.count > self._affordable(self._gap)
        working_gap = factored_gap(self._factored.order) if self._factored else WORKING_GAP
        return Room(sampler.narrowest_gap, sampler.is_at_cap, deflation.capacity, is_dear, working_gap)

    def _affordable(self, gap: float) -> float:
        """The number of directions at which a move along them costs as much as a circuit's products."""
        matrix = self._system.matrix
        if self._factored:  # There the search for a direction costs more than the moves along it.
            return float(
                min(FACTORED_DIRECTIONS / gap, max(FEW_DIRECTIONS, FACTORED_SHARE * matrix.shape[0]))
            )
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
        while not is_useful() and (before := norm(null.target)) > NULL_IMAGE * norm(null.x):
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
        self._directions = self._deflation.directions
        work.move_to(work.x + (image @ work.target) * direction)
        return True
