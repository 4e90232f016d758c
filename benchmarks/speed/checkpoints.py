"""What a checkpoint costs: python -m benchmarks.speed.checkpoints PROBLEM [PROBLEM ...]

Each problem is solved on qipm.sparse, stopped after a few steps, and resumed to its end. The exit status is 1
if a solve does not go on from its stored step to a verdict.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import qipm_pl as qipm
from qipm_pl.storage.checkpoint import Checkpoint

FIRST_STEPS = 10


def timed(method, seconds):
    def call(*arguments, **keywords):
        started = time.process_time()
        try:
            return method(*arguments, **keywords)
        finally:
            seconds.append(time.process_time() - started)

    return call


def report(path, file):
    problem, writes, reads, seen = qipm.read(path), [], [], []
    options, started = {"device": "qipm.sparse", "seed": 0, "checkpoint": file}, time.process_time()
    with (
        patch.object(Checkpoint, "_write", timed(Checkpoint._write, writes)),
        patch.object(Checkpoint, "_read", timed(Checkpoint._read, reads)),
    ):
        first = qipm.solve(problem, **options, max_steps=FIRST_STEPS)
        result = qipm.solve(problem, **options, callback=lambda step: seen.append(step.iteration))
    cells = [path.name.split(".")[0], result.status, result.iterations, f"{file.stat().st_size / 1e6:.1f}"]
    cells += [f"{sum(writes):.2f}", f"{sum(reads):.2f}", f"{time.process_time() - started:.0f}"]
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    return result.status.is_verdict and seen == list(range(first.iterations + 1, result.iterations + 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=Path, nargs="+")
    paths = parser.parse_args().problems
    print("| Problem | Verdict | Steps | File, MB | Writing, s | Reading, s | Whole solve, s |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        resumed = [report(path, Path(folder, str(k))) for k, path in enumerate(paths)]
    return int(not all(resumed))


if __name__ == "__main__":
    raise SystemExit(main())
