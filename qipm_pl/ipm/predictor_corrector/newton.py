"""Solves the Newton system, inexactly, and turns its solution into a search direction."""

from dataclasses import dataclass

from qipm_pl.core.arrays import Array
from qipm_pl.errors import Singular
from qipm_pl.ipm.predictor_corrector.kkt import KKTSystem, Targets
from qipm_pl.ipm.predictor_corrector.rescaling import RescaledSystem
from qipm_pl.ipm.predictor_corrector.self_dual import Point
from qipm_pl.linear.protocol import LinearSolver

ROUGHER, ROUGHEST = 8.0, 20.0  # the growth of the allowed error from try to try, and its last value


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
    solution = _solve(system, solver, rhs / system.units, accuracy, guess)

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


def _solve(
    system: RescaledSystem, solver: LinearSolver, rhs: Array, accuracy: float, guess: Array | None
) -> Array:
    """Where rounding forbids this accuracy, a rougher step can still reach a verdict, which is checked."""
    try:
        return solver.solve(rhs, lambda residual: system.error(residual) / accuracy, guess)
    except Singular:
        if accuracy >= ROUGHEST:
            raise
        return _solve(system, solver, rhs, min(ROUGHER * accuracy, ROUGHEST), None)
