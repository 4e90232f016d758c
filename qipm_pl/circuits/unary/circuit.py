"""A circuit that excites one qubit, and then only moves that excitation."""

import cmath
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qp

from qipm_pl.circuits.routine import Amplitudes, Gate, Routine, Wires


class Rotation(NamedTuple):
    """A Givens rotation, which takes two CNOTs. It leaves |00> and |11> alone.

    The amplitudes (x, y) of an excitation on `first` and on `second` become (c x + s y, c y - s x), where c
    and s are the cosine and sine of `angle`.
    """

    first: int
    second: int
    angle: float


class Phase(NamedTuple):
    """Multiplies the amplitude of an excitation on `qubit` by exp(i angle)."""

    qubit: int
    angle: float


Move: TypeAlias = Rotation | Phase


class Unary(Routine):
    """A routine that can be written as a `UnaryCircuit` on the same wires."""

    @property
    @abstractmethod
    def circuit(self) -> "UnaryCircuit": ...

    def as_unary(self) -> "UnaryCircuit":
        return self.circuit


@dataclass(frozen=True, eq=False)
class UnaryCircuit(Unary):
    """From all qubits in |0>: an X on `start`, and then the `moves` in order.

    `sites` is None until the circuit is routed. Then it names the machine's qubit behind each of the
    circuit's, and every rotation is on a coupled pair. `calls` is the degree of the filter inside.
    """

    qubits: int
    start: int
    moves: tuple[Move, ...]
    sites: tuple[int, ...] | None = None
    calls: int = 0

    @property
    def circuit(self) -> "UnaryCircuit":
        return self

    @property
    def num_wires(self) -> int:
        return self.qubits

    @property
    def encoding_calls(self) -> int:
        return self.calls

    @property
    def degree(self) -> int:
        return self.calls

    @property
    def two_qubit_gates(self) -> int:
        return 2 * sum(isinstance(move, Rotation) for move in self.moves)

    @property
    def two_qubit_depth(self) -> int:
        reached = [0] * self.qubits
        for move in self.moves:
            if isinstance(move, Rotation):
                reached[move.first] = reached[move.second] = 2 + max(
                    reached[move.first], reached[move.second]
                )
        return max(reached)

    def gates(self, wires: Wires) -> list[Gate]:
        listed = [qp.X(wires[self.start])]
        for move in self.moves:
            if isinstance(move, Rotation):
                listed.append(qp.SingleExcitation(2 * move.angle, [wires[move.first], wires[move.second]]))
            else:
                listed.append(qp.PhaseShift(move.angle, [wires[move.qubit]]))
        return listed

    def amplitudes(self) -> Amplitudes:
        """Of the excitation on each qubit, on a perfect device. Only emulators and tests may ask."""
        state = [0j] * self.qubits
        state[self.start] = 1
        for move in self.moves:
            if isinstance(move, Rotation):
                x, y, c, s = state[move.first], state[move.second], math.cos(move.angle), math.sin(move.angle)
                state[move.first], state[move.second] = c * x + s * y, c * y - s * x
            else:
                state[move.qubit] *= cmath.exp(1j * move.angle)
        return np.array(state, dtype=complex)
