import os
import queue
import runpy
import signal
import threading
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labstation
from labstation import InputError, LabstationError
from labstation.core.models import as_line, from_json
from labstation.operations.campaigns import schedule as campaign_schedule
from labstation.operations.campaigns.file import plan_campaign, start_time
from labstation.operations.campaigns.run import needs_of, resume_campaign, start_campaign
from labstation.operations.campaigns.schedule import Needs, may_start
from labstation.operations.campaigns.state import Stage
from labstation.reports.page import Part
from labstation.runtime import worker
from labstation.runtime.jobs import Answer, Job
from labstation.runtime.run_process import _work
from tests.operations.breaking import posix_only
from tests.racks import served, station_of
from tests.support import IDEAL_CELL, ROOT, cli, sim_station, spawn, wait_until, write

HEAD = "station: station.yaml\ncell: ideal.yaml\nprotocol: pulse\nestimators: coulomb\nretry_after: 0 s\n"


class ThreadWorker(worker.Worker):
    """Does the same jobs without the seconds that a new process takes."""

    is_alive = True

    def __init__(self, _label, module="runtime.run_process"):
        self._is_for_runs = module == "runtime.run_process"
        self._answers = queue.SimpleQueue()

    def give(self, job):
        def work():
            try:
                work_on = (
                    _work
                    if self._is_for_runs
                    else lambda job, on_start: resume_campaign(Path(job.path), job.permits, on_start)
                )
                work_on(from_json(as_line(job), Job), lambda: self._answers.put(Answer("started", os.getpid())))
                self._answers.put(Answer("ended"))
            except LabstationError as error:
                self._answers.put(Answer("failed", 0, type(error).__name__, error.cause, error.remedy, error.where))

        threading.Thread(target=work).start()

    def dismiss(self):
        pass


@pytest.fixture(autouse=True)
def lab(monkeypatch):
    monkeypatch.setattr(campaign_schedule, "Worker", ThreadWorker)
    monkeypatch.setattr(worker, "Worker", ThreadWorker)
    monkeypatch.setattr("labstation.operations.campaigns.report.campaign_parts", lambda *_: (Part("report"), []))
    for name, fault in (("trips", "voltage: 9 V"), ("flaky", "daq: error")):
        text = sim_station(f"noise: 0, faults: [{{at: 5 s, duration: 5 ms, {fault}}}]").read_text()
        write(f"{name}.yaml", text.replace("name: test", f"name: {name}"))
    sim_station()
    write("ideal.yaml", IDEAL_CELL)
    write("pulse.yaml", "parameters: {rate: 1 A, time: 36 s}\nsteps:\n- Discharge at $rate for $time")


def run_campaign(text, *options):
    return cli("campaign", write("campaign.yaml", HEAD + text), "--out", "out", *options)


def statuses():
    return [run["status"] for run in labstation.status("out")["runs"]]


def test_a_sweep_runs_every_combination_and_sums_it_up():
    write("big.yaml", IDEAL_CELL.replace("ideal", "big").replace("1 Ah", "2 Ah"))
    sweep = "{temperature: [27 °C], cell: [ideal.yaml, {cell: big.yaml, sample: '=2+2'}], rate: [1C, 2C]}"
    outcome = run_campaign(f"soak: 1 min\nruns:\n- sweep: {sweep}")
    summary = pd.read_csv("out/summary.csv")
    assert (outcome.status, "4 of 4 runs completed" in outcome.out) == (0, True)
    assert summary.discharge_ah.tolist() == pytest.approx([0.01, 0.02, 0.02, 0.04], rel=1e-3)
    assert (summary.chamber_c.tolist(), summary["sample"][3]) == ([27] * 4, "'=2+2")
    samples = labstation.open(Path("out", summary.recording[3])).samples
    assert samples.chamber_c[samples.current_a < 0].min() > 26
    assert Path("out/report.html").exists()
    assert run_campaign("runs: [{}]").status == 2
    assert run_campaign("runs: [{}]", "--resume").status == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("runs:\n- {}\n- sweep: {rate: [1 A, 9 A]}", r"line 8: run 3, rate 9 A: .*pulse.yaml, line 3"),
        ("runs:\n- {}\n- sweep: {rte: [1 A]}", "Did you mean 'rate'"),
        ("runs:\n- temperature: 300 °C", "line 7: run 1: temperature"),
        ("runs:\n- cell: nothing", "no cell named"),
        ("runs:\n- speed: fast", "the speed 'fast'"),
        ("runs:\n- sweep: {rate: []}", "sweep.rate"),
        ("runs:\n- sweep: {cell: [[a, b]]}", "needs a value"),
        ("runs:\n- protocol: [Fly for 1 h]", "line 7: run 1"),
        ("runs:\n- repeat: 1000000000", "over the limit of 1,000"),
        ("runs: []", "runs"),
        ("on_failure: panic\nruns: [{}]", "line 6"),
        ("start: 2001-01-01 08:00\nruns: [{}]", "line 6: start: that time has passed"),
        ("start: 1/2/2099\nruns: [{}]", "is not a time"),
    ],
)
def test_all_of_it_is_checked_before_the_first_run(text, message):
    with pytest.raises(InputError, match=message):
        labstation.campaign(write("campaign.yaml", HEAD + text), out="out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("policy", "station", "expected", "exit_status"),
    [
        ("stop", "flaky", ["failed", "not run"], 1),
        ("skip", "flaky", ["failed", "completed"], 1),
        ("retry", "flaky", ["completed", "completed"], 0),
        ("retry", "trips", ["tripped", "not run"], 1),
        ("Retry, then skip", "trips", ["tripped", "completed"], 1),
    ],
)
def test_what_follows_a_failure(policy, station, expected, exit_status):
    outcome = run_campaign(
        f"on_failure: {policy}\nruns:\n- station: {station}\n- {{station: {station}, parameters: {{time: 2 s}}}}"
    )
    assert (statuses(), outcome.status) == (expected, exit_status)


@pytest.mark.parametrize(("flag", "first"), [("--after-trip", "completed"), ("--skip-failed", "tripped")])
def test_a_campaign_that_tripped_goes_on_only_with_a_flag(flag, first):
    run_campaign("runs:\n- station: trips\n- {station: trips, parameters: {time: 2 s}}")
    Path("pulse.yaml").unlink()
    assert (cli("resume", "out").status, statuses()) == (2, ["tripped", "not run"])
    cli("resume", "out", flag)
    assert statuses() == [first, "completed"]


def test_stations_work_side_by_side_and_stopping_one_run_starts_no_other():
    write("second.yaml", Path("station.yaml").read_text().replace("name: test", "name: second"))
    text = HEAD + "speed: 1\nparameters: {time: 20 min}\nruns:\n- sweep: {station: [station, second, station]}"
    campaign = start_campaign(write("campaign.yaml", text), out="out")
    wait_until(lambda: len(labstation.runs()) == 2)
    labstation.stop(campaign.recordings[0].path)
    wait_until(lambda: statuses() == ["stopped", "running", "pending"])
    assert "campaign running, 0 of 3" in cli("status").out
    labstation.stop("out")
    assert (campaign.status, statuses()) == ("stopped", ["stopped", "stopped", "not run"])
    assert labstation.resume("out", speed="max").summary.discharge_ah.tolist() == pytest.approx([1 / 3] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("shared", "second", "together"),
    [
        (True, "Set chamber to 40 °C", True),
        (True, "Set chamber to 10 °C", False),
        (True, "Set chamber to 40 °C, Set chamber to 10 °C", False),
        (True, "Rest for 1 s", False),
        (False, "Set chamber to 40 °C", False),
    ],
)
def test_two_stations_are_in_one_chamber_together_only_at_one_temperature(shared, second, together):
    chamber = {"model": "watlow-f4t", "address": "127.0.0.1:5020", "shared": shared}
    for name, port in (("a", 5025), ("b", 5026)):
        load = {"model": "bk-8600", "address": f"TCPIP::127.0.0.1::{port}::SOCKET"}
        station_of(f"{name}.yaml", {"name": name}, load=load, chamber=chamber)
    runs = f"runs:\n- {{station: a, protocol: [Set chamber to 40 °C]}}\n- {{station: b, protocol: [{second}]}}"
    needs = [needs_of(run.plan) for run in plan_campaign(write("campaign.yaml", HEAD + runs)).runs]
    assert may_start(1, needs, [Stage.RUNNING, Stage.PENDING]) == together


def test_a_real_station_waits_for_its_next_cell():
    with served(load="bk-8600") as sim:
        runs = f"runs:\n- {{station: '{sim.station}', protocol: [Rest for 0.1 s], sweep: {{sample: [A1, A2]}}}}"
        campaign = start_campaign(write("campaign.yaml", HEAD + runs), out="out")
        wait_until(lambda: statuses() == ["completed", "needs cell"])
        assert "fit ideal A2 on rack" in cli("status", "out").out
        assert cli("continue").status == 0
        wait_until(lambda: Path("out/report.html").exists())
    assert [run.attributes["sample"] for run in campaign.recordings] == ["A1", "A2"]


def test_nothing_starts_before_the_start_time():
    before = datetime.now().astimezone()
    campaign = labstation.campaign(write("campaign.yaml", HEAD + "start: in 2 s\nruns: [{}]"), out="out")
    assert datetime.fromisoformat(campaign.summary.start_utc[0]) >= before + timedelta(seconds=1)


@posix_only
def test_a_killed_campaign_takes_up_the_run_that_outlived_it():
    file = write("campaign.yaml", HEAD + "runs:\n- {speed: 1, parameters: {time: 20 min}}\n- {}")
    with spawn("campaign", file, "--out", "out") as process:
        run = wait_until(lambda: [run["path"] for run in labstation.runs() if run["step"]])[0]
        process.send_signal(signal.SIGKILL)
    assert labstation.status("out")["state"] == "interrupted"
    assert cli("resume", "out", "--detach").status == 0
    labstation.skip(run)
    wait_until(lambda: labstation.status("out")["state"] == "completed" and Path("out/report.html").exists())
    assert "resumes" not in labstation.open(run).attributes


@given(st.datetimes(datetime(2030, 1, 1), datetime(2031, 1, 1)), st.integers(0, 23), st.integers(0, 59))
def test_a_time_of_day_is_the_next_one(now, hour, minute):
    now = now.astimezone()
    start = start_time(f"{hour}:{minute:02}", now)
    assert timedelta(0) < start - now <= timedelta(hours=25)
    assert start.minute == minute


@given(st.text("0123456789-: .inhTZ+e", max_size=22))
def test_any_start_is_read_or_refused(text):
    now = datetime.now().astimezone()
    try:
        start = start_time(text, now)
    except InputError:
        return
    assert start is None or start > now - timedelta(minutes=1)


NEEDS = st.builds(
    Needs,
    st.lists(st.sampled_from("abcde"), min_size=1, max_size=2),
    st.sampled_from(["", "oven"]),
    st.sampled_from(["", "25", "45"]),
)


@given(st.lists(NEEDS, min_size=1, max_size=8), st.randoms())
def test_runs_never_share_a_bench_or_fight_over_a_chamber_and_all_get_their_turn(needs, random):
    states = ["pending"] * len(needs)
    while set(states) != {"completed"}:
        for index in range(len(needs)):
            if states[index] == "pending" and may_start(index, needs, list(map(Stage, states))):
                assert all(
                    s == "completed"
                    for n, s in zip(needs[:index], states, strict=False)
                    if {*n.bench} & {*needs[index].bench}
                )
                states[index] = "running"
        running = [index for index, state in enumerate(states) if state == "running"]
        climates = [needs[index].climate for index in running if needs[index].chamber]
        assert len(climates) <= 1 or (len(set(climates)) == 1 and climates[0])
        states[random.choice(running)] = "completed"


def test_the_shipped_campaign_shows_that_cold_and_haste_cost_energy():
    assert len(plan_campaign("rate-and-temperature").runs) == 4
    cold_slow, cold_fast, warm_slow, warm_fast = labstation.campaign("rate-and-temperature").summary.discharge_wh
    assert cold_fast < min(cold_slow, warm_fast) and max(cold_slow, warm_fast) < warm_slow


def test_the_shipped_script_narrows_down_the_rate(capsys):
    runpy.run_path(str(ROOT / "config/campaigns/find_highest_rate.py"))["main"]()
    low, high = (float(word.strip("C.")) for word in capsys.readouterr().out.split()[-3::2])
    assert high - low == pytest.approx(5.5 / 8, abs=0.01)
