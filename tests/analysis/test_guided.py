"""The guided procedures, with a scripted operator whose syringe the simulator acts out."""

import numpy as np
import pytest

import labstation
from labstation.analysis.kinds.free_volume import from_readings
from labstation.engine.commands import Command
from labstation.runtime.loop import Loop
from tests.batteries import agm_with
from tests.support import cli, run_steps, sim_station


@pytest.fixture
def guided(monkeypatch):
    def run(protocol, simulation, station="sim", **entries):
        def answer(loop):
            if loop.engine.is_idle and not loop.commands:
                loop.commands.append(Command("continue", entries[loop.engine.current.instruction.entry[0]]))
            poll(loop)

        poll = Loop._poll
        monkeypatch.setattr(Loop, "_poll", answer)
        recording = labstation.run(protocol, station, agm_with(simulation))
        assert recording.status == "completed"
        assert recording.samples.pressure_pa.iloc[-1] < 200
        return labstation.analyze(protocol, recording)

    return run


def test_the_free_volume_is_found_whatever_the_cell_file_says(guided):
    result = guided("free-volume", "free_volume: 140 ml", syringe="20 ml", pushed="2 ml")
    assert result["free_volume_ml"] == pytest.approx(140, rel=0.01)
    assert not result.flags


def test_caos_table_12_gives_381_ml_and_358_with_slack():
    gauge_pa = 6894.757 * np.array([0, 0.019, 0.056, 0.100, 0.144, 0.189, 0.231, 0.276, 0.318, 0.365, 0.405])
    result = from_readings(np.arange(11.0), gauge_pa, gauge_pa + 101325, 0.0)
    assert (result["free_volume_ml"], result["free_volume_with_slack_ml"]) == pytest.approx((381.5, 358.1), abs=0.5)
    assert "slack" in result.flags[0]


def test_the_vent_pressure_is_bracketed_within_one_injection(guided):
    result = guided("vent-pressure", "vent_pressure: 9 kPa", injected="1 ml")
    assert 9000 - 1250 < result["vent_pressure_pa"] <= 9020 <= result["vent_pressure_at_most_pa"] + 40


def test_injections_end_at_the_most_pressure_if_the_vent_stays_shut(guided):
    result = guided("vent-pressure", "vent_pressure: 20 psi", injected="10 ml")
    assert np.isnan(result["vent_pressure_pa"])
    assert "did not open" in result.flags[0]


def test_the_benchs_relief_is_not_taken_for_the_batterys_vent(guided):
    result = guided("vent-pressure", "", sim_station(extra="limits: {relief_pressure: 1 psi}"), injected="2 ml")
    assert np.isnan(result["vent_pressure_pa"])
    assert "valve opened first" in result.flags[0]


def test_a_leak_is_measured_even_where_gassing_hides_it(guided):
    result = guided("leak-test", "leak_time: 20 h, gassing: 3", injected="5 ml")
    assert not result["tight"]
    assert result["leak_time_s"] == pytest.approx(20 * 3600, rel=0.1)


def test_a_sealed_battery_is_tight(guided):
    assert guided("leak-test", "", injected="5 ml")["tight"]


@pytest.mark.parametrize("kind", ["free-volume", "vent-pressure", "leak-test"])
def test_a_recording_of_something_else_is_refused(kind):
    outcome = cli("analyze", kind, run_steps(["Rest for 10 s"]).path)
    assert (outcome.status, f"protocol {kind}" in outcome.err) == (2, True)
