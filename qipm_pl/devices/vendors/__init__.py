"""What differs between PennyLane's plugins, one file a vendor."""

from typing import Any

from qipm_pl.devices.plugins import name_of

LOCAL_BACKENDS = (
    "qiskit_aer.",
    "qiskit.providers.basic_provider.",
    "qiskit.providers.fake_provider.",
    "qiskit_ibm_runtime.fake_provider.",
)


def pays_by_shot(device: Any) -> bool:
    """Whether a device, or its name, stands for a real machine or a paid service. Nothing is opened."""
    name = name_of(device)
    if name == "qiskit.remote":
        classes = () if isinstance(device, str) else type(device.backend).__mro__
        return not any(kind.__module__.startswith(LOCAL_BACKENDS) for kind in classes)
    return name.startswith(("braket.aws.", "ionq"))
