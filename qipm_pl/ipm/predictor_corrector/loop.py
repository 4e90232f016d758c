"""The default method: Mehrotra's predictor-corrector on the homogeneous self-dual embedding."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qipm_pl.arrays import Array
from qipm_pl.errors import Stalled
from qipm_pl.ipm.predictor_corrector.newton import NewtonSystem
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.ipm.predictor_corrector.termination import TerminationCheck
from qipm_pl.iterates import Path
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.problems.conic import ConicForm

PREDICTOR_ACCURACY = 0.5
CORRECTOR_ACCURACY = 0.2
LEAST_CENTRING = 0.02
TO_BOUNDARY = 0.98
SHORTEST_STEP = 1e-4
SMALLEST_MU = 1e-40
MOST_STEPS = 200


def predictor_corrector(
    original: ConicForm, solver: LinearSolver, tol: float, resume: Mapping[str, Array] | None = None
) -> Path:
    termination = TerminationCheck(original, tol)
    point, untuned = Point.start(termination.form), solver.state()
    details: Mapping[str, float] = {}
    if resume:
        point = Point(resume["x"], resume["s"], resume["z"], float(resume["tau"]), float(resume["kappa"]))
        termination.restore(resume)
        solver.restore(resume)
    for _ in range(MOST_STEPS):
        if termination.finds_ray(point):  # an improving ray proves nothing until a feasible point joins it
            point = Point.start(termination.form)
            solver.restore(untuned)
        state = {name: np.asarray(value) for name, value in vars(point).items()}
        mu = point.mu(termination.form)
        yield replace(
            termination.assess(point),
            details={"mu": mu, "tau": point.tau, "kappa": point.kappa, **details},
            state={**state, **termination.state(), **solver.state()},
        )
        if mu < SMALLEST_MU:
            raise Stalled("floating point is exhausted short of the tolerance; try a larger tol")
        point, details = _step(termination.form, point, solver)
    raise Stalled(f"{MOST_STEPS} steps did not reach the tolerance; try a larger tol")


def _step(form: ConicForm, point: Point, solver: LinearSolver) -> tuple[Point, dict[str, float]]:
    cone = form.cone
    try:
        system = NewtonSystem(form, point, solver)
    except np.linalg.LinAlgError:
        raise Stalled("rounding has put the iterate on the cone's boundary; try a larger tol") from None
    square, tau_kappa = cone.product(system.scaling.point, system.scaling.point), point.tau * point.kappa

    affine = system.direction(1.0, -square, -tau_kappa, PREDICTOR_ACCURACY, guess=None)
    centring = max((1 - min(1.0, affine.longest)) ** 3, LEAST_CENTRING)
    goal = centring * system.mu
    target = goal * cone.identity() - square - cone.product(affine.scaled_slack, affine.scaled_dual)
    tau_target = goal - tau_kappa - affine.step.tau * affine.step.kappa
    combined = system.direction(1 - centring, target, tau_target, CORRECTOR_ACCURACY, guess=affine)

    length = min(1.0, TO_BOUNDARY * combined.longest)
    if not length > SHORTEST_STEP:
        raise Stalled("the steps have become too short to make progress; try a larger tol")
    details = {"step_length": length, "centring": centring, **solver.details()}
    return point.moved(combined.step, length), details
