"""One suite over every linear solver."""

import numpy as np
import pytest

import qipm_pl as qipm
from qipm_pl.linear.balance import balance, norm_bound

SOLVERS = {
    "lightning": {},
    "spectral": {"device": "qipm.spectral"},
    "qram": {"device": "qipm.spectral", "encoding": "qram"},
    "inversion": {"device": "qipm.sparse", "linear_solver": "inversion"},
    "hhl": {"device": "qipm.spectral", "linear_solver": "hhl"},
    "no deflation": {"device": "qipm.sparse", "deflation": 0},
    "lapack": {"classical": True},
}


def conditioned(size, condition, seed=0):
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.normal(size=(2, size, size)))[0]
    return (left * np.geomspace(1, 1 / condition, size)) @ right, rng.normal(size=size)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("size", [1, 2, 7, 8])
def test_a_solution_equals_numpys(solver, size):
    A, b = conditioned(size, 30)
    result = qipm.solve_linear(A, b, tol=1e-10, seed=0, **SOLVERS[solver])
    np.testing.assert_allclose(result.x, np.linalg.solve(A, b), atol=1e-7)
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - b) / np.linalg.norm(b))
    assert result.residual <= 1e-10


@pytest.mark.parametrize("condition", [1e2, 1e5, 1e8])
@pytest.mark.parametrize("seed", range(2))
def test_the_degree_stays_below_the_condition_number_when_small_singular_values_are_many(condition, seed):
    A, b = conditioned(12, condition, seed)
    result = qipm.solve_linear(A, b, device="qipm.spectral", seed=seed)
    assert result.residual <= 1e-6
    assert result.resources.max_degree < 40 * condition**0.5


@pytest.mark.parametrize("scale", [1e-200, 1e-12, 1e12, 1e200])
def test_the_size_of_the_numbers_does_not_matter(scale):
    A, b = conditioned(4, 10)
    for matrix, rhs, factor in [(scale * A, b, 1 / scale), (A, scale * b, scale)]:
        x = qipm.solve_linear(matrix, rhs, device="qipm.spectral", seed=0).x
        np.testing.assert_allclose(x / factor, np.linalg.solve(A, b), atol=1e-4)


@pytest.mark.parametrize("solver", ["spectral", "inversion", "lapack"])
@pytest.mark.parametrize("A", [[[1, 2], [2, 4]], [[1, 0, 0], [1, 0, 0], [1, 1, 1]]])
def test_a_singular_system_is_refused(solver, A):
    with pytest.raises(qipm.QipmError, match="singular"):
        qipm.solve_linear(A, np.eye(len(A))[0], seed=0, **SOLVERS[solver])


def test_few_shots_still_converge():
    A, b = conditioned(4, 10)
    assert qipm.solve_linear(A, b, shots=1000, seed=0).residual <= 1e-6


def test_a_zero_right_hand_side_needs_no_circuit():
    result = qipm.solve_linear(np.eye(2), [0, 0])
    assert (result.x.tolist(), result.resources.circuits) == ([0, 0], 0)


@pytest.mark.parametrize(
    ("A", "b", "cause"),
    [([[1, 2]], [1], "square"), (np.eye(2), [1, np.nan], "NaN"), ([[1, 0], [1, 0]], [1, 1], "singular")],
)
def test_bad_input_is_named(A, b, cause):
    with pytest.raises(qipm.InputError, match=cause):
        qipm.solve_linear(A, b)


def test_balancing_undoes_a_wild_scaling():
    rng = np.random.default_rng(0)
    A = conditioned(20, 3)[0] * np.outer(*10 ** rng.uniform(-8, 8, (2, 20)))
    rows, columns = balance(A)
    assert np.linalg.cond(rows[:, None] * A * columns) < 6


@pytest.mark.parametrize("outlier", [1.0, 1.03, 1.05, 1.08, 3.0])
def test_the_norm_bound_is_just_above_the_norm(outlier):
    assert outlier <= norm_bound(np.diag([outlier] + [1.0] * 999)) <= 1.05 * outlier
