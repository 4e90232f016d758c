"""Amazon Braket: its local simulator, and the machines and simulators on AWS."""

import copy
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType, SimpleNamespace
from typing import Any

import pennylane as qp

from qipm_pl.devices.circuit import Circuit, each_once
from qipm_pl.devices.counts import Counts
from qipm_pl.devices.job_limits import MOST_SIMULATED_SHOTS, JobLimits
from qipm_pl.devices.names import name_of
from qipm_pl.devices.paid_jobs import JobEnded, RemoteJob
from qipm_pl.devices.vendors.base import Vendor
from qipm_pl.errors import InputError

# A task holds 5 MB. The longest line for a basic gate, such as `ry(-1.2345678901234567e-05) q[100];`, takes
# 37 bytes with its escaped line break.
TASK_GATES = 130_000
IONQ_GATES, DEBIASED_SHOTS = 2000, 2500  # The first holds on demand, and not in a reservation.
PROGRAM_SET = "braket.ir.openqasm.program_set"
PLAIN_TASK_OPTIONS = ("device_parameters", "disable_qubit_rewiring")  # A program set would drop these.


class Braket(Vendor):
    extra = "braket"
    pads_idle_wires = True  # It uses the gate `i`, which IonQ's machines are reported not to take.

    def check_settings(self, device: Any) -> None:
        if (name := name_of(device)).endswith(".ahs"):
            raise InputError(f"{name} is analog, and takes no gates; try {name.removesuffix('ahs')}qubit")

    def job_limits(self, device: Any) -> JobLimits:
        limits = super().job_limits(device)
        if isinstance(device, str) or limits.name.endswith(".ahs"):
            return limits
        fewest, most = device._device.properties.service.shotsRange
        return replace(
            limits, fewest_shots=max(1, fewest), most_shots=min(most, MOST_SIMULATED_SHOTS) or None
        )

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int) -> Iterator[Any]:
        yield _narrowed(device, wires)


class BraketCloud(Braket):
    required_arguments = MappingProxyType({"braket.aws.qubit": "device_arn"})
    monitors_jobs = takes_a_job_once = True

    def is_billed(self, device: Any) -> bool:
        return True

    def job_limits(self, device: Any) -> JobLimits:
        limits = super().job_limits(device)
        limits = replace(
            limits,
            # A dense gate is written out in every layer, and soon fills a task.
            gate_set=limits.gate_set and limits.gate_set - {"QubitUnitary"},
            most_gates=TASK_GATES,
            gates_remark=", which holds 5 MB",
            job_circuits=1,
        )
        if isinstance(device, str) or limits.name.endswith(".ahs"):
            return limits
        options = getattr(device, "_run_kwargs", {})
        if "/ionq/" in self.machine(device) and not options.get("reservation_arn"):
            limits = replace(limits, most_gates=IONQ_GATES, gates_remark="")
        if _is_mitigated(options.get("device_parameters")):
            limits = replace(limits, fewest_shots=max(limits.fewest_shots, DEBIASED_SHOTS))
        if not (sets := _program_sets(device)):
            return limits
        return replace(
            limits,
            fewest_shots=max(limits.fewest_shots, sets.minimumTotalShots or 1),
            most_shots=min(limits.most_shots or MOST_SIMULATED_SHOTS, sets.maximumTotalShots),
            job_circuits=sets.maximumExecutables,
            job_shots=sets.maximumTotalShots,
            job_gates=TASK_GATES,
            one_shot_count=True,
        )

    def machine(self, device: Any) -> str:
        return str(device._device.arn)

    def remote_job(self, device: Any, circuits: Sequence[Circuit], seed: int, tag: str | None) -> RemoteJob:
        return BraketJob(device, circuits, tag or str(uuid.uuid4()))


class BraketJob(RemoteJob):
    def __init__(self, device: Any, circuits: Sequence[Circuit], token: str) -> None:
        from braket.program_sets import ProgramSet

        self._device, self._machine = device, copy.copy(device._device)
        self._machine._aws_session = _OneTaskSession(device._device.aws_session, token)
        self.timeout = device._poll_timeout_seconds
        self.longest_poll = device._poll_interval_seconds or self.longest_poll
        self._is_set, self._circuits = bool(_program_sets(device)), circuits
        programs = each_once(self._translated, circuits)
        self._program = ProgramSet(programs, circuits[0].shots) if self._is_set else programs[0]

    def submit(self) -> str:
        self._task = self._machine.run(
            self._program,
            s3_destination_folder=self._device._s3_folder,
            shots=sum(circuit.shots for circuit in self._circuits),
            poll_timeout_seconds=self.timeout,
            **self._device._run_kwargs,
        )
        return str(self._task.id)

    def attach(self, job_id: str) -> None:
        from braket.aws import AwsQuantumTask

        self._task = AwsQuantumTask(job_id, self._machine.aws_session)

    def is_done(self) -> bool:
        state = self._task.state()
        if state in ("FAILED", "CANCELLING", "CANCELLED"):
            ending = "failed" if state == "FAILED" else "was cancelled"
            reason = self._task.metadata(use_cached_value=True).get("failureReason")
            raise JobEnded(f"{ending} ({state}): {reason or 'no reason was given'}")
        return bool(state == "COMPLETED")

    def download(self) -> list[Counts]:
        result = self._task.result()
        if result is None:
            raise OSError("the task is complete, but its result did not come")
        finished = SimpleNamespace(id=self._task.id, result=lambda: result, state=lambda: "COMPLETED")
        self.tracked = self._device._tracking_data(finished)
        if not self._is_set:
            return [_counts(result.measurement_counts, result.measured_qubits)]
        entries = [program[0] for program in result]
        for entry in entries:
            if not hasattr(entry, "counts"):  # A program set is complete if any one of its circuits ran.
                raise JobEnded(f"failed in one of its circuits: {getattr(entry, 'failureMetadata', entry)}")
        return [_counts(entry.counts, entry.measured_qubits) for entry in entries]

    def cancel(self) -> None:
        self._task.cancel()

    def _translated(self, circuit: Circuit) -> Any:
        """With no result type, so that every qubit is measured and the shots come back as they are."""
        from braket.circuits import Circuit as BraketCircuit

        program = _narrowed(self._device, circuit.routine.num_wires).apply(circuit.gates)
        return BraketCircuit().add_verbatim_box(program) if self._device._verbatim else program


class _OneTaskSession:
    """An AWS session whose requests for a task share one client token, so AWS creates at most one."""

    def __init__(self, session: Any, token: str) -> None:
        self._session, self._token = session, token

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def create_quantum_task(self, **request: Any) -> Any:
        return self._session.create_quantum_task(**{**request, "clientToken": self._token})


def _counts(counts: Any, qubits: list[int]) -> Counts:
    """The columns are put in the order of the wires, which a machine need not keep."""
    return Counts.of_strings(counts).on(sorted(range(len(qubits)), key=qubits.__getitem__))


def _program_sets(device: Any) -> Any:
    """The machine's limits on a program set, or None if each circuit must be a task of its own."""
    if any(map(getattr(device, "_run_kwargs", {}).get, PLAIN_TASK_OPTIONS)):
        return None
    sets = getattr(device._device.properties, "action", {}).get(PROGRAM_SET)
    return sets if sets and sets.maximumExecutables and sets.maximumTotalShots else None


def _is_mitigated(parameters: Any) -> bool:
    fields = parameters if isinstance(parameters, dict) else getattr(parameters, "__dict__", {})
    return bool(fields.get("errorMitigation"))


def _narrowed(device: Any, wires: int) -> Any:
    narrow = copy.copy(device)
    narrow._wires = qp.wires.Wires(range(wires))
    narrow._wire_map = {wire: wire for wire in range(wires)}
    return narrow
