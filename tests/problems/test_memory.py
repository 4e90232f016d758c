"""The memory guard counts what the process already holds."""

import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import qipm_pl as qipm
from qipm_pl.problems import size

MB = 10**6


@pytest.mark.parametrize(("kind", "left"), [("machine", 700), ("container", 700), ("RLIMIT_AS", 100)])
def test_what_is_held_is_not_offered_again(kind, left, monkeypatch, tmp_path):
    if kind.startswith("RLIMIT") and not hasattr(psutil, kind):
        pytest.skip("this system has no such limit")
    limits = {kind: 1000 * MB}
    process = SimpleNamespace(
        memory_info=lambda: SimpleNamespace(rss=300 * MB, vms=900 * MB),
        rlimit=lambda which: (limits.get("RLIMIT_AS", -1) if which == psutil.RLIMIT_AS else -1, -1),
    )
    (file := tmp_path / "memory.max").write_text(str(limits.get("container", "max")))
    monkeypatch.setattr(size, "CONTAINER_LIMITS", [file])
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=limits.get("machine", 1e12)))
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    assert 0 < size.memory_limit() <= max(left - 260, left / 10) * MB
    monkeypatch.setitem(sys.modules, "numba", None)
    assert size.memory_limit() == left * MB
    with pytest.raises(qipm.InputError, match=f"leaves {left / 1000:.2f} GB"):
        size.require_memory(qipm.LP(np.ones(900), np.ones((900, 900)), np.ones(900)).conic())
