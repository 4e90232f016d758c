"""Runs the paper's loop whole on lightning, with the filter solver and shots, from no start to a verdict.

Exits with 1 if a problem is not solved, or takes longer than its target in processor seconds.
"""

import argparse
import sys
import time

import qipm_pl as qipm
from benchmarks.paper.problems import NAMED, row, two_variables

LP_SECONDS, SDP_SECONDS, TOL = 120, 300, 1e-2
PROBLEMS = NAMED | {f"random-{seed}": two_variables(seed) for seed in range(2)}


def meets_its_target(name, problem):
    optimum, started = qipm.solve(problem, classical=True).objective, time.process_time()
    result = qipm.solve(
        problem, "lightning.qubit", "short-step", "sparse", TOL, seed=0, linear_solver="filter", delta=0.05
    )
    seconds, spent = time.process_time() - started, result.resources
    error = abs(result.objective - optimum) / max(1, abs(optimum))
    counts = result.iterations, spent.qubits, spent.max_degree, spent.circuits
    row(name, result.status, *counts, float(spent.shots), error, round(seconds))
    allowed = SDP_SECONDS if isinstance(problem, qipm.SDP) else LP_SECONDS
    return result.status == "optimal" and error <= TOL and seconds <= allowed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"some of: {', '.join(PROBLEMS)}")
    names = parser.parse_args().names or list(PROBLEMS)
    if unknown := set(names) - set(PROBLEMS):
        parser.error(f"there is no problem named {unknown.pop()!r}")
    print("problem, status, steps, qubits, degree, circuits, shots, objective's error, seconds")
    outcomes = [meets_its_target(name, PROBLEMS[name]) for name in names]
    sys.exit(not all(outcomes))
