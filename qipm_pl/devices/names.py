"""The names of devices."""

from typing import Any

import pennylane as qp

from qipm_pl.errors import InputError

NOISY = "qipm.noisy"
EMULATORS = ("qipm.sparse", "qipm.spectral", NOISY)  # They take routines whole, and any number of shots.


def name_of(device: Any) -> str:
    if not isinstance(device, str | qp.devices.Device):
        raise InputError(f"device must be a PennyLane device or its name, not {type(device).__name__}")
    return device if isinstance(device, str) else str(getattr(device, "short_name", device.name))
