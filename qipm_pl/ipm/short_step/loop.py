"""The outer loop: algorithms 2 and 3 of the paper, which differ only in their Newton solver."""

from collections.abc import Mapping

from qipm_pl.arrays import Array
from qipm_pl.errors import Stalled
from qipm_pl.ipm.short_step.factored_system import DirectionSolver
from qipm_pl.ipm.short_step.options import PAPER_XI, Options
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.ipm.short_step.point import Point, Stage
from qipm_pl.ipm.short_step.start import first_point, given_point, promoted
from qipm_pl.ipm.short_step.steps import Figures, Stepper
from qipm_pl.ipm.short_step.verdicts import TerminationCheck, no_interior, runaway
from qipm_pl.iterates import Iterate, Path
from qipm_pl.presolve.scaling import equilibrate
from qipm_pl.problems.checks import Checker
from qipm_pl.problems.conic import ConicForm

SUSPECT_GROWTH, HOPELESS_GROWTH = 1e2, 1e10  # kappa(M2) can grow as the fourth power of these
SMALLEST_XI = 1e-12
XI_SAFETY = 0.1


def short_step(
    problem: ConicForm,
    solver: DirectionSolver,
    tol: float,
    options: Options,
    resume: Mapping[str, Array] | None = None,
    may_refine: bool = True,
) -> Path:
    """`may_refine` says whether a smaller xi would make the solver more exact."""
    form, checker = PaperForm(problem), Checker(problem, equilibrate(problem))
    judge, stepper = TerminationCheck(form, checker, tol), Stepper(form, solver, options, tol)
    if answer := judge.without_steps():
        yield answer
        raise Stalled("the problem has no interior: its constraints fix every slack, and do not quite hold")

    xi = options.xi or PAPER_XI
    if resume:
        point = Point.from_state(resume)
    elif options.start is None:
        point = promoted(form, first_point(form, xi), options.eta)
    else:
        point = promoted(form, given_point(form, checker, options.start, xi, options.eta), options.eta)
    may_refine = may_refine and options.xi is None and options.delta is None

    figures: Figures = {}
    while True:
        iterate = judge.iterate(point, dict(figures), restarted=point.xi < xi)
        yield iterate
        if judge.only_drift_is_left(iterate):
            point = _restarted(point, iterate, tol, may_refine)
        if runaway(point) > HOPELESS_GROWTH:
            raise no_interior(point)
        try:
            point, figures = stepper.step(point)
        except Stalled as stall:
            raise no_interior(point) if runaway(point) > SUSPECT_GROWTH else stall from None
        point = promoted(form, point, options.eta)


def _restarted(point: Point, iterate: Iterate, tol: float, may_refine: bool) -> Point:
    """The start of the path again, with a xi that leaves little enough drift. It is proportional to xi."""
    xi = XI_SAFETY * point.xi * tol / iterate.error
    if may_refine and xi >= SMALLEST_XI:
        return Point.opening(Stage.PATH, point.first_slack, point.first_dual, xi)
    raise Stalled(
        f"the gap fell to {iterate.details['duality_gap']:.1e}, but the steps' errors left a drift from "
        f"feasibility of {iterate.details['drift']:.1e}, and so an error of {iterate.error:.1e}, above "
        f"tol={tol:g}; raise tol, or leave xi, delta and shots to the method"
    )
