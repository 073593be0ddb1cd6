import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QColor, QDropEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QLabel

from labstation.core import library
from labstation.dashboard import theme
from labstation.dashboard.main_window import SIZE, MainWindow
from labstation.dashboard.plots.layouts import load_layout
from labstation.dashboard.viewer.exporting import FORMATS, save_picture
from labstation.dashboard.viewer.feed import Feed
from labstation.recordings.memory_store import MemoryStore
from tests.dashboard.driving import click, drawn, opened, pick_file, press, soon, type_in
from tests.support import cli, run_steps, sim_station, spawn, write

CSV = "Time / s,Current / A,Voltage / V\n" + "".join(f"{t},-1,{4 - t / 1000}\n" for t in range(500))


@pytest.fixture
def run():
    return run_steps(["Discharge at 1 A for 10 min", "Rest for 10 min"], sample="<i>x</i>" + " long" * 200)


def export(view, ending, name):
    next(each for each in view.export.menu().actions() if each.text().startswith(FORMATS[ending])).trigger()
    pick_file(view, Path(name).absolute())


def test_open_scrub_play_and_export(window, run):
    click(window.sidebar.tools.itemAt(0).widget())
    pick_file(window, run.path)
    view = window.views[0]
    soon(lambda: view.charts.timeline.strips)
    assert drawn(view)[0][-1] == pytest.approx(1200)

    slider = view.transport.slider
    QTest.mouseClick(slider, Qt.MouseButton.LeftButton, pos=QPoint(slider.width() // 4, slider.height() // 2))
    at_s = drawn(view)[0][-1]
    assert at_s == pytest.approx(300, abs=10)
    assert view.readouts.labels["voltage_v"].text() == f"{3.4 - at_s / 3600:.4f} V"
    assert view.side.step.text() == "Discharge at 1 A for 10 min"
    view.transport.speed.setCurrentText("1,000 ×")
    click(view.transport.play)
    soon(lambda: view.side.step.text() == "Rest for 10 min")

    export(view, ".csv", "out")
    soon(lambda: "Saved" in window.message.label.text())
    assert pd.read_csv("out.csv").voltage_v.tolist() == pytest.approx(run.samples.voltage_v.tolist())
    export(view, ".html", "report.html")
    soon(lambda: "report.html" in window.message.label.text())
    assert "Discharge at 1 A for 10 min" in Path("report.html").read_text(encoding="utf-8")
    export(view, ".png", "plots.png")
    assert Image.open("plots.png").width > 600
    export(view, ".png", "plots.png")
    assert "never overwritten" in window.message.label.text()


def test_marks_crosshair_and_zoom(window, run):
    view = opened(window, run.path)
    timeline = view.charts.timeline
    voltage = timeline.strips[0]
    assert voltage.limits == [2.5, 4.3]
    assert 600 in voltage.boundaries.xData.round()
    timeline.point(360)
    assert (voltage.legend.keys[0].value, voltage.legend.remark[:18]) == ("3.3000 V", "at 0:06:00   step ")
    timeline.zoom(100, 200)
    soon(lambda: all(strip.box.viewRange()[0] == [100, 200] for strip in timeline.strips))
    click(view.charts.follow)
    assert voltage.box.viewRange()[0][1] >= 1200
    assert timeline.strips[-1].curves[0].band is not None


def test_a_spike_among_a_million_rows_reaches_the_screen(window):
    voltage_v = np.full(1_000_000, 3.0)
    voltage_v[654_321] = 4.0
    view = opened(window, Feed(Path("long"), MemoryStore({"time_s": np.arange(1e6), "voltage_v": voltage_v})))
    picture = view.charts.timeline.strips[0].widget.grab().toImage()
    y, card = picture.height() // 4, QColor(theme.current().card)
    inked = [x for x in range(60, picture.width()) if card.red() - picture.pixelColor(x, y).red() > 100]
    assert 1 <= len(inked) <= 4
    assert (inked[0] - 54) / (picture.width() - 64) == pytest.approx(0.654, abs=0.01)


def test_a_dropped_cycler_file_is_overlaid_estimated_and_analysed(window, run):
    (data := QMimeData()).setUrls([QUrl.fromLocalFile(str(write("cycler.csv", CSV)))])
    action, button, keys = Qt.DropAction.CopyAction, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QDropEvent(QPointF(400, 400), action, data, button, keys))
    view = window.views[0]
    view.overlay(run.path)
    soon(lambda: view.charts.timeline.strips and len(view.charts.timeline.strips[0].curves) == 2)
    assert (drawn(view)[1].max(), drawn(view, curve=1)[1].max()) == pytest.approx((4, 3.4), abs=1e-3)

    view.charts.show_view("estimators")
    study = view.charts.studies["estimators"]
    soon(lambda: study.boxes)
    click(study.go)
    soon(lambda: "needs a cell" in study.notice.label.text())
    study.cell.setCurrentText("ideal")
    study.boxes["ekf"].setChecked(False)
    type_in(study.guess, "90 %")
    click(study.go)
    click(study.open)
    replay = window.views[1]
    soon(lambda: replay.readouts.labels)
    assert replay.readouts.labels["soc"].text() == f"{90 - 100 * 499 / 3600:.1f} %"

    view = opened(window, run_steps(["Charge at 1 A until 4 V", "Discharge at 1 A until 3 V"]).path)
    view.charts.show_view("analysis")
    study = view.charts.studies["analysis"]
    click(study.go)
    soon(lambda: study.result)
    assert study.result["capacity_ah"] == pytest.approx(0.8, abs=0.005)
    assert study.figures.plots


def test_a_cyclers_net_charge_is_split_each_way_for_the_view_of_cycles():
    table = {"time_s": 3600 * np.arange(5.0), "ah": np.array([5.0, 7, 6, 3, 4]), "voltage_v": np.full(5, 3.5)}
    feed = Feed(
        Path("net"), MemoryStore(table | {"current_a": np.array([0.0, 2, -1, -3, 1]), "cycle": np.r_[1.0, 1, 1, 1, 2]})
    )
    feed.poll()
    feed.trace.wants_cycles = True
    feed._tabulate()
    assert (feed.trace.cycles["charge_ah"].tolist(), feed.trace.cycles["discharge_ah"].tolist()) == ([2, 1], [4, 0])


def test_an_unclear_file_is_read_again_with_options(window):
    view = window.open(write("odd.csv", "a,b,c\n" + CSV.partition("\n")[2]))
    press(view.banner, "Import options")
    for role, heading, unit in (("time", "a", "s"), ("current", "b", "mA"), ("voltage", "c", "V")):
        type_in(view.import_panel.columns[role], heading)
        type_in(view.import_panel.units[role], unit)
    click(view.import_panel.again)
    (view,) = window.views
    soon(lambda: view.readouts.labels)
    assert view.readouts.labels["current_a"].text() == "-1.000 mA"


def test_one_of_several_channels_is_chosen_in_the_panel(window):
    rows = "".join(f"{channel},{time_s},-{channel},3.7\n" for time_s in range(4) for channel in (1, 2))
    view = window.open(write("two.csv", "Channel,time_s,current_a,voltage_v\n" + rows))
    press(view.banner, "Import options")
    type_in(view.import_panel.others["channel"], "2")
    click(view.import_panel.again)
    (view,) = window.views
    soon(lambda: view.readouts.labels)
    assert view.readouts.labels["current_a"].text() == "-2.000 A"


def test_long_work_shows_progress_and_can_be_cancelled(window):
    ended, answers = threading.Event(), []

    def job(task):
        try:
            while not ended.wait(0.01):
                task.progress(0.5)
        finally:
            ended.set()

    window.services.run(window, job, answers.append, title="Working")
    click(window.cancel)
    soon(lambda: ended.is_set() and window.busy.isHidden())
    assert not answers


def test_every_page_fits_a_small_screen_and_takes_no_text_for_markup(window, run):
    opened(window, run.path)
    for name in ("overview", "new", "queue", "protocols", "cells", "stations"):
        window.go(name)
    window.set_theme("dark")
    least = window.minimumSizeHint()
    assert least.width() <= SIZE[0] - 60
    assert least.height() <= SIZE[1] - 100
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {Qt.TextFormat.PlainText}
    MainWindow().close()
    assert theme.current() == theme.load_theme("dark")


@pytest.mark.parametrize("name", ["light", "dark"])
def test_text_has_the_contrast_that_wcag_asks_for(name):
    def luminance(colour):
        linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in QColor(colour).getRgbF()[:3]]
        return np.dot(linear, [0.2126, 0.7152, 0.0722]) + 0.05

    colours = theme.load_theme(name)
    for ink in ("text", "muted", "accent", "good", "warning", "danger", "simulated"):
        for paper in (colours.card, colours.page):
            ratio = luminance(getattr(colours, ink)) / luminance(paper)
            assert max(ratio, 1 / ratio) >= 4.5, ink


def test_each_layout_that_a_protocol_names_is_shipped():
    named = {
        line.split()[1]
        for name in library.names("protocol")
        for line in library.find("protocol", name).read_text(encoding="utf-8").splitlines()
        if line.startswith("layout:")
    }
    assert named
    assert all(load_layout(name).plots for name in {*named, *library.names("layout")})


def test_a_screenshot_needs_no_display_and_has_the_data_drawn(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "no display" in cli("gui").err
    process = spawn("gui", write("cycler.csv", CSV), "--screenshot", "window.png")
    assert (process.communicate()[0], process.returncode) == ("", 0)
    pixels = np.asarray(Image.open("window.png").convert("RGB"), int)[220:680, 280:1020]
    is_blue = np.abs(pixels - [0x00, 0x72, 0xB2]).sum(axis=2) < 90
    assert is_blue.any(axis=0).mean() > 0.9


def test_a_screenshot_cannot_land_on_a_recording(window, run):
    with pytest.raises(ValueError, match=r"\.png"):
        save_picture(window, run.path)
    assert len(run.samples)


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    from labstation.dashboard import application

    def missing(path):
        raise OSError("libxcb-cursor.so.0: cannot open shared object file")

    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    monkeypatch.setattr(application.ctypes, "CDLL", missing)
    monkeypatch.setattr(Path, "exists", lambda path: True)
    with pytest.raises(ValueError, match=r"libxcb-cursor\.so\.0.*apt install .*libxcb-cursor0"):
        application._check_x11_plugin()


def test_a_declared_channel_has_its_own_plot_with_its_unit_and_limit(window):
    declared = "channels: {swelling: {unit: N, simulated: 200 N + 1000 N * soc}}"
    station = sim_station(extra=declared + "\nlimits: {channels: {swelling: {max: 750 N}}}")
    view = window.open(run_steps(["Charge at 1 A for 10 min"], station, out="run.h5").path)
    soon(lambda: any(strip.columns == ["swelling"] for strip in view.charts.timeline.strips))
    (strip,) = (strip for strip in view.charts.timeline.strips if strip.columns == ["swelling"])
    assert (strip.legend.title, strip.limits) == ("Swelling / N", [750])
    assert strip.curves[0].line.getData()[1][[0, -1]] == pytest.approx([700, 750], abs=1)
