"""Reaches a problem's optimum from that of a nearby problem by Newton steps alone, if that is cheap."""

from dataclasses import replace
from typing import Any, NamedTuple

from qipm_pl.core.arrays import Array
from qipm_pl.core.records import Resources
from qipm_pl.errors import InputError, LimitReached, Stalled
from qipm_pl.ipm.central_path import CentralPath
from qipm_pl.ipm.method import State
from qipm_pl.wiring.options import SolveOptions
from qipm_pl.wiring.polishing import POLISHING_DEGREE
from qipm_pl.wiring.solvers import LooseSolver, open_runner

FOLLOWING_CIRCUITS = 50  # It may always use this many, or twice as many as a solve took.


class Followed(NamedTuple):
    """`point` is x and z, or None. Then a solve may go on, with what is `left` of the budgets.

    `was_dear` tells that the linear systems were too hard, as they are at a degenerate optimum.
    """

    point: tuple[Array, Array] | None
    left: SolveOptions
    was_dear: bool
    memory: State


def follow(
    path: CentralPath, x: Array, z: Array, memory: State, options: SolveOptions, of_solve: Resources
) -> Followed:
    """`memory` is the state of the solver that last worked on the nearby problem's systems."""
    degree = max(POLISHING_DEGREE, of_solve.max_degree)
    circuits = max(FOLLOWING_CIRCUITS, 2 * of_solve.circuits)
    limits = replace(
        options.limits(),
        max_degree=degree if options.max_degree is None else min(degree, options.max_degree),
        max_circuits=circuits if options.max_circuits is None else min(circuits, options.max_circuits),
    )
    runner = open_runner(options, limits)
    (solver := LooseSolver(options, runner)).restore(memory)
    try:
        point, was_dear = path.follow(x, z, solver, options.tol), False
    except (Stalled, LimitReached, InputError):  # The last comes from a device with too few wires.
        point, was_dear = None, True
    spent = runner.resources + runner.unconfirmed if runner else Resources()
    used = {"max_shots": spent.shots, "max_circuits": spent.circuits, "time_limit": limits.elapsed}
    left: dict[str, Any] = {
        name: max(0, most - used[name]) for name in used if (most := getattr(options, name)) is not None
    }
    return Followed(point, replace(options, **left), was_dear, solver.state())
