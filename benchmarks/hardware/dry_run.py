"""A dry run's forecast beside the solve itself, on noisy devices. Needs the qiskit extra.

    python -m benchmarks.hardware.dry_run [--rows 0 1 2] [--seed 1]

The dry run keeps its default seed, and the solve has another. All solves ask for tol=1e-3.
"""

import argparse
import time
from functools import cache
from pathlib import Path

import pennylane as qp
from qiskit_ibm_runtime import fake_provider

import qipm_pl as qipm
from benchmarks.common.portfolios import as_qipm, portfolio
from benchmarks.hardware.noise import depolarised_aer
from qipm_pl.devices import best_patch

PROBLEMS = Path(__file__).parents[2] / "demos/problems"
TOL, FACTOR = 1e-3, 3
# A device is how it is simulated, its noise, and its qubits.
PAIRS = [
    ("tiny", "dilation", "patch", "FakeTorino", 5),
    ("workshop.lp", "dilation", "patch", "FakeSherbrooke", 6),
    ("diet.mps", "dilation", "patch", "FakeMarrakesh", 6),
    ("diet.mps", "dilation", "patch", "FakeTorino", 6),
    ("portfolio", "dilation", "patch", "FakeTorino", 8),
    ("diet.mps", "dilation", "Aer", 3e-3, 6),
    ("transport.lp", "dilation", "Aer", 5e-3, 6),
    ("maxcut.dat-s", "dilation", "Aer", 1e-3, 6),
    ("diet.mps", "dilation", "Aer", 2e-2, 6),
    ("tiny", "unary", "patch", "FakeMarrakesh", 9),
    ("tiny", "unary", "Aer", 1e-2, 9),
    ("diet.mps", "unary", "qipm.noisy", 5e-3, 17),
    ("diet.mps", "unary", "qipm.noisy", "FakeMarrakesh", 17),
    ("transport.lp", "unary", "qipm.noisy", 2e-3, 25),
    ("maxcut.dat-s", "unary", "qipm.noisy", 1e-3, 31),
    ("diet.mps", "unary", "qipm.noisy", 3e-2, 17),
    ("diet.mps", "unary", "qipm.noisy", 5e-2, 17),
    ("diet.mps", "unary", "qipm.noisy", "FakeSherbrooke", 17),
]


def problem_named(name):
    if name == "tiny":
        return qipm.LP([1, 2], A_ub=[[1, 1]], b_ub=[1], maximize=True)
    return as_qipm(portfolio(4)) if name == "portfolio" else qipm.read(PROBLEMS / name)


@cache
def fake(name):
    return getattr(fake_provider, name)()


def device_of(kind, noise, wires, seed):
    if kind == "Aer":
        return depolarised_aer(noise, wires)
    if kind == "patch":
        seeds = {"seed_transpiler": seed, "simulator": {"seed_simulator": seed}}
        return qp.device("qiskit.remote", wires=wires, backend=best_patch(fake(noise), wires), **seeds)
    if isinstance(noise, str):
        return qp.device(kind, backend=fake(noise), seed=seed)
    return qp.device(kind, wires=wires, error=noise, readout=1e-3, seed=seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="*", default=range(len(PAIRS)))
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print("| Problem | Encoding | Device | Signal | Forecast | Jobs | Shots | Solve | Jobs | Shots | Time |")
    print("|---" * 11 + "|")
    near = missed = 0
    for name, encoding, kind, noise, wires in (PAIRS[row] for row in options.rows):
        problem, device = problem_named(name), device_of(kind, noise, wires, options.seed)
        started = time.process_time()
        report = qipm.dry_run(problem, device, encoding=encoding, tol=TOL)
        seconds = time.process_time() - started
        result = qipm.solve(problem, device, encoding=encoding, tol=TOL, seed=options.seed)
        spent = result.resources
        ratios = report.jobs / spent.jobs, report.shots / spent.shots
        near += all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios)
        missed += result.status == "stalled" and not report.obstacles
        print(
            f"| {name} | {encoding} | {kind}, {noise} | {report.signal:.1%} "
            f"| {'obstacle' if report.obstacles else 'fine'} | {report.jobs} | {report.shots:.1e} "
            f"| {result.status} | {spent.jobs} | {spent.shots:.1e} | {seconds:.1f} |",
            flush=True,
        )
    print(f"\nJobs and shots are both within a factor of {FACTOR} in {near} of {len(options.rows)}.")
    print(f"Solves that stalled and were called fine: {missed}.")


if __name__ == "__main__":
    main()
