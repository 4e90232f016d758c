"""The linear systems that follow a solve, for polishing, centring and gradients."""

import time
from contextlib import ExitStack
from dataclasses import replace

from qipm_pl.devices.runner import Runner
from qipm_pl.ipm.central_path import CentralPath
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.result import Result, Status
from qipm_pl.storage.checkpoint import keeping_jobs
from qipm_pl.wiring.options import PREDICTOR_CORRECTOR, SolveOptions
from qipm_pl.wiring.solvers import LooseSolver, open_runner

# Polishing may always use this degree and this many circuits, even if the solve needed less.
POLISHING_DEGREE, POLISHING_CIRCUITS = 500, 150
COLD_STEPS = 15


def solver_after(options: SolveOptions, solved: Result | None = None) -> LinearSolver:
    """A linear solver on the solve's device. What `solved` spent counts against the limits."""
    runner = _runner_after(options, solved)
    return LooseSolver(_same_encoding(options, solved, runner), runner)


def polish(result: Result, options: SolveOptions) -> Result:
    """The result for a conic form, with more digits in x and the duals if anything in it is curved."""
    form = result.problem
    is_flat = (form.P is None and not form.cone.curved_rows.any()) or not form.has_objective
    if (
        is_flat
        or result.x is None
        or result.duals is None
        or result.status is not Status.OPTIMAL
        or result.method != PREDICTOR_CORRECTOR
    ):
        return result
    # At a degenerate optimum the extra digits could cost any depth or any number of circuits.
    spent = result.resources
    degree, circuits = max(POLISHING_DEGREE, spent.max_degree), max(POLISHING_CIRCUITS, spent.circuits)
    if options.warm_start is not None:  # It may spend about what it could have after a cold start.
        circuits = max(circuits, COLD_STEPS * max(step.resources.circuits for step in result.history))
    options = replace(
        options,
        max_degree=min(degree, options.max_degree or degree),
        max_circuits=min(spent.circuits + circuits, options.max_circuits or spent.circuits + circuits),
    )
    started = time.monotonic()
    runner = _runner_after(options, result)
    solver = LooseSolver(_same_encoding(options, result, runner), runner)
    with ExitStack() as stack:
        if runner and runner.paid_machine and options.checkpoint is not None:
            stack.enter_context(keeping_jobs(options.checkpoint, form, runner))
        x, z = CentralPath(form, 0.0).polish(result.x, result.duals, solver, options.tol)
    is_same = runner is None or solver.options.encoding_name in (None, result.encoding)
    return replace(
        result,
        objective=form.objective(x),
        x=x,
        slack=form.slack(x),
        duals=z,
        encoding=result.encoding if is_same else "sparse and dilation",
        resources=runner.resources if runner else result.resources,
        seconds=result.seconds + time.monotonic() - started,
    )


def _same_encoding(options: SolveOptions, solved: Result | None, runner: Runner | None) -> SolveOptions:
    """The solve's default encoding is kept, unless fixed wires might be too few for the next system."""
    if options.encoding or not (runner and solved and solved.method == PREDICTOR_CORRECTOR):
        return options
    if runner.has_fixed_wires and solved.encoding == "sparse":
        return options
    return replace(options, encoding=solved.encoding)


def _runner_after(options: SolveOptions, solved: Result | None) -> Runner | None:
    runner = open_runner(options, options.limits(solved.seconds if solved else 0.0))
    if runner and solved:
        runner.resources = solved.resources
    return runner
