"""An LP's rows, where a format cannot give every one of them two limits."""

from typing import NamedTuple

import numpy as np

from qipm_pl.core.arrays import Array, Mask, Sparse
from qipm_pl.core.cells import quoted
from qipm_pl.formats.writing.spelling import listed, unused
from qipm_pl.problems.lp import LP


class Rows(NamedTuple):
    names: list[str]
    A: Sparse
    lower: Array
    upper: Array


def with_split_rows(problem: LP, names: list[str], is_split: Mask, notes: list[str]) -> Rows:
    """Each split row keeps its place and its lower limit. A copy after all the rows has its upper limit."""
    split, taken = np.flatnonzero(is_split), set(names)
    copies = [unused(f"{names[row]}_upper", taken) for row in split]
    if copies:
        notes.append(
            "the format cannot give both limits to one row, so the upper limits are in the further rows "
            + listed([*map(quoted, copies)])
        )
    return Rows(
        names + copies,
        problem.A[np.append(np.arange(len(names)), split)],
        np.append(problem.row_lower, np.full(len(split), -np.inf)),
        np.append(np.where(is_split, np.inf, problem.row_upper), problem.row_upper[split]),
    )
