"""The one-time check that a quadratic objective is symmetric and convex."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from qipm_pl.core.arrays import Sparse, largest, rounding_of
from qipm_pl.errors import InputError

# What double precision may leave of a product such as F'F, relative to the diagonal entries concerned.
ROUNDING = 1e-10
# What cancellation may leave of a zero, relative to the largest entry, in double and in lower precision.
DOUBLE_DUST, SINGLE_DUST = 2e-12, 1e-7
SHIFT_GROWTH = 4.0


def symmetric_part(P: Sparse, epsilon: float) -> Sparse:
    """(P + P') / 2, if P is symmetric but for rounding. `epsilon` is that of the type that P came in."""
    difference = sp.coo_array(P - P.T)
    rows, columns = difference.coords
    roots = np.sqrt(np.abs(P.diagonal()))
    allowed = max(ROUNDING, 2 * rounding_of(epsilon)) * roots[rows] * roots[columns] + _dust(P, epsilon)
    for k in np.flatnonzero(np.abs(difference.data) > allowed)[:1]:
        raise InputError(
            f"P is not symmetric: entries ({rows[k]}, {columns[k]}) and ({columns[k]}, {rows[k]}) differ; "
            "give both triangles, or pass (P + P.T) / 2 if that is what you mean"
        )
    return sp.csr_array(P / 2 + P.T / 2) if difference.nnz else P


def semidefinite(P: Sparse, epsilon: float) -> Sparse | None:
    """The symmetric P if it is positive semidefinite, mended if only rounding spoils that, and else None."""
    dust, diagonal = _dust(P, epsilon), P.diagonal()
    is_curved = diagonal > 0
    if largest(P[~is_curved].data) > dust:
        return None
    if P[~is_curved].nnz:
        keep = sp.diags_array(is_curved.astype(float))
        P = sp.csr_array(keep @ P @ keep)
    sizes = np.where(is_curved, diagonal, 1.0)
    scale = sp.diags_array(sizes**-0.5)
    unit = sp.csc_array(scale @ P @ scale)
    # An error of a given share in each entry moves an eigenvalue by about that share of its row's length.
    lengths = np.sqrt(unit.power(2).sum(axis=1)) + ~is_curved
    if _is_definite(unit + sp.diags_array(ROUNDING * lengths + ~is_curved)):
        return P
    is_dust = abs(P).max(axis=1).toarray() <= dust
    most = max(ROUNDING, rounding_of(epsilon)) * lengths + np.where(is_curved, is_dust * dust / sizes, 1)
    if not _is_definite(unit + sp.diags_array(most)):
        return None
    while _is_definite(unit + sp.diags_array(most / SHIFT_GROWTH)):
        most /= SHIFT_GROWTH
    return sp.csr_array(P + sp.diags_array(most * sizes * is_curved))


def _dust(P: Sparse, epsilon: float) -> float:
    return (SINGLE_DUST if epsilon else DOUBLE_DUST) * largest(P.data)


def _is_definite(matrix: Sparse) -> bool:
    """By diagonal dominance, or else by the pivots of a sparse elimination along the diagonal."""
    if np.all(2 * matrix.diagonal() > abs(matrix).sum(axis=1)):
        return True
    try:
        factors = splu(
            sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # SuperLU met a pivot of exactly zero
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and np.all(factors.U.diagonal() > 0))
