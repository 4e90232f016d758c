"""The methods and encodings that `solve` offers by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.arrays import Array
from qipm_pl.circuits.encodings.bordered import Bordered, Encoder
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.encodings.qram import FrobeniusEncoding
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import InputError
from qipm_pl.ipm.predictor_corrector.loop import predictor_corrector
from qipm_pl.ipm.short_step import Options, PaperForm, short_step
from qipm_pl.ipm.short_step.inversion import InversionSolver, Watch
from qipm_pl.iterates import Path
from qipm_pl.linear.filter.sampling import FilterSampler
from qipm_pl.linear.filter.solver import FilterSolver
from qipm_pl.linear.lapack import LapackSolver
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.conic import ConicForm

ENCODERS: dict[str, Encoder] = {
    "dilation": lambda bordered: Dilation(bordered.toarray(), bordered.norm_bound),
    "qram": lambda bordered: FrobeniusEncoding(bordered.toarray()),
}
DEFAULT_ENCODINGS = {"predictor-corrector": "dilation", "short-step": "qram"}


@dataclass(frozen=True)
class Method:
    """A method with its encoding and its own options, all checked."""

    name: str
    encoding: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def named(
        cls, name: str, encoding: str | None = None, options: Mapping[str, Any] | None = None
    ) -> "Method":
        if name not in DEFAULT_ENCODINGS:
            raise InputError(f"unknown method {name!r}; choose from {', '.join(DEFAULT_ENCODINGS)}")
        if encoding is not None and encoding not in ENCODERS:
            raise InputError(f"unknown encoding {encoding!r}; choose from {', '.join(ENCODERS)}")
        if name == "short-step":
            Options.named(options or {})
        elif options:
            raise InputError(f"method {name!r} has no option {next(iter(options))!r}")
        return cls(name, encoding or DEFAULT_ENCODINGS[name], options or {})

    def path(
        self,
        form: ConicForm,
        runner: Runner | None,
        tol: float,
        shots: int | None,
        resume: Mapping[str, Array] | None = None,
        watch: Watch | None = None,
    ) -> Path:
        """With no runner, the classical baseline. short-step shows `watch` each circuit, run or planned."""
        if self.name == "short-step":
            solver = InversionSolver(runner, self.encoding == "dilation", shots, watch)
            may_refine = runner is not None and shots is None
            return short_step(form, solver, tol, Options.named(self.options), resume, may_refine)
        return predictor_corrector(form, linear_solver(runner, self.encoding, shots), tol, resume)

    def qubits(self, form: ConicForm) -> int:
        """The width of the widest circuit."""
        if self.name == "short-step":
            return InversionSolver(None, self.encoding == "dilation").qubits(PaperForm(form).constraints)
        unknowns = Presolved(form).form.newton_unknowns
        one_row = Bordered(sp.csr_array(np.ones((1, unknowns))), np.ones(1), unknowns + 1.0)
        encoding = ENCODERS[self.encoding](one_row)
        return KernelReadout(encoding, FilterPolynomial(0.5, 1)).num_wires


def linear_solver(runner: Runner | None, encoding: str, shots: int | None) -> LinearSolver:
    return (
        LapackSolver() if runner is None else FilterSolver(FilterSampler(runner, ENCODERS[encoding], shots))
    )
