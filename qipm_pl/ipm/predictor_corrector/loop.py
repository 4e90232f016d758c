"""The default method: Mehrotra's predictor-corrector on the homogeneous self-dual embedding."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from qipm_pl.core.iterates import Path
from qipm_pl.errors import Stalled
from qipm_pl.ipm.method import State
from qipm_pl.ipm.predictor_corrector.attainment import NO_DUALS
from qipm_pl.ipm.predictor_corrector.recovery import Recovery
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.ipm.predictor_corrector.step import take_step
from qipm_pl.ipm.predictor_corrector.termination import TerminationCheck
from qipm_pl.ipm.predictor_corrector.warm_start import WarmStart, footprint
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.checks import Checker

logger = logging.getLogger("qipm_pl")


def predictor_corrector(
    presolved: Presolved,
    checker: Checker,
    solver: LinearSolver,
    tol: float,
    resume: State | None = None,
    promised: float | None = None,
    warm: WarmStart | None = None,
) -> Path:
    """If `tol` proves out of reach, a verdict at the larger tolerance `promised` will do."""
    termination, untuned = TerminationCheck(presolved, checker, tol, resume), solver.state()
    point, is_warm = Point.start(termination.form), False
    if resume:
        point = Point.from_state(resume)
        solver.restore(resume)
    elif warm and (blend := warm.point(presolved)):
        point, is_warm = blend, True
        solver.restore(warm.solver_state(presolved))
    recovery = Recovery(termination, promised, is_warm, resume or {})
    details: Mapping[str, float] = {}
    while True:
        if termination.finds_ray(point):  # an improving ray proves nothing until a feasible point joins it
            point = recovery.restart()
            solver.restore(untuned)
        iterate, learned, form = recovery.assess(point), solver.state(), termination.form
        if iterate.verdict and iterate.verdict.reason.endswith(NO_DUALS):
            logger.warning(iterate.verdict.reason)
        yield replace(
            iterate,
            details={"mu": point.mu(form), "tau": point.tau, "kappa": point.kappa, "deflated": 0, **details},
            state={**point.as_state(), **termination.state(), **recovery.state(), **learned},
            footprint=footprint(presolved, point, iterate, learned),
        )
        while not recovery.has_settled:
            try:
                recovery.require_progress()
                point, details = take_step(form, point, solver, recovery.is_careful)
                break
            except Stalled as stall:
                point = recovery.after(stall)
                solver.restore(untuned)
