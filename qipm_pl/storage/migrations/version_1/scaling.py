"""The first release's scaling. Its last bits break the ties in presolve, so no operation may move."""

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Orthant
from qipm_pl.core.arrays import Array, Indices, Mask, Sparse, largest
from qipm_pl.problems.conic import ConicForm
from qipm_pl.problems.units import Units

GEOMETRIC_SWEEPS = 60
RUIZ_SWEEPS = 8
OUTLIER = 3.0  # entries further than e^3 from the fit count for less
LOOSE_BOUND_WEIGHT = 0.01
FAR_LIMIT = 1e4  # a limit this many times the typical one probably stands for "none"


def equilibrate(form: ConicForm) -> Units:
    """A geometric fit, which undoes any rescaling of rows and columns, then Ruiz's sweeps."""
    groups = form.cone.row_groups()
    rows, columns = _ruiz(form.G, groups, *_geometric(form, groups))
    h, c = form.h * rows, form.c * columns
    typical = _typical(h[~_loose_bounds(form)]) or _typical(h)
    far = form.cone.rows_of(Orthant) & (h > FAR_LIMIT * typical)
    h_scale, c_scale = largest(h[~far]) or 1.0, largest(c) or 1.0
    slack = np.where(far, form.h, h_scale / rows)
    return Units(columns * h_scale, slack, h_scale * c_scale)


def _loose_bounds(form: ConicForm) -> Mask:
    """Bounds that zero satisfies with room to spare. They often say nothing of a variable's real size."""
    return form.bound_rows & (form.h > 0)


def _typical(values: Array) -> float:
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def _geometric(form: ConicForm, groups: Sparse) -> tuple[Array, Array]:
    """Logarithms of row and column factors that bring the entries of [[G, h], [c, 0]] near 1."""
    bordered = sp.block_array([[form.G, sp.coo_array(form.h[:, None])], [sp.coo_array(form.c[None]), None]])
    i, j, values = sp.find(bordered)
    groups = sp.csr_array(sp.block_diag([groups, sp.eye_array(1)]))
    rows, columns = np.zeros(bordered.shape[0]), np.zeros(bordered.shape[1])
    logs = np.log(np.abs(values))
    weights = trust = np.where(np.append(_loose_bounds(form), False)[i], LOOSE_BOUND_WEIGHT, 1.0)
    for sweep in range(GEOMETRIC_SWEEPS):
        excess = np.bincount(i, weights * (logs + rows[i] + columns[j]), len(rows))
        counts = np.bincount(i, weights, len(rows))
        rows -= groups @ (groups.T @ excess / np.maximum(groups.T @ counts, 1e-300))
        misfit = logs + rows[i] + columns[j]
        counts = np.bincount(j, weights, len(columns))
        columns -= np.bincount(j, weights * misfit, len(columns)) / np.maximum(counts, 1e-300)
        if 3 * sweep >= GEOMETRIC_SWEEPS:  # rounding dust and stand-ins for infinity must not pull the fit
            weights = trust * OUTLIER / np.maximum(np.abs(logs + rows[i] + columns[j]), OUTLIER)
    return rows[:-1], columns[:-1]


def _ruiz(G: Sparse, groups: Sparse, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Factors, from their logarithms so far, that bring each row's and column's largest entry near 1."""
    i, j, values = sp.find(G)
    logs = np.log(np.abs(values))
    member, group, _ = sp.find(groups)
    for _ in range(RUIZ_SWEEPS):
        scaled = logs + rows[i] + columns[j]
        per_group = _maxima(group, _maxima(i, scaled, len(rows))[member], groups.shape[1])
        rows = rows - groups @ np.nan_to_num(per_group, neginf=0) / 2
        columns = columns - np.nan_to_num(_maxima(j, scaled, len(columns)), neginf=0) / 2
    return np.exp(rows), np.exp(columns)


def _maxima(index: Indices, values: Array, count: int) -> Array:
    maxima = np.full(count, -np.inf)
    np.maximum.at(maxima, index, values)
    return maxima
