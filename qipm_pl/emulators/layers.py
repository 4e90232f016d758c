"""Runs the filter's recurrence on a bordered sparse matrix: by SciPy at first, then by the compiled loop."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qipm_pl.core.arrays import Array, Sparse
from qipm_pl.core.limits import check_deadline
from qipm_pl.emulators.compiled import can_compile
from qipm_pl.emulators.sliced import RowOrder, Sliced

# Work is counted in nonzeros multiplied, at about a nanosecond each.
CALL_WORK = 8_000  # of one product through SciPy, with its vector arithmetic, on top of its nonzeros
WORTH_COMPILING = 400_000_000  # about what loading the compiled loop costs
BETWEEN_CHECKS = 100_000_000  # compiled code sees neither Ctrl-C nor the time limit
THREAD_WORK = 250_000  # a smaller share of a product is done before another thread has woken


class Recurrence(NamedTuple):
    """Each pair of layers does this, with M = [square | border] and change = 0 at first:

    change += shift * state - weight * M' M state;  state += change.
    """

    shift: float
    weight: float
    pairs: int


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

    def advance(self, border: Array, state: Array, recurrences: Sequence[Recurrence]) -> None:
        """Takes the state through the recurrences in turn, in place."""
        work = 2 * sum(recurrence.pairs for recurrence in recurrences) * (self._work + CALL_WORK)
        if Layers._uncompiled_work + work > WORTH_COMPILING and can_compile():
            Layers._uncompiled_work = WORTH_COMPILING
            self._advance_compiled(border, state, recurrences)
            return
        Layers._uncompiled_work += work
        for shift, weight, pairs in recurrences:
            change = np.zeros_like(state)
            for _ in range(pairs):
                check_deadline()
                change += shift * state - weight * self.transposed_times(border, self.times(border, state))
                state += change

    @cached_property
    def _sliced(self) -> tuple[RowOrder, RowOrder, Sliced, Sliced]:
        rows, columns = RowOrder.of(self.square), RowOrder.of(self._transposed)
        index_type = np.uint16 if max(rows.size, columns.size) <= 2**16 else np.uint32
        forward = Sliced.of(self.square, rows, columns, index_type)
        return rows, columns, forward, Sliced.of(self._transposed, columns, rows, index_type)

    def _advance_compiled(self, border: Array, state: Array, recurrences: Sequence[Recurrence]) -> None:
        from qipm_pl.emulators import kernel  # which loads Numba

        rows, columns, matrix, transposed = self._sliced
        vectors = np.zeros((3, columns.size + 1))
        placed = vectors[0]
        placed[columns.places], placed[-1] = state[:-1], state[-1]
        arrays = rows.placed(border), np.zeros(rows.size), vectors
        threads = min(self._work // THREAD_WORK, _cores()) if self._work >= 2 * THREAD_WORK else 1
        batch = max(1, BETWEEN_CHECKS // (2 * self._work))
        for shift, weight, pairs in recurrences:
            vectors[1] = 0
            if threads > 1:
                _in_threads(kernel, threads, matrix, transposed, arrays, shift, weight, pairs)
                continue
            for done in range(0, pairs, batch):
                check_deadline()
                kernel.layers(
                    matrix.arrays, transposed.arrays, *arrays, shift, weight, min(batch, pairs - done)
                )
        state[:-1], state[-1] = placed[columns.places], placed[-1]


def _cores() -> int:
    """Those that the process may use, and at most OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) else cores


def _in_threads(
    kernel: Any,
    threads: int,
    matrix: Sliced,
    transposed: Sliced,
    arrays: tuple[Array, Array, Array],
    shift: float,
    weight: float,
    count: int,
) -> None:
    """As `kernel.layers`, with a share of the rows for each thread.

    These are Python's threads, since Numba's own either spin while they wait or break after a fork.
    """
    border, image, vectors = arrays
    state, change = vectors[:2]
    forward = [
        partial(kernel.forward, matrix.arrays, *share, border, state, image)
        for share in matrix.shares(threads)
    ]
    backward = [
        partial(kernel.backward, transposed.arrays, *share, image, vectors, shift, weight)
        for share in transposed.shares(threads)
    ]
    with ThreadPoolExecutor(threads - 1) as pool:

        def together(tasks: list[Any]) -> list[Any]:
            others = {task: pool.submit(task) for task in tasks[1:]}
            # On a busy machine, a task that no thread has begun is done here.
            return [
                tasks[0](),
                *(task() if sent.cancel() else sent.result() for task, sent in others.items()),
            ]

        for _ in range(count):
            check_deadline()
            total = sum(together(forward))
            together(backward)
            change[-1] += shift * state[-1] - weight * total
            state[-1] += change[-1]
