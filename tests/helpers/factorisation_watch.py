"""Records each factorisation and classical linear solve, under whatever name it is called.

A profiler sees Python functions by their code, and built-in functions by their module, so it does not matter
when a name was bound. It cannot see LAPACK's raw wrappers or NumPy's ufuncs. Those are replaced in their
modules, and the package is then imported afresh, so that no name in it can be older than the replacement.
"""

import functools
import importlib
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.linalg

# Every function of these packages counts, unless it is listed as harmless.
SOLVER_PACKAGES = (
    *("numpy.linalg", "scipy.linalg", "scipy.sparse.linalg", "scipy.optimize"),
    *("jax._src.numpy.linalg", "jax._src.scipy", "jax._src.lax.linalg", "torch._C._linalg"),
    *("qdldl", "sksparse", "highspy", "clarabel"),
)
HARMLESS = {"norm", "vector_norm", "multi_dot", "block_diag", "aslinearoperator"}
OPERATOR_CLASSES = "scipy.sparse.linalg._interface"  # A LinearOperator only multiplies.


@dataclass(frozen=True)
class Call:
    """`callers` are the package's modules on the stack, innermost first.

    `order` is the longest side of a matrix among the arguments, or None if they could not be seen.
    `stage` is what the watch's own `stage` was at the time.
    """

    function: str
    callers: tuple[str, ...]
    order: int | None
    stage: int


class Watch:
    """Use `package`, which is a fresh import of qipm_pl, inside `recording()`."""

    def __init__(self):
        self.package = None
        self.calls, self.stage, self._is_recording = [], 0, False

    @contextmanager
    def recording(self):
        self.calls, self.stage, self._is_recording = [], 0, True
        earlier = sys.getprofile(), threading.getprofile()
        threading.setprofile(self._on_event)
        sys.setprofile(self._on_event)
        try:
            yield
        finally:
            sys.setprofile(earlier[0])
            threading.setprofile(earlier[1])
            self._is_recording = False

    def wrapped(self, name, compiled):
        @functools.wraps(compiled)
        def call(*args, **kwargs):
            if self._is_recording:
                self._record(name, sys._getframe(1), [*args, *kwargs.values()])
            return compiled(*args, **kwargs)

        return call

    def _on_event(self, frame, event, function):
        if event == "call":
            module = frame.f_globals.get("__name__")
            if _is_solver(module) and not _is_harmless(module, frame):
                self._record(f"{module}.{frame.f_code.co_name}", frame.f_back, frame.f_locals.values())
        elif event == "c_call" and _is_solver(function.__module__):
            self._record(f"{function.__module__}.{function.__name__}", frame, [])

    def _record(self, function, frame, arguments):
        modules = []
        while frame:
            modules.append(frame.f_globals.get("__name__", ""))
            frame = frame.f_back
        # A library's calls to itself are already counted, and loading a module solves nothing.
        if _is_solver(modules[0]) or "importlib._bootstrap" in modules:
            return
        shapes = [shape for shape in (getattr(item, "shape", ()) for item in arguments) if len(shape) >= 2]
        order = max((max(shape[-2:]) for shape in shapes), default=None)
        callers = tuple(module for module in modules if module.startswith("qipm_pl"))
        self.calls.append(Call(function, callers, order, self.stage))


@contextmanager
def watching():
    """A `Watch`. Afterwards the libraries and the package are as they were."""
    watch, imported = Watch(), _forget_package()
    scipy.linalg.get_lapack_funcs.memo.clear()
    try:
        with pytest.MonkeyPatch.context() as patch:
            for module in (np.linalg._umath_linalg, scipy.linalg._flapack, scipy.linalg.lapack):
                for name, compiled in list(vars(module).items()):
                    if type(compiled).__name__ in ("ufunc", "fortran"):
                        patch.setattr(module, name, watch.wrapped(f"{module.__name__}.{name}", compiled))
            watch.package = importlib.import_module("qipm_pl")
            yield watch
    finally:
        scipy.linalg.get_lapack_funcs.memo.clear()
        _forget_package()
        sys.modules.update(imported)


def _forget_package():
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.split(".")[0] == "qipm_pl"}


@functools.cache
def _is_solver(module):
    return isinstance(module, str) and f"{module}.".startswith(tuple(f"{name}." for name in SOLVER_PACKAGES))


def _is_harmless(module, frame):
    name = frame.f_code.co_name
    if name in ("norm", "vector_norm") and frame.f_locals["ord"] in (2, -2, "nuc"):
        # These norms of a matrix are read from its singular values.
        matrix = frame.f_locals[frame.f_code.co_varnames[0]]
        return np.ndim(matrix) < 2 or isinstance(frame.f_locals["axis"], int)
    return name in HARMLESS or name.endswith("dispatcher") or module == OPERATOR_CLASSES
