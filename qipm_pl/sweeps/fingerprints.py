"""A digest of a function or a device, by which a resumed sweep knows whether it is still the same.

A pickle will not do. It holds a function's file and line, or nothing but its name, and sets in any order.
"""

import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(value: Any, pickled: bytes = b"") -> str:
    """It follows the user's own code and all that it refers to. A library's code counts by its name.

    Where the references have no end, the pickle stands in. At worst a solve is then repeated.
    """
    try:
        return _digest(value, {})
    except RecursionError:
        return _digest(pickled, {})


def _digest(value: Any, seen: dict[int, tuple[Any, str]]) -> str:
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, str | int | float | complex | None):
        return repr(value)
    if id(value) not in seen:
        seen[id(value)] = value, "itself"  # Holding the value keeps its id from being used again.
        parts = [_digest(part, seen) for part in _parts(value)]
        text = repr(sorted(parts) if isinstance(value, set | frozenset) else parts)
        seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
    return seen[id(value)][1]


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple | set | frozenset):
        yield from value
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fc":
        yield from (value.shape, (np.asarray(value) + 0.0).tobytes())  # Adding 0 drops the sign of -0.
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, FunctionType):
        yield from (value.__qualname__, value.__defaults__, value.__kwdefaults__)
        if "<locals>" in value.__qualname__ or _is_users(value):
            yield inspect.getclosurevars(value).nonlocals
        if _is_users(value):
            yield from (value.__code__, [value.__globals__.get(name) for name in _names(value.__code__)])
    elif isinstance(value, type):
        yield value.__qualname__
        if _is_users(value):
            yield value.__bases__
            yield {key: item for key, item in vars(value).items() if key[0] != "_" or callable(item)}
    else:
        try:
            reduced = value.__reduce_ex__(4)
        except TypeError:  # Only its module's name takes it to a worker, or cloudpickle's own means.
            reduced = type(value).__name__, getattr(value, "fget", None), getattr(value, "__func__", None)
        yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_users(value: FunctionType | type) -> bool:
    package = str(value.__module__).partition(".")[0]
    if package == "qipm_pl" or package in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "__main__" or not file.startswith(LIBRARIES)
