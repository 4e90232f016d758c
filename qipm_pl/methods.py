"""Builds the method, the linear solver and the runner that a solve's options name."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from qipm_pl.arrays import Array
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.encodings.qram import FrobeniusEncoding
from qipm_pl.circuits.encodings.sparse import SparseEncoding
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import InputError
from qipm_pl.ipm.predictor_corrector.loop import predictor_corrector
from qipm_pl.ipm.short_step.inversion import InversionSolver, Watch
from qipm_pl.ipm.short_step.loop import short_step
from qipm_pl.ipm.short_step.paper_form import PaperForm
from qipm_pl.iterates import Path
from qipm_pl.limits import Limits
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.filter.solver import FilterSolver
from qipm_pl.linear.lapack import LapackSolver
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.options import PREDICTOR_CORRECTOR, SHORT_STEP, SolveOptions
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.conic import ConicForm

ENCODERS: dict[str, Encoder] = {
    "dilation": lambda bordered: Dilation(bordered.toarray(), bordered.norm_bound),
    "qram": lambda bordered: FrobeniusEncoding(bordered.toarray()),
    "sparse": SparseEncoding,
}
DEFAULT_ENCODINGS = {PREDICTOR_CORRECTOR: "dilation", SHORT_STEP: "qram"}


def encoding_of(options: SolveOptions) -> str:
    return str(options.encoding or DEFAULT_ENCODINGS[options.method])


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
    if options.method == SHORT_STEP:
        if options.linear_solver not in (None, "inversion"):
            raise InputError("short-step offers only linear_solver='inversion'")
        solver = InversionSolver(runner, encoding_of(options) == "dilation", options.shots, watch)
        may_refine = runner is not None and options.shots is None
        return short_step(form, solver, options.tol, options.short_step, resume, may_refine)
    return predictor_corrector(form, build_linear_solver(options, runner), options.tol, resume)


def build_linear_solver(options: SolveOptions, runner: Runner | None) -> LinearSolver:
    """The filter circuits, or LAPACK if there is no runner."""
    if callable(options.linear_solver):
        raise InputError("a function is not offered as linear_solver")
    if runner is None:
        return LapackSolver()
    return FilterSolver(FilterSampler(runner, ENCODERS[str(options.encoding or "dilation")], options.shots))


def widest_circuit(form: ConicForm, options: SolveOptions) -> int:
    """The number of qubits that the solve needs."""
    if options.method == SHORT_STEP:
        return InversionSolver(None, encoding_of(options) == "dilation").qubits(PaperForm(form).constraints)
    unknowns = Presolved(form).form.newton_unknowns
    one_row = Bordered(sp.csr_array(np.ones((1, unknowns))), np.ones(1), unknowns + 1.0)
    encoding = ENCODERS[encoding_of(options)](one_row)
    return KernelReadout(encoding, FilterPolynomial(0.5, 1)).num_wires
