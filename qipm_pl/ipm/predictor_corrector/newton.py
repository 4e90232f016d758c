"""Solves the Newton system, inexactly, and turns its solution into a search direction."""

from dataclasses import dataclass

from qipm_pl.arrays import Array
from qipm_pl.errors import Singular
from qipm_pl.ipm.predictor_corrector.kkt import KKTSystem, Targets
from qipm_pl.ipm.predictor_corrector.rescaling import RescaledSystem
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.linear.protocol import LinearSolver

ROUGH = 8.0  # times the error that was asked for


@dataclass(frozen=True, eq=False)
class Direction:
    """A step, its slack and dual parts in the scaled space, and the linear solver's solution behind it.

    `longest` is the step length at which it meets the cone's boundary.
    """

    step: Point
    scaled_slack: Array
    scaled_dual: Array
    solution: Array
    longest: float


def search_direction(
    kkt: KKTSystem,
    system: RescaledSystem,
    solver: LinearSolver,
    targets: Targets,
    accuracy: float,
    guess: Array | None = None,
) -> Direction:
    """The step towards `targets`, from a solver that has loaded the system's matrix.

    `accuracy` is the error allowed, relative to the distance from the cone's boundary. Wherever a slack or a
    bound's dual can take up that error, it does. The step then stays exact in feasibility and errs only in
    centrality, which the next step corrects.
    """
    form, point, scaling, bounds = kkt.form, kkt.point, kkt.scaling, kkt.bounds
    rhs, of_bounds = kkt.rhs(targets)
    rhs = rhs / system.units
    try:
        solution = solver.solve(rhs, lambda residual: system.error(residual) / accuracy, guess)
    except Singular:  # Near the end of floating point, a rough step can still reach a verdict.
        solution = solver.solve(rhs, lambda residual: system.error(residual) / (ROUGH * accuracy), guess)

    u, v, theta = kkt.split(system.unknowns(solution))
    reduction = targets.reduction + theta
    v[bounds] = of_bounds + kkt.bound_block @ u - theta * kkt.theta_column[bounds]
    missed = -reduction * kkt.dual_residual - form.G.T @ scaling.unscale_dual(v)
    if form.P is not None:
        missed -= form.P @ u
    v[bounds] += kkt.bound_block @ (missed / system.column_units**2)
    ds = (theta * point.s - reduction * kkt.primal_residual - form.G @ u) * kkt.has_slack
    step = Point(
        x=u + theta * point.x,
        s=ds,
        z=scaling.unscale_dual(v) + theta * point.z,
        tau=theta * point.tau,
        kappa=targets.tau / point.tau - theta * point.kappa,
    )
    scaled_slack, scaled_dual = scaling.scale_slack(ds), v + theta * scaling.point
    rate = max(*map(scaling.boundary_rate, (scaled_slack, scaled_dual)), -theta, -step.kappa / point.kappa)
    return Direction(step, scaled_slack, scaled_dual, solution, 1 / max(rate, 1e-9))
