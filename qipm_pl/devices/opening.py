"""Opens a device by its name."""

from typing import Any

import pennylane as qp
from pennylane.devices import device_constructor

from qipm_pl.devices.failures import one_line
from qipm_pl.devices.names import EMULATORS, OPEN_IBM
from qipm_pl.devices.vendors import vendor_of
from qipm_pl.errors import InputError


def require_installed(name: str) -> Any:
    """The entry point of the device with this name."""
    installed = device_constructor.plugin_devices
    if name in installed:
        return installed[name]
    if name.lower().startswith(("ibm", "fake")):
        raise InputError(f"unknown device {name!r}; {OPEN_IBM}")
    extra = vendor_of(name).extra
    siblings = sorted(known for known in installed if known.startswith(f"{extra}."))
    if extra and not siblings:
        raise InputError(f"device {name!r} needs a plugin that is not installed; {_install_line(extra)}")
    choices = siblings if extra else ["lightning.qubit", "default.qubit", *EMULATORS]
    raise InputError(f"unknown device {name!r}; try {', '.join(choices)}, or install its plugin")


def open_device(name: str, wires: int, seed: int) -> Any:
    entry, vendor = require_installed(name), vendor_of(name)
    if name in EMULATORS:
        return entry.load()(seed=seed)
    if argument := vendor.required_arguments.get(name):
        raise InputError(
            f"device {name!r} cannot be opened by name alone; "
            f"pass qp.device({name!r}, wires=..., {argument}=...) from Python"
        )
    try:
        return qp.device(name, wires=wires, **vendor.seed_options(name, entry.load(), seed))
    except MemoryError:
        raise InputError(
            f"{name} has no memory for {wires} wires; "
            "try device='qipm.sparse', or 'qipm.spectral' for short-step"
        ) from None
    except Exception as error:
        is_missing = isinstance(error, ModuleNotFoundError) and vendor.extra
        remedy = _install_line(vendor.extra) if is_missing else "open it yourself and pass the instance"
        raise InputError(f"device {name!r} cannot be opened ({one_line(error)}); {remedy}") from error


def _install_line(extra: str) -> str:
    return f"run: pip install 'qipm_pl[{extra}]'"
