"""Compiles the emulators' loops. Numba is slow to load, so it is imported only where that pays."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

logger = logging.getLogger("qipm_pl")

FAST = {"contract", "reassoc"}  # fused multiply-adds, and sums in any order


@cache
def can_compile() -> bool:
    """If not, NumPy and SciPy do the work. The loops themselves would take far longer in Python."""
    try:
        import numba
    except (ImportError, OSError) as error:
        logger.warning("Numba cannot be loaded (%s), so the emulator runs more slowly", error)
        return False
    return not numba.config.DISABLE_JIT


def compiled(function: Callable[..., Any]) -> Any:
    import numba

    loop = numba.njit(function, nogil=True, fastmath=FAST, error_model="numpy")
    # Numba has no public way to forgive a cache. Without this one, or a folder for it, each process compiles.
    with suppress(AttributeError, RuntimeError, OSError):
        loop.enable_caching()
        loop._cache = _ForgivingCache(loop._cache)
    return loop


class _ForgivingCache:
    """Numba's cache, which only saves some seconds, so that no fault in it may end a solve."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._inner.load_overload(*arguments)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self._inner.flush()  # so that the loop can be saved afresh
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(*arguments)
