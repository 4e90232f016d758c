"""The reference lists every figure that a method puts in a step's details."""

import re

import pytest
from support import ROOT

import qipm_pl as qipm


@pytest.mark.parametrize(
    ("method", "solver"),
    [("predictor-corrector", None), ("short-step", "inversion"), ("short-step", "filter")],
)
def test_every_detail_is_listed_under_its_method(method, solver):
    problem = qipm.LP([1, 2], [[1, 1]], [1], maximize=True)
    result = qipm.solve(problem, "qipm.spectral", method, linear_solver=solver, seed=0, max_steps=1)
    text = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    table = text.partition(f"| In `{method}`")[2].partition("\n\n")[0]
    assert set(result.history[1].details) <= set(re.findall(r"`(\w+)`", table))
