"""The classical baseline on matrices too large for partial pivoting."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg

import qipm_pl as qipm
from benchmarks.common.references import reference
from benchmarks.speed.scaling import transport
from qipm_pl.linear import lapack

ORDER = 2 * lapack.SMALL_ORDER


@pytest.fixture
def fills(monkeypatch):
    """The nonzeros of each factorisation, over those of its matrix."""
    ratios, splu = [], scipy.sparse.linalg.splu

    def counted(matrix, *arguments, **options):
        factors = splu(matrix, *arguments, **options)
        ratios.append(factors.nnz / matrix.nnz)
        return factors

    monkeypatch.setattr(scipy.sparse.linalg, "splu", counted)
    return ratios


def test_the_dense_border_of_a_newton_matrix_does_not_fill_its_factors(fills):
    problem = transport(2000)
    result = qipm.solve(problem, classical=True)
    assert result.objective == pytest.approx(reference(problem)[1], rel=1e-5)
    assert len(fills) >= result.iterations
    assert max(fills) < 5


def test_a_matrix_with_no_diagonal_whose_dense_row_must_be_a_pivot():
    rng = np.random.default_rng(0)
    shift = sp.eye_array(ORDER - 1, ORDER, k=1)
    A, x = sp.vstack([shift, sp.csr_array(rng.uniform(1, 2, (1, ORDER)))]), rng.normal(size=ORDER)
    assert qipm.solve_linear(A, A @ x, classical=True, tol=1e-12).x == pytest.approx(x)


def test_partial_pivoting_follows_when_diagonal_pivots_are_too_inexact(monkeypatch):
    monkeypatch.setattr(lapack.LapackSolver, "_along_diagonal", lambda self, matrix: np.zeros_like)
    A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(ORDER, ORDER))
    assert qipm.solve_linear(A, np.ones(ORDER), classical=True).residual < 1e-12


def test_a_large_singular_matrix_is_named():
    A = sp.kron(sp.eye_array(ORDER // 2), np.ones((2, 2)))
    with pytest.raises(qipm.QipmError, match="singular"):
        qipm.solve_linear(A, np.arange(ORDER), classical=True)
