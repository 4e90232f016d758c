"""Which simulators get a circuit in its fused form."""

from typing import Any

from qipm_pl.circuits.parts import replaced
from qipm_pl.circuits.recording import unrecorded
from qipm_pl.circuits.routine import Routine
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.devices.names import name_of

FUSING_DEVICES = ("lightning.qubit", "default.qubit")


def takes_fused_gates(device: Any) -> bool:
    """For a device or its name. One with a transform, which may add noise, must see the real gates."""
    return name_of(device) in FUSING_DEVICES and not hasattr(device, "original_device")


def fused(routine: Routine, for_lightning: bool = False) -> Routine:
    """The same circuit, for wires that start in |0>, with one gate for each use of a sparse encoding.

    With `for_lightning`, the gates take the form that lightning applies most quickly.
    """
    result = with_fused_encodings(routine)
    with unrecorded():
        gates = result.fused_gates(list(range(result.num_wires)), for_lightning)
    return result if gates is None else Lowered(gates, result.num_wires)


def with_fused_encodings(routine: Routine) -> Routine:
    """Nothing is multiplied until the gates are asked for."""
    result: Routine = replaced(routine, lambda part: part.as_fused())
    return result
