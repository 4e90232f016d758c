"""Whether a sparse symmetric matrix is positive definite, in pieces of work that a time limit can end.

Compiled code sees neither the time limit nor Ctrl-C, and one sparse factorisation can take hours. So
variables are eliminated in rounds, until the rest is cheap enough for one call, or dense enough for panels.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from qipm_pl.core.arrays import Mask, Sparse
from qipm_pl.core.limits import check_deadline
from qipm_pl.errors import InputError
from qipm_pl.problems.size import memory_limit

ONE_CALL = 1e10  # multiplications, by an estimate that is generous: a second or two
MESH_GAIN = 20  # A good ordering can save a mesh this factor in the work within its envelope.
DENSE_SHARE = 0.02  # of the entries: from here on, elimination soon fills in the rest
PANEL = 512


def is_definite(matrix: Sparse) -> bool:
    rest = sp.csr_array(matrix)
    while True:
        check_deadline()
        diagonal, order = rest.diagonal(), rest.shape[0]
        if np.all(2 * diagonal > abs(rest).sum(axis=1)):
            return True
        if not np.all(diagonal > 0):
            return False
        if rest.nnz >= DENSE_SHARE * order**2:
            return _has_cholesky_factor(rest)
        if _estimated_work(rest) <= ONE_CALL:
            return _has_positive_pivots(rest)
        is_pivot = _independent_pivots(rest)
        coupling = rest[~is_pivot][:, is_pivot] @ sp.diags_array(diagonal[is_pivot] ** -0.5)
        rest = sp.csr_array(rest[~is_pivot][:, ~is_pivot] - coupling @ coupling.T)


def _estimated_work(matrix: Sparse) -> float:
    """What a factorisation costs, from the envelope of an order that gathers the entries near the diagonal.

    Its greatest width is that of a separator, which any order fills in.
    """
    places = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[matrix.indices], matrix.indptr[:-1])
    widest = float(widths.max())
    envelope = float(np.sum(widths.astype(float) ** 2))
    return min(envelope, max(envelope / MESH_GAIN, widest**3 + matrix.nnz * widest))


def _independent_pivots(matrix: Sparse) -> Mask:
    """Variables with few entries, no two of which share one. They can be eliminated together."""
    counts = np.diff(matrix.indptr)
    ranks = counts + np.random.default_rng(0).permutation(len(counts)) / len(counts)
    is_first = ranks == np.minimum.reduceat(ranks[matrix.indices], matrix.indptr[:-1])
    return np.asarray(is_first & (counts <= np.median(counts)))


def _has_positive_pivots(matrix: Sparse) -> bool:
    try:
        factors = splu(
            sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # SuperLU met a pivot of exactly zero
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and np.all(factors.U.diagonal() > 0))


def _has_cholesky_factor(matrix: Sparse) -> bool:
    """Only the rows of the upper triangle are held, in panels."""
    order = matrix.shape[0]
    if (needed := 4 * order * (order + 2 * PANEL)) > memory_limit():
        raise InputError(
            f"the check that P is convex fills in {order:,} of its rows, which takes {needed / 1e9:,.1f} GB "
            "and more memory than is left; if P = F'F, add the variables y = F x and minimise y'y / 2"
        )
    panels = [matrix[start : start + PANEL, start:].toarray() for start in range(0, order, PANEL)]
    while panels:
        panel = panels.pop(0)
        try:
            factor = cholesky(panel[:, : len(panel)], check_finite=False)
        except LinAlgError:
            return False
        rows = solve_triangular(factor, panel[:, len(panel) :], trans="T", check_finite=False)
        for k, later in enumerate(panels):
            check_deadline()
            later -= rows[:, k * PANEL : (k + 1) * PANEL].T @ rows[:, k * PANEL :]
    return True
