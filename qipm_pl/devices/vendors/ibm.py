"""Qiskit's local simulators, and IBM's machines through `qiskit.remote`."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.devices.compile.lowering import BASIC_GATES
from qipm_pl.devices.job_limits import JobLimits
from qipm_pl.devices.names import name_of
from qipm_pl.devices.paid_jobs import JobEnded, JobMonitor, RemoteJob
from qipm_pl.devices.vendors.base import Vendor

MOST_SHOTS = 1_000_000  # The plugin keeps each shot as a Python object. IBM itself allows ten times more.
SEED = "seed_simulator"
SEEDED_SIMULATORS = ("qiskit.aer", "qiskit.basicsim")
LOCAL_BACKEND_MODULES = (
    "qiskit_aer.",
    "qiskit.providers.basic_provider.",
    "qiskit.providers.fake_provider.",
    "qiskit_ibm_runtime.fake_provider.",
)


class Qiskit(Vendor):
    extra = "qiskit"

    def job_limits(self, device: Any) -> JobLimits:
        limits = replace(super().job_limits(device), most_shots=MOST_SHOTS)
        if isinstance(device, str):
            return limits
        backend = device.backend
        # Only an ideal Aer applies a dense gate as it is. Elsewhere Qiskit would synthesise it in every
        # layer, or a noise model would pass it by.
        if limits.name != "qiskit.aer" or device.compile_backend or backend.options.get("noise_model"):
            limits = replace(limits, gate_set=BASIC_GATES)
        stated = getattr(backend.configuration(), "max_shots", 0) if hasattr(backend, "configuration") else 0
        return replace(limits, most_shots=min(MOST_SHOTS, stated or MOST_SHOTS))

    def own_seed(self, device: Any) -> Any:
        if name_of(device) not in SEEDED_SIMULATORS:
            return None
        seed = device.run_args.get(SEED)
        return device.backend.options.get(SEED) if seed is None else seed

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int, monitor: JobMonitor) -> Iterator[Any]:
        if name_of(device) not in SEEDED_SIMULATORS:
            yield device
            return
        users = device.run_args
        device.target_device.run_args = {**users, SEED: seed}
        try:
            yield device
        finally:
            device.target_device.run_args = users


class IbmRuntime(Qiskit):
    required_arguments = MappingProxyType({"qiskit.remote": "backend"})
    monitors_jobs = True

    def pays_by_shot(self, device: Any) -> bool:
        classes = () if isinstance(device, str) else type(device.backend).__mro__
        return not any(kind.__module__.startswith(LOCAL_BACKEND_MODULES) for kind in classes)

    def own_seed(self, device: Any) -> Any:
        simulator = device._kwargs.get("simulator")
        return simulator.get(SEED) if isinstance(simulator, dict) else None

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int, monitor: JobMonitor) -> Iterator[Any]:
        narrow = copy.copy(device)
        # The plugin measures every wire that it has, and takes a wire's label for a qubit's number.
        narrow._wires = qp.wires.Wires(range(wires))
        layout = device._transpile_args.get("initial_layout")
        if isinstance(layout, list | tuple | range | np.ndarray):
            narrow._transpile_args = {**device._transpile_args, "initial_layout": list(layout[:wires])}
        if isinstance(simulator := device._kwargs.get("simulator"), dict):
            narrow._kwargs = {**device._kwargs, "simulator": {**simulator, SEED: seed}}
        narrow._execute_sampler = partial(_execute_sampler, narrow, monitor)
        with _without_repeated_posts(device.service):
            yield narrow


class IbmJob(RemoteJob):
    def __init__(self, sampler: Any, circuits: list[Any], shots: int) -> None:
        self._run = partial(sampler.run, circuits, shots=shots)

    def submit(self) -> str:
        self._job = self._run()
        return str(self._job.job_id())

    def is_done(self) -> bool:
        status = self._job.status()
        status = getattr(status, "name", status)  # A local job gives an enum, and IBM a string.
        if status in ("CANCELLED", "ERROR"):
            ending = "was cancelled" if status == "CANCELLED" else "failed"
            try:
                self._job.result()  # Both kinds of job raise their reason here.
            except Exception as error:
                # IBM's exception for a cancelled job leaves out why it was cancelled.
                reason = getattr(self._job, "_reason", None) or error
                raise JobEnded(f"{ending}: {reason}") from error
            raise JobEnded(ending)
        return bool(status == "DONE")

    def download(self) -> Any:
        return self._job.result()[0]

    def cancel(self) -> None:
        self._job.cancel()


def _execute_sampler(device: Any, monitor: JobMonitor, tape: Any, session: Any) -> tuple[Any]:
    """Replaces the plugin's method of this name, which waits for its job without letting anyone see it."""
    from pennylane_qiskit import qiskit_device as plugin

    circuits = device.compile_circuits([plugin.circuit_to_qiskit(tape, device.num_wires)])
    sampler = plugin.Sampler(mode=session or device.backend)
    sampler.options.update(**device._kwargs)
    result = monitor.run(IbmJob(sampler, circuits, tape.shots.total_shots))
    counts = getattr(result.data, circuits[0].cregs[0].name).get_counts()
    # Qiskit writes the first wire's bit last.
    outcomes = np.array([[int(bit) for bit in reversed(outcome)] for outcome in counts], dtype=np.int8)
    samples = np.repeat(outcomes, list(counts.values()), axis=0)
    return (tape.measurements[0].process_samples(samples, wire_order=device.wires),)


@contextmanager
def _without_repeated_posts(service: Any) -> Iterator[None]:
    """IBM's client repeats a POST up to five times after a server error, and each could create a job."""
    from urllib3.util import Retry

    session = getattr(getattr(service, "_active_api_client", None), "_session", None)
    policies = {
        adapter: policy
        for adapter in getattr(session, "adapters", {}).values()
        if isinstance(policy := getattr(adapter, "max_retries", None), Retry) and policy.is_retry("POST", 500)
    }
    try:
        for adapter, policy in policies.items():
            # The base class repeats only requests that change nothing, and those that never connected.
            adapter.max_retries = Retry(
                total=policy.total,
                connect=policy.connect,
                other=0,
                backoff_factor=policy.backoff_factor,
                status_forcelist=policy.status_forcelist,
            )
        yield
    finally:
        for adapter, policy in policies.items():
            adapter.max_retries = policy
