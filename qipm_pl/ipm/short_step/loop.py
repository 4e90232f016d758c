"""The outer loop: algorithms 2 and 3 of the paper, which differ only in their Newton solver."""

from collections.abc import Mapping

from qipm_pl.core.arrays import Array
from qipm_pl.core.iterates import Iterate, Path
from qipm_pl.errors import Stalled
from qipm_pl.ipm.short_step.factored_system import DirectionSolver
from qipm_pl.ipm.short_step.geometry import duality_gap
from qipm_pl.ipm.short_step.options import PAPER_XI, Options
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.ipm.short_step.point import Point, Stage
from qipm_pl.ipm.short_step.start import advanced, first_point, given_point
from qipm_pl.ipm.short_step.steps import Figures, Stepper
from qipm_pl.ipm.short_step.verdicts import TerminationCheck, divergence, no_interior
from qipm_pl.presolve.scaling import equilibrate
from qipm_pl.problems.checks import Checker
from qipm_pl.problems.conic import ConicForm

# A stall after the first divergence is blamed on a missing interior, and the second ends the search.
SUSPECT_GROWTH, HOPELESS_GROWTH = 1e2, 1e10
SMALLEST_XI = 1e-12
XI_SAFETY = 0.1  # a second pass aims this far below the tolerance
REPAIR_AFTER = 2.0  # a path that has lowered its gap by less than this factor is not repaired again


def short_step(
    problem: ConicForm,
    solver: DirectionSolver,
    tol: float,
    options: Options,
    resume: Mapping[str, Array] | None = None,
    may_refine: bool = True,
    may_repair: bool = False,
) -> Path:
    """If the path ends with too much drift, it is followed again, or repaired, or the solve stalls.

    `may_refine` says whether a smaller xi would make the solver more exact. `may_repair` allows steps that
    remove the drift where a fixed delta rules that out.
    """
    form, checker = PaperForm(problem), Checker(problem, equilibrate(problem))
    termination, stepper = TerminationCheck(form, checker, tol), Stepper(form, solver, options, tol)
    if answer := termination.without_steps():
        yield answer
        raise Stalled("the problem has no interior: its constraints fix every slack, and do not quite hold")

    xi = options.xi or PAPER_XI
    if resume:
        point = Point.from_state(resume)
    elif options.start is None:
        point = advanced(form, first_point(form, xi), options.eta)
    else:
        point = advanced(form, given_point(form, checker, options.start, xi, options.eta), options.eta)
    may_refine = may_refine and options.xi is None and options.delta is None
    may_repair = may_repair and options.xi is None and options.delta is not None

    figures: Figures = {}
    while True:
        iterate = termination.iterate(point, dict(figures), restarted=point.xi < xi)
        yield iterate
        if termination.only_drift_is_left(iterate):
            if may_repair and _gap_reduction(point) > REPAIR_AFTER:
                point = Point.opening(Stage.REPAIR, point.slack, point.dual, point.xi)
            else:
                point = _restarted(point, iterate, tol, may_refine)
        if divergence(point) > HOPELESS_GROWTH:
            raise no_interior(point)
        try:
            point, figures = stepper.step(point)
        except Stalled as stall:
            raise no_interior(point) if divergence(point) > SUSPECT_GROWTH else stall from None
        point = advanced(form, point, options.eta)


def _gap_reduction(point: Point) -> float:
    """The factor by which the gap has fallen in this stage."""
    return duality_gap(point.first_slack, point.first_dual) / duality_gap(point.slack, point.dual)


def _restarted(point: Point, iterate: Iterate, tol: float, may_refine: bool) -> Point:
    """The start of the path again, with a smaller xi. The drift is proportional to xi."""
    xi = XI_SAFETY * point.xi * tol / iterate.error
    if may_refine and xi >= SMALLEST_XI:
        return Point.opening(Stage.PATH, point.first_slack, point.first_dual, xi)
    raise Stalled(
        f"the gap fell to {iterate.details['duality_gap']:.1e}, but the steps' errors left a drift from "
        f"feasibility of {iterate.details['drift']:.1e}, and so an error of {iterate.error:.1e}, above "
        f"tol={tol:g}; raise tol, or leave xi, delta and shots to the method"
    )
