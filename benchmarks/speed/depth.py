"""What a cap on the degree costs in circuits: python -m benchmarks.speed.depth FIGURE.png FILE..."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks.common import measure

CAPS = (3, 5, 7, 11, None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure")
    parser.add_argument("files", type=Path, nargs="+")
    given = parser.parse_args()
    figure = Figure(figsize=(7.5, 4.4), layout="constrained")
    axes = figure.subplots()
    for file in given.files:
        name, points = file.name.split(".")[0], []
        for cap in CAPS:
            (run,) = measure.ours(file, "qipm.sparse", 1e-6, [0], max_degree=cap)
            figures = {key: run[key] for key in ("status", "max_degree", "circuits", "directions")}
            print(f"{name}, cap {cap}: {figures}", flush=True)
            if run["status"] in ("optimal", "infeasible", "unbounded"):
                points.append((run["max_degree"], run["circuits"]))
        (line,) = axes.loglog(*zip(*points, strict=True), "o-", label=name)
        axes.plot(*points[-1], "*", color=line.get_color(), markersize=14)
    axes.plot([], [], "k*", markersize=12, label="no cap")
    axes.set(xlabel="degree of the deepest circuit", ylabel="circuits in the whole solve")
    axes.set_xticks([3, 5, 7, 11, 20, 40])
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    figure.legend(loc="outside right upper")
    figure.savefig(given.figure, dpi=100)


if __name__ == "__main__":
    main()
