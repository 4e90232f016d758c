"""The singular vectors of [diag(d) | z], from its secular equation, in time quadratic in its size."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dlasd4

from qipm_pl.core.arrays import Array, norm

NEGLIGIBLE_ENTRY = 1e-15  # of a block whose norm is at most 1


def filtered_last_column(diagonal: Array, border: Array, function: Callable[[Array], Array]) -> Array | None:
    """V f(sigma) V' e for [diag(diagonal) | border] and its last basis vector e, or None if LAPACK fails.

    `diagonal` is in falling order.
    """
    # Equal diagonal entries act as one, along the border's direction among them.
    rising, weights = np.maximum(diagonal[::-1], NEGLIGIBLE_ENTRY), border[::-1]
    starts_group = np.concatenate([[True], np.diff(rising) > NEGLIGIBLE_ENTRY])
    group = np.cumsum(starts_group) - 1
    poles, lengths = rising[starts_group], np.sqrt(np.bincount(group, weights**2))
    coupled = lengths > NEGLIGIBLE_ENTRY * norm(border)
    if coupled.sum() < 3:  # dlasd4 returns other quantities for one or two poles
        return None
    merged = _filter_distinct(poles[coupled], lengths[coupled], function)
    if merged is None:
        return None
    per_length = np.zeros(len(poles))
    per_length[coupled] = merged[:-1] / lengths[coupled]
    return np.append((per_length[group] * weights)[::-1], merged[-1])


def _filter_distinct(poles: Array, border: Array, function: Callable[[Array], Array]) -> Array | None:
    length = norm(border)
    unit, count = border / length, len(poles)
    values = np.zeros(count + 1)
    distances = np.empty((count + 1, count))  # poles^2 - sigma^2, without cancellation
    distances[count] = poles**2  # the kernel
    for k in range(count):
        difference, values[k], total, failure = dlasd4(k, poles, unit, length**2)
        if failure:
            return None
        distances[k] = difference * total
    # Each row, followed by -1, is a right singular vector.
    vectors = poles * border / distances
    last_squared = 1 / (1 + np.einsum("ij,ij->i", vectors, vectors))
    if not abs(last_squared.sum() - 1) < 1e-10:
        return None
    weights = function(values) * last_squared
    return np.append(-(weights @ vectors), weights.sum())
