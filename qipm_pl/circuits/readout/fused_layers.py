"""The layers of a `KernelReadout` as a simulator gets them: one gate for each call and each phase."""

import pennylane as qp

from qipm_pl.circuits.hooks import as_csr, controlled_sparse
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.qsvt.kernel_filter import KernelFilter, kept_for_shallow_filters, phase_shifts
from qipm_pl.circuits.routine import Gate, Wires
from qipm_pl.core.arrays import Array, Sparse


def sparse_layers(kernel_filter: KernelFilter, unitary: Sparse, wires: Wires) -> list[Gate]:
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


def dilated_layers(polynomial: FilterPolynomial, unitary: Array, wires: Wires) -> list[Gate]:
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
    return [*gates, forward]


@kept_for_shallow_filters
def _shifts_inside(polynomial: FilterPolynomial, wires: Wires) -> list[Gate]:
    control, *ancillas = wires
    return [
        qp.ops.ControlledOp(qp.PhaseShift(-phase, control), ancillas, [False] * len(ancillas))
        for phase in polynomial.phases().tolist()
    ]
