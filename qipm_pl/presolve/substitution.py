"""Rules that solve an equality for one of its variables."""

import numpy as np

from qipm_pl.presolve.elimination import choose_pivots, column_counts, entry_rows, row_counts
from qipm_pl.presolve.reduction import Reduction

SMALLEST_PIVOT = 1e-2  # of its row's largest entry


def substitute_variables(reduction: Reduction) -> None:
    """Use the equalities that fix a variable, tie two together, or define a slack: none adds an entry."""
    G = reduction.G
    rows, counts = entry_rows(G), row_counts(G)
    is_bound = reduction.inequality & (counts == 1)
    bounds = np.bincount(G.indices[is_bound[rows]], minlength=G.shape[1])
    is_slack = (bounds <= 1) & (column_counts(G) == bounds + 1) & (row_counts(reduction.P) == 0)
    allowed = reduction.equality[rows] & ((counts[rows] <= 2) | is_slack[G.indices])
    if allowed.any():
        reduction.substitute(choose_pivots(G, allowed, SMALLEST_PIVOT))
