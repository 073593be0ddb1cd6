"""The protections against the simulator's physics, and against measured logs."""

from dataclasses import replace

import pytest

import labstation
from benchmarks import false_trips
from labstation.cells.definition import load_cell, stored_cell
from labstation.core.library import names
from labstation.runtime.plan import make_plan
from tests.engine.scripted import TYPICAL
from tests.support import shared_data, sim_station, write


def run(steps, faults, cell="nmc-18650", soc=0.5):
    station = sim_station(f"faults: [{faults}]")
    return labstation.run({"period": "1 min", "tick": "5 s", "steps": steps}, station, cell, sim_soc=soc, estimators=[])


@pytest.mark.parametrize(
    ("step", "fault", "cause"),
    [
        ("Charge at 1C to 4.2 V until C/50", "at: 0 s, short: 10 ohm", "max_net_charge"),
        ("Charge at C/5 for 2 h", "at: 10 min, short: 4 ohm", "max_voltage_fall"),
        ("Charge at 1C to 4.2 V for 3 h", "at: 2 h, short: 20 ohm", "max_current_rise"),
        ("Charge at 1C for 10 min", "at: 1 min, heating: 10 W", "max_temperature_rate"),
    ],
)
def test_a_failing_cell_trips_long_before_its_plain_limits(step, fault, cause):
    recording = run([step], f"{{{fault}}}")
    assert (recording.status, cause in recording.attributes["reason"]) == ("tripped", True)
    assert recording.samples.ah.max() < 1.32 * 2.9
    trip_s = recording.events.query("kind == 'trip'").time_s.iloc[0]
    assert recording.samples.temperature_c[recording.samples.time_s <= trip_s].max() < 55


def test_a_drifting_chamber_is_an_event_and_a_runaway_one_a_trip():
    steps = ["Set chamber to 25 °C and wait", "Rest for 30 min"]
    drifted = run(steps, "{at: 1 min, chamber_drift: 10 K}", "ncm-coin")
    assert (drifted.status, list(drifted.events.kind).count("chamber")) == ("completed", 1)
    assert "outside its range" in run(steps, "{at: 1 min, chamber_drift: 95 K}", "ncm-coin").attributes["reason"]


def test_a_full_lfp_cell_is_not_charged_as_nmc():
    plan = make_plan(["Charge at 1C to 4.2 V until C/20"], "sim", "nmc-18650", sim_soc=0.99)
    cause, hours = false_trips.run(replace(plan, cell=load_cell("lfp-26650")), 1.0, 1)
    assert "not the cell 'nmc-18650'" in cause
    assert hours < 0.05


@pytest.mark.parametrize(
    ("cell", "soc", "steps"),
    [
        ("nmc-18650", 0.1, ["Set chamber to -20 °C and soak for 1 h", "Charge at 2C to 4.2 V until C/10"]),
        ("nmc-18650", 1.0, ["Set chamber to 0 °C and soak for 1 h", "Discharge at 6C for 2 min", "Rest for 5 min"]),
        ("lfp-26650", 0.0, ["Charge at 10C until 3.6 V", "Charge at C/10 for 20 min", "Discharge at 10C until 2.1 V"]),
        ("norouzi-lco1", 0.1, ["Charge at 1C for 20 min", "Rest for 1 min", "Charge at C/50 for 3 h"]),
        ("ncm-coin", 0.5, ["Set chamber to -20 °C and wait", "Set chamber to 60 °C", "Charge at 1C to 4.2 V for 1 h"]),
        ("agm-70ah", 0.8, ["Set chamber to 50 °C", "Charge at C/5 to 14.6 V for 8 h", "Hold at 13.6 V for 4 h"]),
    ],
)
def test_a_hard_but_sound_test_completes(cell, soc, steps):
    recording = run(steps, "", cell, soc)
    assert recording.status == "completed", recording.attributes["reason"]


def test_a_charge_completes_on_every_chemistry_with_noisy_and_with_perfect_instruments():
    outcomes = dict(false_trips.protocols(chosen=["charge"], cells=["lfp-26650", "ncm-coin", "agm-70ah"]))
    assert list(outcomes.values()) == [""] * 6


@pytest.mark.parametrize(
    ("name", "kind", "ah"),
    [
        ("cells/panasonic_18650pf/drive_mixed2_25c.csv", "li-ion", 2.9),
        ("cells/a123_26650_lfp/ocv_charge_5c.csv", "lfp", 2.5),
        ("cells/a123_26650_lfp/cccv_1c_25c.csv", "lfp", 2.5),
        ("lead_acid/17ah_cycles_3a_to_1p5a.csv", "lead-acid", 17),
        ("aging/nasa_b0047_series.csv", "li-ion", 2),
    ],
)
def test_a_sound_measured_log_passes(name, kind, ah):
    assert false_trips.feed(shared_data(name), kind, ah)[1] == ""


def test_the_same_log_trips_a_cell_of_half_the_size():
    assert "max_net_charge" in false_trips.feed(shared_data("cells/a123_26650_lfp/cccv_1c_25c.csv"), "lfp", 1.25)[1]


@pytest.mark.parametrize(("more", "cause"), [("", "line 5.*fit no number"), ("\ncells_in_series: 1", "43 V a cell")])
def test_limits_that_fit_no_number_of_cells_are_refused_but_still_open_in_a_recording(more, cause):
    text = TYPICAL.replace("4.3 V", "43 V") + more
    with pytest.raises(labstation.InputError, match=cause):
        load_cell(write("cell.yaml", "#" + text))
    assert stored_cell({"cell": text}).limits.max_voltage == 43


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("1 Ah", "1 mAh", "max_charge_current is 5e+03C"),
        ("1 Ah", "2900 Ah", "max_charge_current is 0.00172C"),
        ("li-ion", "lfp", "usually full at 3.6 V"),
        ("2.5 V", "0.25 V", "usually empty at 2.5 V"),
        ("5 A}", "5 A, max_temperature: 600 °C}", "max_temperature is 600"),
        ("5 A}", "5 A}\nmodel: {capacity: 10 Ah, soc: [0, 1], ocv_v: [3, 4], r0_ohm: 0.1}", "model holds 10 Ah"),
    ],
)
def test_an_implausible_value_is_warned_of(old, new, doubt):
    assert doubt in make_plan(["Rest for 1 s"], "sim", write("cell.yaml", TYPICAL.replace(old, new))).warnings[0]


def test_packs_half_cells_and_shipped_cells_raise_no_doubt():
    for low, high in (("7.5 V", "12.75 V"), ("0.005 V", "1.5 V")):
        assert not load_cell(write("cell.yaml", TYPICAL.replace("2.5 V", low).replace("4.3 V", high))).doubts()
    assert not [doubt for name in names("cell") for doubt in load_cell(name).doubts()]
