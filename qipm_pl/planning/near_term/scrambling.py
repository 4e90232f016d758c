"""Stands in for a noisy machine that runs the circuits of a block encoding."""

from collections.abc import Callable, Sequence
from typing import Any

from qipm_pl.circuits.routine import Gate, Routine, SingularCalculus, Wires
from qipm_pl.core.arrays import Array
from qipm_pl.emulators.base import Emulator

UNEVENNESS = 0.2  # of the spoilt shots' probabilities; this gives a reading the bias that it has on Aer


class Scrambler(Emulator):
    """The `ideal` emulator's outcomes for the share `signal(routine)` of the shots, and junk for the rest."""

    def __init__(self, ideal: Emulator, signal: Callable[[Routine], float], seed: Any) -> None:
        self._ideal, self._signal = ideal, signal
        super().__init__(seed=seed)

    @property
    def name(self) -> str:
        return str(self._ideal.name)

    def new_calculus(self) -> SingularCalculus:
        return self._ideal.new_calculus()

    def _probabilities(self, gates: Sequence[Gate], wires: Wires) -> Array:
        intact, signal = super()._probabilities(gates, wires), self._signal(gates[0].routine)
        junk = self._rng.lognormal(sigma=UNEVENNESS, size=len(intact))
        mixed: Array = signal * intact + (1 - signal) * junk / junk.sum()
        return mixed
