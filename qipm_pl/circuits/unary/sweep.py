"""One use of the unary encoding: a sweep of Kaczmarz's method, in rotations.

For each row a in turn, rotations gather the columns' amplitude along a onto one qubit. That qubit changes
places with the row's own, and the rotations are undone. From columns to columns this is the projector
I - a a' / a'a. A `Route` says which qubits meet, and depends only on where the entries are.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from qipm_pl.circuits.unary.blocks import SWAP, Block, turn
from qipm_pl.core.arrays import Sparse

Pair: TypeAlias = tuple[int, int]
Supports: TypeAlias = Sequence[Sequence[int]]  # the columns in which each row has entries


class Action(Enum):
    GATHER = "the second qubit's share of the row joins the first's"
    SCATTER = "undoes the latest gathering that is not yet undone, perhaps on other qubits"
    SWAP = "the two qubits change contents"


Step: TypeAlias = tuple[Action, int, int]


class Visit(NamedTuple):
    """The steps for one row. `places` are the qubits of its support before them."""

    row: int
    places: Sequence[int]
    steps: Sequence[Step]


@dataclass(frozen=True)
class Route:
    """The rows in the order of the sweep, and the qubit of each column `before` and `after` it.

    `spread` gathers at least all columns onto the last one, after the sweep. The readout runs it backwards.
    """

    qubits: int
    visits: Sequence[Visit]
    before: Sequence[int]
    after: Sequence[int]
    spread: Sequence[Pair]


def supports_of(matrix: Sparse) -> list[list[int]]:
    columns = matrix.indices.tolist()
    return [columns[start:end] for start, end in pairwise(matrix.indptr.tolist())]


def sweep(matrix: Sparse, route: Route) -> list[Block]:
    values, starts = matrix.data.tolist(), matrix.indptr.tolist()
    blocks: list[Block] = []
    for row, places, steps in route.visits:
        blocks += blocks_along(steps, dict(zip(places, values[starts[row] : starts[row + 1]], strict=True)))
    return blocks


def blocks_along(steps: Iterable[Step], vector: Mapping[int, float]) -> Iterator[Block]:
    """The steps as gates, for a vector that is given by qubit. Only ratios of its entries are computed."""
    share, angles = dict(vector), []
    for action, first, second in steps:
        x, y = share.get(first, 0.0), share.get(second, 0.0)
        if action is Action.SWAP:
            share[first], share[second] = y, x
            yield first, second, SWAP
        elif action is Action.GATHER:
            share[first], share[second] = math.hypot(x, y), 0.0
            angles.append(math.atan2(y, x))
            yield first, second, turn(angles[-1])
        else:
            yield first, second, turn(-angles.pop())


def direct_route(supports: Supports, width: int) -> Route:
    """For a machine that couples every pair. A row's qubit then changes places by changing its name."""
    places, visits = list(range(width)), []
    partners: dict[int, int] = {}  # with which column each one last shared a rotation
    for row, (support, upcoming) in enumerate(zip(supports, _next_rows(supports), strict=True)):
        if not support:
            continue
        pairs = _tree(_paired(support, partners, upcoming))
        before = [places[column] for column in support]
        steps = [(Action.GATHER, places[a], places[b]) for a, b in pairs]
        places[pairs[-1][0] if pairs else support[0]] = width + row
        partners.update(dict.fromkeys(support, -1))
        for a, b in reversed(pairs):
            steps.append((Action.SCATTER, places[a], places[b]))
            partners[a], partners[b] = b, a
        visits.append(Visit(row, before, steps))
    return Route(width + len(supports), visits, range(width), places, _tree(places[::-1]))


def _next_rows(supports: Supports) -> list[dict[int, int]]:
    """For each row and each of its columns, the next row that has that column."""
    upcoming: dict[int, int] = {}
    found = []
    for row, support in reversed(list(enumerate(supports))):
        found.append({column: upcoming.get(column, len(supports)) for column in support})
        upcoming.update(dict.fromkeys(support, row))
    return found[::-1]


def _paired(support: Sequence[int], partners: Mapping[int, int], upcoming: Mapping[int, int]) -> list[int]:
    """The columns two by two, so that their first rotations merge with an earlier row's or a later row's."""
    pairs = [(a, b) for a in support if (b := partners.get(a, -1)) > a and b in upcoming and partners[b] == a]
    paired = [column for pair in pairs for column in pair]
    waiting: dict[int, int] = {}
    for column in sorted(set(support).difference(paired), reverse=True):
        if upcoming[column] in waiting:
            paired += [waiting.pop(upcoming[column]), column]
        else:
            waiting[upcoming[column]] = column
    return paired + list(waiting.values())


def _tree(leaves: Sequence[int]) -> list[Pair]:
    """Gathers onto the first leaf, in logarithmic depth."""
    pairs: list[Pair] = []
    while len(leaves) > 1:
        pairs += zip(leaves[::2], leaves[1::2], strict=False)
        leaves = leaves[::2]
    return pairs
