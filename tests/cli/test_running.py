import signal
import sys
from pathlib import Path

import h5py
import pytest

import labstation
from tests.support import cli, protocol_of, sim_station, spawn, wait_until


def test_the_demo_records_a_cccv_cycle():
    assert cli("demo", "--headless").status == 0
    with h5py.File(next(Path("runs").glob("*.h5"))) as file:
        assert file["samples/voltage_v"][:].max() == pytest.approx(4.2, abs=0.005)


def test_check_lists_the_expanded_steps():
    outcome = cli("check", "capacity-check", "--station", "sim", "--cell", "agm-70ah", "--set", "cycles=2")
    assert outcome.status == 0
    assert outcome.out.count("Charge at C/5 until 14.3 V") == 2
    assert "Total: 9 steps" in outcome.out


def test_bad_input_exits_with_2_and_one_line():
    outcome = cli(
        "run", protocol_of(["Rest for 1 s", "Charge at 9 A for 1 s"]), "--station", "sim", "--cell", "nmc-18650"
    )
    assert outcome.status == 2
    assert outcome.err.count("\n") == 1
    assert "protocol.txt, line 2" in outcome.err
    assert not Path("runs").exists()


def test_a_trip_exits_with_1_and_says_why():
    station = sim_station("faults: [{at: 5 s, temperature: 80 °C}]")
    outcome = cli("run", protocol_of(["Charge at 1C for 1 min"]), "--station", station, "--cell", "nmc-18650")
    assert outcome.status == 1
    assert "TRIPPED: temperature 80 °C" in outcome.err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals to another process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_with_the_outputs_off(number):
    protocol = protocol_of(["Discharge at 1C for 20 min"])
    with spawn("run", protocol, "--station", "sim", "--cell", "nmc-18650", "--speed", 1, "--out", "run.h5") as process:
        wait_until(lambda: labstation.status("run.h5")["current_a"] < -2)
        process.send_signal(number)
        output = process.communicate()[0]
    run = labstation.open("run.h5")
    assert (process.returncode, run.status) == (130, "stopped"), output
    assert run.samples.current_a.iloc[-1] == pytest.approx(0, abs=0.01)


def test_a_defect_gets_one_line_and_no_traceback(monkeypatch):
    monkeypatch.delenv("LABSTATION_DEBUG")
    monkeypatch.setattr("labstation.operations.check.make_plan", lambda *_: 1 / 0)
    outcome = cli("check", "demo", "--station", "sim", "--cell", "nmc-18650")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "ZeroDivisionError" in outcome.err
