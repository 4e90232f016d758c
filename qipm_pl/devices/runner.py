"""The one place where circuits meet a device."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate, count
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import pennylane as qp

from qipm_pl.circuits.recording import unrecorded
from qipm_pl.circuits.routine import Routine
from qipm_pl.core.arrays import Array
from qipm_pl.core.limits import Limits
from qipm_pl.core.records import Resources
from qipm_pl.devices.compile.fusion import fused, takes_fused_gates, with_fused_encodings
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.devices.failures import one_line
from qipm_pl.devices.idle_wires import on_wires_in_use, wires_in_use, with_idle_bits
from qipm_pl.devices.lightning import is_plain_lightning, sample_on_lightning
from qipm_pl.devices.names import EMULATORS, name_of
from qipm_pl.devices.opening import open_device
from qipm_pl.devices.paid_jobs import JobMonitor, pause_after
from qipm_pl.devices.timing import TimePredictor
from qipm_pl.devices.vendors import job_limits_of, vendor_of
from qipm_pl.errors import DeviceLost, InputError, QipmError, Stalled

logger = logging.getLogger("qipm_pl")

SEEDS = 2**31 - 1  # Every plugin takes a seed below this.
LONG_CIRCUIT = 50_000  # This counts the entries in the matrices of a circuit's gates.
REFUSALS = (qp.exceptions.DeviceError, qp.exceptions.WireError, qp.exceptions.DecompositionUndefinedError)

_TURNS: WeakValueDictionary[int, Any] = WeakValueDictionary()  # a lock for each device instance in use


class Circuit(NamedTuple):
    """The arguments of `Runner.sample`."""

    routine: Routine
    measured: Sequence[int]
    shots: int


class Runner:
    """Runs routines as QNodes with finite shots, within the limits, and counts what they cost.

    `resources` counts the jobs that returned. `unconfirmed` counts those that were sent and did not: they
    may have been billed, so the budgets count them too. `before_job` is called once a job is on that account.
    `pays_by_shot` is true for a real machine or a paid service.

    Args:
        device: a PennyLane device, or the name of one.
        seed: makes the runs repeatable, on a device given by name.
        limits: the budgets that a solve passes on. By default there are none.
    """

    def __init__(self, device: Any, seed: int | None = None, limits: Limits | None = None) -> None:
        self.name = name_of(device)
        self._vendor = vendor_of(device)
        self._vendor.check_settings(device)
        self.pays_by_shot = self._vendor.pays_by_shot(device)
        self.resources = self.unconfirmed = Resources()
        self.limits = limits or Limits()
        self.before_job: Callable[[], None] = lambda: None
        self._by_name = isinstance(device, str)
        if seed is None and not self._by_name:
            own_seed = self._vendor.own_seed(device)
            seed = int(own_seed) if isinstance(own_seed, int | np.integer) else None
        self._rng = np.random.default_rng(seed)
        self._device = open_device(self.name, 1, self._seed()) if self._by_name else device
        self._turn = threading.RLock()
        if not self._by_name:
            self._turn = _TURNS.setdefault(id(device), self._turn)
        self._job_limits = job_limits_of(self._device, self.limits)
        self._fuses = self._job_limits.gate_set is None and takes_fused_gates(self._device)
        self._timing = TimePredictor(self.name)
        self._has_answered = False

    @property
    def steps_through_gates(self) -> bool:
        return self.name not in EMULATORS

    @property
    def has_fixed_wires(self) -> bool:
        return not self._by_name and self._device.wires is not None

    def require_wires(self, needed: int) -> None:
        if self.has_fixed_wires and len(self._device.wires) < needed:
            raise InputError(
                f"the circuits need {needed} wires, but {self.name} was given {len(self._device.wires)}"
            )

    def sample(self, routine: Routine, measured: Sequence[int], shots: int) -> Array:
        """The frequency of each outcome on the routine's wires at the positions `measured`."""
        jobs = self._job_limits.split(int(shots))
        self._check_budget(routine, jobs)
        with self._device_to_itself(), unrecorded():
            stepped = with_fused_encodings(routine) if self._fuses else routine
            self.limits.check_time(self._timing.predict(stepped) if self.steps_through_gates else 0.0)
            started = time.monotonic()
            with self.limits.enforced():
                frequencies = self._sample_in_jobs(routine, measured, jobs)
        self._timing.record(routine, time.monotonic() - started)
        return frequencies

    def sample_round(self, circuits: Sequence[Circuit]) -> list[Array]:
        """`sample` for each of several circuits, none of which depends on the outcomes of another."""
        return [self.sample(*circuit) for circuit in circuits]

    @contextmanager
    def _device_to_itself(self) -> Iterator[None]:
        """A job changes its device's settings while it runs, so threads that share a device take turns."""
        while not self._turn.acquire(timeout=0.1):
            self.limits.check_time()
        try:
            yield
        finally:
            self._turn.release()

    def _sample_in_jobs(self, routine: Routine, measured: Sequence[int], jobs: Sequence[int]) -> Array:
        self._provide_wires(routine.num_wires)
        sent = self._compiled(routine)
        used = list(range(sent.num_wires))
        if self._vendor.pads_idle_wires and isinstance(sent, Lowered):
            used = wires_in_use(sent, measured)
            sent = on_wires_in_use(sent, used)
        read = [used.index(position) for position in measured if position in used]
        frequencies = np.zeros(2 ** len(read))
        for done, shots in enumerate(jobs):
            self.limits.check_time()
            answer = self._run_job(partial(self._execute, sent, read, shots), routine, jobs[done:])
            frequencies += shots / sum(jobs) * self._as_frequencies(answer, len(frequencies))
        return frequencies if len(read) == len(measured) else with_idle_bits(frequencies, measured, used)

    def _compiled(self, routine: Routine) -> Routine:
        """The routine in the form in which the device gets it."""
        if self._fuses:
            return fused(routine, is_plain_lightning(self._device))
        if self._job_limits.gate_set is None or not self.steps_through_gates:
            return routine
        lowered = Lowered.of(routine, self._job_limits.gate_set)
        self._job_limits.check_gates(len(lowered.listed))
        return lowered

    def _execute(self, sent: Routine, measured: Sequence[int], shots: int, monitor: JobMonitor) -> Any:
        """One try at one job."""
        with self._vendor.device_for_job(self._device, sent.num_wires, self._seed(), monitor) as device:
            wires = list(range(sent.num_wires) if device.wires is None else device.wires[: sent.num_wires])

            def circuit() -> Any:
                sent(wires)
                return qp.probs(wires=[wires[position] for position in measured])

            if self._by_name and not self.steps_through_gates:
                # The runner's own emulator needs no preprocessing, and a QNode costs more than its layers.
                return device.execute(qp.tape.make_qscript(circuit, shots=shots)())
            if isinstance(sent, Lowered) and is_plain_lightning(device):
                job = partial(sample_on_lightning, device, sent, wires, measured, shots)
            else:
                job = qp.QNode(circuit, device, interface=None, diff_method=None, shots=shots)
            return monitor.alarm.run(job) if self._is_long(sent) else job()

    def _is_long(self, sent: Routine) -> bool:
        """Whether PennyLane or the plugin could take seconds to list and translate the gates."""
        if isinstance(sent, Lowered):
            entries = accumulate(4 ** len(gate.wires) for gate in sent.listed)
            return any(so_far > LONG_CIRCUIT for so_far in entries)
        return self.steps_through_gates and sent.encoding_calls * 4**sent.num_wires > LONG_CIRCUIT

    def _run_job(self, execute: Callable[[JobMonitor], Any], routine: Routine, jobs: Sequence[int]) -> Any:
        """Runs the first of the `jobs` that are left of a circuit, and keeps the accounts."""
        cost = _cost(routine, jobs[:1])
        for failures in count():
            earlier, monitor = self.unconfirmed, JobMonitor(self.name, self.limits)
            self.unconfirmed += cost
            self.before_job()
            try:
                answer = execute(monitor)
            except (QipmError, MemoryError):
                raise
            except Exception as error:  # Each plugin has its own classes for a lost connection.
                self._wait_or_give_up(error, failures, monitor)
                self._check_budget(routine, jobs)
            else:
                self.resources, self.unconfirmed, self._has_answered = self.resources + cost, earlier, True
                return answer
            finally:
                if monitor.never_created:
                    self.unconfirmed = earlier

    def _wait_or_give_up(self, error: Exception, failures: int, monitor: JobMonitor) -> None:
        reason = one_line(error)
        is_unsuited = isinstance(error, REFUSALS) and not self._has_answered and monitor.job_id is None
        # A monitor has already repeated whatever was safe to repeat.
        if not self._vendor.monitors_jobs and failures < self.limits.retries:
            pause = pause_after(failures)
            self.limits.check_time(pause)
            if not is_unsuited:
                logger.warning("a job failed on %s (%s); trying again in %g s", self.name, reason, pause)
                time.sleep(pause)
        elif is_unsuited:
            raise InputError(
                f"{self.name} cannot run the circuits ({reason}); try lightning.qubit"
            ) from error
        elif monitor.job_id is not None:
            raise DeviceLost(
                f"job {monitor.job_id} on {self.name} has run, but its result cannot be read ({reason})"
            ) from error
        else:
            tries = f" on each of {failures + 1} tries" if failures else ""
            raise DeviceLost(f"{self.name} failed a job{tries} ({reason})") from error

    def _check_budget(self, routine: Routine, jobs: Sequence[int]) -> None:
        """Part of a circuit's shots would be of no use, so all of its jobs must fit."""
        self.limits.check_resources(self.resources + self.unconfirmed + _cost(routine, jobs))

    def _as_frequencies(self, answer: Any, outcomes: int) -> Array:
        try:
            frequencies: Array = np.asarray(answer, dtype=float).reshape(outcomes)
            if frequencies.min() >= -1e-6 and abs(frequencies.sum() - 1) < 1e-3:
                return frequencies.clip(min=0)
        except (TypeError, ValueError):
            pass
        raise Stalled(f"{self.name} returned something other than the frequencies of the outcomes")

    def _provide_wires(self, needed: int) -> None:
        self.require_wires(needed)
        if self._by_name and self.steps_through_gates and len(self._device.wires) != needed:
            self._device = open_device(self.name, needed, self._seed())

    def _seed(self) -> int:
        return int(self._rng.integers(1, SEEDS))


def _cost(routine: Routine, jobs: Sequence[int]) -> Resources:
    return Resources(
        len(jobs), sum(jobs), len(jobs) * routine.encoding_calls, routine.degree, routine.num_wires
    )
