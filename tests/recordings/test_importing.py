"""Plain tables, doubts and damage, on small files written here."""

import datetime
import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import labstation
from labstation import InputError
from labstation.core.tables import reading as tables
from labstation.recordings.importers import column_file
from labstation.recordings.importers import convert as importers
from tests.recordings.cycler_files import (
    AH,
    CLOCK,
    CURRENT,
    MAKES,
    STEP,
    STEP_AH,
    STEP_TIME,
    TIME,
    VOLTAGE,
    assert_is_the_test,
    dates,
    hms,
    lines_of,
    plain,
    said,
    saved,
    states,
)
from tests.support import cli, write


@pytest.mark.parametrize(
    "columns",
    [
        {"Time (min)": TIME / 60, "Current [mA]": CURRENT * 1e3, "Voltage, mV": VOLTAGE * 1e3},
        {"t/h": TIME / 3600, "I/µA": CURRENT * 1e6, "U/V": VOLTAGE},
        {"ELAPSED TIME": hms(TIME), " Battery Current ": CURRENT, "Battery Voltage": VOLTAGE * 1e3, "Ah": AH},
        {"Zeit in s": TIME, "Strom": [f"{i} A".replace("-", "\u2212") for i in CURRENT], "Spannung": VOLTAGE},
        {"Date": dates("%d.%m.%Y"), "Time": dates("%H:%M:%S"), "Amps": CURRENT, "Volts": VOLTAGE},
        {"timestamp": (TIME.astype(int) + 1_710_000_000) * 1000, "current": CURRENT, "voltage": VOLTAGE},
        {"Date Time": [f"{45365.5 + s / 86400:.10f}" for s in TIME], "current": CURRENT, "voltage": VOLTAGE},
        {"Time": TIME / 60, "Current (A)": CURRENT, "Voltage (V)": VOLTAGE, "Net capacity (mAh)": AH * 1e3},
        {"Time (s)": TIME, "Current": CURRENT * 1e3, "Voltage (V)": VOLTAGE, "Net capacity (Ah)": AH},
        {"Time (s)": TIME, "load (A)": CURRENT, "probe (V)": VOLTAGE},
        {"Step": STEP, "Step time (s)": STEP_TIME, "Current (A)": CURRENT, "Voltage (V)": VOLTAGE},
        plain(current_a=abs(CURRENT), mode=states("rest", "charging", "discharging")),
        plain(current_a=abs(CURRENT), charge_ah=STEP_AH * (CURRENT > 0), discharge_ah=STEP_AH * (CURRENT < 0)),
        plain(current_a=-CURRENT, ah=-AH),
    ],
    ids=lambda columns: " ".join(columns),
)
def test_a_plain_table_needs_no_options(columns):
    assert_is_the_test(labstation.import_(saved(columns, ";")))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_table_as_a_spreadsheet_saves_it(encoding):
    lines = lines_of({"Time": TIME, "Current": CURRENT * 1e6, "Voltage": VOLTAGE, "Temp": TIME * 0 + 25.5}, " ; ")
    lines = ["sep=;", "Test 7;;;", ";;;", lines[0], "s;µA;V;°C", *lines[1:30], ";;;", "", *lines[30:], ";;;"]
    Path("file").write_bytes("\r\n".join(lines).replace(".", ",").encode(encoding))
    run = labstation.import_("file")
    assert_is_the_test(run)
    assert set(run.samples.temperature_c) == {25.5} and not said(run, "warning")


def test_chinese_headings_spaces_and_gzip():
    assert_is_the_test(
        labstation.import_(saved({"总时间(s)": TIME, "电流(A)": CURRENT, "电压(V)": VOLTAGE}, encoding="gbk"))
    )
    spaced = saved({"# time (s)": TIME, "current (A)": CURRENT, "voltage (V)": VOLTAGE}, " ")
    Path("packed").write_bytes(gzip.compress(Path(spaced).read_bytes()))
    assert_is_the_test(labstation.import_("packed"))


def test_thousands_marks_are_told_from_decimal_ones():
    assert_is_the_test(labstation.import_(saved(plain(time_s=[f'"{s:,.0f}"' for s in TIME]))))
    german = plain(time_s=[f"{s:,.0f}".replace(",", ".") for s in TIME])
    german |= {name: [str(value).replace(".", ",") for value in german[name]] for name in ("current_a", "voltage_v")}
    assert_is_the_test(labstation.import_(saved(german, ";")))


@pytest.mark.parametrize(
    ("columns", "cause", "options"),
    [
        (plain(current_a=CURRENT * 1e3, ah=AH), "one unit is wrong.*--unit current=mA", {"units": {"current": "mA"}}),
        (plain(voltage_v=VOLTAGE * 1e3), "would be 3.* V.*--unit voltage=mV", {"units": {"voltage_v": "mV"}}),
        (plain(current_a=None, current=CURRENT * 1e3), "no unit.*--unit current=mA", {"units": {"current": "mA"}}),
        (plain(current_a=None, **{"current (C)": CURRENT}), "no column of current", {"columns": {"current": 3}}),
        (plain(**{"Voltage (V)": VOLTAGE * 2}), "could each be the voltage", {"columns": {"voltage": "voltage_v"}}),
        (
            plain(current_a=abs(CURRENT), way=states(*"RCD")),
            "never negative.*--column state",
            {"columns": {"state": "way"}},
        ),
        (plain(time_s=None), "no column of time.*--period", {"period": "1 min"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(columns, cause, options):
    with pytest.raises(InputError, match=cause):
        labstation.import_(saved(columns), "run.h5")
    assert not Path("run.h5").exists()
    assert_is_the_test(labstation.import_("file", **options))


def test_a_comma_that_could_be_either_is_refused():
    file = write("file", "time_s\tcurrent_a\tvoltage_mv\n0\t0.5\t3,712\n1\t0.5\t3,713\n")
    with pytest.raises(InputError, match=r"line 2: the ',' in '3,712' may mark decimals or thousands"):
        labstation.import_(file)
    assert list(labstation.import_(file, decimal="point").samples.voltage_v) == [3.712, 3.713]
    with pytest.raises(InputError, match="line 2: this row has 5 values under 3 headings"):
        labstation.import_(write("file", "time_s,current_a,voltage_v\n0,1,5,3,7\n1,1,5,3,8\n"))


def test_a_reversed_sign_is_mended_aloud_unless_the_user_or_the_make_vouches_for_it(caplog):
    run = labstation.open(saved(plain(current_a=-CURRENT)))
    assert_is_the_test(run)
    assert "sign was reversed" in said(run, "warning") and "sign was reversed" in caplog.text
    kept = labstation.import_("file", sign="charge-positive")
    assert list(kept.samples.current_a) == list(-CURRENT) and "against the current" in said(kept, "warning")
    kept = labstation.import_(saved(MAKES["Battery Data Format"] | {"Current / A": -CURRENT}))
    assert list(kept.samples.current_a) == list(-CURRENT) and "against the current" in said(kept, "warning")


def test_time_that_runs_backwards_is_reported_and_no_row_is_lost():
    glitch = labstation.import_(saved(plain(time_s=np.where(TIME == 600, 0, TIME))))
    assert "backwards at line 12" in said(glitch, "warning")
    assert list(glitch.samples.time_s) == list(np.where(TIME == 600, 540, TIME))
    restart = labstation.import_(saved(plain(time_s=TIME % 1800)))
    assert "backwards at line 32" in said(restart, "warning")
    assert list(restart.samples.time_s) == list(TIME - 60 * (TIME >= 1800))
    with pytest.raises(InputError, match="backwards at 59 of its 60 rows"):
        labstation.import_(saved(plain(time_s=TIME[::-1])))


def test_a_time_of_day_passes_midnight():
    samples = labstation.import_(saved(plain(time_s=None, Time=dates("%H:%M:%S")))).samples
    assert list(samples.time_s - samples.time_s[0]) == list(TIME)


def test_a_local_clock_needs_its_zone_when_summer_time_ends():
    local = [f"2024-10-27 02:{minute % 60:02d}:00" for minute in range(30, 90)]
    with pytest.raises(InputError, match=r"line 32: .*--time-zone"):
        labstation.import_(saved(plain(time_s=None, timestamp=local)))
    run = labstation.import_("file", time_zone="Europe/Oslo")
    assert_is_the_test(run)
    assert run.attributes["start_utc"].startswith("2024-10-27T00:30:00")


def test_the_order_of_day_and_month_is_found_at_midnight_or_asked_for():
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        early = [(moment - datetime.timedelta(days=10)).strftime(form) for moment in CLOCK]
        run = labstation.import_(saved(plain(time_s=None, timestamp=early)))
        assert_is_the_test(run)
        assert run.attributes["start_local"] == "2024-03-04T23:30:00"
    file = write("file", "timestamp,current_a,voltage_v\n01/02/2024 10:00,0,3.7\n08/03/2024 10:00,0,3.7\n")
    with pytest.raises(InputError, match="--date-order"):
        labstation.import_(file)
    assert labstation.import_(file, date_order="day first").samples.time_s[1] == 36 * 86_400


@pytest.mark.parametrize("lost", [3, 9])
def test_a_cut_off_last_line_is_left_out(lost):
    text = "\n".join(lines_of(plain(voltage_v=[f"{v:.5f}" for v in VOLTAGE])))
    run = labstation.import_(write("file", text[:-lost]))
    assert len(run.samples) == 59 and "Line 61 is cut off" in said(run, "warning")
    assert len(labstation.import_(write("file", text)).samples) == 60


def test_unplugged_sensors_are_dropped_and_further_channels_kept():
    columns = MAKES["Maccor, days and no sign"] | {
        "Aux #1": TIME * 0 - 2501.7,
        " Units": [" C "] * 60,
        "Aux #2": np.where(TIME == 60, 3276.7, 21.5),
        "Units": [" C "] * 60,
        "Ref (mV)": VOLTAGE * 100,
    }
    run = labstation.import_(saved(columns, "\t"))
    assert list(run.samples.temperature_c.fillna(0)[:3]) == [21.5, 0, 21.5] and "aux_1_c" not in run.samples
    assert list(run.samples.ref_v) == pytest.approx(VOLTAGE / 10) and "unplugged" in said(run, "assumed")


def test_a_word_among_the_voltages_is_an_error_with_its_line():
    with pytest.raises(InputError, match=r"line 5: '3\.5x1' under 'voltage_v' is not a number"):
        labstation.import_(saved(plain(voltage_v=[*VOLTAGE[:3], "3.5x1", *VOLTAGE[4:]])))


@pytest.mark.parametrize("heading", ["-Im(Z)/mOhm", "Z'' (mΩ)"])
def test_impedance_is_negative_when_capacitive(heading):
    frequency = np.logspace(3, -2, 11)
    impedance = 20 + 10 / (1 + 1j * frequency)
    labstation.import_(saved({"freq/Hz": frequency, "Re(Z)/mOhm": impedance.real, heading: -impedance.imag}), "run.h5")
    samples = labstation.open("run.h5").samples
    assert list(samples.z_real_ohm + 1j * samples.z_imag_ohm) == pytest.approx(impedance / 1e3)


def test_logs_and_summaries_open_but_do_not_import():
    log = saved(
        {
            "Time (h)": TIME / 3600,
            "Pressure (psi)": TIME * 0 + 1,
            "Temp (°F)": TIME * 0 + 77,
            "Valve": states("closed", "open", "closed"),
        }
    )
    row = labstation.open(log).samples.iloc[10]
    assert (row.time_s, row.pressure_pa, row.temperature_c, row.valve_open) == pytest.approx((600, 6894.757, 25, 1))
    assert "no column of voltage or current" in cli("import", log, "--out", "run.h5").err
    summary = labstation.open(saved({"Cycle": [1, 2], "Discharge Capacity (mAh)": [990.0, 980.0], "v_min": [3.0, 3.0]}))
    assert summary.samples.to_dict("list") == {"cycle": [1, 2], "discharge_ah": [0.99, 0.98], "v_min": [3.0, 3.0]}


@pytest.mark.parametrize("make", MAKES)
def test_the_size_of_blocks_changes_nothing(make, monkeypatch):
    whole = labstation.import_(saved(MAKES[make]))
    monkeypatch.setattr(tables, "_BLOCK_CHARACTERS", 300)
    monkeypatch.setattr(tables, "_DEPTHS", (8,))
    monkeypatch.setattr(importers, "_BLOCK_CELLS", 70)
    monkeypatch.setattr(column_file, "_IN_MEMORY_BYTES", 100)
    pieces = labstation.import_("file")
    assert pieces.samples.to_numpy() == pytest.approx(whole.samples.to_numpy(), abs=1e-12)
    assert list(pieces.steps.text) == list(whole.steps.text)


def test_progress_rises_to_one_and_can_cancel():
    shares = []
    labstation.import_(saved(plain()), "run.h5", on_progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1

    def cancel(share):
        if share > 0.9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labstation.import_("file", "other.h5", on_progress=cancel)
    assert sorted(path.name for path in Path().iterdir()) == ["file", "run.h5"]


def test_the_command_says_what_it_understood_and_never_overwrites():
    done = cli("import", saved(MAKES["Maccor, minutes by its clock"]), "--out", "run.h5")
    assert done.status == 0
    for words in ("Read as Maccor", "in minutes, by the file's clock", "taken from 'Md'", "60 rows over 59 min"):
        assert words in done.out
    assert cli("import", "file", "--out", "run.h5").status == 2
    assert "Did you mean 'current'" in cli("import", "file", "--unit", "curent=mA").err


@given(
    st.sampled_from(list(MAKES)),
    st.lists(st.tuples(st.integers(0, 1500), st.sampled_from([*',;\t\n":-e9 \0', "", "1e999"])), max_size=6),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(make, damage):
    text = list("\n".join(lines_of(MAKES[make])))
    for at, character in damage:
        text[at % len(text)] = character
    try:
        samples = labstation.open(write("file", "".join(text))).samples
    except InputError as error:
        assert error.remedy
    else:
        assert "time_s" not in samples or samples.time_s.is_monotonic_increasing


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\n\n",
        b"time_s,current_a,voltage_v\n",
        b"PK\3\4junk",
        b"NEWARE\0\0",
        b"TDSm",
        b"PAR1",
        b"\x1f\x8b",
        b"\1\0\2" * 99,
    ],
)
def test_what_is_no_table_is_refused(content):
    Path("file").write_bytes(content)
    assert cli("import", "file", "--out", "run.h5").status == 2


def test_a_row_of_totals_is_no_sample():
    lines = lines_of({"Date": dates("%Y-%m-%d %H:%M:%S")} | plain())
    run = labstation.import_(write("file", "\n".join([*lines, "Total,106200,0,219"])))
    assert_is_the_test(run)
    assert "line 62" in said(run, "assumed")


def test_a_remark_may_span_lines_and_a_stray_quote_swallows_none():
    remarks = ['"cell 7,\n2,3,4"', '"5 inch', *[""] * 58]
    assert_is_the_test(labstation.import_(saved(plain(remark=remarks))))


def test_a_long_preamble_nul_characters_and_padded_commas():
    loops = [f"Loop {n} from point number {n} to {n + 1}" for n in range(1000)]
    columns = {"t": TIME, "I": CURRENT, "V": VOLTAGE, "T": TIME * 0 + 20}
    run = labstation.import_(saved(columns, ",\t", above=[*loops, "\0"]))
    assert_is_the_test(run)
    assert set(run.samples.temperature_c) == {20}


def test_an_unsigned_current_that_never_steps_is_imported_with_a_warning():
    run = labstation.import_(saved(plain(current_a=TIME * 0 + 1, voltage_v=4 - abs(TIME - 1800) / 3600)))
    assert "sign is in doubt" in said(run, "warning")


def test_every_cell_may_be_quoted():
    quoted = ['"' + line.replace(",", '","') + '"' for line in lines_of(MAKES["Bitrode"])]
    assert_is_the_test(labstation.import_(write("file", "\n".join(quoted))))


def test_a_stray_negative_reading_does_not_hide_an_unsigned_current():
    amps = np.where(TIME == 300, -0.2, abs(CURRENT))
    run = labstation.import_(saved(MAKES["Maccor, days and no sign"] | {"Amps": amps}))
    assert list(run.samples.current_a) == list(np.where(TIME == 300, -0.2, CURRENT))
