import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds

import qipm_pl as qipm
from qipm_pl.presolve.rules import Presolved
from qipm_pl.presolve.scaling import equilibrate
from qipm_pl.problems.checks import Checker

I2 = np.eye(2)


def checker_of(problem):
    return Checker(problem.conic(), equilibrate(problem.conic()))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: qipm.LP([]), "c is empty"),
        (lambda: qipm.LP([1, np.nan]), r"c\[1\] is NaN"),
        (lambda: qipm.LP([1, 1j]), "complex"),
        (lambda: qipm.LP([1, 2], [[1, 2, 3]], [1]), "2 columns"),
        (lambda: qipm.LP([1, 2], [[1, 2], [3]], [1, 2]), "rectangular"),
        (lambda: qipm.LP([1, 2], [[1, 2]]), "b_ub has 0 entries"),
        (lambda: qipm.LP([1, 2], A_eq=sp.csr_array([[1, np.inf]]), b_eq=[1]), r"A_eq\[0, 1\] is infinite"),
        (lambda: qipm.LP([1, 2], bounds=[(0, 1)] * 3), "bounds has shape"),
        (lambda: qipm.LP([1, 2], bounds=(np.nan, 1)), "NaN"),
        (lambda: qipm.LP([1, 2], bounds=(np.inf, None)), "check the signs"),
        (lambda: qipm.SDP([1], [[[0, 1], [2, 0]]], I2), r"A\[0\] is not symmetric"),
        (lambda: qipm.SDP([1], [I2], [[0, 1], [2, 0]]), "B is not symmetric"),
        (lambda: qipm.SDP([1, 2], [I2], I2), r"must have shape \(2, 2, 2\)"),
        (lambda: qipm.SDP([1], [[I2]], [I2, I2]), "2 blocks"),
    ],
)
def test_bad_data_is_named(make, cause):
    with pytest.raises(qipm.InputError, match=cause):
        make()


@pytest.mark.parametrize("bounds", [(None, 2), [(None, 2)], [(-np.inf, 2), (-1e30, 2)], Bounds(-np.inf, 2)])
def test_bounds_are_taken_as_scipy_takes_them(bounds):
    assert qipm.LP([1, 1], bounds=bounds).bounds.tolist() == [[-np.inf, 2]] * 2


def test_an_sdp_takes_full_and_diagonal_blocks():
    sdp = qipm.SDP([1], [[I2], [[1, -1]]], [np.array([[0, 1], [1, 0]]), np.array([2, -5])])
    result = qipm.solve(sdp, seed=0)
    assert result.x == pytest.approx([2], rel=1e-5)
    assert result.duals[1] == pytest.approx([1, 0], abs=1e-5)
    assert result.slack[0] == pytest.approx(np.array([[2, -1], [-1, 2]]), abs=1e-5)


CORE = [[1, 2, 3], [3, 1, 1]]


@pytest.mark.parametrize(
    "lp",
    [
        qipm.LP([-1, -1, -1], [*CORE, [0, 0, 0], [2, 4, 6], [1, 0, 0]], [6, 5, 1, 13, 9]),
        qipm.LP([-1, -1, -1, 0, 0], A_eq=np.hstack([CORE, I2]), b_eq=[6, 5]),
        qipm.LP([-1, -1, -1, 0], np.hstack([CORE, [[1], [1]]]), [8, 7], bounds=[(0, None)] * 3 + [(2, 2)]),
        qipm.LP([-1, -1, -1], A_eq=[*CORE, [4, 3, 4]], b_eq=[6, 5, 11]),
        qipm.LP([-1, -1, 0, -1], [[1, 2, 3, 0], [3, 1, 0, 1]], [6, 5], [[0, 0, 1, -1]], [0]),
    ],
    ids=["empty, parallel and singleton rows", "slacks", "fixed", "dependent", "tied"],
)
def test_presolve_finds_the_core_and_the_way_back(lp):
    assert Presolved(lp.conic()).form.newton_unknowns <= 3 + 2 + 1
    result = qipm.solve(lp, classical=True, tol=1e-9)
    assert result.objective == pytest.approx(-3.4)
    duals = result.duals
    np.testing.assert_allclose(lp.A.T @ duals.rows + duals.lower + duals.upper, lp.c, atol=1e-8)


def test_a_large_row_does_not_hide_a_small_ones_violation():
    checker = checker_of(qipm.LP([1, 1], [[1e9, 1e9], [1e-9, -1e-9]], [1e10, 0]))
    assert checker.primal_error(np.array([1.0, 2.0])) == 0
    assert checker.primal_error(np.array([2.0, 1.0])) > 0.01


def test_near_certificates_of_a_solvable_problem_are_rejected():
    rows = [[-1, 1], [1, -1 - 1e-7]]
    assert checker_of(qipm.LP([0, 1], rows, [-1, 0])).infeasibility(np.array([1.0, 1, 0, 0])) is None
    bounded = qipm.LP([-1, 0], [[1, -1], [-1, 1 + 1e-7]], [1, 0])
    assert checker_of(bounded).improving_ray(np.ones(2)) is None
