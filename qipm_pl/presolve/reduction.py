"""A conic form being made smaller, with a record of how to undo each change."""

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Orthant, Product, Zero
from qipm_pl.cones.entrywise import EntrywiseCone
from qipm_pl.core.arrays import Array, Indices, Sparse
from qipm_pl.presolve.elimination import Elimination, difference, entry_rows, with_entries, without_rounding
from qipm_pl.presolve.postsolve import Assignment, Lift
from qipm_pl.problems.conic import ConicForm

MOST_SUSPECTS = 8
CLEAR_MARGIN = 1e-9


class Reduction:
    """Rows and columns keep their numbers; removed ones are emptied and masked out.

    Removing a row or column can drop a contradiction or an endless improvement. What would prove it is kept
    in `suspects`, as the starting form's x and z in one vector, for the caller to check.
    """

    def __init__(self, form: ConicForm) -> None:
        self.G: Sparse = sp.csr_array(form.G, copy=True)
        self.G.sum_duplicates()
        self.G.eliminate_zeros()
        self.h, self.c = form.h.copy(), form.c.copy()
        self.P: Sparse = sp.csr_array((len(form.c),) * 2) if form.P is None else form.P
        self.equality, self.inequality = form.cone.rows_of(Zero), form.cone.rows_of(Orthant)
        self.curved = form.cone.curved_rows
        self.columns = np.ones(len(form.c), dtype=bool)
        self.assignments: list[Assignment | Lift] = []  # in the order in which they undo the changes
        self._suspects: list[tuple[float, Array]] = []
        # Each curved cone, with its rows.
        self.blocks = [
            (cone, np.arange(rows.start, rows.stop))
            for cone, rows in form.cone
            if not isinstance(cone, EntrywiseCone)
        ]

    @property
    def rows(self) -> Indices:
        """The rows that are left, in the order of `form`."""
        return np.concatenate([np.flatnonzero(m) for m in (self.equality, self.inequality, self.curved)])

    @property
    def size(self) -> int:
        """How many rows and columns are left. Every change lowers it."""
        return len(self.rows) + int(self.columns.sum())

    @property
    def suspects(self) -> list[Array]:
        return [values for _, values in self._suspects]

    @property
    def has_clear_suspect(self) -> bool:
        """Whether a contradiction or an endless improvement has been seen that is more than rounding."""
        return any(margin > CLEAR_MARGIN for margin, _ in self._suspects)

    def form(self) -> ConicForm:
        curved = (cone for cone, _ in self.blocks)
        cone = Product.of(Zero(int(self.equality.sum())), Orthant(int(self.inequality.sum())), *curved)
        columns = np.flatnonzero(self.columns)
        G, P = self.G[self.rows][:, columns], self.P[columns][:, columns]
        return ConicForm(self.c[columns], G, self.h[self.rows], cone, P=P if P.nnz else None)

    def suspect_dual(self, rows: Indices, weights: Array) -> None:
        """This combination of the rows seems to say that 0 is at most a negative number."""
        self._suspect(len(self.c) + rows, weights, self.h[rows])

    def suspect_ray(self, columns: Indices, direction: Array) -> None:
        """The cost seems to fall along this direction without end."""
        self._suspect(columns, direction, self.c[columns])

    def drop_rows(self, rows: Indices) -> None:
        """Their duals are 0."""
        if len(rows):
            self.equality[rows] = self.inequality[rows] = False
            self.h[rows] = 0
            is_left = self.equality | self.inequality | self.curved
            self.G = with_entries(self.G, self.G.data * is_left[entry_rows(self.G)])

    def drop_columns(self, columns: Indices) -> None:
        """Their variables are 0."""
        if len(columns):
            self.columns[columns] = False
            self.c[columns] = 0
            self.G = with_entries(self.G, self.G.data * self.columns[self.G.indices])
            is_left = self.columns[self.P.indices] & self.columns[entry_rows(self.P)]
            self.P = with_entries(self.P, self.P.data * is_left)

    def join(self, rows: Indices, opposites: Indices, ratios: Array) -> None:
        """Turn pairs of inequalities that meet, G[opposite] = -ratio G[row], into equalities."""
        if len(rows):
            self.drop_rows(opposites)
            self.inequality[rows], self.equality[rows] = False, True
            duals = len(self.c) + rows
            forms = sp.vstack([self.picks(duals, np.ones(len(rows))), self.picks(duals, -1 / ratios)])
            self.undo_by(Assignment.nonnegative(np.append(duals, len(self.c) + opposites), forms))

    def substitute(self, entries: Indices) -> None:
        """Solve equalities for the variables at these stored entries of G, and put them in elsewhere."""
        if not len(entries):
            return
        step = Elimination(self.G, entries)
        limits = self.h[step.rows] / step.pivots
        # The targets are still 0 when these forms are evaluated, so their own terms do no harm.
        no_duals = sp.csr_array((len(entries), len(self.h)))
        of_x = sp.hstack([-step.weights, no_duals, sp.csr_array(limits[:, None])], format="csr")
        self.undo_by(
            Assignment.linear(step.columns, of_x),
            Assignment.linear(len(self.c) + step.rows, self.reduced_costs(step.columns, -1 / step.pivots)),
        )
        self.h = difference(self.h, self.G[:, step.columns], limits)
        if self.P.nnz:
            self.c = difference(self.c, self.P[:, step.columns], -limits)
            P = step.of_matrix(sp.csr_array(step.of_matrix(self.P).T))
            self.P = sp.csr_array(P + P.T) / 2
        self.c, self.G = step.of_row(self.c), step.of_matrix(self.G)
        self.drop_rows(step.rows)
        self.drop_columns(step.columns)

    def mix_rows(self, rows: Indices, mix: Sparse) -> None:
        """Replace the rows by these combinations of them, which must map their cone onto itself."""
        count = len(self.h)
        spread = sp.eye_array(count, format="csr")[rows]
        whole = (
            sp.diags_array(np.isin(np.arange(count), rows, invert=True).astype(float))
            + spread.T @ mix @ spread
        )
        self.G = without_rounding(whole @ self.G, abs(whole) @ abs(self.G))
        self.h = difference(np.zeros(count), whole, -self.h)
        duals = len(self.c) + rows
        self.undo_by(Assignment.linear(duals, mix.T @ self.picks(duals, np.ones(len(rows)))))

    def undo_by(self, *assignments: Assignment | Lift) -> None:
        """Record the steps, in their order, that undo the latest change."""
        self.assignments[:0] = assignments

    def picks(self, places: Indices, factors: Array) -> Sparse:
        """The linear forms that each take one entry of (x, z, tau), times a factor."""
        shape = len(places), len(self.c) + len(self.h) + 1
        return sp.csr_array((factors, places, np.arange(len(places) + 1)), shape=shape)

    def reduced_costs(self, columns: Indices, factors: Array) -> Sparse:
        """These entries of P x + G'z + c tau as linear forms in (x, z, tau), each times a factor."""
        of_z = sp.csr_array(self.G[:, columns].T)
        forms = sp.hstack([self.P[columns], of_z, sp.csr_array(self.c[columns, None])], format="csr")
        return with_entries(forms, forms.data * factors[entry_rows(forms)])

    def slacks(self, rows: Indices, factors: Array) -> Sparse:
        """These entries of h tau - G x as linear forms in (x, z, tau), each times a factor."""
        no_duals = sp.csr_array((len(rows), len(self.h)))
        forms = sp.hstack([-self.G[rows], no_duals, sp.csr_array(self.h[rows, None])], format="csr")
        return with_entries(forms, forms.data * factors[entry_rows(forms)])

    def _suspect(self, places: Indices, weights: Array, prices: Array) -> None:
        margin = -float(prices @ weights) / float(np.abs(weights).max())
        if not margin > 0:
            return
        values = np.zeros(len(self.c) + len(self.h) + 1)
        np.add.at(values, places, weights)
        for assignment in self.assignments:
            assignment.apply(values)
        self._suspects = sorted([*self._suspects, (margin, values[:-1])], key=lambda pair: -pair[0])
        del self._suspects[MOST_SUSPECTS:]
