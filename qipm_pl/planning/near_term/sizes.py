"""The size of a circuit in CNOTs and one-qubit gates, before any routing."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qp

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.recording import unrecorded
from qipm_pl.circuits.routine import Gate, Routine
from qipm_pl.devices.compile.gate_counts import lowered_gates
from qipm_pl.devices.compile.lowering import Lowered, basic_gates, depth_of
from qipm_pl.errors import QipmError

MOST_GATES_LISTED = 100_000


class Size(NamedTuple):
    """`listed` is None if the circuit is too long to list. Its parts are then added up, which errs high."""

    gates: int
    two_qubit_gates: int
    depth: int
    listed: list[Gate] | None = None


def size_of(routine: Routine) -> Size:
    added = added_size(routine)
    if added.gates <= MOST_GATES_LISTED:
        with suppress(QipmError):  # its phases may be out of reach
            return _measured(Lowered.of(routine).listed)
    return added


def added_size(routine: Routine) -> Size:
    parts = [(times, _size_of_kind(kind)) for kind, times in lowered_gates(routine).items()]
    return Size(
        sum(times * size.gates for times, size in parts),
        sum(times * size.two_qubit_gates for times, size in parts),
        sum(times * size.depth for times, size in parts),
    )


@cache
def _size_of_kind(kind: Kind) -> Size:
    with unrecorded():
        gate_class = getattr(qp, kind.name)
        gate = gate_class(*np.ones(gate_class.num_params), wires=range(gate_class.num_wires))
        return _measured(basic_gates(qp.ctrl(gate, range(2, 2 + kind.controls)) if kind.controls else gate))


def _measured(gates: list[Gate]) -> Size:
    return Size(len(gates), sum(len(gate.wires) == 2 for gate in gates), depth_of(gates), gates)
