"""Reads a command's file within its time limit, with a progress line on a terminal."""

import dataclasses
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import get_terminal_size

import typer

from qipm_pl.cli import common
from qipm_pl.core.cells import printable
from qipm_pl.core.limits import Limits
from qipm_pl.core.records import Outcome, Resources, Status
from qipm_pl.errors import LimitReached
from qipm_pl.formats import read
from qipm_pl.formats.source import watching
from qipm_pl.problems.lp import LP
from qipm_pl.problems.sdp import SDP

SECONDS_BETWEEN_UPDATES = 0.2  # a file that is read sooner shows nothing


def read_or_exit(
    file: Path, relax: bool, *, as_json: bool, quiet: bool = False, time_limit: float | None = None
) -> tuple[LP | SDP, float]:
    """The problem, and the seconds that reading took. The time limit, or Ctrl-C, ends the command here."""
    limits = Limits(time_limit=time_limit)
    try:
        with limits.enforced(), reading_view(quiet):
            problem = read(file, relax=relax)
        return problem, limits.elapsed
    except LimitReached:
        status, reason = Status.LIMIT, f"time_limit={time_limit:g} seconds ran out while reading {file}"
    except KeyboardInterrupt:
        status, reason = Status.INTERRUPTED, f"stopped by Ctrl-C while reading {file}"
    if as_json:  # with every key of a result, so that a script needs no second case
        record = dict.fromkeys(field.name for field in dataclasses.fields(Outcome))
        spent = {"iterations": 0, "history": [], "resources": Resources(), "seconds": limits.elapsed}
        common.print_json({**record, **spent, "status": status, "reason": reason})
    else:
        common.print_fields([("status", f"{status}: {reason}")])
    raise typer.Exit(common.NO_VERDICT)


@contextmanager
def reading_view(quiet: bool) -> Iterator[None]:
    """On a terminal, a line shows how far a file has been read. It is wiped when the file ends."""
    if quiet or not sys.stderr.isatty():
        yield
        return
    line = _ProgressLine()
    try:
        with watching(line.update):
            yield
    finally:
        line.wipe()


class _ProgressLine:
    def __init__(self) -> None:
        self._updated = time.monotonic()
        self._width = 0

    def update(self, path: str, share: float) -> None:
        if share == 1:
            self.wipe()
        elif time.monotonic() - self._updated >= SECONDS_BETWEEN_UPDATES:
            room = max(get_terminal_size().columns - 20, 10)  # a line that wraps cannot be overwritten
            text = f"reading {printable(Path(path).name)[:room]} {share:4.0%}"
            print(f"\r{text:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._updated, self._width = time.monotonic(), len(text)

    def wipe(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0
