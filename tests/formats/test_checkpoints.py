import json
import multiprocessing
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from hardware_support import SMALL, TINY, Scripted, failing
from paper_support import centred_problem
from support import shared_data

import qipm_pl as qipm

EMULATOR = "qipm.spectral"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "solve.checkpoint"


def stored(file):
    return json.loads(file.read_text().splitlines()[1])


@pytest.mark.parametrize(("method", "problem"), [("predictor-corrector", SMALL), ("short-step", None)])
def test_a_resumed_classical_solve_takes_the_same_path(file, method, problem):
    problem, options = problem or centred_problem(3, 2), {"method": method, "classical": True, "tol": 0.01}
    whole = qipm.solve(problem, **options)
    assert qipm.solve(problem, **options, checkpoint=file, max_steps=2).status == "limit"
    resumed = qipm.solve(problem, **options, checkpoint=file)
    assert resumed.status == "optimal"
    np.testing.assert_allclose([step.x for step in resumed.history], [step.x for step in whole.history])


@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
def test_an_interruption_loses_one_step_and_no_spending(file, error):
    lost, second = failing({6}, error), Scripted()
    first = qipm.solve(SMALL, lost, checkpoint=file, retries=0)
    assert first.status == "interrupted"
    seen = []
    result = qipm.solve(SMALL, second, checkpoint=file, callback=lambda step: seen.append(step.iteration))
    assert result.objective == pytest.approx(36, rel=1e-5)
    assert seen[0] == first.iterations + 1
    assert result.resources.circuits == 5 + len(second.jobs)
    assert [path.name for path in file.parent.iterdir()] == [file.name]


def test_a_budget_spans_resumes_and_counts_a_job_in_flight(file):
    copy = file.with_name("as it was when killed")
    first = Scripted(lambda real, tape, job: shutil.copy(file, copy) and real if job == 4 else real)
    qipm.solve(SMALL, first, checkpoint=file, max_circuits=6)
    second = Scripted()
    assert qipm.solve(SMALL, second, checkpoint=copy, max_circuits=6).status == "limit"
    assert len(second.jobs) == 2


def test_a_finished_solve_resumes_for_nothing_or_to_a_finer_tolerance(file):
    rough, device = qipm.solve(SMALL, EMULATOR, tol=1e-2, seed=0, checkpoint=file), Scripted()
    again = qipm.solve(SMALL, device, tol=1e-2, checkpoint=file)
    assert (again.objective, again.resources, device.jobs) == (rough.objective, rough.resources, [])
    assert qipm.solve(SMALL, device, tol=1e-8, checkpoint=file).objective == pytest.approx(36, rel=1e-7)


def test_an_unbounded_problem_resumes_at_every_step(file):
    problem = qipm.LP([-1, -1], A_ub=[[1, -1], [-1, -2]], b_ub=[1, -3])
    results = [qipm.solve(problem, EMULATOR, seed=0, checkpoint=file, max_steps=k) for k in range(25)]
    assert results[-1].status == "unbounded"


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b'"shots":10000', b'"shots":10001').replace(b"0.", b"1."),
        lambda data: bytes(range(256)),
        lambda data: b"NAME afiro\nROWS\n",
        lambda data: b"[1]\n",
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(file, damage):
    qipm.solve(TINY, EMULATOR, checkpoint=file, max_steps=1)
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(qipm.InputError, match="damaged, or is not a checkpoint"):
        qipm.solve(TINY, EMULATOR, checkpoint=file)
    assert file.read_bytes() == damaged


def test_a_file_of_another_solve_is_refused(file):
    qipm.solve(TINY, EMULATOR, checkpoint=file, max_steps=1)
    with pytest.raises(qipm.InputError, match="another problem"):
        qipm.solve(qipm.LP([1, 2], A_ub=[[1, 1]], b_ub=[1 + 1e-12], maximize=True), checkpoint=file)
    for option in ({"method": "short-step"}, {"encoding": "qram"}, {"classical": True}):
        with pytest.raises(qipm.InputError, match=f"made with {next(iter(option))}="):
            qipm.solve(TINY, checkpoint=file, **option)
    file.write_text(file.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(qipm.InputError, match="version 2"):
        qipm.solve(TINY, checkpoint=file)


def test_an_unusable_path_is_refused_before_any_job(tmp_path):
    device = Scripted()
    for path in (tmp_path, tmp_path / "absent" / "file", 3, ""):
        with pytest.raises(qipm.InputError, match="checkpoint"):
            qipm.solve(TINY, device, checkpoint=path)
    assert not device.jobs


def test_a_failed_write_keeps_the_old_file_and_the_solve(file, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    def fill_disk(step):
        if step.iteration == 1:
            monkeypatch.setattr(os, "fsync", full)

    assert qipm.solve(TINY, EMULATOR, seed=0, checkpoint=file, callback=fill_disk).status == "optimal"
    assert len(stored(file)["history"]) == 2
    assert caplog.text.count("No space left") == 1


def test_version_1_still_resumes(file):
    shutil.copy(Path(__file__).with_name("version_1.checkpoint"), file)
    before = stored(file)
    result = qipm.solve(SMALL, EMULATOR, seed=0, checkpoint=file)
    assert result.objective == pytest.approx(36, rel=1e-5)
    assert result.history[2].x.tolist() == before["history"][2]["x"]
    assert result.history[3].gap < result.history[2].gap


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_twenty_kills_at_random_moments(tmp_path):
    problem, rng = qipm.read(shared_data("netlib/afiro.mps")), np.random.default_rng(0)
    seconds = qipm.solve(problem, EMULATOR, seed=0).seconds
    reached = []
    for trial in range(100):
        file = tmp_path / str(trial)
        options = {
            "checkpoint": file,
            "seed": trial,
            "max_shots": 10**12,
        }  # with a budget, writes are frequent
        child = multiprocessing.get_context("fork").Process(
            target=qipm.solve, args=(problem, EMULATOR), kwargs=options
        )
        child.start()
        time.sleep(rng.uniform(0, seconds))
        child.kill()
        child.join()
        if child.exitcode:
            reached.append(len(stored(file)["history"]) if file.exists() else 0)
            result = qipm.solve(problem, EMULATOR, **options)
            assert result.status == "optimal"
            assert result.objective == pytest.approx(-464.75314286, rel=1e-5)
        if len(reached) == 20:
            break
    assert len(reached) == 20
    assert len(set(reached)) > 3
