"""The time of whole solves on lightning.qubit with each encoding, and the share spent in its kernels.

    python -m benchmarks.encodings.lightning FILE ... [--encodings E ...] [--seeds 5] [--baseline CHECKOUT]

Times are processor seconds, averaged over the seeds, after one solve that warms up the process. The ratio is
to the first row of each problem. With a baseline, that row is the default solve of the other checkout.
"""

import argparse
import sys
from pathlib import Path
from statistics import mean

import qipm_pl as qipm
from benchmarks.common import measure

WARM_UP = Path(__file__).parents[2] / "demos/problems/diet.mps"


def solves(files, encodings, seeds):
    """The records of each file and encoding, and the folder of the package that made them."""
    for encoding in encodings:
        qipm.solve(qipm.read(WARM_UP), encoding=encoding, seed=0)
    records = {
        (file, encoding): measure.ours(file, "lightning.qubit", 1e-6, seeds, encoding)
        for file in files
        for encoding in encodings
    }
    return records, Path(qipm.__file__).parents[1]


def baseline_solves(checkout, files, seeds):
    sys.path.insert(0, str(checkout))  # The new process takes over this path.
    try:
        records, used = measure.isolated(solves, files, [None], seeds)
    finally:
        del sys.path[0]
    if used != checkout:
        sys.exit(f"{checkout} holds no qipm_pl package; give the root of a checkout")
    return records


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--encodings", nargs="+", default=["dilation", "sparse"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--baseline", type=lambda path: Path(path).resolve(), help="another checkout's root")
    options = parser.parse_args()
    seeds = range(options.seeds)
    records = baseline_solves(options.baseline, options.files, seeds) if options.baseline else {}
    records |= measure.isolated(solves, options.files, options.encodings, seeds)[0]

    print(
        "| Problem | Encoding | Optimal | Qubits | Circuits | Encoding calls | Seconds | Ratio | In kernels |"
    )
    print("|---" * 9 + "|")
    first = {}
    for (file, encoding), runs in sorted(records.items(), key=lambda item: options.files.index(item[0][0])):
        circuits, calls, seconds, in_kernels = (
            mean(run[key] for run in runs)
            for key in ("circuits", "encoding_calls", "seconds", "kernel_seconds")
        )
        optimal = sum(run["status"] == "optimal" for run in runs)
        ratio = seconds / first.setdefault(file, seconds)
        print(
            f"| {file.stem} | {encoding or 'baseline'} | {optimal} of {len(runs)} | {runs[0]['qubits']} "
            f"| {circuits:.0f} | {calls:,.0f} | {seconds:.2f} | {ratio:.2f} "
            f"| {in_kernels / seconds:.0%} |"
        )


if __name__ == "__main__":
    main()
