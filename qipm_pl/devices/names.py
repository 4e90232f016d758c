"""The names of devices."""

from typing import Any

import pennylane as qp

from qipm_pl.errors import InputError

NOISY = "qipm.noisy"
EMULATORS = ("qipm.sparse", "qipm.spectral", NOISY)  # They take routines whole, and any number of shots.
OPEN_IBM = "open IBM's backend with qp.device('qiskit.remote', wires=..., backend=...)"


def name_of(device: Any) -> str:
    if not isinstance(device, str | qp.devices.Device):
        kind = f"{type(device).__module__.partition('.')[0]}.{type(device).__name__}".removeprefix(
            "builtins."
        )
        remedy = f"; {OPEN_IBM}" if kind.startswith("qiskit") else ""
        raise InputError(f"device must be a PennyLane device or its name, not {kind}{remedy}")
    return device if isinstance(device, str) else str(getattr(device, "short_name", device.name))
