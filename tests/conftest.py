import os
import time

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# Test processes already fill the cores, and threaded BLAS would only fight them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_lab(tmp_path, monkeypatch):
    """Each test has a working folder and a lab folder, station records and locks of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LABSTATION_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("LABSTATION_LOCKS", str(tmp_path / "state" / "locks"))
    monkeypatch.setenv("LABSTATION_DEBUG", "1")
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    monkeypatch.delenv("LABSTATION_NOTIFY", raising=False)
    monkeypatch.delenv("LABSTATION_HEARTBEAT", raising=False)
    yield
    # A process that is trying to turn a test's rack off ends once the record of that rack has gone.
    stations, deadline = tmp_path / "state" / "labstation" / "stations", time.monotonic() + 20
    while (records := list(stations.glob("*.json"))) or any(stations.glob("*.trying")):
        for record in records:
            record.unlink(missing_ok=True)
        if time.monotonic() > deadline:
            break
        time.sleep(0.05)
