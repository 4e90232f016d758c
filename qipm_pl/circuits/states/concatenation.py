"""Preparations made of other preparations, without forming their rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qipm_pl.circuits.gates import Conditions, addition, flip, multiplexed_ry, trailing
from qipm_pl.circuits.routine import Gate, Wires, qubits_for
from qipm_pl.circuits.states.preparation import Preparation
from qipm_pl.core.arrays import Array, real_array
from qipm_pl.errors import InputError


class Concatenation(Preparation):
    """|a o b>, row by row, from preparations of a and of b.

    `norms` are estimates of the two norms, to use in place of the stored ones: if they are off by a
    fraction delta, the state is within 2 delta. b starts at `offset`, by default where a ends.

    Args:
        first, second: the preparations of a and of b.
        norms: estimates of their norms.
        offset: the index at which b starts.
    """

    def __init__(
        self, first: Preparation, second: Preparation, norms: Any = None, offset: int | None = None
    ) -> None:
        if first.shape[0] != second.shape[0]:
            raise InputError(f"cannot join {first.shape[0]} rows to {second.shape[0]}; give as many of each")
        self._first, self._second = first, second
        self._offset = first.shape[1] if offset is None else offset
        if self._offset < first.shape[1]:
            raise InputError(f"offset must be at least the first part's length, {first.shape[1]}")
        weights = np.array([first.norms, second.norms]) if norms is None else real_array("norms", norms)
        if weights.size != 2 * first.shape[0] or weights.min() < 0:
            raise InputError("norms must hold one nonnegative number for each row of each of the two parts")
        self._weights = weights.reshape(2, -1)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._first.shape[0], self._offset + self._second.shape[1]

    @property
    def num_target(self) -> int:
        return 1 + max(qubits_for(self._offset), self._first.num_target, self._second.num_target)

    @property
    def norms(self) -> Array:
        return np.asarray(np.hypot(*self._weights))

    @property
    def table(self) -> Array:
        first, second = (
            part.table
            * np.divide(weights, part.norms, out=np.zeros(len(weights)), where=weights > 0)[:, None]
            for part, weights in zip((self._first, self._second), self._weights, strict=True)
        )
        return np.hstack([np.pad(first, [(0, 0), (0, self._offset - first.shape[1])]), second])

    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        index, (side, *half) = trailing(index, self.num_index), trailing(target, self.num_target)
        angles = 2 * np.arctan2(self._weights[1], self._weights[0])
        # Each part is prepared in its own half. Sliding a up to b, then both down, needs no spare wire.
        gap = 2 ** len(half) - self._offset
        return [
            *multiplexed_ry(np.pad(angles, (0, 2 ** len(index) - len(angles))), index, side, conditions),
            *self._first.prepare(index, half, {**conditions, side: 0}),
            *self._second.prepare(index, half, {**conditions, side: 1}),
            *addition(gap, half, {**conditions, side: 0}),
            *reversed(addition(gap, [side, *half], conditions)),
        ]


@dataclass(frozen=True, eq=False)
class StackedRows(Preparation):
    """The rows of `top`, then from index 2^`half_wires` on the rows of `bottom`. Their lengths agree."""

    top: Preparation
    bottom: Preparation
    half_wires: int

    @property
    def shape(self) -> tuple[int, ...]:
        return 2**self.half_wires + self.bottom.shape[0], self.top.shape[1]

    @property
    def num_target(self) -> int:
        return max(self.top.num_target, self.bottom.num_target)

    @property
    def norms(self) -> Array:
        return np.concatenate([self.top.norms, np.zeros(self._unused), self.bottom.norms])

    @property
    def table(self) -> Array:
        return np.vstack([self.top.table, np.zeros((self._unused, self.shape[1])), self.bottom.table])

    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        side, *half = trailing(index, self.num_index)
        top = self.top.prepare(half, target, {**conditions, side: 0})
        return top + self.bottom.prepare(half, target, {**conditions, side: 1})

    @property
    def _unused(self) -> int:
        return int(2**self.half_wires - self.top.shape[0])


@dataclass(frozen=True, eq=False)
class CrossedRows(Preparation):
    """|i, j, 0> -> |i, j> |row j of `left`> |row i of `right`>, for two n by n tables with n above 1.

    As in a `TensorTree`, a pair (i, j) has the index i * stride + j.
    """

    left: Preparation
    right: Preparation

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.left.shape[0] * 2**self.left.num_target,) * 2

    @property
    def norms(self) -> Array:
        return np.asarray(np.kron(self.right.norms, np.pad(self.left.norms, (0, self._padding))))

    @property
    def table(self) -> Array:
        left = np.pad(self.left.table, [(0, self._padding), (0, 0)])
        right = np.pad(self.right.table, [(0, 0), (0, self._padding)])
        return np.asarray(np.einsum("jk,il->ijkl", left, right).reshape(self.shape))

    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        each = self.left.num_target
        left = self.left.prepare(index, target[:-each], conditions)
        return left + self.right.prepare(index[:-each], target, conditions)

    @property
    def _padding(self) -> int:
        return int(2**self.left.num_target - self.left.shape[0])


@dataclass(frozen=True, eq=False)
class DiagonalRows(Preparation):
    """The rows of a positive diagonal matrix: preparing one copies its index."""

    diagonal: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.diagonal),) * 2

    @property
    def norms(self) -> Array:
        return self.diagonal

    @property
    def table(self) -> Array:
        return np.diag(self.diagonal)

    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        pairs = zip(trailing(index, self.num_index), trailing(target, self.num_index), strict=True)
        return [flip(copy, {**conditions, source: 1}) for source, copy in pairs]
