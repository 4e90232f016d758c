"""The problems of the short-step benchmarks."""

import re

import numpy as np

import qipm_pl as qipm

NAMED = {
    "textbook": qipm.LP([-1, -2], A_ub=[[1, 1], [1, 3]], b_ub=[4, 6]),
    "eigenvalue": qipm.SDP([1], [np.eye(2)], [[2, 1], [1, 3]]),
    "three-limits": qipm.LP([-3, -5], A_ub=[[1, 0], [0, 2], [3, 2]], b_ub=[4, 12, 18]),
    "covering": qipm.LP([1, 1], A_ub=[[-1, -2], [-3, -1]], b_ub=[-4, -6]),
    "tied-optima": qipm.LP([-1, -1], A_ub=[[1, 1]], b_ub=[1]),
    "large-limits": qipm.LP([-0.4, -0.3], A_ub=[[1, 1], [2, 1]], b_ub=[40, 60]),
    "two-variable-sdp": qipm.SDP([1, 1], [np.diag([1, 0]), np.diag([0, 1])], [[0, -1], [-1, 0]]),
}


def two_variables(seed):
    """A random LP with two to four rows of whole numbers: a packing for even seeds, a covering for odd."""
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    rows = rng.integers(2, 5)
    costs, matrix, limits = rng.integers(1, 10, 2), rng.integers(1, 8, (rows, 2)), rng.integers(2, 30, rows)
    return qipm.LP(-sign * costs, A_ub=sign * matrix, b_ub=sign * limits)


def centred(n, m, semidefinite=False, seed=0):
    """A random problem of order n in m variables, with x = 0 and S = Y = I on its central path."""
    A = np.random.default_rng(seed).normal(size=(m, n, n) if semidefinite else (m, n))
    A = A + A.transpose(0, 2, 1) if semidefinite else A
    A = np.array([item / np.linalg.norm(item) for item in A])
    if semidefinite:
        return qipm.SDP(np.trace(A, axis1=1, axis2=2), A, -np.eye(n))
    return qipm.LP(A.sum(axis=1), A_ub=-A.T, b_ub=np.ones(n), bounds=(None, None))


def named(n, m, semidefinite):
    return f"{'SDP' if semidefinite else 'LP'}, n = {n}, m = {m}"


def row(*cells):
    """One row of a Markdown table."""
    line = " | ".join(f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", re.sub(r"(?<=\de)\+?(-?)0?", r"\1", line), "|", flush=True)
