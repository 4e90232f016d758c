"""The outcomes of the default method's circuit, without a pass over the state for each of its gates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.circuits.routine import Gate, RoutineOperation, SingularCalculus, Wires
from qipm_pl.core.arrays import Array


def lone_readout(gates: Sequence[Gate], wires: Wires) -> KernelReadout | None:
    """The tape's routine, if the tape is one `KernelReadout` that is measured in the usual way."""
    if len(gates) != 1 or not isinstance(gates[0], RoutineOperation):
        return None
    routine, labels = gates[0].routine, gates[0].wires.labels
    if type(routine) is KernelReadout and [labels[position] for position in routine.measured] == wires:
        return routine
    return None


def readout_probabilities(readout: KernelReadout, calculus: SingularCalculus) -> Array:
    """With the flag raised, the Hadamard test leaves (uniform state +- filtered state) / 2 on the system."""
    size, columns = 2**readout.encoding.num_system, readout.encoding.shape[1]
    start: Any = np.zeros((columns, 1))  # Real amplitudes are quicker than complex ones.
    start[-1] = 1
    filtered = calculus.even(readout.encoding, readout.filter.response, start)[:, 0].real
    uniform = 1 / math.sqrt(size)
    table = np.zeros((2, 2, size))
    table[0, 0, 0] = max(0.0, 1 - float(filtered @ filtered)) / 2
    table[1, 0, :columns] = (uniform + filtered) ** 2 / 4
    table[1, 1, :columns] = (uniform - filtered) ** 2 / 4
    table[1, :, columns:] = 1 / (4 * size)
    return table.reshape(-1)
