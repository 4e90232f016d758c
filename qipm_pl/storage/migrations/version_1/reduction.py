"""The first release's dense reduction, which records how to undo each change."""

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Orthant, Product, Zero
from qipm_pl.cones.entrywise import EntrywiseCone
from qipm_pl.core.arrays import Array, Indices, Sparse
from qipm_pl.presolve.postsolve import Assignment
from qipm_pl.problems.conic import ConicForm

CANCELLATION = 1e-12  # a sum this far below its terms is zero


class Reduction:
    """Rows and columns keep their numbers; removed ones are zeroed and masked out.

    Removing a row or column can drop a contradiction or an endless improvement. What would prove it is kept
    in `suspect_duals` and `suspect_rays`, for the caller to restore and check.
    """

    def __init__(self, form: ConicForm) -> None:
        self.G: Array = form.G.toarray()
        self.h, self.c = form.h.copy(), form.c.copy()
        self.equality, self.inequality = form.cone.rows_of(Zero), form.cone.rows_of(Orthant)
        self.columns = np.ones(len(form.c), dtype=bool)
        self.suspect_duals: list[dict[int, float]] = []
        self.suspect_rays: list[dict[int, float]] = []
        self._cone = form.cone
        self._coupled = form.cone.curved_rows
        self.assignments: list[Assignment] = []

    @property
    def rows(self) -> Indices:
        """The rows that are left, in the order of `form`."""
        return np.concatenate([np.flatnonzero(m) for m in (self.equality, self.inequality, self._coupled)])

    def form(self) -> ConicForm:
        coupled = [cone for cone, _ in self._cone if not isinstance(cone, EntrywiseCone)]
        cone = Product.of(Zero(int(self.equality.sum())), Orthant(int(self.inequality.sum())), *coupled)
        G = sp.csr_array(self.G[np.ix_(self.rows, self.columns)])
        return ConicForm(self.c[self.columns], G, self.h[self.rows], cone)

    def drop_row(self, row: int) -> None:
        """Its dual is 0."""
        self.G[row] = self.h[row] = 0
        self.equality[row] = self.inequality[row] = False

    def drop_column(self, column: int) -> None:
        """Its variable is 0."""
        self.G[:, column] = self.c[column] = 0
        self.columns[column] = False

    def join(self, row: int, opposite: int, ratio: float) -> None:
        """Turn two inequalities that meet, G[opposite] = -ratio G[row], into one equality."""
        self.drop_row(opposite)
        self.inequality[row], self.equality[row] = False, True
        duals = len(self.c) + np.array([row, opposite])
        forms = sp.vstack([self._linear_form(duals[:1], np.array([factor])) for factor in (1, -1 / ratio)])
        self.assignments.insert(0, Assignment.nonnegative(duals, forms))

    def substitute(self, row: int, column: int) -> None:
        """Solve an equality for one variable, and put that into the other rows and the cost."""
        pivot = self.G[row, column]
        self.G[row, column] = 0
        across, down = np.flatnonzero(self.G[row]), np.flatnonzero(self.G[:, column])
        weights, limit = self.G[row, across] / pivot, self.h[row] / pivot
        entries, cost = self.G[down, column], self.c[column]
        block = np.ix_(down, across)
        self.G[block] = _difference(self.G[block], np.outer(entries, weights))
        self.h[down] = _difference(self.h[down], entries * limit)
        self.c[across] = _difference(self.c[across], cost * weights)
        self.drop_row(row)
        self.drop_column(column)
        variables, tau = len(self.c), len(self.c) + len(self.h)
        of_x = self._linear_form(np.append(across, tau), np.append(-weights, limit))
        of_z = self._linear_form(np.append(variables + down, tau), np.append(entries, cost) / -pivot)
        self.assignments.insert(
            0, Assignment.linear(np.array([column, variables + row]), sp.vstack([of_x, of_z]))
        )

    def _linear_form(self, places: Indices, factors: Array) -> Sparse:
        return sp.csr_array((factors, places, [0, len(places)]), shape=(1, len(self.c) + len(self.h) + 1))


def _difference(a: Array, b: Array) -> Array:
    return np.where(np.abs(a - b) <= CANCELLATION * np.abs(a), 0.0, a - b)
