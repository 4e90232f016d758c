"""The package as a user gets it: built, installed elsewhere, and run outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import DATA, ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(ROOT / "qipm_pl", copy / "qipm_pl", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def as_wheel(source):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def as_git_url(source):
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "commit",
        "-m",
        "all",
        cwd=source,
    )
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_the_installed_command_solves_a_file(source, tmp_path, package):
    target = tmp_path / "installed"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, package(source))
    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    assert run(sys.executable, "-c", "import qipm_pl; print(qipm_pl.__file__)", **elsewhere).startswith(
        str(target)
    )
    assert (target / "qipm_pl" / "py.typed").exists()
    problem, optimum = (DATA / "netlib/afiro.mps", -464.753143)
    if not problem.exists():
        problem, optimum = (ROOT / "demos/problems/transport.lp", 390)
    answer = json.loads(run(target / "bin" / "qipm", "solve", problem, "--json", "--seed", 0, **elsewhere))
    assert answer["objective"] == pytest.approx(optimum, rel=1e-5)
