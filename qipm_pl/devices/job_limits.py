"""What one job on a device may hold."""

from collections.abc import Set
from dataclasses import dataclass, replace

from qipm_pl.core.limits import Limits
from qipm_pl.devices.compile.lowering import BASIC_GATES
from qipm_pl.errors import InputError, LimitReached

SIMULATOR_SHOTS = 5_000_000  # A simulator keeps every sample in memory.
MOST_JOBS = 10_000  # One circuit is split into no more jobs than this.


@dataclass(frozen=True)
class JobLimits:
    """The gates and shots that the device `name` takes in one job. A limit of None is no limit.

    Circuits are rewritten in the gates that `gate_set` names. None leaves that to the device.
    """

    name: str
    gate_set: Set[str] | None = None
    most_shots: int | None = SIMULATOR_SHOTS
    fewest_shots: int = 1
    most_gates: int | None = None

    def overridden_by(self, limits: Limits) -> "JobLimits":
        """The user's `shots_per_job` and `gates_per_job` replace the vendor's figures."""
        chosen = self
        if limits.shots_per_job is not None:
            chosen = replace(chosen, most_shots=limits.shots_per_job)
        if limits.gates_per_job is not None:
            chosen = replace(chosen, most_gates=limits.gates_per_job, gate_set=self.gate_set or BASIC_GATES)
        return chosen

    def jobs(self, shots: int) -> int:
        return -(-shots // self.most_shots) if self.most_shots else 1

    def split(self, shots: int) -> list[int]:
        """The shots of each job, as equal as they can be."""
        jobs = self.jobs(shots)
        if jobs > MOST_JOBS:
            raise LimitReached(
                f"the next circuit needs {shots:.2g} shots, which is {jobs:.2g} jobs on {self.name}; "
                "the emulators 'qipm.sparse' and 'qipm.spectral' draw any number of shots at once"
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
