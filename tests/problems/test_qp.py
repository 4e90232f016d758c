"""Quadratic programs, from the check of P to the verdict."""

import numpy as np
import pytest
import scipy.sparse as sp

import qipm_pl as qipm
from benchmarks.answers.verdicts import judge_case
from qipm_pl.presolve.rules import Presolved
from qipm_pl.presolve.scaling import equilibrate
from qipm_pl.problems.checks import Checker

P = np.array([[2.0, 1.0], [1.0, 4.0]])
FREE = (None, None)


def small(P=P):
    """With the given P, the optimum is -4.875 at (0.75, 0.25), where the row's dual is -3.25."""
    return qipm.QP(P, [-5, -5], [[1, 1]], [1], constant=-0.75)


def test_a_qp_is_solved_on_lightning():
    result = qipm.solve(small(sp.csr_array(P)), seed=0)
    assert result.objective == pytest.approx(-4.875)
    assert result.x == pytest.approx([0.75, 0.25], abs=1e-5)
    assert result.duals.inequalities == pytest.approx([-3.25], abs=1e-5)


def test_a_concave_objective_is_maximised():
    result = qipm.solve(qipm.QP.from_ranges(-P, [5, 5], [[1, 1]], [0], [1], maximize=True), classical=True)
    assert (result.objective, result.duals.rows[0]) == pytest.approx((4.125, 3.25), rel=1e-5)


def test_a_zero_p_takes_the_path_of_an_lp():
    data = [-3, -4], [[1, 1], [1, 3]], [4, 6]
    ours, theirs = (qipm.solve(p, classical=True) for p in (qipm.QP(0 * P, *data), qipm.LP(*data)))
    assert ours.x.tolist() == theirs.x.tolist()


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.triu(P), "not symmetric"),
        ([[1, 2], [2, 1]], "not convex: P has a negative eigenvalue"),
        ([[0, 1e-3], [1e-3, 1]], "not convex"),
        ([[1, 1 + 1e-7], [1 + 1e-7, 1]], "not convex"),
        (np.float32([[1, 1 + 1e-5], [1 + 1e-5, 1]]), "not convex"),
        ([[1e8, 2], [2, 1e-8]], "not convex"),
        (np.diag([1e6, -1e-3]), r"P\[1, 1\] is negative"),
        (np.ones((3, 2)), "square"),
        (np.ones(2), "2 columns"),
        ([[1, 0], [0, np.nan]], "NaN"),
    ],
)
def test_a_bad_p_is_named(matrix, cause):
    with pytest.raises(qipm.InputError, match=cause):
        qipm.QP(matrix, [1, 1])


def test_the_sense_and_later_edits_are_checked():
    with pytest.raises(qipm.InputError, match="must be negative semidefinite"):
        qipm.QP(P, [1, 1], maximize=True)
    problem = small()
    problem.P = -problem.P
    with pytest.raises(qipm.InputError, match="not convex"):
        qipm.solve(problem, classical=True)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-6), (np.float32, 1e-5), (np.float16, 1e-2)])
def test_a_singular_p_may_carry_the_rounding_of_its_type(dtype, error):
    F = np.random.default_rng(0).normal(size=(3, 12))
    rounded = (F.T.astype(dtype) * dtype(0.3)) @ F.astype(dtype)
    values = [
        qipm.solve(qipm.QP(matrix, np.arange(12), A_eq=np.ones((1, 12)), b_eq=[3]), classical=True).objective
        for matrix in (rounded, 0.3 * F.T @ F)
    ]
    assert values[0] == pytest.approx(values[1], rel=error)


def test_a_large_sparse_p_is_checked():
    laplacian = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30_000, 30_000))
    assert qipm.QP(laplacian @ laplacian, np.ones(30_000)).P.nnz < 150_000
    with pytest.raises(qipm.InputError, match="not convex"):
        qipm.QP(laplacian - 1e-6 * sp.eye_array(30_000), np.ones(30_000))


def test_presolve_carries_p_through_fixed_tied_and_dependent_variables():
    F = np.array([[1, 2, 0, 1, 1, 1], [0, 1, 3, -1, 2, 2], [2, 0, 1, 1, 0, 0]])
    bounds = [(2, 2), (0, None), (0, 1), (0, None), FREE, FREE]
    qp = qipm.QP(F.T @ F, [1, -9, 2, 0, 1, 1], A_eq=[[0, 1, -2, 0, 0, 0]], b_eq=[1], bounds=bounds)
    assert len(Presolved(qp.conic()).form.c) == 3
    result = qipm.solve(qp, classical=True, tol=1e-9)
    duals = result.duals
    assert qp.A.T @ duals.rows + duals.lower + duals.upper == pytest.approx(qp.P @ result.x + qp.c, abs=1e-6)


def test_a_ray_must_leave_the_quadratic_term_unchanged():
    def checker(curvature):
        form = qipm.QP([[1, -1], [-1, 1 + curvature]], [-1, 0]).conic()
        return Checker(form, equilibrate(form))

    assert checker(0).improving_ray(np.ones(2))
    assert not checker(1e-7).improving_ray(np.ones(2))
    far = qipm.solve(qipm.QP(np.diag([1, 1e-12]), [1, -1]), classical=True)
    assert far.objective == pytest.approx(-5e11)


def test_the_lps_optimum_is_not_taken_for_the_qps():
    form = small().conic()
    assert Checker(form, equilibrate(form)).errors(np.array([1.0, 0]), np.array([5.0, 0, 0])).dual > 0.1


@pytest.mark.parametrize("seed", range(12))
def test_random_verdicts_are_right(seed):
    case = judge_case(seed, "quadratic")
    assert case.outcome == "right", case.detail


def test_the_papers_method_refuses_a_qp():
    with pytest.raises(qipm.InputError, match="short-step takes no quadratic objective"):
        qipm.solve(small(), method="short-step", classical=True)


def test_a_qp_is_planned():
    assert qipm.dry_run(small(), seed=0).circuits > 0
    assert qipm.estimate(small(), seed=0).t_count > 0


def test_a_checkpoint_resumes_and_knows_its_p(tmp_path):
    options, steps = {"device": "qipm.sparse", "seed": 0, "checkpoint": tmp_path / "solve"}, []
    assert qipm.solve(small(), **options, max_steps=2).status == "limit"
    with pytest.raises(qipm.InputError, match="another problem"):
        qipm.solve(small(2 * P), **options)
    result = qipm.solve(small(), **options, callback=steps.append)
    assert (steps[0].iteration, result.objective) == (3, pytest.approx(-4.875))


def test_certificates_hold_on_the_users_data():
    flat = np.array([[1.0, -1], [-1, 1]])
    ray = qipm.solve(qipm.QP(flat, [-1, 0], [[1, -2]], [1]), "qipm.sparse", seed=0).certificate.ray
    assert ray == pytest.approx([1, 1])
    duals = qipm.solve(qipm.QP(P, [1, 1], [[1, 1]], [-2]), "qipm.sparse", seed=0).certificate.duals
    assert (duals.inequalities, duals.lower) == (pytest.approx([-0.5]), pytest.approx([0.5, 0.5]))


def test_a_small_objective_is_not_hidden_by_a_large_unit():
    """The optimum is 0 at the origin. This gap is half a millionth of the unit that the limits suggest."""
    form = qipm.QP(1e-2 * P, [0, 0], [[1, 1], [-1, 1]], [5, 5], bounds=FREE).conic()
    units = equilibrate(form)
    duals = np.array([5e-7 * min(1, units.objective) / 5, 0])
    assert Checker(form, units).errors(np.zeros(2), duals).gap > 1e-6
