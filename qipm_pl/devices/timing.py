"""Foresees how long a circuit will take, from the last one."""

import logging

from qipm_pl.circuits.routine import Routine
from qipm_pl.devices.advice import emulator_advice
from qipm_pl.devices.compile.gate_counts import gates_in
from qipm_pl.errors import LimitReached

logger = logging.getLogger("qipm_pl")

LONG_STEP = 30.0  # seconds
LONG_SOLVE = 30.0  # seconds in circuits
CIRCUITS_PER_STEP = 10  # This is typical of the default method's first steps.
OVERHEAD_CALLS = 100  # A circuit's fixed cost equals that of this many layers.
MAX_STEPPED_CALLS, MAX_STEPPED_GATES = 2_000_000, 20_000_000  # A longer list would take gigabytes.
WORTH_COUNTING = 1000  # The gates of a circuit with fewer layers are not counted.


class TimePredictor:
    """Predicts the time of a circuit on a device that steps through every gate."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._seconds_per_call = 0.0
        self._long_step = LONG_STEP
        self._spent, self._has_warned = 0.0, False

    def record(self, routine: Routine, seconds: float) -> None:
        self._seconds_per_call = seconds / (routine.encoding_calls + OVERHEAD_CALLS)
        self._spent += seconds

    def predict(self, routine: Routine) -> float:
        """In seconds. Warns when the solve is slow, and halts at a circuit that cannot be listed."""
        require_steppable(routine)
        seconds = self._seconds_per_call * routine.encoding_calls
        if CIRCUITS_PER_STEP * seconds > self._long_step:
            self._long_step, self._has_warned = 10 * CIRCUITS_PER_STEP * seconds, True
            logger.warning(
                "the next step will take about %.0f s on %s (degree %d); %s",
                *(CIRCUITS_PER_STEP * seconds, self._name, routine.degree, emulator_advice(routine)),
            )
        elif self._spent > LONG_SOLVE and not self._has_warned:
            # Thousands of shallow circuits make a slow solve too, though none of them is long.
            self._has_warned = True
            logger.warning(
                "the circuits have taken %.0f s on %s so far; %s",
                self._spent,
                self._name,
                emulator_advice(routine),
            )
        return seconds


def require_steppable(routine: Routine) -> None:
    calls = routine.encoding_calls
    if calls > MAX_STEPPED_CALLS or (
        calls > WORTH_COUNTING and gates_in(routine).total() > MAX_STEPPED_GATES
    ):
        raise LimitReached(f"a circuit has {calls:.2g} layers, too many to list; {emulator_advice(routine)}")
