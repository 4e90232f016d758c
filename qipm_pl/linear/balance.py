"""Diagonal scaling and norm bounds, from the sizes of entries and from products alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones.factored import FactoredMatrix
from qipm_pl.core.arrays import Array, Sparse, largest, rescaled
from qipm_pl.core.limits import check_deadline
from qipm_pl.linear.factored_balance import balance_factored, divided

SWEEPS = 400
# The sweeps stop when the columns' squared lengths miss 1 by this much in all. While the sum is 1 or more,
# some columns may still share too few rows between them, which would make the matrix nearly singular.
IMBALANCE = 0.7
LOG_RANGE = 250.0  # the factors of a structurally singular matrix would grow until they overflow
POWER_STEPS = 40
POWER_VECTORS = 4
FACTORED_POWER_STEPS = 20  # with one vector, since each product costs the cube of a block's order
NORM_MARGIN = 1.04  # the power method approaches the norm from below


@dataclass(frozen=True, eq=False)
class Balanced:
    """`matrix` = diag(rows) original diag(columns), with norm at most 1."""

    matrix: Sparse | FactoredMatrix
    rows: Array
    columns: Array

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T

    @property
    def is_factored(self) -> bool:
        return isinstance(self.matrix, FactoredMatrix)

    @classmethod
    def of(cls, original: Sparse | FactoredMatrix) -> "Balanced":
        if isinstance(original, FactoredMatrix):
            factored, rows, columns = balance_factored(original)
            bound = norm_bound(factored, FACTORED_POWER_STEPS, 1)
            return cls(divided(factored, bound), rows / bound, columns)
        rows, columns = balance(original)
        matrix = rescaled(original, rows, columns)
        bound = norm_bound(matrix)
        return cls(matrix / bound, rows / bound, columns)


def balance(matrix: Array | Sparse) -> tuple[Array, Array]:
    """Row and column factors that bring every row and column near unit length (Sinkhorn and Knopp).

    Degenerate problems need factors as large as 1 / mu, which plain sweeps approach slowly. Nesterov's
    momentum on the logarithms, restarted when it points uphill, gets there in tens of sweeps.
    """
    entries = sp.csr_array(matrix)
    scale = largest(entries.data) or 1.0
    squares = (entries / scale).power(2)
    transposed = squares.T
    previous = logs = np.log(_reciprocal(transposed @ np.ones(matrix.shape[0])))
    run = 0
    for _ in range(SWEEPS):
        check_deadline()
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


def norm_bound(matrix: Array | Sparse, steps: int = POWER_STEPS, count: int = POWER_VECTORS) -> float:
    """A little more than the spectral norm."""
    transposed = matrix.T
    vectors = np.random.default_rng(0).standard_normal((matrix.shape[1], count))
    for _ in range(steps):
        check_deadline()
        vectors = transposed @ (matrix @ (vectors / np.linalg.norm(vectors)))
    return NORM_MARGIN * float(np.linalg.norm(vectors) ** 0.5)


def _reciprocal(values: Array) -> Array:
    return 1 / np.where(values > 0, values, 1)
