"""Solve a set of problems, and print a Markdown table.

    python -m benchmarks.answers.suite DATA/optima.csv --seeds 5
    python -m benchmarks.answers.suite DATA/large.csv --time-limit 600 --memory

DATA is a folder of problem files. The list, with their verdicts, is the one in benchmarks/problems unless
DATA has its own. Given a folder alone, its optima.csv is taken, or else every problem file under it is solved
and checked against HiGHS or Clarabel. The exit status is 1 unless every verdict is right.
"""

import argparse
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import qipm_pl as qipm
from benchmarks.common import measure
from benchmarks.common.lists import chosen

COLUMNS = (
    "Problem|Verdict|Right|Error|Steps|Unknowns|Directions|Circuits|Degree|Encoding calls|Queries|Seconds"
)
MEANS = {"circuits": "circuits", "encoding_calls": "encoding calls", "queries": "queries"}


def classify(run, expected):
    """The objective's relative error, and whether the run is right, wrong, missing or unjudged."""
    error = 0.0
    if run["objective"] is not None and expected["objective"] not in ("", None):
        optimum = float(expected["objective"])
        error = abs(run["objective"] - optimum) / max(1, abs(optimum))
    if expected["status"] is None:  # The reference solver has no verdict either.
        return error, "unjudged"
    if run["status"] not in ("optimal", "infeasible", "unbounded"):
        return error, "missing"
    close = error <= max(1e-5, float(expected.get("trust", 0)))
    return error, "right" if close and run["status"] == expected["status"] else "wrong"


def parsed(arguments):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--device", default="qipm.sparse")
    parser.add_argument("--encoding")
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--max-degree", type=int)
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--machine", action="store_true", help="take the shots that a machine would get")
    parser.add_argument("--memory", action="store_true", help="solve in fresh processes, and give their peak")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+", help="names of problems, or of the folders that hold them")
    given = parser.parse_args(arguments)
    try:
        return given, chosen(given.data, given.only)
    except LookupError as error:
        parser.error(str(error))


def main(arguments=None):
    given, problems = parsed(arguments)
    options = {"as_machine": given.machine, "max_degree": given.max_degree, "time_limit": given.time_limit}
    header = COLUMNS.split("|") + ["Peak MB"] * given.memory
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    counts, all_runs, misses = Counter(), [], []
    for name, row in problems:
        problem = qipm.read(row["file"])
        solves = partial(
            measure.ours, row["file"], given.device, given.tol, range(given.seeds), given.encoding, **options
        )
        runs = measure.isolated(solves) if given.memory else solves()
        expected = row if "status" in row else measure.classical_reference(problem)
        errors, outcomes = zip(*(classify(run, expected) for run in runs), strict=True)
        counts.update(outcomes)
        all_runs += [run for run in runs if run["circuits"]]
        misses += [
            f"{name}: {run['reason']}" for run, kind in zip(runs, outcomes, strict=True) if kind != "right"
        ]
        run = runs[0]  # The error, the directions and the degree are the largest over all seeds.
        cells = [name, run["status"], f"{outcomes.count('right')}/{len(runs)}"]
        cells += ["" if run["objective"] is None else f"{max(errors):.0e}", run["steps"]]
        cells += [measure.newton_size(problem)[0], max(run["directions"] for run in runs), run["circuits"]]
        cells += [max(run["max_degree"] for run in runs), f"{run['encoding_calls']:,}"]
        cells += [f"{run['queries']:.1e}", f"{run['seconds']:.1f}"]
        cells += [f"{runs[-1]['megabytes']:.0f}"] * given.memory
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print(f"\n{', '.join(f'{counts[kind]} {kind}' for kind in ('right', 'wrong', 'missing', 'unjudged'))}")
    for key, label in MEANS.items() if all_runs else ():
        print(f"geometric mean of {label}: {geometric_mean(run[key] for run in all_runs):.3g}")
    print(*misses, sep="\n")
    return int(bool(counts["wrong"] or counts["missing"] or not counts["right"]))


if __name__ == "__main__":
    sys.exit(main())
