"""Wires a problem, a method, a linear solver and a device together."""

import os
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from qipm_pl.arrays import norm, real_array, real_vector
from qipm_pl.errors import InputError, Interrupted
from qipm_pl.formats.checkpoint import Checkpoint
from qipm_pl.ipm.driver import drive
from qipm_pl.iterates import Progress
from qipm_pl.methods import build_linear_solver, encoding_of, method_path, open_runner, widest_circuit
from qipm_pl.options import SolveOptions
from qipm_pl.problems.conic import Problem
from qipm_pl.problems.labels import Axis
from qipm_pl.problems.size import require_memory
from qipm_pl.result import LinearResult, Resources, Result, Step
from qipm_pl.traced import framework_of, refuse_gradients, value_of


def solve(
    problem: Problem,
    device: Any = "lightning.qubit",
    method: str = "predictor-corrector",
    encoding: str | None = None,
    tol: float = 1e-6,
    shots: int | None = None,
    seed: int | None = None,
    classical: bool = False,
    *,
    linear_solver: str | Callable[[Any, Any], Any] | None = None,
    max_steps: int | None = None,
    time_limit: float | None = None,
    max_degree: int | None = None,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    shots_per_job: int | None = None,
    gates_per_job: int | None = None,
    retries: int = 2,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Step], bool | None] | None = None,
    progress: bool = False,
    **method_options: Any,
) -> Result:
    """Solve an `LP`, a `QP` or an `SDP`, with every Newton system solved by circuits on `device`.

    Args:
        device: a PennyLane device, or the name of one.
        method: "predictor-corrector", or the paper's "short-step".
        encoding: "dilation" or "qram"; by default the method's own.
        tol: the relative error allowed in feasibility and in the objective.
        shots: per circuit; by default chosen from the size of the system.
        seed: makes the run repeatable, on a device given by name. An instance keeps its own seed.
        classical: use LAPACK and no device, as a baseline.
        max_steps, time_limit, max_degree, max_shots, max_circuits: end the solve with status `limit`.
            Time is in seconds; shots and circuits are totals, and are never exceeded.
        shots_per_job, gates_per_job: replace the device's own limits. More shots are split over jobs.
        retries: how often a failed job is sent again before the solve ends as `interrupted`.
        checkpoint: a file that is written after every step. If it exists, the solve goes on from it.
        callback: is given each `Step`; return True to stop with status `interrupted`.
        progress: print a line for each step on standard error.
    """
    return solve_with(problem, SolveOptions.from_arguments(locals()))


def solve_with(problem: Problem, options: SolveOptions) -> Result:
    """`solve`, for options that are already checked."""
    require_problem(problem)
    limits = options.limits()
    runner = open_runner(options, limits)
    form = problem.conic()
    if problem.traced:
        refuse_gradients(*problem.traced.tensors)
    problem = problem.snapshot()
    require_memory(form, dense_gates=runner is not None and runner.steps_through_gates)
    if runner and runner.has_fixed_wires:
        runner.require_wires(widest_circuit(form, options))

    def report(so_far: Progress) -> None:
        step = so_far.history[-1]
        if options.progress:
            print(step, file=sys.stderr, flush=True)
        if options.callback and options.callback(step):
            raise Interrupted("the callback asked to stop")

    if options.checkpoint is None:
        return drive(problem, method_path(form, options, runner), options.method, runner, limits, [report])
    settings = {"method": options.method, "encoding": encoding_of(options), "classical": options.classical}
    file = Checkpoint(options.checkpoint, form, settings, runner)
    so_far = file.open()
    try:
        path = method_path(form, options, runner, so_far.latest.state if so_far.latest else None)
        return drive(problem, path, options.method, runner, limits, [file.after_step, report], so_far)
    finally:
        file.save()  # with what an unfinished step spent


def solve_linear(
    A: Any,
    b: Any,
    device: Any = "lightning.qubit",
    tol: float = 1e-6,
    seed: int | None = None,
    *,
    encoding: str | None = None,
    shots: int | None = None,
    classical: bool = False,
    time_limit: float | None = None,
    max_degree: int | None = None,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    shots_per_job: int | None = None,
    gates_per_job: int | None = None,
    retries: int = 2,
) -> LinearResult:
    """Solve A x = b for an invertible real A with the filter circuit, until |A x - b| <= tol |b|.

    The options are those of `solve`. Raises `QipmError` if the tolerance cannot be reached.
    """
    options = SolveOptions.from_arguments(locals())
    refuse_gradients(A, b)
    A, b = (value_of(data) if framework_of(data) else data for data in (A, b))
    rows = Axis()
    matrix, rhs = real_array("A", rows.rows("A", A)), real_vector("b", rows.vector("b", b))
    if matrix.shape != (len(rhs), len(rhs)) or not len(rhs):
        raise InputError(f"A has shape {matrix.shape} and b {len(rhs)} entries; A must be square and match b")
    if not (matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        raise InputError("A has a row or column of zeros, so it is singular; give an invertible matrix")
    runner = open_runner(options, options.limits())
    solver = build_linear_solver(options, runner)
    x, length = np.zeros(len(rhs)), norm(rhs)
    if length:
        solver.load(matrix)
        x = solver.solve(rhs, lambda residual: norm(residual) / (options.tol * length))
    return LinearResult(
        x, norm(matrix @ x - rhs) / (length or 1), runner.resources if runner else Resources()
    )


def qubits_needed(problem: Problem, options: SolveOptions) -> int:
    """The width of the widest circuit that `solve` would run. Solves nothing."""
    form = problem.conic()
    require_memory(form, dense_gates=False)
    return widest_circuit(form, options)


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"the problem must be an LP, a QP or an SDP, not {type(problem).__name__}; qipm.read opens files"
        )
