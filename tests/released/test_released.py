"""What release 0.1 stored and offered. Every later release must pass this unchanged.

Both files are of a simulated 2.9 Ah cell that rests for 10 s and then gives 1 A for 36 s, twice.
"""

import runpy
import shutil
from pathlib import Path

import pytest

import labstation

HERE = Path(__file__).parent
STEPS = ["Rest for 10 s", "Discharge at 1 A for 36 s"] * 2


def test_a_recording_of_format_1_opens_whole():
    run = labstation.open(HERE / "format-1.h5")
    assert (run.status, run.attributes["notes"], run.steps.text.tolist()) == ("completed", "µ °C", STEPS)
    assert (len(run.samples), run.samples.time_s.iloc[-1]) == (96, 92)
    assert run.samples.ah.iloc[-1] == pytest.approx(-0.02, rel=0.01)
    assert run.estimates["coulomb"].soc.iloc[-1] == pytest.approx(0.5 - 0.02 / 2.9, abs=1e-4)
    assert run.results["capacity"]["capacity_ah"] == pytest.approx(0.02, rel=0.01)
    assert run.events.kind.tolist() == ["start", "end"]
    assert "2.9 Ah" in run.setup["cell"]


def test_an_interrupted_journal_recovers_and_resumes():
    shutil.copytree(HERE / "interrupted", "run.h5.journal")
    recovered = labstation.recover("run.h5")
    before = recovered.samples
    assert (recovered.status, recovered.steps.text.tolist()) == ("interrupted", STEPS[:2])
    assert before.time_s.is_monotonic_increasing and 10 < before.time_s.iloc[-1] < 46

    run = labstation.resume("run.h5", speed="max")
    assert (run.status, run.steps.text.tolist()) == ("completed", STEPS)
    assert run.samples.voltage_v[: len(before)].equals(before.voltage_v)
    assert run.samples.ah.iloc[-1] == pytest.approx(-0.02, rel=0.01)


def test_a_script_on_the_public_interface_runs():
    assert runpy.run_path(str(HERE / "script.py"))["run"].status == "completed"
