"""Seeded random problems of the kinds that trip solvers, and rewrites that must not change a verdict."""

import numpy as np

import qipm_pl as qipm
from benchmarks.common.references import blocks_of

KINDS = ("plain", "degenerate", "infeasible", "barely infeasible", "unbounded", "arbitrary")
REWRITES = ("none", "permute", "rescale", "duplicate", "slack")


def random_lp(rng, kind, largest=8):
    """Built around a point x and multipliers, with every type of row and bound."""
    return _random_lp(rng, kind, largest)[0]


def random_qp(rng, kind, largest=8):
    """A random LP with a P of any rank, which keeps the LP's ray, or its point and multipliers."""
    lp, x, ray = _random_lp(rng, kind, largest)
    shape = rng.integers(1, len(x) + 2), len(x)
    F = rng.normal(size=shape) if kind == "plain" else rng.integers(-3, 4, shape).astype(float)
    F *= (rng.random(len(x)) < rng.uniform(0.5, 1.5)) * (rng.random(shape) < rng.uniform(0.3, 1.5))
    if ray is not None:  # in whole numbers, so that P ray is exactly zero
        F = F * (ray @ ray) - np.outer(F @ ray, ray)
        F /= 2 ** np.round(np.log2(ray @ ray))
    P = (-1 if lp.maximize else 1) * 2.0 ** rng.integers(-8, 9) * F.T @ F
    c = lp.c - P @ x * (kind != "arbitrary" and rng.integers(2))
    return qipm.QP.from_ranges(P, c, lp.A, lp.row_lower, lp.row_upper, lp.bounds, lp.maximize)


def _random_lp(rng, kind, largest):
    """The LP, the point that it is built around, and its ray if it is built to have one."""
    rows, columns = rng.integers(1, largest + 1, size=2)
    whole = kind != "plain"

    def draw(*shape):
        return rng.integers(-4, 5, shape).astype(float) if whole else rng.normal(size=shape)

    A = draw(rows, columns) * (rng.random((rows, columns)) < rng.uniform(0.4, 1.2))
    stacked, x = np.vstack([A, np.eye(columns)]), draw(columns)
    room = np.abs(draw(2, rows + columns))
    room[rng.random(room.shape) < (0.5 if kind == "degenerate" else 0.15)] = 0
    room[rng.random(room.shape) < 0.4] = np.inf
    ray = None
    if kind == "unbounded":
        ray = draw(columns) + (np.arange(columns) == 0) * 9
        room[0, stacked @ ray < 0] = room[1, stacked @ ray > 0] = np.inf
    lower, upper = stacked @ x - room[0], stacked @ x + room[1]
    weights = np.abs(draw(2, rows + columns)) * (room == 0 if kind == "degenerate" else np.isfinite(room))
    c = (weights[0] - weights[1]) @ stacked
    if kind == "unbounded":
        c = draw(columns)
        c[0] -= np.sign(ray[0]) * np.ceil((c @ ray + 1) / abs(ray[0]))
    if kind == "arbitrary":
        c, shift = draw(columns), draw(rows + columns)
        lower, upper = lower + shift, upper + shift
    row_lower, row_upper = lower[:rows], upper[:rows]
    if "infeasible" in kind:  # one more row, which contradicts a combination of the others
        margin = 10 ** rng.uniform(-5, -3) if kind == "barely infeasible" else 1.0
        implied = weights[0] @ np.nan_to_num(lower, neginf=0) - weights[1] @ np.nan_to_num(upper, posinf=0)
        A = np.vstack([A, c])
        row_lower = np.append(row_lower, -np.inf)
        row_upper = np.append(row_upper, implied - margin * (1 + np.abs(weights).sum()))
        c = draw(columns)
    maximize = bool(rng.integers(2))
    bounds = np.column_stack([lower[rows:], upper[rows:]])
    return qipm.LP.from_ranges(-c if maximize else c, A, row_lower, row_upper, bounds, maximize), x, ray


def random_sdp(rng, kind, largest=4, is_complex=False):
    """Built around a point x, a slack S and a dual Y, in one or two blocks."""

    def draw(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)

    orders = rng.integers(2, largest + 1, size=rng.integers(1, 3))
    count = rng.integers(1, sum(n * n if is_complex else n * (n + 1) // 2 for n in orders))
    A = [(M + M.transpose(0, 2, 1).conj()) / 2 for M in (draw(count, n, n) for n in orders)]
    S, Y = [], []
    for n in orders:
        basis, values = np.linalg.qr(draw(n, n))[0], rng.uniform(0.3, 2, (2, n))
        if kind == "degenerate":  # complementary, and not always strictly
            values *= rng.integers(3, size=n) == np.array([[0], [1]])
        S.append((basis * values[0]) @ basis.conj().T)
        Y.append((basis * values[1]) @ basis.conj().T)

    def paired(blocks):
        return sum(np.tensordot(block, y.conj(), 2).real for block, y in zip(blocks, Y, strict=True))

    x, c = rng.normal(size=count), paired(A)
    if "infeasible" in kind:  # make Y a certificate
        A = [a - np.multiply.outer(c / paired(Y), y) for a, y in zip(A, Y, strict=True)]
        margin = 10 ** rng.uniform(-4, -2) if kind == "barely infeasible" else 1.0
        S = [s - (paired(S) / paired(Y) + margin) * y for s, y in zip(S, Y, strict=True)]
    if kind == "unbounded":
        for a, s in zip(A, S, strict=True):
            a[0] = s @ s
        c[0] = -1
    if kind == "arbitrary":
        c, S = rng.normal(size=count), [s - rng.uniform(0, 1.5) * y for s, y in zip(S, Y, strict=True)]
    return qipm.SDP(c, A, [np.tensordot(x, a, 1) - s for a, s in zip(A, S, strict=True)])


def rewritten(rng, problem, rewrite):
    """The same problem in other words, and the factor by which its objective has grown."""
    return (_rewritten_lp if isinstance(problem, qipm.LP) else _rewritten_sdp)(rng, problem, rewrite)


def changed(rng, problem, part, change):
    """Each entry of `part`, which is "c", "b" or "A", times 1 + change * u, for a uniform u in [-1, 1]."""

    def factors(name, *shape):
        return 1 + change * rng.uniform(-1, 1, shape) * (name == part)

    c = problem.c * factors("c", len(problem.c))
    if isinstance(problem, qipm.SDP):

        def moved(name, block):
            entrywise = factors(name, *block.shape)
            is_matrix = block.ndim == (3 if name == "A" else 2)
            return block * (
                np.triu(entrywise) + np.triu(entrywise, 1).swapaxes(-1, -2) if is_matrix else entrywise
            )

        A, B = blocks_of(problem)
        return qipm.SDP(c, [moved("A", a) for a in A], [moved("b", b) for b in B])
    A, of_rows = problem.A.copy(), factors("b", problem.A.shape[0])
    A.data *= factors("A", A.nnz)
    limits = np.sort([problem.row_lower * of_rows, problem.row_upper * of_rows], axis=0)
    data = c, A, *limits, problem.bounds, problem.maximize
    return (
        qipm.QP.from_ranges(problem.P, *data) if isinstance(problem, qipm.QP) else qipm.LP.from_ranges(*data)
    )


def _factors(rng, count):
    """Spread over up to nine orders of magnitude, either way from 1."""
    return 10 ** (rng.uniform(0, 1, count) * rng.uniform(-9, 9))


def _rewritten_lp(rng, lp, rewrite):
    c, A, lower, upper, bounds, growth = lp.c, lp.A.toarray(), lp.row_lower, lp.row_upper, lp.bounds, 1.0
    rows, columns = np.arange(len(A)), np.arange(len(c))
    P = lp.P.toarray() if isinstance(lp, qipm.QP) else np.zeros((len(c), len(c)))
    if rewrite == "permute":
        rows, columns = rng.permutation(rows), rng.permutation(columns)
    elif rewrite == "duplicate":
        rows = np.append(rows, rng.choice(rows, 2))
    elif rewrite == "rescale":
        by_row, by_column, (growth,) = (_factors(rng, count) for count in (len(A), len(c), 1))
        A, lower, upper = by_row[:, None] * A * by_column, by_row * lower, by_row * upper
        c, bounds = growth * c * by_column, bounds / by_column[:, None]
        P = growth * P * np.outer(by_column, by_column)
    elif rewrite == "slack":
        row = rng.choice(rows)
        A, c, columns = np.column_stack([A, -1.0 * (rows == row)]), np.append(c, 0), np.arange(len(c) + 1)
        bounds, P = np.vstack([bounds, [lower[row], upper[row]]]), np.pad(P, (0, 1))
        lower, upper = np.where(rows == row, 0, lower), np.where(rows == row, 0, upper)
    data = c[columns], A[np.ix_(rows, columns)], lower[rows], upper[rows], bounds[columns], lp.maximize
    if isinstance(lp, qipm.QP):
        return qipm.QP.from_ranges(P[np.ix_(columns, columns)], *data), growth
    return qipm.LP.from_ranges(*data), growth


def _rewritten_sdp(rng, sdp, rewrite):
    (A, B), c, growth = blocks_of(sdp), sdp.c, 1.0
    if rewrite == "permute":
        order = rng.permutation(len(c))
        A, B, c = [a[order, ::-1, ::-1] for a in A[::-1]], [b[::-1, ::-1] for b in B[::-1]], c[order]
    elif rewrite == "duplicate":
        A, B = [*A, A[0]], [*B, B[0]]
    elif rewrite == "rescale":
        by_column, (growth,) = _factors(rng, len(c)), _factors(rng, 1)
        by_entry = [np.sqrt(np.outer(f, f)) for f in (_factors(rng, len(b)) for b in B)]
        A = [by_column[:, None, None] * a * f for a, f in zip(A, by_entry, strict=True)]
        B, c = [b * f for b, f in zip(B, by_entry, strict=True)], growth * c * by_column
    elif rewrite == "slack":  # a new variable t >= 0, with the first block at least t I
        A = [np.concatenate([a, [-np.eye(a.shape[1]) * (k == 0)]]) for k, a in enumerate(A)]
        A, B, c = [*A, np.eye(len(c) + 1)[:, -1:]], [*B, np.zeros(1)], np.append(c, 0)
    return qipm.SDP(c, A, B), growth
