"""The portfolio model of Dalzell et al., on synthetic returns."""

import cvxpy as cp
import numpy as np

from qipm_pl.cvxpy import QIPM


def portfolio(assets, seed=0, per_day=False):
    """Twice as many days as assets, with a market factor. `per_day` makes the norm a standard deviation."""
    rng, days = np.random.default_rng(seed), 2 * assets
    market = rng.normal(0, 0.01, (days, 1)) * rng.uniform(0.5, 1.5, assets)
    returns = market + rng.normal(5e-4, 0.015, (days, assets))
    mean, held = returns.mean(axis=0), rng.lognormal(size=assets)
    held /= held.sum()
    centred = (returns - mean) / (np.sqrt(days - 1) if per_day else 1)
    w = cp.Variable(assets, nonneg=True)
    constraints = [cp.sum(w) == 1, w <= held + 0.05, w >= held - 0.05]
    return cp.Problem(cp.Minimize(cp.norm(centred @ w) - mean @ w), constraints)


def as_qipm(model):
    """The problem that CVXPY hands to this solver."""
    model.solve(solver=QIPM(classical=True))
    return model.solver_stats.extra_stats.problem
