"""A file is replaced whole or not at all."""

import errno
import os
import stat
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

import qipm_pl as qipm
from qipm_pl.cli.rehearse import export_circuit
from qipm_pl.plots import save_summary
from qipm_pl.storage.atomic import write_atomically

resource = pytest.importorskip("resource")
PROBLEM = qipm.LP([-1, -2], A_ub=[[1, 1]], b_ub=[1])


@contextmanager
def disk_that_holds(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["old.json", "old.csv", "old.png", "old.qasm", "old.mps"])
def test_a_failed_write_keeps_the_old_file(tmp_path, name, monkeypatch):
    path, result = tmp_path / name, qipm.solve(PROBLEM, classical=True)
    path.write_text("precious")
    monkeypatch.setattr("qipm_pl.planning.to_openqasm", lambda *_, **__: "x q[0];\n" * 10)
    write = {
        ".png": lambda path: save_summary(result, path),
        ".mps": lambda path: qipm.write(PROBLEM, path),
        ".qasm": lambda path: export_circuit(PROBLEM, path, 1, 0, {}),
    }.get(path.suffix, result.save)
    with pytest.raises(qipm.InputError, match="cannot write"), disk_that_holds(20):
        write(path)
    assert path.read_text() == "precious"
    write(path)
    assert path.stat().st_size > 20
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("sole_writer", [False, True])
def test_links_and_permissions_are_kept(tmp_path, sole_writer):
    target, link = tmp_path / ("n" * 255), tmp_path / "link"
    link.symlink_to(target.name)
    write_atomically(link, b"first", sole_writer=sole_writer)
    (tmp_path / "plain").touch()
    assert target.stat().st_mode == (tmp_path / "plain").stat().st_mode
    target.chmod(0o640)
    write_atomically(link, b"second", sole_writer=sole_writer)
    assert link.is_symlink()
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (b"second", 0o640)


def test_a_file_that_cannot_be_replaced_is_overwritten_and_restored(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EACCES, "the folder is read-only")

    path = tmp_path / "file"
    path.write_text("precious")
    monkeypatch.setattr(Path, "unlink", refuse)
    with pytest.raises(OSError, match="too large"), disk_that_holds(20):
        write_atomically(path, b"x" * 100)
    assert path.read_text() == "precious"
    write_atomically(path, b"new")
    assert path.read_text() == "new"


def test_a_named_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(pipe, b"through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_standard_output_that_goes_to_a_file_keeps_its_other_lines(tmp_path):
    script = (
        "from qipm_pl.storage.atomic import write_atomically\n"
        "print('before'); write_atomically('/dev/stdout', b'content\\n'); print('after')"
    )
    with (tmp_path / "log").open("w") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert (tmp_path / "log").read_text().split() == ["before", "content", "after"]


@pytest.mark.parametrize("refusals", [3, 100])
def test_a_rename_that_windows_refuses_is_tried_again_and_never_done_in_place(
    refusals, tmp_path, monkeypatch
):
    rename, pauses = Path.replace, []

    def busy(draft, target):
        if len(pauses) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(draft, target)

    (path := tmp_path / "file").write_text("old")
    monkeypatch.setattr(Path, "replace", busy)
    monkeypatch.setattr("qipm_pl.storage.atomic.time", SimpleNamespace(sleep=pauses.append))
    monkeypatch.setattr("qipm_pl.storage.atomic.sys", SimpleNamespace(platform="win32"))
    with path.open() as reader:
        with pytest.raises(OSError, match="has it open") if refusals == 100 else nullcontext():
            write_atomically(path, b"new")
        assert reader.read() == "old"
    assert (path.read_text(), os.listdir(tmp_path)) == ("old" if refusals == 100 else "new", ["file"])


def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "file"
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists()))
    )
    write_atomically(path, b"new")
    assert synced == [(False, False), (True, True)]
