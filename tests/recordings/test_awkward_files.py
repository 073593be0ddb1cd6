"""Files that are easily misread: each is the small test of `cycler_files`, or has totals that follow from Ohm's law."""

import datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import labstation
from labstation import InputError
from labstation.core.tables import reading as tables
from labstation.recordings.importers import convert, leaps, overlaps
from tests.recordings.cycler_files import (
    AH,
    CLOCK,
    CURRENT,
    MAKES,
    STEP,
    TIME,
    VOLTAGE,
    assert_is_the_test,
    lines_of,
    plain,
    said,
    saved,
    states,
)
from tests.support import cli, write

ROW = np.arange(60)
CHARGED, DISCHARGED = (np.cumsum(np.maximum(way * CURRENT, 0)) / 60 for way in (1, -1))


@pytest.fixture(params=["whole", "in blocks"])
def _blocks(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(tables, "_BLOCK_CHARACTERS", 300)
        monkeypatch.setattr(convert, "_BLOCK_CELLS", 70)
        monkeypatch.setattr(overlaps, "_BLOCK_ROWS", 7)
        monkeypatch.setattr(leaps, "_BLOCK_ROWS", 7)


@pytest.mark.parametrize("running", [False, True])
def test_a_table_with_one_row_a_cycle_gives_its_own_totals(running):
    taken_mah = np.array([990.0, 980.0, 970.0, 960.0])
    totals = np.cumsum if running else np.array
    columns = {"Cycle": [1, 2, 3, 4], "Test Time (h)": [3, 6, 9, 12], "Current (A)": [-0.5] * 4, "Voltage (V)": [3] * 4}
    columns |= {"Charge Capacity (mAh)": totals(taken_mah + 5), "Discharge Capacity (mAh)": totals(taken_mah)}
    assert "one row a cycle" in cli("import", saved(columns), "--out", "run.h5").out
    for source in ("file", "run.h5"):
        assert list(labstation.open(source).cycles.discharge_ah) == pytest.approx(taken_mah / 1e3)


def test_a_logger_that_calls_each_row_a_cycle_still_gives_samples():
    assert_is_the_test(labstation.import_(saved(plain(cycle=ROW, charge_ah=CHARGED, discharge_ah=DISCHARGED))))


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("lost", [[15], [13, 14, 15, 16], [27], [20, 45, 47]])
def test_a_counter_that_drops_out_and_comes_back_was_not_reset(lost):
    kept = ~np.isin(ROW, lost)
    for counters in (
        {"ah": AH},
        {"charge_ah": CHARGED, "discharge_ah": DISCHARGED},
        {"Cap (Ah)": CHARGED + DISCHARGED},
    ):
        run = labstation.import_(saved(plain(**{name: values * kept for name, values in counters.items()})))
        assert run.attributes["ah_source"] == "counter"
        assert run.samples.ah.to_numpy()[kept] == pytest.approx(AH[kept], abs=1e-6)


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("carries_on", [True, False])
def test_a_counter_that_shows_zero_at_rest_may_carry_on_or_start_again(carries_on):
    current = np.where(ROW % 6 < 2, 0.0, -1.2)
    taken = np.cumsum(-current) / 60
    shown = np.where(current == 0, 0.0, taken if carries_on else (ROW % 6 - 1) * 0.02)
    run = labstation.import_(saved(plain(current_a=current, voltage_v=4 - taken + current / 10, **{"Cap (Ah)": shown})))
    assert run.attributes["ah_source"] == "counter" and list(run.samples.ah) == pytest.approx(-taken)


@pytest.mark.parametrize(
    "counted", [AH + 2 * (ROW >= 40), AH + 5 * (ROW == 40), np.cumsum(CURRENT * (ROW // 8 != 5)) / 60]
)
def test_a_counter_whose_total_is_wrong_is_not_used(counted):
    run = labstation.import_(saved(plain(ah=counted)))
    assert "not used" in said(run, "warning") and list(run.samples.ah) == pytest.approx(AH)


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(("heading", "names"), [("Channel", (1, 2)), ("Cell ID", ("A7", "B 2")), ("Ch", (3, 12))])
@pytest.mark.parametrize("interleaved", [True, False])
def test_several_channels_are_refused_until_one_is_chosen(heading, names, interleaved):
    header, *other = lines_of({heading: [names[0]] * 60} | plain(current_a=CURRENT / 2))
    wanted = lines_of({heading: [names[1]] * 60} | plain())[1:]
    rows = [row for pair in zip(other, wanted, strict=True) for row in pair] if interleaved else other + wanted
    with pytest.raises(InputError, match=f"'{heading}' has .*--channel {names[0]}"):
        labstation.open(write("file", "\n".join([header, *rows])))
    assert_is_the_test(labstation.import_("file", channel=names[1]))
    assert "60 rows" in cli("import", "file", "--channel", str(names[1])).out
    with pytest.raises(InputError, match="no channel '9'"):
        labstation.import_("file", channel=9)


def test_channels_under_an_unknown_heading_are_told_by_their_turns():
    columns = {name: np.repeat(values, 2) for name, values in plain().items()} | {"Pos.": np.tile([1, 2], 60)}
    columns["voltage_v"] = columns["voltage_v"] - 0.2 * (columns["Pos."] == 1)
    with pytest.raises(InputError, match="--column channel=HEADING"):
        labstation.import_(saved(columns))
    assert_is_the_test(labstation.import_("file", columns={"channel": "Pos."}, channel=2))


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("make", ["Arbin", "Maccor, days and no sign", "Neware, step and total time"])
@pytest.mark.parametrize(
    "parts", [[(0, 40), (20, 60)], [(0, 60), (0, 60)], [(0, 30), (10, 45), (5, 60)], [(0, 50), (10, 20), (50, 60)]]
)
def test_overlapping_exports_count_once(make, parts):
    header, *rows = lines_of(MAKES[make])
    run = labstation.import_(write("file", "\n".join(line for a, b in parts for line in [header, *rows[a:b]])))
    assert_is_the_test(run)
    assert "count once" in said(run, "warning")


def test_a_counter_that_each_export_starts_afresh_is_not_used():
    first, second = lines_of(plain(ah=AH))[:41], lines_of(plain(ah=AH - AH[20]))[21:]
    run = labstation.import_(write("file", "\n".join(first + second)))
    assert list(run.samples.ah) == pytest.approx(AH) and "counters differ" in said(run, "warning")


def test_a_counter_never_counts_backwards_where_only_the_ends_of_steps_are_logged():
    columns = plain(time_s=7200 * ROW[:6], current_a=[0.05, -1] * 3, voltage_v=[4.2, 3] * 3, cycle=[1, 1, 2, 2, 3, 3])
    columns |= {"charge_ah": np.repeat([2, 1.99, 1.98], 2), "discharge_ah": [0, 1.99, 0, 1.98, 0, 1.97]}
    assert list(labstation.import_(saved(columns)).cycles.charge_ah[1:]) == pytest.approx([1.99, 1.98])


def test_two_currents_under_any_headings_can_be_named():
    file = saved(plain(current_a=None, **{"I1 (A)": np.maximum(CURRENT, 0), "I2 (A)": np.maximum(-CURRENT, 0)}))
    with pytest.raises(InputError, match="--column charge_current=HEADING"):
        labstation.import_(file)
    assert_is_the_test(labstation.import_(file, columns={"charge_current": "I1", "discharge_current": "I2"}))


def test_a_second_test_that_starts_like_the_first_is_no_overlap():
    again = {name: np.append(values, values) for name, values in plain().items()}
    again["voltage_v"][70:] += 0.002
    assert len(labstation.import_(saved(again)).samples) == 120


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize(("row", "hours"), [(1, 200_000), (2, 200_000), (15, 2), (40, 30), (27, 90_000), (59, 500)])
def test_a_clock_that_was_set_adds_no_time(row, hours):
    clock = [at - datetime.timedelta(hours=hours * (index < row)) for index, at in enumerate(CLOCK)]
    run = labstation.import_(saved(plain(time_s=None, timestamp=clock)))
    assert_is_the_test(run)
    assert f"line {row + 2}" in said(run, "warning") and run.attributes["start_local"] == "2024-03-14T23:30:00"


@pytest.mark.usefixtures("_blocks")
@pytest.mark.parametrize("row", [13, 27])
def test_one_stamp_far_ahead_is_put_back(row):
    assert_is_the_test(labstation.import_(saved(plain(time_s=TIME + 1e6 * (row == ROW)))))


def test_time_that_did_pass_is_kept():
    rested = TIME + 86_400 * (ROW >= 27)
    assert list(labstation.import_(saved(plain(time_s=rested))).samples.time_s) == list(rested)
    kept = (ROW < 35) | (ROW > 55)
    run = labstation.import_(saved({name: values[kept] for name, values in plain().items()}))
    assert run.samples.ah.iloc[-1] == pytest.approx(AH[-1]) and "line 37" in said(run, "warning")


def test_the_letters_of_a_complex_number_are_no_units():
    frequency = np.logspace(3, -2, 11)
    impedance = 0.02 + 0.01 / (1 + 1j * frequency)
    columns = {"Freq(Hz)": frequency, "Time(Sec)": TIME[:11], "Z'(a)": impedance.real, "Z''(b)": impedance.imag}
    samples = labstation.import_(saved(columns | {"Ampl (V)": [0.01] * 11}, "\t")).samples
    assert list(samples.z_real_ohm + 1j * samples.z_imag_ohm) == pytest.approx(impedance)
    assert "current_a" not in samples and "voltage_v" not in samples


@pytest.mark.parametrize(
    "heading", ["Rate (C)", "C-rate [C]", "rate_c", "Total charge (C)", "Load/C", "Dew point (°C)", "Attempt"]
)
def test_not_every_c_is_the_temperature_of_the_cell(heading):
    assert "temperature_c" not in labstation.import_(saved(plain(**{heading: CURRENT}))).samples


def test_a_thermometer_that_is_known_only_by_its_unit_is_announced():
    run = labstation.import_(saved(plain(**{"Probe (C)": 25 + AH})))
    assert list(run.samples.temperature_c) == pytest.approx(25 + AH) and "'Probe (C)'" in said(run, "assumed")


@pytest.mark.parametrize("noise_v", [0, 5e-4])
@pytest.mark.parametrize(
    "current",
    [
        CURRENT,
        np.repeat([0.9, -0.9, 0.9, -0.3], 15),
        np.repeat([0, -1, -0.4, 0, 1, 0.3, -0.3, 0, 1, -1], 6),
        np.concatenate([np.zeros(5), np.ones(15), 0.9 ** np.arange(15), -np.ones(25)]),
    ],
)
def test_the_voltage_gives_an_unsigned_current_its_direction(current, noise_v):
    voltage = 3.5 + np.cumsum(current) / 60 + 0.1 * current + np.random.default_rng(1).normal(0, noise_v, 60)
    run = labstation.import_(saved(plain(current_a=abs(current), voltage_v=voltage)), sign="from-voltage")
    assert list(run.samples.current_a) == pytest.approx(current)


def test_a_hold_that_wavers_and_a_voltage_that_trails_turn_nothing_round():
    current = np.concatenate([np.zeros(5), np.ones(20), 0.95 ** np.arange(15), np.zeros(5), -np.ones(15)])
    voltage = 3.5 + np.minimum(np.cumsum(current) / 60 + 0.1 * current, 0.43) - 0.004 * (ROW == 30)
    voltage[45:48] = voltage[44]
    run = labstation.import_(saved(plain(current_a=abs(current), voltage_v=voltage)), sign="from-voltage")
    assert list(run.samples.current_a) == pytest.approx(current)


def test_a_command_without_the_option_says_where_to_give_it():
    assert "labstation import FILE" in cli("analyze", "capacity", saved(plain(current_a=abs(CURRENT)))).err
    assert "labstation import FILE" not in cli("import", "file").err


def test_a_leap_is_found_among_rows_that_share_their_stamps():
    assert "line 37" in said(labstation.import_(saved(plain(time_s=ROW // 10 + 1e6 * (ROW >= 35)))), "warning")


def test_no_stated_sign_hides_that_a_current_goes_both_ways():
    with pytest.raises(InputError, match="--sign from-voltage"):
        labstation.import_(saved(plain(current_a=abs(CURRENT))))
    assert "--sign from-voltage" in said(labstation.import_("file", sign="charge-positive"), "warning")
    with pytest.raises(InputError, match="does not show which way"):
        labstation.import_(saved(plain(current_a=abs(CURRENT), voltage_v=TIME * 0 + 3.5)), sign="from-voltage")


@pytest.mark.parametrize(
    "currents",
    [
        {"PSU current (A)": np.maximum(CURRENT, 0), "Load current (mA)": np.maximum(-CURRENT, 0) * 1e3},
        {"I_charge": np.maximum(CURRENT, 0), "I_discharge": np.minimum(CURRENT, 0)},
        {"Discharge (A)": states("0", "", "0.6"), "Charge (A)": states("", "0.9", "")},
    ],
)
def test_separate_currents_for_charge_and_discharge_make_one(currents):
    assert_is_the_test(labstation.import_(saved(plain(current_a=None, **currents))))
    assert "not counted" in said(labstation.import_("file", columns={"current": 3}, units={"current": "A"}), "warning")


def test_matlab_structs_are_found_at_any_depth_and_several_are_listed():
    savemat("one.mat", {"rig": {"gains": np.ones(3), "day": {"cell": plain()}}, "version": 2})
    assert_is_the_test(labstation.import_("one.mat"))
    savemat("two.mat", {"b5": {"cycle": [{"data": plain(current_a=CURRENT / 2)}, {"data": plain()}]}})
    with pytest.raises(InputError, match=r"'b5.cycle\(1\).data', 'b5.cycle\(2\).data'.*--sheet"):
        labstation.import_("two.mat")
    assert_is_the_test(labstation.import_("two.mat", sheet="b5.cycle(2).data"))


@pytest.mark.parametrize(
    "potentials",
    [
        {"Ewe/V": VOLTAGE + 0.1, "Ece/V": TIME * 0 + 0.1, "Ewe-Ece/V": VOLTAGE},
        {"<Ewe>/V": VOLTAGE + 0.1, "<Ece>/V": TIME * 0 + 0.1},
        {"Potential (V vs Li)": VOLTAGE + 0.1, "Ecell (V)": VOLTAGE},
        {"Cathode potential (V)": VOLTAGE + 0.1, "Anode potential (mV)": TIME * 0 + 100},
    ],
)
def test_a_three_electrode_file_gives_the_voltage_of_the_cell(potentials):
    assert_is_the_test(labstation.import_(saved(plain(voltage_v=None, **potentials))))
    chosen = labstation.import_("file", columns={"voltage": 3})
    assert list(chosen.samples.voltage_v) == pytest.approx(VOLTAGE + 0.1)


@pytest.mark.usefixtures("_blocks")
def test_remarks_become_notes_and_reach_excel_intact():
    remarks = np.where(STEP == 3, "газ у клапана", np.where(ROW == 58, '"done, 3 V"', ""))
    run = labstation.import_(saved(plain(Remarks=remarks, Operator=["Ann"] * 60)), "run.h5")
    notes = run.events[run.events.kind == "note"]
    assert list(zip(notes.time_s, notes.message, strict=True)) == [(1500, "газ у клапана"), (3480, "done, 3 V")]
    assert "left out: 'Operator'" in said(run, "import")
    for name in ("x.csv", "x.events.csv"):
        assert labstation.export(run, name).read_bytes().startswith(b"\xef\xbb\xbf")
    assert said(labstation.import_("x.csv"), "note") == said(run, "note")
    assert labstation.export(run, "x.cycles.csv").read_bytes().startswith(b"cycle,")


@pytest.mark.parametrize(("delimiter", "padding"), [(",", ""), (",", ";;"), (";", ",,")])
def test_lines_that_a_spreadsheet_wrapped_in_quotes(delimiter, padding):
    lines = [line.replace('"', '""') for line in lines_of(plain(Comment=['"a, b"'] * 60), delimiter)]
    assert_is_the_test(labstation.import_(write("file", "Rig 2\n" + "".join(f'"{x}"{padding}\n' for x in lines))))


@pytest.mark.parametrize("opening", [{}, {"mode": "r+"}, {"locking": True}, {"locking": False}])
def test_a_recording_opens_while_h5py_has_it_open(opening):
    labstation.import_(saved(plain()), "run.h5")
    with h5py.File(Path("run.h5"), **opening) as file:
        assert_is_the_test(labstation.open("run.h5"))
        assert len(file["samples/time_s"]) == 60
