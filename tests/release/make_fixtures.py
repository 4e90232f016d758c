"""Wrote the files beside it, with the first release. They stand for users' files, so never write them again.

To add a case, check out commit daff5eb into RELEASE and run, from the project's root:

    PYTHONPATH=RELEASE:tests/helpers python tests/release/make_fixtures.py
"""

import json
import shutil
import tempfile
from pathlib import Path

from release_cases import CHECKPOINTS, EMULATOR, PROBLEMS, SOLUTIONS, sweep

import qipm_pl as qipm

HERE = Path(__file__).parent


def write_checkpoint(path, name, steps, options):
    """Beside the checkpoint goes what the release itself did when it resumed from it."""
    problem, options = PROBLEMS[name](), {"device": EMULATOR, "seed": 0, **options}
    stored = qipm.solve(problem, **options, checkpoint=path, max_steps=steps).iterations
    most_steps = stored + 2 if options.get("method") == "short-step" else None
    with tempfile.TemporaryDirectory() as folder:
        result = qipm.solve(problem, **options, checkpoint=shutil.copy(path, folder), max_steps=most_steps)
    sequel = {
        "status": str(result.status),
        "objective": result.objective,
        "iterations": result.iterations,
        "next_x": [step.x.tolist() for step in result.history[stored + 1 : stored + 3]],
    }
    path.with_suffix(".json").write_text(json.dumps(sequel) + "\n")


def main():
    if (Path(qipm.__file__).parent / "presolve").is_dir():
        raise SystemExit("this is a later version; put commit daff5eb first on PYTHONPATH")
    for folder in ("checkpoints", "solutions", "sweeps"):
        (HERE / folder).mkdir(exist_ok=True)
    for label, case in CHECKPOINTS.items():
        if not (path := HERE / "checkpoints" / f"{label}.checkpoint").exists():
            write_checkpoint(path, *case)
    for name in SOLUTIONS:
        for extension in ("json", "csv"):
            if not (path := HERE / "solutions" / f"{name}.{extension}").exists():
                qipm.solve(PROBLEMS[name](), classical=True).save(path)
    for extension in ("csv", "jsonl"):
        sweep(HERE / "sweeps" / f"table.{extension}")


if __name__ == "__main__":
    main()
