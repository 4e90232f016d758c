"""Seeded CVXPY models whose last digits are hard to reach. Each function takes a random generator."""

from collections import defaultdict
from itertools import product

import cvxpy as cp
import numpy as np


def lyapunov(rng):
    """Infeasible unless the plant is stable."""
    order = rng.integers(3, 6)
    A = rng.normal(size=(order, order)) - rng.uniform(0, 2) * np.eye(order)
    P = cp.Variable((order, order), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(order), A.T @ P + P @ A << -np.eye(order)])


def state_feedback(rng):
    """The least H-infinity gain of a discrete plant. The infimum is seldom attained."""
    states, inputs = rng.integers(2, 5), rng.integers(1, 3)
    A = np.eye(states) + 0.1 * rng.normal(size=(states, states))
    B, E = 0.3 * rng.normal(size=(states, inputs)), rng.normal(size=(states, 1))
    C, D = rng.normal(size=(1, states)), rng.normal(size=(1, inputs))
    P, F, gain = cp.Variable((states, states), symmetric=True), cp.Variable((inputs, states)), cp.Variable()
    closed, output = cp.hstack([A @ P + B @ F, E]), cp.hstack([C @ P + D @ F, np.zeros((1, 1))])
    system, zeros = cp.vstack([closed, output]), np.zeros((states, 1))
    weight = cp.bmat([[P, zeros], [zeros.T, gain * np.eye(1)]])
    return cp.Problem(cp.Minimize(gain), [cp.bmat([[weight, system], [system.T, weight]]) >> 0])


def polynomial_bound(rng):
    """The best lower bound on a sextic in two variables that a sum of squares proves."""
    basis = [(i, j) for i in range(4) for j in range(4 - i)]
    factors = rng.normal(size=(rng.integers(2, 5), len(basis)))
    given, gram, bound = factors.T @ factors, cp.Variable((len(basis),) * 2, PSD=True), cp.Variable()
    places = defaultdict(lambda: np.zeros(given.shape))
    for (k, a), (m, b) in product(enumerate(basis), repeat=2):
        places[a[0] + b[0], a[1] + b[1]][k, m] = 1
    matches = [cp.vdot(at, given - gram) == bound * (power == (0, 0)) for power, at in places.items()]
    return cp.Problem(cp.Maximize(bound), matches)


def restated_rows(rng):
    """An inequality repeats an equality, or a combination of two, rounded to between 7 and 10 decimals."""
    count = rng.integers(1, 3)
    A, point, weights = rng.normal(size=(count, 6)), rng.normal(size=6), rng.uniform(0.2, 1, count)
    restated, x = (weights @ A).round(rng.integers(7, 11)), cp.Variable(6)
    rows = [A @ x == A @ point, restated @ x <= restated @ point, rng.normal(size=6) @ (x - point) <= 0.1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + 4 * rng.normal(size=6) @ x), rows)


def predictive_control(rng):
    """The plant is unstable, and its input may be too weak to hold it."""
    A, B = np.diag([rng.uniform(1.1, 1.5), 0.9]) + 0.1 * rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    horizon = rng.integers(10, 25)
    x, u = cp.Variable((2, horizon + 1)), cp.Variable((1, horizon))
    rows = [x[:, 0] == 3 * rng.normal(size=2), x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), rows)


def robust_fit(rng):
    """A polynomial fit in the monomial basis, with a penalty on the coefficients."""
    t = np.sort(rng.uniform(0, 3, 15))
    x = cp.Variable(7)
    misfit = np.vander(t, 7) @ x - np.sin(2 * t) - 0.01 * rng.normal(size=15)
    return cp.Problem(cp.Minimize(cp.norm(misfit) + 10 ** rng.uniform(-5, -1) * cp.norm1(x)))


def matrix_completion(rng):
    given, X = np.outer(rng.normal(size=4), rng.normal(size=4)), cp.Variable((4, 4))
    is_known = rng.random((4, 4)) < 0.6
    return cp.Problem(cp.Minimize(cp.normNuc(X)), [X[is_known] == given[is_known]])


def sensor_network(rng):
    """Places three sensors from exact distances, so that no point is strictly feasible."""
    sensors, anchors = rng.random((2, 3, 2))
    Z = cp.Variable((5, 5), PSD=True)
    links = [np.append(anchor, -unit) for anchor in anchors for unit in np.eye(3) if rng.random() < 0.8]
    links += [np.append([0, 0], np.eye(3)[k] - np.eye(3)[k - 1]) for k in range(3)]
    truth = np.hstack([np.eye(2), sensors.T])
    rows = [link @ Z @ link == np.sum((truth @ link) ** 2) for link in links]
    return cp.Problem(cp.Minimize(cp.trace(Z)), [Z[:2, :2] == np.eye(2), *rows])


def fair_shares(rng):
    """A geometric mean, which becomes a tower of second-order cones, under limits of unlike sizes."""
    x = cp.Variable(5)
    usage = rng.random((4, 5)) * 10 ** rng.uniform(-2, 2, 5)
    return cp.Problem(cp.Maximize(cp.geo_mean(x)), [usage @ x <= 10 ** rng.uniform(0, 3, 4)])


MODELS = (
    lyapunov,
    state_feedback,
    polynomial_bound,
    restated_rows,
    predictive_control,
    robust_fit,
    matrix_completion,
    sensor_network,
    fair_shares,
)
