"""Each make's export, on a small file written here."""

import datetime

import numpy as np
import openpyxl
import pytest

import labstation
from tests.recordings.cycler_files import (
    CLOCK,
    CURRENT,
    MAKES,
    STEP,
    STEP_AH,
    STEP_TIME,
    TIME,
    VOLTAGE,
    assert_is_the_test,
    hms,
    lines_of,
    said,
    saved,
    states,
)
from tests.support import write


@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
@pytest.mark.parametrize("make", MAKES)
def test_each_make_gives_the_same_test(make, delimiter):
    if delimiter == "\t" and make == "Arbin":
        delimiter = "|"
    run = labstation.import_(saved(MAKES[make], delimiter, above=["Cell 7", f"Started{delimiter}14 March", ""]))
    assert_is_the_test(run)
    assert run.attributes["source_format"] == make.partition(",")[0]
    assert list(run.samples.step) == list(STEP)
    assert list(run.steps["mode"]) == ["rest", "current", "rest", "current"]
    assert list(run.steps.ah) == pytest.approx([0, 0.3, 0, -0.3], abs=0.01)
    assert bool(said(run, "warning")) == make.startswith("Digatron")


def test_newares_nested_export():
    lines = ["Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)", ",Step Index,Step Number,Step Type,Step Time"]
    records = {"DataPoint": range(60), "Time": hms(STEP_TIME), "Current(A)": CURRENT, "Voltage(V)": VOLTAGE}
    header, *rows = lines_of(records)
    lines.append(f",,{header}")
    starts = {0: "1,0.3,0,1,1,Rest,00:05:00", 5: ",2,2,CC Chg,00:20:00", 25: "2,0,0.3", 30: ",4,4,CC DChg,00:30:00"}
    for index, row in enumerate(rows):
        lines += [starts[index]] * (index in starts) if index in starts else []
        lines += [",3,3,Rest,00:05:00"] * (index == 25) + [f",,{row}"]
    run = labstation.import_(write("file", "\n".join(lines)))
    assert_is_the_test(run)
    assert list(run.steps.cycle) == [1, 1, 2, 2]
    assert run.steps.text[1] == "Charge at 0.9 A (step 2, CC Chg)"


def test_bitrode_without_its_header():
    rows = zip(
        TIME, STEP, STEP_TIME, CURRENT, VOLTAGE, STEP_AH * np.sign(CURRENT), states("REST", "CHRG", "DCHG"), strict=True
    )
    text = "".join("No,{},1,1,1,1,{},{},{},{},0,{},0,{}, ,\n".format(*row) for row in rows)
    assert_is_the_test(labstation.import_(write("file", text)))


def test_gamrys_sweeps_are_joined_and_the_rest_before_them_is_left():
    rows = [
        f"\t{row}".replace(".", ",")
        for row in lines_of({"Pt": range(60), "T": TIME, "Vf": VOLTAGE, "Im": CURRENT}, "\t")
    ]
    header = [rows[0], "\t#\ts\tV vs. Ref.\tA"]
    lines = ["EXPLAIN", "TAG\tCV", "OCVCURVE\tTABLE\t1", "\tPt\tT\tVf", "\t#\ts\tV", "\t0\t1\t3,1", "EOC\tQUANT\t3,1"]
    lines += [
        "CURVE1\tTABLE",
        *header,
        *rows[1:20],
        "CURVE2\tTABLE",
        *header,
        *rows[20:],
        "EXPERIMENTABORTED\tTOGGLE\tT",
    ]
    assert_is_the_test(labstation.import_(write("file", "\n".join(lines))))
    assert list(labstation.import_("file", sheet="ocvcurve", columns={"current": 0}).samples.voltage_v) == [3.1]


def test_a_labview_file_in_segments_takes_its_time_from_their_headers():
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "X_Columns\tNo", "***End_of_Header***"]
    for first in (0, 30):
        lines += [
            "",
            "Channels\t2",
            f"Date\t{CLOCK[first]:%Y/%m/%d}",
            f"Time\t{CLOCK[first]:%H:%M:%S}.25",
            "Y_Unit_Label\tVolts\tmA",
        ]
        lines += ["X0\t0\t0", "Delta_X\t60\t60", "***End_of_Header***", "X_Value\tCell\tShunt\tComment"]
        lines += [f"\t{v}\t{1e3 * i}" for v, i in zip(VOLTAGE[first:][:30], CURRENT[first:][:30], strict=True)]
    assert_is_the_test(labstation.import_(write("file", "\n".join(lines))))


def test_tdms_waveforms():
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter("file") as writer:
        channels = {"Voltage": (VOLTAGE, "V"), "Shunt": (CURRENT / 100, "V")}
        writer.write_segment(
            [
                nptdms.ChannelObject("test", name, values, {"unit_string": unit, "wf_increment": 60.0})
                for name, (values, unit) in channels.items()
            ]
        )
    assert_is_the_test(labstation.import_("file", columns={"current": "shunt"}, units={"current": "100 A"}))


def workbook(sheets):
    book = openpyxl.Workbook()
    book.active.append(["Test report"])
    for title, (columns, rows) in sheets.items():
        sheet = book.create_sheet(title)
        sheet.append(list(columns))
        for row in list(zip(*columns.values(), strict=True))[rows]:
            sheet.append([value.item() if isinstance(value, np.generic) else value for value in row])
    book.save("file")
    return "file"


def test_a_workbooks_test_runs_on_over_sheets_but_not_into_another_channel():
    arbin = MAKES["Arbin"] | {"Date_Time": CLOCK}
    parts = {
        "Statistics_1": slice(59, 60),
        "Channel_1_1": slice(40),
        "Channel_1_2": slice(40, 60),
        "Channel_2_1": slice(9),
    }
    run = labstation.import_(workbook({title: (arbin, rows) for title, rows in parts.items()}))
    assert_is_the_test(run)
    assert "'Channel_2_1' holds another test" in said(run, "warning")
    assert len(labstation.import_("file", sheet="channel_2_1").samples) == 9


def test_newares_workbook_has_temperatures_on_a_sheet_of_their_own():
    records = MAKES["Neware, step and total time"] | {"Total Time": [datetime.timedelta(seconds=s) for s in TIME]}
    auxiliary = {"DataPoint": range(60), "Date": CLOCK, "T1(℃)": 20 + TIME / 600}
    run = labstation.import_(workbook({"record": (records, slice(60)), "auxTemp": (auxiliary, slice(60))}))
    assert_is_the_test(run)
    assert list(run.samples.temperature_c) == pytest.approx(20 + TIME / 600)


def test_an_old_xls_workbook():
    pytest.importorskip("xlrd")
    book = pytest.importorskip("xlwt").Workbook()
    sheet, columns = book.add_sheet("Detail_1"), MAKES["Neware, step time only"]
    for row, cells in enumerate([columns, *zip(*columns.values(), strict=True)]):
        for at, value in enumerate(cells):
            sheet.write(row, at, value.item() if isinstance(value, np.generic) else value)
    book.save("file")
    assert_is_the_test(labstation.import_("file"))
