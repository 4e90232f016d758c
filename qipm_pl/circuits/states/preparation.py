"""Circuits that prepare the rows of a table as states, from a binary tree of norms over each row."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.circuits.gates import Conditions, multiplexed_ry, trailing
from qipm_pl.circuits.parts import is_traced
from qipm_pl.circuits.routine import Gate, Routine, Wires, qubits_for
from qipm_pl.circuits.tunable import Tunable, tunable_vector
from qipm_pl.core.arrays import Array


class Preparation(Routine):
    """|i, 0> -> |i, row i / its norm>, on an index register and then a target register.

    A single state has one row and no index. A zero row leaves the target in some unit state.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The number of rows, and their length."""

    @property
    @abstractmethod
    def table(self) -> Array:
        """The rows, for emulation and checks. The gates do not form them."""

    @property
    @abstractmethod
    def norms(self) -> Array:
        """The norm of each row."""

    @abstractmethod
    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        """The gates, acting only where the conditions hold. Longer registers are used from their ends."""

    @property
    def num_index(self) -> int:
        return (self.shape[0] - 1).bit_length()

    @property
    def num_target(self) -> int:
        return qubits_for(self.shape[1])

    @property
    def num_wires(self) -> int:
        return self.num_index + self.num_target

    def gates(self, wires: Wires) -> list[Gate]:
        return self.prepare(wires[: self.num_index], wires[self.num_index :], {})


class RowPreparation(Preparation):
    """Each level of the trees splits a node's weight between its children: one rotation per target wire.

    `levels` are the stored trees, from the roots to the signed leaves. They are built on demand if omitted.
    """

    def __init__(self, table: Any, levels: Sequence[Array] | None = None) -> None:
        self._table, self._stored = table, levels

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._table.shape)

    @property
    def table(self) -> Array:
        return np.asarray(qp.math.toarray(self._table) if is_traced(self._table) else self._table)

    @cached_property
    def norms(self) -> Array:
        roots = self._stored[0][:, 0] if self._stored else np.hypot.reduce(np.abs(self.table), axis=1)
        return np.asarray(roots)

    def prepare(self, index: Wires, target: Wires, conditions: Conditions) -> list[Gate]:
        index, target = trailing(index, self.num_index), trailing(target, self.num_target)
        gates: list[Gate] = []
        for depth, level in enumerate((self._stored or tree_levels(self._table))[1:]):
            angles = qp.math.reshape(_splitting_angles(level[:, 0::2], level[:, 1::2]), (-1,))
            angles = _padded(angles, 2 ** (len(index) + depth))
            gates += multiplexed_ry(angles, [*index, *target[:depth]], target[depth], conditions)
        return gates


class StatePreparation(RowPreparation, Tunable):
    """|0> -> |vector / its norm>, for a real vector with any signs. Differentiable in the vector.

    Args:
        vector: the amplitudes, which need not be normalised.
    """

    def __init__(self, vector: Any) -> None:
        self._vector = tunable_vector("vector", vector)
        super().__init__(qp.math.reshape(self._vector, (1, -1)))

    @property
    def parameters(self) -> Any:
        return self._vector

    def with_parameters(self, parameters: Any) -> "StatePreparation":
        return StatePreparation(parameters)


def tree_levels(table: Any) -> list[Any]:
    """For each row a tree whose leaves are its entries, and whose nodes are the norms of what lies below."""
    levels = [_padded(table, 2 ** qubits_for(table.shape[1]))]
    while levels[0].shape[1] > 1:
        levels.insert(0, _joint_norm(levels[0][:, 0::2], levels[0][:, 1::2]))
    return levels


def _joint_norm(left: Any, right: Any) -> Any:
    if not is_traced(left):
        return np.hypot(left, right)
    empty = _empty(left, right)
    return qp.math.sqrt(left**2 + right**2 + empty) - empty


def _splitting_angles(left: Any, right: Any) -> Any:
    return 2 * qp.math.arctan2(right, left + _empty(left, right))


def _empty(left: Any, right: Any) -> Any:
    """1 at the nodes without weight, where the root and the angle have no derivative; else 0."""
    return qp.math.cast_like((left == 0) & (right == 0), left)


def _padded(values: Any, length: int) -> Any:
    zeros = np.zeros((*values.shape[:-1], length - values.shape[-1]))
    if not zeros.size:
        return values
    return qp.math.concatenate([values, qp.math.convert_like(zeros, values)], axis=len(values.shape) - 1)
