"""An inexact or failed linear solve need not cost the verdict."""

import pytest

import qipm_pl as qipm
from benchmarks.answers.verdicts import make_case
from qipm_pl.errors import Singular
from qipm_pl.ipm.predictor_corrector import loop
from qipm_pl.linear.lapack import LapackSolver

LP = qipm.LP([4, 5], A_ub=[[1, 2], [3, 2], [-1, 2], [1, -1]], b_ub=[10, 18, 6, 4], maximize=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_overshoots_tau_is_found_again(seed):
    label, problem, _, _ = make_case(700_658)
    assert label == "infeasible SDP"
    assert qipm.solve(problem, "qipm.sparse", seed=seed).status == "infeasible"


def test_a_rougher_step_follows_a_singular_system(monkeypatch):
    solve, allowed = LapackSolver.solve, []

    def fails_once(self, rhs, excess, guess=None):
        allowed.append(1 / excess(rhs))
        if len(allowed) == 3:
            raise Singular
        return solve(self, rhs, excess, guess)

    monkeypatch.setattr(LapackSolver, "solve", fails_once)
    assert qipm.solve(LP, classical=True).objective == pytest.approx(31, rel=1e-5)
    assert allowed[3] > 2 * allowed[2]


def test_a_system_that_stays_singular_stalls(monkeypatch):
    def fails(*_):
        raise Singular

    monkeypatch.setattr(LapackSolver, "solve", fails)
    result = qipm.solve(LP, classical=True)
    assert result.status == "stalled"
    assert "singular" in result.reason


def test_an_lp_that_stalls_short_of_its_ray_is_finished(monkeypatch):
    take_step, stalls = loop.take_step, []

    def stalls_twice(form, point, *rest):
        if len(stalls) < 2 and point.kappa > 1e4 * point.tau:
            stalls.append(point)
            raise Singular
        return take_step(form, point, *rest)

    monkeypatch.setattr(loop, "take_step", stalls_twice)
    assert qipm.solve(make_case(701_285)[1], classical=True).status == "unbounded"
    assert len(stalls) == 2
