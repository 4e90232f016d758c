"""Runs a list of native gates on lightning.qubit, without work that PennyLane would repeat in each job."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.circuits.routine import Wires
from qipm_pl.devices.compile.lowering import Lowered

REUSED_BYTES = 30_000_000  # glibc raises its threshold up to 32 MiB and no further.


def is_plain_lightning(device: Any) -> bool:
    """A subclass, or a device with a transform, may depend on its preprocessing."""
    return type(device).__name__ == "LightningQubit" and "preprocess_transforms" not in vars(device)


def sample_on_lightning(
    device: Any, circuit: Lowered, wires: Wires, measured: Sequence[int], shots: int
) -> Any:
    """The frequencies of the outcomes, from a QNode.

    Lightning's preprocessing is built anew for each job, and takes longer to check a gate than its kernel
    takes to apply it. A lowered circuit needs none of it, so it is set aside while the job runs.
    """

    def function() -> Any:
        circuit(wires)
        return _Frequencies(wires=qp.wires.Wires([wires[position] for position in measured]))

    _keep_freed_memory()
    device.preprocess_transforms = lambda execution_config=None: _UNPACKING
    try:
        return qp.QNode(function, device, interface=None, diff_method=None, shots=shots)()
    finally:
        del device.preprocess_transforms


@cache
def _keep_freed_memory() -> None:
    """Lightning makes several copies of each job's samples, whose fresh pages cost more than the shots.

    glibc reuses freed blocks up to the size of the largest that it has unmapped (see M_MMAP_THRESHOLD in
    mallopt(3)). This block is never touched, so it costs nothing on any system.
    """
    np.empty(REUSED_BYTES, dtype=np.uint8)


class _Frequencies(qp.measurements.ProbabilityMP):
    """`qp.probs`, with the shots counted in one pass. PennyLane's own count copies and sorts them."""

    def process_samples(
        self, samples: Any, wire_order: Any, shot_range: Any = None, bin_size: Any = None
    ) -> Any:
        if samples.ndim != 2 or wire_order != self.wires or shot_range or bin_size:
            return super().process_samples(samples, wire_order, shot_range, bin_size)
        outcomes = samples @ 2 ** np.arange(len(self.wires))[::-1]
        return np.bincount(outcomes, minlength=2 ** len(self.wires)) / len(samples)


def _unpack(tape: Any) -> tuple[list[Any], Any]:
    (operation,) = tape.operations
    gates = operation.decomposition()
    return [qp.tape.QuantumScript(gates, tape.measurements, shots=tape.shots)], lambda results: results[0]


_UNPACKING = qp.CompilePipeline(qp.transform(_unpack))
