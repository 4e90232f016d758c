"""Opens a device by name, and seeds and labels it in the way that its plugin wants."""

import inspect
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import device_constructor

from qipm_pl.errors import InputError

EXTRAS = ("qiskit", "cirq", "braket", "ionq")  # each is named after the prefix of its devices
NEEDS_INSTANCE = {"qiskit.remote": "backend=...", "braket.aws.qubit": "device_arn=..."}
EMULATORS = ("qipm.spectral",)  # they take any number of wires and of shots
SEEDS = 2**31 - 1


def name_of(device: Any) -> str:
    if not isinstance(device, str | qp.devices.Device):
        raise InputError(f"device must be a PennyLane device or its name, not {type(device).__name__}")
    return device if isinstance(device, str) else str(getattr(device, "short_name", device.name))


def require_installed(name: str) -> Any:
    """The entry point of the device with this name."""
    installed = device_constructor.plugin_devices
    if name in installed:
        return installed[name]
    extra = name.partition(".")[0]
    siblings = sorted(known for known in installed if known.startswith(f"{extra}."))
    if extra in EXTRAS and not siblings:
        raise InputError(f"device {name!r} needs a plugin that is not installed; {_install_line(extra)}")
    choices = siblings if extra in EXTRAS else ["lightning.qubit", "default.qubit", *EMULATORS]
    raise InputError(f"unknown device {name!r}; try {', '.join(choices)}, or install its plugin")


def open_device(name: str, wires: int, seed: int) -> Any:
    entry = require_installed(name)
    if name in EMULATORS:
        return entry.load()(seed=seed)
    if name in NEEDS_INSTANCE:
        raise InputError(
            f"device {name!r} cannot be opened by name alone; "
            f"pass qp.device({name!r}, wires=..., {NEEDS_INSTANCE[name]}) from Python"
        )
    try:
        return qp.device(name, wires=wires, **_seed_options(name, entry.load(), seed))
    except MemoryError:
        raise InputError(f"{name} has no memory for {wires} wires; try device='qipm.spectral'") from None
    except Exception as error:
        extra = name.partition(".")[0]
        missing = isinstance(error, ModuleNotFoundError) and extra in EXTRAS
        remedy = _install_line(extra) if missing else "open it yourself and pass the instance"
        raise InputError(f"device {name!r} cannot be opened ({one_line(error)}); {remedy}") from error


def own_seed(device: Any) -> int | None:
    """The seed with which a simulator would start every job anew, and so repeat its counts."""
    options, key = _job_seed_slot(device)
    seed = options.get(key)
    if seed is None and name_of(device) == "qiskit.aer":
        seed = device.backend.options.get("seed_simulator")
    return int(seed) if isinstance(seed, int | np.integer) else None


@contextmanager
def job_seed(device: Any, seed: int) -> Iterator[None]:
    """Gives one job its own seed where the plugin would not, and leaves the device as it was."""
    options, key = _job_seed_slot(device)
    absent, before = key not in options, options.get(key)
    options[key] = seed
    try:
        yield
    finally:
        options[key] = before
        if absent:
            del options[key]


@contextmanager
def usable_labels(device: Any) -> Iterator[None]:
    """`qiskit.remote` takes a label for a qubit's number, so it must run with the labels 0, 1, 2...."""
    if name_of(device) != "qiskit.remote":
        yield
        return
    labels, device._wires = device.wires, qp.wires.Wires(range(len(device.wires)))
    try:
        yield
    finally:
        device._wires = labels


def one_line(error: BaseException) -> str:
    """A plugin's error, short enough to quote."""
    return textwrap.shorten(f"{type(error).__name__}: {error}", 200, placeholder=" ...")


def _job_seed_slot(device: Any) -> tuple[dict[str, Any], str]:
    """Where the plugin reads its seed for each job. Others get a dictionary that nothing reads."""
    name = name_of(device)
    if name in ("qiskit.aer", "qiskit.basicsim"):
        return device.run_args, "seed_simulator"
    if name == "qiskit.remote" and isinstance(simulator := device._kwargs.get("simulator"), dict):
        return simulator, "seed_simulator"
    if name.startswith("ionq") and getattr(device, "noise_seed", None) is not None:
        return vars(device.target_device), "noise_seed"
    return {}, ""


def _seed_options(name: str, device_class: Any, seed: int) -> dict[str, Any]:
    if name == "cirq.simulator":
        import cirq

        return {"simulator": cirq.Simulator(seed=seed, dtype=np.complex128)}
    return {"seed": seed} if "seed" in inspect.signature(device_class).parameters else {}


def _install_line(extra: str) -> str:
    return f"run: pip install 'qipm_pl[{extra}]'"
