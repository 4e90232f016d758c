"""The default method: Mehrotra's predictor-corrector on the homogeneous self-dual embedding."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qipm_pl.core.arrays import Array
from qipm_pl.core.iterates import Path
from qipm_pl.errors import Stalled
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.ipm.predictor_corrector.step import take_step
from qipm_pl.ipm.predictor_corrector.termination import TerminationCheck
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.checks import Checker

SMALLEST_MU = 1e-40
MOST_STEPS = 200


def predictor_corrector(
    presolved: Presolved,
    checker: Checker,
    solver: LinearSolver,
    tol: float,
    resume: Mapping[str, Array] | None = None,
) -> Path:
    termination = TerminationCheck(presolved, checker, tol, resume)
    point, untuned = Point.start(termination.form), solver.state()
    details: Mapping[str, float] = {}
    if resume:
        point = Point(resume["x"], resume["s"], resume["z"], float(resume["tau"]), float(resume["kappa"]))
        solver.restore(resume)
    for _ in range(MOST_STEPS):
        if termination.finds_ray(point):  # an improving ray proves nothing until a feasible point joins it
            point = Point.start(termination.form)
            solver.restore(untuned)
        state = {name: np.asarray(value) for name, value in vars(point).items()}
        mu = point.mu(termination.form)
        yield replace(
            termination.assess(point),
            details={"mu": mu, "tau": point.tau, "kappa": point.kappa, "deflated": 0, **details},
            state={**state, **termination.state(), **solver.state()},
        )
        if mu < SMALLEST_MU:
            raise Stalled("floating point is exhausted short of the tolerance; try a larger tol")
        point, details = take_step(termination.form, point, solver)
    raise Stalled(f"{MOST_STEPS} steps did not reach the tolerance; try a larger tol")
