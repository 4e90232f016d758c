"""Block encodings that need only a matrix's entries: rotations by the angles that a QRAM stores."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.circuits.counts import Kind, tree_gates
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.gates import damping, undone
from qipm_pl.circuits.parts import is_traced
from qipm_pl.circuits.routine import Gate, Wires, qubits_for
from qipm_pl.circuits.states.preparation import Preparation, RowPreparation, tree_levels
from qipm_pl.circuits.states.trees import MatrixTree, stored_array
from qipm_pl.circuits.tunable import Tunable
from qipm_pl.core.arrays import Array
from qipm_pl.errors import InputError

EXPONENTS = np.linspace(0, 1, 11)  # where the best p is looked for


class RowEncoding(BlockEncoding):
    """The matrix whose rows `rows` prepares, over its Frobenius norm.

    Entry (i, j) of the block is the overlap of |i>|row i> with |row norms>|j>.
    """

    def __init__(self, rows: Preparation) -> None:
        self._rows = rows

    @cached_property
    def matrix(self) -> Array:
        return self._rows.table

    @property
    def shape(self) -> tuple[int, ...]:
        return self._rows.shape

    @cached_property
    def scale(self) -> float:
        return float(np.hypot.reduce(self._rows.norms))

    @property
    def num_system(self) -> int:
        return max(self._rows.num_index, self._rows.num_target)

    @property
    def num_ancillas(self) -> int:
        return self.num_system

    def gates(self, wires: Wires) -> list[Gate]:
        ancillas, system = wires[: self.num_ancillas], wires[self.num_ancillas :]
        return [
            *RowPreparation(self._row_norms()).prepare([], ancillas, {}),
            *undone(self._rows.prepare(ancillas, system, {})),
            *_swaps(ancillas, system),
        ]

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return undone(self.gates(wires))

    def _row_norms(self) -> Any:
        """As a table of one row."""
        return self._rows.norms[None]


class FrobeniusEncoding(RowEncoding, Tunable):
    """A matrix, or a `MatrixTree`, over its Frobenius norm. It has as many ancillas as system wires.

    The operation is differentiable in the matrix. `scale` and `matrix` are plain values.

    Args:
        matrix: a real matrix of any shape, or a `MatrixTree`.
    """

    def __init__(self, matrix: Any) -> None:
        is_tensor = hasattr(matrix, "ndim") and matrix.ndim == 2 and is_traced(matrix)
        self._entries = matrix if is_tensor else _nonzero(matrix)
        super().__init__(matrix.rows() if isinstance(matrix, MatrixTree) else RowPreparation(self._entries))

    @property
    def parameters(self) -> Any:
        return qp.math.reshape(self._entries, (-1,))

    def with_parameters(self, parameters: Any) -> "FrobeniusEncoding":
        return FrobeniusEncoding(qp.math.reshape(parameters, self.shape))

    def gate_kinds(self) -> Counter[Kind]:
        rows, columns = self.shape
        trees = tree_gates(0, qubits_for(rows)) + tree_gates((rows - 1).bit_length(), qubits_for(columns))
        return trees + Counter({Kind("SWAP"): self.num_system})

    def _row_norms(self) -> Any:
        return qp.math.transpose(tree_levels(self._entries)[0])


class PNormEncoding(BlockEncoding):
    """A matrix over sqrt(s_2p(A) s_2(1-p)(A')), where s_q is the largest sum of |entry|^q along a row.

    Each entry is split as sign |a|^p times |a|^(1-p); the first factors are stored by rows and the second by
    columns. Two more ancillas take up what a row or a column lacks of the longest. Without `p`, the best of
    0, 0.1, ..., 1 is taken.

    Args:
        matrix: a real matrix of any shape.
        p: a number from 0 to 1.
    """

    def __init__(self, matrix: Any, p: float | None = None) -> None:
        self._matrix = _nonzero(matrix)
        if p is not None and not 0 <= p <= 1:
            raise InputError(f"p must lie between 0 and 1, not {p}")
        self.p = float(min(EXPONENTS, key=self._scale_at) if p is None else p)

    @property
    def matrix(self) -> Array:
        return self._matrix

    @cached_property
    def scale(self) -> float:
        return self._scale_at(self.p)

    @property
    def num_ancillas(self) -> int:
        return self.num_system + 2

    def gates(self, wires: Wires) -> list[Gate]:
        short_row, short_column, *ancillas = wires[: self.num_ancillas]
        system = wires[self.num_ancillas :]
        rows = RowPreparation(np.sign(self._matrix) * self._power(self.p))
        columns = RowPreparation(self._power(1 - self.p).T)
        return [
            *damping(columns.norms / columns.norms.max(), system, short_column),
            *columns.prepare(system, ancillas, {}),
            *undone(rows.prepare(ancillas, system, {})),
            *damping(rows.norms / rows.norms.max(), ancillas, short_row),
            *_swaps(ancillas, system),
        ]

    def _power(self, exponent: float) -> Array:
        return np.where(self._matrix == 0, 0.0, np.abs(self._matrix) ** exponent)

    def _scale_at(self, p: float) -> float:
        longest_row = np.hypot.reduce(self._power(p), axis=1).max()
        return float(longest_row * np.hypot.reduce(self._power(1 - p), axis=0).max())


class DiagonalEncoding(BlockEncoding):
    """The p-norm encoding of a diagonal matrix, where it comes down to one rotation of one ancilla."""

    def __init__(self, diagonal: Array) -> None:
        self._diagonal = diagonal

    @cached_property
    def matrix(self) -> Array:
        return np.diag(self._diagonal)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self._diagonal),) * 2

    @property
    def scale(self) -> float:
        return float(np.abs(self._diagonal).max())

    @property
    def num_ancillas(self) -> int:
        return 1

    def gates(self, wires: Wires) -> list[Gate]:
        return damping(self._diagonal / self.scale, wires[1:], wires[0])


def identity_encoding(entries: int) -> BlockEncoding:
    """The identity on the register that holds this many entries. It has no gates."""
    return DiagonalEncoding(np.ones(2 ** qubits_for(entries)))


def tightest_encoding(matrix: Any) -> BlockEncoding:
    """Whichever of the Frobenius and the p-norm encodings has the smaller scale: the paper's mu."""
    return min(FrobeniusEncoding(matrix), PNormEncoding(matrix), key=lambda encoding: encoding.scale)


def _nonzero(matrix: Any) -> Array:
    entries = matrix.matrix if isinstance(matrix, MatrixTree) else stored_array("matrix", matrix, 2)
    if not entries.any():
        raise InputError("the matrix is zero, and has no norm to be scaled by; give one with a nonzero entry")
    return entries


def _swaps(first: Wires, second: Wires) -> list[Gate]:
    return [qp.SWAP(pair) for pair in zip(first, second, strict=True)]
