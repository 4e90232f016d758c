"""How a device is treated when nothing is known of its plugin."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

from qipm_pl.devices.compile.lowering import BASIC_GATES
from qipm_pl.devices.job_limits import JobLimits
from qipm_pl.devices.names import name_of
from qipm_pl.devices.paid_jobs import JobMonitor

# Plugins list more gates than they can run: CH beside a dense gate makes Qiskit's transpiler panic.
TRUSTED_GATES = BASIC_GATES | {"QubitUnitary", "PhaseShift", "ControlledPhaseShift", "SWAP", "Toffoli", "CRY"}


class Vendor:
    """A vendor overrides what its plugin does differently. It holds no state.

    `device` is an instance or a name, except in `own_seed` and `device_for_job`, which need an instance.
    """

    extra = ""  # This extra of the package installs the plugin.
    required_arguments: Mapping[str, str] = MappingProxyType({})  # These devices need more than a name.
    monitors_jobs = False  # If true, its jobs go through the `JobMonitor`, and nothing else may resend them.
    pads_idle_wires = False  # If true, the plugin puts a gate on every wire that has none.

    def pays_by_shot(self, device: Any) -> bool:
        return False

    def job_limits(self, device: Any) -> JobLimits:
        listed = getattr(getattr(device, "capabilities", None), "operations", None)
        names = listed or getattr(device, "operations", None)
        return JobLimits(name_of(device), TRUSTED_GATES.intersection(names) if names else None)

    def check_settings(self, device: Any) -> None:
        """Refuses, or warns of, a setting that would spoil a solve."""

    def seed_options(self, name: str, device_class: Any, seed: int) -> dict[str, Any]:
        """The arguments that seed a device when it is opened."""
        return {"seed": seed} if "seed" in inspect.signature(device_class).parameters else {}

    def own_seed(self, device: Any) -> Any:
        """The seed, if any, with which the device would start every job anew and so repeat its counts."""
        return None

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int, monitor: JobMonitor) -> Iterator[Any]:
        """The device, or a copy of it, set up for one job on its first `wires` wires.

        The user's device is as it was when the block ends.
        """
        yield device
