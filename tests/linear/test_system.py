"""`solve_linear` on complex and sparse data."""

import numpy as np
import pytest
import scipy.sparse as sp

import qipm_pl as qipm

REAL = np.array([[2, 1, 0], [-1, 3, 1], [0, 1, 4]])
COMPLEX = REAL + 1j * np.array([[1, 0, 2], [0, -1, 0], [1, 1, 0]])


@pytest.mark.parametrize("store", [np.array, np.ndarray.tolist, sp.csr_array, sp.coo_matrix])
@pytest.mark.parametrize(
    ("A", "b"),
    [
        (REAL, [1, 2, 3]),
        (REAL, [1, 2j, 3]),
        (REAL, [0, 2j, 0]),
        (COMPLEX, [1, 2, 3]),
        (1j * REAL, [1j, 2, 3]),
    ],
)
def test_real_and_complex_data_in_any_storage(store, A, b):
    result = qipm.solve_linear(store(A), b, device="qipm.sparse", seed=0)
    assert result.x == pytest.approx(np.linalg.solve(A, b), abs=1e-5)
    assert np.iscomplexobj(result.x) == (np.iscomplexobj(A) or np.iscomplexobj(b))
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - b) / np.linalg.norm(b), abs=1e-14)
    assert result.residual <= 1e-6


def test_a_complex_system_on_lightning():
    assert qipm.solve_linear([[2, 1j], [-1j, 3]], [1, 2j], seed=0).x == pytest.approx([1, 1j], abs=1e-5)


@pytest.mark.slow
def test_a_sparse_matrix_whose_dense_form_would_not_fit_in_memory():
    size = 60_000
    A = sp.diags_array([-1, 6 + 1j, 1j], offsets=[-1, 0, 1], shape=(size, size))
    x = np.random.default_rng(0).normal(size=size)
    result = qipm.solve_linear(A, A @ x, device="qipm.sparse", tol=1e-3, seed=0)
    assert np.linalg.norm(result.x - x) <= 3e-3 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("A", "b", "cause"),
    [
        (sp.csr_array([[1j, 0], [1, 0]]), [1, 1], "column of zeros"),
        (sp.coo_array(([1, -1, 1], ([0, 0, 1], [0, 0, 1]))), [1, 1], "column of zeros"),
        (sp.csr_array([[1, 0], [0, complex(1, np.inf)]]), [1, 1], r"A\[1, 1\] is infinite"),
        (sp.eye_array(3), [1, 1j], "must be square and match b"),
        (np.eye(2), [1, complex(0, np.nan)], r"b\[1\] is NaN"),
    ],
)
def test_bad_data_are_named(A, b, cause):
    with pytest.raises(qipm.InputError, match=cause):
        qipm.solve_linear(A, b)
