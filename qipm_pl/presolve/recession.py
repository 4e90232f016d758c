"""Rules for directions along which x can go on for ever at no cost, while some inequalities only gain slack.

Those inequalities can always be met, so their duals are 0 and the dual problem has no interior. An interior
point method would drift along such a direction. The rules drop the inequalities, and the way back moves
just far enough to meet them.
"""

import numpy as np
import scipy.sparse as sp

from qipm_pl.core.arrays import Indices, Sparse
from qipm_pl.presolve.elimination import column_counts, entry_rows, least_of_each, row_counts, with_entries
from qipm_pl.presolve.parallel import parallel_rows
from qipm_pl.presolve.postsolve import Assignment
from qipm_pl.presolve.reduction import Reduction


def merge_split_variables(reduction: Reduction) -> None:
    """Two opposite columns, each with one bound, are one free variable."""
    G, width = reduction.G, len(reduction.c)
    in_bound = (reduction.inequality & (row_counts(G) == 1))[entry_rows(G)]
    has_one_bound = np.bincount(G.indices[in_bound], minlength=width) == 1
    columns = np.flatnonzero(has_one_bound & (column_counts(G) > 1) & (row_counts(reduction.P) == 0))
    if len(columns) < 2:
        return
    bounds = np.zeros(width, dtype=np.intp)
    bounds[G.indices[in_bound]] = np.flatnonzero(in_bound)
    bounds = bounds[columns]
    open_sides = -np.sign(G.data[bounds])
    terms = sp.vstack([with_entries(G, G.data * ~in_bound), sp.csr_array(reduction.c[None])], format="csr")
    families, leads = parallel_rows(sp.csr_array(terms[:, columns].T))
    leads = leads * open_sides
    rising, falling = np.flatnonzero(leads > 0), np.flatnonzero(leads < 0)
    _, first, second = np.intersect1d(families[rising], families[falling], return_indices=True)
    if not len(first):
        return
    kept, dropped = rising[first], falling[second]
    pairs, members = np.tile(np.arange(len(kept)), 2), np.append(kept, dropped)
    steps = open_sides[members] / np.abs(leads[members])
    directions = sp.csr_array((steps, (pairs, columns[members])), shape=(len(kept), width))
    _relax(reduction, directions, columns[dropped], pairs, entry_rows(G)[bounds[members]])


def drop_free_slacks(reduction: Reduction) -> None:
    """A variable with no cost, which loosens every row that holds it, takes up whatever those rows need."""
    G, width = reduction.G, len(reduction.c)
    if not reduction.c.any():
        return  # With no objective this rule would find the feasible point itself, which is the method's job.
    rows, counts = entry_rows(G), column_counts(G)
    net_signs = np.bincount(G.indices, np.sign(G.data) * reduction.inequality[rows], width)
    is_slack = (
        (reduction.c == 0) & (counts > 0) & (np.abs(net_signs) == counts) & (row_counts(reduction.P) == 0)
    )
    if len(columns := np.flatnonzero(is_slack)):
        directions = sp.diags_array(-np.sign(net_signs), format="csr")[columns]
        entries = np.flatnonzero(is_slack[G.indices])
        entries = entries[least_of_each(rows[entries], -np.abs(G.data[entries]))]
        _relax(reduction, directions, columns, np.searchsorted(columns, G.indices[entries]), rows[entries])


def _relax(
    reduction: Reduction, directions: Sparse, dropped: Indices, owners: Indices, rows: Indices
) -> None:
    """Direction `owners[k]` gives row `rows[k]` slack. Each direction's `dropped` column holds its length."""
    rates = -(reduction.G[rows].multiply(directions[owners])).sum(axis=1)
    lengths = Assignment.nonnegative(dropped[owners], reduction.slacks(rows, -1 / rates))
    moved = np.unique(directions.indices)
    stay = reduction.picks(moved, np.isin(moved, dropped, invert=True).astype(float))
    moves = sp.csr_array(directions.T)[moved] @ reduction.picks(dropped, np.ones(len(dropped)))
    reduction.undo_by(lengths, Assignment.linear(moved, stay + moves))
    reduction.drop_rows(rows)
    reduction.drop_columns(dropped)
