"""What one job on a device may hold."""

from collections.abc import Set
from dataclasses import dataclass, replace
from typing import Any

from qipm_pl.circuits.routine import has_tuples
from qipm_pl.devices.compile.lowering import BASIC_GATES
from qipm_pl.devices.plugins import EMULATORS, name_of
from qipm_pl.errors import InputError, LimitReached
from qipm_pl.limits import Limits

SIMULATOR_SHOTS = 5_000_000  # a simulator keeps every sample in memory
QISKIT_SHOTS = 1_000_000  # its plugin keeps each as a Python object; IBM itself allows ten times more
IONQ_FEWEST_SHOTS, IONQ_GATES = 100, 2000
# Plugins list more gates than they can run: CH beside a dense gate makes Qiskit's transpiler panic.
TRUSTED_GATES = BASIC_GATES | {"QubitUnitary", "PhaseShift", "ControlledPhaseShift", "SWAP", "Toffoli", "CRY"}
MOST_JOBS = 10_000  # for one circuit


@dataclass(frozen=True)
class Profile:
    """`native` names the gates to rewrite circuits in. None leaves that to the device, or sets no limit."""

    name: str
    native: Set[str] | None = None
    most_shots: int | None = SIMULATOR_SHOTS
    fewest_shots: int = 1
    most_gates: int | None = None

    @classmethod
    def of(cls, device: Any, limits: Limits) -> "Profile":
        """From a name or an instance, which is only read. The user's limits replace the vendor's."""
        profile = _vendors_profile(device)
        if limits.shots_per_job is not None:
            profile = replace(profile, most_shots=limits.shots_per_job)
        if limits.gates_per_job is not None:
            profile = replace(profile, most_gates=limits.gates_per_job, native=profile.native or BASIC_GATES)
        return profile

    def jobs(self, shots: int) -> int:
        return -(-shots // self.most_shots) if self.most_shots else 1

    def split(self, shots: int) -> list[int]:
        """The shots of each job, as equal as they can be."""
        jobs = self.jobs(shots)
        if jobs > MOST_JOBS:
            raise LimitReached(
                f"the next circuit needs {shots:.2g} shots, which is {jobs:.2g} jobs on {self.name}; "
                "device='qipm.spectral' draws any number of shots at once"
            )
        share, extra = divmod(shots, jobs)
        if share < self.fewest_shots:
            raise InputError(
                f"{self.name} takes at least {self.fewest_shots} shots in a job, not {share}; give more shots"
            )
        return [share + (job < extra) for job in range(jobs)]

    def check_gates(self, count: int) -> None:
        if self.most_gates is not None and count > self.most_gates:
            raise LimitReached(
                f"a circuit has {count:,} gates and {self.name} takes {self.most_gates:,} in a job; "
                "use a smaller problem, or set gates_per_job if the machine takes more"
            )


def _vendors_profile(device: Any) -> Profile:
    name = name_of(device)
    if name in EMULATORS:
        return Profile(name, most_shots=None)
    if name.startswith(("lightning.", "default.")):
        # PennyLane's own decompositions fail on tuples.
        is_awkward = not isinstance(device, str) and has_tuples(device.wires or ())
        return Profile(name, TRUSTED_GATES if is_awkward else None)
    profile = Profile(name, _listed_gates(device))
    if name.startswith("qiskit."):
        profile = replace(profile, most_shots=QISKIT_SHOTS)
        if not isinstance(device, str):
            return _qiskit_profile(profile, device)
    if name == "ionq.qpu" or (
        name.startswith("ionq") and str(getattr(device, "target", "")).startswith("qpu")
    ):
        return replace(profile, fewest_shots=IONQ_FEWEST_SHOTS, most_gates=IONQ_GATES)
    if name.startswith("braket.") and not isinstance(device, str):
        return _braket_profile(profile, device._device)
    return profile


def _listed_gates(device: Any) -> Set[str] | None:
    listed = getattr(getattr(device, "capabilities", None), "operations", None)
    names = listed or getattr(device, "operations", None)
    return TRUSTED_GATES.intersection(names) if names else None


def _qiskit_profile(profile: Profile, device: Any) -> Profile:
    backend = device.backend
    # Only an ideal Aer applies a dense gate as it is. Elsewhere Qiskit would synthesise it in every layer,
    # or a noise model would pass it by.
    if profile.name != "qiskit.aer" or device.compile_backend or backend.options.get("noise_model"):
        profile = replace(profile, native=BASIC_GATES)
    stated = getattr(backend.configuration(), "max_shots", 0) if hasattr(backend, "configuration") else 0
    return replace(profile, most_shots=min(QISKIT_SHOTS, stated or QISKIT_SHOTS))


def _braket_profile(profile: Profile, machine: Any) -> Profile:
    fewest, most = machine.properties.service.shotsRange
    profile = replace(profile, fewest_shots=max(1, fewest), most_shots=min(most, SIMULATOR_SHOTS) or None)
    return replace(profile, most_gates=IONQ_GATES) if "/ionq/" in getattr(machine, "arn", "") else profile
