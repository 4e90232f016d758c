"""Routes listed gates onto a lattice with Qiskit's transpiler."""

from typing import Any, NamedTuple

from qipm_pl.circuits.routine import Gate
from qipm_pl.devices.machine import Machine

QISKIT_NAMES = {"CNOT": "cx", "Hadamard": "h", "PauliX": "x", "RX": "rx", "RY": "ry", "RZ": "rz"}
# A gate of average infidelity r is followed by a Pauli error with the chance r times this, by its width.
PAULI_ERRORS = {1: 3 / 2, 2: 5 / 4}


class Placed(NamedTuple):
    """A circuit on these `qubits`: its two-qubit gates, their depth, and a shot's mean number of errors."""

    qubits: list[int]
    gates: int
    depth: int
    errors: float


def transpiled(listed: list[Gate], wires: int, machine: Machine, device: Any) -> Placed:
    """A Qiskit device's own backend and settings are used, since its plugin will use them."""
    from qiskit import QuantumCircuit, transpile

    circuit = QuantumCircuit(wires)
    for gate in listed:
        getattr(circuit, QISKIT_NAMES[gate.name])(*map(float, gate.data), *gate.wires)
    circuit.measure_all()
    settings = {"seed_transpiler": 0, **getattr(device, "_transpile_args", {})}
    if settings.get("initial_layout") is not None and not isinstance(settings["initial_layout"], dict):
        settings["initial_layout"] = list(settings["initial_layout"])[:wires]
    target = getattr(getattr(device, "compile_backend", None), "target", None)
    if target is None or target.num_qubits != machine.qubits:
        target = _target_of(machine)
    routed = transpile(circuit, target=target, **settings)

    errors = 0.0
    qubits: list[int] = []
    for step in routed.data:
        on = tuple(routed.find_bit(qubit).index for qubit in step.qubits)
        if step.name == "measure":
            errors += machine.readout_error[on]
            qubits += on
        elif step.name not in ("barrier", "rz", "delay"):  # A machine's RZ is a change of frame.
            figures = machine.two_qubit_error if len(on) == 2 else machine.one_qubit_error
            errors += min(1.0, PAULI_ERRORS[len(on)] * figures[on])

    def is_entangling(step: Any) -> bool:
        return len(step.qubits) == 2 and step.name != "barrier"

    return Placed(qubits, routed.size(is_entangling), routed.depth(is_entangling), float(errors))


def _target_of(machine: Machine) -> Any:
    from qiskit.circuit import Measure, Parameter
    from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
    from qiskit.transpiler import InstructionProperties, Target

    target = Target(num_qubits=machine.qubits)
    pairs = {pair: InstructionProperties(error=machine.two_qubit_error[pair]) for pair in machine.edges}
    target.add_instruction(CZGate(), pairs | {pair[::-1]: figures for pair, figures in pairs.items()})
    for gate, errors in (
        (RZGate(Parameter("angle")), 0 * machine.one_qubit_error),
        (SXGate(), machine.one_qubit_error),
        (XGate(), machine.one_qubit_error),
        (Measure(), machine.readout_error),
    ):
        on_each = {(qubit,): InstructionProperties(error=error) for qubit, error in enumerate(errors)}
        target.add_instruction(gate, on_each)
    return target
