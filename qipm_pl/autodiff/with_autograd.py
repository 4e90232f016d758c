"""A layer as a primitive of autograd, which is behind `qp.grad`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval, isbox

from qipm_pl.autodiff.batches import Batched
from qipm_pl.errors import InputError


def apply(function: Batched, tensors: Sequence[Any]) -> Any:
    values = [np.array(getval(tensor)) for tensor in tensors]
    output, state = function.forward(values)
    return _depending_on(output[()], lambda cotangent: function.backward(values, state, cotangent), *tensors)


def _product(traced: Sequence[int], _: Any, arguments: Sequence[Any], __: Any) -> Callable[[Any], list[Any]]:
    def product(cotangent: Any) -> list[Any]:
        if isbox(cotangent) or any(map(isbox, arguments)):
            raise InputError("a solve has first derivatives only; differentiate it once")
        gradients = arguments[1](cotangent)
        # Autograd's gradient in x + iy is df/dx - i df/dy.
        return [gradients[position - 2].conj() for position in traced]

    return product


# One primitive serves every call, since autograd never forgets one.
_depending_on = primitive(lambda output, backward, *tensors: output)
defvjp_argnums(_depending_on, _product)
