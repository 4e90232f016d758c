"""A layer as a JAX function with its own reverse rule. Under `jit` and `vmap` it runs as a host callback."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qipm_pl.autodiff.batches import Batched


def apply(function: Batched, tensors: Sequence[Any]) -> Any:
    dtype = jnp.finfo(jnp.result_type(float, *tensors)).dtype  # real, even for complex data
    # Each tensor keeps its own precision. Only integers are converted, since they cannot hold a gradient.
    tensors = [t if jnp.issubdtype(t.dtype, jnp.inexact) else jnp.asarray(t, float) for t in tensors]

    # The state travels as raw words, since JAX would round it to single precision unless x64 is on.
    def solve(*values: Any) -> list[Any]:
        output, state = function.forward(values)
        return [output.astype(dtype), state.view(np.uint32)]

    def differentiate(state: Any, cotangent: Any, *values: Any) -> list[Any]:
        gradients = function.backward(values, np.array(state).view(np.float64), cotangent)
        # JAX's gradient in x + iy is df/dx - i df/dy.
        return [np.asarray(gradient.conj(), v.dtype) for gradient, v in zip(gradients, values, strict=True)]

    def forward(*values: Any) -> tuple[Any, Any]:
        output, state = _on_host(
            solve, [(function.shape, dtype), ((2 * function.state_size,), np.uint32)], values
        )
        return output, (state, values)

    def backward(saved: Any, cotangent: Any) -> tuple[Any, ...]:
        state, values = saved
        kinds = [(value.shape, value.dtype) for value in values]
        return tuple(_on_host(differentiate, kinds, (state, cotangent, *values)))

    solved = jax.custom_vjp(lambda *values: forward(*values)[0])
    solved.defvjp(forward, backward)
    return solved(*tensors)


def _on_host(function: Callable[..., list[Any]], outputs: list[Any], arguments: Sequence[Any]) -> list[Any]:
    if not any(isinstance(argument, jax.core.Tracer) for argument in arguments):
        # A callback would wrap our errors in one of JAX's.
        return [jnp.asarray(output) for output in function(*arguments)]
    kinds = [jax.ShapeDtypeStruct(*output) for output in outputs]
    return list(jax.pure_callback(function, kinds, *arguments, vmap_method="broadcast_all"))
