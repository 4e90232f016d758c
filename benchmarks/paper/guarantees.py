"""Holds both of short-step's solvers to the theorem, and the filter solver to a cost linear in mu kappa.

Runs on qipm.spectral with the paper's own delta and shots. Exits with 1 if a bound is broken.
"""

import math
import sys
from itertools import product

import numpy as np

import qipm_pl as qipm
from benchmarks.paper.problems import centred, named, row

XI, ETA, GAP, LARGEST_POWER = 0.01, 0.1, 1e-3, 1.1
# Each has an edge or a face of optima, so its condition number grows as 1 / nu.
DEGENERATE = {
    "LP": qipm.LP([-1, -1], A_ub=[[1, 1]], b_ub=[1]),
    "SDP": qipm.SDP([1, 0], [np.diag([1, 0, 0]), [[0, 0, 0], [0, 0, 1], [0, 1, 0]]], -np.diag([0, 1, 2])),
}


def follow(problem, gap, **options):
    def has_arrived(step):
        return step.duality_gap <= gap

    return qipm.solve(
        problem, "qipm.spectral", "short-step", tol=gap / 1e4, seed=0, xi=XI, callback=has_arrived, **options
    )


def keeps_the_bounds(size, solver, gamma):
    result = follow(centred(*size), GAP, linear_solver=solver, gamma=gamma)
    distance, drift = (max(step.details[name] for step in result.history) for name in ("distance", "drift"))
    allowed = XI * (math.sqrt(result.iterations) if gamma == 1 else 1)
    spent = float(result.resources.max_degree), float(result.resources.shots)
    row(named(*size), solver, gamma, result.iterations, distance, drift, allowed, *spent)
    return result.history[-1].duality_gap <= GAP and distance <= ETA and drift <= allowed


def is_linear(name, problem):
    # Drift makes the optimum unique, which ends the growth of kappa. This gamma leaves the least drift.
    steps = follow(problem, 1e-4, linear_solver="filter", gamma="sqrt(T)").history[1:]
    products, calls = np.array([(step.mu * step.kappa, step.degree) for step in steps]).T
    power, decades = np.polyfit(np.log(products), np.log(calls), 1)[0], np.ptp(np.log10(products))
    row(name, f"{power:.3f}", decades)
    return power <= LARGEST_POWER and decades >= 3


if __name__ == "__main__":
    print("To gap 1e-3: problem, solver, gamma, steps, distance, drift, allowed drift, degree, shots")
    runs = product([(8, 3, False), (3, 3, True)], ["inversion", "filter"], [1, "sqrt(T)"])
    outcomes = [keeps_the_bounds(*run) for run in runs]
    print("\nEncoding calls for one state against mu kappa: problem, fitted power, decades")
    outcomes += [is_linear(*item) for item in DEGENERATE.items()]
    sys.exit(not all(outcomes))
