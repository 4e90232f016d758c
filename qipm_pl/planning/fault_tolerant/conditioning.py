"""The norms and condition numbers that an estimate reports. No solver sees them, so they may factorise."""

import math

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from qipm_pl.core.arrays import Sparse

LARGEST_DECOMPOSED = 500  # unknowns


def condition_number(square: Sparse) -> float:
    """In the spectral norm. It is infinite for a singular matrix."""
    if square.shape[0] <= LARGEST_DECOMPOSED:
        return float(np.linalg.cond(square.toarray()))
    try:
        factors = sla.splu(sp.csc_array(square))
    except RuntimeError:
        return math.inf
    inverse = sla.LinearOperator(square.shape, factors.solve, lambda b: factors.solve(b, "T"), dtype=float)
    return _norm(square) * _norm(inverse)


def spectral_norm(matrix: Sparse) -> float:
    if min(matrix.shape) <= LARGEST_DECOMPOSED:
        return float(np.linalg.norm(matrix.toarray(), 2))
    return _norm(matrix) if matrix.count_nonzero() else 0.0


def _norm(operator: Sparse) -> float:
    start = np.random.default_rng(0).standard_normal(min(operator.shape))
    return float(sla.svds(operator, 1, tol=1e-2, v0=start, return_singular_vectors=False)[0])
