"""Runs a job through a device's own `execute`, and checks what comes back."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.circuits.hooks import sample_on_lightning, skips_preprocessing
from qipm_pl.circuits.routine import Routine
from qipm_pl.core.arrays import Array
from qipm_pl.core.hooks import Alarm
from qipm_pl.devices.circuit import Circuit, each_once
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.devices.counts import Counts
from qipm_pl.devices.names import EMULATORS, name_of
from qipm_pl.errors import InputError, Stalled

LONG_CIRCUIT = 50_000  # This counts the entries in the matrices of a circuit's gates.


def execute(device: Any, job: Sequence[Circuit], counted: bool, is_bare: bool) -> Sequence[Any]:
    """The device's answer for each circuit: counts, or else frequencies.

    A device that `is_bare` needs no preprocessing, which would cost an emulator more than its layers.
    """
    if is_bare:
        return list(device.execute([_tape(device, circuit, counted) for circuit in job]))
    routine, measured, shots, _ = job[0]

    def work() -> Sequence[Any]:
        if len(job) == 1 and not counted and isinstance(routine, Lowered) and skips_preprocessing(device):
            return [sample_on_lightning(device, routine, _wires(device, routine), measured, shots)]
        tapes = [_tape(device, circuit, counted) for circuit in job]
        return list(qp.execute(tapes, device, diff_method=None, interface=None, cache=False))

    is_long = any(_is_long(name_of(device), circuit.routine) for circuit in job)
    return Alarm().run(work) if is_long else work()


def checked(name: str, answer: Any, circuit: Circuit, counted: bool) -> Counts | Array:
    """Halts unless the answer is what was asked for."""
    width = len(circuit.measured)
    with suppress(TypeError, ValueError):
        if not counted:
            frequencies: Array = np.asarray(answer, dtype=float).reshape(2**width)
            if frequencies.min() >= -1e-6 and abs(frequencies.sum() - 1) < 1e-3:
                return frequencies.clip(min=0)
        elif isinstance(answer, Mapping | Counts):
            bits, counts = found = answer if isinstance(answer, Counts) else Counts.of_strings(answer)
            if bits.shape[1] == width and bits.max() <= 1 and counts.min() >= 0 and 0 < counts.sum() < np.inf:
                return found
    raise Stalled(f"{name} returned something other than the frequencies of the outcomes")


def with_transforms(device: Any, job: Sequence[Circuit]) -> Sequence[Circuit]:
    """Applies what the user has attached to a device whose own `execute` and preprocessing are passed by."""
    if not hasattr(device, "original_device"):
        return job

    def transformed(circuit: Circuit) -> Routine:
        tapes, _ = device.preprocess_transforms()([_tape(device, circuit, counted=False)])
        if len(tapes) != 1:
            raise InputError(f"a transform on {name_of(device)} makes several circuits of one; remove it")
        places = {wire: place for place, wire in enumerate(device.wires)}
        return Lowered([gate.map_wires(places) for gate in tapes[0].operations], circuit.routine.num_wires)

    return [one._replace(routine=new) for one, new in zip(job, each_once(transformed, job), strict=True)]


def track(device: Any, job: Sequence[Circuit], figures: Mapping[str, Any]) -> None:
    """Tells `qp.Tracker` of a job that did not go through the device's `execute`."""
    if (tracker := device.tracker).active:
        for circuit in job:
            tracker.update(executions=1, shots=circuit.shots)
        tracker.update(batches=1, batch_len=len(job), **figures)
        tracker.record()


def _tape(device: Any, circuit: Circuit, counted: bool) -> Any:
    wires = _wires(device, circuit.routine)

    def function() -> Any:
        circuit.routine(wires)
        return (qp.counts if counted else qp.probs)(wires=[wires[position] for position in circuit.measured])

    tape = qp.tape.make_qscript(function, shots=circuit.shots)()
    tape.trainable_params = []
    return tape


def _wires(device: Any, routine: Routine) -> list[Any]:
    return list(range(routine.num_wires) if device.wires is None else device.wires[: routine.num_wires])


def _is_long(name: str, routine: Routine) -> bool:
    """Whether PennyLane or the plugin could take seconds to list and translate the gates."""
    if isinstance(routine, Lowered):
        entries = accumulate(4 ** len(gate.wires) for gate in routine.listed)
        return any(so_far > LONG_CIRCUIT for so_far in entries)
    return name not in EMULATORS and routine.encoding_calls * 4**routine.num_wires > LONG_CIRCUIT
