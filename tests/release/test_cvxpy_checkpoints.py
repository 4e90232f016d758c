"""The first release let CVXPY rewrite a quadratic objective with cones, and its checkpoints hold that."""

import json
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import qipm_pl as qipm
from qipm_pl.cvxpy import QIPM

# The release wrote this file for `ridge()`, with classical=True and max_steps=3.
STORED = Path(__file__).parent / "daff5eb" / "checkpoints" / "cvxpy-ridge.checkpoint"


def ridge():
    x = cp.Variable(2)
    fit = cp.sum_squares(np.array([[1, 2], [3, 1], [0, 1]]) @ x - np.array([4, 5, 1]))
    return cp.Problem(cp.Minimize(fit + 0.5 * cp.sum_squares(x)), [x >= 0, cp.sum(x) <= 2])


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("given_to", ["the solver", "solve"])
def test_it_resumes_from_its_stored_step_and_again_after_another_stop(given_to, tmp_path):
    checkpoint = {"checkpoint": shutil.copy(STORED, tmp_path)}
    of_solver, of_solve = (checkpoint, {}) if given_to == "the solver" else ({}, checkpoint)
    for max_steps in (5, None):
        model = ridge()
        model.solve(solver=QIPM(classical=True, **of_solver), max_steps=max_steps, **of_solve)
    assert (model.status, model.value) == ("optimal", pytest.approx(ridge().solve(solver="CLARABEL")))
    stored = json.loads(STORED.read_text().splitlines()[1])["history"]
    history = model.solver_stats.extra_stats.history
    assert [step.seconds for step in history[:4]] == [step["seconds"] for step in stored]


def test_a_model_that_is_already_compiled_gets_the_remedy(tmp_path):
    model, solver, path = ridge(), QIPM(classical=True), shutil.copy(STORED, tmp_path)
    optimum = model.solve(solver=solver)
    with pytest.raises(qipm.InputError, match="use_quad_obj=False"):
        model.solve(solver=solver, checkpoint=path)
    assert Path(path).read_bytes() == STORED.read_bytes()
    assert model.solve(solver=solver, checkpoint=path, use_quad_obj=False) == pytest.approx(optimum)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_new_checkpoint_keeps_the_quadratic_objective(tmp_path):
    steps = []
    for max_steps in (2, None):
        model = ridge()
        solver = QIPM(classical=True, callback=lambda step: steps.append(step.iteration))
        model.solve(solver=solver, checkpoint=tmp_path / "solve", max_steps=max_steps)
    result = model.solver_stats.extra_stats
    assert result.problem.P is not None
    assert (model.status, steps) == ("optimal", list(range(result.iterations + 1)))
