import tracemalloc

import h5py
import numpy as np
import pytest

import labstation
from labstation import InputError
from tests.support import run_steps, write


def test_the_capacity_check_ends_each_step_on_the_right_condition():
    run = labstation.run("capacity-check", "sim", "agm-70ah", parameters={"cycles": 1})
    steps = run.steps
    assert steps.ended_by.tolist() == ["soak", "voltage", "current", "time", "voltage"]
    assert steps.end_current_a[2] == pytest.approx(70 / 50, rel=0.02)
    # Cao 2015 measured 74 Ah at this rate and temperature.
    assert -steps.ah[4] == pytest.approx(74, rel=0.03)
    error = run.estimates["ekf"].soc - run.samples.true_soc
    assert np.sqrt(np.mean(error**2)) < 0.03


def test_plain_h5py_reads_a_recording():
    run_steps(["Discharge at 1 A for 10 s", "Rest for 5 s"], out="run.h5")
    with h5py.File("run.h5") as file:
        assert (file.attrs["format_version"], file.attrs["status"]) == (1, "completed")
        samples = file["samples"]
        assert {len(column) for column in samples.values()} == {len(file["estimates/ekf/soc"])} == {17}
        assert [samples[name].attrs["units"] for name in ("time_s", "current_a", "ah")] == ["s", "A", "Ah"]
        assert file["steps/ended_by"].asstr()[:].tolist() == ["time", "time"]
        assert "Rest for 5 s" in file["setup/protocol"].asstr()[()]


def test_a_recording_is_never_overwritten():
    kept = write("run.h5", "precious")
    with pytest.raises(InputError, match="never overwritten"):
        run_steps(["Rest for 1 s"], out=kept)
    assert kept.read_text() == "precious"


def test_a_cell_without_a_model_gets_counting_only():
    cell = write(
        "plain.yaml",
        """
        name: my-cell
        chemistry: li-ion
        capacity: 2.9 Ah
        limits: {min_voltage: 2.45 V, max_voltage: 4.25 V, max_charge_current: 3 A, max_discharge_current: 20 A}
        """,
    )
    estimates = run_steps(["Discharge at 1C for 6 min"], cell=cell, initial_soc=0.9).estimates
    assert list(estimates) == ["coulomb"]
    assert estimates["coulomb"].soc.iloc[-1] == pytest.approx(0.8, abs=1e-4)


def test_nothing_is_kept_per_tick():
    def peak_bytes(hours):
        tracemalloc.start()
        run_steps([f"Rest for {hours} h (1 h period)"], estimators=["coulomb"])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)
    assert peak_bytes(8) - peak_bytes(2) < 6 * 3600 * 8
