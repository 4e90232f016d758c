"""Runs the filter's recurrence on a bordered sparse matrix: by SciPy at first, then by the compiled loop."""

import importlib
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from qipm_pl.arrays import Array, Sparse
from qipm_pl.emulators.sliced import RowOrder, Sliced
from qipm_pl.limits import check_deadline

# Work is counted in nonzeros multiplied, at about a nanosecond each.
CALL_WORK = 8_000  # of one product through SciPy, with its vector arithmetic, on top of its nonzeros
WORTH_COMPILING = 400_000_000  # about what loading the compiled loop costs
BETWEEN_CHECKS = 100_000_000  # compiled code sees neither Ctrl-C nor the time limit


class Layers:
    """Products with [square | border] and its transpose, for one square and any border."""

    _uncompiled_work: ClassVar[int] = 0  # in this process

    def __init__(self, square: Sparse) -> None:
        self.square = square
        self._transposed = square.T.tocsr()
        self._work = square.nnz + sum(square.shape)

    def times(self, border: Array, vector: Array) -> Array:
        image: Array = self.square @ vector[:-1] + border * vector[-1]
        return image

    def transposed_times(self, border: Array, vector: Array) -> Array:
        return np.append(self._transposed @ vector, border @ vector)

    def advance(
        self, border: Array, state: Array, change: Array, shift: float, weight: float, count: int
    ) -> None:
        """In place, `count` times, with M = [square | border]:

        change += shift * state - weight * M' M state;  state += change.
        """
        work = 2 * count * (self._work + CALL_WORK)
        if Layers._uncompiled_work + work > WORTH_COMPILING:
            Layers._uncompiled_work = WORTH_COMPILING
            self._advance_compiled(border, state, change, shift, weight, count)
            return
        Layers._uncompiled_work += work
        for _ in range(count):
            change += shift * state - weight * self.transposed_times(border, self.times(border, state))
            state += change

    @cached_property
    def _sliced(self) -> tuple[RowOrder, RowOrder, Sliced, Sliced]:
        rows, columns = RowOrder.of(self.square), RowOrder.of(self._transposed)
        index_type = np.uint16 if max(rows.size, columns.size) <= 2**16 else np.uint32
        forward = Sliced.of(self.square, rows, columns, index_type)
        return rows, columns, forward, Sliced.of(self._transposed, columns, rows, index_type)

    def _advance_compiled(
        self, border: Array, state: Array, change: Array, shift: float, weight: float, count: int
    ) -> None:
        kernel: Any = importlib.import_module("qipm_pl.emulators.kernel")
        rows, columns, forward, backward = self._sliced
        places = np.append(columns.places, columns.size)
        placed = np.zeros((3, columns.size + 1))
        placed[0, places], placed[1, places] = state, change
        arrays = rows.placed(border), placed[0], placed[1], np.zeros(rows.size), placed[2]
        batch = max(1, BETWEEN_CHECKS // (2 * self._work))
        for done in range(0, count, batch):
            check_deadline()
            kernel.layers(forward.arrays, backward.arrays, *arrays, shift, weight, min(batch, count - done))
        state[:], change[:] = placed[0, places], placed[1, places]
