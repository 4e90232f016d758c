"""The quantum linear solver: it finds, by trial, the shallowest filter that is good enough."""

import math
from collections.abc import Mapping

import numpy as np

from qipm_pl.arrays import Array, norm
from qipm_pl.errors import Stalled
from qipm_pl.linear.balance import Balanced
from qipm_pl.linear.filter.refinement import LENGTH_MARGIN, WIDEST_GAP, Refinement
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.protocol import Excess, Matrix, entries_of

NARROWEST_GAP = 1e-14
RELAXATION = 1.5  # of the gap from one matrix to the next
NARROWING = (0.15, 0.5)  # the range of one change of the gap
PROGRESS = 0.3  # setting entries aside must leave no more than this share of the target
UNFILTERED = 0.4  # a residual with singular values this large has not been through a working filter
MOST_FAILURES = 4
TILT_PER_GAP = 6.0
TILT_CHANGE = 0.7  # a smaller one is not worth a new balancing


class FilterSolver:
    """Solves by `Refinement`. No singular value is ever computed: the gap narrows only when a residual that
    matters has been seen to survive the filter.

    A saddle-point matrix [[D, K'], [-K, J]] can have singular values as small as the squares of K's.
    The `tilt` is the logarithm of a factor that shrinks J (if positive) or D against K, which undoes the
    squaring. It moves against the side on which the surviving residuals lie.
    """

    def __init__(self, probe: FilterSampler) -> None:
        self._probe = probe
        self._gap, self._tilt, self._stretch = WIDEST_GAP, 0.0, 1.5

    def load(self, matrix: Matrix, sides: Array | None = None) -> None:
        self._matrix = entries_of(matrix)
        self._sides = np.zeros(matrix.shape[0]) if sides is None else sides
        self._retune(min(WIDEST_GAP, self._gap * RELAXATION), self._tilt)
        self._rebalance()

    def solve(self, rhs: Array, excess: Excess, guess: Array | None = None) -> Array:
        work = Refinement(
            self._probe, self._matrix, rhs, excess, np.zeros(len(rhs)) if guess is None else guess
        )
        stretch, smallest, failures = LENGTH_MARGIN * self._stretch, math.inf, 0
        while not work.done:
            system = self._system
            step, length = work.converge(system, self._gap, stretch * norm(work.target(system)))
            work.expose(system, self._gap, length)
            if work.done:
                break
            survivor = work.target(system)
            if norm(survivor @ system.matrix) > UNFILTERED * norm(survivor):
                failures, stretch = failures + 1, 1 / WIDEST_GAP
                if failures == MOST_FAILURES:
                    raise Stalled(
                        "the circuits no longer reduce the residual; check the device, or raise tol"
                    )
            elif work.set_aside_harmless(system, PROGRESS * min(norm(survivor), smallest)):
                stretch, smallest = 10.0, norm(survivor)
            else:
                self._narrow(survivor, step)
                stretch, smallest = LENGTH_MARGIN / self._gap, math.inf
        self._stretch = work.first_stretch or self._stretch
        return work.x

    def details(self) -> Mapping[str, float]:
        return {"filter_gap": self._gap, **self._probe.details()}

    def state(self) -> Mapping[str, Array]:
        return {"filter": np.array([self._gap, self._tilt, self._stretch])}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._gap, self._tilt, self._stretch = state["filter"].tolist()

    def _narrow(self, survivor: Array, step: Array) -> None:
        # Below the gap, a round steps by about 1.5 sigma / gap^2 per unit of residual.
        factor = float(np.clip(self._gap * norm(step) / norm(survivor), *NARROWING))
        if self._gap * factor < NARROWEST_GAP:
            raise Stalled("the linear system is singular to working precision; try a larger tol")
        side = float(self._sides @ (survivor / norm(survivor)) ** 2)
        self._retune(self._gap * factor, self._tilt + side * math.log(factor))
        if abs(self._tilt - self._balanced_tilt) > TILT_CHANGE:
            self._rebalance()

    def _retune(self, gap: float, tilt: float) -> None:
        # A shrunken diagonal is itself a singular value, which must stay above the gap.
        steepest = max(0.0, -math.log(TILT_PER_GAP * gap))
        self._gap, self._tilt = gap, float(np.clip(tilt, -steepest, steepest))

    def _rebalance(self) -> None:
        self._balanced_tilt = self._tilt
        self._system = Balanced.of(self._matrix, np.exp(np.maximum(self._sides * self._tilt, 0)))
