"""Solve every problem in a data folder, and print a Markdown table.

    python benchmarks/suite.py DATA [--encoding E] [--device D] [--tol T] [--seeds N] [--only NAME ...]

DATA/optima.csv, if there is one, lists the files with their verdicts. Otherwise every problem file under
DATA is solved, and judged against HiGHS or Clarabel. The exit status is 1 if a verdict is wrong or
missing, or if none could be judged.
"""

import argparse
import csv
import sys
from collections import Counter
from pathlib import Path

import measure

COLUMNS = "Problem|Verdict|Right|Error|Steps|Circuits|Degree|Encoding calls|Seconds|Peak MB|Reference seconds"


def listed(data):
    if (data / "optima.csv").exists():
        return list(csv.DictReader((data / "optima.csv").read_text().splitlines()))
    return [
        {"file": path} for path in sorted(data.rglob("*")) if {".mps", ".lp", ".dat-s"} & set(path.suffixes)
    ]


def judge(run, expected):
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


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--encoding")
    parser.add_argument("--device", default="qipm.spectral")
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    given = parser.parse_args(arguments)
    unknown = set(given.only or ()) - {Path(row["file"]).name.split(".")[0] for row in listed(given.data)}
    if unknown:
        parser.error(f"{given.data} has no problem named {', '.join(sorted(unknown))}")
    on_lightning = given.device == "lightning.qubit"
    header = COLUMNS.split("|") + ["Python's share"] * on_lightning
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    outcomes = []
    for row in listed(given.data):
        path = given.data.resolve() / row["file"] if "status" in row else row["file"]
        name = path.name.split(".")[0]
        if given.only and name not in given.only:
            continue
        runs = measure.isolated(
            measure.ours, path, given.device, given.tol, range(given.seeds), given.encoding
        )
        reference = measure.isolated(measure.classical_reference, path)
        errors, judged = zip(*(judge(run, reference | row) for run in runs), strict=True)
        outcomes += judged
        run = runs[0]
        cells = [name, run["status"], f"{judged.count('right')}/{len(runs)}"]
        cells += ["" if run["objective"] is None else f"{max(errors):.0e}", run["steps"], run["circuits"]]
        cells += [f"{run['max_degree']:.2g}", f"{run['encoding_calls']:.2g}", f"{run['seconds']:.1f}"]
        cells += [f"{runs[-1]['megabytes']:.0f}", f"{reference['seconds']:.3f}"]
        cells += [f"{1 - run['kernel_seconds'] / run['seconds']:.0%}"] * on_lightning
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    counts = Counter(outcomes)
    print(f"\n{', '.join(f'{counts[kind]} {kind}' for kind in ('right', 'wrong', 'missing', 'unjudged'))}")
    return int(bool(counts["wrong"] or counts["missing"] or not counts["right"]))


if __name__ == "__main__":
    sys.exit(main())
