"""Rules that compare a row's limit with the range of its activity, G[row] x, over the variables' bounds."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qipm_pl.core.arrays import Array, Indices, Mask
from qipm_pl.presolve.elimination import CANCELLATION, entry_rows, least_of_each, row_counts
from qipm_pl.presolve.postsolve import Assignment
from qipm_pl.presolve.reduction import Reduction


class Extreme(NamedTuple):
    """The least of `sign` times each row's activity, which needs each variable at one of its bounds.

    For each stored entry, `bounds` is the stored entry of that bound, or -1 if there is none, and `terms`
    is its share of the sum. For each row, `room` is the limit less the finite terms, and `endless` counts
    the others.
    """

    bounds: Indices
    terms: Array
    room: Array
    endless: Indices
    rounding: Array

    @classmethod
    def of(cls, reduction: Reduction, sign: float) -> "Extreme":
        G, h = reduction.G, reduction.h
        rows = entry_rows(G)
        entries = np.flatnonzero((reduction.inequality & (row_counts(G) == 1))[rows])
        sides = 2 * G.indices[entries] + (G.data[entries] > 0)
        tightest = least_of_each(sides, h[rows[entries]] / np.abs(G.data[entries]))
        bound_of_side = np.full(2 * G.shape[1], -1)
        bound_of_side[sides[tightest]] = entries[tightest]
        bounds = bound_of_side[2 * G.indices + (sign * G.data < 0)]
        terms = np.where(bounds >= 0, sign * G.data * h[rows[bounds]] / G.data[bounds], 0.0)
        return cls(
            bounds,
            terms,
            room=sign * h - np.bincount(rows, terms, len(h)),
            endless=np.bincount(rows[bounds < 0], minlength=len(h)),
            rounding=np.asarray(CANCELLATION * (np.abs(h) + np.bincount(rows, np.abs(terms), len(h)))),
        )


def drop_redundant_rows(reduction: Reduction) -> None:
    """An inequality that the bounds imply says nothing."""
    if (is_general := reduction.inequality & (row_counts(reduction.G) > 1)).any():
        most = Extreme.of(reduction, -1.0)
        reduction.drop_rows(np.flatnonzero(is_general & (most.endless == 0) & (most.room <= most.rounding)))


def fix_forced_variables(reduction: Reduction) -> None:
    """A row that holds only at the end of its range forces each of its variables to a bound."""
    for sign, is_limited in ((1.0, reduction.equality | reduction.inequality), (-1.0, reduction.equality)):
        if (is_general := is_limited & (row_counts(reduction.G) > 1)).any():
            least = Extreme.of(reduction, sign)
            is_forcing = is_general & (least.endless == 0) & (np.abs(least.room) <= least.rounding)
            if is_forcing.any():
                _force(reduction, is_forcing, least.bounds, sign)


def _force(reduction: Reduction, is_forcing: Mask, bounds: Indices, sign: float) -> None:
    """The bounds become equalities. On the way back, the row's dual grows until theirs are not negative."""
    G, rows, first_dual = reduction.G, entry_rows(reduction.G), len(reduction.c)
    entries = np.flatnonzero(is_forcing[rows])
    forcing, bound_rows = rows[entries], rows[bounds[entries]]
    ratios = np.abs(G.data[entries] / G.data[bounds[entries]])
    growth = Assignment.nonnegative(
        first_dual + forcing, reduction.picks(first_dual + bound_rows, -1 / ratios)
    )

    own, pressed = np.flatnonzero(is_forcing), np.unique(bound_rows)
    changed = np.append(own, pressed)
    shares = sp.csr_array(
        (ratios, (bound_rows, first_dual + forcing)), shape=(G.shape[0], growth.forms.shape[1])
    )
    kept = reduction.picks(first_dual + changed, np.repeat([sign, 1.0], [len(own), len(pressed)]))
    reduction.undo_by(growth, Assignment.linear(first_dual + changed, kept + shares[changed]))
    reduction.drop_rows(own)
    reduction.inequality[pressed], reduction.equality[pressed] = False, True


def implied_bounds(reduction: Reduction) -> Indices:
    """For each stored entry: how many of its variable's bounds its row implies, if that is an equality."""
    rows, implied = entry_rows(reduction.G), np.zeros(reduction.G.nnz, dtype=np.intp)
    least, most = Extreme.of(reduction, 1.0), Extreme.of(reduction, -1.0)
    for side, other in ((least, most), (most, least)):
        # With the other variables at this side's bounds, this one goes furthest towards its opposite bound.
        is_finite = side.endless[rows] == (side.bounds < 0)
        is_within = side.room[rows] + side.terms + other.terms <= side.rounding[rows]
        implied += (other.bounds >= 0) & is_finite & is_within
    return implied
