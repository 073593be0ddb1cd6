import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from labstation.runtime import processes
from tests.support import cli, run_steps, sim_station, wait_until, write

SECRET = "s3cr3t-t0ken"


@pytest.fixture
def service():
    """A notification service on loopback, with the notices that it has had."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(500 if "broken" in self.path else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"json://127.0.0.1:{server.server_port}/{SECRET}", received
        server.shutdown()


def test_a_trip_is_announced_and_the_secret_goes_nowhere(service):
    url, received = service
    write(Path(os.environ["LABSTATION_HOME"], "notify.txt"), f"# the lab's channel\n{url}\nnonsense://{SECRET}\n")
    station = sim_station("faults: [{at: 5 s, voltage: 4.5 V}]")
    run = run_steps(["Charge at 1 A for 1 min"], station, out="run.h5")
    notice = wait_until(lambda: received)[0]
    assert run.status == "tripped"
    assert (notice["type"], notice["title"]) == ("failure", "TRIPPED: protocol on test (simulated)")
    assert "voltage 4.5 V is above the limit" in notice["message"]
    log = wait_until(processes.log_path().read_text)
    assert "service 2 (nonsense)" in log
    assert SECRET not in f"{log} {run.setup} {run.attributes} {run.events.message.tolist()}"


def test_notify_tries_the_services_and_names_one_that_fails_without_its_secret(service, monkeypatch, caplog):
    url, received = service
    assert cli("notify").status == 2
    monkeypatch.setenv("LABSTATION_NOTIFY", f"{url} {url}/broken")
    outcome = cli("notify", "hello")
    assert (outcome.status, received[0]["message"]) == (1, "hello")
    assert "service 2 (json) could not" in outcome.err
    assert SECRET not in outcome.err + caplog.text


def test_a_notifier_that_cannot_even_start_does_not_affect_the_run(monkeypatch):
    def fail(*_):
        raise OSError

    monkeypatch.setenv("LABSTATION_NOTIFY", "nonsense://")
    monkeypatch.setattr(processes, "spawn", fail)
    assert run_steps(["Rest for 1 s"]).status == "completed"
