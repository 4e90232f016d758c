"""The benchmark of verdicts can fail."""

import shutil

import pytest
from support import ROOT

import qipm_pl as qipm
from benchmarks.answers import suite

DIET = ROOT / "demos/problems/diet.mps"


@pytest.fixture
def run_suite(tmp_path):
    """Runs the suite in this process, on one problem with the given expectation."""
    shutil.copy(DIET, tmp_path)

    def run(expected, *arguments):
        (tmp_path / "optima.csv").write_text(f"file,status,objective\n{expected}")
        return suite.main([str(tmp_path), *arguments])

    return run


@pytest.fixture(scope="module")
def optimum():
    return qipm.solve(qipm.read(DIET), classical=True).objective


def test_only_a_right_verdict_passes(run_suite, optimum):
    assert run_suite(f"diet.mps,optimal,{optimum}") == 0
    assert run_suite(f"diet.mps,optimal,{optimum + 1}") == 1
    assert run_suite("diet.mps,infeasible,") == 1


def test_a_missing_verdict_fails(run_suite, optimum, monkeypatch, capsys):
    solve = qipm.solve
    monkeypatch.setattr(qipm, "solve", lambda *given, **options: solve(*given, max_steps=1, **options))
    assert run_suite(f"diet.mps,optimal,{optimum}") == 1
    assert "1 missing" in capsys.readouterr().out


def test_a_run_that_judges_nothing_fails(run_suite, optimum):
    assert run_suite("") == 1
    with pytest.raises(SystemExit, match="2"):
        run_suite(f"diet.mps,optimal,{optimum}", "--only", "deit")


def test_the_projects_list_finds_a_file_wherever_it_lies_and_names_those_that_are_missing(tmp_path, capsys):
    """HS21 of Hock and Schittkowski, from its formula."""
    problem = qipm.QP(
        [[0.02, 0], [0, 2]], [0, 0], [[-10, 1]], [-10], bounds=[(2, 50), (-50, 50)], constant=-100
    )
    (tmp_path / "clone").mkdir()
    qipm.write(problem, tmp_path / "clone" / "hs21.qps")
    assert suite.main([str(tmp_path / "qp.csv"), "--only", "HS21"]) == 0
    with pytest.raises(SystemExit, match="2"):
        suite.main([str(tmp_path / "qp.csv"), "--only", "HS21", "TAME"])
    assert "no file for TAME;" in capsys.readouterr().err
