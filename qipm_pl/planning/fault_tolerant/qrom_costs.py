"""The cost of a `QromEncoding`, from its sizes alone, with spare wires traded for T gates."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import pennylane.estimator as qre

from qipm_pl.circuits.encodings.qrom.kronecker import KroneckerSizes
from qipm_pl.circuits.encodings.qrom.sparse import QromSizes
from qipm_pl.circuits.recording import unrecorded
from qipm_pl.planning.fault_tolerant.gate_costs import Cost, operator_cost

Sizes: TypeAlias = QromSizes | KroneckerSizes

READING_ANGLES, ADDING_ANGLES, PERMUTING = "reading angles", "adding angles", "permuting entries"


class Table(NamedTuple):
    """A word of `word_bits` bits at each of 2^address_bits addresses."""

    address_bits: int
    word_bits: int


class Copies(NamedTuple):
    """How many of a table's words are handled at once, to `read` it and to `erase` what was read.

    Reading k at once takes about N / k + k b Toffoli gates and k b wires, for N words of b bits. Erasing
    takes N / k + k Toffoli gates and k wires.
    """

    read: int
    erase: int


@dataclass(frozen=True)
class Schedule:
    """Spends at most `work_wires` wires on a table, its word included, for the fewest T gates.

    Where nothing fits, it takes the fewest wires, and the costs then show more than were allowed.
    """

    work_wires: float = math.inf

    def copies(self, table: Table) -> Copies:
        return Copies(self._best(_costs(table, erasing=False)), self._best(_costs(table, erasing=True)))

    def table_cost(self, table: Table) -> Cost:
        copies = self.copies(table)
        read, erase = _costs(table, erasing=False)[copies.read], _costs(table, erasing=True)[copies.erase]
        return Cost(read.t_count + erase.t_count, max(read.work_wires, erase.work_wires))

    def encoding_cost(self, sizes: Sizes, controlled: bool = False) -> tuple[Counter[str], int]:
        """The T gates of one call by their purpose, and its work wires. The phase gradient is not counted."""
        (indices, angles), adder = _tables(sizes, controlled), _adder_cost(sizes.bits)
        cost_of = cache(self._beside(sizes).table_cost)
        costs = {
            READING_ANGLES: [cost_of(table) for table in angles],
            ADDING_ANGLES: [adder] * len(angles),
            PERMUTING: [cost_of(table) for table in indices],
        }
        t_counts = Counter({purpose: sum(cost.t_count for cost in each) for purpose, each in costs.items()})
        return t_counts, sizes.added_wires + max(cost.work_wires for each in costs.values() for cost in each)

    def measurements(self, sizes: Sizes, controlled: bool = False) -> int:
        """Those of one call. They undo each AND, and erase each copy of a word."""
        indices, angles = _tables(sizes, controlled)
        total = len(angles) * (sizes.bits - 1)
        for table, times in Counter(indices + angles).items():
            copies, words = self._beside(sizes).copies(table), 2**table.address_bits
            iterations = sum(max(words // count - 2, 0) for count in copies)
            total += times * (iterations + copies.read * table.word_bits + copies.erase)
        return total

    def _beside(self, sizes: Sizes) -> "Schedule":
        return replace(self, work_wires=self.work_wires - sizes.added_wires)

    def _best(self, costs: dict[int, Cost]) -> int:
        allowed = max(self.work_wires, min(cost.work_wires for cost in costs.values()))
        return min((cost, copies) for copies, cost in costs.items() if cost.work_wires <= allowed)[1]


def _tables(sizes: Sizes, controlled: bool) -> tuple[list[Table], list[Table]]:
    """The tables of indices, and those of angles. A control is one more address bit of each."""
    indices = [Table(address + controlled, word) for address, word in sizes.index_tables]
    return indices, [Table(address + controlled, sizes.bits) for address in sizes.angle_addresses]


def gradient_cost(bits: int, precision: float) -> Cost:
    """Preparing the phase gradient. Additions leave it as it is, so one serves a whole shot."""
    with unrecorded():
        return operator_cost([(qre.PhaseGradient(bits), 1)], precision)


@cache
def _costs(table: Table, erasing: bool) -> dict[int, Cost]:
    """For each number of copies. The word is measured before it is erased, which frees its wires."""
    costs, words = {}, 2**table.address_bits
    for copies in (2**power for power in range(table.address_bits + 1)):
        with unrecorded():
            qrom = qre.QROM(words, table.word_bits, restored=False, select_swap_depth=copies)
            cost = operator_cost([(qre.Adjoint(qrom) if erasing else qrom, 1)])
        costs[copies] = Cost(cost.t_count, cost.work_wires + (0 if erasing else table.word_bits))
    return costs


@cache
def _adder_cost(bits: int) -> Cost:
    with unrecorded():
        cost = operator_cost([(qre.SemiAdder(bits), 1)])
    return Cost(cost.t_count, cost.work_wires + bits)
