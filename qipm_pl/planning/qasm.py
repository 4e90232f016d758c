"""A step's circuit as OpenQASM 2."""

from collections.abc import Sequence
from typing import Any

from qipm_pl.circuits.routine import Gate, Routine
from qipm_pl.devices.compile.gate_counts import lowered_gates
from qipm_pl.devices.compile.lowering import MAX_LISTED_GATES, Lowered
from qipm_pl.errors import InputError
from qipm_pl.planning.rehearsal import find_circuit
from qipm_pl.problems.conic import Problem
from qipm_pl.wiring.options import Encoding, SolveOptions

NAMES = {"CNOT": "cx", "RX": "rx", "RY": "ry", "RZ": "rz", "Hadamard": "h", "PauliX": "x"}


def to_openqasm(
    problem: Problem,
    step: int = 1,
    circuit: int = 0,
    *,
    method: str = "predictor-corrector",
    encoding: Encoding | None = None,
    tol: float = 1e-6,
    shots: int | None = None,
    seed: int | None = 0,
    linear_solver: str | None = None,
    degree: int | None = None,
    deflation: float = 0.5,
    **method_options: Any,
) -> str:
    """Return one circuit of the solve as an OpenQASM 2 program, in CNOTs and one-qubit gates.

    The circuit comes from a rehearsal of the solve on a noiseless emulator. In the program, bit c[0] is the
    flag: a shot is kept where it is 1. A unary circuit has no flag, and keeps the shots with exactly one 1.

    Args:
        problem: an `LP`, a `QP`, an `SDP` or a CVXPY model.
        step: the step of the solve, as its history counts them.
        circuit: the place of the circuit among those of that step, counted from 0.
        encoding: as in `solve`. The default is "dilation", which has the fewest gates at sizes that can be
            written out, and "qram" for short-step.
        method, tol, shots, seed, linear_solver, degree, deflation, method_options: as in `solve`.
    """
    found = find_circuit(problem, SolveOptions.from_arguments(locals()), step, circuit)
    return program(found.routine, found.measured)


def program(routine: Routine, measured: Sequence[int]) -> str:
    """PennyLane's own export writes `gphase`, which Qiskit refuses, and decomposes each layer anew."""
    if (gates := lowered_gates(routine).total()) > MAX_LISTED_GATES:
        raise InputError(f"the circuit has over {gates:.1e} gates, too many to write; choose an earlier step")
    return "\n".join(
        [
            "OPENQASM 2.0;",
            'include "qelib1.inc";',
            f"qreg q[{routine.num_wires}];",
            f"creg c[{len(measured)}];",
            *map(_statement, Lowered.of(routine).listed),
            *(f"measure q[{wire}] -> c[{bit}];" for bit, wire in enumerate(measured)),
            "",
        ]
    )


def _statement(gate: Gate) -> str:
    angle = "".join(f"({float(value):.16e})" for value in gate.data)
    return f"{NAMES[gate.name]}{angle} {','.join(f'q[{wire}]' for wire in gate.wires)};"
