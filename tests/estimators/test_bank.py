import numpy as np
import pytest

from labstation.estimators.methods.ekf import Ekf
from tests.support import run_steps


def test_a_failing_estimator_is_dropped_and_the_run_goes_on(monkeypatch):
    def fail_later(self, rows, out):
        if rows[0, 0] > 5:
            raise ArithmeticError("diverged")

    monkeypatch.setattr(Ekf, "update", fail_later)
    run = run_steps(["Discharge at 1 A for 36 s"])
    assert run.status == "completed"
    assert "diverged" in run.events.query("kind == 'estimator'").message.item()
    assert np.isnan(run.estimates["ekf"].soc.iloc[-1])
    assert run.estimates["coulomb"].soc.iloc[-1] == pytest.approx(0.49, abs=1e-4)


def test_ekf_recovers_from_a_wrong_first_guess():
    run = run_steps(["Discharge at C/2 for 20 min"], "sim", "nmc-18650", initial_soc=0.9)
    assert run.estimates["ekf"].soc.iloc[-1] == pytest.approx(run.samples.true_soc.iloc[-1], abs=0.02)


def test_ekf_does_not_take_a_lead_acid_batterys_gassing_voltage_for_charge():
    run = run_steps(["Charge at C/2 to 14.3 V for 90 min (10 s period)"], "sim", "agm-70ah")
    assert np.abs(run.estimates["ekf"].soc - run.samples.true_soc).max() < 0.02
