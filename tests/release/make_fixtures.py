"""Wrote the folders beside it, each with the release that it is named for. They stand for users' files,
so never write them again.

To add a case, check out the release's COMMIT into the folder RELEASE and run, from the project's root:

    PYTHONPATH=RELEASE:tests/helpers python tests/release/make_fixtures.py COMMIT
"""

import sys
from pathlib import Path

import cvxpy as cp
from release_cases import CHECKPOINTS, EMULATOR, PICKLES, SOLUTIONS, PortablePickler, problem, sweep

import qipm_pl as qipm
from qipm_pl.cvxpy import QIPM


def missing(folder, name):
    """The path, if the file has yet to be written."""
    folder.mkdir(parents=True, exist_ok=True)
    return None if (folder / name).exists() else folder / name


def results(release):
    """One of each kind of result that a user may have pickled."""
    for name in PICKLES[release]:
        yield name, qipm.solve(problem(name), EMULATOR, seed=0)
    yield "short-step", qipm.solve(problem("sdp"), method="short-step", classical=True, max_steps=2)
    yield "linear", qipm.solve_linear([[2, 1], [1, 3]], [3, 5], EMULATOR, seed=0)
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm(x) <= 1, x[0] == x[1], x >= -2])
    model.solve(solver=QIPM(classical=True))
    yield "cvxpy", model.solver_stats.extra_stats


def main(release):
    if (Path(qipm.__file__).parent / "storage").is_dir():
        raise SystemExit(f"this is a later version; put commit {release} first on PYTHONPATH")
    home = Path(__file__).parent / release
    for label, (name, steps, options) in CHECKPOINTS[release].items():
        if path := missing(home / "checkpoints", f"{label}.checkpoint"):
            qipm.solve(problem(name), EMULATOR, seed=0, **options, checkpoint=path, max_steps=steps)
    for name in SOLUTIONS[release]:
        for extension in ("json", "csv"):
            if path := missing(home / "solutions", f"{name}.{extension}"):
                qipm.solve(problem(name), classical=True).save(path)
    for extension in ("csv", "jsonl"):
        if path := missing(home / "sweeps", f"table.{extension}"):
            sweep(path)
    for name, result in results(release):
        if path := missing(home / "pickles", f"{name}.pickle"):
            with path.open("wb") as file:
                PortablePickler(file, protocol=4).dump(result)


if __name__ == "__main__":
    main(sys.argv[1])
