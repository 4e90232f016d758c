"""Time small random models on lightning: python -m benchmarks.answers.small_models [MODELS]

They are LPs, least squares, second-order cone programs and SDPs, many degenerate or with many optima. The
exit status is 1 if an answer differs from the classical reference's, or a solve takes longer than the limit.
"""

import argparse
import time
import warnings
from collections import defaultdict

import cvxpy as cp
import numpy as np

import qipm_pl as qipm
from benchmarks.common.families import random_lp, random_sdp
from benchmarks.common.references import reference
from qipm_pl.cvxpy import QIPM

KINDS = ("plain", "degenerate", "degenerate", "arbitrary")


def features(rng):
    """A data matrix and its observations. Often a column repeats, is badly scaled, or fits exactly."""
    rows, columns = rng.integers(2, 9), rng.integers(2, 6)
    A = rng.normal(size=(rows, columns)) if rng.integers(2) else rng.integers(-2, 3, (rows, columns)) * 1.0
    if rng.integers(2):
        A[:, -1] = A[:, 0]
    A *= 10 ** rng.uniform(0, 3 * rng.integers(2), columns)
    return A, A @ rng.normal(size=columns) / np.abs(A).max() + rng.integers(2) * rng.normal(size=rows)


def least_squares(rng):
    A, b = features(rng)
    x = cp.Variable(A.shape[1])
    penalty = [0, 0.1 * cp.norm1(x), 0.1 * cp.sum_squares(x)][rng.integers(3)]
    constraints = [[], [x >= 0], [x >= 0, cp.sum(x) == 1]][rng.integers(3)]
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + penalty), constraints)


def second_order(rng):
    A, b = features(rng)
    x = cp.Variable(A.shape[1])
    costs, centre = rng.integers(-1, 2, (2, A.shape[1]))
    objective = [cp.norm(A @ x - b), costs @ x, cp.norm(A @ x - b) + cp.norm(x - centre)][rng.integers(3)]
    constraints = [cp.norm(x - centre) <= 2, *[[], [x <= 1], [x[0] == 0, x >= -1]][rng.integers(3)]]
    return cp.Problem(cp.Minimize(objective), constraints)


FAMILIES = {
    "LP": lambda rng: random_lp(rng, rng.choice(KINDS)),
    "least squares": least_squares,
    "second-order cone": second_order,
    "SDP": lambda rng: random_sdp(rng, rng.choice(KINDS), largest=3),
}


def outcomes(model, **options):
    """Our result, with our status and objective and then the reference's."""
    if not isinstance(model, cp.Problem):
        result = qipm.solve(model, **options)
        return result, (result.status, result.objective), reference(model)
    model.solve(cp.CLARABEL)
    expected = model.status.removesuffix("_inaccurate"), model.value
    model.solve(QIPM(**options))
    result = model.solver_stats.extra_stats
    return result, (result.status, model.value), expected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=int, nargs="?", default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--device", default="lightning.qubit")
    parser.add_argument("--limit", type=float, default=30, help="processor seconds for one model")
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # CVXPY warns of what the table counts.
    rows, failed = defaultdict(list), False
    for seed in range(given.first_seed, given.first_seed + given.models):
        family = list(FAMILIES)[seed % len(FAMILIES)]
        model, started = FAMILIES[family](np.random.default_rng(seed)), time.process_time()
        result, ours, theirs = outcomes(model, device=given.device, seed=seed, time_limit=10 * given.limit)
        seconds = time.process_time() - started
        is_right = ours[0] == theirs[0] and (
            ours[0] != "optimal" or abs(ours[1] - theirs[1]) <= 1e-5 * (1 + abs(theirs[1]))
        )
        is_wrong = not is_right and result.status.is_verdict and theirs[0] is not None
        if not is_right or seconds > given.limit / 3:
            print(f"seed {seed}, {family}, {seconds:.0f} s: {ours} for {theirs}; {result.reason}", flush=True)
        failed |= is_wrong or seconds > given.limit
        rows[family].append((is_right, is_wrong, seconds, result.resources.max_degree))
    print("| Family | Models | Right | Wrong | Median seconds | Most seconds | Largest degree |")
    print("|---" * 7 + "|")
    for family, runs in rows.items():
        right, wrong, seconds, degrees = zip(*runs, strict=True)
        cells = [
            family,
            len(runs),
            sum(right),
            sum(wrong),
            f"{np.median(seconds):.1f}",
            f"{max(seconds):.1f}",
        ]
        print(f"| {' | '.join(map(str, [*cells, max(degrees)]))} |")
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
