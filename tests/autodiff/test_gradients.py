"""argmin and minimum against finite differences of a classical solve, and closed forms, in each framework."""

from functools import cache

import numpy as np
import pytest
from autodiff_frameworks import each_framework, with_autograd
from autodiff_support import (
    BUILDERS,
    SPECTRAL,
    central_differences,
    every_lp_argument,
    reference_x,
    several_blocks,
    weights,
)

import qipm_pl as qipm


def weighted(x):
    return sum(float(weight) * entry for weight, entry in zip(weights(len(x)), x, strict=True))


@cache
def expected(build, smoothing):
    return central_differences(
        lambda t: weighted(reference_x(build(t), smoothing)), np.zeros(BUILDERS[build])
    )


@pytest.mark.parametrize("smoothing", [0.0, *(pytest.param(s, marks=pytest.mark.slow) for s in (0.1, 1e-4))])
@pytest.mark.parametrize("build", BUILDERS)
@each_framework
def test_argmin_matches_finite_differences(gradient, build, smoothing):
    found = gradient(
        lambda t: weighted(qipm.argmin(build(t), smoothing, **SPECTRAL)), np.zeros(BUILDERS[build])
    )
    reference = expected(build, smoothing)
    assert np.abs(found - reference).max() <= 1e-5 * np.abs(reference).max()


@pytest.mark.parametrize("build", BUILDERS)
@each_framework
def test_minimum_matches_finite_differences(gradient, build):
    point = np.zeros(BUILDERS[build])
    reference = central_differences(lambda t: build(t).objective(reference_x(build(t))), point)
    found = gradient(lambda t: 3 * qipm.minimum(build(t), **SPECTRAL), point) / 3
    assert np.abs(found - reference).max() <= 1e-5 * np.abs(reference).max()


@pytest.mark.parametrize("build", BUILDERS)
def test_smoothed_point_minimises_the_barrier_as_written(build):
    problem = build(np.zeros(BUILDERS[build]))
    assert qipm.argmin(problem, 0.3, **SPECTRAL) == pytest.approx(
        reference_x(problem, 0.3), rel=1e-6, abs=1e-7
    )


@each_framework
def test_vertex_in_closed_form(gradient):
    """Both rows bind, so x = inv(A) b."""
    A, b, w = np.array([[1.0, 1], [1, 3]]), np.array([4.0, 6]), weights(2)
    y, x = np.linalg.solve(A.T, w), np.linalg.solve(A, b)

    def output(c=(-3, -4), A=A, b=b):
        return weighted(qipm.argmin(qipm.LP(c, A, b), **SPECTRAL))

    assert gradient(lambda b: output(b=b), b) == pytest.approx(y, abs=1e-6)
    assert gradient(lambda A: output(A=A), A) == pytest.approx(-np.outer(y, x), abs=1e-5)
    assert gradient(lambda c: output(c=c), [-3.0, -4.0]) == pytest.approx([0, 0], abs=1e-7)


@each_framework
def test_barrier_in_closed_form(gradient):
    """c x - nu log x is least at x = nu / c."""
    c = np.array([0.5, 4.0])
    found = gradient(lambda c: qipm.argmin(qipm.LP(c), 0.2, **SPECTRAL).sum(), c)
    assert found == pytest.approx(-0.2 / c**2, rel=1e-6)


@each_framework
def test_whole_matrix_p_in_closed_form(gradient):
    """With no constraint x = -inv(P) c, and the gradient in P is symmetric."""
    P, c, w = np.array([[2.0, 1, 0], [1, 4, -1], [0, -1, 3]]), np.array([1.0, -2, 0.5]), weights(3)
    x, u = -np.linalg.solve(P, c), np.linalg.solve(P, w)

    def free(P):
        return qipm.QP(P, c, bounds=(None, None))

    of_minimum = gradient(lambda P: qipm.minimum(free(P), **SPECTRAL), P)
    assert of_minimum == pytest.approx(np.outer(x, x) / 2, abs=1e-6)
    of_argmin = gradient(lambda P: weighted(qipm.argmin(free(P), **SPECTRAL)), P)
    assert of_argmin == pytest.approx(-(np.outer(u, x) + np.outer(x, u)) / 2, abs=1e-6)


@each_framework
def test_largest_eigenvalue_in_closed_form(gradient):
    B = np.array([[2.0, 1, 0], [1, 0, -1], [0, -1, 1]])
    top = np.linalg.eigh(B)[1][:, -1]
    for function in (qipm.minimum, qipm.argmin):
        found = gradient(lambda B, f=function: f(qipm.SDP([1], [np.eye(3)], B), **SPECTRAL).sum(), B)
        assert found == pytest.approx(np.outer(top, top), abs=1e-5)


@each_framework
def test_whole_arrays_of_bounds_and_blocks(gradient):
    def boxed(bounds):
        return qipm.minimum(qipm.LP([2, -3], bounds=bounds), **SPECTRAL)

    assert gradient(boxed, [[0.0, 1], [2, 5]]) == pytest.approx(np.array([[2, 0], [0, -3]]), abs=1e-5)
    assert gradient(boxed, [0.0, 1]) == pytest.approx([2, -3], abs=1e-5)

    def blocks(A):  # x = 2 / a, from the first diagonal entry
        return qipm.minimum(qipm.SDP([1], [A, [[1, 1, 1]]], [np.diag([2.0, 1]), [0, 0, 0]]), **SPECTRAL)

    assert gradient(blocks, [np.eye(2)]) == pytest.approx(np.array([[[-2, 0], [0, 0]]]), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("build", [every_lp_argument, several_blocks])
def test_on_lightning(build):
    found = with_autograd(lambda t: weighted(qipm.argmin(build(t), 0.1, seed=0)), np.zeros(BUILDERS[build]))
    assert found == pytest.approx(expected(build, 0.1), abs=1e-5)
