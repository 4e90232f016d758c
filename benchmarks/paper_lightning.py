"""Runs the paper's loop whole on lightning, with the filter solver and shots, from no start to a verdict.

Exits with 1 if a problem is not solved, or takes longer than its target in processor seconds.
"""

import argparse
import sys
import time

import numpy as np
from paper_problems import row

import qipm_pl as qipm

LP_SECONDS, SDP_SECONDS, TOL = 120, 300, 1e-2
PROBLEMS = {
    "textbook": qipm.LP([-1, -2], A_ub=[[1, 1], [1, 3]], b_ub=[4, 6]),
    "eigenvalue": qipm.SDP([1], [np.eye(2)], [[2, 1], [1, 3]]),
    "three-limits": qipm.LP([-3, -5], A_ub=[[1, 0], [0, 2], [3, 2]], b_ub=[4, 12, 18]),
    "covering": qipm.LP([1, 1], A_ub=[[-1, -2], [-3, -1]], b_ub=[-4, -6]),
    "tied-optima": qipm.LP([-1, -1], A_ub=[[1, 1]], b_ub=[1]),
    "large-limits": qipm.LP([-0.4, -0.3], A_ub=[[1, 1], [2, 1]], b_ub=[40, 60]),
    "two-variable-sdp": qipm.SDP([1, 1], [np.diag([1, 0]), np.diag([0, 1])], [[0, -1], [-1, 0]]),
}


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
