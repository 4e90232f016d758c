"""Problems as functions of one parameter vector, and classical references for their solutions.

Each builder uses only indexing and arithmetic, so the same one serves NumPy, autograd, JAX and PyTorch.
"""

import cvxpy as cp
import numpy as np
import scipy.linalg as la
import scipy.optimize

import qipm_pl as qipm

SPECTRAL = {"device": "qipm.spectral", "seed": 0}


def every_lp_argument(t):
    bounds = [(0.1 + t[8], 4), (None, 1.5 + t[9]), (None, None)]
    A_ub = [[1 + t[3], 2, 0.5], [3, 1, -1 + t[4]], [0, -1, 0]]
    c = [-3 + t[0], -4 + t[1], 0.5 + t[2]]
    return qipm.LP(c, A_ub, [6 + t[5], 7, 2], [[1, -1 + t[6], 2]], [1 + t[7]], bounds, constant=t[10])


def maximised(t):
    A = [[1 + t[2], 1], [1, 3 + t[3]]]
    return qipm.LP(
        [3 + t[0], 4 + t[1]], A, [4 + t[4], 6], bounds=(t[5], 10 + t[6]), maximize=True, constant=t[7]
    )


def dependent_equalities(t):
    first, second = [1, 1 + t[2], 1, 1], [1, -1, 2 + t[3], 0]
    both = [a + b for a, b in zip(first, second, strict=True)]
    limits = [2 + t[4], 0.5 + t[5]]
    return qipm.LP(
        [1 + t[0], 2, 3 + t[1], 4], A_eq=[first, second, both], b_eq=[*limits, limits[0] + limits[1]]
    )


def what_presolve_removes(t):
    """A fixed variable, a doubleton equality, a slack, parallel rows, a redundant bound and an empty row."""
    A_ub = [[1, 1 + t[2], 1, 0, 0], [2, 2, 2, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0, 0, 0, 0]]
    A_eq = [[0, 1, -2 + t[3], 0, 0], [1, 1, 0, 1 + t[4], 1]]
    bounds = [(1 + t[5], 1 + t[5]), (0, 5), (0, None), (0, None), (0, None)]
    c = [1 + t[0], -2 + t[1], -1, 0.3, 0.1]
    return qipm.LP(c, A_ub, [4 + t[6], 9 + t[7], 3 + t[8], 1, np.inf], A_eq, [t[9], 5 + t[10]], bounds)


def ranges(t):
    A = [[1, 1 + t[1], 0], [1, -1, 1], [0, 1 + t[2], 2]]
    lower, upper = [1 + t[3], -1 + t[4], 2 + t[5]], [3 + t[6], 1 + t[7], 2 + t[5]]
    return qipm.LP.from_ranges([1 + t[0], 2, 0.3], A, lower, upper, bounds=(None, 9))


def badly_scaled(t):
    A = [[1e3 + 1e3 * t[2], 1e-1], [1e-1, 3e-5]]
    return qipm.LP([-3e2 + 1e2 * t[0], -4e-2 + 1e-2 * t[1]], A, [4e1 + 10 * t[3], 6e-3])


def one_block(t):
    A = [
        [[1 + t[2], t[3], 0], [t[3], 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 1, 0.2], [0, 0.2, 0.3]],
        [[0, 0, 0], [0, 0, 0], [0, 0, 1]],
    ]
    B = [[t[4], 1 + t[5], 0.5], [1 + t[5], 0, 0.7 + t[6]], [0.5, 0.7 + t[6], 0]]
    return qipm.SDP([1 + t[0], 2 + t[1], 1], A, B)


def several_blocks(t):
    A = [[[[1, t[2]], [t[2], 0]], [[0, 0], [0, 1]]], [[1 + t[3], 0, -1], [0.2, 1, 0]], [[[1]], [[1 + t[4]]]]]
    B = [[[0, 1 + t[5]], [1 + t[5], 0]], [2 + t[6], 0, -9], [[t[7]]]]
    return qipm.SDP([1 + t[0], 1 + t[1]], A, B)


def every_qp_argument(t):
    """A row, a bound and the equality bind, which leaves P two directions to decide."""
    P = [
        [4 + t[0], 1 + t[1], 0, t[2], 0],
        [1 + t[1], 3, 0.5 + t[3], 0, 0],
        [0, 0.5 + t[3], 2 + t[4], 0, 0],
        [t[2], 0, 0, 1, 0],
        [0, 0, 0, 0, 0],
    ]
    A_ub, A_eq = [[1, 1 + t[5], 1, 0, 0], [1, 0, 0, -1, 0]], [[1, -1, 0, 1 + t[6], 1]]
    bounds = [(0, None), (None, None), (-1, 5), (0, 0.25 + t[7]), (-9, 9)]
    c = [-6 + t[8], -5, -4, -3, 0.5]
    return qipm.QP(P, c, A_ub, [2 + t[9], 7], A_eq, [1 + t[10]], bounds, constant=t[11])


def concave_of_rank_one(t):
    factor = [1 + t[0], 2 + t[1], -1 + t[2]]
    P = [[-a * b for b in factor] for a in factor]
    return qipm.QP.from_ranges(P, [2 + t[3], 2.6, 0.1], [[1, 1, 1]], [1], [2 + t[4]], (0, 3), maximize=True)


# Each builder, and the length of its parameter.
BUILDERS = {
    every_lp_argument: 11,
    maximised: 8,
    dependent_equalities: 6,
    what_presolve_removes: 11,
    ranges: 8,
    badly_scaled: 4,
    one_block: 7,
    several_blocks: 8,
    every_qp_argument: 12,
    concave_of_rank_one: 5,
}


def weights(count):
    return np.cos(1.0 + np.arange(count))


def central_differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]) / (2 * step)


def reference_x(problem, smoothing=0.0):
    """HiGHS's vertex, or the barrier's minimiser by Newton's method from Clarabel's interior point."""
    sense = -1 if getattr(problem, "maximize", False) else 1
    if type(problem) is qipm.LP and not smoothing:
        finite = np.isfinite(problem.b_ub)
        data = problem.A_ub[finite], problem.b_ub[finite], problem.A_eq, problem.b_eq, problem.bounds
        return scipy.optimize.linprog(sense * problem.c, *data).x
    A, B, E, f = _matrix_inequality(problem)
    x, margin = cp.Variable(len(problem.c)), cp.Variable()
    slack = sum(x[k] * matrix for k, matrix in enumerate(A)) - B
    equalities = [E @ x == f] if len(f) else []
    inside = [slack >> margin * np.eye(len(B)), margin <= 1, cp.abs(x) <= 1e3]
    cp.Problem(cp.Maximize(margin), inside + equalities).solve(solver="CLARABEL")
    free = la.null_space(E, rcond=1e-10) if len(f) else np.eye(len(problem.c))
    point = x.value + (np.linalg.lstsq(E, f - E @ x.value, rcond=1e-10)[0] if len(f) else 0)
    P = sense * problem.P.toarray() if isinstance(problem, qipm.QP) else np.zeros((len(point),) * 2)
    values, vectors = np.linalg.eigh(P)
    factor = (vectors * np.sqrt(np.maximum(values, 0))).T
    for nu in np.geomspace(1e3, smoothing or 1e-9, 14):
        point = _barrier_minimiser(factor / nu**0.5, sense * problem.c / nu, A, B, free, point)
    return point


def _barrier_minimiser(F, c, A, B, free, x):
    """Of |F x|^2 / 2 + c.x - log det(sum x[k] A[k] - B), moving only along the columns of `free`."""
    for _ in range(200):
        root = np.linalg.inv(np.linalg.cholesky(np.tensordot(x, A, 1) - B))
        scaled = np.tensordot(free.T, root @ A @ root.T, 1)
        gradient = free.T @ (c + F.T @ (F @ x)) - np.trace(scaled, axis1=1, axis2=2)
        triangle = np.linalg.qr(np.vstack([scaled.reshape(len(scaled), -1).T, F @ free]), mode="r")
        half = la.solve_triangular(triangle, gradient, trans="T")
        decrement = np.linalg.norm(half)
        x = x - free @ la.solve_triangular(triangle, half) / (1 + decrement * (decrement > 0.2))
        if decrement < 1e-6:
            break
    return x


def _matrix_inequality(problem):
    """Every inequality in one matrix, sum x[k] A[k] - B, and the equalities E x = f."""
    n = len(problem.c)
    if isinstance(problem, qipm.SDP):
        A, B = (problem.A, problem.B) if isinstance(problem.B, list) else ([problem.A], [problem.B])

        def joined(blocks):
            return la.block_diag(*(np.diag(block) if block.ndim == 1 else block for block in blocks))

        return (
            np.array([joined([block[k] for block in A]) for k in range(n)]),
            joined(B),
            np.zeros((0, n)),
            [],
        )
    fixed, identity = problem.lower == problem.upper, np.eye(n)
    rows = np.vstack([problem.A_ub.toarray(), identity[~fixed], -identity[~fixed]])
    limits = np.concatenate([problem.b_ub, problem.upper[~fixed], -problem.lower[~fixed]])
    finite = np.isfinite(limits)
    E = np.vstack([problem.A_eq.toarray(), identity[fixed]])
    f = np.concatenate([problem.b_eq, problem.lower[fixed]])
    return np.array([-np.diag(column) for column in rows[finite].T]), -np.diag(limits[finite]), E, f
