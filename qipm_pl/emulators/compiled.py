"""Compiles the emulators' loops. Numba is slow to load, so it is imported only where that pays."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from qipm_pl.core.hooks import cache_forgivingly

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
    cache_forgivingly(loop)
    return loop
