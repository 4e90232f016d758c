"""Diagonal scaling and norm bounds, from the sizes of entries and from products alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qipm_pl.arrays import Array, Sparse, largest

SWEEPS = 400
IMBALANCE = 0.7  # summed over columns; below 1, no set of them is left without rows to match
LOG_RANGE = 250.0  # the factors of a structurally singular matrix would grow until they overflow
POWER_STEPS = 40
POWER_VECTORS = 4
NORM_MARGIN = 1.04  # the power method approaches the norm from below


@dataclass(frozen=True, eq=False)
class Balanced:
    """`matrix` = diag(rows) original diag(columns), with norm at most 1."""

    matrix: Array
    rows: Array
    columns: Array

    @cached_property
    def sparse(self) -> Sparse:
        return sp.csr_array(self.matrix)

    @classmethod
    def of(cls, original: Array, diagonal_weights: Array) -> "Balanced":
        """A diagonal entry with weight w is balanced as if it were w times larger, so it ends below 1/w."""
        weighted = original.copy()
        np.fill_diagonal(weighted, original.diagonal() * diagonal_weights)
        rows, columns = balance(weighted)
        matrix = rows[:, None] * original * columns
        bound = norm_bound(matrix)
        return cls(matrix / bound, rows / bound, columns)


def balance(matrix: Array) -> tuple[Array, Array]:
    """Row and column factors that bring every row and column near unit length (Sinkhorn and Knopp).

    Degenerate problems need factors as large as 1 / mu, which plain sweeps approach slowly. Nesterov's
    momentum on the logarithms, restarted when it points uphill, gets there in tens of sweeps.
    """
    scale = largest(matrix) or 1.0
    squares = _compact((matrix / scale) ** 2)
    transposed = squares.T
    previous = logs = np.log(_reciprocal(transposed @ np.ones(len(matrix))))
    run = 0
    for _ in range(SWEEPS):
        columns = np.exp(np.clip(logs, -LOG_RANGE, LOG_RANGE))
        rows = _reciprocal(squares @ columns)
        lengths = columns * (transposed @ rows)
        if np.abs(lengths - 1).sum() < IMBALANCE:
            break
        correction = np.log(_reciprocal(lengths))
        swept = logs + correction
        run = run + 1 if (1 - lengths) @ (swept - previous) > 0 else 0
        logs, previous = swept + run / (run + 3) * (swept - previous), swept
    return np.sqrt(rows) / scale, np.sqrt(columns)


def norm_bound(matrix: Array) -> float:
    """A little more than the spectral norm."""
    compact = _compact(matrix)
    transposed = compact.T
    vectors = np.random.default_rng(0).standard_normal((matrix.shape[1], POWER_VECTORS))
    for _ in range(POWER_STEPS):
        vectors = transposed @ (compact @ (vectors / np.linalg.norm(vectors)))
    return NORM_MARGIN * float(np.linalg.norm(vectors) ** 0.5)


def _compact(matrix: Array) -> Array | Sparse:
    return (
        sp.csr_array(matrix) if len(matrix) > 150 and 5 * np.count_nonzero(matrix) < matrix.size else matrix
    )


def _reciprocal(values: Array) -> Array:
    return 1 / np.where(values > 0, values, 1)
