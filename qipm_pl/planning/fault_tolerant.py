"""What a solve would cost on a fault-tolerant machine, by `pennylane.estimator`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp
import pennylane.estimator as qre

from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.devices.compile.gate_counts import Kind, rotations_in, synthesised
from qipm_pl.ipm.short_step.options import PAPER_XI
from qipm_pl.options import Encoding, SolveOptions
from qipm_pl.planning.rehearsal import CircuitTotals, plan, rehearse
from qipm_pl.problems.conic import Problem
from qipm_pl.result import Result, Status

CLIFFORD_AND_T = {"T", "CNOT", "X", "Y", "Z", "S", "Hadamard"}
OPERATORS = {"PauliX": "X", "Hadamard": "Hadamard", "SWAP": "SWAP"}


@dataclass(frozen=True)
class Estimate:
    """The logical cost of a whole solve.

    `t_count` and `queries` (uses of a block encoding or its inverse) add up every shot of every circuit.
    `t_count_per_shot` is one shot of the deepest circuit, and `qram_size` the angles that it reads.
    `condition_number` is the largest that short-step met, or that of the default method's deepest circuit.
    Unless `status` is a verdict, the figures cover only the steps that were taken.
    """

    method: str
    encoding: str
    logical_qubits: int
    t_count: int
    t_count_per_shot: int
    qram_size: int
    max_degree: int
    shots: int
    circuits: int
    queries: int
    iterations: int
    condition_number: float | None
    rotation_precision: float
    status: Status
    assumptions: tuple[str, ...]

    def __str__(self) -> str:
        lines = {
            "method": f"{self.method}, with the {self.encoding} encoding",
            "path": f"{self.status} after {self.iterations:,} steps",
            "logical qubits": self.logical_qubits,
            "T count": f"{self.t_count:.2e} in all, {self.t_count_per_shot:.2e} in one deepest shot",
            "QRAM size": f"{self.qram_size:,} angles, queried {self.queries:.2e} times",
            "degree": f"{self.max_degree:,} at most",
            "condition number": f"{self.condition_number:.3g}" if self.condition_number else "none met",
            "circuits": f"{self.circuits:,}, with {self.shots:.2e} shots in all",
        }
        figures = [f"{label:<17} {value}" for label, value in lines.items()]
        return "\n".join([*figures, "", "Assumptions", *(f"- {line}" for line in self.assumptions)])


def estimate(
    problem: Problem,
    method: str = "predictor-corrector",
    encoding: Encoding | None = "qram",
    tol: float = 1e-6,
    shots: int | None = None,
    seed: int | None = 0,
    *,
    max_steps: int | None = None,
    time_limit: float | None = None,
    linear_solver: str | None = None,
    **method_options: Any,
) -> Estimate:
    """Follow the problem's path, and price every circuit on it in Clifford and T gates.

    The options are those of `solve`, but the encoding is "qram" for both methods unless another is named.
    """
    encoding = encoding or "qram"
    options, totals = SolveOptions.from_arguments(locals()), CircuitTotals()
    if options.method == "short-step":
        result = plan(problem, options, totals)
    else:
        result = rehearse(problem, options, totals)
    deepest = totals.gate_counter.gates(totals.deepest_outline)
    precision = 1 / (math.sqrt(max(totals.shots, default=1)) * max(1, rotations_in(deepest)))
    total = priced(totals.gate_counter.gates(totals.every_shot), totals.qubits, precision)
    return Estimate(
        method=options.method,
        encoding=str(options.encoding_name),
        logical_qubits=total.total_wires,
        t_count=total.gate_counts["T"],
        t_count_per_shot=priced(deepest, totals.qubits, precision).gate_counts["T"],
        qram_size=totals.gate_counter.stored_angles(totals.deepest_outline),
        max_degree=totals.max_degree,
        shots=sum(totals.shots),
        circuits=len(totals.shots),
        queries=totals.queries,
        iterations=result.iterations,
        condition_number=_condition_number(totals, result),
        rotation_precision=precision,
        status=result.status,
        assumptions=_assumptions(result, str(options.encoding_name), tol, precision),
    )


def priced(gates: Mapping[Kind, int], wires: int, precision: float) -> Any:
    """The gates as the estimator's `Resources` in Clifford and T gates, with the work wires they need."""
    config = qre.ResourceConfig()
    config.set_single_qubit_rot_precision(precision)
    with qp.QueuingManager.stop_recording():
        counts = {
            _operator(kind, precision).resource_rep_from_op(): n for kind, n in synthesised(gates).items()
        }
    circuit = qre.Resources(zeroed_wires=0, algo_wires=wires, gate_types=counts)
    return qre.estimate(circuit, gate_set=CLIFFORD_AND_T, config=config)


def _operator(kind: Kind, precision: float) -> Any:
    base = (
        getattr(qre, OPERATORS[kind.name])() if kind.name in OPERATORS else getattr(qre, kind.name)(precision)
    )
    return qre.Controlled(base, kind.controls, num_zero_ctrl=0) if kind.controls else base


def _condition_number(totals: CircuitTotals, result: Result) -> float | None:
    if isinstance(totals.deepest, KernelReadout):
        return float(np.linalg.cond(totals.deepest.encoding.entries.toarray()[:, :-1]))
    met = [step.details.get("kappa", 0.0) for step in result.history] if totals.deepest else []
    return max(met, default=0.0) or None


def _assumptions(result: Result, encoding: str, tol: float, precision: float) -> tuple[str, ...]:
    stated = [
        "Data is loaded by a sequence of rotations, one for each stored angle: few qubits, and a T count "
        "that grows with the matrix's entries. No QRAM hardware is assumed.",
        f"Each rotation is synthesised to {precision:.1e}, to keep the error within the shot noise.",
        "Gates are priced by pennylane.estimator, with 4 T gates to a Toffoli.",
        "Error correction, magic state factories, routing and all classical work are left out.",
    ]
    if result.method == "short-step":
        stated[:0] = [
            f"The circuits are planned along the exact path to tol={tol:g}, from its condition numbers, "
            "which are known in advance and cost nothing, as the paper assumes.",
            f"Each step may err by xi (the paper's {PAPER_XI} unless given). Real errors so large leave a "
            "drift from feasibility; a smaller xi lessens it, and the shots grow as 1 / xi^2.",
        ]
    else:
        stated.insert(0, f"The circuits and shots are those of one noiseless, emulated solve to tol={tol:g}.")
    if encoding == "dilation":
        stated.append("The dilation's angles take classical work as costly as solving the system.")
    if not result.status.is_verdict:
        stated.insert(0, f"The path is unfinished, so the totals are lower bounds: {result.reason}.")
    return tuple(stated)
