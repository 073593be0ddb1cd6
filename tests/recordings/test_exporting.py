import csv
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import labstation
from labstation.recordings.exporters import samples as sample_export
from labstation.recordings.memory_store import MemoryStore
from labstation.recordings.records import Event
from tests.support import cli, run_steps, sim_station, write

NOTES = ["=1+1", "<b>bold</b>", '@SUM(A1), "quoted"\nline', "-2+3"]
CYCLES = """
period: 20 s
steps:
  - repeat: 2
    steps: [Discharge at 1 A for 6 min, Rest for 1 min, Charge at 0.5 A for 12 min]
"""


@pytest.fixture
def run():
    return run_steps(CYCLES, sim_station("noise: 1"), out="run.h5")


@pytest.fixture
def noted():
    table = {"time_s": np.arange(6.0), "current_a": np.full(6, -1.0), "voltage_v": np.full(6, 3.7)}
    events = [Event(time_s, "note", text) for time_s, text in zip((0, 1.5, 4, 9), NOTES, strict=True)]
    return labstation.Recording(MemoryStore(table, {"status": "completed", "protocol": "=cmd()"}, [], events))


@pytest.mark.parametrize(
    "name", ["x.bdf.csv", "x.bdf", "x.bdf.gz", "x.bdf.parquet", "x.csv", "X.CSV.GZ", "x.mat", "x.xlsx"]
)
def test_export_then_import_returns_the_same_samples(run, name, monkeypatch):
    if "parquet" in name:
        pytest.importorskip("pyarrow")
    monkeypatch.setattr(sample_export, "_BLOCK_CELLS", 500)
    back = labstation.import_(labstation.export("run.h5", name))
    exactly = {"rtol": 1e-14, "atol": 0} if name == "x.xlsx" else {"check_exact": True}  # Excel keeps 16 figures.
    pd.testing.assert_frame_equal(back.samples[run.samples.columns], run.samples, **exactly)
    assert "warning" not in set(back.events.kind)


def test_the_battery_data_format_has_its_labels_and_signs(run):
    table = pd.read_csv(labstation.export(run, "x.bdf.csv"))
    assert list(table)[:3] == ["Test Time / s", "Voltage / V", "Current / A"]
    discharge = table[table["Step Count / 1"] == 1].iloc[-1]
    assert discharge["Current / A"] == pytest.approx(-1, abs=0.02)
    assert discharge["Net Capacity / Ah"] == pytest.approx(-0.1, abs=2e-3)
    assert discharge["Discharging Capacity / Ah"] == pytest.approx(0.1, abs=2e-3)
    assert table["Cycle Count / 1"].dtype == np.int64


@pytest.mark.parametrize("name", ["x.bdf.csv", "x.bdf.parquet"])
def test_batterydf_validates_the_export(run, name):
    report = pytest.importorskip("bdf").validate(labstation.export(run, name))
    assert report["ok"] and report["time_stats"]["monotonic"]


def test_cycles_are_summed_with_or_without_counters(run):
    bare = run.samples[["time_s", "current_a", "voltage_v", "cycle"]]
    bare.to_csv("bare.csv", index=False)
    for source in ("run.h5", "bare.csv"):
        cycles = pd.read_csv(labstation.export(source, f"{source}.cycles.csv"))
        assert list(cycles.cycle) == [1, 2]
        assert [*cycles.charge_ah, *cycles.discharge_ah] == pytest.approx([0.1] * 4, abs=2e-3)
        # Out at 3.45 V - 0.1 V, and in at 3.45 V + 0.05 V.
        assert list(cycles.energy_efficiency / cycles.coulombic_efficiency) == pytest.approx([3.35 / 3.5] * 2, abs=3e-3)


def test_the_workbook_and_the_mat_file_hold_the_small_tables(run):
    book = openpyxl.load_workbook(labstation.export(run, "x.xlsx"))
    assert book.sheetnames == ["Summary", "Cycles", "Steps", "Events", "Samples"]
    assert book["Steps"]["C2"].value == "Discharge at 1 A for 6 min"
    matlab = scipy.io.loadmat(labstation.export(run, "x.mat"), simplify_cells=True)
    assert matlab["steps"]["text"][1] == "Rest for 1 min" and matlab["attributes"]["status"] == "completed"
    assert np.array_equal(matlab["coulomb_soc"], run.estimates["coulomb"].soc)


@pytest.mark.parametrize(("name", "column"), [("x.csv", "note"), ("x.events.csv", "message")])
def test_notes_stay_text_in_csv(noted, name, column):
    with labstation.export(noted, name).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row[column] for row in rows if row[column]] == ["'=1+1", NOTES[1], f"'{NOTES[2]}", "'-2+3"]


def test_a_csv_with_notes_imports_again(noted):
    assert labstation.import_(labstation.export(noted, "x.csv")).samples.current_a.tolist() == [-1.0] * 6


def test_notes_stay_text_in_excel(noted):
    book = openpyxl.load_workbook(labstation.export(noted, "x.xlsx"))
    assert [(cell.value, cell.data_type) for cell in book["Events"]["C"][1:]] == [(note, "s") for note in NOTES]
    with zipfile.ZipFile("x.xlsx") as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


def test_a_run_that_grows_is_exported_as_it_was_at_one_moment():
    class Growing(MemoryStore):
        def read(self, columns, start, stop):
            self.table = {name: np.append(values, values[-1] + 1) for name, values in self.table.items()}
            return super().read(columns, start, stop)

    table = {name: np.arange(4.0) for name in ("time_s", "current_a", "voltage_v")}
    matlab = scipy.io.loadmat(labstation.export(labstation.Recording(Growing(table, {"status": "running"})), "x.mat"))
    assert {len(matlab[name]) for name in table} == {4}


def test_an_export_never_overwrites_and_leaves_no_draft(noted):
    table = write("a.csv", "time_s,pressure_pa\n0,1\n1,2\n")
    assert cli("export", table, "--out", "b.csv").status == 0
    for out, cause in (("b.csv", "never overwritten"), ("b.pdf", "End it in one of"), ("b.bdf.csv", "needs voltage_v")):
        refused = cli("export", table, "--out", out)
        assert refused.status == 2 and cause in refused.err
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "b.csv"]
