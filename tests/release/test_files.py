"""Checkpoints, saved solutions and sweep tables of the first release open whole."""

import csv
import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from release_cases import CHECKPOINTS, EMULATOR, PROBLEMS, SOLUTIONS, sweep

import qipm_pl as qipm

HERE = Path(__file__).parent


@pytest.mark.parametrize("label", CHECKPOINTS)
def test_a_checkpoint_resumes_from_its_stored_step(label, tmp_path):
    name, _, options = CHECKPOINTS[label]
    path = HERE / "checkpoints" / f"{label}.checkpoint"
    stored = json.loads(path.read_text().splitlines()[1])
    sequel = json.loads(path.with_suffix(".json").read_text())
    old, seen = len(stored["history"]), []
    result = qipm.solve(
        PROBLEMS[name](),
        EMULATOR,
        seed=0,
        **options,
        checkpoint=shutil.copy(path, tmp_path),
        max_steps=sequel["iterations"] if sequel["status"] == "limit" else None,
        callback=lambda step: seen.append(step.iteration),
    )

    assert seen == list(range(old, result.iterations + 1))
    for step, record in zip(result.history, stored["history"], strict=False):
        assert (step.x.tolist(), step.gap, step.seconds) == (record["x"], record["gap"], record["seconds"])
        assert record["details"].items() <= step.details.items()
        assert record["resources"].items() <= asdict(step.resources).items()
    spent = sum(step.resources.circuits for step in result.history[old:])
    assert result.resources.circuits == stored["resources"]["circuits"] + spent

    assert result.status == sequel["status"]
    if result.status == "optimal":
        assert result.objective == pytest.approx(sequel["objective"], rel=1e-5)
    # A solve that began again would not take the release's next step, nor have a smaller mu than it stored.
    if options.get("classical"):
        assert result.iterations <= sequel["iterations"] + 1
    for step, x in zip(result.history[old:], sequel["next_x"][:1], strict=False):
        if options.get("classical"):
            np.testing.assert_allclose(step.x, x, atol=1e-3 * np.abs(x).max())
        elif "tau" not in step.details:
            np.testing.assert_allclose(step.x, x, atol=2e-2 * np.abs(x).max())
        elif result.status != "unbounded":
            assert step.details["mu"] < stored["history"][-1]["details"]["mu"]


def assert_holds(new, old):
    """Every key of an old record is still there, with the same meaning."""
    for key, value in old.items():
        if isinstance(value, dict):
            assert_holds(new[key], value)
        elif isinstance(value, float | list):
            np.testing.assert_allclose(new[key], value, rtol=1e-2, atol=1e-2)
        elif key not in ("reason", "iterations"):
            assert new[key] == value


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_solution_is_saved_as_the_release_saved_it(name, tmp_path):
    result = qipm.solve(PROBLEMS[name](), classical=True)
    files = {}
    for extension in ("json", "csv"):
        result.save(new := tmp_path / f"{name}.{extension}")
        files[extension] = new.read_text(), (HERE / "solutions" / new.name).read_text()
    assert_holds(*map(json.loads, files["json"]))
    new, old = (
        [(row[:2], list(map(bool, row))) for row in csv.reader(text.splitlines())] for text in files["csv"]
    )
    assert new == old


@pytest.mark.parametrize("table", ["table.csv", "table.jsonl"])
def test_a_sweep_keeps_its_rows_and_solves_nothing_again(table, tmp_path):
    solved = []
    rows = sweep(shutil.copy(HERE / "sweeps" / table, tmp_path), callback=solved.append)
    lines = (HERE / "sweeps" / table).read_text().splitlines()
    stored = list(csv.DictReader(lines) if table.endswith(".csv") else map(json.loads, lines))
    assert not solved
    assert len(rows) == len(stored) == 6
    assert all(row.keys() >= stored[0].keys() for row in rows)
    assert {row["key"]: (row["status"], row["seconds"]) for row in rows} == {
        row["key"]: (row["status"], float(row["seconds"])) for row in stored
    }
