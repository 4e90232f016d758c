"""The QRAM data structures: stores whose entries arrive in any order, and the circuits that read them.

A circuit is a snapshot: later updates of its store do not change it.
"""

import math
from typing import Any

import numpy as np

from qipm_pl.circuits.routine import qubits_for
from qipm_pl.circuits.states.preparation import Preparation, RowPreparation, tree_levels
from qipm_pl.core.arrays import Array, real_array
from qipm_pl.errors import InputError


class _Forest:
    """One binary tree of norms for each row of a table."""

    def __init__(self, table: Array) -> None:
        self.width = table.shape[1]
        self.levels: list[Array] = tree_levels(table.copy())

    @property
    def table(self) -> Array:
        return self.levels[-1][:, : self.width].copy()

    def update(self, row: int, column: int, value: float) -> int:
        # Each node is recomputed from its children, so no rounding builds up and the order cannot matter.
        self.levels[-1][row, column] = value
        for parents, children in zip(self.levels[-2::-1], self.levels[:0:-1], strict=True):
            column //= 2
            parents[row, column] = np.hypot(*children[row, 2 * column : 2 * column + 2])
        return len(self.levels)

    def snapshot(self) -> Preparation:
        return RowPreparation(self.table, [level.copy() for level in self.levels])


class VectorTree:
    """A stored vector. To fill it entry by entry, start from zeros.

    Args:
        vector: the real entries to start from.
    """

    def __init__(self, vector: Any) -> None:
        entries = stored_array("vector", vector, 1)
        self.shape = entries.shape
        self._tree = _Forest(entries[None])

    @property
    def norm(self) -> float:
        return float(self._tree.levels[0][0, 0])

    def update(self, index: int, value: float) -> int:
        """Set one entry. Returns the number of nodes written, which is logarithmic in the size."""
        _check_entry((index,), self.shape, value)
        return self._tree.update(0, index, value)

    def state(self) -> Preparation:
        """|0> -> |vector>."""
        return self._tree.snapshot()


class MatrixTree:
    """A stored matrix: a tree over each row, and one over the rows' norms.

    Args:
        matrix: the real entries to start from.
    """

    def __init__(self, matrix: Any) -> None:
        entries = stored_array("matrix", matrix, 2)
        self.shape = entries.shape
        self._rows = _Forest(entries)
        self._norms = VectorTree(self._rows.levels[0][:, 0])

    @property
    def matrix(self) -> Array:
        return self._rows.table

    @property
    def norm(self) -> float:
        """The Frobenius norm."""
        return self._norms.norm

    def update(self, row: int, column: int, value: float) -> int:
        """Set one entry. Returns the number of nodes written, which is logarithmic in the size."""
        _check_entry((row, column), self.shape, value)
        written = self._rows.update(row, column, value)
        return written + self._norms.update(row, self._rows.levels[0][row, 0])

    def rows(self) -> Preparation:
        """|i, 0> -> |i, row i>."""
        return self._rows.snapshot()

    def row_norms(self) -> Preparation:
        """|0> -> the state whose amplitudes are the rows' norms."""
        return self._norms.state()


class TensorTree:
    """Stored matrices A[0], ..., A[m - 1], readable both along the stack and across it.

    Entry (i, j) of a matrix has the index i * `stride` + j, so that i and j have a register each.

    Args:
        tensor: the real entries to start from, as an array with three axes.
    """

    def __init__(self, tensor: Any) -> None:
        entries = stored_array("tensor", tensor, 3)
        self.shape = count, _, columns = entries.shape
        self.stride = 2 ** qubits_for(columns)
        flat = np.pad(entries, [(0, 0), (0, 0), (0, self.stride - columns)]).reshape(count, -1)
        self._matrices, self._fibres = MatrixTree(flat), MatrixTree(flat.T)

    def update(self, k: int, row: int, column: int, value: float) -> int:
        """Set A[k][row, column]. Returns the number of nodes written, which is logarithmic in the size."""
        _check_entry((k, row, column), self.shape, value)
        place = row * self.stride + column
        return self._matrices.update(k, place, value) + self._fibres.update(place, k, value)

    def matrix(self, k: int) -> MatrixTree:
        """A[k] as a store of its own, for a block encoding."""
        _check_entry((k,), self.shape[:1], 0.0)
        return MatrixTree(self._matrices.matrix[k].reshape(-1, self.stride)[:, : self.shape[2]])

    def matrices(self) -> Preparation:
        """|k, 0> -> |k, vec A[k]>."""
        return self._matrices.rows()

    def fibres(self) -> Preparation:
        """|i, j, 0> -> |i, j, A[:, i, j]>."""
        return self._fibres.rows()


def stored_array(name: str, value: Any, dimensions: int) -> Array:
    array = real_array(name, value)
    if array.ndim != dimensions or not array.size:
        raise InputError(
            f"{name} must be a non-empty {dimensions}-dimensional array, not shape {array.shape}"
        )
    return array


def _check_entry(index: tuple[int, ...], shape: tuple[int, ...], value: float) -> None:
    if not all(isinstance(i, int | np.integer) and 0 <= i < n for i, n in zip(index, shape, strict=True)):
        raise InputError(f"index {index} lies outside a store of shape {shape}")
    if not math.isfinite(value):
        raise InputError(f"entry {index} must be a finite number, not {value}")
