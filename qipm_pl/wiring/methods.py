"""Builds the method, the linear solver and the runner that a solve's options name."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from qipm_pl.circuits.encodings.bordered import Encoder
from qipm_pl.core.arrays import Array
from qipm_pl.core.iterates import Path
from qipm_pl.core.limits import Limits
from qipm_pl.devices.runner import Runner
from qipm_pl.ipm.precision import at_data_precision
from qipm_pl.ipm.predictor_corrector.loop import predictor_corrector
from qipm_pl.ipm.ray_search import with_ray_search
from qipm_pl.ipm.short_step.factored_system import DirectionSolver
from qipm_pl.ipm.short_step.filtering import FilteringSolver
from qipm_pl.ipm.short_step.inversion import InversionSolver
from qipm_pl.ipm.short_step.loop import short_step
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.ipm.short_step.refinement import RefiningSolver
from qipm_pl.ipm.short_step.tally import Watch
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.filter.solver import FilterSolver
from qipm_pl.linear.function import FunctionSolver
from qipm_pl.linear.lapack import LapackSolver
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.conic import ConicForm
from qipm_pl.problems.size import newton_nonzeros, require_dense_memory
from qipm_pl.wiring.encoders import default_encoding, filter_encoder, matrix_encoder, readout_wires
from qipm_pl.wiring.options import SHORT_STEP, SolveOptions


def with_encoding(form: ConicForm, options: SolveOptions) -> SolveOptions:
    """The options with the default encoding filled in, if they name none."""
    if options.encoding is not None:
        return options
    if options.method == SHORT_STEP:
        return replace(options, encoding="qram")
    if not options.runs_circuits:
        return replace(options, encoding="dilation")  # Only a checkpoint's settings record it.
    return replace(options, encoding=default_encoding(options, lambda: newton_size(form)))


def open_runner(options: SolveOptions, limits: Limits) -> Runner | None:
    """What sends the circuits to the device, or None if the solve runs none."""
    return Runner(options.device, options.seed, limits) if options.runs_circuits else None


def method_path(
    form: ConicForm,
    options: SolveOptions,
    runner: Runner | None,
    resume: Mapping[str, Array] | None = None,
    watch: Watch | None = None,
) -> Path:
    """The method's iterates. short-step shows `watch` each circuit, whether it is run or only planned."""
    if runner and (options.encoding in ("dilation", "qram") or runner.name == "qipm.spectral"):
        require_dense_memory(form, runner.steps_through_gates)
    method = partial(with_ray_search, partial(_path, options, runner, watch))
    return at_data_precision(form, method, options.tol, resume)


def _path(
    options: SolveOptions,
    runner: Runner | None,
    watch: Watch | None,
    form: ConicForm,
    resume: Mapping[str, Array] | None,
) -> Path:
    if options.method == SHORT_STEP:
        solver = _direction_solver(options, runner, watch)
        may_refine = runner is not None and options.shots is None
        may_repair = options.linear_solver == "filter"
        return short_step(form, solver, options.tol, options.short_step, resume, may_refine, may_repair)
    return predictor_corrector(form, build_linear_solver(options, runner), options.tol, resume)


def build_linear_solver(
    options: SolveOptions, runner: Runner | None, encoder: Encoder | None = None
) -> LinearSolver:
    """The user's function, or the filter circuits, or the classical baseline if there is no runner."""
    if callable(options.linear_solver):
        return FunctionSolver(options.linear_solver)
    if runner is None:
        return LapackSolver()
    return FilterSolver(FilterSampler(runner, encoder or filter_encoder(options), options.shots))


def widest_circuit(form: ConicForm, options: SolveOptions) -> int:
    """The most qubits that the solve can need, with one of the encodings that have a name."""
    if options.method == SHORT_STEP:
        return _circuit_solver(options, None, None).qubits(PaperForm(form).constraints)
    return readout_wires(str(options.encoding), *newton_size(form))


def _direction_solver(options: SolveOptions, runner: Runner | None, watch: Watch | None) -> DirectionSolver:
    if callable(options.linear_solver):
        return RefiningSolver(FunctionSolver(options.linear_solver))
    return _circuit_solver(options, runner, watch)


def _circuit_solver(
    options: SolveOptions, runner: Runner | None, watch: Watch | None
) -> FilteringSolver | InversionSolver:
    kind = FilteringSolver if options.linear_solver == "filter" else InversionSolver
    return kind(runner, matrix_encoder(options), options.shots, watch)


def newton_size(form: ConicForm) -> tuple[int, int]:
    """The unknowns of the default method's Newton matrix, and a bound on its nonzeros."""
    presolved = Presolved(form).form
    return presolved.newton_unknowns, newton_nonzeros(presolved)
