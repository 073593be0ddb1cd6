from pathlib import Path

import labstation
from labstation.runtime import station_record
from tests.dashboard.driving import click, press, soon
from tests.operations.test_station_state import discharging, is_on, kill_with_its_guardian, sim  # noqa: F401


def test_the_warning_stays_until_off_is_read_back_and_no_bar_outlasts_the_truth(window, sim):  # noqa: F811
    live, bars = discharging(sim), window.safety
    kill_with_its_guardian(live)
    soon(lambda: "rack: OUTPUTS MAY BE ON" in bars.danger.label.text())
    tile = window.page("overview").tiles[str(live.path)]
    assert (tile.state.text(), "Dismiss" in tile.buttons, bars.danger.buttons) == ("MAY BE ON", False, {})

    sim.inject("load", "dead")
    click(window.sidebar.emergency)
    soon(lambda: "NOT CONFIRMED" in window.message.label.text() and bars.latch.isVisible())
    assert is_on(sim) and bars.danger.isVisible() and not window.message.buttons
    sim.repair("load")
    soon(lambda: not bars.danger.isVisible() and "Dismiss" in window.message.buttons)
    assert not is_on(sim)
    press(bars.latch, "Clear rack")
    soon(lambda: not bars.latch.isVisible())
    assert not any(each.latch for each in station_record.records())

    press(tile, "Resume")
    soon(lambda: is_on(sim) and not window.services.tasks)
    click(window.sidebar.emergency)
    soon(lambda: "the outputs were turned off on rack" in window.message.label.text())
    assert not is_on(sim)
    soon(lambda: not Path(f"{live.path}.journal").exists())
    with discharging(sim, "next.h5"):
        soon(lambda: not window.message.isVisible() and not bars.latch.isVisible())
    assert labstation.status() == []
