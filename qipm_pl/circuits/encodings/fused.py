"""An encoding's gates multiplied into one sparse matrix, for simulators that can apply one.

This is fusion, not factorisation: it takes only products of the listed gates. The simulator still applies
every layer of the circuit, at a cost that follows the nonzeros.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pennylane as qp
import scipy.sparse as sp

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.core.arrays import Array, Sparse


@dataclass(frozen=True, eq=False)
class FusedEncoding(BlockEncoding):
    """The `listed` encoding as one gate. `multiply` gives the product of its gates, when that is needed."""

    listed: BlockEncoding
    multiply: Callable[[], Sparse]

    @property
    def matrix(self) -> Array:
        return self.listed.matrix

    @property
    def shape(self) -> tuple[int, ...]:
        return self.listed.shape

    @property
    def scale(self) -> float:
        return self.listed.scale

    @property
    def num_ancillas(self) -> int:
        return self.listed.num_ancillas

    @cached_property
    def unitary(self) -> Sparse:
        return sp.csr_matrix(self.multiply(), dtype=complex)

    def gate_kinds(self) -> Counter[Kind]:
        return Counter({Kind("QubitUnitary", wires=self.num_wires): 1})

    def gates(self, wires: Wires) -> list[Gate]:
        return [qp.QubitUnitary(self.unitary, wires=wires)]

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return [qp.QubitUnitary(self.unitary.T.tocsr(), wires=wires)]
