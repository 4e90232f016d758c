"""Keeps a file to one running solve, by the operating system's advisory lock on an empty file beside it.

The system ends such a lock with its process, so a killed solve leaves nothing in the way. The guarded file
cannot hold the lock itself, because it is replaced.
"""

import errno
import logging
import os
import sys
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _take(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _take(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


logger = logging.getLogger("qipm_pl")

TAKEN = (errno.EWOULDBLOCK, errno.EACCES)
_held: dict["Lock", int] = {}


class Lock:
    def __init__(self, guarded: Path) -> None:
        self._guarded, self._path = guarded, guarded.with_name(f".{guarded.name}.lock")

    def acquire(self) -> bool:
        """False if another solve holds it. Raises `OSError` if the folder cannot be written."""
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _take(descriptor)
            except OSError as error:
                if error.errno in TAKEN:
                    os.close(descriptor)
                    return False
                logger.warning(
                    "cannot lock %s (%s); give it to one solve only", self._guarded, error.strerror
                )
            # The last holder may have deleted the file since it was opened here.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                    _held[self] = descriptor
                    return True
            os.close(descriptor)

    def release(self) -> None:
        if (descriptor := _held.pop(self, None)) is not None:
            with suppress(OSError):  # Windows deletes no open file, and an unlocked one does no harm
                self._path.unlink()
            os.close(descriptor)


def _forget_in_child() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent was killed."""
    while _held:
        os.close(_held.popitem()[1])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_child)
