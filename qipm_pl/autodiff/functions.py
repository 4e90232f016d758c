"""`argmin` and `minimum`: hand a layer to whichever framework the problem's data belong to."""

from importlib import import_module
from numbers import Real
from typing import Any

from qipm_pl.autodiff.layers import Argmin, Layer, Minimum, OverTensors
from qipm_pl.errors import InputError
from qipm_pl.problems.conic import Problem
from qipm_pl.wiring.options import SolveOptions


def argmin(problem: Problem, smoothing: float = 0.0, **options: Any) -> Any:
    """The optimal x, differentiable with respect to all of the problem's data.

    Args:
        problem: an `LP`, a `QP` or an `SDP`, whose data may be tensors of autograd, JAX or PyTorch. x is
            of the same kind.
        smoothing: if positive, x minimises the objective plus `smoothing` times the logarithmic barrier of
            the inequalities. Unlike a vertex, that point moves when the costs do.
        options: those of `solve`. Each gradient solves one more linear system on the same device.

    Raises `QipmError` if there is no optimum, or if none was found.
    """
    if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < float("inf")):
        raise InputError(f"smoothing must be a plain number of at least 0, such as 0.01, not {smoothing!r}")
    return _apply(Argmin(SolveOptions.named(options), float(smoothing)), problem)


def minimum(problem: Problem, **options: Any) -> Any:
    """The optimal value (the maximum, if the problem maximises), differentiable as `argmin` is.

    Its gradient follows from x and the duals, and needs no further circuits.

    Args:
        problem: a problem whose data may be tensors of autograd, JAX or PyTorch.
        options: those of `solve`.
    """
    return _apply(Minimum(SolveOptions.named(options)), problem)


def _apply(layer: Layer, problem: Problem) -> Any:
    if not isinstance(problem, Problem):
        raise InputError(
            f"an LP, a QP or an SDP is needed, not {type(problem).__name__}; qipm.read opens files"
        )
    traced = getattr(problem, "traced", None)
    if traced is None:
        return layer.forward(problem)[0]
    binding = import_module(f"qipm_pl.autodiff.with_{traced.framework}")
    return binding.apply(OverTensors(layer, problem), traced.tensors)
