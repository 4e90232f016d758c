"""CVXPY models on every cone, each with its parameters, its outputs and a value for each parameter."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np


class Case(NamedTuple):
    model: Any
    parameters: list
    variables: list
    values: list


def linear(rng):
    x, A, b = cp.Variable(2, nonneg=True), cp.Parameter((2, 2)), cp.Parameter(2)
    stock = A @ x <= b
    model = cp.Problem(cp.Maximize(np.array([3, 4]) @ x), [stock])
    return Case(model, [b, A], [x, *stock.dual_variables], [np.array([4.0, 6]), np.array([[1.0, 1], [1, 3]])])


def least_squares(rng):
    x, A, b, weight = cp.Variable(3), cp.Parameter((4, 3)), cp.Parameter(4), cp.Parameter(nonneg=True)
    total = cp.sum(x) == 1
    model = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + weight * cp.norm1(x)), [total])
    values = [rng.normal(size=(4, 3)), rng.normal(size=4), np.array(0.3)]
    return Case(model, [A, b, weight], [x, *total.dual_variables], values)


def quadratic_form(rng):
    x, P, c = cp.Variable(3), cp.Parameter((3, 3), PSD=True), cp.Parameter(3)
    model = cp.Problem(cp.Minimize(cp.quad_form(x, P) + c @ x), [x >= -0.2, x <= np.inf])
    factor = rng.normal(size=(3, 3))
    return Case(model, [P, c], [x], [factor @ factor.T + np.eye(3), np.array([3.0, -1, -2])])


def second_order(rng):
    x, A, c, radius = cp.Variable(3), cp.Parameter((3, 3)), cp.Parameter(3), cp.Parameter()
    ball = cp.SOC(radius + x[0] / 4, A @ x)
    values = [np.eye(3) + rng.normal(size=(3, 3)) / 5, rng.normal(size=3), np.array(1.5)]
    return Case(cp.Problem(cp.Minimize(c @ x), [ball]), [A, c, radius], [x, *ball.dual_variables], values)


def rotated(rng):
    X, C, limit = cp.Variable((2, 2)), cp.Parameter((2, 2)), cp.Parameter(pos=True)
    model = cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, X))), [cp.sum_squares(X) <= limit + X[0, 1]])
    return Case(model, [C, limit], [X], [rng.normal(size=(2, 2)), np.array(2.0)])


def semidefinite(rng):
    X, C, d = cp.Variable((3, 3), symmetric=True), cp.Parameter((3, 3), symmetric=True), cp.Parameter(3)
    cone, M = X >> 0, rng.normal(size=(3, 3))
    model = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cone, cp.diag(X) == d])
    return Case(model, [C, d], [X, *cone.dual_variables], [M + M.T, np.array([1, 1.5, 2])])


def hermitian(rng):
    state, H = cp.Variable((2, 2), hermitian=True), cp.Parameter((2, 2), hermitian=True)
    cone, M = state >> 0, rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(H @ state))), [cone, cp.real(cp.trace(state)) == 1])
    return Case(model, [H], [state, *cone.dual_variables], [M + M.conj().T])


def complex_ball(rng):
    x, target = cp.Variable(2, complex=True), cp.Parameter(2, complex=True)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm(x) <= 1])
    return Case(model, [target], [x], [np.array([1 + 2j, -0.5j])])


def slack_auxiliaries(rng):
    """The 1-norm is far from its limit, so the variables that CVXPY adds for it are not unique."""
    x, target = cp.Variable(3), cp.Parameter(3)
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm1(x) <= 10, cp.norm(x) <= 1])
    return Case(model, [target], [x], [np.array([1.0, -2, 0.5])])


def unconstrained(rng):
    x, c = cp.Variable(2), cp.Parameter(2)
    return Case(cp.Problem(cp.Minimize(cp.sum_squares(x) + c @ x)), [c], [x], [np.array([1.0, -2])])


CASES = [
    *(linear, least_squares, quadratic_form, second_order, rotated),
    *(semidefinite, hermitian, complex_ball, slack_auxiliaries, unconstrained),
]


def reference(case, values):
    """The outputs by Clarabel."""
    for parameter, value in zip(case.parameters, values, strict=True):
        parameter.value = value
    case.model.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return [np.reshape(variable.value, variable.shape) for variable in case.variables]
