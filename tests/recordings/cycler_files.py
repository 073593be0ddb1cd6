"""One small test, as each make of cycler would save it."""

import datetime
from pathlib import Path

import numpy as np
import pytest

# A 1 Ah cell of 3 V + 1 V x SOC behind 0.1 ohm: rest, charge, rest and discharge, logged once a minute.
STEP = np.repeat([1, 2, 3, 4], [5, 20, 5, 30])
CURRENT = np.array([0.0, 0.9, 0.0, -0.6])[STEP - 1]
TIME = 60.0 * np.arange(len(STEP))
AH = np.cumsum(CURRENT) / 60
VOLTAGE = np.round(3.5 + AH + 0.1 * CURRENT, 5)
FIRST = np.searchsorted(STEP, STEP)
STEP_TIME = TIME - TIME[np.maximum(FIRST - 1, 0)]
STEP_AH = np.abs(CURRENT) * STEP_TIME / 3600
START = datetime.datetime(2024, 3, 14, 23, 30)
CLOCK = [START + datetime.timedelta(seconds=time_s) for time_s in TIME]


def states(rest, charge, discharge):
    return np.array([rest, charge, rest, discharge])[STEP - 1]


def hms(seconds, form="{:02d}:{:02d}:{:02d}"):
    return [form.format(int(s) // 3600, int(s) // 60 % 60, int(s) % 60) for s in seconds]


def dates(form):
    return [moment.strftime(form) for moment in CLOCK]


def lines_of(columns, delimiter=","):
    cells = (
        [f"{value:.9g}" if isinstance(value, float) else str(value) for value in row]
        for row in zip(*columns.values(), strict=True)
    )
    return [delimiter.join(row) for row in (columns, *cells)]


def saved(columns, delimiter=",", above=(), encoding="utf-8"):
    Path("file").write_text("\n".join([*above, *lines_of(columns, delimiter), ""]), encoding=encoding)
    return "file"


def plain(**changed):
    columns = {"time_s": TIME, "current_a": CURRENT, "voltage_v": VOLTAGE} | changed
    return {name: values for name, values in columns.items() if values is not None}


def assert_is_the_test(run):
    samples = run.samples
    assert samples.time_s.to_numpy() == pytest.approx(TIME, abs=1e-3)
    assert samples.current_a.to_numpy() == pytest.approx(CURRENT)
    assert samples.voltage_v.to_numpy() == pytest.approx(VOLTAGE)
    if run.attributes["ah_source"] == "counter":
        assert samples.ah.to_numpy() == pytest.approx(AH, abs=1e-6)


def said(run, kind):
    return " ".join(run.events.message[run.events.kind == kind])


MAKES = {
    "Arbin": {
        "Data_Point": range(60),
        "Test_Time(s)": TIME,
        "Date_Time": dates("\t%m/%d/%Y %H:%M:%S.000"),
        "Step_Index": STEP,
        "Cycle_Index": STEP * 0 + 1,
        "Current(A)": CURRENT,
        "Voltage(V)": VOLTAGE,
        "Charge_Capacity(Ah)": np.cumsum(np.maximum(CURRENT, 0)) / 60,
        "Discharge_Capacity(Ah)": np.cumsum(np.maximum(-CURRENT, 0)) / 60,
    },
    "Maccor, days and no sign": {
        "Rec#": range(60),
        "Step": STEP,
        "TestTime": hms(TIME, "  0d {:02d}:{:02d}:{}"),
        "Amp-hr": STEP_AH,
        "Amps": abs(CURRENT),
        "Volts": VOLTAGE,
        "State": states(*"RCD"),
        "ES": STEP * 0,
    },
    "Maccor, minutes by its clock": {
        "Rec": range(60),
        "Cycle C": STEP * 0 + 1,
        "Step": STEP,
        "TestTime": TIME / 60,
        "mAmp-hr": STEP_AH * 1e3,
        "mAmps": abs(CURRENT) * 1e3,
        "Voltage [V]": VOLTAGE,
        "Md": states(*"RCD"),
        "DPT Time": dates("%d-%b-%y %I:%M:%S %p"),
    },
    "Maccor, discharge positive": {
        "Rec#": range(60),
        "Step": STEP,
        "Test Time": hms(TIME, ":0:{:02d}:{:02d}:{:02d}"),
        "Capacity (AHr)": STEP_AH,
        "Current (A)": -CURRENT,
        "Voltage (V)": VOLTAGE,
        "MD": states(*"RCD"),
    },
    "Neware, step and total time": {
        "DataPoint": range(60),
        "Step Index": STEP,
        "Step Type": states("Rest", "CC Chg", "CC DChg"),
        "Time": hms(STEP_TIME),
        "Total Time": hms(TIME),
        "Current(μA)": CURRENT * 1e6,
        "Voltage(V)": VOLTAGE,
        "Capacity(mAh)": STEP_AH * 1e3,
    },
    "Neware, step time only": {
        "Record Index": range(60),
        "Status": states("Rest", "CC_Chg", "CC_DChg"),
        "Step": STEP,
        "Cur(mA)": CURRENT * 1e3,
        "Vol(mV)": VOLTAGE * 1e3,
        "Relative Time(h:min:s.ms)": hms(STEP_TIME, "{}:{:02d}:{:02d}.000"),
        "Absolute Time": dates("%Y-%m-%d %H:%M:%S"),
    },
    "BioLogic, dates for time and no current": {
        "Ns": STEP - 1,
        "time/s": dates("%m/%d/%Y %H:%M:%S.0000"),
        "Ewe/V": VOLTAGE,
        "dq/mA.h": CURRENT / 60 * 1e3,
    },
    "BaSyTec": {
        "~Time[h]": TIME / 3600,
        "DataSet": range(60),
        "Line": STEP,
        "Command": states("Pause", "Charge", "Discharge"),
        "U[V]": VOLTAGE,
        "I[A]": CURRENT,
        "Ah[Ah]": AH,
    },
    "Digatron, milliseconds headed as seconds": {
        "Step": STEP,
        "Status": states("PAU", "CHA", "DCH"),
        "Timestamp": dates("%Y-%m-%d %H:%M:%S+01:00"),
        "Program Duration#s": TIME * 1e3,
        "AhAccu#AH": STEP_AH * np.sign(CURRENT),
        "Voltage#V": VOLTAGE,
        "Current#A": CURRENT,
    },
    "Novonix": {
        "Run Time (h)": TIME / 3600,
        "Current (A)": CURRENT,
        "Potential (V)": VOLTAGE,
        "Capacity (Ah)": AH,
        "Step Number": STEP,
    },
    "Bitrode": {
        "Total Time": TIME,
        "Loop Counter #1": STEP * 0 + 1,
        "Step": STEP,
        "Current": CURRENT,
        "Voltage": VOLTAGE,
        "Amp-Hours": STEP_AH * np.sign(CURRENT),
        "Mode": states("REST", "CHRG", "DCHG"),
    },
    "Landt": {
        "Record": range(60),
        "TestTime": hms(TIME, "0-{:02d}:{:02d}:{:02d}"),
        "Current/mA": CURRENT * 1e3,
        "Capacity/mAh": STEP_AH * 1e3,
        "SpeCap/mAh/g": STEP_AH * 50,
        "Voltage/V": VOLTAGE,
        "State": states("R", "C_CC", "D_CC"),
    },
    "Battery Data Format": {
        "Test Time / s": TIME,
        "Voltage / V": VOLTAGE,
        "Current / A": CURRENT,
        "Step Count / 1": STEP,
    },
}
