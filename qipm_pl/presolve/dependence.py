"""Columns of a sparse matrix that the others span.

Each row is an equation on the weights of a combination of columns that vanishes. Equations on one or two
weights, and weights in one equation, are eliminated first, which adds no entry and finishes any network.
Only the core that is left is factorised.

A dependence that is missed costs the linear solver time. It cannot change a verdict.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, lsmr, splu

from qipm_pl.core.arrays import Array, Indices, Sparse, norm
from qipm_pl.core.limits import check_deadline
from qipm_pl.presolve.elimination import (
    Elimination,
    choose_pivots,
    column_counts,
    entry_rows,
    row_counts,
    with_entries,
)

DEPENDENT = 1e-11  # distance of a unit vector from the span of the others
DOUBTFUL = 1e-5  # a pivot of the Gram matrix, which is the square of such a distance, too small to trust
SHIFT = 1e-13  # keeps the Gram matrix positive definite under rounding
SMALLEST_PIVOT = 0.1  # of its equation's largest entry
MOST_ROUNDS = 50
COMBINATION_REFINEMENTS = 4
MOST_OPERATIONS = 3e10  # for one factorisation, which cannot be interrupted
MOST_PRODUCTS = 20_000


class Dependence(NamedTuple):
    """The `columns` to drop, and the weights of a vanishing combination on which the prices do not vanish."""

    columns: Indices
    combination: Array


def find_dependence(matrix: Sparse, prices: Array, tolerance: float = DEPENDENT) -> Dependence:
    """The combination, if it is not zero, has a negative product with `prices`.

    A column counts as spanned if, at unit length, it lies within about `tolerance` of the others' span.
    """
    matrix, lengths = _with_unit_columns(sp.csr_array(matrix))
    matrix = with_entries(matrix, matrix.data * (np.abs(matrix.data) > tolerance))
    left, scaled_prices, steps = np.ones(len(prices), dtype=bool), prices / lengths, list[Elimination]()
    while len(steps) < MOST_ROUNDS and matrix.nnz:
        check_deadline()
        allowed = (row_counts(matrix)[entry_rows(matrix)] <= 2) | (column_counts(matrix)[matrix.indices] == 1)
        if not len(entries := choose_pivots(matrix, allowed, SMALLEST_PIVOT)):
            break
        steps.append(step := Elimination(matrix, entries))
        matrix, scaled_prices = step.of_matrix(matrix, tolerance), step.of_row(scaled_prices)
        left[step.columns] = False

    core = np.flatnonzero(column_counts(matrix))
    dependent = np.flatnonzero(left & (column_counts(matrix) == 0))
    combination = np.zeros(len(prices))
    if len(dependent):
        combination[dependent[np.argmax(np.abs(scaled_prices[dependent]))]] = 1
    if len(core):
        equations, core_lengths = _with_unit_columns(matrix[np.flatnonzero(row_counts(matrix))][:, core])
        found = _search_core(equations, scaled_prices[core] / core_lengths, tolerance)
        dependent = np.append(dependent, core[found.columns])
        other = np.zeros(len(prices))
        other[core] = found.combination / core_lengths
        combination = max(combination, other, key=lambda y: abs(scaled_prices @ y) / (norm(y) or 1))
    combination *= -np.sign(scaled_prices @ combination)
    for step in reversed(steps):
        combination[step.columns] = -(step.weights @ combination)
    return Dependence(dependent, combination / lengths)


def _with_unit_columns(matrix: Sparse) -> tuple[Sparse, Array]:
    lengths = np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
    lengths[lengths == 0] = 1
    return with_entries(matrix, matrix.data / lengths[matrix.indices]), lengths


def _search_core(matrix: Sparse, prices: Array, tolerance: float) -> Dependence:
    # A long equation would fill the Gram matrix, so it only takes part in the final test.
    is_short = row_counts(matrix).astype(float) ** 2 <= 10 * matrix.nnz + 1e5
    short = with_entries(matrix, matrix.data * is_short[entry_rows(matrix)])
    if np.sum(row_counts(short).astype(float) ** 2) <= MOST_OPERATIONS / 1e3 or matrix.shape[1] ** 2 <= 1e7:
        gram = _gram(short)
        if _operations(gram) <= MOST_OPERATIONS:
            return _search_by_factors(matrix, short, gram, prices, tolerance)
    return _search_by_products(matrix, prices, tolerance)


def _gram(matrix: Sparse) -> Sparse:
    if 4 * matrix.nnz > matrix.shape[0] * matrix.shape[1]:
        matrix = matrix.toarray()
    return sp.csr_array(matrix.T @ matrix) + SHIFT * sp.eye_array(matrix.shape[1], format="csr")


def _operations(gram: Sparse) -> float:
    """The cost of factorising within a narrow envelope. SuperLU's own ordering usually does better."""
    order = reverse_cuthill_mckee(gram, symmetric_mode=True)
    gram = gram[order][:, order]
    heights = np.cumsum(
        np.bincount(np.minimum.reduceat(gram.indices, gram.indptr[:-1]), minlength=len(order)) - 1
    )
    return float(np.sum(heights.astype(float) ** 2))


class _Cholesky:
    """SuperLU with its pivots on the diagonal. Each is a column's squared distance from the earlier ones."""

    def __init__(self, gram: Sparse) -> None:
        check_deadline()
        factors = splu(
            sp.csc_array(gram), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        self.pivots: Array = factors.U.diagonal()[factors.perm_c]
        self.solve = factors.solve


def _search_by_factors(
    matrix: Sparse, short: Sparse, gram: Sparse, prices: Array, tolerance: float
) -> Dependence:
    """The Gram matrix squares distances, so it only names the doubtful columns. Projections then decide."""
    is_doubtful = _Cholesky(gram).pivots < max(DOUBTFUL, tolerance**2)
    doubtful, sound = np.flatnonzero(is_doubtful), np.flatnonzero(~is_doubtful)
    combination = np.zeros(len(prices))
    if not len(doubtful):
        return Dependence(doubtful, combination)
    solve = _Cholesky(gram[sound][:, sound]).solve if len(sound) else np.copy
    basis, short_basis, others = matrix[:, sound], short[:, sound], matrix[:, doubtful]

    def with_products(vectors: Array, products: Array | float) -> Array:
        """The vectors, moved until they have these inner products with the sound columns."""
        for _ in range(COMBINATION_REFINEMENTS):
            check_deadline()
            vectors = vectors + short_basis @ solve(products - basis.T @ vectors)
        return vectors

    # Random vectors that are orthogonal to the sound columns see only what the doubtful ones add.
    random, count, rank = np.random.default_rng(0), 2, 2
    while rank == count:
        count *= 4
        normals = with_products(random.standard_normal((matrix.shape[0], count)), 0.0)
        triangle, order = la.qr((others.T @ normals).T / count**0.5, mode="r", pivoting=True)
        rank = int(np.sum(np.abs(np.diag(triangle)) > tolerance))
    if rank == len(doubtful):
        return Dependence(doubtful[:0], combination)

    spans = la.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]) if rank else triangle[:0]
    slopes = (prices[doubtful] - others.T @ with_products(np.zeros(matrix.shape[0]), prices[sound]))[order]
    steepest = int(np.argmax(np.abs(slopes[rank:] - slopes[:rank] @ spans)))
    combination[doubtful[order[rank + steepest]]] = 1
    combination[doubtful[order[:rank]]] = -spans[:, steepest]
    for _ in range(COMBINATION_REFINEMENTS):
        combination[sound] -= solve(short_basis.T @ (short @ combination))
    return Dependence(doubtful[order[rank:]], combination)


def _search_by_products(matrix: Sparse, prices: Array, tolerance: float) -> Dependence:
    """For a core whose factors would be too large: project random weights onto the vanishing combinations."""
    random, products = np.random.default_rng(0), 0
    kept, dependent = np.ones(len(prices)), []
    steepest = np.zeros(len(prices))

    def times(weights: Array) -> Array:
        nonlocal products
        check_deadline()
        products += 1
        return np.asarray(matrix @ (kept * weights))

    operator = LinearOperator(matrix.shape, times, lambda image: kept * (matrix.T @ image), dtype=float)
    while products < MOST_PRODUCTS:
        weights = kept * random.standard_normal(len(prices))
        # The first pass leaves a vanishing combination or only its own error, and the second tells which.
        for _ in range(2):
            limits = {"atol": 1e-15, "btol": 1e-15, "conlim": 0, "maxiter": MOST_PRODUCTS // 10}
            weights = weights - lsmr(operator, times(weights), **limits)[0]
        if norm(weights) < DOUBTFUL or norm(times(weights)) > tolerance * np.abs(weights).max():
            break
        dependent.append(int(np.argmax(np.abs(weights))))
        kept[dependent[-1]] = 0
        steepest = max(steepest, weights / norm(weights), key=lambda y: abs(prices @ y))
    return Dependence(np.array(dependent, dtype=np.intp), steepest)
