"""What presolve removes, and its CPU time: python benchmarks/presolving.py [TABLE.csv ...]

Each table lists problem files in its column `file`. Transport problems of three sizes follow them.
"""

import argparse
import csv
import time
import tracemalloc
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import qipm_pl as qipm
from qipm_pl.presolve.rules import Presolved

SIDES = (45, 142, 448)  # about 2,000, 20,000 and 200,000 variables


def transport(side):
    """From each of `side` sources to each of as many sinks. One equality follows from the others."""
    rng, ones = np.random.default_rng(0), np.ones((1, side))
    A = sp.vstack([sp.kron(sp.eye_array(side), ones), sp.kron(ones, sp.eye_array(side))])
    return qipm.LP(rng.random(side**2), A_eq=A, b_eq=A @ rng.random(side**2))


def report(name, problem):
    """Prints one row, and gives the share of the Newton system's unknowns that is left."""
    form, started = problem.conic(), time.process_time()
    presolved = Presolved(form).form
    seconds = time.process_time() - started
    tracemalloc.start()  # It slows Python down, so memory gets a run of its own.
    Presolved(form)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    sizes = form.newton_unknowns, presolved.newton_unknowns, form.G.nnz, presolved.G.nnz
    cells = [name, *(f"{size:,}" for size in sizes), f"{seconds:.2f}", f"{megabytes:.0f}"]
    print(f"| {' | '.join(cells)} |", flush=True)
    return presolved.newton_unknowns / form.newton_unknowns


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, nargs="*")
    print("| Problem | Unknowns | After | Nonzeros | After | CPU seconds | Peak MB |\n" + "|---" * 7 + "|")
    shares = []
    for table in parser.parse_args().tables:
        for row in csv.DictReader(table.read_text().splitlines()):
            path = table.parent / row["file"]
            shares.append(report(path.name.split(".")[0], qipm.read(path)))
    for side in SIDES:
        report(f"transport, {side**2:,} variables", transport(side))
    if shares:
        print(f"\nThe median file keeps {np.median(shares):.0%} of its unknowns.")


if __name__ == "__main__":
    main()
