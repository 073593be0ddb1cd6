"""`run`, `doctor`, `simulate`, locks and the guardian's safing, on stations that are served on the wire."""

import json
import signal
import socket
import sys

import pytest
from pytest import approx

import labstation
from labstation.core.errors import InputError, InstrumentError
from labstation.core.sample import Setpoint
from labstation.core.states import explained
from labstation.hardware.roles import BenchTrip
from labstation.runtime.plan import make_plan
from labstation.runtime.supervision.safing import prepare_safing
from tests.racks import CONTACTORS, DAQ, connected, device, ideal_cell, requests, served, station_of, tell
from tests.support import cli, sim_station, spawn, wait_until, write

RACK = {
    "supply": "keysight-n5700",
    "load": "bk-8600",
    "daq": DAQ | {"contactors": CONTACTORS, "thermocouples": ["ai2"]},
    "chamber": "watlow-f4",
    "pressure": "omega-px409",
    "valve": "numato-relay",
}
CYCLE = """
name: cycle
period: 50 ms
debounce: 0 s
steps:
  - Set chamber to 30 °C
  - Open valve
  - Charge at 1 A until 3.8 V
  - Hold at 3.8 V until 0.2 A
  - Close valve
  - Rest for 1 s
  - Discharge at 1 A until 3.4 V
"""


def test_a_cccv_cycle_on_the_wire_agrees_with_the_simulator_in_process():
    cell, protocol = ideal_cell("3 mAh"), write("cycle.yaml", CYCLE)
    expected = labstation.run(protocol, sim_station(), cell, out="inside.h5")
    with served(cell=cell, **RACK) as simulation:
        run = labstation.run(protocol, simulation.station, cell, out="wire.h5")
        truth, sent = simulation.state(), requests(simulation, "chamber")
    assert run.status == expected.status == "completed"
    assert list(run.steps.ended_by) == list(expected.steps.ended_by)
    # By hand: from 3.5 V at rest to 3.8 V - 0.2 A x 0.1 ohm is 28 % of 3 mAh, and back to 3.4 V + 0.1 V as much.
    for name, true_ah in (("charge_ah", truth["charged_ah"]), ("discharge_ah", truth["discharged_ah"])):
        assert expected.samples[name].iloc[-1] == approx(0.84e-3, rel=0.05)
        # A busy machine ends a step late; benchmarks/wire_cycle.py compares a longer cycle closely.
        assert run.samples[name].iloc[-1] == approx(expected.samples[name].iloc[-1], rel=0.3)
        assert run.samples[name].iloc[-1] == approx(true_ah, rel=0.2)
    held = run.samples[run.samples.step == 4]
    assert held.voltage_v.median() == approx(3.8, abs=1e-3) and held.valve_open.all()
    assert any(request.startswith("\x01\x06\x01\x2c\x01\x2c") for request in sent), "register 300 was set to 30.0"
    assert (truth["abuses"], truth["valve_open"], truth["chamber_setpoint_c"]) == ([], False, 25.0)


def test_the_wrong_instrument_is_told_nothing_and_the_right_one_is_turned_off():
    with served(supply="keysight-n5700", load="bk-8600") as simulation:
        tell(simulation, "load", "INP ON")
        at = {role: {"address": address, "timeout": "0.4 s"} for role, address in simulation.addresses.items()}
        simulation.station = station_of(
            "wrong.yaml", supply={"model": "sorensen-sg"} | at["supply"], load={"model": "bk-8600"} | at["load"]
        )
        with pytest.raises(InputError, match="not of that model: it answers 'Agilent"), connected(simulation):
            pass
        assert set(requests(simulation, "supply")) == {"*IDN?"}
        assert not simulation.outputs()["load"]


def test_ratings_are_checked_against_the_station_file_and_the_protocol():
    big = write(
        "big.yaml", ideal_cell().read_text().replace("max_discharge_current: 5 A", "max_discharge_current: 99 A")
    )
    with served(load="bk-8600") as simulation:
        device(simulation, "load").identity = "B&K Precision, 8600, 1, 1.37"
        with (
            pytest.raises(InputError, match="over the limit of 30 A"),
            connected(simulation, ["Discharge at 40 A for 1 s"], big),
        ):
            pass
        entry = {"model": "bk-8600", "address": simulation.addresses["load"]}
        assert (
            "rated for 30 A, not 125 A"
            in labstation.doctor(station_of(load=entry | {"max_current": "125 A"}))[0]["problem"]
        )
        device(simulation, "load").identity = "B&K Precision, 8616, 1, 1.37"
        assert "max_current and a max_voltage" in labstation.doctor(station_of(load=entry))[0]["remedy"]
        assert "INP ON" not in requests(simulation, "load")


def test_an_instrument_belongs_to_one_run_whatever_the_lab_folder(monkeypatch, tmp_path):
    with served(supply="keysight-n5700") as simulation:
        with connected(simulation) as bench:
            bench.apply(Setpoint(1.0, 4.2))
            monkeypatch.setenv("LABSTATION_HOME", str(tmp_path / "other"))
            with pytest.raises(InputError, match="in use by another run"), connected(simulation):
                pass
            assert "in use" in labstation.doctor(simulation.station)[0]["problem"]
            assert simulation.outputs() == {"supply": True}
        assert labstation.doctor(simulation.station)[-1]["ok"]


def test_two_runs_share_a_chamber_and_never_fight_over_it():
    chamber = {"model": "watlow-f4", "shared": True}
    with served(supply="keysight-n5700", chamber=chamber) as first, served(load="bk-8600") as second:
        address = first.addresses["chamber"]
        second.station = station_of(
            "second.yaml",
            load={"model": "bk-8600", "address": second.addresses["load"]},
            chamber=chamber | {"address": address},
        )
        with connected(first) as one, connected(second) as other:
            for bench in (one, other):
                bench.set_chamber(10.0)
                bench.chamber.set_temperature(10.0)
            with pytest.raises(BenchTrip, match="another run holds the shared chamber at 10"):
                other.chamber.set_temperature(40.0)
            jealous = station_of("jealous.yaml", load="bk-8600", chamber={"model": "watlow-f4", "address": address})
            assert "in use" in labstation.doctor(jealous)[1]["problem"]
            assert one.make_safe() == {} and first.state()["chamber_setpoint_c"] == 10.0
            assert other.make_safe() == {} and first.state()["chamber_setpoint_c"] == 25.0


def test_safing_from_outside_turns_everything_off_and_names_what_it_cannot():
    wiring = {"channel": "ao0", "drives": "load", "gain": "1 A/V"}
    instruments = RACK | {
        "daq": RACK["daq"] | {"analog_output": wiring},
        "valve": {"model": "ni-daq", "line": "port0/line2"},
    }
    instruments["supply"] = {"model": "keysight-n5700", "timeout": "0.4 s"}
    with served(**instruments) as simulation, connected(simulation) as bench:
        make_safe = prepare_safing(make_plan(["Rest for 1 s"], simulation.station, ideal_cell()).setup())
        bench.apply(Setpoint(-1.1, 3.0, sine_a=1.0, sine_hz=100))
        bench.valve.set_open(True)
        bench.chamber.set_temperature(40.0)
        for watcher in bench._watchers:
            watcher.stop()
        simulation.inject("supply", "dead")
        (failure,) = explained(make_safe(True))
        state = simulation.state()
        simulation.repair("supply")
    assert failure.startswith("the supply may still be ON") and "UNREACHABLE" in failure
    assert (state["current_a"], state["analog_output_v"], state["valve_open"]) == (0, 0, False)
    assert (state["chamber_setpoint_c"], state["open_contactors"]) == (25.0, ["load", "supply"])


@pytest.mark.parametrize(
    ("station", "cell"),
    [("cao-rack", "agm-70ah"), ("budget-bench", "nmc-18650"), ("coin-cell-bench", "ncm-coin"), ("sim", "nmc-18650")],
)
def test_doctor_passes_each_shipped_station_and_turns_nothing_on(station, cell):
    with labstation.simulate(station, cell) as simulation:
        outcome = cli("doctor", "--station", simulation.station, "--transcript", "wire.txt")
        assert simulation.state()["charged_ah"] == simulation.state()["discharged_ah"] == 0
    assert outcome.status == 0, outcome.out
    assert "fastest period" in outcome.out and " ms " in outcome.out
    with open("wire.txt", encoding="utf-8") as transcript:
        assert any("> *IDN?" in line for line in transcript)
    assert cli("doctor", "--station", "sim", "--transcript", "wire.txt").status == 2


def test_doctor_gives_a_remedy_for_each_problem_and_still_reads_the_rest():
    with served(load="bk-8600") as simulation, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        absent = {"model": "keysight-n5700", "address": f"127.0.0.1:{refusing.getsockname()[1]}", "timeout": "0.1 s"}
        station = station_of(
            supply=absent,
            load={"model": "bk-8600", "address": simulation.addresses["load"]},
            valve="numato-relay",
        )
        outcome = cli("doctor", "--station", station, "--json")
        simulation.station = station_of(supply=absent)
        with pytest.raises(InstrumentError, match="UNREACHABLE"), connected(simulation):
            pass
    supply, load, valve, verdict = json.loads(outcome.out)
    assert outcome.status == 1 and verdict["problem"] == "not ready: supply, valve"
    assert "UNREACHABLE" in supply["problem"] and "simulate" in supply["remedy"]
    assert "placeholder" in valve["problem"] and "Fill it in" in valve["remedy"]
    assert load["reading"] == "off, 3.5000 V"


def test_simulate_starts_the_cell_where_it_is_told_and_writes_the_station_where_it_is_told():
    for _ in range(2):
        with labstation.simulate("budget-bench", ideal_cell(), sim_soc=0.9, out="served.yaml"):
            assert labstation.doctor("served.yaml")[1]["reading"].startswith(("off, 3.90", "off, 3.899"))


def test_simulate_serves_the_loopback_address_that_the_station_names():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        station = station_of(
            load={"model": "bk-8600", "address": f"TCPIP::127.0.0.1::{spare.getsockname()[1]}::SOCKET"}
        )
        taken = cli("simulate", "--station", station, "--cell", ideal_cell())
    assert taken.status == 2 and "cannot be served" in taken.err
    with spawn("simulate", "--station", station, "--cell", ideal_cell()) as server:
        try:
            wait_until(lambda: "labstation doctor" in server.stdout.readline())
            assert labstation.doctor(station)[0]["reading"] == "off, 3.5000 V"
        finally:
            server.send_signal(signal.SIGTERM)
        assert server.wait(60) == 0 or sys.platform == "win32"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--fault", "load:lat"), "Did you mean 'late'"),
        (("--fault", "late"), "ROLE:FAULT"),
        (("--out", "ideal.yaml"), "exists"),
    ],
)
def test_simulate_refuses_bad_options(options, words):
    outcome = cli("simulate", "--station", "budget-bench", "--cell", ideal_cell(), *options)
    assert outcome.status == 2 and words in outcome.err
