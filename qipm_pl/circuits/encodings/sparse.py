"""The block encoding whose cost follows the number of nonzeros."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse as sp

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.circuits.encodings.fused import FusedEncoding
from qipm_pl.circuits.encodings.qrom.sparse import QromEncoding
from qipm_pl.circuits.encodings.sparse_layout import SparseLayout, inverted, listed, table_sizes
from qipm_pl.circuits.encodings.sparse_weights import Weights, bordered_weights, perron_weights
from qipm_pl.circuits.routine import Gate, Wires, qubits_for
from qipm_pl.core.arrays import Array, Sparse, real_array, sparse_matrix
from qipm_pl.core.traced import framework_of, value_of
from qipm_pl.errors import InputError


class SparseEncoding(BlockEncoding):
    """A dense or SciPy sparse matrix, with one basis state for each nonzero, in RY gates and CNOTs.

    The scale is a close upper bound on the spectral norm of the matrix of absolute values. It and the gates
    come from the entries and from products with them: nothing is factorised, and nothing is made dense.

    Args:
        matrix: a real matrix of any shape.
    """

    def __init__(self, matrix: Any) -> None:
        self.bordered = matrix if isinstance(matrix, Bordered) else None
        self._source = self.bordered or _checked(matrix)

    @cached_property
    def entries(self) -> Sparse:
        if self.bordered is None:
            return self._source
        entries = self.bordered.tocsr()
        entries.sum_duplicates()
        entries.eliminate_zeros()
        return entries

    @property
    def matrix(self) -> Array:
        """A dense copy, which only checks and `qipm.spectral` ask for."""
        return np.asarray(self.entries.toarray())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._source.shape)

    @property
    def scale(self) -> float:
        return self._weights.scale

    @property
    def num_ancillas(self) -> int:
        nonzeros = (self._source if self.bordered is None else self.bordered.square).nnz
        return sparse_wires(self.shape, nonzeros) - self.num_system

    @cached_property
    def layout(self) -> SparseLayout:
        return SparseLayout.of(self.entries, self._weights, self.num_system, self.num_wires)

    def gates(self, wires: Wires) -> list[Gate]:
        return listed(self.layout.multiplexers, wires)

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return listed(inverted(self.layout.multiplexers), wires)

    def as_fused(self) -> BlockEncoding:
        # A subclass may have other gates.
        return FusedEncoding(self, lambda: self.layout.multiplied()) if type(self) is SparseEncoding else self

    def as_tables(self, bits_for: Callable[[Any], int]) -> BlockEncoding:
        return QromEncoding(self, self.layout, bits_for(self))

    def gate_kinds(self) -> Counter[Kind]:
        angles = sum(table_sizes(self.num_wires, self.num_system))
        return Counter({Kind("RY"): angles, Kind("PauliX", 1): angles})

    @cached_property
    def _weights(self) -> Weights:
        weights = perron_weights(self._source) if self.bordered is None else bordered_weights(self.bordered)
        if weights.scale == np.inf:
            raise InputError("the matrix's norm overflows; divide the matrix by its largest entry")
        return weights


def sparse_wires(shape: tuple[int, ...], nonzeros: int) -> int:
    """The wires of a sparse encoding. Those of a `Bordered` follow from the nonzeros of its square part.

    Beside the nonzeros, each padded column has a spare state, and so has each empty row. A row with an entry
    in the border is not empty, so that entry takes the place of its spare state.
    """
    return qubits_for(int(nonzeros) + 2 * 2 ** qubits_for(int(max(shape))))


def _checked(matrix: Any) -> Sparse:
    if framework_of(matrix):
        if qp.math.requires_grad(matrix) or value_of(matrix) is None:
            raise InputError(
                "SparseEncoding is not differentiable in its matrix; give plain numbers, or use "
                "FrobeniusEncoding"
            )
        matrix = value_of(matrix)
    if not sp.issparse(matrix):
        matrix = real_array("matrix", matrix)
    if matrix.ndim != 2 or not min(matrix.shape):
        raise InputError(f"a block encoding needs a matrix, not shape {matrix.shape}")
    return sparse_matrix("matrix", matrix, matrix.shape[1])
