"""The subproblems of `qcp=True` share one budget, and whatever cuts one short ends them all."""

import cvxpy as cp
import pytest
from hardware_support import Scripted, failing

import qipm_pl as qipm
from qipm_pl.cvxpy import QIPM


def ratio():
    """Its optimum is -0.5."""
    y = cp.Variable(pos=True)
    return cp.Problem(cp.Minimize(-cp.sqrt(y) / (y + 1)), [y <= 3])


@pytest.mark.parametrize("budget", [{"max_circuits": 30}, {"max_shots": 300_000}])
def test_the_subproblems_share_a_budget_and_each_call_has_its_own(budget):
    model, device = ratio(), Scripted()
    solver = QIPM(device, shots=10_000, **budget)
    for calls in (1, 2):
        with pytest.raises(qipm.QipmError, match=f"subproblem [2-9].*left of {next(iter(budget))}=30"):
            model.solve(qcp=True, solver=solver)
        assert len(device.jobs) == 30 * calls
    assert model.value is None


def test_a_bisection_within_its_budget_finds_the_optimum():
    value = ratio().solve(qcp=True, solver=QIPM("qipm.spectral", seed=0, max_circuits=5000), eps=0.05)
    assert value == pytest.approx(-0.5, abs=0.05)


@pytest.mark.parametrize(
    ("error", "raised", "words"),
    [
        (ConnectionError, qipm.QipmError, "lost the device"),
        (KeyboardInterrupt, KeyboardInterrupt, "keyboard"),
    ],
)
def test_a_lost_device_or_ctrl_c_ends_the_bisection(error, raised, words):
    device = failing({25}, lambda _: error())
    with pytest.raises(raised, match=words):
        ratio().solve(qcp=True, solver=QIPM(device, retries=0))
    assert len(device.jobs) == 25


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_steps": 1}, "max_steps=1"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda step: True}, "callback"),
        ({"checkpoint": "never-written"}, "holds one problem"),
    ],
)
def test_a_subproblem_that_is_cut_short_is_not_taken_for_feasible(options, words):
    with pytest.raises(qipm.QipmError, match=words):
        ratio().solve(qcp=True, solver=QIPM(classical=True, **options))
