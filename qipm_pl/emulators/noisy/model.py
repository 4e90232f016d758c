"""The noise model: a unary circuit on a machine, as a table of rotations and waits with their errors."""

import math
from dataclasses import dataclass

import numpy as np

from qipm_pl.circuits.unary.circuit import Phase, UnaryCircuit
from qipm_pl.core.arrays import Array
from qipm_pl.devices.machine import Machine

GATES_PER_ROTATION = 2


@dataclass(frozen=True, eq=False)
class CoherentErrors:
    """After each rotation on the qubits (a, b), they turn by a further `angles[a, b]`. Then qubit a gains the
    phase `phases[a, b]`, and qubit b gains `phases[b, a]`."""

    angles: Array
    phases: Array

    @classmethod
    def drawn(cls, qubits: int, radians: float, rng: np.random.Generator) -> "CoherentErrors":
        angles, phases = radians * rng.standard_normal((2, qubits, qubits))
        return cls(np.triu(angles, 1) - np.triu(angles, 1).T, phases)

    def on(self, qubits: list[int]) -> "CoherentErrors":
        pairs = np.ix_(qubits, qubits)
        return CoherentErrors(self.angles[pairs], self.phases[pairs])


def noisy_steps(circuit: UnaryCircuit, machine: Machine, coherent: CoherentErrors) -> Array:
    """Each row is one of two kinds. Qubit i of the circuit is qubit i of the machine.

    - (a, b, angle, chance, 0): a rotation, after which the pair is fully depolarised with this chance.
    - (a, a, angle, chance, flip): a phase and a wait, with the chances of decay and of a phase flip.

    Every gate starts as early as it can, and all qubits are read at the end. A gate's stated error includes
    the decay during it, so only waiting adds more.
    """
    intact = (1 - np.minimum(4 / 3 * machine.gate_error, 1)) ** GATES_PER_ROTATION
    decay = (1 / machine.t1).tolist()
    dephasing = np.maximum(1 / machine.t2 - 0.5 / machine.t1, 0).tolist()
    seconds = GATES_PER_ROTATION * machine.gate_seconds
    clocks, phases = [0.0] * circuit.qubits, [0.0] * circuit.qubits
    steps: list[tuple[float, ...]] = []

    def wait(qubit: int, until: float) -> None:
        idle = until - clocks[qubit]
        chance, flip = -math.expm1(-idle * decay[qubit]), -math.expm1(-idle * dephasing[qubit]) / 2
        if phases[qubit] or chance or flip:
            steps.append((qubit, qubit, phases[qubit], chance, flip))

    for move in circuit.moves:
        if isinstance(move, Phase):
            phases[move.qubit] += move.angle
            continue
        a, b, angle = move
        start = max(clocks) if machine.is_serial else max(clocks[a], clocks[b])
        wait(a, start)
        wait(b, start)
        steps.append((a, b, angle + coherent.angles.item(a, b), 1 - intact.item(a, b), 0.0))
        clocks[a] = clocks[b] = start + seconds
        phases[a], phases[b] = coherent.phases.item(a, b), coherent.phases.item(b, a)
    end = max(clocks)
    for qubit in range(circuit.qubits):
        wait(qubit, end)
    return np.array(steps, dtype=float).reshape(-1, 5)
