"""A checkpoint's file: a header, one whole record, and then the changes since, each a line of JSON.

The header names the format and its version, and holds the record's SHA-256. A change starts with its own.
Changes are appended until they outweigh the record, so the cost of writing follows what is new.
"""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from qipm_pl.storage.atomic import write_atomically

FORMAT, VERSION = "qipm_pl checkpoint", 3
LONGEST_HEADER = 1000


class LaterVersion(Exception):
    """The file is of a version that this release does not know."""


class Contents(NamedTuple):
    version: int
    record: Any
    changes: list[Any]


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._size: int | None = None  # None while the file may not be as this object last left it
        self._record_size = 0

    def read(self) -> Contents:
        """Raises `ValueError`, `KeyError` or `TypeError` if the file is damaged."""
        with self._path.open("rb") as file:
            header = json.loads(file.readline(LONGEST_HEADER))
            if header["format"] != FORMAT or header["version"] < 1:
                raise ValueError
            if header["version"] > VERSION:
                raise LaterVersion(header["version"])
            record, lines = _checked(header["sha256"], file.readline()), list(filter(bytes.strip, file))
        changes = []
        for line in lines:
            checksum, _, body = line.partition(b" ")
            try:
                changes.append(_checked(checksum.decode(), body))
            except ValueError:
                # A kill can tear the last change. No job is sent before its change is on the disk.
                if line is not lines[-1]:
                    raise
        return Contents(header["version"], record, changes)

    def write(self, record: Callable[[], Any], change: Callable[[], Any] | None = None) -> None:
        """Append the change where that is safe and cheaper, or else replace the file with the record."""
        size, self._size = self._size, None
        if change and size and size < 2 * self._record_size and self._has_size(size):
            body = _dumps(change())
            with self._path.open("ab") as file:
                size += file.write(b"%s %s\n" % (_checksum(body).encode(), body))
                file.flush()
                os.fsync(file.fileno())
        else:
            body = _dumps(record())
            header = _dumps({"format": FORMAT, "version": VERSION, "sha256": _checksum(body)})
            write_atomically(self._path, b"%s\n%s\n" % (header, body), sole_writer=True)
            size = self._record_size = len(header) + len(body) + 2
        self._size = size

    def _has_size(self, size: int) -> bool:
        return self._path.is_file() and self._path.stat().st_size == size


def _checked(checksum: str, line: bytes) -> Any:
    if _checksum(body := line.rstrip(b"\r\n")) != checksum:
        raise ValueError
    return json.loads(body)


def _checksum(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()


def _dumps(record: Any) -> bytes:
    return json.dumps(record, separators=(",", ":"), default=lambda value: value.tolist()).encode()
