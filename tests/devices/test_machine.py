"""Machines, their calibrations and their best qubits."""

from dataclasses import replace

import numpy as np
import pytest

from qipm_pl.devices.calibrations import from_backend
from qipm_pl.devices.machine import Machine
from qipm_pl.errors import InputError


def line(errors):
    pairs = np.full((len(errors) + 1,) * 2, np.inf)
    for qubit, error in enumerate(errors):
        pairs[qubit, qubit + 1] = pairs[qubit + 1, qubit] = error
    return replace(Machine.fully_connected(len(pairs), 0.0), two_qubit_error=pairs)


def test_the_best_qubits_are_connected_and_avoid_bad_couplers_and_readout():
    machine = line([1e-3, 2e-2, 2e-3, 2e-3, 3e-3])
    assert machine.best_qubits(2) == [0, 1]
    assert machine.best_qubits(3) == [2, 3, 4]
    assert replace(machine, readout_error=0.2 * np.eye(6)[2]).best_qubits(3) == [3, 4, 5]


def test_a_patch_keeps_the_vendors_numbers():
    patch = line([1e-3, 2e-3, 3e-3, 4e-3]).patch([1, 2, 3, 4]).patch([2, 1, 0])
    assert (patch.labels, patch.edges) == ((3, 2, 1), [(0, 1), (1, 2)])
    assert patch.two_qubit_error[0, 1] == 3e-3


def test_too_few_connected_qubits_are_refused():
    with pytest.raises(InputError, match=r"needs 4 connected qubits.*has 3 that work"):
        line([1e-3, np.inf, 1e-3, 1e-3]).best_qubits(4)


@pytest.mark.plugins
@pytest.mark.parametrize(("name", "gate"), [("FakeMarrakesh", "cz"), ("FakeSherbrooke", "ecr")])
def test_a_backend_gives_its_own_figures(name, gate):
    from qiskit_ibm_runtime import fake_provider

    backend = getattr(fake_provider, name)()
    machine, target = from_backend(backend), backend.target
    working = {tuple(sorted(pair)): each.error for pair, each in target[gate].items() if each.error < 0.1}
    assert {pair: machine.two_qubit_error[pair] for pair in machine.edges} == working
    assert machine.readout_error[5] == target["measure"][5,].error
    assert machine.t1[5] == target.qubit_properties[5].t1
    assert 250e-6 < machine.shot_seconds < 260e-6
    best = machine.patch(machine.best_qubits(17))
    assert np.mean([best.two_qubit_error[pair] for pair in best.edges]) < np.median(list(working.values()))
