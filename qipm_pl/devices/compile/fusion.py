"""Multiplies the gates of a sparse encoding into one sparse matrix, for simulators that can apply one.

This is fusion, not factorisation: it takes only products of the listed gates. The simulator still applies
every layer of the circuit, at a cost that follows the nonzeros.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse as sp

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.encodings.sparse import SparseEncoding
from qipm_pl.circuits.encodings.sparse_layout import Multiplexer
from qipm_pl.circuits.parts import Part, replaced
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.qsvt.kernel_filter import KernelFilter, kept_for_shallow_filters, phase_shifts
from qipm_pl.circuits.qsvt.kernel_reflection import KernelReflection
from qipm_pl.circuits.readout.kernel_readout import KernelReadout, raising_unless
from qipm_pl.circuits.readout.kernel_state import KernelState, KernelTest
from qipm_pl.circuits.readout.tomography import SignTest
from qipm_pl.circuits.routine import Gate, Routine, Wires
from qipm_pl.core.arrays import Array, Indices, Sparse
from qipm_pl.core.limits import check_deadline
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.devices.compile.quick_gates import as_csr, controlled_sparse
from qipm_pl.devices.names import name_of

FUSING_DEVICES = ("lightning.qubit", "default.qubit")
ROUNDING = 1e-15  # The cosine of a right angle is not quite zero in floating point.


def takes_fused_gates(device: Any) -> bool:
    """For a device or its name. One with a transform, which may add noise, must see the real gates."""
    return name_of(device) in FUSING_DEVICES and not hasattr(device, "original_device")


def fused(routine: Routine, for_lightning: bool = False) -> Routine:
    """The same circuit, for wires that start in |0>, with one gate for each use of a sparse encoding.

    A filter solver's circuit comes back as a flat list of gates that both simulators apply as they are.
    With `for_lightning`, a dilation's gates take the form that lightning applies most quickly.
    """
    result = with_fused_encodings(routine)
    source = result.source if isinstance(result, SignTest) else result
    if isinstance(source, KernelState | KernelTest) and type(source.reflection) is _FusedReflection:
        with qp.QueuingManager.stop_recording():
            return Lowered(result.gates(list(range(result.num_wires))), result.num_wires)
    if type(result) is not KernelReadout or type(result.encoding) not in (FusedEncoding, Dilation):
        return result
    wires = list(range(result.num_wires))
    with qp.QueuingManager.stop_recording():
        if isinstance(result.encoding, FusedEncoding):
            layers = _fused_filter(result.filter, result.encoding.unitary, wires)
        elif for_lightning and isinstance(result.encoding, Dilation):
            layers = _dilated_filter(result.polynomial, result.encoding.unitary, wires)
        else:
            layers = result.filter.gates(wires)
        return Lowered([*result.opening(wires), *layers, *result.closing(wires)], len(wires))


def with_fused_encodings(routine: Routine) -> Routine:
    """Nothing is multiplied until the gates are asked for."""

    def fuse(part: Part) -> Part:
        if type(part) is KernelReflection and type(part.encoding) in (FusedEncoding, Dilation):
            return _FusedReflection(part.encoding, part.polynomial)
        return FusedEncoding(part) if type(part) is SparseEncoding else part

    result: Routine = replaced(routine, fuse)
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


class _FusedReflection(KernelReflection):
    """Has one gate for each phase, in place of three."""

    def block_phases(self, angles: list[float], spare: Hashable, ancillas: Wires) -> dict[float, list[Gate]]:
        # `PCPhase` also brings a global phase, which the opposite angle in the other half cancels.
        wires = qp.wires.Wires(ancillas)
        return {angle: [qp.PCPhase(angle / 2, dim=1, wires=wires)] for angle in angles}


def _fused_filter(kernel_filter: KernelFilter, unitary: Sparse, wires: Wires) -> list[Gate]:
    """The controlled filter, whose flag, marker and control would multiply a simulator's work by eight.

    During the layers the first two are zero, and where the control is zero the layers cancel. So each layer
    acts only on the one branch in which it matters, and the phases are applied without the marker.
    """
    flag, marker, *ancillas = wires[: 1 + kernel_filter.num_work]
    control, *system = wires[1 + kernel_filter.num_work :]
    targets, inverse = [*ancillas, *system], unitary.T.tocsr()
    forward = controlled_sparse(unitary, targets, {flag: 0, marker: 0, control: 1})
    backward = controlled_sparse(inverse, targets, {flag: 0, marker: 0, control: 1})
    last = controlled_sparse(inverse, targets, {flag: 0, control: 1})

    # A phase outside the block equals the opposite phase inside it, together with a phase on the control.
    shifts = _shifts_inside(kernel_filter.polynomial, (control, *ancillas))
    gates = [qp.PhaseShift(float(kernel_filter.polynomial.phases().sum()), control)]
    for after_forward, after_backward in zip(shifts[::-1], shifts, strict=True):
        gates += [forward, after_forward, backward, after_backward]
    return gates + kernel_filter.ending([forward], [last], wires)


def _dilated_filter(polynomial: FilterPolynomial, unitary: Array, wires: Wires) -> list[Gate]:
    """The controlled filter of a dilation, with each layer acting only where the control is set.

    Lightning copies a dense gate at every use and a sparse one never, so the dense matrix is sent as CSR.
    """
    flag, control, *system = wires
    forward = controlled_sparse(as_csr(unitary), [flag, *system], {control: 1})
    backward = controlled_sparse(as_csr(unitary.T), [flag, *system], {control: 1})
    shifts = phase_shifts(polynomial, (flag,))  # Where the control is zero, the flag stays zero too.
    gates = [qp.PhaseShift(-float(polynomial.phases().sum()), control)]
    for after_forward, after_backward in zip(shifts[::-1], shifts, strict=True):
        gates += [forward, after_forward, backward, after_backward]
    return [*gates, forward, *raising_unless(control, flag)]


@kept_for_shallow_filters
def _shifts_inside(polynomial: FilterPolynomial, wires: Wires) -> list[Gate]:
    control, *ancillas = wires
    return [
        qp.ops.ControlledOp(qp.PhaseShift(-phase, control), ancillas, [False] * len(ancillas))
        for phase in polynomial.phases().tolist()
    ]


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
