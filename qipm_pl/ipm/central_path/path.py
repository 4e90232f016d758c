"""The central path of a conic form as the user wrote it: its points, and their derivatives.

The point for the barrier weight nu has P x + G'z + c = 0, G x + s = h and s o z = nu e. A single vector
v = z - s fixes a pair that meets the last equation (see `pairing`), so the first two remain, in x and v.
Newton's method on them finds the point, and the implicit function theorem differentiates it, with the same
matrix.
"""

import logging
import warnings
from typing import NamedTuple

import numpy as np

from qipm_pl.cones import Orthant, Zero
from qipm_pl.core.arrays import Array, Indices, Sparse, largest
from qipm_pl.errors import DeviceLost, Halt, InputError, NoAnswer, Stalled
from qipm_pl.ipm.central_path.linearisation import Linearisation
from qipm_pl.ipm.central_path.pairing import Pairing
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.presolve.dependence import find_dependence
from qipm_pl.presolve.elimination import entry_rows, row_counts
from qipm_pl.presolve.rounding import reconcile
from qipm_pl.presolve.scaling import equilibrate
from qipm_pl.problems.checks import Checker
from qipm_pl.problems.conic import ConicForm

logger = logging.getLogger("qipm_pl")

# These barrier weights are in equilibrated units. An optimum is differentiated as the point of the path with
# the least weight. If it is not unique, the derivative grows as one over the weight of the inactive
# constraints, so those get a larger weight. That changes nothing at a vertex.
LEAST_WEIGHT, INACTIVE_WEIGHT = 1e-14, 1e-6
TIED_GROWTH = 1e3  # With that weight, a derivative this large comes from a tie.
LONGEST_STEP = 0.9  # relative change in a slack or a dual
MOST_STEPS = 100
# If v grows by these factors, there is no point to find.
NO_INTERIOR_GROWTH, UNBOUNDED_GROWTH = 30.0, 1e9
FINEST_RESIDUAL = 1e-10
MARGIN = 0.01  # of tol, since a residual understates an error
POLISHING_STEPS, POLISHING_ACCURACY = 4, 1e-3
FOLLOWING_STEPS, ROUGHEST = 8, 0.03
MOST_SWITCHES = 2  # steps that change which constraints bind
# Following is given up at a residual above the first, or at a smoothed step that asks for the second.
FARTHEST_RESIDUAL, FARTHEST_CHANGE = 0.5, 3.0

NO_POINT = (
    "smoothing found no minimiser of the barrier: it needs a point strictly inside every inequality, and "
    "a bounded set of optima; write opposite inequalities as one equality, or use smoothing=0"
)
NOT_UNIQUE = "the optimum is not unique, so it has no derivative in the costs; use smoothing > 0"


class Adjoint(NamedTuple):
    """u and y give a gradient. `w` is the unknown behind y, which a later system can start from."""

    u: Array
    y: Array
    w: Array


class CentralPath:
    """Presolve would change the barrier, so this drops only 0 <= 0, and dependent equalities and columns."""

    def __init__(self, form: ConicForm, smoothing: float) -> None:
        form = reconcile(form).form
        self._units = equilibrate(form)
        self.smoothing = smoothing / self._units.objective
        scaled = self._units.apply(form)
        G, is_equality = scaled.G, form.cone.rows_of(Zero)
        equalities = np.flatnonzero(is_equality)
        says_nothing = form.cone.rows_of(Orthant) & (row_counts(G) == 0) & (form.h == 0)
        self._rows = np.union1d(
            np.flatnonzero(~is_equality & ~says_nothing), equalities[_independent(G[equalities].T)]
        )
        terms = scaled.column_terms
        with_own_row = terms.indices[row_counts(terms)[entry_rows(terms)] == 1]
        others = np.setdiff1d(np.arange(len(form.c)), with_own_row)
        self._columns = np.union1d(with_own_row, others[_independent(terms[:, others])])
        self._original, self._form = form, scaled

    @property
    def is_smoothed(self) -> bool:
        """Whether floating point can tell this point of the path from the optimum."""
        return self.smoothing > LEAST_WEIGHT

    def centre(self, x: Array, z: Array, solver: LinearSolver, tol: float) -> tuple[Array, Array]:
        """The x and z on the path, by damped Newton steps from a nearly optimal pair."""
        x, v = self._scaled(x, z)
        accuracy = float(np.clip(1e-2 * self.smoothing, FINEST_RESIDUAL, 1e-4))
        size = 1 + largest(v) + self.smoothing
        for _ in range(MOST_STEPS):
            try:
                x, v, change, error = self._step(x, v, solver, accuracy)
            except Stalled as stall:
                raise NoAnswer(f"{NO_POINT} ({stall})") from None
            if error <= MARGIN * tol:
                return self._unscaled(x, v)
            # Without an interior, each step asks for a slack of exactly 0, and so doubles its dual.
            no_interior = abs(change - 1) < 1e-3 and np.max(v) > NO_INTERIOR_GROWTH * size
            if no_interior or largest(v) > UNBOUNDED_GROWTH * size:
                break
        raise NoAnswer(NO_POINT)

    def polish(self, x: Array, z: Array, solver: LinearSolver, tol: float) -> tuple[Array, Array]:
        """The optimum with more digits, if a few Newton steps find them; else as it came.

        Along a curved boundary a solve fixes x and z only to the square root of its tolerance.
        """
        better, v = self._scaled(x, z)
        if not self._may_be_unique(v):
            return x, z
        try:
            for _ in range(POLISHING_STEPS):
                better, v, _, error = self._step(better, v, solver, POLISHING_ACCURACY)
                if error <= tol:
                    pair = self._unscaled(better, v)
                    return pair if max(Checker(self._original, self._units).errors(*pair)) <= tol else (x, z)
        except DeviceLost as loss:  # Its reason may name a job that was billed.
            logger.warning("the optimum is not polished: %s", loss)
        except (Halt, InputError):  # The latter comes from a device with just enough wires for the solve.
            pass
        return x, z

    def follow(self, x: Array, z: Array, solver: LinearSolver, tol: float) -> tuple[Array, Array] | None:
        """This form's point, by Newton steps from a nearby form's. None if it is not near enough.

        No solve stands behind it, so it must pass the check of a solve's answer.
        """
        (x, v), checker = self._scaled(x, z), Checker(self._original, self._units)
        if self._original.mending or not (self.is_smoothed or self._may_be_unique(v)):
            return None
        # Until a constraint starts or stops binding, the equations of an LP's or a QP's optimum are linear.
        is_linear = not (self.is_smoothed or self._form.cone.curved_rows.any())
        goal, inequalities = MARGIN * tol if self.is_smoothed else tol, self._form.cone.rows_of(Orthant)
        switches, has_switched = 0, False
        for _ in range(FOLLOWING_STEPS):
            pair = self._pairing(v)
            of_columns, of_rows, size = self._residuals(x, pair)
            if not size <= FARTHEST_RESIDUAL:
                return None
            needed = goal / max(size, goal)
            accuracy = float(np.clip(max(needed, 0 if is_linear else size) / 10, FINEST_RESIDUAL, ROUGHEST))
            dx, dv = self._linearised(pair, solver).solve(of_columns, of_rows, accuracy)
            change = max(largest(dx), largest(dv)) if is_linear else pair.relative_change(dv)
            if is_linear:
                has_switched, length = bool(np.any(inequalities & (v * (v + dv) <= 0))), 1.0
                switches += has_switched
                is_lost = has_switched and (switches > MOST_SWITCHES or not self._is_regular(v + dv))
            else:
                is_lost = change > (FARTHEST_CHANGE if self.is_smoothed else LONGEST_STEP)
                length = LONGEST_STEP / max(change, LONGEST_STEP)
            if is_lost:
                return None
            x, v = x + length * dx, v + length * dv
            if not has_switched and max(0 if is_linear else change**2, accuracy * max(change, size)) <= goal:
                errors = checker.errors(*(point := self._unscaled(x, v)))
                if max(errors.primal, errors.dual, 0 if self.is_smoothed else errors.gap) <= tol:
                    return point
        return None

    def adjoint(
        self,
        x: Array,
        z: Array,
        of_x: Array,
        of_z: Array | None,
        solver: LinearSolver,
        tol: float,
        guess: Adjoint | None = None,
    ) -> Adjoint:
        """The u and y with of_x.dx + of_z.dz = y.(dh - dG x) - u.(dc + dG'z + dP x), for any change in data.

        `of_z` is None where all of x is the output. Otherwise x may hold auxiliary variables, whose ties
        do no harm.
        """
        v = self._scaled(x, z)[1]
        rhs = of_x * self._units.x, np.zeros(len(v)) if of_z is None else of_z * self._units.z
        accuracy = float(np.clip(MARGIN * tol, FINEST_RESIDUAL, 1e-4))
        is_flat = self._form.P is None and not self._form.cone.curved_rows.any()
        is_tied = not (self.is_smoothed or self._may_be_unique(v))
        is_regularised = is_tied or (is_flat and not self.is_smoothed)
        pair = (
            Pairing(self._form.cone, v, LEAST_WEIGHT, INACTIVE_WEIGHT) if is_regularised else self._pairing(v)
        )
        start = None if guess is None else (guess.u * self._units.cost, guess.w * self._units.slack)
        try:
            u, w = self._linearised(pair, solver).solve(*rhs, accuracy, start)
        except Stalled as stall:
            raise NoAnswer(
                f"no gradient was found ({stall}); if the optimum is not unique, use more smoothing"
            ) from None
        if of_z is None:
            most = -1.0 if is_tied else (1 if is_flat else 1 / INACTIVE_WEIGHT) * largest(rhs[0])
        else:
            most = (TIED_GROWTH if is_regularised else 1 / INACTIVE_WEIGHT) * max(map(largest, rhs))
        if not self.is_smoothed and largest(u) > most:
            warnings.warn(NOT_UNIQUE, stacklevel=2)
        return Adjoint(u / self._units.cost, pair.dual_slope @ w / self._units.slack, w / self._units.slack)

    def _step(
        self, x: Array, v: Array, solver: LinearSolver, accuracy: float
    ) -> tuple[Array, Array, float, float]:
        """One damped Newton step, the relative change that it asked for, and the error that is left."""
        pair = self._pairing(v)
        of_columns, of_rows, size = self._residuals(x, pair)
        dx, dv = self._linearised(pair, solver).solve(of_columns, of_rows, accuracy)
        change = pair.relative_change(dv)
        length = LONGEST_STEP / max(change, LONGEST_STEP)
        error = max(change**2, accuracy * max(change, size))
        return x + length * dx, v + length * dv, change, error

    def _residuals(self, x: Array, pair: Pairing) -> tuple[Array, Array, float]:
        """Those of the columns and of the rows, and their largest entry."""
        of_columns, of_rows = -self._form.dual_residual(x, pair.dual), self._form.slack(x) - pair.slack
        return of_columns, of_rows, max(largest(of_columns), largest(of_rows[self._rows]))

    def _may_be_unique(self, v: Array) -> bool:
        curved = 0 if self._form.P is None else np.count_nonzero(self._form.P.diagonal())
        return self._pairing(v).count_binding(self._rows) + int(curved) >= len(self._columns)

    def _is_regular(self, v: Array) -> bool:
        """Whether the constraints that bind are neither too few nor too many, by their count alone."""
        return self._may_be_unique(v) and self._pairing(v).count_binding(self._rows) <= len(self._columns)

    def _pairing(self, v: Array) -> Pairing:
        return Pairing(self._form.cone, v, max(self.smoothing, LEAST_WEIGHT))

    def _unscaled(self, x: Array, v: Array) -> tuple[Array, Array]:
        return x * self._units.x, self._pairing(v).dual * self._units.z

    def _scaled(self, x: Array, z: Array) -> tuple[Array, Array]:
        x = x / self._units.x
        return x, z / self._units.z - self._form.slack(x) * ~self._form.cone.rows_of(Zero)

    def _linearised(self, pair: Pairing, solver: LinearSolver) -> Linearisation:
        return Linearisation(self._form, self._rows, self._columns, pair, solver)


def _independent(vectors: Sparse) -> Indices:
    """Columns that span the rest. This looks at the problem's data alone, never at an iterate."""
    every = np.arange(vectors.shape[1])
    return np.delete(every, find_dependence(vectors, np.zeros(len(every))).columns) if len(every) else every
