import cmath
import math

import numpy as np
import pytest

from labstation import InputError
from labstation.core.sample import Waveform
from labstation.engine.lock_in import LockIn
from tests.support import IDEAL_CELL, run_steps, sim_station, write

TWO_PAIRS = IDEAL_CELL.replace(
    "r0_ohm: 0.1", "r0_ohm: 0.05, rc: [{r_ohm: 0.03, tau_s: 0.004}, {r_ohm: 0.06, tau_s: 20}]"
)


def test_a_noisy_sweep_matches_the_circuits_analytic_impedance():
    sweep = "Measure impedance from 1 kHz to 1 mHz at C/20 with 2 points per decade"
    run = run_steps([sweep], sim_station("noise: 1"), write("cell.yaml", TWO_PAIRS))
    points = run.samples.dropna(subset="frequency_hz")
    assert points.frequency_hz.to_numpy() == pytest.approx(np.logspace(3, -3, 13))
    s = 2j * np.pi * points.frequency_hz.to_numpy()
    # An OCV of 1 V per Ah is a capacitor of 3600 F.
    expected = 0.05 + 0.03 / (1 + 0.004 * s) + 0.06 / (1 + 20 * s) + 1 / (3600 * s)
    ratio = (points.z_real_ohm + 1j * points.z_imag_ohm).to_numpy() / expected
    assert np.abs(np.abs(ratio) - 1).max() < 0.01
    assert np.abs(np.angle(ratio, deg=True)).max() < 1
    assert run.samples.ah.iloc[-1] == pytest.approx(run.samples.true_soc.iloc[-1] - 0.5, rel=0.01)


def test_the_lock_in_sees_through_drift_and_skew():
    time_s, omega, skew_s, impedance = np.arange(0, 0.3, 1e-5), 2 * math.pi * 730, 50e-6, cmath.rect(0.02, -0.4)
    current_a = np.sin(omega * time_s) - 1.1
    voltage_v = (impedance * np.exp(1j * omega * (time_s + skew_s))).imag + 3.7 - 2 * time_s + 5 * time_s**2
    lock_in = LockIn(730, 0.02, 0.2)
    for part in np.array_split(np.arange(len(time_s)), 7):
        lock_in.add(Waveform(time_s[part], current_a[part], voltage_v[part], skew_s))
    current, voltage = lock_in.phasors()
    assert voltage / current == pytest.approx(impedance, rel=1e-6)


def test_a_crest_between_ticks_trips_a_limit():
    # 2 A of sine on its bias peaks at 4.2 A and 3.08 V, while the mean stays at 3.28 V.
    run = run_steps(["Measure impedance at 100 Hz at 2 A"], sim_station(extra="limits: {min_voltage: 3.15 V}"))
    assert run.status == "tripped"
    assert run.samples.current_a.iloc[-1] == 0


def test_only_a_run_with_a_sweep_has_its_columns():
    assert "frequency_hz" not in run_steps(["Rest for 1 s"]).samples


@pytest.mark.parametrize(
    ("sentence", "without", "cause"),
    [
        ("Measure impedance at 1 Hz at 3 A", (), "peaks at 6.3 A"),
        ("Measure impedance from 10 kHz to 1 Hz at C/20", (), "up to 1000 Hz"),
        ("Measure impedance at 0.1 mHz at C/20", (), "lowest frequency"),
        ("Measure impedance at 1 Hz at C/20", ("daq",), "analog output"),
    ],
)
def test_a_sweep_beyond_the_bench_is_refused(sentence, without, cause):
    with pytest.raises(InputError, match=cause):
        run_steps([sentence], sim_station(without=without))
