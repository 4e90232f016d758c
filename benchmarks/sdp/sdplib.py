"""Solve SDPs on qipm.sparse, each in a fresh process, beside SCS, and print a Markdown table.

    python -m benchmarks.sdp.sdplib DATA/sdp.csv --seconds 600

The limit and the times are processor seconds. The exit status is 1 if a verdict is wrong.
"""

import argparse
import signal
import sys
import time
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import scs

import qipm_pl as qipm
from benchmarks.answers.suite import classify
from benchmarks.common import measure
from benchmarks.common.lists import chosen
from qipm_pl.cones import Orthant, Semidefinite

COLUMNS = (
    "Problem|Order|Encoding|Outcome|Error|Steps|Circuits|Degree|Encoding calls|Directions|Seconds|Peak MB|SCS"
)
TOL = 1e-6


def ours(file, seconds, seed):
    problem, gaps = qipm.read(file), []
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    (run,) = measure.ours(file, "qipm.sparse", TOL, [seed], callback=lambda step: gaps.append(step.gap))
    signal.setitimer(signal.ITIMER_PROF, 0)
    return run | {"gap": gaps[-1], "order": max(problem.block_sizes), "size": measure.newton_size(problem)[0]}


def scs_seconds(file, limit):
    try:
        return measure.isolated(with_scs, file, limit)
    except BrokenProcessPool:
        return f"over {limit:g}"


def with_scs(file, limit):
    form = qipm.read(file).conic()
    is_linear = form.cone.rows_of(Orthant)
    order = np.argsort(~is_linear, kind="stable")
    data = {"A": sp.csc_matrix(form.G[order]), "b": form.h[order], "c": form.c}
    blocks = [cone.degree for cone, _ in form.cone if isinstance(cone, Semidefinite)]
    settings = {"eps_abs": TOL, "eps_rel": TOL, "verbose": False, "max_iters": 10**8}
    signal.setitimer(signal.ITIMER_PROF, limit)  # which ends this process; SCS's own limit follows the clock
    started = time.process_time()
    solution = scs.solve(data, {"l": int(is_linear.sum()), "s": blocks}, **settings)
    spent = time.process_time() - started
    return f"{spent:.1f}" if solution["info"]["status"] == "solved" else solution["info"]["status"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--scs-seconds", type=float, default=30, help="0 leaves SCS out")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="names of problems, in the order to solve them")
    given = parser.parse_args()
    problems, outcomes = dict(chosen(given.data, given.only)), []
    print(f"| {COLUMNS.replace('|', ' | ')} |\n{'|---' * len(COLUMNS.split('|'))}|")
    for name in given.only or problems:
        row = problems[name]
        run = measure.isolated(ours, row["file"], given.seconds, given.seed)
        error, outcome = classify(run, row)
        outcomes.append(outcome)
        if outcome == "missing":
            outcome = (
                f"{'out of time' if run['status'] == 'interrupted' else run['status']}, gap {run['gap']:.0e}"
            )
        cells = [name, run["order"], run["encoding"], outcome, f"{error:.0e}", run["steps"]]
        cells += [f"{run['circuits']:,}", run["max_degree"], f"{run['encoding_calls']:,}"]
        cells += [f"{run['directions']:.0f} ({run['directions'] / run['size']:.2%})"]
        cells += [f"{run['seconds']:.0f}", f"{run['megabytes']:.0f}"]
        cells += [scs_seconds(row["file"], given.scs_seconds) if given.scs_seconds else ""]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print(f"\n{outcomes.count('right')} of {len(outcomes)} right, {outcomes.count('wrong')} wrong")
    return int("wrong" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
