"""What presolve removes, and its CPU time: python -m benchmarks.speed.presolving [DATA/LIST.csv ...]

Each list is found as in `benchmarks.answers.suite`. Transport problems of three sizes follow them.
"""

import argparse
import time
import tracemalloc
from pathlib import Path

import numpy as np

import qipm_pl as qipm
from benchmarks.common.lists import chosen
from benchmarks.speed.scaling import transport
from qipm_pl.presolve.rules import Presolved

TRANSPORT_VARIABLES = (2000, 20_000, 200_000)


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
        shares += [report(name, qipm.read(row["file"])) for name, row in chosen(table)]
    for variables in TRANSPORT_VARIABLES:
        report(f"transport, {variables:,} variables", transport(variables))
    if shares:
        print(f"\nThe median file keeps {np.median(shares):.0%} of its unknowns.")


if __name__ == "__main__":
    main()
