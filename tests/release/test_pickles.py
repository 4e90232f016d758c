"""Results that were pickled with a release still load, show and save."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from release_cases import ANSWERS, PICKLES, RELEASES, PortableUnpickler

import qipm_pl as qipm

HERE = Path(__file__).parent


def load(release, name):
    with (HERE / release / "pickles" / f"{name}.pickle").open("rb") as file:
        return PortableUnpickler(file).load()


def assert_whole(result):
    assert result.status in repr(result)
    assert result.status in result._repr_html_()
    assert all(str(step).startswith("step") for step in result.history)
    assert (result.resources + result.resources).shots == 2 * result.resources.shots
    assert repr(pickle.loads(pickle.dumps(result))) == repr(copy.deepcopy(result)) == repr(result)


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASES for name in PICKLES[r]])
def test_a_result_loads_with_its_answer_and_its_problem(release, name, tmp_path):
    result = load(release, name)
    assert_whole(result)
    result.save(tmp_path / "solution.csv")
    result.save(tmp_path / "solution.json")
    saved = json.loads((tmp_path / "solution.json").read_text())
    assert saved["resources"]["circuits"] == result.resources.circuits
    again = qipm.solve(result.problem, classical=True)
    if isinstance(ANSWERS[name], str):
        assert saved["status"] == saved["certificate"]["kind"] == again.status == ANSWERS[name]
    else:
        for objective in (saved["objective"], again.objective, result.problem.objective(result.x)):
            assert objective == pytest.approx(ANSWERS[name], rel=1e-5)


@pytest.mark.parametrize("release", RELEASES)
def test_results_of_short_step_cvxpy_and_solve_linear_load(release):
    unfinished, conic, linear = (load(release, name) for name in ("short-step", "cvxpy", "linear"))
    assert_whole(unfinished)
    assert_whole(conic)
    np.testing.assert_allclose(unfinished.problem.slack(unfinished.x), unfinished.slack)
    assert qipm.solve(conic.problem, classical=True).objective == pytest.approx(-(2**0.5), rel=1e-5)
    np.testing.assert_allclose(linear.x, [0.8, 1.4], rtol=1e-5)
    assert f"circuits={linear.resources.circuits}" in repr(linear)


def test_a_moved_class_is_found_before_anything_is_imported():
    stored = (HERE / "3a2c2a1" / "pickles" / "linear.pickle").read_bytes()
    assert "qipm_pl.records" in [argument for _, argument, _ in pickletools.genops(stored)]
    code = r"import pickle; pickle.loads(b'cqipm_pl.records\nStep\n.')"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
