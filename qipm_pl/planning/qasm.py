"""A step's circuit as OpenQASM 2."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qipm_pl.circuits.routine import Gate, Routine
from qipm_pl.devices.compile.gate_counts import gates_in, synthesised
from qipm_pl.devices.compile.lowering import MAX_LISTED_GATES, Lowered
from qipm_pl.errors import InputError, LimitReached
from qipm_pl.options import SolveOptions, whole_number
from qipm_pl.planning.rehearsal import Circuit, rehearse
from qipm_pl.problems.conic import Problem

NAMES = {"CNOT": "cx", "RX": "rx", "RY": "ry", "RZ": "rz", "Hadamard": "h", "PauliX": "x"}


def to_openqasm(
    problem: Problem,
    step: int = 1,
    circuit: int = 0,
    *,
    method: str = "predictor-corrector",
    encoding: str | None = None,
    tol: float = 1e-6,
    shots: int | None = None,
    seed: int | None = 0,
    linear_solver: str | None = None,
    **method_options: Any,
) -> str:
    """One circuit of the solve, in CNOTs and one-qubit gates, as an OpenQASM 2 program.

    `step` counts as the history does, and `circuit` counts that step's circuits from 0. They are those of
    `solve` on "qipm.spectral" with the same options. Bit c[0] is the flag: a shot is kept where it is 1.
    """
    options = SolveOptions.from_arguments(locals())
    step, circuit = whole_number("step", step), whole_number("circuit", circuit)
    of_step: list[Circuit] = []

    def watch(seen: Circuit) -> None:
        if seen.step == step:
            of_step.append(seen)
        if len(of_step) > circuit:
            raise LimitReached("the circuit is found")

    result = rehearse(problem, replace(options, max_steps=step), watch)
    if len(of_step) > circuit:
        return program(of_step[circuit].routine, of_step[circuit].measured)
    if result.status.is_verdict and not result.iterations:
        raise InputError(f"the problem is found {result.status} with no circuit, so there is none to export")
    if result.iterations < step:
        raise InputError(
            f"the solve ends as {result.status} at step {result.iterations}; choose an earlier step"
        )
    raise InputError(
        f"step {step} has no circuit {circuit}: it runs {len(of_step)}, counted from 0; choose another"
    )


def program(routine: Routine, measured: Sequence[int]) -> str:
    """PennyLane's own export writes `gphase`, which Qiskit refuses, and decomposes each layer anew."""
    if (gates := synthesised(gates_in(routine)).total()) > MAX_LISTED_GATES:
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
