"""A circuit as a device is asked to run it."""

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from qipm_pl.circuits.routine import Gate, Routine
from qipm_pl.core.job_log import Fingerprint
from qipm_pl.core.records import Resources
from qipm_pl.devices.compile.lowering import Lowered

T = TypeVar("T")

SKETCH_RATES = np.sqrt([2, 3, 5, 7])  # No two gates get the same weights, since these are irrational.


class Circuit(NamedTuple):
    """`measured` are positions among the routine's wires.

    `qubits` names the machine's qubit behind each wire, if the routine is already routed.
    """

    routine: Routine
    measured: Sequence[int]
    shots: int
    qubits: Sequence[int] | None = None

    @property
    def gates(self) -> list[Gate]:
        """On the wires 0, 1, 2..."""
        return (self.routine if isinstance(self.routine, Lowered) else Lowered.of(self.routine)).listed


def each_once(translate: Callable[[Circuit], T], job: Sequence[Circuit]) -> list[T]:
    """The parts of a split circuit share one translation."""
    distinct = {id(circuit.routine): circuit for circuit in job}
    done = {key: translate(circuit) for key, circuit in distinct.items()}
    return [done[id(circuit.routine)] for circuit in job]


def cost_of(job: Sequence[Circuit]) -> Resources:
    routines = [circuit.routine for circuit in job]
    return Resources(
        circuits=len(job),
        shots=sum(circuit.shots for circuit in job),
        encoding_calls=sum(routine.encoding_calls for routine in routines),
        max_degree=max(routine.degree for routine in routines),
        qubits=max(routine.num_wires for routine in routines),
        jobs=1,
    )


def fingerprint_of(job: Sequence[Circuit], machine: str) -> Fingerprint:
    digest, angles = hashlib.sha256(machine.encode()), []
    for circuit in job:
        gates = circuit.gates
        shape = [circuit.shots, *circuit.measured, None, *(circuit.qubits or ())]
        shape += [part for gate in gates for part in (gate.name, *gate.wires)]
        digest.update(" ".join(map(str, [*shape, ";"])).encode())
        angles += [np.ravel(parameter) for gate in gates for parameter in gate.data]
    numbers = np.concatenate([np.zeros(0, complex), *angles]).view(float)
    sketch = (np.cos(rate * np.arange(len(numbers))) @ numbers for rate in SKETCH_RATES)
    return Fingerprint(digest.hexdigest(), tuple(map(float, sketch)))
