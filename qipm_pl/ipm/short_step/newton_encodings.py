"""Block encodings of the factors M1, M2 and M3 of the paper's Newton system, from its stored data.

A vector of two parts, such as dx o dY, has one part in each half of the system register, so that the first
wire tells them apart. A matrix is laid out as in a `TensorTree`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.composites import BesideIdentity
from qipm_pl.circuits.encodings.qram import DiagonalEncoding, RowEncoding, tightest_encoding
from qipm_pl.circuits.routine import qubits_for
from qipm_pl.circuits.states.concatenation import Concatenation, CrossedRows, DiagonalRows, StackedRows
from qipm_pl.circuits.states.preparation import Preparation, RowPreparation
from qipm_pl.circuits.states.trees import MatrixTree, TensorTree
from qipm_pl.core.arrays import Array, Indices

Encode = Callable[[Array], BlockEncoding]  # makes a block encoding of a matrix that has been formed


@dataclass(frozen=True, eq=False)
class NewtonEncodings:
    """M1 = diag(Y~, I), M2 = [[A', Y^-1~ S^], [0, A]] and M3 = diag(A', I), each on the whole register."""

    m1: BlockEncoding
    m2: BlockEncoding
    m3: BlockEncoding


class StoredConstraints:
    """The constraint data in its trees: shape (m, n) for an LP, or (m, n, n) with n above 1 for an SDP."""

    def __init__(self, constraints: Array) -> None:
        count, order = constraints.shape[:2]
        if constraints.ndim == 2:
            self.matrices, self.fibres = MatrixTree(constraints).rows(), MatrixTree(constraints.T).rows()
            entries = np.arange(order)
        else:
            tensor = TensorTree(constraints)
            self.matrices, self.fibres = tensor.matrices(), tensor.fibres()
            entries = np.add.outer(tensor.stride * np.arange(order), np.arange(order)).reshape(-1)
        self.half_wires = qubits_for(self.fibres.shape[0])
        self.half: int = 2**self.half_wires
        # These are the places in the register of one matrix, the right-hand side, dx o dY and dS o dY.
        self.entries: Indices = entries
        self.equations: Indices = np.concatenate([entries, self.half + np.arange(count)])
        self.unknowns: Indices = np.concatenate([np.arange(count), self.half + entries])
        self.outputs: Indices = np.concatenate([entries, self.half + entries])

    def encodings(self, slack: Array, dual: Array) -> NewtonEncodings:
        """At the point (S, Y). Y^-1 is worked out classically and stored, as in step 2a of the paper."""
        coupling: Preparation
        if dual.ndim == 1:
            weights = np.ones(2 * self.half)
            weights[: len(dual)] = dual
            m1, coupling = DiagonalEncoding(weights), DiagonalRows(slack / dual)
            return NewtonEncodings(m1, self._m2(coupling), self._m3)
        coupling = CrossedRows(MatrixTree(np.linalg.inv(dual)).rows(), MatrixTree(slack).rows())
        lifted = BesideIdentity(tightest_encoding(MatrixTree(dual)), self.half_wires)
        return NewtonEncodings(lifted, self._m2(coupling), self._m3)

    def _m2(self, coupling: Preparation) -> BlockEncoding:
        nothing = RowPreparation(np.zeros((self.matrices.shape[0], 1)))
        top = Concatenation(self.fibres, coupling, offset=self.half)
        bottom = Concatenation(nothing, self.matrices, offset=self.half)
        return _WholeRegister(StackedRows(top, bottom, self.half_wires))

    @cached_property
    def _m3(self) -> BlockEncoding:
        return BesideIdentity(RowEncoding(self.fibres), self.half_wires)


class _WholeRegister(RowEncoding):
    """Counts the padding among its rows and columns, so that it chains with M1 and M3."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (2**self.num_system,) * 2

    @cached_property
    def matrix(self) -> Array:
        table = self._rows.table
        return np.pad(table, [(0, 2**self.num_system - length) for length in table.shape])
