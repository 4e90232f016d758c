"""What callers see when a device is lost, and which devices charge by the shot."""

import cvxpy as cp
import pytest
from hardware_support import failing

from qipm_pl.cvxpy import QIPM
from qipm_pl.devices import Runner
from qipm_pl.devices.vendors import pays_by_shot


def model():
    x = cp.Variable(2, nonneg=True)
    return cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 1])


@pytest.mark.parametrize("first_lost", [1, 4])
def test_cvxpy_raises_for_a_lost_device(first_lost):
    problem = model()
    with pytest.raises(cp.SolverError, match="the line went dead"):
        problem.solve(solver=QIPM(failing(range(first_lost, 1000)), retries=0))
    assert problem.value is None


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "options",
    [
        {"device": "qipm.spectral", "callback": lambda step: step.iteration == 1},
        {"device": "qipm.spectral", "max_circuits": 3},
        {"device": failing({3}, KeyboardInterrupt)},
    ],
    ids=["callback", "budget", "keyboard"],
)
def test_cvxpy_reports_the_users_own_stop_as_a_limit(options):
    problem = model()
    problem.solve(solver=QIPM(**options))
    assert problem.status == "user_limit"


def test_a_name_tells_whether_shots_are_paid_for():
    paid = ["ionq.qpu", "ionq.simulator", "braket.aws.qubit", "qiskit.remote"]
    free = ["lightning.qubit", "qipm.sparse", "qiskit.aer", "braket.local.qubit", "cirq.simulator"]
    assert [name for name in paid + free if pays_by_shot(name)] == paid
    assert not Runner("lightning.qubit").pays_by_shot


def test_a_device_lost_in_polishing_is_reported_and_the_optimum_kept(caplog):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(x[0] + 2 * x[1]), [cp.norm(x) <= 1])
    problem.solve(solver=QIPM(failing(()), seed=0))
    solving = sum(step.resources.circuits for step in problem.solver_stats.extra_stats.history)
    problem.solve(solver=QIPM(failing(range(solving + 1, 10_000)), seed=0, retries=0))
    assert (problem.status, problem.value) == ("optimal", pytest.approx(-(5**0.5)))
    assert "not polished: lost the device" in caplog.text
