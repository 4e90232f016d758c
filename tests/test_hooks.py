"""With a PennyLane that the hooks do not fit, a solve takes the plain path."""

import pytest
from support import ROOT

import qipm_pl as qipm
from qipm_pl.circuits import hooks


def test_the_hooks_fit_the_pinned_versions():
    assert hooks.IN_USE


@pytest.mark.parametrize("encoding", ["sparse", "dilation"])
def test_a_solve_without_hooks_runs_the_same_circuits(encoding, monkeypatch):
    problem = qipm.read(ROOT / "demos/problems/diet.mps")
    hooked = qipm.solve(problem, encoding=encoding, seed=0, tol=1e-3)
    monkeypatch.setattr(hooks, "IN_USE", set())
    for private in ("_blank", "_unpacking", "_Frequencies"):
        monkeypatch.delattr(hooks, private)
    plain = qipm.solve(problem, encoding=encoding, seed=0, tol=1e-3)
    assert plain.status == "optimal"
    assert plain.resources == hooked.resources
    assert plain.objective == pytest.approx(hooked.objective, rel=1e-9)
