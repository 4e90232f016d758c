"""Gaussian elimination on a sparse matrix, many pivots at a time."""

import numpy as np
import scipy.sparse as sp

from qipm_pl.core.arrays import Array, Indices, Mask, Sparse

CANCELLATION = 1e-12  # a sum this far below its terms is zero


def row_counts(matrix: Sparse) -> Indices:
    return np.asarray(np.diff(matrix.indptr), dtype=np.intp)


def column_counts(matrix: Sparse) -> Indices:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def entry_rows(matrix: Sparse) -> Indices:
    """The row of each stored entry, as `matrix.indices` holds its column."""
    return np.repeat(np.arange(matrix.shape[0]), row_counts(matrix))


def with_entries(matrix: Sparse, values: Array) -> Sparse:
    """A matrix with these values in place of the stored ones. Zeros leave its pattern."""
    result = sp.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    result.eliminate_zeros()
    return result


def least_of_each(groups: Indices, keys: Array | Indices) -> Indices:
    """The position of the least key in each group, in the order of the groups. The first wins a tie."""
    order = np.lexsort((keys, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def choose_pivots(matrix: Sparse, allowed: Mask, threshold: float) -> Indices:
    """Positions of stored entries that can be eliminated together: no pivot's row holds another's column.

    A pivot is `allowed`, and at least `threshold` times the largest entry of its row. Each row prefers a
    large entry in a short column.
    """
    rows, sizes = entry_rows(matrix), np.abs(matrix.data)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, rows, sizes)
    entries = np.flatnonzero(allowed & (sizes >= threshold * largest[rows]))
    entries = entries[
        least_of_each(rows[entries], column_counts(matrix)[matrix.indices[entries]] / sizes[entries])
    ]
    entries = entries[np.argsort(row_counts(matrix)[rows[entries]], kind="stable")]
    entries = entries[np.sort(np.unique(matrix.indices[entries], return_index=True)[1])]

    chosen: list[int] = []
    pivot_columns: set[int] = set()
    used_columns: set[int] = set()
    for entry, row in zip(entries.tolist(), rows[entries].tolist(), strict=True):
        if (column := int(matrix.indices[entry])) not in used_columns:
            support = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
            if pivot_columns.isdisjoint(support):
                chosen.append(entry)
                pivot_columns.add(column)
                used_columns.update(support)
    return np.array(chosen, dtype=np.intp)


class Elimination:
    """The `pivots` solve their `rows` for their `columns`. `weights` are those rows over their pivots."""

    def __init__(self, matrix: Sparse, entries: Indices) -> None:
        self.rows: Indices = entry_rows(matrix)[entries]
        self.columns: Indices = matrix.indices[entries].astype(np.intp)
        self.pivots: Array = matrix.data[entries]
        own = matrix[self.rows]
        self.weights: Sparse = with_entries(own, own.data / self.pivots[entry_rows(own)])

    def of_matrix(self, matrix: Sparse, tolerance: float = CANCELLATION) -> Sparse:
        """The matrix after elimination, in which the pivots' rows and columns are empty."""
        entries = matrix[:, self.columns]
        terms = abs(matrix) + abs(entries) @ abs(self.weights)
        return without_rounding(matrix - entries @ self.weights, terms, tolerance)

    def of_row(self, row: Array) -> Array:
        return difference(row, self.weights.T, row[self.columns])


def without_rounding(sums: Sparse, terms: Sparse, tolerance: float = CANCELLATION) -> Sparse:
    """The sums, less those that are as nothing beside the sizes of their terms."""
    result = sp.csr_array(sums.multiply(abs(sums) > tolerance * terms))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def difference(vector: Array, matrix: Sparse, factors: Array) -> Array:
    """vector - matrix @ factors, with exact zeros where only rounding is left."""
    result = vector - matrix @ factors
    terms = np.abs(vector) + abs(matrix) @ np.abs(factors)
    return np.where(np.abs(result) <= CANCELLATION * terms, 0.0, result)
