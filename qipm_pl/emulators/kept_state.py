"""A state vector that follows only the branch that an algorithm keeps."""

from collections.abc import Hashable

import numpy as np
import pennylane as qp

from qipm_pl.circuits.routine import Amplitudes, Gate, Heralded, SingularCalculus, Wires
from qipm_pl.core.arrays import Array
from qipm_pl.errors import InputError

MAX_LIVE_WIRES = 26


class UnsupportedTape(qp.exceptions.DeviceError, InputError):
    """The emulators cannot treat this tape exactly."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"an emulator cannot run this circuit exactly: {cause}; use lightning.qubit")

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


class KeptState:
    """Stores only wires that a gate has touched. A herald's wires are sealed at their kept values."""

    def __init__(self) -> None:
        self._amplitudes: Amplitudes = np.ones((), dtype=complex)
        self._live: list[Hashable] = []
        self._flags: dict[Hashable, int] = {}
        self._work: set[Hashable] = set()
        self._discarded: dict[Hashable, float] = {}  # by the first flag of the routine that discarded it

    def apply_gate(self, gate: Gate) -> None:
        rows = self._as_rows(list(gate.wires), gate.name)
        self._set_rows(qp.matrix(gate) @ rows)

    def apply_heralded(self, routine: Heralded, wires: Wires, calculus: SingularCalculus) -> None:
        name, herald = type(routine).__name__, routine.herald
        flags = {wires[position]: bit for position, bit in herald.flags.items()}
        sealed = {*flags, *(wires[position] for position in herald.work)}
        if used := sealed & {*self._live, *self._flags, *self._work}:
            raise UnsupportedTape(f"{name} needs its flag and work wires fresh, but {_any(used)} was used")
        before = self._as_rows([wire for wire in wires if wire not in sealed], name)
        after = routine.kept(before, calculus)
        self._set_rows(after)
        lost = np.vdot(before, before).real - np.vdot(after, after).real
        self._discarded[next(iter(flags))] = max(0.0, float(lost))
        self._flags |= flags
        self._work |= sealed - set(flags)

    def probabilities(self, wires: Wires) -> Array:
        """Each routine's discarded weight goes to the outcome where its first flag alone is wrong."""
        if unread := set(self._flags) - set(wires):
            raise UnsupportedTape(
                f"the flag on {_any(unread)} is not measured, so discarded shots would mix in"
            )
        if len(wires) > MAX_LIVE_WIRES:
            raise UnsupportedTape(f"it measures more than {MAX_LIVE_WIRES} wires")
        shown = [wire for wire in wires if wire in self._live]
        kept = (np.abs(self._as_rows(shown, "the measurement")) ** 2).sum(axis=1)
        table = np.zeros((2,) * len(wires))
        place = tuple(slice(None) if wire in shown else self._flags.get(wire, 0) for wire in wires)
        table[place] = kept.reshape((2,) * len(shown))
        for flag, weight in self._discarded.items():
            table[tuple(self._flags.get(wire, 0) ^ (wire == flag) for wire in wires)] += weight
        return table.reshape(-1)

    def _as_rows(self, wires: list[Hashable], user: str) -> Amplitudes:
        """Bring `wires` to the front, and view the state with one row for each of their basis states."""
        if sealed := {wire for wire in wires if wire in self._flags or wire in self._work}:
            raise UnsupportedTape(
                f"{user} acts on {_any(sealed)}, a flag or work wire of an earlier sequence"
            )
        if len({*self._live, *wires}) > MAX_LIVE_WIRES:
            raise UnsupportedTape(f"more than {MAX_LIVE_WIRES} wires are in use outside QSVT sequences")
        for wire in wires:
            if wire not in self._live:
                self._amplitudes = np.stack([self._amplitudes, np.zeros_like(self._amplitudes)], axis=-1)
                self._live.append(wire)
        order = wires + [wire for wire in self._live if wire not in wires]
        self._amplitudes = self._amplitudes.transpose([self._live.index(wire) for wire in order])
        self._live = order
        return self._amplitudes.reshape(2 ** len(wires), -1)

    def _set_rows(self, rows: Amplitudes) -> None:
        self._amplitudes = rows.reshape((2,) * len(self._live))


def _any(wires: set[Hashable]) -> str:
    return f"wire {min(wires, key=str)!r}"
