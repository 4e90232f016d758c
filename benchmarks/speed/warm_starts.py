"""The circuits of a warm solve over those of a cold one: python -m benchmarks.speed.warm_starts [FILE...]

Each entry of c, b or A is multiplied by 1 + change * u, with u uniform between -1 and 1. Without files, the
problems are random LPs, QPs and SDPs. The exit status is 1 if a warm and a cold answer differ.
"""

import argparse
from collections import defaultdict
from itertools import product
from statistics import geometric_mean

import numpy as np

import qipm_pl as qipm
from benchmarks.common.families import changed


def packing(rng):
    A = rng.random((20, 30)) * (rng.random((20, 30)) < 0.4)
    return qipm.LP(rng.random(30), A, A.sum(axis=1) / 4, bounds=(0, 1), maximize=True)


def standard_form(rng):
    A = rng.normal(size=(12, 30))
    return qipm.LP(rng.normal(size=12) @ A + rng.random(30), A_eq=A, b_eq=A @ rng.random(30))


def portfolio(rng):
    F = rng.normal(size=(5, 25))
    P = F.T @ F / 5 + np.diag(rng.random(25))
    return qipm.QP(P, -rng.random(25), A_eq=np.ones((1, 25)), b_eq=[1], bounds=(0, 0.2))


def projection(rng):
    A = rng.normal(size=(20, 10))
    return qipm.QP(np.eye(10), 3 * rng.normal(size=10), A, rng.random(20), bounds=(None, None))


def max_cut(rng):
    weights = np.triu(rng.random((8, 8)) * (rng.random((8, 8)) < 0.6), 1)
    weights += weights.T
    return qipm.SDP(np.ones(8), [np.diag(unit) for unit in np.eye(8)], np.diag(weights.sum(axis=1)) - weights)


def matrix_inequality(rng):
    A, roots = rng.normal(size=(8, 6, 6)), rng.normal(size=(2, 6, 6))
    A, (S, Y) = A + A.transpose(0, 2, 1), roots @ roots.transpose(0, 2, 1)
    return qipm.SDP(np.tensordot(A, Y), A, np.tensordot(rng.normal(size=8), A, 1) - S)


FAMILIES = (packing, standard_form, portfolio, projection, max_cut, matrix_inequality)


def agree(warm, cold):
    if not cold.status.is_verdict:
        return True
    return warm.status == cold.status and (
        cold.objective is None or abs(warm.objective - cold.objective) <= 1e-5 * (1 + abs(cold.objective))
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--changes", type=float, nargs="+", default=[0.01, 0.1, 1.0])
    given = parser.parse_args()
    makers = [lambda _, file=file: qipm.read(file) for file in given.files] or FAMILIES
    ratios, differences = defaultdict(list), 0
    for make, seed in product(makers, range(given.seeds)):
        rng = np.random.default_rng(seed)
        problem = make(rng)
        earlier = qipm.solve(problem, "qipm.sparse", seed=seed)
        for change, part in product(given.changes, "cbA"):
            later = changed(rng, problem, part, change)
            cold, warm = (qipm.solve(later, "qipm.sparse", seed=seed, warm_start=s) for s in (None, earlier))
            differences += not agree(warm, cold)
            if cold.resources.circuits:
                ratio = max(warm.resources.circuits, 1) / cold.resources.circuits
                for kind, name in product((type(problem).__name__, "all"), (part, "all")):
                    ratios[change, kind, name].append(ratio)
    print("| Change | Problems | c | b | A | All | Worst |\n" + "|---" * 7 + "|")
    for change, kind in product(given.changes, ("LP", "QP", "SDP", "all")):
        if every := ratios[change, kind, "all"]:
            means = [
                f"{geometric_mean(ratios[change, kind, name] or [np.nan]):.2f}" for name in (*"cbA", "all")
            ]
            print(f"| {change:.0%} | {kind} | {' | '.join(means)} | {max(every):.2f} |")
    print(f"\n{differences} warm answers differ from the cold ones")
    return int(differences > 0)


if __name__ == "__main__":
    raise SystemExit(main())
