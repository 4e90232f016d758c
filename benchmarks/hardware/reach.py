"""The largest problem that solves at each two-qubit error: python -m benchmarks.hardware.reach FIGURE.png

The machine is fully connected, and both curves are models: `unary` runs on qipm.noisy, and `dilation` on the
dry run's model of noise. A size counts if two of three random LPs solve to 1e-3 within the budget of shots.
"""

import argparse

import numpy as np
import pennylane as qp
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import qipm_pl as qipm

ERRORS = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
# Each is the most that the dilation holds on its qubits, or halfway to the next such number.
UNKNOWNS = (5, 7, 11, 15, 23, 31, 47, 63, 95, 127)
READOUT, MOST_SHOTS = 1e-3, 1_000_000
NAMES = {"unary": "unary: no factorisation", "dilation": "dilation: the host factorises"}


def covering_lp(unknowns, seed):
    """Each variable enters two of the rows, as far as there are two."""
    rng, rows = np.random.default_rng(seed), max(1, unknowns // 3)
    columns = unknowns - 1 - rows
    A = np.zeros((rows, columns))
    for column in range(columns):
        A[[column % rows, rng.integers(rows)], column] = rng.uniform(0.5, 2, 2)
    return qipm.LP(rng.uniform(1, 2, columns), -A, -rng.uniform(1, 2, rows))


def solves(encoding, error, unknowns, seed):
    problem = covering_lp(unknowns, seed)
    if encoding == "unary":
        device = qp.device("qipm.noisy", wires=2 * unknowns + 1, error=error, readout=READOUT, seed=seed)
        result = qipm.solve(problem, device, tol=1e-3, max_shots=MOST_SHOTS)
        status, shots, steps = result.status, result.resources.shots, result.iterations
    else:
        noise = {"error": error, "readout": READOUT}
        plan = qipm.dry_run(problem, "qipm.spectral", encoding=encoding, tol=1e-3, seed=seed, **noise)
        status, shots, steps = plan.status, plan.shots, plan.iterations
    print(f"{encoding}, error {error:g}, {unknowns} unknowns: {status} at step {steps}, {shots:.1e} shots")
    return status == "optimal" and shots <= MOST_SHOTS


def mostly_solves(*case):
    first, second = solves(*case, 0), solves(*case, 1)
    return first if first == second else solves(*case, 2)


def reach(encoding):
    """A size that solves at one error is taken to solve at the lower ones."""
    solved = 0
    for error in ERRORS:
        while solved < len(UNKNOWNS) and mostly_solves(encoding, error, UNKNOWNS[solved]):
            solved += 1
        yield UNKNOWNS[solved - 1] if solved else np.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("figure")
    path, figure = parser.parse_args().figure, Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for (encoding, name), style, colour in zip(
        NAMES.items(), ("o-", "s--"), ("#0072b2", "#d55e00"), strict=True
    ):
        sizes = list(reach(encoding))
        print(encoding, dict(zip(ERRORS, sizes, strict=True)), flush=True)
        axes.loglog(ERRORS, sizes, style, color=colour, label=name)
    axes.set(xlabel="error of a two-qubit gate", ylabel="unknowns of the largest LP that solves")
    axes.set_title("Reach within a million shots, in two models of noise")
    axes.set_yticks(UNKNOWNS[1::2], map(str, UNKNOWNS[1::2]))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
