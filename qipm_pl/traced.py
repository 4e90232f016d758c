"""Problem data that belong to autograd, JAX or PyTorch. None of the three is imported here."""

import copy
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qipm_pl.arrays import Array
from qipm_pl.errors import InputError

# The module that defines each framework's tensors, and their type there. JAX's tracers count as arrays.
TENSOR_TYPES = {"autograd": ("autograd.tracer", "Box"), "jax": ("jax", "Array"), "torch": ("torch", "Tensor")}
TRACER_TYPES = [("autograd.tracer", "Box"), ("jax.core", "Tracer")]


class ConicGradient(NamedTuple):
    """The derivatives of one number with respect to each part of a conic form."""

    c: Array
    G: Array
    h: Array
    constant: float


@dataclass(frozen=True)
class _Slot:
    """Stands in an argument for the tensor with this index."""

    index: int


@dataclass(frozen=True, eq=False)
class Traced:
    """How a problem was made from tensors: enough to make it again from their values, and to go back.

    A tensor may be a whole argument, or sit at any depth in its lists.
    """

    constructor: Callable[..., Any]
    arguments: Mapping[str, Any]
    tensors: tuple[Any, ...]

    @classmethod
    def find(cls, constructor: Callable[..., Any], **arguments: Any) -> "Traced | None":
        """None if the arguments hold no tensor."""
        tensors: list[Any] = []

        def set_aside(item: Any) -> Any:
            if not framework_of(item):
                return item
            tensors.append(item)
            return _Slot(len(tensors) - 1)

        slotted = {name: _mapped(set_aside, argument) for name, argument in arguments.items()}
        if not tensors:
            return None
        frameworks = sorted({str(framework_of(tensor)) for tensor in tensors})
        if len(frameworks) > 1:
            raise InputError(f"the data mix {' and '.join(frameworks)} tensors; use one framework")
        return cls(constructor, copy.deepcopy(slotted), tuple(tensors))

    @property
    def framework(self) -> str:
        return str(framework_of(self.tensors[0]))

    def build(self, values: Sequence[Any]) -> Any:
        """The problem with these numbers in place of the tensors."""
        return self.constructor(**self._filled(values))

    def adopt(self, problem: Any) -> None:
        """Give `problem` the tensors' present values, checked as any others are.

        Under `jax.jit` there are none. Zeros then stand in, so that the shapes are checked, and c is NaN.
        """
        values = [value_of(tensor) for tensor in self.tensors]
        stand_ins = [np.zeros(t.shape) if v is None else v for t, v in zip(self.tensors, values, strict=True)]
        vars(problem).update(vars(self.build(stand_ins)), traced=self)
        if any(value is None for value in values):
            problem.c = np.full(len(problem.c), np.nan)

    def distribute(self, values: Sequence[Array], gradients: Mapping[str, Any]) -> list[Array]:
        """Each tensor's gradient, from those of the constructor's arguments."""
        ends = np.cumsum([value.size for value in values])
        total = np.zeros(ends[-1])
        # Number the tensors' entries, and see where each number lands in its argument.
        labels = [
            np.arange(end - value.size, end).reshape(value.shape)
            for value, end in zip(values, ends, strict=True)
        ]

        def label(item: Any) -> Any:
            return labels[item.index] if isinstance(item, _Slot) else np.full(np.shape(item), -1)

        def collect(argument: Any, gradient: Any) -> None:
            if not _holds_slot(argument):
                return
            if isinstance(gradient, list):  # blocks, whose shapes differ
                for block, of_block in zip(argument, gradient, strict=True):
                    collect(block, of_block)
                return
            places = np.array(_mapped(label, argument)).ravel()
            # An argument smaller than its gradient was repeated, as one pair of bounds is.
            summed = np.reshape(gradient, (-1, places.size)).sum(axis=0) if places.size else places
            np.add.at(total, places[places >= 0], summed[places >= 0])

        for name, argument in self.arguments.items():
            collect(argument, gradients.get(name))
        return [total[entries] for entries in labels]

    def _filled(self, values: Sequence[Any]) -> dict[str, Any]:
        def fill(item: Any) -> Any:
            return values[item.index] if isinstance(item, _Slot) else item

        return {name: _mapped(fill, argument) for name, argument in self.arguments.items()}


def framework_of(value: Any) -> str | None:
    if isinstance(value, float | int | np.ndarray):  # the common case, met once for each entry of a list
        return None
    for framework, (module, name) in TENSOR_TYPES.items():
        if isinstance(value, getattr(sys.modules.get(module), name, ())):
            return framework
    return None


def refuse_gradients(*values: Any) -> None:
    """Autograd and JAX would take a plain number for a constant, and report a gradient of zero."""
    tracers = [getattr(sys.modules.get(module), name, ()) for module, name in TRACER_TYPES]
    if any(isinstance(value, tuple(tracers)) for value in values):
        raise InputError("solve and solve_linear cannot be traced or differentiated; use argmin or minimum")


def require_values(c: Array) -> None:
    if np.isnan(c).any():
        raise InputError("under jax.jit or jax.vmap the data have no values yet; use argmin or minimum there")


def value_of(tensor: Any) -> Any:
    """The numbers in a tensor, or None if it has none yet."""
    framework = framework_of(tensor)
    if framework == "autograd":
        return np.asarray(sys.modules["autograd.tracer"].getval(tensor))
    if framework == "torch":
        dense = tensor.detach().cpu().to_dense()
        return (dense if dense.is_complex() else dense.double()).numpy()
    known = tensor.to_concrete_value() if hasattr(tensor, "to_concrete_value") else tensor
    return None if known is None else np.asarray(known)


def _mapped(change: Callable[[Any], Any], nested: Any) -> Any:
    if isinstance(nested, np.ndarray) and nested.dtype == object:
        nested = nested.tolist()
    if isinstance(nested, list | tuple) and not framework_of(nested):
        return [_mapped(change, item) for item in nested]
    return change(nested)


def _holds_slot(argument: Any) -> bool:
    return any(map(_holds_slot, argument)) if isinstance(argument, list) else isinstance(argument, _Slot)
