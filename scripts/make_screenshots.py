"""Make the pictures in docs/images/, from simulated runs in a temporary lab.

With `--all FOLDER`, save every screen in both themes there instead, to look them over.
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from PIL import Image
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

import labstation
from labstation.dashboard.main_window import MainWindow
from labstation.operations import control
from labstation.operations.gui import has_display
from labstation.operations.start import start

ROOT = Path(__file__).resolve().parent.parent
PUBLISHED = {"dashboard": "light", "overview": "light", "new-test": "light", "protocols": "dark", "analysis": "dark"}


def until(condition: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + 180
    while not condition():
        if time.monotonic() > deadline_s:
            raise TimeoutError("the screen never came")
        QApplication.processEvents()
        time.sleep(0.02)


def wait(seconds: float) -> None:
    end_s = time.monotonic() + seconds
    until(lambda: time.monotonic() > end_s)


def shrink(path: Path) -> None:
    """To 256 colours: the commonest exactly, so that backgrounds keep their hue, and others that span the rest."""
    picture = Image.open(path).convert("RGB")
    counted: Any = picture.getcolors(1 << 24)
    commonest = [part for _, colour in sorted(counted, reverse=True)[:40] for part in colour]
    spread = picture.quantize(216, Image.Quantize.MAXCOVERAGE).getpalette() or []
    (palette := Image.new("P", (1, 1))).putpalette([*commonest, *spread][:768])
    picture.quantize(palette=palette, dither=Image.Dither.NONE).save(path, optimize=True)


def set_up_lab() -> None:
    (stations := Path("config/stations")).mkdir(parents=True)
    for name in ("bench-1", "bench-2"):
        text = (ROOT / "config/stations/sim.yaml").read_text(encoding="utf-8").replace("name: sim", f"name: {name}")
        (stations / f"{name}.yaml").write_text(text, encoding="utf-8")
    labstation.run("cccv", "sim", "nmc-18650", parameters={"cycles": 4}, out="runs/cycling.h5", sample="NMC 0412")


def screens(window: Any) -> Iterator[str]:
    """Brings up each screen in turn, and gives its name."""

    def opened(path: Path) -> Any:
        view = window.open(path)
        until(lambda: view.charts.timeline.strips)
        return view

    def checked(name: str, file: str) -> Any:
        window.go(name)
        (page := window.page(name)).open(file)
        until(lambda: page.verdict.label.text() != "Checking…")
        return page

    window.plan({"protocol": "cccv"})
    until(lambda: window.page("new").prediction)
    yield "new-test"
    window.page("new").queue.click()
    window.page("new").fields["$charge_current"].editor.setText("40 A")
    until(window.page("new").fields["$charge_current"].problem.isVisible)
    yield "refusal"
    window.go("queue")
    window.message.hide()
    yield "queue"
    checked("protocols", "cccv")
    yield "protocols"
    checked("cells", "nmc-18650")
    yield "cells"
    page = checked("stations", "bench-1")
    page.test.click()
    until(lambda: page.findings)
    yield "stations"

    view = opened(Path("runs/cycling.h5"))
    view.transport.slider.setValue(70_000)
    yield "replay"
    view.transport.slider.setValue(100_000)
    for name in ("cycles", "charge"):
        view.charts.show_view(name)
        yield name
    for name in ("estimators", "analysis"):
        view.charts.show_view(name)
        wait(0.5)
        (study := view.charts.studies[name]).go.click()
        until(lambda study=study: study.result)  # type: ignore[misc]
        yield name
    view.close()

    manual = start("manual", "bench-2", "agm-70ah", sample="AGM 7", speed=20)
    control.do(manual.path, "Discharge at 14 A for 4 h")
    live = start(
        "cccv", "bench-1", "nmc-18650", parameters={"cycles": 5}, sample="NMC 0417", speed=1000, initial_soc=0.3
    )
    opened(live.path)
    until(lambda: live.status()["time_s"] > 16_000)
    live.note("Fan filter changed")
    until(lambda: live.status()["time_s"] > 36_000)
    yield "dashboard"
    window.go("overview")
    yield "overview"
    opened(manual.path)
    yield "manual"
    hot = {"limits": {"max_temperature": "28 °C"}, "steps": ["Discharge at 3C for 10 min"], "name": "high-rate"}
    view = opened(start(hot, "sim", "nmc-18650", speed=50).path)
    until(lambda: view.feed.news.state == "tripped")
    yield "trip"
    window.go("overview")
    yield "alarm"
    window.alarm.buttons["Acknowledge"].click()
    window.page("queue").start.click()
    until(lambda: window.page("overview").campaigns)
    yield "campaign"
    asking = [{"step": 'Wait for the operator "Weigh the battery"', "enter": {"rest": "V"}}, "Rest for 1 h"]
    view = opened(start(asking, "sim", "agm-70ah", speed=1).path)
    view.side.tabs.setCurrentWidget(view.side.outline)
    view.controls.note.click()
    yield "waiting"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", type=Path, metavar="FOLDER")
    everything = parser.parse_args().all
    (folder := (everything or ROOT / "docs/images").absolute()).mkdir(parents=True, exist_ok=True)
    if not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    with TemporaryDirectory(ignore_cleanup_errors=True) as lab:
        os.chdir(lab)
        os.environ["LABSTATION_HOME"] = os.path.join(lab, "home")
        set_up_lab()
        QApplication(sys.argv[:1]).setStyle("Fusion")
        (window := MainWindow()).show()
        QTest.qWaitForWindowExposed(window)
        try:
            for name in screens(window):
                for theme in ("light", "dark") if everything else filter(None, [PUBLISHED.get(name)]):
                    window.set_theme(theme)
                    wait(1.0)
                    path = folder / (f"{name}-{theme}.png" if everything else f"{name}.png")
                    window.grab().save(str(path))
                    if not everything:
                        shrink(path)
                if name == "overview" and not everything:
                    break
        finally:
            window.close()
            with suppress(labstation.InputError):
                labstation.emergency_stop()
            os.chdir(ROOT)


if __name__ == "__main__":
    main()
