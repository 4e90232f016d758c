"""The manual's script for a first paid run, over the mock of IBM's service."""

import re
from types import SimpleNamespace

import pytest
from cloud_mocks import only
from support import ROOT

pytestmark = [pytest.mark.plugins, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


@only("ibm")
def test_the_script_plans_rehearses_and_pays_once(cloud, monkeypatch, tmp_path):
    import qiskit_ibm_runtime

    backend = cloud.backend("FakeMarrakesh")
    account = SimpleNamespace(backend=lambda name: backend)
    page = (ROOT / "docs/first-run.md").read_text(encoding="utf-8")
    script, patch = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    imports, _, rest = script.partition("\nproblem =")
    unpaid, _, paid = f"problem ={rest}".partition("# 3.")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(imports, names)
    assert names["QiskitRuntimeService"] is qiskit_ibm_runtime.QiskitRuntimeService
    names["QiskitRuntimeService"] = lambda: account
    exec(unpaid, names)
    assert not cloud.jobs
    for _ in range(2):
        exec(f"#{paid}", names)
        result = names["result"]
        assert (result.status, result.objective) == ("optimal", pytest.approx(2, abs=0.05))
        assert len(cloud.jobs) == result.resources.jobs <= 3 * names["report"].jobs
    exec(patch, names)
    assert names["trial"].iterations == 1
