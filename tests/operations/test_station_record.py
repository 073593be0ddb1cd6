"""The rules of a station's record, and the alarms that go with it."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from msgspec.structs import replace

import labstation
from labstation.core.states import Outputs, SafePart, State
from labstation.hardware import locks
from labstation.recordings.journal.folder import RunFolder
from labstation.runtime import heartbeat, notifications, station_record
from labstation.runtime.loop import Loop
from labstation.runtime.station_record import blank, is_pending, latch_refusal, records
from tests.racks import served
from tests.support import cli, run_steps, wait_until

STUCK = {SafePart("load"): "no reply"}
FIRST = replace(blank("rack", ["a", "b"]), claim="first", recording="first.h5")
SECOND = replace(FIRST, claim="second")


def test_a_latch_holds_every_station_that_shares_an_instrument_and_keeps_its_first_cause():
    assert blank("renamed", ["b", "a"]).key == FIRST.key
    for cause in ("a trip", "emergency stop"):
        station_record.set_latch(FIRST, cause)
    assert "rack is latched (a trip)" in str(latch_refusal(blank("half", ["b"])))
    station_record.lift(other := blank("other", ["c"]))
    station_record.lift(FIRST, only=[])
    assert latch_refusal(other) is None and latch_refusal(FIRST) and not is_pending(FIRST)
    with pytest.raises(labstation.InputError, match="latched"):
        station_record.go_live(FIRST, [], [])
    station_record.report(FIRST, {}, is_news=False)
    station_record.go_live(blank("half", ["b"]), [], [records()[0].latch])
    assert [(each.name, each.may_be_live, each.latch) for each in records()] == [
        ("half", True, None),
        ("rack", False, None),
    ]


def test_news_of_an_earlier_run_changes_nothing():
    station_record.go_live(FIRST, [], [])
    station_record.report(FIRST, STUCK)
    assert is_pending(FIRST) and records()[0].doubt == "the load may still be ON: no reply"
    station_record.go_live(SECOND, records(), [])
    station_record.report(FIRST, {})
    assert (is_pending(FIRST), is_pending(SECOND), records()[0].outputs) == (False, True, Outputs.LIVE)
    station_record.go_live(moved := blank("moved", ["a", "c"]), records(), [])
    assert [each.key for each in records()] == [moved.key]


def test_a_live_station_is_unconfirmed_once_its_run_has_gone():
    station_record.go_live(FIRST, [], [])
    (folder := RunFolder("first.h5")).create()
    (record,) = records()
    assert not record.is_unconfirmed()
    folder.release()
    assert record.is_unconfirmed()
    station_record.report(FIRST, {})
    assert not record.is_unconfirmed() and not records()[0].is_unconfirmed()


def test_a_run_waits_for_a_try_at_safing_and_no_further_try_begins():
    tokens = []
    run = threading.Thread(target=lambda: tokens.append(locks.take_instrument("a", "the load", False)))
    with locks.safing(["a"]):
        run.start()
        wait_until(lambda: locks.is_owned("a"))
        run.join(0.2)
        assert not tokens
    run.join()
    with pytest.raises(labstation.InputError, match="in use"), locks.safing(["b", "a"]):
        pass
    tokens[0].release()


def test_a_trip_is_latched_shown_and_announced_while_the_loop_still_watches(monkeypatch):
    notices, seen = [], []

    def watch(loop):
        loop.engine.finish(State.TRIPPED, "too hot")
        loop.bench.make_safe()

        def is_shown():
            loop.on_alarm("the cell still warms")
            loop._poll()
            return "ALARM: the cell still warms" in (text := cli("status").out) and "latched" in text and text

        seen.extend([wait_until(is_shown, 30), labstation.status("run.h5"), cli("clear", "--station", "rack").status])

    monkeypatch.setattr(notifications, "send", lambda *notice: notices.append(notice[:2]))
    monkeypatch.setattr(Loop, "_tick_until_done", watch)
    with served(load="bk-8600") as sim:
        run_steps(["Discharge at 1 A for 1 min"], sim.station, out="run.h5", estimators=["coulomb"])
    text, status, clearing = seen
    assert (status["state"], status["reason"], clearing) == ("tripped", "too hot", 2)
    assert "a run tripped: too hot" in text
    assert notices[0] == ("ALARM: protocol on rack", "the cell still warms")


def test_a_heartbeat_reaches_its_monitor_holds_up_nothing_and_stays_secret(monkeypatch):
    calls, released = [], threading.Event()

    class Monitor(BaseHTTPRequestHandler):
        def do_GET(self):
            calls.append(self.path)
            if self.path == "/hangs":
                released.wait()
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Monitor) as server, served(load="bk-8600") as sim:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        root = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv(heartbeat.VARIABLE, f"{root}/s3cr3t {root}/hangs nonsense://s3cr3t")
        monkeypatch.setattr(heartbeat, "EVERY_S", 0.05)
        try:
            run = run_steps(["Discharge at 1 A for 2 s"], sim.station, estimators=["coulomb"])
            wait_until(lambda: "/s3cr3t" in calls and "/hangs" in calls)
        finally:
            released.set()
            server.shutdown()
    assert run.status == "completed"
    assert run.events[run.events.kind == "heartbeat"].message.tolist() == ["heartbeat monitor 3 cannot be reached"]
    assert b"s3cr3t" not in run.path.read_bytes()


def test_a_run_that_has_stopped_ticking_sends_no_heartbeat(monkeypatch):
    calls, asked = [], []
    monkeypatch.setenv(heartbeat.VARIABLE, "stand-in")
    monkeypatch.setattr(heartbeat, "EVERY_S", 0.001)
    monkeypatch.setattr(heartbeat, "call", lambda url: not calls.append(url))
    with heartbeat.beating(lambda: asked.append(1) or 7, print):
        wait_until(lambda: len(asked) > 5)
    assert calls == ["stand-in"]
