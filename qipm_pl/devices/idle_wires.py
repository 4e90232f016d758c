"""Leaves out of a job the wires that no gate touches."""

from qipm_pl.circuits.recording import unrecorded
from qipm_pl.devices.circuit import Circuit
from qipm_pl.devices.compile.lowering import Lowered


def without_idle_wires(circuit: Circuit) -> tuple[Circuit, list[int | None]]:
    """The same gates on the wires in use, and the column of each measured wire. An idle wire has none."""
    busy = {wire for gate in circuit.gates for wire in gate.wires}
    # A job must measure something, so one measured wire is always kept.
    used = sorted(busy if busy.intersection(circuit.measured) else {*busy, circuit.measured[0]})
    places = [used.index(wire) if wire in used else None for wire in range(circuit.routine.num_wires)]
    with unrecorded():
        routine = Lowered(circuit.routine.gates(places), len(used))
    read = [wire for wire in circuit.measured if wire in used]
    qubits = circuit.qubits and [circuit.qubits[wire] for wire in used]
    columns = [read.index(wire) if wire in read else None for wire in circuit.measured]
    return Circuit(routine, [used.index(wire) for wire in read], circuit.shots, qubits), columns
