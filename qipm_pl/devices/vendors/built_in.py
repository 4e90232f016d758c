"""PennyLane's own simulators, and this package's emulators."""

from typing import Any

from qipm_pl.circuits.routine import has_tuples
from qipm_pl.devices.job_limits import JobLimits
from qipm_pl.devices.names import NOISY, name_of
from qipm_pl.devices.vendors.base import TRUSTED_GATES, Vendor
from qipm_pl.errors import InputError


class PennyLane(Vendor):
    def check_settings(self, device: Any) -> None:
        if name_of(device) == "default.tensor":
            raise InputError("default.tensor draws no shots, which the solver needs; try lightning.qubit")

    def job_limits(self, device: Any) -> JobLimits:
        # PennyLane's own decompositions fail on wires that are labelled with tuples.
        needs_lowering = not isinstance(device, str) and has_tuples(device.wires or ())
        return JobLimits(name_of(device), TRUSTED_GATES if needs_lowering else None)


class Emulator(Vendor):
    def is_billed(self, device: Any) -> bool:
        return False

    def pays_by_shot(self, device: Any) -> bool:
        return name_of(device) == NOISY

    def job_limits(self, device: Any) -> JobLimits:
        return JobLimits(name_of(device), most_shots=None)
