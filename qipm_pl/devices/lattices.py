"""The patch of a machine on which a sweep is routed."""

import numpy as np

from qipm_pl.circuits.unary.lattice import Lattice
from qipm_pl.devices.machine import Machine

ROTATION_HARM = 2.5  # gate errors: two gates, each of which errs 5/4 as often as its infidelity
DEPHASING_HARM = 2.0  # A lost phase spoils a shot unseen, which is worse than a shot that is discarded.
# A filter of degree 3 has about this many paths between two qubits, and layers, for each of its qubits.
PATHS, LAYERS = 3, 10
CANDIDATES = 20


def best_lattice(machine: Machine, qubits: int) -> Lattice:
    """Among the quietest connected sets, the one that is also compact enough to do the least harm."""
    patches = [machine.patch(chosen) for chosen in machine.connected_sets(qubits)[:CANDIDATES]]
    return _lattice_of(min(patches, key=_harm))


def _lattice_of(patch: Machine) -> Lattice:
    costs = {edge: ROTATION_HARM * float(patch.gate_error[edge]) for edge in patch.edges}
    return Lattice(
        patch.labels, costs, DEPHASING_HARM * 2 * patch.gate_seconds * float(np.mean(1 / patch.t2))
    )


def _harm(patch: Machine) -> float:
    lattice = _lattice_of(patch)
    return float(PATHS * np.mean(lattice.distance) + LAYERS * lattice.layer_cost + patch.readout_error.mean())
