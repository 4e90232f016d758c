"""The classical baseline, used only when the user asks for it."""

import numpy as np
import scipy.sparse.linalg

from qipm_pl.arrays import Array, rescaled
from qipm_pl.errors import Singular
from qipm_pl.linear.balance import balance
from qipm_pl.linear.protocol import Excess, Matrix, Stateless, entries_of

REFINEMENTS = 8


class LapackSolver(Stateless):
    """A sparse LU factorisation with refinement. It meets the same test on the residual as the circuits."""

    def load(self, matrix: Matrix) -> None:
        self._matrix = entries_of(matrix)
        self._rows, self._columns = balance(self._matrix)
        try:
            self._factors = scipy.sparse.linalg.splu(
                rescaled(self._matrix, self._rows, self._columns).tocsc()
            )
        except RuntimeError:
            raise Singular from None

    def solve(self, rhs: Array, excess: Excess, guess: Array | None = None) -> Array:
        x, residual = np.zeros(len(rhs)), rhs
        for _ in range(REFINEMENTS):
            x = x + self._columns * self._factors.solve(self._rows * residual)
            if not np.isfinite(x).all():
                break
            residual = rhs - self._matrix @ x
            if excess(residual) <= 1:
                return np.asarray(x)
        raise Singular
