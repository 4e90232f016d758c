"""The compiled loop of `qipm.sparse`. Numba is slow to load, so only `layers` imports this, and late.

Offsets are unsigned, which spares Numba a test for negative indices at every entry.
"""

from collections.abc import Callable
from typing import Any

import numba
from numpy import uint64

from qipm_pl.arrays import Array

FAST = {"contract", "reassoc"}  # fused multiply-adds, and sums in any order


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, cache=True, nogil=True, fastmath=FAST)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(function, nogil=True, fastmath=FAST)


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _lane_sums(columns: Any, values: Array, start: Any, end: Any, x: Array) -> tuple[float, ...]:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
    k = start
    while k < end:
        s0 += values[k] * x[columns[k]]
        s1 += values[k + uint64(1)] * x[columns[k + uint64(1)]]
        s2 += values[k + uint64(2)] * x[columns[k + uint64(2)]]
        s3 += values[k + uint64(3)] * x[columns[k + uint64(3)]]
        s4 += values[k + uint64(4)] * x[columns[k + uint64(4)]]
        s5 += values[k + uint64(5)] * x[columns[k + uint64(5)]]
        s6 += values[k + uint64(6)] * x[columns[k + uint64(6)]]
        s7 += values[k + uint64(7)] * x[columns[k + uint64(7)]]
        k += uint64(8)
    return s0, s1, s2, s3, s4, s5, s6, s7


@_compiled
def product(matrix: Any, first: int, stop: int, x: Array, out: Array) -> None:
    """The rows of `matrix @ x` that lie in the slices from `first` to `stop`."""
    starts, columns, values, shared = matrix
    for k in range(first, stop):
        sums = _lane_sums(columns, values, starts[uint64(k)], starts[uint64(k + 1)], x)
        if k < shared:
            for lane in range(8):
                out[uint64(8 * k + lane)] = sums[lane]
        else:
            out[uint64(7 * shared + k)] = sum(sums)


@_compiled
def layers(
    forward: Any,
    backward: Any,
    border: Array,
    state: Array,
    change: Array,
    image: Array,
    back: Array,
    shift: float,
    weight: float,
    count: int,
) -> None:
    """See `Layers.advance`. The last entry of `state` belongs to the border."""
    last = len(state) - 1
    for _ in range(count):
        product(forward, 0, len(forward[0]) - 1, state, image)
        corner, total = state[last], 0.0
        for i in range(len(image)):
            image[i] += border[i] * corner
            total += border[i] * image[i]
        product(backward, 0, len(backward[0]) - 1, image, back)
        back[last] = total
        for i in range(len(state)):
            change[i] += shift * state[i] - weight * back[i]
            state[i] += change[i]
