"""Small models with many optima or nearly parallel columns keep their circuits shallow."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import qipm_pl as qipm
from qipm_pl.cvxpy import QIPM

PREFERRED_DEGREE = 511


def test_a_trend_in_raw_calendar_years():
    years = np.arange(1998.0, 2012.0)
    readings = 20 - 0.2 * (years - 2003) ** 2 + np.cos(2 * years)
    model = cp.Problem(cp.Minimize(cp.sum_squares(np.vander(years, 3) @ cp.Variable(3) - readings)))
    (least,) = np.linalg.lstsq(np.vander(years - years.mean(), 3), readings)[1]
    assert model.solve(solver=QIPM("qipm.sparse", seed=0)) == pytest.approx(least, rel=1e-6)
    assert model.status == "optimal"
    assert model.solver_stats.extra_stats.resources.max_degree <= PREFERRED_DEGREE


def test_the_clauser_horne_inequality_at_the_first_npa_level():
    """The moment matrix is that of 1 and the projectors A0, A1, B0 and B1, whose squares are themselves."""
    pairs = list(combinations(range(5), 2))
    A, B = np.zeros((len(pairs), 5, 5)), np.diag([-1.0, 0, 0, 0, 0])
    for matrix, (i, j) in zip(A, pairs, strict=True):
        matrix[i, j] = matrix[j, i] = 1
        matrix[j, j] = i == 0
    costs = {(0, 1): 1, (0, 3): 1, (1, 3): -1, (1, 4): -1, (2, 3): -1, (2, 4): 1}
    result = qipm.solve(qipm.SDP([costs.get(pair, 0) for pair in pairs], A, B), "qipm.sparse", seed=0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx((1 - np.sqrt(2)) / 2, abs=1e-5)
    assert result.resources.max_degree <= PREFERRED_DEGREE
