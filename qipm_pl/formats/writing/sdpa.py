"""SDPA sparse files."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qipm_pl.errors import InputError
from qipm_pl.formats.writing.spelling import number
from qipm_pl.problems.sdp import SDP, entry_count


def sdpa_lines(problem: SDP) -> Iterator[str]:
    sizes, count = problem.block_sizes, len(problem.c)
    if problem.num_entries != sum(map(entry_count, sizes)):
        raise InputError(
            "an SDPA file holds no complex numbers; "
            "state each Hermitian M as the real [[M.real, -M.imag], [M.imag, M.real]]"
        )
    yield from (str(count), str(len(sizes)), " ".join(map(str, sizes)), " ".join(map(number, problem.c)))
    places = np.hstack([_places(block, size) for block, size in enumerate(sizes)]) + 1
    entries = sp.csc_array(problem._entries).tocoo()
    for matrix, place, value in zip(entries.col, places[:, entries.row].T, entries.data, strict=True):
        yield f"{matrix} {' '.join(map(str, place))} {number(value)}"
    if count not in entries.col:  # A file with no entry of its last matrix looks cut off.
        yield f"{count} 1 1 1 0"


def _places(block: int, size: int) -> np.ndarray:
    """The block, row and column of each stored entry."""
    rows, columns = np.triu_indices(size) if size > 0 else np.diag_indices(-size)
    return np.array([np.full(len(rows), block), rows, columns])
