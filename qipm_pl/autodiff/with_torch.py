"""A layer as a function of PyTorch's autograd."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from qipm_pl.autodiff.batches import Batched
from qipm_pl.core.traced import value_of
from qipm_pl.errors import InputError


def apply(function: Batched, tensors: Sequence[Any]) -> Any:
    return _Solve.apply(function, *tensors)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, function: Batched, *tensors: Any) -> Any:
        ctx.values = [value_of(tensor).copy() for tensor in tensors]
        ctx.function = function
        ctx.kinds = [{"dtype": t.dtype, "device": t.device, "layout": t.layout} for t in tensors]
        output, ctx.state = function.forward(ctx.values)
        dtype = reduce(torch.promote_types, (tensor.dtype.to_real() for tensor in tensors))
        dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
        return torch.tensor(output, dtype=dtype, device=tensors[0].device)

    @staticmethod
    def backward(ctx: Any, cotangent: Any) -> tuple[Any, ...]:
        if torch.is_grad_enabled():
            raise InputError("a solve has first derivatives only; leave out create_graph")
        gradients = ctx.function.backward(ctx.values, ctx.state, value_of(cotangent))
        parts = zip(gradients, ctx.kinds, ctx.needs_input_grad[1:], strict=True)
        return None, *(_tensor(gradient, **kind) if needed else None for gradient, kind, needed in parts)


def _tensor(gradient: Any, layout: Any, **kind: Any) -> Any:
    if not sp.issparse(gradient):
        return torch.tensor(gradient, **kind)
    entries = np.array(gradient.coords), gradient.data, gradient.shape
    matrix = torch.sparse_coo_tensor(*entries, **kind, check_invariants=True).coalesce()
    return matrix.to_sparse(layout=layout) if layout in (torch.sparse_csr, torch.sparse_csc) else matrix
