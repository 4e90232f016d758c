"""The outcome of a solve, for people and for programs."""

import dataclasses
from typing import Any

from qipm_pl.cli.common import print_json
from qipm_pl.result import Result
from qipm_pl.storage.display import as_text, as_text_with_duals


def report(result: Result, as_json: bool, duals: bool = False) -> None:
    if as_json:
        print_json(_attributes(result))
    else:
        print(as_text_with_duals(result) if duals else as_text(result))


def _attributes(result: Result) -> dict[str, Any]:
    """In place of the whole problem go the names that order x and the duals."""
    record = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    record["problem"] = {
        key: getattr(result.problem, key)
        for key in ("name", "variable_names", "row_names", "block_sizes")
        if hasattr(result.problem, key)
    }
    return record
