"""Gates in Clifford and T gates, as `pennylane.estimator` prices them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pennylane.estimator as qre

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.recording import unrecorded
from qipm_pl.devices.compile.gate_counts import synthesised

CLIFFORD_AND_T = {"T", "CNOT", "X", "Y", "Z", "S", "Hadamard"}
OPERATORS = {"PauliX": "X", "Hadamard": "Hadamard", "SWAP": "SWAP"}


class Cost(NamedTuple):
    """T gates, and the wires that are borrowed beside those that the gates act on."""

    t_count: int
    work_wires: int


def gate_cost(gates: Mapping[Kind, int], precision: float) -> Cost:
    """Each rotation is synthesised to `precision`."""
    with unrecorded():
        operators = [(_operator(kind, precision), times) for kind, times in synthesised(gates).items()]
    return operator_cost(operators, precision)


def operator_cost(operators: Iterable[tuple[Any, int]], precision: float | None = None) -> Cost:
    """Of the estimator's own operators, each so many times, one after another."""
    config = qre.ResourceConfig()
    if precision is not None:
        config.set_single_qubit_rot_precision(precision)
    counts: Counter[Any] = Counter()
    for operator, times in operators:
        counts[operator.resource_rep_from_op()] += times
    circuit = qre.Resources(zeroed_wires=0, algo_wires=0, gate_types=dict(counts))
    priced = qre.estimate(circuit, gate_set=CLIFFORD_AND_T, config=config)
    return Cost(priced.gate_counts["T"], priced.total_wires)


def _operator(kind: Kind, precision: float) -> Any:
    base = (
        getattr(qre, OPERATORS[kind.name])() if kind.name in OPERATORS else getattr(qre, kind.name)(precision)
    )
    return qre.Controlled(base, kind.controls, num_zero_ctrl=0) if kind.controls else base
