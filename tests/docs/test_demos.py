"""Each demo checks its own result, so it passes if it runs to its end and draws."""

import runpy

import pytest
from matplotlib import pyplot
from support import ROOT

DEMOS = [
    pytest.param(path, id=path.stem, marks=[pytest.mark.plugins] * ("from qiskit_" in path.read_text()))
    for path in sorted((ROOT / "demos").glob("*.py"))
]


@pytest.mark.slow
@pytest.mark.parametrize("demo", DEMOS)
def test_demo_runs(demo, monkeypatch, tmp_path):
    shown = []
    pyplot.switch_backend("Agg")
    monkeypatch.setattr(pyplot, "show", lambda: (shown.extend(pyplot.get_fignums()), pyplot.close("all")))
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(demo), run_name="__main__")
    assert len(shown) >= 2
