"""Whether a device can hold a unary circuit, which is known before any is sent."""

import logging

from qipm_pl.devices.advice import UNARY_ADVICE
from qipm_pl.devices.runner import Runner
from qipm_pl.errors import InputError

logger = logging.getLogger("qipm_pl")

MANY_WIRES = 22  # From here on, a simulator takes seconds for each circuit.


def shortage(runner: Runner, wires: int) -> str | None:
    """Why the machine or simulator behind the device is too small, and what to use. None if it is not."""
    if runner.machine and runner.machine.qubits < wires:
        return f"{runner.machine.name} has {runner.machine.qubits}; use a larger machine or a smaller problem"
    if (most := runner.most_simulated_wires) is not None and most < wires:
        return f"{runner.name} has memory for {most}; {UNARY_ADVICE}"
    return None


def require_room(runner: Runner, wires: int) -> None:
    if reason := shortage(runner, wires):
        raise InputError(
            f"unary circuits need {wires} qubits here, one for each row and column, but {reason}"
        )
    runner.require_wires(wires)


def warn_if_slow(runner: Runner, wires: int) -> None:
    if runner.most_simulated_wires and wires >= MANY_WIRES:
        logger.warning("unary circuits on %d wires will be slow on %s; %s", wires, runner.name, UNARY_ADVICE)
