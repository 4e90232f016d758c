"""`argmin` and `minimum`: hand a layer to whichever framework the problem's data belong to."""

from typing import Any

from qipm_pl.autodiff.batches import Batched
from qipm_pl.autodiff.layers import Argmin, Layer, Minimum, OverTensors
from qipm_pl.autodiff.optima import checked_smoothing
from qipm_pl.errors import InputError
from qipm_pl.problems.conic import Problem
from qipm_pl.wiring.options import SolveOptions


def argmin(problem: Problem, smoothing: float = 0.0, *, on_failure: str = "raise", **options: Any) -> Any:
    """The optimal x, differentiable with respect to all of the problem's data.

    Args:
        problem: an `LP`, a `QP` or an `SDP`, whose data may be tensors of autograd, JAX or PyTorch. x is
            of the same kind.
        smoothing: if positive, x minimises the objective plus `smoothing` times the logarithmic barrier of
            the inequalities. Unlike a vertex, that point moves when the costs do.
        on_failure: if there is no optimum, or none was found, "raise" raises `QipmError`. "nan" warns, and
            gives NaN with a gradient of zero, so that the other members of a `jax.vmap` go on.
        options: those of `solve`. Each gradient solves one more linear system on the same device.
    """
    return _apply(Argmin(SolveOptions.named(options), checked_smoothing(smoothing)), problem, on_failure)


def minimum(problem: Problem, *, on_failure: str = "raise", **options: Any) -> Any:
    """The optimal value (the maximum, if the problem maximises), differentiable as `argmin` is.

    Its gradient follows from x and the duals, and needs no further circuits.

    Args:
        problem: a problem whose data may be tensors of autograd, JAX or PyTorch.
        on_failure: as in `argmin`.
        options: those of `solve`.
    """
    return _apply(Minimum(SolveOptions.named(options)), problem, on_failure)


def _apply(layer: Layer, problem: Problem, on_failure: str) -> Any:
    if not isinstance(problem, Problem):
        raise InputError(
            f"an LP, a QP or an SDP is needed, not {type(problem).__name__}; qipm.read opens files"
        )
    tensors = traced.tensors if (traced := getattr(problem, "traced", None)) else ()
    return Batched(OverTensors(layer, problem), tensors, on_failure)(tensors)
