"""Amazon Braket: its local simulator, and the machines and simulators on AWS."""

import copy
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MappingProxyType, SimpleNamespace
from typing import Any

import pennylane as qp

from qipm_pl.devices.job_limits import SIMULATOR_SHOTS, JobLimits
from qipm_pl.devices.paid_jobs import JobEnded, JobMonitor, RemoteJob
from qipm_pl.devices.vendors import ionq
from qipm_pl.devices.vendors.base import Vendor


class Braket(Vendor):
    extra = "braket"
    pads_idle_wires = True  # It uses the gate `i`, which IonQ's machines are reported not to take.

    def job_limits(self, device: Any) -> JobLimits:
        limits = super().job_limits(device)
        if isinstance(device, str):
            return limits
        machine = device._device
        fewest, most = machine.properties.service.shotsRange
        return replace(
            limits,
            fewest_shots=max(1, fewest),
            most_shots=min(most, SIMULATOR_SHOTS) or None,
            most_gates=ionq.MOST_GATES if "/ionq/" in getattr(machine, "arn", "") else None,
        )

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int, monitor: JobMonitor) -> Iterator[Any]:
        yield _narrowed(device, wires)


class BraketCloud(Braket):
    required_arguments = MappingProxyType({"braket.aws.qubit": "device_arn"})
    monitors_jobs = True

    def pays_by_shot(self, device: Any) -> bool:
        return True

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int, monitor: JobMonitor) -> Iterator[Any]:
        machine = copy.copy(device._device)
        machine._aws_session = _OneTaskSession(device._device.aws_session)
        create = machine.run

        def run(*arguments: Any, **options: Any) -> Any:
            return monitor.run(BraketJob(partial(create, *arguments, **options), device))

        machine.run = run
        narrow = _narrowed(device, wires)
        narrow._device = machine
        narrow._parallel = False  # A parallel batch would send a failed task again by itself.
        yield narrow


class BraketJob(RemoteJob):
    def __init__(self, create: Callable[[], Any], device: Any) -> None:
        self._create = create
        self.timeout = device._poll_timeout_seconds
        self.longest_poll = device._poll_interval_seconds or self.longest_poll

    def submit(self) -> str:
        self._task = self._create()
        return str(self._task.id)

    def is_done(self) -> bool:
        state = self._task.state()
        if state in ("FAILED", "CANCELLING", "CANCELLED"):
            ending = "failed" if state == "FAILED" else "was cancelled"
            reason = self._task.metadata(use_cached_value=True).get("failureReason")
            raise JobEnded(f"{ending} ({state}): {reason or 'no reason was given'}")
        return bool(state == "COMPLETED")

    def download(self) -> Any:
        """A finished task that answers the plugin's questions without another request."""
        result = self._task.result()
        if result is None:
            raise OSError("the task is complete, but its result did not come")
        return SimpleNamespace(id=self._task.id, result=lambda: result, state=lambda: "COMPLETED")

    def cancel(self) -> None:
        self._task.cancel()


class _OneTaskSession:
    """An AWS session whose requests for a task share one client token, so AWS creates at most one.

    A failure to connect may be the last of boto's own tries, and an earlier one may have arrived.
    """

    def __init__(self, session: Any) -> None:
        self._session, self._token = session, str(uuid.uuid4())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def create_quantum_task(self, **request: Any) -> Any:
        return self._session.create_quantum_task(**{**request, "clientToken": self._token})


def _narrowed(device: Any, wires: int) -> Any:
    narrow = copy.copy(device)
    narrow._wires = qp.wires.Wires(range(wires))
    narrow._wire_map = {wire: wire for wire in range(wires)}
    return narrow
