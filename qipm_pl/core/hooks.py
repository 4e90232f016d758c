"""Ways into other libraries' running code. They buy behaviour that no public interface offers.

Those into PennyLane are in `circuits/hooks.py`.
"""

import ctypes
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any, TypeVar

from qipm_pl.core.limits import enforced_limits
from qipm_pl.errors import LimitReached

T = TypeVar("T")

ALARM_DELAY = 0.5  # Work gets this many seconds past the time limit to stop by itself.


class Alarm:
    """Holds another library's Python loops to the time limit, since they never call `check_deadline`.

    It breaks in as Ctrl-C does, with an exception between two bytecodes. So use it only around long work
    that may be thrown away. Without it, finding phases or translating one long circuit can pass the limit by
    as long as that work takes.
    """

    class _Ring(BaseException):
        """A library's `except Exception` does not catch this."""

    def __init__(self) -> None:
        self._lock, self._is_armed = threading.Lock(), False

    def run(self, work: Callable[[], T]) -> T:
        limits = enforced_limits()
        if limits is None or limits.time_limit is None:
            return work()
        limits.check_time()
        delay = min(limits.time_left + ALARM_DELAY, threading.TIMEOUT_MAX)
        timer = threading.Timer(delay, self._ring, [threading.get_ident()])
        timer.daemon = self._is_armed = True
        try:
            try:
                timer.start()
                return work()
            finally:
                timer.cancel()
                self.disarm()
        except self._Ring:
            raise LimitReached(f"time_limit={limits.time_limit:g} seconds passed during long work") from None

    def disarm(self) -> None:
        """Lets the rest of the work run undisturbed."""
        with self._lock:
            self._is_armed = False

    def _ring(self, thread: int) -> None:
        with self._lock:
            if self._is_armed:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(self._Ring)
                )


def cvxpy_local(name: str, function: str | None = None) -> Any:
    """A local variable of the CVXPY code that called us: of its nearest frame, or of the named function's.

    CVXPY tells a solver neither that it is bisecting, nor its options before it compiles a model. If the
    variable is not found, this gives None, and the solve goes on as an ordinary one.
    """
    frame: FrameType | None = sys._getframe(2)
    while frame and str(frame.f_globals.get("__name__")).startswith("cvxpy."):
        if function in (None, frame.f_code.co_name):
            return frame.f_locals.get(name)
        frame = frame.f_back
    return None


def cache_forgivingly(loop: Any) -> None:
    """Numba has no public way to forgive its cache. Without this one, or a folder, each process compiles."""
    with suppress(AttributeError, RuntimeError, OSError):
        loop.enable_caching()
        loop._cache = _ForgivingCache(loop._cache)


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
