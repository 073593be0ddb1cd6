"""The real widgets, against runs in processes of their own."""

import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import labstation
from labstation.core.states import State
from tests.dashboard.driving import click, drawn, opened, press, soon, type_in
from tests.support import spawn, write

DRAIN = """
parameters: {current: 1 A}
steps:
  - repeat: 3
    steps: [Discharge at $current for 10 min]
"""


def set_up(window, protocol):
    click(window.sidebar.pages.itemAt(1).widget())
    page = window.page("new")
    for kind, name in (("station", "test"), ("cell", "ideal"), ("protocol", protocol)):
        page.choices[kind].setCurrentText(name)
    return page


def started(window, page):
    click(page.start)
    view = soon(lambda: window.views and window.views[-1])
    soon(lambda: view.readouts.labels)
    return view


def reads(view, name, text):
    soon(lambda: view.readouts.labels[name].text() == text)


def test_set_up_start_pause_continue_and_emergency_stop(window):
    write("protocols/drain.yaml", DRAIN)
    page = set_up(window, "drain")
    current = page.fields["$current"]
    type_in(current, "9 A")
    soon(current.problem.isVisible)
    assert "5 A" in current.problem.text()
    assert not page.start.isEnabled()
    type_in(current, "0.5 A")
    type_in(page.fields["sample"], "<b>A&7</b>")
    soon(lambda: page.prediction)
    assert not current.problem.isVisible()
    assert page.preview.figures["duration"].text() == "30 min 00 s"
    assert page.preview.figures["charge out"].text() == "0.250 Ah"

    view = started(window, page)
    reads(view, "current_a", "-0.500 A")
    assert (view.title.text(), view.bench.text()) == ("<b>A&7</b>", "SIMULATED")
    assert "PASS 1 OF 3" in view.side.place.text()
    click(view.controls.pause)
    reads(view, "current_a", "+0.000 A")
    soon(lambda: view.state.text() == "PAUSED")
    click(view.controls.pause)
    reads(view, "current_a", "-0.500 A")
    click(view.controls.note)
    type_in(view.controls.note_text, "smells fine\r")
    soon(view.controls.notepad.isHidden)
    click(view.controls.skip)
    press(view.controls.question, "Skip it")
    soon(lambda: "skipped" in view.side.last.text())
    assert [line.text for line in view.side.outline.records if line.is_current] == ["    Discharge at 0.5 A for 10 min"]

    click(window.sidebar.emergency)
    soon(lambda: "outputs were turned off" in window.message.label.text())
    soon(lambda: "emergency stop" in view.banner.label.text())
    run = labstation.open(view.feed.path)
    assert (run.status, run.samples.current_a.iloc[-1]) == ("stopped", 0)
    assert "smells fine" in run.events.message.tolist()


def test_a_killed_window_leaves_no_gap_and_a_hung_run_looks_stale_and_is_stopped(window):
    live = labstation.start({"period": "0.5 s", "steps": ["Discharge at 0.1 A for 1 h"]}, "test", "ideal", speed=2)
    other = spawn("gui", live.path)
    soon(lambda: Path("home/dashboard.ini").exists() and "watched" in Path("home/dashboard.ini").read_text())
    other.kill()
    other.communicate()
    killed_s = live.status()["time_s"]

    tile = soon(lambda: window.page("overview").tiles.get(str(live.path)))
    click(tile.buttons["Open"])
    view = window.views[0]
    soon(lambda: view.charts.timeline.strips and drawn(view)[0][-1] > killed_s + 1)
    time_s = view.feed.trace.time_s
    assert time_s[0] < 0.5
    assert np.diff(time_s).max() <= 0.5 + 1e-9
    assert time_s.tolist() == labstation.open(live.path).samples.time_s[: len(time_s)].tolist()

    psutil.Process(live.status()["pid"]).suspend()
    soon(lambda: view.state.text() == "NO SIGNAL")
    assert view.readouts.labels["voltage_v"].property("stale")
    QTest.keyClick(window, Qt.Key.Key_F12)
    soon(lambda: window.services.emergencies and "turning" not in window.message.label.text())
    soon(lambda: not State(live.status()["state"]).is_going)


def test_an_interrupted_run_is_resumed_from_its_tile_and_its_trip_raises_the_alarm(window):
    steps = [{"step": 'Wait for the operator "Weigh it"', "enter": {"level": "V"}}, "Discharge at 2 A for 1 h"]
    station = Path("config/stations/test.yaml")
    station.write_text(station.read_text() + "limits: {min_voltage: 3.29 V}\n")
    live = labstation.start(steps, "test", "ideal", speed=20)
    process = psutil.Process(live.status()["pid"])
    for each in (*process.children(recursive=True), process):
        each.kill()
    tile = soon(lambda: window.page("overview").tiles.get(str(live.path)))
    click(soon(lambda: tile.buttons.get("Resume")))
    view = soon(lambda: window.views and window.views[0])
    soon(view.controls.answer.isVisible)
    assert view.controls.prompt.label.text() == "Waiting for you: Weigh it"
    type_in(view.controls.answer, "1.5")
    press(view.controls.prompt, "Continue")
    soon(lambda: "3.29 V" in view.banner.label.text())
    assert view.banner.label.text().startswith("TRIPPED")
    assert "level = 1.5 V" in [event.message for event in view.feed.news.events]
    window.go("cells")
    soon(window.alarm.isVisible)
    assert "test TRIPPED" in window.alarm.label.text()
    press(window.alarm, "Acknowledge")
    assert window.alarm.isHidden()


def test_manual_control_keeps_to_the_limits_and_is_recorded(window):
    view = started(window, set_up(window, "manual"))
    panel = view.manual
    type_in(panel.current, "6 A")
    click(panel.buttons["Discharge"])
    soon(panel.problem.isVisible)
    assert "5 A" in panel.problem.text()
    type_in(panel.current, "2 A")
    click(panel.buttons["Discharge"])
    reads(view, "current_a", "-2.000 A")
    click(panel.buttons["Current off"])
    reads(view, "current_a", "+0.000 A")
    click(panel.buttons["Open"])
    soon(lambda: view.feed.news.live.valve_open == 1)
    click(view.controls.stop)
    press(view.controls.question, "Stop the test")
    soon(view.transport.isVisible)
    assert {"Discharge at 2 A for 1 h or until 3 V", "Open valve"} <= set(labstation.open(view.feed.path).steps.text)


def test_queued_tests_run_as_a_campaign(window):
    write("protocols/drain.yaml", DRAIN)
    page = set_up(window, "drain")
    page.fields["speed"].editor.setCurrentText("Flat out")
    for current in ("0.2 A", "0.4 A"):
        type_in(page.fields["$current"], current)
        click(page.queue)
    window.go("queue")
    queue = window.page("queue")
    queue.table.selectRow(1)
    click(queue.up)
    click(queue.start)
    card = soon(lambda: next(iter(window.page("overview").campaigns.values()), None))
    soon(lambda: card.state.text() == "COMPLETED")
    files = [next(Path("runs").glob(f"*/{run.recording}")) for run in card.runs.records]
    assert [labstation.open(file).samples.ah.iloc[-1] for file in files] == pytest.approx([-0.2, -0.1], abs=1e-3)
    assert not queue.items


def test_the_emergency_stop_reaches_an_open_run_of_another_lab_folder(window, monkeypatch):
    live = labstation.start(["Discharge at 0.1 A for 1 h"], "test", "ideal", speed=1)
    with live:
        monkeypatch.setenv("LABSTATION_HOME", str(Path("elsewhere").absolute()))
        opened(window, live.path)
        window.go("overview")
        soon(lambda: str(live.path) in window.page("overview").tiles)
        click(window.sidebar.emergency)
        soon(lambda: live.status().get("reason") == "emergency stop")


def test_the_emergency_stop_can_be_clicked_while_a_list_is_open(window):
    set_up(window, "cccv").choices["cell"].showPopup()
    shown_s = time.monotonic()
    soon(lambda: time.monotonic() > shown_s + 0.2)
    QApplication.processEvents()
    popup, button = QApplication.activePopupWidget(), window.sidebar.emergency
    at = popup.mapFromGlobal(button.mapToGlobal(button.rect().center()))
    QTest.mousePress(popup, Qt.MouseButton.LeftButton, pos=at)
    assert window.services.emergencies


def test_an_emergency_stop_reaches_a_run_that_is_still_starting(window, monkeypatch):
    stopped = []
    for module in ("services", "emergency"):
        monkeypatch.setattr(f"labstation.dashboard.{module}.emergency_stop", lambda run=None: stopped.append(run))

    def start():
        while not stopped:
            time.sleep(0.01)
        return Path("late.h5")

    window.services.launch(window, start, print, print, "Starting")
    click(window.sidebar.emergency)
    soon(lambda: stopped == [None, Path("late.h5")])
