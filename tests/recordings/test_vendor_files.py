"""Real exports, against figures that were worked out without this importer."""

import json
import shutil

import numpy as np
import pytest

import labstation
from tests.support import cli, shared_data

MAKES = {
    "arbin_bom.csv": "Arbin",
    "arbin_info_sheet.xlsx": "Arbin",
    "arbin_unitless.csv": "Arbin",
    "basytec.txt": "BaSyTec",
    "bdf_neware_c30.bdf.csv": "Battery Data Format",
    "biologic_btlab.txt": "BioLogic",
    "biologic_decimal_comma.mpt": "BioLogic",
    "digatron_comma.csv": "Digatron",
    "digatron_eis_semicolon.csv": "Digatron",
    "gamry_decimal_comma.dta": "Gamry",
    "gamry_eis.dta": "Gamry",
    "maccor_days_hms_unsigned.txt": "Maccor",
    "maccor_decimal_comma_minutes.txt": "Maccor",
    "maccor_signed.078": "Maccor",
    "neware_binary.nda": "Neware",
    "neware_flat.csv": "Neware",
    "neware_zip.ndax": "Neware",
    "novonix.csv": "Novonix",
}


def expected(name):
    return json.loads(shared_data("expected.json").read_text())[f"vendor/{name}"]


@pytest.mark.parametrize("name", MAKES)
def test_a_cyclers_file_is_read_right_under_any_name(name):
    shutil.copy(shared_data(f"vendor/{name}"), "nameless")
    run = labstation.import_("nameless", "run.h5")
    time_s, current_a, voltage_v = run.samples[["time_s", "current_a", "voltage_v"]].to_numpy().T
    found = {
        "rows": len(time_s),
        "duration_s": time_s[-1] - time_s[0],
        "v_min": voltage_v.min(),
        "v_max": voltage_v.max(),
        "i_min": current_a.min(),
        "i_max": current_a.max(),
        "net_ah": np.sum(np.diff(time_s) * (current_a[1:] + current_a[:-1])) / 7200,
    }
    assert found == pytest.approx({key: expected(name)[key] for key in found}, rel=1e-6, abs=1e-15)
    assert run.attributes["source_format"] == MAKES[name]
    if name != "arbin_bom.csv":  # Its 13 rows are too sparse to integrate.
        throughput_ah = np.sum(np.diff(time_s) * np.abs(current_a[1:])) / 3600
        assert np.diff(run.samples.ah).sum() == pytest.approx(found["net_ah"], abs=0.01 * throughput_ah)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("labview_decimal_comma.lvm", ["--column", "voltage=Excitation (Trigger)", "--column", "current=3"]),
        ("labview_headerless_temperatures.lvm", ["--column", "voltage=2", "--column", "current=0", "--period", "1 s"]),
        ("labview_raw_daqmx.tdms", ["--column", "voltage=First Channel", "--column", "current=Second Chan"]),
    ],
)
def test_a_logger_file_imports_once_its_columns_are_named(name, options):
    refused = cli("import", shared_data(f"vendor/{name}"), "--out", "run.h5")
    assert refused.status == 2 and "voltage or current" in refused.err and "--column voltage=" in refused.err
    assert cli("import", shared_data(f"vendor/{name}"), "--out", "run.h5", *options).status == 0
    assert len(labstation.open("run.h5").samples) == expected(name)["rows"]


def test_an_mpr_file_says_how_to_export_text():
    refused = cli("import", shared_data("vendor/biologic_binary.mpr"), "--out", "run.h5")
    assert refused.status == 2 and "Export as Text" in refused.err


def test_digatrons_impedance_is_in_milliohm():
    first = labstation.open(shared_data("vendor/digatron_eis_semicolon.csv")).samples.iloc[0]
    assert (first.frequency_hz, first.z_real_ohm, first.z_imag_ohm) == pytest.approx((6000, 0.0211617, 0.00921283))


def test_a_counter_that_spans_unlogged_discharges_is_kept():
    run = labstation.open(shared_data("cells/panasonic_18650pf/hppc_25c.csv"))
    assert run.attributes["ah_source"] == "counter"
    assert run.samples.ah.iloc[-1] == pytest.approx(-2.773, abs=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "cells/panasonic_18650pf/drive_us06_0c.csv",
        "cells/a123_26650_lfp/ocv_discharge_25c.csv",
        "gitt/three_electrode_discharge.csv",
        "lead_acid/17ah_cycles_3a_to_1p5a.csv",
    ],
)
def test_measured_voltage_gives_a_reversed_sign_away(name):
    right = labstation.open(shared_data(name)).samples[["time_s", "current_a", "voltage_v"]]
    right.assign(current_a=-right.current_a).to_csv("reversed.csv", index=False)
    assert np.array_equal(labstation.open("reversed.csv").samples.current_a, right.current_a)
