import pytest
from cloud_mocks import CLOUDS

from qipm_pl.devices import paid_jobs


@pytest.fixture(params=CLOUDS)
def cloud(request, monkeypatch):
    monkeypatch.setattr(paid_jobs, "FIRST_PAUSE", 0.0)
    mock = CLOUDS[request.param](monkeypatch)
    yield mock
    mock.close()
