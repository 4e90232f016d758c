"""Functions and opened devices, packed so that each solve gets a fresh copy in its worker."""

import io
import pickle
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from pkgutil import resolve_name
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from qipm_pl.errors import InputError
from qipm_pl.sweeps.fingerprints import fingerprint

FUNCTION_REMEDY = (
    "make such objects inside the function, or define it in a module that the workers can import"
)
DEVICE_REMEDY = "pass a function that opens it in the worker, as in lambda seed: qp.device(..., seed=seed)"


@dataclass(frozen=True)
class Parcel:
    """`label` stands for the content in a row, and `digest` in a row's key."""

    label: str
    digest: str
    content: bytes = field(repr=False)

    @classmethod
    def of(cls, value: Any, label: str) -> "Parcel":
        is_device, packed = not callable(value), io.BytesIO()
        try:
            (_DevicePickler if is_device else _Pickler)(packed).dump(value)
            parcel = cls(label, "", packed.getvalue())
            return cls(label, fingerprint(parcel.opened(0), parcel.content), parcel.content)
        except Exception as error:  # An object's own pickling can raise anything.
            raise InputError(
                f"the {'device' if is_device else 'function'} {label} cannot cross to a worker "
                f"({type(error).__name__}: {error}); {DEVICE_REMEDY if is_device else FUNCTION_REMEDY}"
            ) from error

    def opened(self, seed: int) -> Any:
        """A device's random numbers start from `seed`. Its copies would otherwise all draw the same shots."""
        rng = np.random.default_rng(seed)

        class Reseeding(pickle.Unpickler):
            def persistent_load(self, kind: Any) -> Any:
                return rng if kind == "Generator" else np.random.RandomState(rng.integers(2**32))

        return Reseeding(io.BytesIO(self.content)).load()


class _Pickler(cloudpickle.Pickler):
    """Takes the parts of PennyLane that do not pickle by themselves."""

    def reducer_override(self, value: Any) -> Any:
        kind, function = (
            type(value).__name__,
            getattr(type(value), "tape_transform", None) and value.tape_transform,
        )
        if kind == "LightningStateVector":  # Its device makes another for the next circuit.
            return type(None), ()
        if kind == "LegacyDeviceFacade":  # Its __getattr__ recurs without end until it has its attributes.
            return object.__new__, (type(value),), vars(value), None, None, _set_attributes
        # A transform takes the name of its function, so neither can be found by pickle's own rule.
        if function and _under_its_name(function) is value:
            return resolve_name, (f"{function.__module__}:{function.__name__}",)
        if (
            isinstance(value, FunctionType)
            and getattr(_under_its_name(value), "tape_transform", None) is value
        ):
            return getattr, (_under_its_name(value), "tape_transform")
        return super().reducer_override(value)


class _DevicePickler(_Pickler):
    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, np.random.Generator):
            return "Generator"
        return "RandomState" if isinstance(value, np.random.RandomState) else None


def _under_its_name(function: Any) -> Any:
    """What a worker would find there, by importing the function's module."""
    module = None if function.__module__ == "__main__" else sys.modules.get(function.__module__)
    return getattr(module, function.__name__, None)


def _set_attributes(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def parcels(values: Iterable[Any]) -> dict[int, Parcel]:
    """By the `id` of each value. They are labelled by their names, with a number where those repeat."""
    packed: dict[int, Parcel] = {}
    names: list[str] = []
    for value in {id(value): value for value in values}.values():
        names.append(name := _name(value))
        packed[id(value)] = Parcel.of(value, name if (uses := names.count(name)) == 1 else f"{name} #{uses}")
    return packed


def _name(value: Any) -> str:
    named = getattr(value, "func", value)  # that of a partial
    found = (getattr(named, key, None) for key in ("__name__", "short_name", "name"))
    return next((name for name in found if isinstance(name, str)), type(value).__name__)
