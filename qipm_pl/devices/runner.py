"""The one place where circuits meet a device."""

import logging
import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.arrays import Array
from qipm_pl.circuits.routine import Routine
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.devices.plugins import (
    EMULATORS,
    SEEDS,
    job_seed,
    name_of,
    one_line,
    open_device,
    own_seed,
    usable_labels,
)
from qipm_pl.devices.profile import Profile
from qipm_pl.devices.timing import TimePredictor
from qipm_pl.devices.vendors import pays_by_shot
from qipm_pl.errors import InputError, Interrupted, QipmError, Stalled
from qipm_pl.limits import Limits
from qipm_pl.records import Resources

logger = logging.getLogger("qipm_pl")

FIRST_PAUSE = 0.25  # seconds before a failed job is sent again
PAUSE_GROWTH, LONGEST_PAUSE = 4, 60.0
REFUSALS = (qp.exceptions.DeviceError, qp.exceptions.WireError, qp.exceptions.DecompositionUndefinedError)


class Runner:
    """Runs routines as QNodes with finite shots, within the limits, and counts what they cost.

    `resources` counts the jobs that returned. `unconfirmed` counts those that were sent and did not: they
    may have been billed, so the budgets count them too. `before_job` is called once a job is on that account.
    """

    def __init__(self, device: Any, seed: int | None = None, limits: Limits | None = None) -> None:
        self.name = name_of(device)
        self.pays_by_shot = pays_by_shot(device)
        self.resources = self.unconfirmed = Resources()
        self.limits = limits or Limits()
        self.before_job: Callable[[], None] = lambda: None
        self._by_name = isinstance(device, str)
        self._rng = np.random.default_rng(seed if self._by_name or seed is not None else own_seed(device))
        self._device = open_device(self.name, 1, self._seed()) if self._by_name else device
        self._profile = Profile.of(self._device, self.limits)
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
        jobs = self._profile.split(int(shots))
        self._check_budget(routine, jobs)
        self.limits.check_time(self._timing.predict(routine) if self.steps_through_gates else 0.0)
        started = time.monotonic()
        with usable_labels(self._device):
            frequencies = self._sample_in_jobs(routine, measured, jobs)
        self._timing.record(routine, time.monotonic() - started)
        return frequencies

    def _sample_in_jobs(self, routine: Routine, measured: Sequence[int], jobs: Sequence[int]) -> Array:
        wires, sent, shots = self._wires_for(routine.num_wires), routine, sum(jobs)
        if self._profile.native is not None and self.steps_through_gates:
            sent = Lowered.of(routine, self._profile.native)
            self._profile.check_gates(len(sent.listed))

        def circuit() -> Any:
            sent(wires)
            return qp.probs(wires=[wires[position] for position in measured])

        frequencies = np.zeros(2 ** len(measured))
        for done, share in enumerate(jobs):
            if done:
                self.limits.check_time()
            qnode = qp.QNode(circuit, self._device, interface=None, diff_method=None, shots=share)
            answer = self._run(qnode, routine, jobs[done:])
            frequencies += share / shots * self._as_frequencies(answer, len(frequencies))
        return frequencies

    def _run(self, qnode: Any, routine: Routine, jobs_left: Sequence[int]) -> Any:
        cost = _cost(routine, jobs_left[:1])
        for failures in count():
            earlier = self.unconfirmed
            self.unconfirmed += cost
            self.before_job()
            try:
                with job_seed(self._device, self._seed()):
                    answer = qnode()
            except (QipmError, MemoryError):
                raise
            except Exception as error:  # each plugin has its own classes for a lost connection
                self._wait_or_give_up(error, failures)
                self._check_budget(routine, jobs_left)
            else:
                self.resources, self.unconfirmed, self._has_answered = self.resources + cost, earlier, True
                return answer

    def _wait_or_give_up(self, error: Exception, failures: int) -> None:
        if failures >= self.limits.retries:
            if isinstance(error, REFUSALS) and not self._has_answered:
                raise InputError(
                    f"{self.name} cannot run the circuits ({one_line(error)}); try lightning.qubit"
                ) from error
            raise Interrupted(
                f"{self.name} failed a job on each of {failures + 1} tries ({one_line(error)})"
            ) from error
        pause = min(FIRST_PAUSE * PAUSE_GROWTH**failures, LONGEST_PAUSE)
        self.limits.check_time(pause)
        if self._has_answered or not isinstance(error, REFUSALS):
            logger.warning("a job failed on %s (%s); trying again in %g s", self.name, one_line(error), pause)
            time.sleep(pause)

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

    def _wires_for(self, needed: int) -> list[Any]:
        self.require_wires(needed)
        if self._by_name and self.steps_through_gates and len(self._device.wires) != needed:
            self._device = open_device(self.name, needed, self._seed())
        return list(self._device.wires[:needed] if self.has_fixed_wires else range(needed))

    def _seed(self) -> int:
        return int(self._rng.integers(1, SEEDS))


def _cost(routine: Routine, jobs: Sequence[int]) -> Resources:
    return Resources(
        len(jobs), sum(jobs), len(jobs) * routine.encoding_calls, routine.degree, routine.num_wires
    )
