"""A sparse matrix laid out so that a product runs without a branch for each row.

This is the sliced ELLPACK format with sorting windows (SELL-C-sigma; Kreutzer et al. 2014). Rows of about
one length form a slice, and their entries alternate in memory, so one loop advances all of them. A long
row would pad its neighbours, so it is spread over a slice of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qipm_pl.core.arrays import Array, Indices, Sparse

LANES = 8  # rows in a slice
LONG = 64  # entries from which a row has a slice of its own
WINDOW = 2048  # rows are sorted within windows this long, so neighbours stay near in the cache


@dataclass(frozen=True, eq=False)
class RowOrder:
    """Row i has the place `places[i]`. The first `shared` slices hold the short rows and a few empty ones."""

    places: Indices
    shared: int
    size: int

    @classmethod
    def of(cls, matrix: Sparse) -> "RowOrder":
        lengths = np.diff(matrix.indptr)
        short, long = np.flatnonzero(lengths < LONG), np.flatnonzero(lengths >= LONG)
        keys = np.arange(len(short)) // WINDOW * LONG - lengths[short]
        shared = -(-len(short) // LANES)
        places = np.empty(len(lengths), dtype=np.intp)
        places[short[np.argsort(keys, kind="stable")]] = np.arange(len(short))
        places[long] = shared * LANES + np.arange(len(long))
        return cls(places, shared, shared * LANES + len(long))

    def placed(self, vector: Array) -> Array:
        result = np.zeros(self.size)
        result[self.places] = vector
        return result


@dataclass(frozen=True, eq=False)
class Sliced:
    """Slice k holds the entries from `starts[k]` to `starts[k + 1]`. Padding has the value 0."""

    starts: NDArray[np.uint64]
    columns: NDArray[Any]
    values: Array
    shared: int

    @classmethod
    def of(cls, matrix: Sparse, rows: RowOrder, columns: RowOrder, index_type: type) -> "Sliced":
        lengths, first_long = np.diff(matrix.indptr), rows.shared * LANES
        placed = rows.placed(lengths).astype(np.intp)
        widths = [placed[:first_long].reshape(-1, LANES).max(axis=1), -(-placed[first_long:] // LANES)]
        starts = LANES * np.concatenate([[0], *widths]).cumsum()

        is_short = rows.places < first_long
        slices = np.where(is_short, rows.places // LANES, rows.places - first_long + rows.shared)
        strides = np.where(is_short, LANES, 1)
        firsts = starts[slices] + is_short * (rows.places % LANES) - strides * matrix.indptr[:-1]
        slots = firsts.repeat(lengths) + strides.repeat(lengths) * np.arange(matrix.indptr[-1])

        indices, values = np.zeros(starts[-1], dtype=index_type), np.zeros(starts[-1])
        indices[slots] = columns.places.astype(index_type)[matrix.indices[: len(slots)]]
        values[slots] = matrix.data[: len(slots)]
        return cls(starts.astype(np.uint64), indices, values, rows.shared)

    @property
    def arrays(self) -> tuple[Any, ...]:
        """As the kernel takes it."""
        return self.starts, self.columns, self.values, self.shared

    def shares(self, count: int) -> list[tuple[int, int]]:
        """Ranges of slices with about equal work."""
        cuts = np.searchsorted(self.starts, np.arange(1, count) * (len(self.values) // count)).tolist()
        return list(zip([0, *cuts], [*cuts, len(self.starts) - 1], strict=True))
