"""A time limit and Ctrl-C end the building of a long circuit. Each is sprung at a known point of the work."""

import time

import numpy as np
import pennylane as qp
import pytest
from nlft_qsp import QSVTPhaseFactors

from qipm_pl import circuits
from qipm_pl.circuits import synthesis
from qipm_pl.core.hooks import Alarm
from qipm_pl.core.limits import Limits
from qipm_pl.devices import Runner
from qipm_pl.devices.compile.lowering import Lowered
from qipm_pl.errors import LimitReached


@pytest.fixture(autouse=True)
def prompt_alarm(monkeypatch):
    monkeypatch.setattr("qipm_pl.core.hooks.ALARM_DELAY", 0.0)


def readout(size=3, degree=5):
    matrix = np.random.default_rng(0).normal(size=(size, size + 1))
    return circuits.KernelReadout(circuits.Dilation(matrix), circuits.FilterPolynomial(0.3, degree))


def endless(*_, **__):
    """Stands for a library's loop, which swallows ordinary exceptions and never looks at the clock."""
    for _ in range(3000):
        try:
            time.sleep(0.01)
        except Exception:
            continue
    pytest.fail("the loop was not stopped")


def test_lowering_stops_at_the_next_block_after_the_deadline(monkeypatch):
    calls, cossin, allowed = [], synthesis.cossin, Limits(time_limit=1000)

    def use_up_the_time(*given, **options):
        calls.append(1)
        vars(allowed)["started"] -= 1000
        return cossin(*given, **options)

    monkeypatch.setattr(synthesis, "cossin", use_up_the_time)
    with allowed.enforced(), pytest.raises(LimitReached, match="time_limit"):
        Lowered.of(readout(size=15))
    assert len(calls) == 1


def test_a_runner_holds_a_plugins_own_loop_to_the_time_limit(monkeypatch):
    device, routine = qp.device("default.qubit"), readout(degree=1001)
    monkeypatch.setattr(device, "execute", endless)
    runner = Runner(device, limits=Limits(time_limit=0.5))
    with pytest.raises(LimitReached, match="time_limit"):
        runner.sample(routine, routine.measured, 100)
    assert runner.resources.circuits == 0


def test_finding_phases_is_held_to_the_time_limit(monkeypatch):
    monkeypatch.setattr(QSVTPhaseFactors, "solve", endless)
    inverse = circuits.Inverse(circuits.Dilation(np.eye(2)), 0.5)
    with Limits(time_limit=0.2).enforced(), pytest.raises(LimitReached, match="time_limit"):
        Lowered.of(inverse)


def test_an_alarm_is_silent_once_its_work_is_done_or_it_is_disarmed():
    alarm = Alarm()
    with Limits(time_limit=0.3).enforced():
        assert alarm.run(lambda: 1) == 1
        assert alarm.run(lambda: alarm.disarm() or time.sleep(0.4) or 2) == 2
    with Limits(time_limit=float("inf")).enforced():
        assert alarm.run(lambda: 3) == 3
