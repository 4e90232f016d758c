"""A user's list of PennyLane operations as a routine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pennylane as qp

from qipm_pl.circuits.routine import Gate, Routine, RoutineOperation, Wires, relabelled
from qipm_pl.errors import InputError


@dataclass(frozen=True, eq=False)
class GateList(Routine):
    """Operations on the wires 0, 1, 2... The calls and degrees of the circuit parts among them count."""

    operations: list[Gate]
    width: int

    @classmethod
    def checked(cls, operations: Any, measured: Sequence[int]) -> "GateList":
        if not isinstance(operations, Sequence) or not all(
            isinstance(op, qp.operation.Operator) for op in operations
        ):
            raise InputError(
                "a runner takes a circuit part or a list of PennyLane operations, as tape.operations is"
            )
        wires = [*measured, *(wire for op in operations for wire in op.wires)]
        if not len(measured) or not all(isinstance(wire, Integral) and int(wire) >= 0 for wire in wires):
            raise InputError("a runner needs wires that are numbered 0, 1, 2..., and at least one to measure")
        return cls(list(operations), 1 + int(max(wires)))

    @property
    def num_wires(self) -> int:
        return self.width

    @property
    def encoding_calls(self) -> int:
        return sum(part.encoding_calls for part in self._parts())

    @property
    def degree(self) -> int:
        return max((part.degree for part in self._parts()), default=0)

    def gates(self, wires: Wires) -> list[Gate]:
        return relabelled(self.operations, wires)

    def _parts(self) -> Iterator[Routine]:
        for op in self.operations:
            while isinstance(op, qp.ops.Adjoint | qp.ops.Controlled):
                op = op.base
            if isinstance(op, RoutineOperation):
                yield op.routine
