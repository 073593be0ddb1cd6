"""The cost of a refresh against the length of the run, and the delay of the emergency stop.

A refresh reads 25 new rows from a live journal, updates the plots and paints them. PyMeasure's does the
same with its own results file. Times are CPU times, and the contenders take turns, so load matters little.
The delay of the stop is on the wall clock, so measure it on a quiet machine.
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import labstation
from labstation.dashboard.main_window import MainWindow
from labstation.dashboard.plots.layouts import PlotSpec
from labstation.dashboard.plots.timeline import Scene, Timeline
from labstation.dashboard.viewer.feed import Feed
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder

COLUMNS = ("time_s", "voltage_v", "current_a", "temperature_c", "ekf/soc")
NEW_ROWS, REFRESHES = 25, 15
PLOT_SIZE = (850, 500)
RANDOM = np.random.default_rng(1)


def rows(start, stop, length):
    """Ten noisy cycles in `length` rows, so that every length gives the same picture."""
    time_s = np.arange(start, stop, dtype=float)
    phase, noise = 20 * np.pi * time_s / length, RANDOM.normal(size=(3, stop - start))
    voltage_v, current_a = 3.7 + 0.5 * np.sin(phase) + 1e-3 * noise[0], np.sign(np.cos(phase)) + 2e-3 * noise[1]
    temperature_c = 26 + np.sin(2 * phase) + 0.03 * noise[2]
    return np.column_stack([time_s, voltage_v, current_a, temperature_c, 0.5 + 0.5 * np.sin(phase)])


class Ours:
    """With a window, the whole live view with four plots; without, one plot, as PyMeasure has."""

    def __init__(self, length, whole_window):
        self.length = self.rows = length
        self.folder = RunFolder(Path(f"{length}-{whole_window}.h5"))
        self.folder.create()
        journal.create(self.folder.database, COLUMNS, [journal.Batch(meta={"attributes": {}})])
        for start in range(0, length, 8192):
            self._write(start, min(start + 8192, length))
        self.feed = Feed(self.folder.recording)
        self.feed.poll()
        self.widget = MainWindow() if whole_window else Timeline()
        self.view = self.widget.open(self.feed) if whole_window else None
        if not whole_window:
            self.widget.resize(*PLOT_SIZE)
        self.widget.show()

    def _write(self, start, stop):
        with journal.connect(self.folder.database) as database:
            block = rows(start, stop, self.length).tobytes()
            database.execute("INSERT INTO blocks VALUES (?, ?, ?)", (start, stop - start, block))
            database.commit()

    def grow(self):
        self._write(self.rows, self.rows + NEW_ROWS)
        self.rows += NEW_ROWS

    def refresh(self):
        self.feed.poll()
        if self.view:
            self.view.refresh()
        else:
            self.widget.show_scene(Scene(self.feed.trace), [PlotSpec(title="Voltage", columns=("voltage_v",))])
        assert self.feed.trace.rows == self.rows
        self.widget.repaint()


class PyMeasure:
    def __init__(self, length):
        from pymeasure.display.widgets import PlotWidget
        from pymeasure.experiment import Procedure, Results

        procedure = type("Test", (Procedure,), {"DATA_COLUMNS": list(COLUMNS)})()
        self.length, self.rows, self.results = length, 0, Results(procedure, "pymeasure.csv")
        self.grow(length)
        self.widget = PlotWidget("plot", COLUMNS, "time_s", "voltage_v")
        self.widget.plot_frame.timer.stop()
        self.curve = self.widget.new_curve(self.results)
        self.widget.load(self.curve)
        self.widget.resize(*PLOT_SIZE)
        self.widget.show()

    def grow(self, count=NEW_ROWS):
        with open("pymeasure.csv", "a") as file:
            np.savetxt(file, rows(self.rows, self.rows + count, self.length), "%.7g", ",")
        self.rows += count

    def refresh(self):
        self.curve.update_data()
        assert len(self.curve.xData) == self.rows
        self.widget.repaint()


def drawing():
    contenders = {
        "live view, 100,000 rows": Ours(100_000, True),
        "live view, 1,000,000 rows": Ours(1_000_000, True),
        "live view, 10,000,000 rows": Ours(10_000_000, True),
        "one plot, 1,000,000 rows": Ours(1_000_000, False),
        "PyMeasure's plot, 1,000,000 rows": PyMeasure(1_000_000),
    }
    spent_s = {name: [] for name in contenders}
    for _ in range(REFRESHES + 2):
        for name, contender in contenders.items():
            QApplication.processEvents()
            contender.grow()
            began = time.thread_time()
            contender.refresh()
            spent_s[name].append(time.thread_time() - began)
    short, middle, long, one, theirs = medians = [statistics.median(each[2:]) for each in spent_s.values()]
    for name, median_s in zip(contenders, medians, strict=True):
        print(f"{name:34} {median_s * 1e3:8.1f} ms")
        contenders[name].widget.close()
    print(f"10,000,000 rows against 100,000: {long / short:.2f} times (target: at most 1.5)")
    print(f"one plot against PyMeasure's: {theirs / one:.1f} times faster (target: at least 20)")
    print(f"the whole live view against PyMeasure's one plot: {theirs / middle:.1f} times faster")
    return long / short <= 1.5 and theirs / one >= 20


# A run that notes, on the clock that all processes share, when its bench has been made safe.
TIMED_RUN = """
import sys, time, labstation
from labstation.hardware.bench import Bench

def make_safe(bench, original=Bench.make_safe):
    failures = original(bench)
    print(time.time(), flush=True)
    return failures

Bench.make_safe = make_safe
protocol = {"period": sys.argv[1], "steps": ["Discharge at 1C for 10 min"]}
labstation.run(protocol, "sim", "nmc-18650", speed=1, out=sys.argv[2])
"""


def pass_time(condition):
    while not condition():
        QApplication.processEvents()
        time.sleep(0.002)


def one_stop(window, period, path):
    with subprocess.Popen([sys.executable, "-c", TIMED_RUN, period, path], stdout=subprocess.PIPE, text=True) as run:
        view = window.open(Feed(Path(path), wait=True))
        pass_time(lambda: view.feed.trace.rows)
        click_s = time.time() + RANDOM.uniform(1, 2)
        pass_time(lambda: time.time() >= click_s)
        QTest.mouseClick(window.sidebar.emergency, Qt.MouseButton.LeftButton)
        pass_time(lambda: run.poll() is not None)
        off_s = next(at_s for at_s in map(float, run.stdout) if at_s > click_s)
    assert labstation.open(path).attributes["reason"] == "emergency stop"
    view.close()
    return off_s - click_s


def stopping():
    sys.setswitchinterval(0.001)  # As the application does.
    (window := MainWindow()).show()
    worst_s = 0.0
    for number, period in enumerate(("10 ms", "1 s", "10 min")):
        delays_s = [one_stop(window, period, f"stop-{number}-{trial}.h5") for trial in range(3)]
        print(f"click to outputs off, logging every {period}: " + ", ".join(f"{s * 1e3:.0f} ms" for s in delays_s))
        worst_s = max(worst_s, *delays_s)
    print(f"worst: {worst_s * 1e3:.0f} ms (target: at most 250)")
    window.close()
    return worst_s <= 0.25


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("drawing", "stopping"))
    part, home = parser.parse_args().part, Path.cwd()
    application = QApplication([])
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        os.environ["LABSTATION_HOME"] = folder
        is_met = drawing() if part == "drawing" else stopping()
        os.chdir(home)
    sys.exit(not is_met)
