"""PennyLane gates that are quick to make, and that answer quickly what a simulator asks in every layer.

On the small circuits of a solve, PennyLane's checks and conversions take longer than lightning's kernels.
"""

import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse as sp

from qipm_pl.circuits.gates import Conditions
from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.core.arrays import Array, Sparse


def controlled_sparse(matrix: Sparse, targets: Wires, conditions: Conditions) -> Gate:
    """A `qp.ControlledQubitUnitary` of a complex CSR matrix. Call it with queuing off."""
    gate = copy.copy(_blank(tuple(targets), tuple(conditions), tuple(conditions.values())))
    gate.base.data, gate.expanded = (matrix,), {}
    return gate


def as_csr(matrix: Array) -> Sparse:
    """With complex entries. SciPy's own conversion goes through coordinates, and takes longer."""
    is_stored = matrix != 0
    columns = np.broadcast_to(np.arange(len(matrix), dtype=np.int32), matrix.shape)[is_stored]
    starts = np.append(0, is_stored.sum(axis=1).cumsum())
    return sp.csr_matrix((matrix[is_stored].astype(complex), columns, starts), matrix.shape)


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
