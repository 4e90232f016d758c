"""What the device does alone: python -m benchmarks.solvers.deflation [--seconds 20] FILE...

Each problem is solved with `deflation` at 0, 0.05 and 0.5, on qipm.spectral, which takes any depth at once.
A query is one call of the encoding in one shot.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import qipm_pl as qipm

SHARES = (0, 0.05, 0.5)


def run(problem, share, seconds):
    """The status, and the degree, circuits and queries. The time allowed is in processor seconds."""
    end = time.process_time() + seconds
    result = qipm.solve(
        problem,
        "qipm.spectral",
        deflation=share,
        seed=0,
        max_circuits=20_000,
        callback=lambda _: time.process_time() > end,
    )
    steps = [step.resources for step in result.history if step.resources.circuits]
    queries = sum(step.shots / step.circuits * step.encoding_calls for step in steps)
    return result, (result.resources.max_degree, result.resources.circuits, queries)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=20)
    arguments, solved = parser.parse_args(), []
    print("| Problem | Verdict |", *(f"Degree, circuits and queries at {share} |" for share in SHARES))
    print("|---" * 5 + "|")
    for file in arguments.files:
        results, costs = zip(
            *(run(qipm.read(file), share, arguments.seconds) for share in SHARES), strict=True
        )
        verdicts = {
            (str(r.status), r.objective and f"{r.objective:.4g}") for r in results if r.status.is_verdict
        }
        cells = [
            "{:.3g}; {:,}; {:.1e}".format(*cost) + ("" if result.status.is_verdict else f" ({result.status})")
            for result, cost in zip(results, costs, strict=True)
        ]
        agreed = " or ".join(sorted(status for status, _ in verdicts))  # Two entries mean a disagreement.
        print(f"| {file.name.split('.')[0]} | {agreed} | {' | '.join(cells)} |", flush=True)
        if all(result.status.is_verdict and result.resources.circuits for result in results):
            solved.append(costs)
    means = np.exp(np.log(solved).mean(axis=0))
    print(
        f"| geometric mean | of {len(solved)} |",
        *("{:.3g}; {:,.0f}; {:.1e} |".format(*mean) for mean in means),
    )
