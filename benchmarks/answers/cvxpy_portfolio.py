"""A mean-variance portfolio written in CVXPY: its accuracy against Clarabel, its circuits, and its estimate.

python -m benchmarks.answers.cvxpy_portfolio [--assets 30] [--device qipm.sparse] [--seeds 5]
"""

import argparse

import cvxpy as cp
import numpy as np

import qipm_pl as qipm
from qipm_pl.cvxpy import QIPM


def portfolio(assets):
    rng = np.random.default_rng(0)
    factors = 0.1 * rng.normal(size=(assets, 4))
    covariance = factors @ factors.T + np.diag(rng.uniform(0.01, 0.05, assets))
    weights = cp.Variable(assets, nonneg=True)
    utility = rng.uniform(0.02, 0.12, assets) @ weights - 3 * cp.quad_form(weights, covariance)
    return cp.Problem(cp.Maximize(utility), [cp.sum(weights) == 1]), weights


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=30)
    parser.add_argument("--device", default="qipm.sparse")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()

    problem, weights = portfolio(arguments.assets)
    best = problem.solve(solver="CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    best_weights = weights.value
    for seed in range(arguments.seeds):
        value = problem.solve(solver=QIPM(arguments.device, seed=seed))
        result = problem.solver_stats.extra_stats
        print(
            f"seed {seed}: {problem.status} in {result.iterations} steps, relative error "
            f"{abs(value / best - 1):.1e}, weights within {np.abs(weights.value - best_weights).max():.1e}, "
            f"{result.resources}"
        )
    print(qipm.estimate(result.problem))


if __name__ == "__main__":
    main()
