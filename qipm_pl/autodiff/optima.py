"""The optimum of a conic form, or its smoothed point, and the gradient of that point in the form's data."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

from qipm_pl.api import solve_with
from qipm_pl.core.arrays import Array
from qipm_pl.core.iterates import Footprint
from qipm_pl.core.records import Outcome, Status
from qipm_pl.core.traced import ConicGradient, LowRank
from qipm_pl.errors import InputError, NoAnswer, QipmError
from qipm_pl.ipm.central_path import Adjoint, CentralPath
from qipm_pl.ipm.method import State
from qipm_pl.problems.conic import ConicForm
from qipm_pl.wiring.following import follow
from qipm_pl.wiring.options import SolveOptions
from qipm_pl.wiring.polishing import polish, solver_after
from qipm_pl.wiring.starts import LastSolve

LOOSEST_START = 1e-3  # the tolerance of the solve that centring starts from


def checked_smoothing(smoothing: Any) -> float:
    if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < float("inf")):
        raise InputError(f"smoothing must be a plain number of at least 0, such as 0.01, not {smoothing!r}")
    return float(smoothing)


class Lessons(NamedTuple):
    """What the linear systems at one optimum teach those at the next."""

    adjoint: Adjoint | None = None
    memory: State = {}  # noqa: RUF012 (a solver only reads its state)
    may_follow: bool = True


@dataclass(eq=False)
class Optimum:
    """x and z at the optimum of `form`, or at its smoothed point. `solve` is the latest on the way here."""

    form: ConicForm
    smoothing: float
    x: Array
    z: Array
    solve: LastSolve | None = None
    lessons: Lessons = Lessons()  # noqa: RUF009 (it is immutable)
    _path: CentralPath | None = None

    @classmethod
    def of(
        cls, form: ConicForm, options: SolveOptions, smoothing: float = 0.0, earlier: "Optimum | None" = None
    ) -> "Optimum":
        """From an `earlier` optimum, Newton steps alone are tried first, and then a warm solve."""
        start = earlier._start_for(form, options) if earlier else None
        path, lessons = CentralPath(form, smoothing) if smoothing or start else None, Lessons()
        if earlier and start and path:
            lessons, options = earlier.lessons, replace(options, warm_start=start)
            if lessons.may_follow:
                point, options, was_dear, memory = follow(
                    path, earlier.x, earlier.z, lessons.memory, options, start.resources
                )
                if point:
                    lessons = lessons._replace(memory=memory)
                    return cls(form, smoothing, *point, earlier._moved_to(*point), lessons, path)
                lessons = Lessons(lessons.adjoint, may_follow=not was_dear)
        if path is None or not path.is_smoothed:
            x, z = _point_of(result := polish(solve_with(form, options), options))
        else:
            # The last steps of a solve are the dearest, and centring would only undo them.
            rough = max(options.tol, min(LOOSEST_START, path.smoothing))
            result = solve_with(form, replace(options, tol=rough))
            x, z = path.centre(*_point_of(result), solver_after(options, result), options.tol)
        return cls(form, smoothing, x, z, LastSolve(replace(options, warm_start=None), result), lessons, path)

    def gradient(self, options: SolveOptions, of_x: Array, of_z: Array | None = None) -> ConicGradient:
        """The gradient of of_x.x + of_z.z."""
        x, z, path = self.x, self.z, self._path or CentralPath(self.form, self.smoothing)
        (solver := solver_after(options)).restore(self.lessons.memory)
        u, y, _ = adjoint = path.adjoint(x, z, of_x, of_z, solver, options.tol, self.lessons.adjoint)
        self.lessons = self.lessons._replace(adjoint=adjoint, memory=solver.state())
        return ConicGradient(-u, LowRank.of((-z, u), (-y, x)), y, 0.0, LowRank.of((-u / 2, x), (-x / 2, u)))

    def _start_for(self, form: ConicForm, options: SolveOptions) -> Outcome | None:
        # With a seed, the same numbers would be solved again from their first start.
        return self.solve.start_for(form, replace(options, seed=None)) if self.solve else None

    def _moved_to(self, x: Array, z: Array) -> LastSolve:
        assert self.solve is not None
        ending = vars(self.solve.result)["_ending"]._replace(footprint=Footprint.of(x, z))
        return replace(self.solve, result=replace(self.solve.result, _ending=ending))


def _point_of(result: Any) -> tuple[Array, Array]:
    if result.status is not Status.OPTIMAL:
        outcome = "the problem has no optimum" if result.status.is_verdict else "no optimum was found"
        # A limit, Ctrl-C or a lost device says nothing of the problem, so no option passes over them.
        kind = QipmError if result.status in (Status.LIMIT, Status.INTERRUPTED) else NoAnswer
        raise kind(f"{outcome} ({result.status}): {result.reason}")
    if result.duals is None:
        raise NoAnswer(f"a derivative needs the duals: {result.reason}; try a larger tol")
    return result.x, result.duals
