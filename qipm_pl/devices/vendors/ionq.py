"""IonQ's machines and its cloud simulator."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import urljoin

import numpy as np
import pennylane as qp

from qipm_pl.devices.job_limits import JobLimits
from qipm_pl.devices.paid_jobs import JobEnded, JobMonitor, RemoteJob
from qipm_pl.devices.vendors.base import Vendor
from qipm_pl.errors import DeviceLost, InputError

FEWEST_SHOTS, MOST_GATES = 100, 2000  # These hold for a job on a machine, but not on the simulator.
CANCEL_TIMEOUT = 30.0  # seconds


class IonQ(Vendor):
    extra = "ionq"
    monitors_jobs = True

    def pays_by_shot(self, device: Any) -> bool:
        return True

    def job_limits(self, device: Any) -> JobLimits:
        limits = super().job_limits(device)
        is_machine = limits.name == "ionq.qpu" or str(getattr(device, "target", "")).startswith("qpu")
        return replace(limits, fewest_shots=FEWEST_SHOTS, most_gates=MOST_GATES) if is_machine else limits

    def check_settings(self, device: Any) -> None:
        if getattr(device, "sharpen", None):
            raise InputError(
                "IonQ's sharpen=True distorts the frequencies that the solver reads; "
                "open the device with sharpen=False"
            )
        if getattr(device, "dry_run", None):
            raise InputError(
                "an IonQ device with dry_run=True returns no outcomes; open it without that option, "
                "or call qipm.dry_run to see what a solve would send"
            )
        if isinstance(device, str) and device == "ionq.qpu":
            warnings.warn(
                "'ionq.qpu' by name sends its jobs to aria-1, the plugin's default; to choose the machine, "
                "pass qp.device('ionq.qpu', wires=..., backend=...)",
                stacklevel=2,
            )

    def own_seed(self, device: Any) -> Any:
        return getattr(device, "noise_seed", None)

    @contextmanager
    def device_for_job(self, device: Any, wires: int, seed: int, monitor: JobMonitor) -> Iterator[Any]:
        narrow = copy.copy(device.target_device)
        # The plugin asks for every qubit that it has, and makes an array of all their outcomes.
        narrow._wires, narrow.num_wires = qp.wires.Wires(range(wires)), wires
        narrow._wire_map = narrow.define_wire_map(narrow.wires)
        narrow.shots = None  # Each job brings its own.
        if narrow.noise_seed is not None:
            narrow.noise_seed = seed
        narrow._submit_job = partial(_submit_job, narrow, seed, monitor)
        yield qp.devices.LegacyDeviceFacade(narrow)


class IonQJob(RemoteJob):
    def __init__(self, device: Any) -> None:
        from pennylane_ionq.api_client import APIClient

        # With retries, the client would repeat a POST whose reply was lost, and create another job.
        self._client = APIClient(api_key=device.api_key, timeout=device.timeout, max_retries=0)
        self._request = device.job
        self._download_options = {} if device.sharpen is None else {"sharpen": device.sharpen}

    def submit(self) -> str:
        job_id = str(_checked(self._client.post("jobs", self._request)).json()["id"])
        self._path = f"jobs/{job_id}"
        return job_id

    def is_done(self) -> bool:
        record = self._get(self._path)
        status = record["status"].lower()
        if status in ("failed", "canceled", "cancelled", "deleted"):
            failure = record.get("failure") or "no reason was given"
            reason = ": ".join(map(str, failure.values())) if isinstance(failure, dict) else failure
            raise JobEnded(f"{'failed' if status == 'failed' else f'was cancelled ({status})'}: {reason}")
        return bool(status == "completed")

    def download(self) -> dict[str, float]:
        """The share of the shots that gave each basis state."""
        address = self._get(self._path)["results"]["probabilities"]["url"]
        histogram = self._get(urljoin("jobs/", address), self._download_options)
        first = next(iter(histogram.values()))
        shares = first if isinstance(first, dict) else histogram
        return {str(int(state)): float(share) for state, share in shares.items()}

    def cancel(self) -> None:
        import requests  # The plugin's client has no way to cancel a job.

        address = self._client.join_path(f"{self._path}/status/cancel")
        _checked(requests.put(url=address, headers=self._client.HEADERS, timeout=CANCEL_TIMEOUT))

    def _get(self, path: str, options: dict[str, Any] | None = None) -> Any:
        return _checked(self._client.get(path, params=options)).json()


class HttpError(OSError):
    def __init__(self, response: Any) -> None:
        super().__init__(f"{response.status_code} {response.text}")
        self.status_code = response.status_code


def _checked(response: Any) -> Any:
    if response.status_code >= 300:
        raise HttpError(response)
    return response


def _submit_job(device: Any, seed: int, monitor: JobMonitor) -> None:
    """Replaces the plugin's method of this name, which would poll a cancelled job for ever."""
    try:
        job = IonQJob(device)
    except PermissionError as error:
        monitor.never_created = True
        raise DeviceLost(f"IonQ has no key ({error}); set IONQ_API_KEY, or pass api_key=") from error
    histogram = monitor.run(job)
    if device.target == "simulator" and device.noise_model in (None, "ideal"):
        # The ideal simulator returns exact probabilities, and the plugin would pass them on as frequencies.
        shares = np.array(list(histogram.values()))
        counts = np.random.default_rng(seed).multinomial(device.shots, shares / shares.sum())
        histogram = dict(zip(histogram, counts / device.shots, strict=True))
    device.histograms = [histogram]
