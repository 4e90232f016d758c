"""Rewrites a routine in the gates that a device takes, each distinct gate once."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass

import pennylane as qp

from qipm_pl.circuits.recording import unrecorded
from qipm_pl.circuits.routine import Gate, Routine, Wires, relabelled
from qipm_pl.circuits.synthesis import is_rotation, rotation_gates
from qipm_pl.core.limits import check_deadline
from qipm_pl.devices.advice import emulator_advice
from qipm_pl.errors import InputError, LimitReached

BASIC_GATES = frozenset({"CNOT", "RX", "RY", "RZ", "Hadamard", "PauliX"})
MAX_LISTED_GATES = 5_000_000  # a plugin's own copy of a longer circuit would take gigabytes


@dataclass(frozen=True, eq=False)
class Lowered(Routine):
    """A routine's gates on the wires 0, 1, 2..., equal to it up to a global phase.

    Left to itself, a device would decompose the encoding anew in every layer.
    """

    listed: list[Gate]
    width: int

    @classmethod
    def of(cls, routine: Routine, native: Set[str] = BASIC_GATES) -> "Lowered":
        """A device that takes no dense gates gets the routine's short form."""
        if "QubitUnitary" not in native:
            routine = routine.as_short()
        with unrecorded():
            return cls(
                _Rewriter(native, emulator_advice(routine)).all(
                    routine.gates(list(range(routine.num_wires)))
                ),
                routine.num_wires,
            )

    @property
    def num_wires(self) -> int:
        return self.width

    def gates(self, wires: Wires) -> list[Gate]:
        return relabelled(self.listed, wires)


def basic_gates(gate: Gate) -> list[Gate]:
    with unrecorded():
        return _Rewriter(BASIC_GATES, "use a narrower gate").all([gate])


def depth_of(gates: Iterable[Gate]) -> int:
    reached: dict[Hashable, int] = defaultdict(int)
    for gate in gates:
        check_deadline()
        wires = gate.wires.labels
        reached.update(dict.fromkeys(wires, 1 + max(reached[wire] for wire in wires)))
    return max(reached.values(), default=0)


class _Rewriter:
    def __init__(self, native: Set[str], advice: str) -> None:
        self._native, self._advice = native, advice
        self._done: dict[int, tuple[Gate, list[Gate]]] = {}  # holding the gate keeps its id from reuse

    def all(self, gates: Iterable[Gate]) -> list[Gate]:
        rewritten: list[Gate] = []
        for gate in gates:
            if id(gate) not in self._done:
                check_deadline()
                self._done[id(gate)] = gate, self._one(gate)
            rewritten += self._done[id(gate)][1]
            _require_listable(len(rewritten), self._advice)
        return rewritten

    def _one(self, gate: Gate) -> list[Gate]:
        if isinstance(gate, qp.GlobalPhase | qp.Identity):
            return []
        if gate.name in self._native:
            return [gate]
        if isinstance(gate, qp.QubitUnitary | qp.ControlledQubitUnitary):
            _require_listable(4 ** len(gate.wires), self._advice)
            if is_rotation(matrix := gate.matrix()):
                return self.all(rotation_gates(matrix, gate.wires))
        elif gate.has_matrix and not gate.has_decomposition and gate.name not in BASIC_GATES:
            # A user's encoding may hold such a gate, as qp.BlockEncode is.
            return self.all([qp.QubitUnitary(qp.matrix(gate), gate.wires)])
        if gate.name in BASIC_GATES or not gate.has_decomposition:
            raise InputError(
                f"the device has no {gate.name} gate; give it a gate set with CNOT, RX, RY, RZ, H and X"
            )
        return self.all(gate.decomposition())


def _require_listable(count: int, advice: str) -> None:
    if count > MAX_LISTED_GATES:
        raise LimitReached(f"the circuit has over {MAX_LISTED_GATES:,} gates, too many to list; {advice}")
