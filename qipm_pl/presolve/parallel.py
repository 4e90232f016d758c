"""Rows of a sparse matrix that are multiples of each other."""

import numpy as np

from qipm_pl.core.arrays import Array, Indices, Sparse
from qipm_pl.presolve.elimination import CANCELLATION, entry_rows, row_counts, with_entries


def parallel_rows(matrix: Sparse) -> tuple[Indices, Array]:
    """Each row's family, and its first entry. Rows of one family are equal once divided by that entry.

    No row may be empty, and the indices must be sorted.
    """
    starts, counts = matrix.indptr[:-1], row_counts(matrix)
    leads = matrix.data[starts]
    if len(leads) < 2:
        return np.zeros(len(leads), dtype=np.intp), leads
    rows = with_entries(matrix, matrix.data / leads[entry_rows(matrix)])
    # Sorting by a hash of the pattern, then by a projection, makes neighbours of equal rows.
    random = np.random.default_rng(0)
    patterns = np.add.reduceat(
        random.integers(2**63, size=rows.shape[1], dtype=np.uint64)[matrix.indices], starts
    )
    order = np.lexsort((rows @ random.uniform(1, 2, rows.shape[1]), patterns))
    alike = np.flatnonzero((np.diff(patterns[order]) == 0) & (np.diff(counts[order]) == 0))
    first, second = rows[order[alike]], rows[order[alike + 1]]
    differs = np.abs(first.data - second.data) > CANCELLATION * np.abs(first.data)
    differs |= first.indices != second.indices
    opens_family = np.ones(len(leads), dtype=bool)
    opens_family[alike + 1] = np.bincount(entry_rows(first), differs, len(alike)) > 0
    families = np.empty(len(leads), dtype=np.intp)
    families[order] = np.cumsum(opens_family) - 1
    return families, leads
