"""One step of Mehrotra's method: a predictor and a corrector, which share one Newton matrix."""

import numpy as np

from qipm_pl.errors import Stalled
from qipm_pl.ipm.predictor_corrector.kkt import KKTSystem, Targets
from qipm_pl.ipm.predictor_corrector.newton import search_direction
from qipm_pl.ipm.predictor_corrector.rescaling import RescaledSystem
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.problems.conic import ConicForm

PREDICTOR_ACCURACY = 0.5
CORRECTOR_ACCURACY = 0.2
LEAST_CENTRING = 0.02
TO_BOUNDARY = 0.98
SHORTEST_STEP = 1e-4


def take_step(form: ConicForm, point: Point, solver: LinearSolver) -> tuple[Point, dict[str, float]]:
    """The next point, and the step's figures for the history."""
    try:
        kkt = KKTSystem(form, point)
    except np.linalg.LinAlgError:
        raise Stalled("rounding has put the iterate on the cone's boundary; try a larger tol") from None
    system, cone = RescaledSystem(kkt), form.cone
    solver.load(system.matrix)
    square, tau_kappa = cone.product(kkt.scaling.point, kkt.scaling.point), point.tau * point.kappa

    affine = search_direction(kkt, system, solver, Targets(1.0, -square, -tau_kappa), PREDICTOR_ACCURACY)
    centring = max((1 - min(1.0, affine.longest)) ** 3, LEAST_CENTRING)
    goal = centring * kkt.mu
    targets = Targets(
        reduction=1 - centring,
        cone=goal * cone.identity() - square - cone.product(affine.scaled_slack, affine.scaled_dual),
        tau=goal - tau_kappa - affine.step.tau * affine.step.kappa,
    )
    combined = search_direction(kkt, system, solver, targets, CORRECTOR_ACCURACY, affine.solution)

    length = min(1.0, TO_BOUNDARY * combined.longest)
    if not length > SHORTEST_STEP:
        raise Stalled("the steps have become too short to make progress; try a larger tol")
    details = {"step_length": length, "centring": centring, **solver.details()}
    return point.moved(combined.step, length), details
