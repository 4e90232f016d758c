"""Writes a file whole or not at all, so that a failed write never costs the earlier contents."""

import errno
import hashlib
import os
import re
import secrets
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qipm_pl.core.cells import printable
from qipm_pl.errors import InputError

MOST_LINKS = 40  # the kernel follows no more than this either
# A file may be writable and yet not replaceable: its folder is read-only or sticky, or it is a mount point.
NOT_REPLACEABLE = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV)
# Windows refuses a rename while any program, such as a virus scanner, has either file open.
RENAME_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # seconds


def write_atomically(path: str | os.PathLike[str], content: bytes, *, sole_writer: bool = False) -> None:
    """Put `content` at `path`, or raise `OSError` and leave what was there.

    A symbolic link is followed, and an existing file keeps its permissions. A pipe, a device or an open
    descriptor such as /dev/stdout is simply written to. A caller that holds a lock on the file passes
    `sole_writer`; its draft then has a fixed name, so that killed runs do not pile drafts up.
    """
    if (descriptor := _descriptor(path)) is not None:
        _write_to_descriptor(descriptor, content)
        return
    try:
        existing = os.stat(path)
    except FileNotFoundError:
        existing = None
    if existing and not stat.S_ISREG(existing.st_mode):
        Path(path).write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    if existing and not os.access(target, os.W_OK):  # renaming would get round the file's protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    try:
        _replace(target, content, existing, sole_writer)
    except OSError as error:
        if not (existing and error.errno in NOT_REPLACEABLE):
            raise
        _overwrite(target, content)


@contextmanager
def explaining_failure(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failure to write `path` into an error for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {printable(os.fspath(path))} ({error.strerror or error}); choose another path"
        ) from None


def _replace(target: Path, content: bytes, existing: os.stat_result | None, sole_writer: bool) -> None:
    # The draft is not named after the target, whose name may already be as long as the system allows.
    mark = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16] if sole_writer else secrets.token_hex(8)
    draft = target.with_name(f".qipm-{mark}.partial")
    try:
        draft.unlink(missing_ok=True)
        mode = 0o600 if existing else 0o666  # a private file's contents are never readable by others
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if existing:
            _copy_permissions(existing, draft)
        _rename(draft, target)
        _sync_folder(target.parent)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def _rename(draft: Path, target: Path) -> None:
    for pause in (*RENAME_PAUSES, None):
        try:
            draft.replace(target)
            return
        except PermissionError as error:
            if error.errno == errno.EPERM or (pause is None and sys.platform != "win32"):
                raise
            if pause is None:  # Writing in place would tear the file under its reader.
                raise OSError(errno.ETXTBSY, "another program has it open", os.fspath(target)) from error
            time.sleep(pause)


def _sync_folder(folder: Path) -> None:
    """Until its folder is on the disk, a power cut can undo a rename. Windows and some disks cannot sync."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _copy_permissions(existing: os.stat_result, draft: Path) -> None:
    """As far as the system allows: only root may give a file away, and some disks have no permissions."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, existing.st_gid), (existing.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(existing.st_mode))


def _overwrite(target: Path, content: bytes) -> None:
    """Write in place without emptying the file first, and put the old contents back on a failure."""
    with target.open("r+b", buffering=0) as file:
        before = file.read()
        try:
            _write_from_start(file.fileno(), content)
        except BaseException:
            with suppress(OSError):
                _write_from_start(file.fileno(), before)
            raise


def _write_from_start(descriptor: int, content: bytes) -> None:
    os.lseek(descriptor, 0, os.SEEK_SET)
    with open(descriptor, "wb", closefd=False) as file:
        file.write(content)
    os.ftruncate(descriptor, len(content))
    os.fsync(descriptor)


def _descriptor(path: str | os.PathLike[str]) -> int | None:
    """The descriptor of this process that `path` leads to, as /dev/stdout leads to 1.

    It may be redirected to a regular file, and replacing that file would cut off all other output.
    """
    link = os.path.abspath(path)
    for _ in range(MOST_LINKS):
        folder, name = os.path.realpath(os.path.dirname(link)), os.path.basename(link)
        if re.fullmatch(rf"(/dev|/proc/{os.getpid()}(/task/\d+)?)/fd/\d+", f"{folder}/{name}", re.ASCII):
            return int(name)
        if not os.path.islink(link):
            break
        link = os.path.join(folder, os.readlink(link))
    return None


def _write_to_descriptor(descriptor: int, content: bytes) -> None:
    for stream in (sys.stdout, sys.stderr):  # what was printed earlier must come first
        with suppress(AttributeError, ValueError):
            stream.flush()
    with open(descriptor, "wb", closefd=False) as file:
        file.write(content)
