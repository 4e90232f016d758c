"""Compiles the emulators' loops. Numba is slow to load, so they are imported only where that pays."""

from collections.abc import Callable
from typing import Any

import numba

FAST = {"contract", "reassoc"}  # fused multiply-adds, and sums in any order


def compiled(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "fastmath": FAST, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # No folder for the cache can be written.
        return numba.njit(function, **options)
