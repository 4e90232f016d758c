import json
from collections import Counter

import numpy as np
import pennylane as qp
import pennylane.estimator as qre
import pytest
from hardware_support import SMALL, TINY, Scripted
from paper_support import centred_problem

import qipm_pl as qipm
from qipm_pl import circuits
from qipm_pl.circuits.readout.tomography import SignTest
from qipm_pl.cli.app import run
from qipm_pl.devices.compile.gate_counts import Kind, gates_in, kinds_of, synthesised
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.planning import dry_run, estimate, near_term, to_openqasm
from qipm_pl.planning.fault_tolerant import CLIFFORD_AND_T, priced

MATRIX = np.random.default_rng(0).normal(size=(4, 4))


def readout(encode):
    return circuits.KernelReadout(encode(MATRIX[:3]), circuits.FilterPolynomial(0.3, 7))


def amplified(encode, rounds):
    chain = circuits.Chain(encode(MATRIX), circuits.Inverse(encode(MATRIX), 1.5, 0.2))
    return circuits.Amplified(chain, circuits.StatePreparation(MATRIX[0]), rounds)


def specs(routine, gate_set=None):
    @qp.transforms.decompose(
        gate_set=gate_set or [], stopping_condition=lambda gate: not hasattr(gate, "routine")
    )
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        routine()
        return qp.probs()

    return qp.specs(circuit)().resources, qp.workflow.construct_tape(circuit)().operations


@pytest.mark.parametrize("encode", [circuits.Dilation, circuits.FrobeniusEncoding, circuits.PNormEncoding])
@pytest.mark.parametrize(
    "build",
    [
        lambda encode: circuits.KernelReadout(
            encode(
                np.random.default_rng(1).normal(size=(4, 5)) if encode is circuits.Dilation else MATRIX[:3]
            ),
            circuits.FilterPolynomial(0.3, 7),
        ),
        lambda encode: amplified(encode, 0),
        lambda encode: amplified(encode, 2),
        lambda encode: SignTest(amplified(encode, 1), np.array([0.1, 0.3, 0.5, 0.65**0.5]), 0.9),
    ],
)
def test_the_census_equals_specs(encode, build):
    routine = build(encode)
    resources, listed = specs(routine)
    counted = gates_in(routine)
    assert counted == kinds_of(listed)
    assert counted.total() == resources.num_gates - resources.gate_types.get("GlobalPhase", 0)


def test_a_dense_gate_is_counted_as_it_is_synthesised():
    dilation = circuits.Dilation(MATRIX, scale=5)
    assert synthesised(gates_in(dilation)) == kinds_of(Lowered.of(dilation).listed)


def test_the_t_count_equals_the_estimators_count_of_the_listed_gates():
    routine = readout(circuits.FrobeniusEncoding)
    _, listed = specs(routine)
    config = qre.ResourceConfig()
    config.set_single_qubit_rot_precision(1e-6)
    direct = qre.estimate(lambda: [qp.apply(gate) for gate in listed], CLIFFORD_AND_T, config=config)()
    counted = priced(gates_in(routine), routine.num_wires, 1e-6)
    assert (counted.gate_counts["T"], counted.total_wires) == (direct.gate_counts["T"], direct.total_wires)


def test_prices_by_hand():
    gates = Counter({Kind("RY"): 10, Kind("PauliX", 4): 10**30, Kind("SWAP"): 5})
    assert priced(gates, 5, 2**-20).gate_counts["T"] == 10 * 32 + 10**30 * 3 * 4


def test_an_estimate_describes_the_solve():
    cost, solved = estimate(SMALL, seed=3), qipm.solve(SMALL, "qipm.spectral", encoding="qram", seed=3)
    spent = solved.resources
    assert (cost.circuits, cost.shots, cost.max_degree) == (spent.circuits, spent.shots, spent.max_degree)
    assert cost.queries == 10_000 * spent.encoding_calls
    assert spent.qubits < cost.logical_qubits
    assert cost.shots * cost.t_count_per_shot / 10 < cost.t_count <= cost.shots * cost.t_count_per_shot
    assert cost.qram_size == 63


def test_short_step_costs_far_more():
    problem = centred_problem(3, 2)
    paper, default = estimate(problem, "short-step", tol=0.3), estimate(problem, tol=0.3)
    assert paper.status == default.status == "optimal"
    assert paper.t_count > 1e3 * default.t_count > 0
    assert paper.condition_number > 1


def test_short_steps_plan_is_close_to_an_emulated_run():
    problem, options = centred_problem(3, 2), {"method": "short-step", "max_steps": 5, "xi": 0.01}
    cost, spent = (
        estimate(problem, **options),
        qipm.solve(problem, "qipm.spectral", seed=0, **options).resources,
    )
    assert cost.shots == pytest.approx(spent.shots, rel=0.2)
    assert cost.max_degree == pytest.approx(spent.max_degree, rel=0.05)


def test_an_unfinished_path_and_one_without_circuits():
    assert "lower bounds" in estimate(SMALL, max_steps=1).assumptions[0]
    trivial = qipm.LP([1.0], bounds=(2, 2))
    assert (estimate(trivial).t_count, dry_run(trivial).circuits) == (0, 0)


def test_the_command(capsys):
    assert run(["estimate", "demos/problems/diet.mps", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["t_count"] > record["shots"] > record["logical_qubits"] > 0
    assert run(["estimate", "demos/problems/diet.mps", "--max-steps", "1"]) == 1
    assert "Assumptions" in capsys.readouterr().out


def test_a_dry_run_sends_nothing_and_foretells_the_solve():
    device = Scripted()
    report = dry_run(SMALL, device, shots_per_job=4000, seed=1)
    spent = qipm.solve(SMALL, "qipm.spectral", shots_per_job=10_000, seed=1).resources
    assert not device.jobs
    assert not report.obstacles
    assert (report.qubits, report.shots, report.circuits) == (spent.qubits, spent.shots, 3 * spent.circuits)


def test_a_dry_run_names_every_obstacle():
    report = dry_run(TINY, qp.device("default.qubit", wires=3), gates_per_job=100, max_shots=5)
    for words, obstacle in zip(["5 wires", "max_shots", "takes 100"], report.obstacles, strict=True):
        assert words in obstacle


@pytest.mark.parametrize("encoding", ["dilation", "qram"])
def test_added_up_counts_bound_the_exact_ones_closely(encoding, monkeypatch):
    exact = dry_run(SMALL, encoding=encoding, max_steps=2)
    monkeypatch.setattr(near_term, "MOST_GATES_LISTED", 0)
    added = dry_run(SMALL, encoding=encoding, max_steps=2)
    assert (exact.exact, added.exact) == (True, False)
    assert exact.two_qubit_gates <= added.two_qubit_gates <= 1.1 * exact.two_qubit_gates
    assert exact.depth <= added.depth <= 1.5 * exact.depth


def test_the_export_is_the_circuit_that_the_dry_run_counts():
    report = dry_run(TINY, max_steps=1)
    assert to_openqasm(TINY).count("\ncx ") == pytest.approx(report.two_qubit_gates, rel=0.2)
    assert to_openqasm(TINY, 1) != to_openqasm(TINY, 2)


@pytest.mark.parametrize(
    ("where", "words"), [((99, 0), "earlier step"), ((1, 99), "no circuit 99"), ((-1, 0), "whole")]
)
def test_the_export_of_a_circuit_that_does_not_exist(where, words):
    with pytest.raises(qipm.InputError, match=words):
        to_openqasm(TINY, *where)
