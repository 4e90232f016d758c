"""The gradient of a function at a point, as each framework takes it."""

import numpy as np
import pennylane as qp
import pytest


def with_autograd(function, point):
    return qp.grad(function)(qp.numpy.array(point, requires_grad=True))


def with_jax(function, point, jit=False):
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        return np.array((jax.jit(jax.grad(function)) if jit else jax.grad(function))(jax.numpy.array(point)))


def with_jit(function, point):
    return with_jax(function, point, jit=True)


def with_torch(function, point):
    tensor = pytest.importorskip("torch").tensor(np.array(point), requires_grad=True)
    function(tensor).backward()
    return tensor.grad.numpy()


each_framework = pytest.mark.parametrize(
    "gradient",
    [
        with_autograd,
        *(pytest.param(f, marks=pytest.mark.frameworks) for f in (with_jax, with_jit, with_torch)),
    ],
)
