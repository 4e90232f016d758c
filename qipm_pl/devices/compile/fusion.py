"""Multiplies the gates of a sparse encoding into one sparse matrix, for simulators that can apply one.

This is fusion, not factorisation: it takes only products of the listed gates. The simulator still applies
every layer of the circuit, at a cost that follows the nonzeros.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse as sp

from qipm_pl.arrays import Array, Indices, Sparse
from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.sparse import SparseEncoding
from qipm_pl.circuits.encodings.sparse_layout import Multiplexer
from qipm_pl.circuits.parts import Part, replaced
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.circuits.routine import Gate, Routine, Wires
from qipm_pl.limits import check_deadline

FUSING_DEVICES = ("lightning.qubit", "default.qubit")
ROUNDING = 1e-15  # The cosine of a right angle is not quite zero in floating point.


def takes_fused_gates(device: Any) -> bool:
    """A device wrapped in a transform, such as one that adds noise to each gate, must see the real gates."""
    return device.name in FUSING_DEVICES and not hasattr(device, "original_device")


def fused(routine: Routine) -> Routine:
    """The same circuit, for wires that start in |0>, with one gate for each use of a sparse encoding."""

    def fuse(part: Part) -> Part:
        return FusedEncoding(part) if type(part) is SparseEncoding else part

    result: Routine = replaced(routine, fuse)
    if type(result) is KernelReadout and isinstance(result.encoding, FusedEncoding):
        return _FusedReadout(result.encoding, result.polynomial)
    return result


@dataclass(frozen=True, eq=False)
class FusedEncoding(BlockEncoding):
    """A sparse encoding as one gate."""

    listed: SparseEncoding

    @property
    def matrix(self) -> Array:
        return self.listed.matrix

    @property
    def shape(self) -> tuple[int, ...]:
        return self.listed.shape

    @property
    def scale(self) -> float:
        return self.listed.scale

    @property
    def num_ancillas(self) -> int:
        return self.listed.num_ancillas

    @cached_property
    def unitary(self) -> Sparse:
        """The product of the listed gates. Those of the Benes network multiply to a signed permutation."""
        layout = self.listed.layout
        size = len(layout.permutation)
        states, origins, amplitudes = _product(layout.spreading, layout.width)
        routed = layout.permutation[states]
        first = sp.csr_array((layout.routing.signs[routed] * amplitudes, (routed, origins)), (size, size))
        states, origins, amplitudes = _product(layout.gathering, layout.width)
        last = sp.csr_array((amplitudes, (states, origins)), (size, size))
        return sp.csr_matrix(last @ first, dtype=complex)

    def gates(self, wires: Wires) -> list[Gate]:
        return [qp.QubitUnitary(self.unitary, wires=wires)]

    def inverse_gates(self, wires: Wires) -> list[Gate]:
        return [qp.QubitUnitary(self.unitary.T.tocsr(), wires=wires)]


@dataclass(frozen=True, eq=False)
class _FusedReadout(KernelReadout):
    """The flag, the marker and the control would multiply a simulator's work by eight.

    During the layers the first two are zero, and where the control is zero the layers cancel. So each layer
    is made conditional on the one branch in which it matters, and the phases are applied without the marker.
    """

    encoding: FusedEncoding

    def gates(self, wires: Wires) -> list[Gate]:
        flag, marker, *ancillas = wires[: 1 + self.filter.num_work]
        control, *system = wires[1 + self.filter.num_work :]
        targets, matrix = [*ancillas, *system], self.encoding.unitary
        transposed, zeros = matrix.T.tocsr(), [False] * len(ancillas)
        forward = _ControlledSparse(matrix, [flag, marker, control, *targets], [False, False, True])
        backward = _ControlledSparse(transposed, [flag, marker, control, *targets], [False, False, True])

        def phase(angle: float) -> Gate:
            return qp.ops.ControlledOp(qp.PhaseShift(-angle, control), ancillas, zeros)

        # A phase outside the block is the opposite phase inside it, and a phase on the control.
        phases = self.polynomial.phases()
        gates, shifts = self.opening(wires), [phase(angle) for angle in phases.tolist()]
        for after_forward, after_backward in zip(shifts[::-1], shifts, strict=True):
            gates += [forward, after_forward, backward, after_backward]
        gates.append(qp.PhaseShift(float(phases.sum()), control))
        last = _ControlledSparse(transposed, [flag, control, *targets], [False, True])
        return [*gates, *self.filter.ending([forward], [last], wires), *self.closing(wires)]


class _ControlledSparse(qp.ControlledQubitUnitary):
    """Answers quickly what a simulator asks of it in every layer."""

    has_matrix = False
    has_sparse_matrix = True

    def __init__(self, base: Sparse, wires: Wires, control_values: list[bool], **options: Any) -> None:
        super().__init__(base, wires=wires, control_values=control_values, **options)
        self._expanded: dict[Any, Sparse] = {}

    def sparse_matrix(self, wire_order: Wires | None = None, format: str = "csr") -> Sparse:
        key = (self.wires, None if wire_order is None else tuple(wire_order), format)
        if key not in self._expanded:
            self._expanded[key] = super().sparse_matrix(wire_order, format)
        return self._expanded[key]


def _product(steps: list[Multiplexer], width: int) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of the product of steps on distinct bits, whose paths never meet."""
    states = origins = np.arange(2**width)
    amplitudes = np.ones(len(states))
    for step in steps:
        check_deadline()
        half, mask = step.angle_of_each_pair(width) / 2, 1 << step.target
        pairs = states >> 1 & -mask | states & mask - 1
        stay, move = amplitudes * np.cos(half)[pairs], amplitudes * np.sin(half)[pairs]
        amplitudes = np.concatenate([stay, np.where(states & mask, -move, move)])
        kept = np.flatnonzero(np.abs(amplitudes) > ROUNDING)
        states, origins = np.concatenate([states, states ^ mask])[kept], origins[kept % len(origins)]
        amplitudes = amplitudes[kept]
    return states, origins, amplitudes
