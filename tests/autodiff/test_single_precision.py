"""Gradients through a transport problem whose marginals agree only up to single precision."""

from functools import cache

import autograd
import numpy as np
import pytest
from autodiff_support import SPECTRAL, central_differences, reference_x, weights

import qipm_pl as qipm

ROWS, COLUMNS = 3, 4
RNG = np.random.default_rng(1)
COSTS, LOGITS = RNG.uniform(1, 2, ROWS * COLUMNS), RNG.normal(size=ROWS + COLUMNS).astype(np.float32)
SUMS = np.vstack([np.kron(np.eye(ROWS), np.ones(COLUMNS)), np.kron(np.ones(ROWS), np.eye(COLUMNS))])
WEIGHTS = weights(ROWS * COLUMNS).astype(np.float32)
# Frameworks round a softmax differently. This factor keeps the sums apart in each of them.
DISAGREEMENT = 1 + 2.0**-22


def transport(logits, library, disagreement=1.0):
    supply, demand = library.exp(logits[:ROWS]), library.exp(logits[ROWS:])
    marginals = library.concatenate([supply / supply.sum(), demand / demand.sum() * disagreement])
    return qipm.LP(COSTS, A_eq=SUMS, b_eq=marginals)


def with_autograd(function):
    return autograd.grad(lambda logits: function(logits, autograd.numpy))(LOGITS)


def with_jax(function):
    jax = pytest.importorskip("jax")
    return np.array(jax.jit(jax.grad(lambda logits: function(logits, jax.numpy)))(LOGITS))


def with_torch(function):
    torch = pytest.importorskip("torch")
    logits = torch.tensor(LOGITS, requires_grad=True)
    function(logits, torch).backward()
    return logits.grad.numpy()


@cache
def expected(smoothing):
    """Of the optimal value if `smoothing` is None, and else of a weighted sum of x."""
    factors = COSTS if smoothing is None else WEIGHTS
    return central_differences(
        lambda logits: factors @ reference_x(transport(logits, np), smoothing), LOGITS.astype(float)
    )


def test_the_same_numbers_in_double_precision_are_infeasible():
    widened = transport(LOGITS, np, DISAGREEMENT).b_eq
    assert qipm.solve(qipm.LP(COSTS, A_eq=SUMS, b_eq=widened), classical=True).status == "infeasible"


@pytest.mark.parametrize("smoothing", [None, 0.0, 0.01])
@pytest.mark.parametrize(
    "gradient",
    [with_autograd, *(pytest.param(f, marks=pytest.mark.frameworks) for f in (with_jax, with_torch))],
)
def test_gradient_matches_finite_differences_in_double_precision(gradient, smoothing):
    def output(logits, library):
        problem = transport(logits, library, DISAGREEMENT)
        if smoothing is None:
            return qipm.minimum(problem, **SPECTRAL)
        x = qipm.argmin(problem, smoothing, **SPECTRAL)
        return sum(float(weight) * x[k] for k, weight in enumerate(WEIGHTS))

    reference = expected(smoothing)
    assert np.abs(gradient(output) - reference).max() <= 1e-5 * np.abs(reference).max()
