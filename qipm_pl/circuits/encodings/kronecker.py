"""The block encoding of an SDP's Newton matrix, built from its data and its blocks' Kronecker factors."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.bordered import Bordered
from qipm_pl.circuits.encodings.fused import FusedEncoding
from qipm_pl.circuits.encodings.kronecker_frame import Sector, frame_wires
from qipm_pl.circuits.encodings.kronecker_lift import lift_of
from qipm_pl.circuits.encodings.qrom.kronecker import KroneckerSizes
from qipm_pl.circuits.encodings.sparse import SparseEncoding
from qipm_pl.circuits.encodings.sparse_layout import SparseLayout, inverted, listed, table_sizes
from qipm_pl.circuits.gates import undone
from qipm_pl.circuits.routine import Gate, Wires, qubits_for
from qipm_pl.cones import Hermitian, MatrixCone, Semidefinite
from qipm_pl.cones.factored import Block, FactoredMatrix
from qipm_pl.cones.matrix import adjoint
from qipm_pl.core.arrays import Array, Sparse, norm, real_or_complex, real_vector
from qipm_pl.errors import InputError

MOST_FUSED_ENTRIES = 200_000_000  # U x U has n^4 entries, so a large block's gates do not fit in one matrix.
TOLERANCE = 1e-10  # of a user's symmetric and unitary matrices


class KroneckerEncoding(BlockEncoding):
    """A Newton matrix whose semidefinite blocks are never multiplied out, in RY gates and CNOTs.

    The matrix is L' N L. N is sparse and holds the problem's data, and L is an isometry that applies a matrix
    of order n to each of two registers. So a call takes about n^2 log n gates beside those of the data, where
    a classical product takes n^3 operations. The scale is that of N. `of_block` makes one from arrays.

    Args:
        matrix: a balanced Newton matrix in factors, as a solve with `encoding="kronecker"` makes it.
    """

    is_factored = True

    def __init__(self, matrix: FactoredMatrix | Bordered) -> None:
        self.bordered = matrix if isinstance(matrix, Bordered) else None
        self._source, square = matrix, matrix.square if isinstance(matrix, Bordered) else matrix
        if not isinstance(square, FactoredMatrix):
            raise InputError(
                f"KroneckerEncoding takes a matrix in factors, not {type(square).__name__}; "
                "use KroneckerEncoding.of_block, or SparseEncoding for plain entries"
            )
        self.lift = lift_of(square)
        self.frame = self.lift.frame(self.num_system)

    @classmethod
    def of_block(cls, A: Any, basis: Any, sigma: Any) -> "KroneckerEncoding":
        """Encodes [[0, K'], [-K, S^2]], whose column k of K packs C * (basis* A[k] basis).

        C = D / sqrt(1 + D^2) and S = 1 / sqrt(1 + D^2) entry by entry, with D[i, j] = sigma[i] sigma[j].

        Args:
            A: m symmetric or Hermitian matrices of order n.
            basis: an orthogonal or unitary matrix of order n.
            sigma: n positive numbers.
        """
        A, basis, sigma = (
            real_or_complex("A", A),
            real_or_complex("basis", basis),
            real_vector("sigma", sigma),
        )
        order = len(sigma)
        if not A.size or A.shape[1:] != (order, order) or basis.shape != (order, order):
            raise InputError(
                f"sigma has {order} entries, so A must have shape (m, {order}, {order}) and basis "
                f"({order}, {order}); they have {A.shape} and {basis.shape}"
            )
        if np.abs(A - adjoint(A)).max() > TOLERANCE * np.abs(A).max():
            raise InputError("every matrix of A must be symmetric, or Hermitian; pass (M + M.conj().T) / 2")
        if np.abs(basis @ adjoint(basis) - np.eye(order)).max() > TOLERANCE or sigma.min() <= 0:
            raise InputError("basis must be orthogonal or unitary, and sigma must be positive")
        is_complex = np.iscomplexobj(A) or np.iscomplexobj(basis)
        cone: MatrixCone = Hermitian.of_order(order) if is_complex else Semidefinite.of_order(order)
        basis = basis.astype(complex if is_complex else float)
        block = Block.of(cone, len(A), sp.csr_array(cone.pack(A).T), basis, sigma)
        empty = sp.csr_array((len(A) + cone.size,) * 2)
        return cls(FactoredMatrix(empty, (replace(block, scales=block.sines),)))

    @cached_property
    def entries(self) -> Sparse:
        """Multiplied out, which no solve on `qipm.sparse` asks for."""
        return self._source.tocsr()

    @property
    def matrix(self) -> Array:
        return np.asarray(self.entries.toarray())

    @property
    def shape(self) -> tuple[int, ...]:
        return self._source.shape

    @cached_property
    def scale(self) -> float:
        return math.hypot(self.lift.weights.scale, norm(self.bordered.border) if self.bordered else 0.0)

    @property
    def num_ancillas(self) -> int:
        middle = self.lift.middle
        return _middle_wires(self.frame.width, middle.nnz + middle.shape[0]) - self.num_system

    def gates(self, wires: Wires) -> list[Gate]:
        return self._framed(listed(self._layout.multiplexers, wires), wires)

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return self._framed(listed(inverted(self._layout.multiplexers), wires), wires)

    def as_fused(self) -> BlockEncoding:
        # A subclass may have other gates.
        return FusedEncoding(self, self._multiplied) if type(self) is KroneckerEncoding else self

    def table_sizes(self, degree: int) -> KroneckerSizes:
        return KroneckerSizes.of(self, degree)

    def gate_kinds(self) -> Counter[Kind]:
        angles, framing = sum(table_sizes(self.num_wires, self.frame.width)), self.frame.gate_kinds()
        return framing + framing + Counter({Kind("RY"): angles, Kind("PauliX", 1): angles})

    def _framed(self, middle: list[Gate], wires: Wires) -> list[Gate]:
        """L keeps N's ancillas in |0>, so it needs none of its own and adds nothing to the scale."""
        lifting = self.frame.gates(list(wires)[-self.frame.width :])
        return [*lifting, *middle, *undone(lifting)]

    def _multiplied(self) -> Sparse:
        if 2**self.num_wires * max(2**sector.wires for sector in self.frame.sectors) > MOST_FUSED_ENTRIES:
            raise InputError(
                f"a Kronecker encoding on {self.num_wires} wires is too large for a state-vector simulator; "
                "use the device qipm.sparse"
            )
        lifting = sp.kron(
            sp.eye_array(2 ** (self.num_wires - self.frame.width)), self.frame.multiplied, "csr"
        )
        return lifting.T @ self._layout.multiplied() @ lifting

    @cached_property
    def _layout(self) -> SparseLayout:
        """Of N and the lifted border, on the frame's states."""
        middle, weights, places = self.lift.middle.tocoo(), self.lift.weights, self.frame.places
        parts = [(middle.data, places[middle.row], places[middle.col], shares := weights.shares(middle))]
        if self.bordered:
            # With the same share of every row, the border's squared length adds to the squared scale.
            totals = np.bincount(middle.row, shares, len(places))
            of_border = np.where(totals > 0, totals * (norm(self.bordered.border) / weights.scale) ** 2, 1.0)
            column = np.full(len(places), self.frame.system_start + self.shape[0])
            parts.append((self.lift(self.bordered.border), places, column, of_border))
        values, rows, columns, shares = map(np.concatenate, zip(*parts, strict=True))
        entries = sp.coo_array((values, (rows, columns)))
        return SparseLayout.of_shares(entries, shares, self.scale, self.frame.width, self.num_wires)


def factored_or_sparse(bordered: Bordered) -> BlockEncoding:
    """With no factored block, L is the identity and the Kronecker encoding is the sparse one."""
    return (
        KroneckerEncoding(bordered)
        if isinstance(bordered.square, FactoredMatrix)
        else SparseEncoding(bordered)
    )


def kronecker_wires(cones: Sequence[MatrixCone], unknowns: int, nonzeros: int) -> int:
    """The most wires for a bordered matrix with these factored blocks, if N has at most these nonzeros."""
    width = frame_wires([Sector.of(cone) for cone in cones], qubits_for(unknowns + 1))
    return _middle_wires(width, nonzeros + unknowns + sum(cone.square_size for cone in cones))


def _middle_wires(width: int, nonzeros: int) -> int:
    """Beside the nonzeros, each column has a spare state, and so has each empty row."""
    return qubits_for(nonzeros + 2 * 2**width)
