"""Speed-ups that reach past PennyLane's and lightning's public interfaces.

On the small circuits of a solve, PennyLane's checks and conversions take longer than lightning's kernels.
The hooks are used only with the versions that they were written for. With others, the same gates take the
plain path. `python -m benchmarks.speed.hooks` measures what each buys.
"""

import copy
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse as sp

from qipm_pl.circuits.gates import Conditions
from qipm_pl.circuits.routine import Gate, Routine, Wires
from qipm_pl.core.arrays import Array, Sparse

FITTING_VERSION = "0.45."
_FITS = all(version(name).startswith(FITTING_VERSION) for name in ("pennylane", "pennylane-lightning"))
IN_USE = {"gates", "preprocessing", "counting"} if _FITS else set()


def controlled_sparse(matrix: Sparse, targets: Wires, conditions: Conditions) -> Gate:
    """A `qp.ControlledQubitUnitary` of a complex CSR matrix. Call it with queuing off.

    The hook copies a blank gate and keeps its expansions. Without it default.qubit takes 2.9 times as long.
    """
    if "gates" not in IN_USE:
        values = [bool(value) for value in conditions.values()]
        return qp.ControlledQubitUnitary(matrix, wires=[*conditions, *targets], control_values=values)
    gate = copy.copy(_blank(tuple(targets), tuple(conditions), tuple(conditions.values())))
    gate.base.data, gate.expanded = (matrix,), {}
    return gate


def as_csr(matrix: Array) -> Sparse:
    """With complex entries. SciPy's own conversion goes through coordinates, and takes longer."""
    is_stored = matrix != 0
    columns = np.broadcast_to(np.arange(len(matrix), dtype=np.int32), matrix.shape)[is_stored]
    starts = np.append(0, is_stored.sum(axis=1).cumsum())
    return sp.csr_matrix((matrix[is_stored].astype(complex), columns, starts), matrix.shape)


def holds_queue() -> bool:
    """Whether other threads would wait for this one, as they do while it records a QNode.

    A batch asks this before it starts threads. The lock has no public name; without it, the queue is asked.
    """
    lock = getattr(qp.queuing.AnnotatedQueue, "_lock", None)
    return bool(getattr(lock, "_is_owned", qp.QueuingManager.recording)())


def skips_preprocessing(device: Any) -> bool:
    """A subclass of lightning's device, or one with a transform, may depend on its preprocessing."""
    is_plain = type(device).__name__ == "LightningQubit" and "preprocess_transforms" not in vars(device)
    return is_plain and "preprocessing" in IN_USE


def sample_on_lightning(
    device: Any, circuit: Routine, wires: Wires, measured: Sequence[int], shots: int
) -> Any:
    """The frequencies of the outcomes, from a QNode, for gates that lightning applies as they are.

    Lightning's preprocessing is built anew for each job, and takes longer to check a gate than its kernel
    takes to apply it. Such a circuit needs none of it, so it is set aside while the job runs. Otherwise
    Netlib's afiro takes 1.5 to 1.8 times as long.
    """

    def function() -> Any:
        circuit(wires)
        probs = _Frequencies if "counting" in IN_USE else qp.probs
        return probs(wires=qp.wires.Wires([wires[position] for position in measured]))

    device.preprocess_transforms = lambda execution_config=None: _unpacking()
    try:
        return qp.QNode(function, device, interface=None, diff_method=None, shots=shots)()
    finally:
        del device.preprocess_transforms


class _Frequencies(qp.measurements.ProbabilityMP):
    """`qp.probs`, with the shots counted in one pass. PennyLane's own count adds a fifth to afiro's time."""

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


@cache
def _unpacking() -> Any:
    return qp.CompilePipeline(qp.transform(_unpack))


class _SparseUnitary(qp.QubitUnitary):
    def sparse_matrix(self, wire_order: Wires | None = None, format: str = "csr") -> Sparse:
        if wire_order is None and format == "csr":
            return self.data[0]
        return super().sparse_matrix(wire_order, format)


class _ControlledSparse(qp.ControlledQubitUnitary):
    has_matrix = False
    has_sparse_matrix = True

    def __init__(self, base: Sparse, wires: Wires, control_values: list[bool], **options: Any) -> None:
        super().__init__(base, wires=wires, control_values=control_values, **options)
        self.expanded: dict[Any, Sparse] = {}  # `default.qubit` asks for the matrix on all of its wires.

    @cached_property
    def wires(self) -> Any:
        return super().wires

    def sparse_matrix(self, wire_order: Wires | None = None, format: str = "csr") -> Sparse:
        key = (self.wires, None if wire_order is None else tuple(wire_order), format)
        if key not in self.expanded:
            self.expanded[key] = super().sparse_matrix(wire_order, format)
        return self.expanded[key]


@lru_cache(maxsize=8)
def _blank(targets: Wires, controls: Wires, values: tuple[int, ...]) -> Gate:
    empty = sp.csr_matrix((2 ** len(targets),) * 2, dtype=complex)
    gate = _ControlledSparse(empty, [*controls, *targets], [bool(value) for value in values])
    gate.hyperparameters["base"] = _SparseUnitary(empty, wires=list(targets))
    return gate
