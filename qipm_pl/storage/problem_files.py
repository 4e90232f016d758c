"""`write`: a problem's text, put on disk whole or not at all."""

import gzip
import os
import warnings

from qipm_pl.core.cells import printable
from qipm_pl.errors import InputError
from qipm_pl.formats import FormatWarning
from qipm_pl.formats.writing import render
from qipm_pl.problems.lp import LP
from qipm_pl.problems.sdp import SDP
from qipm_pl.storage.atomic import explaining_failure, write_atomically


def write(problem: LP | SDP, path: str | os.PathLike[str]) -> None:
    """Write an LP or a QP to a .mps, .qps or .lp file, or an SDP to a .dat-s or .sdpa file.

    A further .gz compresses it. Where the format cannot hold a name, or both limits of a row, a `UserWarning`
    says what was written instead. A write that fails raises `InputError`, and keeps the earlier file.

    Args:
        problem: the problem to write.
        path: the file, whose extension gives the format.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in (name := os.fspath(path)):
        raise InputError(f"write takes a problem and then the name of a file, not {path!r}")
    text, notes = render(problem, name)
    for note in notes:
        warnings.warn(f"{printable(name)}: {note}", FormatWarning, stacklevel=2)
    content = gzip.compress(text.encode(), mtime=0) if name.lower().endswith(".gz") else text.encode()
    with explaining_failure(path):
        write_atomically(path, content)
