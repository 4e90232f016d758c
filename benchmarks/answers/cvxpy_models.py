"""Statuses and accuracy through CVXPY, beside Clarabel's: python -m benchmarks.answers.cvxpy_models [SEEDS]

The exit status is 1 if Clarabel calls a model optimal and we do not.
"""

import argparse
import re
import warnings
from collections import Counter
from contextlib import suppress

import cvxpy as cp
import numpy as np

from benchmarks.common.models import MODELS
from qipm_pl.cvxpy import QIPM

TOLERANCES = ("1e-08", "1e-07", "1e-06", "1e-05")


def solved(make, seed, solver):
    model = make(np.random.default_rng(seed))
    with suppress(cp.SolverError):
        model.solve(solver=solver)
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="?", default=10)
    seeds, misses = parser.parse_args().seeds, []
    warnings.simplefilter("ignore")
    print(f"| Model | Optimal for Clarabel | Optimal here | {' | '.join(TOLERANCES)} |\n" + "|---" * 7 + "|")
    for make in MODELS:
        counts = Counter()
        for seed in range(seeds):
            theirs, ours = solved(make, seed, "CLARABEL"), solved(make, seed, QIPM("qipm.sparse", seed=seed))
            counts["theirs"] += theirs.status == "optimal"
            if ours.status == "optimal":
                counts.update(["ours", re.search(r"1e-\d+", ours.solver_stats.extra_stats.reason)[0]])
            elif theirs.status == "optimal":
                misses.append(f"{make.__name__} {seed}: {ours.status}, where Clarabel has {theirs.value}")
        cells = [counts[name] for name in ("theirs", "ours", *TOLERANCES)]
        print(f"| {make.__name__} | {' | '.join(map(str, cells))} |", flush=True)
    print(*misses, sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    raise SystemExit(main())
