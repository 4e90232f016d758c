"""A sweep's output file, as CSV or JSON Lines. Each row is one line, written whole as its solve ends."""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from qipm_pl.core.cells import printable, text_cell
from qipm_pl.errors import InputError
from qipm_pl.storage.atomic import explaining_failure, write_atomically
from qipm_pl.sweeps.rows import COLUMNS, FORMAT_VERSION, Row

CSV_HEADER = ",".join(COLUMNS) + "\n"
BYTE_ORDER_MARK = "\ufeff"  # Excel reads a CSV file as UTF-8 only if it starts with one


class Table:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._shown = Path(path), printable(str(path))
        if self._path.suffix.lower() not in (".csv", ".jsonl"):
            raise InputError(f"cannot tell the format of {self._shown}; end its name in .csv or .jsonl")
        self._is_csv = self._path.suffix.lower() == ".csv"

    def resume(self, keep: Callable[[Row], bool], names: Iterable[str]) -> list[Row]:
        """The stored rows that are worth keeping. The others, and a half-written one, leave the file."""
        with explaining_failure(self._path):
            stored = self._path.read_bytes() if self._path.exists() else b""
            kept = [(line, row) for line, row in self._parsed(stored) if keep(row)]
            text = "".join(f"{line}\n" for line, _ in kept)
            if self._is_csv:
                text = ("" if (text + "".join(names)).isascii() else BYTE_ORDER_MARK) + CSV_HEADER + text
            if stored and text.encode() != stored:
                write_atomically(self._path, text.encode())
            else:
                self._write("" if stored else text)
        return [row for _, row in kept]

    def append(self, row: Row) -> None:
        with explaining_failure(self._path):
            self._write(csv_line(row) if self._is_csv else json.dumps(row, allow_nan=False) + "\n")

    def _write(self, text: str) -> None:
        with self._path.open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    def _parsed(self, stored: bytes) -> Iterator[tuple[str, Row]]:
        foreign = InputError(f"{self._shown} holds something other than a sweep's rows; choose another name")
        *lines, unfinished = stored.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").split("\n")
        opening = CSV_HEADER if self._is_csv else '{"problem": '
        first = f"{lines[0]}\n" if lines else unfinished
        if not (first.startswith(opening) or opening.startswith(first)):
            raise foreign
        for line in filter(None, lines[self._is_csv :]):
            try:
                row = _from_csv(line) if self._is_csv else json.loads(line)
                version = row["format_version"]
            except (ValueError, KeyError, TypeError, csv.Error):
                raise foreign from None
            if version != FORMAT_VERSION or row.keys() != COLUMNS.keys():
                raise InputError(f"{self._shown} has rows of format {version!r}; choose another name")
            yield line, row


def csv_line(row: Row) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(_cell(row[name]) for name in COLUMNS)
    return line.getvalue()


def _cell(value: Any) -> Any:
    return (
        text_cell(value)
        if isinstance(value, str)
        else json.dumps(value)
        if isinstance(value, dict)
        else value
    )


def _from_csv(line: str) -> Row:
    cells = zip(COLUMNS.items(), next(csv.reader([line])), strict=True)
    return {name: _value(kind, cell) for (name, kind), cell in cells}


def _value(kind: type, cell: str) -> Any:
    if kind is str:
        return cell.removeprefix("'")
    return None if not cell else json.loads(cell) if kind is dict else kind(cell)
