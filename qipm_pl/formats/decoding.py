"""From a path to text: gzip, text encodings, line ends and the limit on size."""

import codecs
import gzip
import io
import os
import zlib
from itertools import islice

from qipm_pl.core.cells import printable
from qipm_pl.errors import InputError
from qipm_pl.formats.source import FormatError, Source

MAX_BYTES = 64 * 2**20  # millions of nonzeros, which is far more than a solve can take
_CHUNK = 2**20

_GZIP = b"\x1f\x8b"
_OTHER_ARCHIVES = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"PK\x03\x04": "zip", b"\x28\xb5\x2f\xfd": "zstd"}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Windows-1252, with its five unused bytes kept distinct so that two names never become one.
# The keys are the stand-ins that "surrogateescape" gives to bytes that are not UTF-8.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def load(path: str | os.PathLike[str]) -> Source:
    try:
        name = os.fsdecode(path)
    except TypeError:
        raise InputError(f"expected the path of a problem file, but got {type(path).__name__}") from None
    try:
        with open(name, "rb") as file:
            # In pieces, because a pipe or a device has no size to check first.
            data = b"".join(islice(iter(lambda: file.read(_CHUNK), b""), MAX_BYTES // _CHUNK + 1))
    except FileNotFoundError:
        raise InputError(f"{printable(name)}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{printable(name)}: this is a folder; give the path of a problem file") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{printable(name)}: cannot be read ({cause}); check the path") from None
    return decode(name, data)


def decode(path: str, data: bytes) -> Source:
    _check_size(path, len(data))
    if data.startswith(_GZIP):
        data = _unzip(path, data)
    for magic, kind in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise FormatError(path, None, f"this is a {kind} archive; unpack it, or compress it with gzip")
    text, guessed = _text(path, data)
    if "\0" in text:
        raise FormatError(
            path, None, "this holds NUL bytes, as binary data does; expected an MPS, LP or SDPA text file"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{MINUS SIGN}", "-")
    # Joined files carry byte-order marks inside them, and DOS ends a file with Ctrl-Z.
    return Source(path, text.replace("\ufeff", "").rstrip("\x1a"), guessed_encoding=guessed)


def _check_size(path: str, size: int) -> None:
    if size > MAX_BYTES:
        raise FormatError(
            path, None, f"holds more than the limit of {MAX_BYTES // 2**20} MiB of text; use a smaller model"
        )


def _unzip(path: str, data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            # Measure first and keep nothing, so that an endless stream costs no memory.
            while file.read(_CHUNK):
                _check_size(path, file.tell())
            file.rewind()
            return file.read()
    except (OSError, EOFError, zlib.error):
        raise FormatError(path, None, "the gzip data is damaged or cut off; get a fresh copy") from None


def _text(path: str, data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding), False
        except UnicodeDecodeError:
            message = f"starts as {encoding.upper()} text, but is damaged or cut off; save it as UTF-8"
            raise FormatError(path, None, message) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        # Byte by byte, since a file that passed through two editors may hold both encodings.
        return data.decode("utf-8", "surrogateescape").translate(_WESTERN), True


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as ASCII with every other byte zero.
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
