"""The first release's rules, in its order and with its arithmetic."""

from collections import defaultdict

import numpy as np
import scipy.linalg as la

from qipm_pl.core.arrays import Array, Indices, largest
from qipm_pl.core.limits import check_deadline
from qipm_pl.presolve.postsolve import Postsolve
from qipm_pl.presolve.rules import Presolved
from qipm_pl.problems.conic import ConicForm
from qipm_pl.storage.migrations.version_1.reduction import CANCELLATION, Reduction
from qipm_pl.storage.migrations.version_1.scaling import equilibrate

DEPENDENT = 1e-11  # distance of a unit vector from the span of the others
SMALLEST_PIVOT = 1e-2  # of its row's largest entry


def presolve(original: ConicForm) -> tuple[Presolved, float]:
    """The outcome, and one unit of its objective in the original's terms."""
    outer = equilibrate(original)
    reduction = Reduction(outer.apply(original))
    while _tidy_rows(reduction) | _substitute_variables(reduction):
        check_deadline()
    _drop_dependent_equalities(reduction)
    _drop_dependent_columns(reduction)
    reduced = reduction.form()
    inner = equilibrate(reduced)
    variables, units = len(original.c), np.append(outer.x, outer.z)
    places = np.append(np.flatnonzero(reduction.columns), variables + reduction.rows)
    postsolve = Postsolve(places, np.append(inner.x, inner.z), reduction.assignments, units)

    def restored(entries: dict[int, float], offset: int) -> Array:
        places, values = offset + np.array(list(entries)), np.array(list(entries.values()))
        return Postsolve(places, values, reduction.assignments, units).restore(np.ones(len(values)), 0.0)

    suspects = [restored(entries, variables) for entries in reduction.suspect_duals]
    suspects += [restored(entries, 0) for entries in reduction.suspect_rays]
    presolved = Presolved.from_parts(original, inner.apply(reduced), postsolve, suspects)
    return presolved, outer.objective * inner.objective


def _tidy_rows(reduction: Reduction) -> bool:
    """Drop empty rows, and keep the tightest of parallel inequalities. Says whether anything changed."""
    G, h = reduction.G, reduction.h
    before = len(reduction.rows)
    for row in np.flatnonzero((reduction.equality | reduction.inequality) & ~G.any(axis=1)).tolist():
        if h[row] < 0 or (h[row] > 0 and reduction.equality[row]):
            reduction.suspect_duals.append({row: -np.sign(h[row])})
        reduction.drop_row(row)
    parallel: dict[bytes, list[tuple[float, int, float]]] = defaultdict(list)
    for row in np.flatnonzero(reduction.inequality).tolist():
        support = np.flatnonzero(G[row])
        lead = G[row, support[0]]
        # Scaling has disturbed the last bits, so compare without them.
        mantissas, exponents = np.frexp(G[row, support] / lead * 1.2345)
        key = support.tobytes() + np.round(mantissas, 12).tobytes() + exponents.tobytes()
        parallel[key].append((h[row] / abs(lead), row, lead))
    for family in parallel.values():
        upper = sorted(member for member in family if member[2] > 0)
        lower = sorted(member for member in family if member[2] < 0)
        for _, row, _ in upper[1:] + lower[1:]:
            reduction.drop_row(row)
        if upper and lower:
            (top, row, lead), (bottom, opposite, opposite_lead) = upper[0], lower[0]
            if abs(top + bottom) <= CANCELLATION * abs(top):
                reduction.join(row, opposite, -opposite_lead / lead)
            elif top + bottom < 0:
                reduction.suspect_duals.append({row: 1 / lead, opposite: -1 / opposite_lead})
    return len(reduction.rows) < before


def _substitute_variables(reduction: Reduction) -> bool:
    """Use the equalities that fix a variable, tie two together, or define a slack: none adds an entry."""
    G, changed = reduction.G, False
    for row in np.flatnonzero(reduction.equality).tolist():
        support = np.flatnonzero(G[row])
        sizes = np.abs(G[row, support])
        candidates = support[np.argsort(-sizes)[: np.sum(sizes >= SMALLEST_PIVOT * largest(sizes))]]
        if len(support) > 2:
            rare = candidates[np.count_nonzero(G[:, candidates], axis=0) <= 2]
            candidates = np.array([column for column in rare if _is_slack(reduction, row, column)])
        if len(candidates):
            reduction.substitute(row, int(candidates[0]))
            changed = True
    return changed


def _is_slack(reduction: Reduction, row: int, column: int) -> bool:
    others = [other for other in np.flatnonzero(reduction.G[:, column]) if other != row]
    return all(reduction.inequality[other] and np.count_nonzero(reduction.G[other]) == 1 for other in others)


def _drop_dependent_equalities(reduction: Reduction) -> None:
    rows = np.flatnonzero(reduction.equality)
    dependent, worst = _dependencies(reduction.G[rows].T, reduction.h[rows], rows)
    reduction.suspect_duals += worst
    for row in dependent:
        reduction.drop_row(row)


def _drop_dependent_columns(reduction: Reduction) -> None:
    G = reduction.G
    has_own_row = G[np.count_nonzero(G, axis=1) == 1].any(axis=0)
    columns = np.flatnonzero(reduction.columns & ~has_own_row)
    dependent, worst = _dependencies(G[:, columns], reduction.c[columns], columns)
    reduction.suspect_rays += worst
    for column in dependent:
        reduction.drop_column(column)


def _dependencies(vectors: Array, values: Array, labels: Indices) -> tuple[list[int], list[dict[int, float]]]:
    """The columns of `vectors` that the others span, and the null combination along which `values` fall."""
    vectors = vectors[vectors.any(axis=1)]
    lengths = np.linalg.norm(vectors, axis=0)
    lengths[lengths == 0] = 1
    rank, order, null = 0, np.arange(len(labels)), np.eye(len(labels))
    if vectors.size:
        triangle, order = la.qr(vectors / lengths, mode="r", pivoting=True)
        rank = int(np.sum(np.abs(np.diag(triangle)) > DEPENDENT))
        spans = la.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
        null = np.vstack([-spans, np.eye(len(labels) - rank)])
    if rank == len(labels):
        return [], []
    null /= lengths[order, None]
    slopes = values[order] @ null
    steepest = int(np.argmax(np.abs(slopes) / np.linalg.norm(null, axis=0)))
    combination = -np.sign(slopes[steepest]) * null[:, steepest]
    return labels[order[rank:]].tolist(), [dict(zip(labels[order].tolist(), combination, strict=True))]
