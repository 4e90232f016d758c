"""Leaves out of a job the wires that no gate touches."""

from collections.abc import Sequence

import numpy as np

from qipm_pl.circuits.recording import unrecorded
from qipm_pl.core.arrays import Array
from qipm_pl.devices.compile.lowering import Lowered


def wires_in_use(circuit: Lowered, measured: Sequence[int]) -> list[int]:
    """The positions of the wires that have a gate. A job must measure something, so one is always kept."""
    used = {wire for gate in circuit.listed for wire in gate.wires}
    return sorted(used if used.intersection(measured) else {*used, measured[0]})


def on_wires_in_use(circuit: Lowered, used: Sequence[int]) -> Lowered:
    """The same gates, with the wires in use renumbered from 0."""
    places = [used.index(wire) if wire in used else None for wire in range(circuit.num_wires)]
    with unrecorded():
        return Lowered(circuit.gates(places), len(used))


def with_idle_bits(frequencies: Array, measured: Sequence[int], used: Sequence[int]) -> Array:
    """Extends the outcomes of the measured wires in use to all of `measured`. An idle wire reads 0."""
    every = np.zeros([2] * len(measured))
    outcomes = tuple(slice(None) if wire in used else 0 for wire in measured)
    every[outcomes] = frequencies.reshape(every[outcomes].shape)
    return every.ravel()
