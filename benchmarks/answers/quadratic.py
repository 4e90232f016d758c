"""Solve a list of quadratic programs beside Clarabel, and print a Markdown table.

    python -m benchmarks.answers.quadratic DATA/qp.csv [--device D] [--classical] [--seed S] [--only NAME ...]

The list is found as in `benchmarks.answers.suite`. A problem is right if it gets its
verdict, with the listed objective, within five minutes of processor time. The exit status is 1 if a verdict
is wrong or missing.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

import qipm_pl as qipm
from benchmarks.answers.suite import classify
from benchmarks.common.lists import chosen
from benchmarks.common.references import clarabel_qp

SECONDS = 300
COLUMNS = (
    *("Problem", "Rows", "Columns", "Verdict", "Error", "Steps", "Circuits", "Degree", "Seconds"),
    *("Clarabel's error", "Clarabel's steps", "Clarabel's seconds"),
)


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def compare(path, expected, **options):
    """Our outcome, and the cells of the problem's row after its name."""
    problem, solve = qipm.read(path), qipm.solve
    deadline = time.process_time() + SECONDS
    result, seconds = timed(solve, problem, callback=lambda _: time.process_time() > deadline, **options)
    error, outcome = classify({"status": result.status, "objective": result.objective}, expected)
    if outcome == "right" and seconds > SECONDS:
        outcome = "missing"
    (theirs, objective), their_seconds = timed(clarabel_qp, problem)
    their_error = classify({"status": "optimal", "objective": objective}, expected)[0]
    verdict = result.status if outcome == "right" else f"{outcome}: {result.status}, {result.reason}"
    return outcome, [
        *(*problem.A.shape, verdict, f"{error:.0e}", result.iterations),
        *(result.resources.circuits, result.resources.max_degree, f"{seconds:.1f}"),
        f"{their_error:.0e}" if str(theirs.status) == "Solved" else theirs.status,
        *(theirs.iterations, f"{their_seconds:.3f}"),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("--device", default="qipm.sparse")
    parser.add_argument("--classical", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+")
    given = parser.parse_args()
    try:
        problems = chosen(given.table, given.only)
    except LookupError as error:
        parser.error(str(error))
    options = {"device": given.device, "classical": given.classical, "seed": given.seed}
    qipm.solve(qipm.QP([[2, 1], [1, 2]], [-1, -1], [[1, 2]], [1]), **options)  # Imports are not timed.

    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    counts = Counter()
    for name, row in problems:
        outcome, cells = compare(row["file"], row, **options)
        counts[outcome] += 1
        print(f"| {' | '.join(map(str, [name, *cells]))} |", flush=True)
    print(f"\n{', '.join(f'{counts[kind]} {kind}' for kind in ('right', 'wrong', 'missing'))}")
    return int(bool(counts["wrong"] or counts["missing"] or not counts["right"]))


if __name__ == "__main__":
    sys.exit(main())
