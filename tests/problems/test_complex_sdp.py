"""SDPs with complex Hermitian data."""

import csv
import json

import autograd
import numpy as np
import pennylane as qp
import pytest
import scipy.sparse as sp
from autodiff_frameworks import each_framework

import qipm_pl as qipm
from benchmarks.answers.verdicts import judge_case

H = np.array([[1, 2 - 1j, 0.5j], [2 + 1j, 0, 1], [-0.5j, 1, -1]])
VALUES, VECTORS = np.linalg.eigh(H)
TOP = np.outer(VECTORS[:, -1], VECTORS[:, -1].conj())
LARGEST_EIGENVALUE = qipm.SDP([1], [np.eye(3)], H)
EMULATED = {"device": "qipm.sparse", "seed": 0}


@pytest.mark.parametrize("options", [{"classical": True}, EMULATED])
def test_slack_and_dual_are_complex(options):
    result = qipm.solve(LARGEST_EIGENVALUE, **options)
    assert result.objective == pytest.approx(VALUES[-1], rel=1e-5)
    assert result.x.dtype == float
    assert result.slack == pytest.approx(VALUES[-1] * np.eye(3) - H, abs=1e-4)
    assert result.duals == pytest.approx(TOP, abs=1e-4)


def test_a_block_has_n_squared_rows_only_if_it_is_complex():
    A = [[np.eye(3)], [np.eye(2) + 0j], [[1, 1 + 1e-18j]], [[[1]]]]
    problem = qipm.SDP([1], A, [sp.csr_array(H), np.ones((2, 2)), [0, 0], [[0j]]])
    assert len(problem.conic().h) == 9 + 3 + 2 + 1
    assert [block.dtype for block in problem.B] == [complex, float, float, float]
    assert np.array_equal(problem.B[0], H)


def test_a_complex_matrix_may_be_a_list_of_rows():
    assert np.array_equal(qipm.SDP([1], [H.tolist()], H.tolist()).A[0], H)


def test_certificates_hold_on_the_complex_data():
    Y = np.array([[0, -1j], [1j, 0]])
    proof = qipm.solve(qipm.SDP([1], [Y], np.eye(2) + 0.5 * Y), **EMULATED).certificate.duals
    assert np.linalg.eigvalsh(proof)[0] > -1e-9
    assert abs(np.trace(Y @ proof)) < 1e-6 * np.trace(proof).real
    assert qipm.solve(qipm.SDP([-1], [2 * np.eye(2) + Y], Y), **EMULATED).status == "unbounded"


@pytest.mark.parametrize(
    ("B", "cause"),
    [
        ([[1, 1j], [1j, 1]], r"B is not Hermitian: entries \(0, 1\) and \(1, 0\) are not conjugates"),
        ([[1, 0], [0, 1j]], "diagonal entry 1 is not real"),
        ([1, 1j], "diagonal entry 1 is not real"),
        ([[1, complex(0, np.nan)], [0, 1]], "is NaN"),
    ],
)
def test_data_that_are_not_hermitian_are_refused(B, cause):
    with pytest.raises(qipm.InputError, match=cause):
        qipm.SDP([1], [np.ones(np.shape(B))], B)


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_get_clarabels_verdict(seed):
    case = judge_case(seed, "complex", classical=True)
    assert case.outcome == "right", case.detail


def test_costs_must_be_real():
    with pytest.raises(qipm.InputError, match="c has complex entries"):
        qipm.SDP([1j], [np.eye(3)], H)


def test_a_checkpoint_resumes(tmp_path):
    options = {**EMULATED, "checkpoint": tmp_path / "solve"}
    first = qipm.solve(LARGEST_EIGENVALUE, max_steps=2, **options)
    with pytest.raises(qipm.InputError, match="another problem"):
        qipm.solve(qipm.SDP([1], [np.eye(3)], H.conj()), **options)
    result = qipm.solve(LARGEST_EIGENVALUE, **options)
    assert (first.status, result.history[2].seconds) == ("limit", first.history[2].seconds)
    assert result.duals == pytest.approx(TOP, abs=1e-4)


def test_a_saved_solution_holds_both_parts(tmp_path):
    result = qipm.solve(LARGEST_EIGENVALUE, classical=True)
    result.save(tmp_path / "answer.json")
    block = json.loads((tmp_path / "answer.json").read_text())["blocks"]["block1"]
    for key, matrix in [("value", result.slack), ("dual", result.duals)]:
        assert np.array_equal(np.array(block[key]) + 1j * np.array(block["imaginary"][key]), matrix)
    result.save(tmp_path / "answer.csv")
    lines = csv.DictReader((tmp_path / "answer.csv").read_text().splitlines())
    duals = {line["kind"]: float(line["dual"]) for line in lines if line["name"] == "block1[1,2]"}
    assert complex(duals["entry"], duals["imaginary"]) == result.duals[0, 1]


def test_short_step_refuses_complex_data():
    with pytest.raises(qipm.InputError, match="short-step takes no complex data"):
        qipm.solve(LARGEST_EIGENVALUE, method="short-step", classical=True)


def test_real_tensors_are_differentiated_beside_complex_constants():
    def largest(weight):
        return qipm.argmin(qipm.SDP([1], [weight], H), **EMULATED)[0]

    assert autograd.grad(largest)(np.eye(3)) == pytest.approx(-VALUES[-1] * TOP.real, abs=1e-4)


@each_framework
@pytest.mark.parametrize("function", [qipm.minimum, qipm.argmin])
@pytest.mark.parametrize(
    ("twist", "point"),
    [(0.5, [0.3, 0.2]), (0.5, [0.0, 0.0]), (0.0, [0.3, 0.2]), (0.0, [0.0, 0.0])],
    ids=["complex", "real tensors in a complex block", "real constants", "real"],
)
@pytest.mark.slow
def test_gradients_in_complex_tensors_match_finite_differences(gradient, function, twist, point):
    Y, X = np.array([[0, -1j], [1j, 0]]), np.array([[0, 1], [1, 0]])

    def value(t):
        def moved(matrix, step, direction):
            return qp.math.convert_like(matrix + 0j, t) + step * qp.math.convert_like(direction, t)

        A, B = [moved(2 * np.eye(2), t[0], Y), X + twist * Y], moved(np.diag([1.0, 0]), t[1], X + Y)
        return qp.math.sum(function(qipm.SDP([1, 0.2], A, B), classical=True, tol=1e-9))

    point = np.array(point)
    expected = [(value(point + step) - value(point - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    assert gradient(value, point) == pytest.approx(expected, abs=1e-5)


@pytest.mark.frameworks
def test_single_precision_gives_a_real_value_and_a_complex_gradient():
    torch = pytest.importorskip("torch")
    B = torch.tensor(H, dtype=torch.complex64, requires_grad=True)
    value = qipm.minimum(qipm.SDP([1], [np.eye(3)], B), **EMULATED)
    value.backward()
    assert value.dtype == torch.float32
    assert B.grad.numpy() == pytest.approx(TOP, abs=1e-4)
