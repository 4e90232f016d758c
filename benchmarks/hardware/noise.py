"""The accuracy that a solve reaches against the error rate. Needs the qiskit extra.

    python -m benchmarks.hardware.noise [FILE] [--rates 1e-4 1e-3] [--backends FakeMarrakesh] [--seeds 3]

The default problem is demos/problems/diet.mps. One-qubit error is a tenth of the two-qubit rate, and
readout error 0.5%.
"""

import argparse
from pathlib import Path

import pennylane as qp
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import fake_provider

import qipm_pl as qipm

DIET = Path(__file__).parents[2] / "demos/problems/diet.mps"
READOUT_ERROR = 0.005


def depolarised_aer(rate, wires):
    model = NoiseModel(basis_gates=["cx", "u"])
    model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
    model.add_all_qubit_quantum_error(depolarizing_error(rate / 10, 1), "u")
    model.add_all_qubit_readout_error(
        ReadoutError([[1 - READOUT_ERROR, READOUT_ERROR], [READOUT_ERROR, 1 - READOUT_ERROR]])
    )
    # With no optimisation every gate runs, and none cancels against the next layer's.
    return qp.device("qiskit.aer", wires=wires, noise_model=model, optimization_level=0)


def fake_machine(name, wires, seed):
    backend = getattr(fake_provider, name)()
    return qp.device(
        "qiskit.remote",
        wires=wires,
        backend=backend,
        seed_transpiler=seed,
        simulator={"seed_simulator": seed},
    )


def report(label, problem, optimum, device, seed, options):
    result = qipm.solve(
        problem,
        device,
        tol=options.tol,
        shots_per_job=10**6,
        seed=seed,
        time_limit=options.time_limit,
        progress=options.progress,
    )
    error = abs(result.objective - optimum) / max(1, abs(optimum))
    signals = [step.signal for step in result.history if "signal" in step.details]
    signal = f"{min(signals):.1%}" if signals else "-"
    spent, directions = result.resources, max(step.deflated for step in result.history)
    print(
        f"| {label} | {seed} | {result.status} | {error:.1e} | {result.iterations} | {signal} "
        f"| {spent.max_degree} | {directions:.0f} | {spent.circuits} | {spent.shots:.1e} |",
        "" if result.status.is_verdict else result.reason,
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", default=DIET, help="a problem that has an optimum")
    parser.add_argument("--rates", type=float, nargs="*", default=[1e-3, 3e-3, 1e-2])
    parser.add_argument("--backends", nargs="*", default=[])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--progress", action="store_true")
    options = parser.parse_args()
    problem = qipm.read(options.file)
    optimum = qipm.solve(problem, classical=True, tol=1e-8).objective
    rehearsal = qipm.dry_run(problem, "qiskit.aer", tol=options.tol, seed=0)
    print(rehearsal, end="\n\n")
    print("| Noise | Seed | Status | Error | Steps | Least signal | Degree | Directions | Jobs | Shots |")
    print("|---" * 10 + "|")
    for seed in range(options.seeds):
        for rate in options.rates:
            report(f"{rate:g}", problem, optimum, depolarised_aer(rate, rehearsal.qubits), seed, options)
        for name in options.backends:
            report(name, problem, optimum, fake_machine(name, rehearsal.qubits, seed), seed, options)


if __name__ == "__main__":
    main()
