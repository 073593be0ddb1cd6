"""A campaign folder, a fitted cell and plug-ins, all made with release 0.1. Later releases must pass this unchanged.

The campaign rests for 2 s and then discharges for 36 s at 1, 2 and 3 A. It was killed during its second run.
The cell was fitted to pulses on a simulated one of 1 Ah, with 3 V + 1 V x SOC behind 0.1 ohm.
"""

import shutil
from pathlib import Path

import pytest

import labstation

HERE = Path(__file__).parent


def test_a_killed_campaign_opens_and_carries_on():
    shutil.copytree(HERE / "campaign", "rates")
    campaign, status = labstation.Campaign(Path("rates")), labstation.status("rates")
    assert (campaign.status, status["name"]) == ("interrupted", "rates")
    assert [run["status"] for run in status["runs"]] == ["completed", "running", "pending"]
    assert [run.status for run in campaign.recordings] == ["completed", "interrupted"]
    assert campaign.summary.discharge_ah[0] == pytest.approx(0.01, rel=0.01)

    summary = labstation.resume("rates", speed="max").summary
    assert (summary.status.tolist(), summary.current.tolist()) == (["completed"] * 3, ["1 A", "2 A", "3 A"])
    assert summary.discharge_ah.tolist() == pytest.approx([0.01, 0.02, 0.03], rel=0.01)
    assert Path("rates/summary.csv").exists() and Path("rates/report.html").exists()


def test_a_fitted_cell_runs():
    run = labstation.run(["Rest for 10 s", "Discharge at 1 A for 10 s"], "sim", HERE / "fitted-cell.yaml", sim_soc=0.5)
    rest_v, loaded_v = run.steps.end_voltage_v
    assert (run.status, list(run.estimates)) == ("completed", ["ekf", "coulomb"])
    assert rest_v - loaded_v == pytest.approx(0.1 + 10 / 3600, abs=0.015)


def test_plug_in_drivers_and_estimators_work(monkeypatch):
    monkeypatch.syspath_prepend(HERE / "plugins")
    Path("bench.yaml").write_text(
        """
        name: bench
        instruments:
          load: {model: acme-load, address: slot 4, options: {size: L9}}
          daq: {model: acme-meter, address: slot 5}
        """
    )
    assert [row["identity"] for row in labstation.doctor("bench.yaml")] == ["Acme,L9,slot 4", "Acme,meter,1", "bench"]

    run = labstation.run(["Discharge at 1.8 A for 2 s"], "bench.yaml", HERE / "fitted-cell.yaml", estimators="coulomb")
    assert (run.status, set(run.samples.tab_v)) == ("completed", {0.25})
    assert run.samples.voltage_v.iloc[-1] == pytest.approx(3.52)
    assert "drawing 1.8 A" in run.events.message.tolist()

    replayed = labstation.replay(run, HERE / "fitted-cell.yaml", estimators=["passed"]).estimates["passed"]
    assert replayed.passed_ah.iloc[-1] == pytest.approx(
        -1.8 * (run.samples.time_s.iloc[-1] - run.samples.time_s[0]) / 3600
    )
    assert set(replayed.tab_v) == {0.25}

    live = labstation.run(["Discharge at 1 A for 36 s"], "sim", HERE / "fitted-cell.yaml", estimators=["passed"])
    assert live.estimates["passed"].passed_ah.iloc[-1] == pytest.approx(-0.01, rel=0.01)
