"""The record of a real station: outputs that nobody has read back off, and the latch. The rack is the judge."""

import json
import os
import shutil
import subprocess
import sys

import psutil
import pytest

import labstation
from labstation.core.states import SafePart
from labstation.hardware.config.station import load_station
from labstation.hardware.rack import Rack
from labstation.runtime import station_record
from labstation.runtime.station_claim import record_of
from labstation.runtime.supervision import until_off
from tests.operations.breaking import posix_only
from tests.operations.test_notices import service  # noqa: F401
from tests.racks import connected, served, station_of, tell
from tests.support import cli, run_steps, wait_until, write

LOAD = {"model": "bk-8600", "timeout": "0.4 s"}
SHORT = ["Discharge at 1 A for 0.3 s"]


@pytest.fixture
def sim():
    with served(supply="keysight-n5700", load=LOAD) as simulation:
        yield simulation


def discharging(sim, out="out/run.h5"):
    live = labstation.start(["Discharge at 1 A for 20 min"], sim.station, "ideal.yaml", out=out, estimators=["coulomb"])
    wait_until(lambda: live.status()["current_a"] < -0.9)
    return live


def kill_with_its_guardian(live):
    run = psutil.Process(live.status()["pid"])
    family = [run, *run.children(recursive=True)]
    for act in (psutil.Process.suspend, psutil.Process.kill):
        for each in family:
            act(each)
    wait_until(lambda: live.status()["state"] == "interrupted")


def is_on(sim):
    return any(sim.outputs().values())


def run_short(sim, **options):
    return run_steps(SHORT, options.pop("station", sim.station), estimators=["coulomb"], **options)


def test_after_both_processes_die_a_bare_emergency_stop_needs_neither_lab_folder_nor_recording(sim, monkeypatch):
    live = discharging(sim)
    assert "UNSAFE" not in cli("status").out
    kill_with_its_guardian(live)
    last_s = live.status()["time_s"]
    events = labstation.recover(live.path).events
    assert events[events.kind == "unwatched"].time_s.tolist() == [last_s]
    shutil.rmtree("out")
    monkeypatch.setenv("LABSTATION_HOME", "another-lab")

    code = "import sys, labstation.cli.app as a\ntry: a.main(['status'])\nfinally: print('numpy' in sys.modules)"
    listing = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "station rack: UNSAFE" in listing and listing.endswith("False\n")
    assert [(run["station"], run["outputs"]) for run in labstation.status()] == [("rack", "unconfirmed")]
    assert is_on(sim)
    outcome = cli("stop", "--now")
    assert (outcome.status, outcome.out.splitlines()[0], is_on(sim)) == (0, "rack: off", False)
    assert labstation.status() == [] and "latched" in cli("status").out
    assert cli("clear", "--station", "rack").status == 0
    assert "latched" not in cli("status").out


def test_a_process_stays_until_a_lost_link_returns(sim, service, monkeypatch):  # noqa: F811
    url, received = service
    monkeypatch.setenv("LABSTATION_NOTIFY", url)
    live = discharging(sim)
    sim.inject("load", "dead")
    psutil.Process(live.status()["pid"]).kill()
    wait_until(lambda: live.path.exists())
    assert is_on(sim) and "UNSAFE" in cli("status").out
    with pytest.raises(labstation.LabstationError, match="rack: NOT CONFIRMED: the load may still be ON"):
        labstation.emergency_stop()
    sim.repair("load")
    wait_until(lambda: not is_on(sim))
    wait_until(lambda: "OUTPUTS OFF: rack" in [notice["title"] for notice in received])
    assert [run["outputs"] for run in labstation.status()] == ["off"]
    assert "since been confirmed off" in cli("status").out


@pytest.fixture
def left_on(sim, monkeypatch):
    """The record of a run that ended with its load on and out of reach. No process is trying."""
    make_safe = Rack.make_safe

    def cut_off(*arguments):
        sim.inject("load", "dead")
        return make_safe(*arguments)

    handed = []
    with monkeypatch.context() as patch:
        patch.setattr(until_off, "hand_over", handed.append)
        patch.setattr(Rack, "make_safe", cut_off)
        patch.setattr("labstation.runtime.aftermath.Aftermath._await_the_silent", lambda _: None)
        run = run_short(sim)
    tell(sim, "load", "INP 1")
    assert (run.attributes["outputs"], "unwatched" in run.events.kind.tolist()) == ("unconfirmed", True)
    (duty,) = handed
    return duty


def test_a_later_run_is_never_switched_off(sim, left_on):
    sim.repair("load")
    with connected(sim):
        tell(sim, "load", "INP 1")
        with pytest.raises(labstation.InputError, match="in use by another run"):
            until_off.try_once(left_on, until_off.prepared(left_on.station))
        assert is_on(sim)
    assert run_short(sim).status == "completed"
    until_off.keep_trying(left_on, lambda _: pytest.fail("the later run has answered for the outputs"))
    assert station_record.records() == []


def test_the_alarm_is_repeated_for_as_long_as_it_takes(left_on, monkeypatch):
    titles = []
    monkeypatch.setattr(until_off, "_PAUSE_S", 0.0)
    monkeypatch.setattr("labstation.runtime.notifications._REPEAT_AFTER_S", (0.0,))
    monkeypatch.setattr("labstation.runtime.notifications.send", lambda title, *_, **__: titles.append(title))
    until_off.keep_trying(left_on, lambda _: {SafePart("load"): "no reply"} if len(titles) < 20 else {})
    assert titles.count("OUTPUTS MAY BE ON: rack") >= 20 and "OUTPUTS OFF: rack" in titles
    assert not station_record.is_pending(left_on.station)


def test_only_a_reading_or_a_persons_word_clears_a_live_station(sim, left_on, monkeypatch):
    monkeypatch.setattr(until_off, "hand_over", lambda _: True)
    half = station_of("half.yaml", supply={"model": "keysight-n5700", "address": sim.addresses["supply"]})
    with pytest.raises(labstation.InputError, match="shares an instrument with this one, and may be live"):
        run_steps(["Charge at 1 A for 1 s"], half, estimators=["coulomb"])
    assert cli("clear", "--station", sim.station).status == 1
    assert cli("status", left_on.station.recording, "--forget").status == 0
    assert [run["outputs"] for run in json.loads(cli("status", "--json").out)] == ["unconfirmed"]
    labstation.clear(sim.station, switched_off=True)
    assert labstation.status() == []


def test_no_output_turns_on_unless_the_station_is_on_record(sim, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(station_record, "replace_file", fail)
    run = run_short(sim)
    assert (run.status, sim.state()["discharged_ah"]) == ("failed", 0)
    assert "cannot be recorded as live" in run.attributes["reason"]


def campaign_of(sim, policy, *protocols):
    runs = [{"name": f"r{number}", "protocol": each} for number, each in enumerate(protocols)]
    head = {"name": "c", "on_failure": policy, "station": str(sim.station), "cell": "ideal.yaml"}
    return write("c.yaml", json.dumps(head | {"estimators": ["coulomb"], "runs": runs}))


def test_a_trip_halts_its_station_until_a_person_resumes(sim):
    trips = {"limits": {"min_voltage": "3.45 V"}, "steps": ["Discharge at 1 A for 1 min"]}
    file = campaign_of(sim, "skip", trips, {"steps": ["Charge at 1 A for 0.3 s"]})
    assert labstation.campaign(file, out="c").summary.status.tolist() == ["tripped", "not run"]
    again = cli("campaign", file, "--out", "c", "--resume")
    assert (again.status, "is latched (a run tripped" in again.out, sim.state()["charged_ah"]) == (1, True, 0)
    assert labstation.resume("c").summary.status.tolist() == ["tripped", "completed"]


@posix_only
def test_a_service_does_not_undo_an_emergency_stop(sim):
    file = campaign_of(sim, "retry", {"steps": ["Discharge at 1 A for 20 min"]})
    service_starts = ("campaign", file, "--out", "c", "--resume")
    assert cli(*service_starts, "--detach").status == 0
    wait_until(lambda: is_on(sim))
    labstation.emergency_stop()
    wait_until(lambda: not os.path.exists("c/.campaign.journal"))
    before = sim.state()["discharged_ah"]
    assert (cli(*service_starts).status, sim.state()["discharged_ah"]) == (1, before)
    labstation.clear(sim.station)
    assert cli(*service_starts, "--detach").status == 0
    wait_until(lambda: is_on(sim))
    labstation.stop("c")


def test_a_persons_run_lifts_the_latch_but_not_one_set_while_it_starts(sim, monkeypatch):
    station = record_of(load_station(sim.station))
    station_record.set_latch(station, "emergency stop")
    assert run_short(sim).status == "completed" and station_record.records() == []
    monkeypatch.setattr(
        "labstation.runtime.session.Session._keep_awake", lambda _: station_record.set_latch(station, "emergency stop")
    )
    before = sim.state()["discharged_ah"]
    assert (run_short(sim).status, sim.state()["discharged_ah"]) == ("failed", before)
    assert station_record.latch_refusal(station)


def test_an_instrument_is_refused_to_another_user_and_a_latch_is_ones_own(sim, monkeypatch):
    station_record.set_latch(record_of(load_station(sim.station)), "emergency stop")
    with connected(sim):
        monkeypatch.setenv("XDG_STATE_HOME", "colleague")
        with pytest.raises(labstation.InputError, match="in use by another run"):
            run_short(sim)
    assert station_record.records() == []


def test_a_damaged_record_is_taken_to_say_the_worst(sim):
    station = record_of(load_station(sim.station))
    write(station_record.folder() / f"{station.key}.json", "{")
    assert station_record.latch_refusal(station) and "UNSAFE" in cli("status").out
    assert cli("stop", "--now").status == 1
    labstation.clear(sim.station, switched_off=True)
    assert station_record.records() == []


def test_a_campaign_retries_a_lost_link():
    with served(extra={"reconnect_for": "0 s"}, load=LOAD) as sim:
        file = campaign_of(sim, "retry", {"steps": ["Discharge at 1 A for 20 min"]})
        file.write_text(json.dumps(json.loads(file.read_text()) | {"retry_after": "1 s", "retries": 50}))
        assert cli("campaign", file, "--out", "c", "--detach").status == 0
        wait_until(lambda: is_on(sim))
        sim.inject("load", "dead")
        wait_until(lambda: labstation.status("c")["runs"][0]["status"] == "retrying")
        assert "UNSAFE" in cli("status").out and "latched" not in cli("status").out
        sim.repair("load")
        wait_until(lambda: labstation.status("c/1_r0.h5").get("resumes") and is_on(sim))
        labstation.stop("c")
        assert not is_on(sim) and station_record.records() == []


def test_an_output_found_on_at_a_resume_marks_the_start_of_the_gap(sim):
    with discharging(sim) as live:
        pass
    last_s = live.status()["time_s"]
    tell(sim, "load", "INP 1")
    assert cli("resume", live.path, "--detach").status == 0
    live.stop()
    events = live.wait().events
    assert events[events.kind == "unwatched"].time_s.tolist() == [last_s]


def test_an_emergency_stop_during_an_outage_says_so_and_is_seen_through(sim):
    live = discharging(sim)
    sim.inject("load", "dead")
    wait_until(lambda: "ALARM: the load may still be ON" in cli("status").out)
    with pytest.raises(labstation.LabstationError, match="rack: NOT CONFIRMED"):
        labstation.emergency_stop()
    assert "emergency stop" in live.wait().attributes["reason"] and is_on(sim)
    sim.repair("load")
    wait_until(lambda: live.status()["outputs"] == "off")
    assert not is_on(sim) and not live.status()["alarm"]
