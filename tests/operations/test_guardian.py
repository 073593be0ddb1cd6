"""Real processes, killed and frozen, with real drivers on the wire simulator."""

import os
import signal

import numpy as np
import psutil
import pytest

import labstation
from labstation.core.states import SafePart
from labstation.hardware.rack import Rack
from labstation.runtime import processes
from tests.operations.breaking import posix_only
from tests.operations.test_notices import service  # noqa: F401
from tests.racks import connected, served, tell
from tests.support import cli, run_steps, spawn, wait_until, write

pytestmark = posix_only
STEPS = "Set chamber to 25.5 °C\nOpen valve\nDischarge at 1 A for 20 min (0.2 s period)"


@pytest.fixture
def sim():
    with served(supply="keysight-n5700", load="bk-8600", chamber="watlow-f4t", valve="numato-relay") as simulation:
        yield simulation


@pytest.fixture
def process(sim):
    """A run whose load is on, and has been seen to be."""
    options = ("--station", sim.station, "--cell", "ideal.yaml", "--estimator", "coulomb", "--out", "run.h5")
    with spawn("run", write("steps.txt", STEPS), *options) as process:
        wait_until(lambda: labstation.status("run.h5")["current_a"] < -0.9)
        yield process
        process.kill()
    wait_until(lambda: not os.path.exists("run.h5.journal/keeper") or labstation.recover("run.h5"))


def guardians(process):
    children = psutil.Process(process.pid).children()
    return [c for c in children if c.status() != "zombie" and "labstation.runtime.supervision.guardian" in c.cmdline()]


def is_off(sim):
    return not any(sim.outputs().values())


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_the_guardian_makes_the_bench_safe_and_the_run_can_be_resumed(sim, process, name):
    assert (sim.outputs()["load"], sim.state()["valve_open"]) == (True, True)
    seen = labstation.open("run.h5").samples
    process.send_signal(getattr(signal, name))
    wait_until(lambda: is_off(sim))
    wait_until(lambda: not os.path.exists("run.h5.journal"))
    run = labstation.open("run.h5")
    assert (run.status, process.wait()) == ("interrupted", -signal.SIGKILL)
    assert "read that back" in run.attributes["reason"]
    assert (sim.state()["valve_open"], sim.state()["chamber_setpoint_c"]) == (False, 25)

    if name == "SIGKILL":
        assert cli("resume", "run.h5", "--detach").status == 0
        wait_until(lambda: sim.outputs()["load"] and sim.state()["valve_open"])
        labstation.skip("run.h5")
        wait_until(lambda: not os.path.exists("run.h5.journal"))
        run = labstation.open("run.h5")
        assert (run.status, len(run.steps), is_off(sim)) == ("completed", 3, True)
    assert run.samples[: len(seen)].equals(seen)
    assert (np.diff(run.samples.time_s) > 0).all()


def test_a_lost_guardian_is_replaced_and_an_emergency_stop_needs_neither_process(sim, process):
    (first,) = guardians(process)
    first.send_signal(signal.SIGINT)
    first.kill()
    wait_until(lambda: "guardian" in labstation.open("run.h5").events.kind.tolist())
    (second,) = wait_until(lambda: guardians(process))
    assert sim.outputs()["load"]

    process.send_signal(signal.SIGSTOP)
    second.kill()
    labstation.emergency_stop("run.h5")
    assert (is_off(sim), labstation.open("run.h5").status) == (True, "stopped")


def test_an_output_that_the_guardian_cannot_reach_is_named_loudly(sim, service, monkeypatch, request):  # noqa: F811
    url, received = service
    monkeypatch.setenv("LABSTATION_NOTIFY", url)
    process = request.getfixturevalue("process")
    sim.inject("load", "dead")
    process.kill()
    notice = wait_until(lambda: received)[0]
    assert notice["title"].startswith("OUTPUTS MAY BE ON. INTERRUPTED")
    assert "the load may still be ON" in labstation.recover("run.h5").attributes["reason"]
    sim.repair("load")
    wait_until(lambda: labstation.status("run.h5")["outputs"] == "off")
    assert is_off(sim)
    with connected(sim), pytest.raises(labstation.InputError, match="in use by another run"):
        labstation.emergency_stop("run.h5")
    tell(sim, "load", "INP 1")
    assert not is_off(sim)
    labstation.emergency_stop("run.h5")
    assert is_off(sim)


def test_an_output_that_would_not_turn_off_is_tried_over_a_new_connection(sim, monkeypatch):
    monkeypatch.setattr(Rack, "make_safe", lambda *_: {SafePart("load"): "no reply"})
    monkeypatch.setattr(Rack, "apply", lambda *_: tell(sim, "load", "INP 1"))
    run = run_steps(["Discharge at 1 A for 1 min"], sim.station, estimators=["coulomb"])
    # The bench did not switch that input on, so finding it on is a trip.
    assert (run.status, is_off(sim), run.events.kind.iloc[-1]) == ("tripped", True, "safe")
    assert "may still be ON" not in run.attributes["reason"]


def test_without_a_guardian_no_output_turns_on(sim, monkeypatch):
    def fail(*_):
        raise OSError("no more processes")

    monkeypatch.setattr(processes, "spawn", fail)
    run = run_steps(["Discharge at 1 A for 1 min"], sim.station)
    assert (run.status, len(run.steps), is_off(sim)) == ("failed", 0, True)
    assert "no guardian can be kept running" in run.attributes["reason"]


def test_an_emergency_stop_of_a_frozen_simulation_goes_through_its_guardian():
    live = labstation.start(["Discharge at 1C for 20 min"], "sim", "nmc-18650", speed=1, estimators=["coulomb"])
    os.kill(live.status()["pid"], signal.SIGSTOP)
    labstation.emergency_stop(live.path)
    run = live.wait()
    assert (run.status, run.attributes["reason"].startswith("emergency stop")) == ("stopped", True)
