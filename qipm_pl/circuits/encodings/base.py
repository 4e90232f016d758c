"""What every block encoding offers."""

from abc import abstractmethod

import pennylane as qp

from qipm_pl.arrays import Array
from qipm_pl.circuits.routine import Gate, Routine, Wires, qubits_for


class BlockEncoding(Routine):
    """A unitary whose top-left block, times `scale`, is within `error` of `matrix` padded with zeros.

    Its wires are the ancillas, then the system register.
    """

    @property
    @abstractmethod
    def matrix(self) -> Array:
        """The encoded matrix, for emulation and checks. `gates` need not form it."""

    @property
    @abstractmethod
    def scale(self) -> float: ...

    @property
    @abstractmethod
    def num_ancillas(self) -> int: ...

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    @property
    def num_system(self) -> int:
        return qubits_for(max(self.shape))

    @property
    def error(self) -> float:
        return 0.0

    @property
    def num_wires(self) -> int:
        return self.num_ancillas + self.num_system

    @property
    def encoding_calls(self) -> int:
        return 1

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return [qp.adjoint(gate, lazy=False) for gate in reversed(self.gates(wires))]
