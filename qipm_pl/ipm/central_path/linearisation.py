"""The linear system behind both centring and the gradient. With a pairing's slopes D and I - D:

    [ P    G'D   ] [dx]   [of_columns]
    [ G   D - I  ] [dv] = [of_rows   ]

Its entries stay bounded as the smoothing vanishes, and at a non-degenerate optimum so does its condition
number. As in the Newton system of a solve, a bound on one variable adds only to the diagonal.
"""

import numpy as np
import scipy.sparse as sp

from qipm_pl.core.arrays import Array, Indices, norm
from qipm_pl.ipm.central_path.pairing import Pairing
from qipm_pl.linear.protocol import LinearSolver
from qipm_pl.problems.conic import ConicForm


class Linearisation:
    """Only the given rows and columns take part; the other entries of a solution are 0."""

    def __init__(
        self, form: ConicForm, rows: Indices, columns: Indices, pair: Pairing, solver: LinearSolver
    ) -> None:
        G, is_bound = form.G, form.bound_rows
        self._columns, self._solver = columns, solver
        self._bounds, self._rows = rows[is_bound[rows]], rows[~is_bound[rows]]
        self._G, self._bound_block = G[self._rows][:, columns], G[self._bounds][:, columns]
        self._P = sp.csr_array((len(columns),) * 2) if form.P is None else form.P[columns][:, columns]
        self._bound_slopes = pair.slack_slope.diagonal()[self._bounds]
        self._bound_weights = pair.dual_slope.diagonal()[self._bounds] / self._bound_slopes
        self._bound_diagonal = self._bound_weights @ self._bound_block.power(2)
        dual, slack = (slope[self._rows][:, self._rows] for slope in (pair.dual_slope, pair.slack_slope))
        corner = sp.diags_array(self._bound_diagonal) + self._P
        self._matrix = sp.block_array([[corner, self._G.T @ dual], [self._G, -slack]])

    def solve(
        self, of_columns: Array, of_rows: Array, accuracy: float, guess: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """dx and dv, with a residual below `accuracy` times the right-hand side.

        A `guess` at them is used if it leaves less of a residual than zero does.
        """
        bounds, block, count = self._bounds, self._bound_block, len(self._columns)
        # The active bounds are met first, since their large weights would swamp the right-hand side.
        shift = (self._bound_weights * of_rows[bounds]) @ block / (1 + self._bound_diagonal)
        unmet = of_rows[bounds] - block @ shift
        rhs = np.concatenate(
            [
                of_columns[self._columns] + (self._bound_weights * unmet) @ block - self._P @ shift,
                of_rows[self._rows] - self._G @ shift,
            ]
        )
        solution = np.zeros(len(rhs))
        if length := norm(rhs):
            unit, start = rhs / length, None
            if guess is not None:
                guessed = np.append(guess[0][self._columns] - shift, guess[1][self._rows]) / length
                start = guessed if norm(unit - self._matrix @ guessed) < 1 else None
            self._solver.load(self._matrix)
            solution = length * self._solver.solve(unit, lambda residual: norm(residual) / accuracy, start)
        dx, dv = np.zeros(len(of_columns)), np.zeros(len(of_rows))
        dx[self._columns], dv[self._rows] = shift + solution[:count], solution[count:]
        dv[bounds] = (block @ solution[:count] - unmet) / self._bound_slopes
        return dx, dv
