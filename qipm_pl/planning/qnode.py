"""A step's circuit as a QNode."""

from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.circuits.routine import RoutineOperation
from qipm_pl.devices.advice import too_few_wires
from qipm_pl.devices.compile.fusion import fused
from qipm_pl.devices.compile.gate_counts import lowered_gates
from qipm_pl.devices.names import name_of
from qipm_pl.devices.opening import open_device
from qipm_pl.errors import InputError
from qipm_pl.planning.rehearsal import find_circuit
from qipm_pl.problems.conic import Problem
from qipm_pl.wiring.encoders import fuses_gates
from qipm_pl.wiring.options import Encoding, SolveOptions

# A simulator would take minutes or hours over more gates, so it gets the fused form that `solve` sends it.
MOST_GATES_UNFUSED = 100_000


def to_qnode(
    problem: Problem,
    step: int = 1,
    circuit: int = 0,
    *,
    device: Any = "lightning.qubit",
    method: str = "predictor-corrector",
    encoding: Encoding | None = None,
    tol: float = 1e-6,
    shots: int | None = None,
    seed: int | None = 0,
    linear_solver: str | None = None,
    degree: int | None = None,
    deflation: float = 0.5,
    **method_options: Any,
) -> Any:
    """Return the circuit that `to_openqasm` would write, as a QNode to draw, count or run.

    The QNode takes no arguments. It returns the probabilities of the measured wires, from as many shots as
    the solve would take. A unary circuit returns counts, and is routed if the device has a lattice. Nothing
    is sent to the device until you call it.

    Args:
        problem: an `LP`, a `QP`, an `SDP` or a CVXPY model.
        step: the step of the solve, as its history counts them.
        circuit: the place of the circuit among those of that step, counted from 0.
        device: the QNode's device, or the name of one.
        method, encoding, tol, shots, seed: as in `to_openqasm`.
        linear_solver, degree, deflation, method_options: as in `solve`.
    """
    options = SolveOptions.from_arguments(locals())
    found = find_circuit(problem, options, step, circuit)
    routine, width = found.routine, found.routine.num_wires
    if (
        options.encoding in ("sparse", "kronecker")
        and fuses_gates(options)
        and sum(lowered_gates(routine).values()) > MOST_GATES_UNFUSED
    ):
        routine = fused(routine)
    if isinstance(device, str):
        device = open_device(device, width, int(np.random.default_rng(options.seed).integers(1, 2**31)))
    if device.wires is not None and len(device.wires) < width:
        raise InputError(too_few_wires(name_of(device), len(device.wires), width))
    wires = list(range(width) if device.wires is None else device.wires[:width])

    def interior_point_circuit() -> Any:
        if unary := routine.as_unary():  # It is too wide for a table of all outcomes.
            # A routed one stays whole, since its gates alone would not say on which qubits they belong.
            routine(wires) if unary.sites else RoutineOperation.compute_decomposition(wires, routine)
            return qp.counts(wires=wires)
        # Its parts say more in a drawing than one box for the whole circuit would.
        RoutineOperation.compute_decomposition(wires, routine)
        return qp.probs(wires=[wires[position] for position in found.measured])

    return qp.QNode(interior_point_circuit, device, interface=None, diff_method=None, shots=found.shots)
