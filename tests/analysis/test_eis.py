import numpy as np
import pytest

import labstation
from tests.analysis.made_up import recording
from tests.support import shared_data

FREQUENCY_HZ = np.geomspace(5e3, 0.01, 40)
S = 2j * np.pi * FREQUENCY_HZ
IMPEDANCE = 0.02 + 2e-7 * S + 0.01 / (1 + (0.002 * S) ** 0.8) + 0.015 / (1 + 0.3 * S) + 0.002 / S**0.5


def analyse(impedance, repeats=1):
    frequency_hz, impedance = np.tile(FREQUENCY_HZ, repeats), np.tile(impedance, repeats)
    return labstation.analyze(
        "eis", recording(frequency_hz=frequency_hz, z_real_ohm=impedance.real, z_imag_ohm=impedance.imag)
    )


def test_the_circuit_is_recovered_from_each_sweep():
    result = analyse(IMPEDANCE, repeats=2)
    expected = {
        "r0_ohm": 0.02,
        "inductance_henry": 2e-7,
        "r1_ohm": 0.01,
        "tau1_s": 0.002,
        "alpha1": 0.8,
        "r2_ohm": 0.015,
        "tau2_s": 0.3,
    }
    assert result["spectra"].iloc[1][list(expected)].to_dict() == pytest.approx(expected, rel=0.02)
    assert result.flags == []


def test_a_cell_that_drifted_fails_kramers_kronig():
    drift_ohm = 0.012 * np.linspace(0, 1, len(S)) ** 6 + 0.008 * (FREQUENCY_HZ < 1)
    assert "Kramers-Kronig" in analyse(IMPEDANCE + drift_ohm).flags[0]


def test_measured_spectra_fit_within_2_percent():
    spectra = labstation.analyze("eis", shared_data("cells/panasonic_18650pf/eis_25c.csv"))["spectra"]
    assert len(spectra) == 14
    assert (spectra.fit_rms < 0.02).all()
