"""The rows of a bordered block matrix as states, from the preparations of its blocks' rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qipm_pl.circuits.gates import Conditions, trailing
from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.circuits.states.preparation import Preparation, RowPreparation
from qipm_pl.core.arrays import Array


class Block(NamedTuple):
    """The rows that `rows` prepares, given these `lengths`, in the quarters `row` and `column`."""

    row: int
    column: int
    rows: Preparation
    lengths: Array


@dataclass(frozen=True, eq=False)
class BlockRows(Preparation):
    """Three by three blocks of 2^`block_wires` rows and columns, then the column `border`, then zeros.

    The first two target wires share a row's weight among its blocks and the border. Each block then prepares
    its own row on the other wires, so the gates form no row of the whole.
    """

    blocks: Sequence[Block]
    border: Array
    block_wires: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (4 * self._size,) * 2

    @cached_property
    def norms(self) -> Array:
        return np.asarray(np.hypot.reduce(self._shares, axis=1))

    @property
    def table(self) -> Array:
        table = np.zeros(self.shape)
        for row, column, rows, lengths in self.blocks:
            factors = np.divide(lengths, rows.norms, out=np.zeros(len(lengths)), where=lengths > 0)
            corner = table[row * self._size :, column * self._size :]
            corner[: rows.shape[0], : rows.shape[1]] = factors[:, None] * rows.table
        table[:, 3 * self._size] = self.border
        return table

    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        index, target = trailing(index, self.num_index), trailing(target, self.num_target)
        gates = RowPreparation(self._shares).prepare(index, target[:2], conditions)
        for block in self.blocks:
            inside = {**conditions, **_spelling(block.row, index), **_spelling(block.column, target)}
            gates += block.rows.prepare(index[2:], target[2:], inside)
        return gates

    @property
    def _size(self) -> int:
        return int(2**self.block_wires)

    @cached_property
    def _shares(self) -> Array:
        """For each row, the length of its part in each quarter. The border's entry keeps its sign."""
        shares = np.zeros((4 * self._size, 4))
        for row, column, _, lengths in self.blocks:
            shares[row * self._size :][: len(lengths), column] = lengths
        shares[:, 3] = self.border
        return shares


def _spelling(quarter: int, register: Wires) -> dict[Hashable, int]:
    return {register[0]: quarter // 2, register[1]: quarter % 2}
