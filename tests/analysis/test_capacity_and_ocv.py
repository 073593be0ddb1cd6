import numpy as np
import pandas as pd
import pytest

import labstation
from tests.analysis.made_up import recording, staircase
from tests.support import shared_data

# Cao 2015: Table 8, from -15 to 60 °C, and Table 7.
CAPACITIES_AH = [
    56.14,
    57.73,
    60.26,
    63.31,
    66.39,
    68.72,
    72.07,
    72.83,
    73.74,
    75.59,
    76.94,
    76.2,
    74.51,
    73.82,
    72.46,
    71.84,
]
OCV_POLYNOMIAL = [7.134, -21.21, 24.36, -13.44, 5.086, 11.05]


def linear_cell(steps, period_s, first_v=3.0):
    """1 V per Ah behind 0.1 ohm."""
    time_s, current_a = staircase(steps, period_s)
    voltage_v = first_v + np.cumsum(current_a) * period_s / 3600 + 0.1 * current_a
    return recording(time_s=time_s, current_a=current_a, voltage_v=voltage_v)


def test_charge_energy_efficiency_and_dqdv_of_a_linear_cell():
    result = labstation.analyze("capacity", linear_cell([(3600, 1), (600, 0), (3600, -1), (600, 0)] * 3, 2))
    assert result["cycles"].discharge_ah.tolist() == pytest.approx([1, 1, 1])
    assert (result["energy_wh"], result["energy_efficiency"]) == pytest.approx((3.4, 3.4 / 3.6), rel=1e-4)
    assert result["dqdv_discharge"].dqdv_ah_per_v.to_numpy() == pytest.approx(-1, rel=0.01)


def test_a_first_charge_from_half_full_is_not_what_its_discharge_is_paired_with():
    steps = [(1800, 1), (3600, -1), (3600, 1), (3600, -1)]
    result = labstation.analyze("capacity", linear_cell(steps, 10, 3.5))
    assert result["cycles"].coulombic_efficiency.tolist() == pytest.approx([1, 1], rel=0.01)
    assert result["cycles"].charge_cycle.tolist() == [2, 2]
    assert "cycle 1" in result.flags[0]
    unrefilled = labstation.analyze("capacity", linear_cell(steps[:2], 10, 3.5))
    assert np.isnan(unrefilled["coulombic_efficiency"]) and "cycle 1" in unrefilled.flags[0]


def test_caos_table_8_gives_his_table_9():
    parts, start_s = [], 0.0
    for temperature_c, capacity_ah in zip(range(-15, 61, 5), CAPACITIES_AH, strict=True):
        for amperes, volts in ((3.5, (12, 14.3)), (0, (13, 13)), (-3.5, (12.8, 10.5)), (0, (11, 11))):
            time_s = start_s + np.linspace(0, capacity_ah / 3.5 * 3600, 30)
            part = {"current_a": amperes, "voltage_v": np.linspace(*volts, 30), "temperature_c": temperature_c}
            parts.append(pd.DataFrame({"time_s": time_s} | part))
            start_s = time_s[-1]
    pd.concat(parts).to_csv("cao.csv", index=False)
    fitted = labstation.analyze("capacity", "cao.csv")["temperature_polynomial_ah"]
    assert fitted == pytest.approx([-7.49e-3, 0.5718, 64.44], rel=2e-3)


def test_rests_give_caos_polynomial_and_the_hysteresis():
    time_s, current_a = staircase([(3600, 0)] + [(3600, -5), (7200, 0)] * 20 + [(3600, 5), (7200, 0)] * 20, 120)
    soc = 1 + np.cumsum(current_a) * 120 / 3600 / 100
    voltage_v = np.polyval(OCV_POLYNOMIAL, soc) + 0.02 * current_a + np.where(time_s > 61 * 3600, 0.015, -0.015)
    result = labstation.analyze("ocv", recording(time_s=time_s, current_a=current_a, voltage_v=voltage_v))
    assert (result["capacity_ah"], result["hysteresis_v"]) == pytest.approx((100, 0.015), rel=0.01)
    inner = np.linspace(0.1, 0.9)
    assert np.polyval(result["polynomial_v"], inner) == pytest.approx(np.polyval(OCV_POLYNOMIAL, inner), abs=0.003)


def test_a_slow_discharge_and_charge_straddle_the_ocv():
    result = labstation.analyze("ocv", linear_cell([(600, 0), (72000, -0.05), (600, 0), (72000, 0.05)], 60, 4.0))
    assert result["curve"].ocv_v.to_numpy() == pytest.approx(3 + result["curve"].soc.to_numpy(), abs=0.001)


def test_a_measured_curve_rises_and_has_the_cyclers_capacity():
    result = labstation.analyze("ocv", shared_data("cells/panasonic_18650pf/c20_25c.csv"))
    assert result["capacity_ah"] == pytest.approx(
        np.ptp(pd.read_csv(shared_data("cells/panasonic_18650pf/c20_25c.csv")).ah), rel=1e-3
    )
    assert (np.diff(result["curve"].ocv_v) >= 0).all()


def test_a_fast_cycle_is_refused_as_a_source_of_ocv():
    with pytest.raises(labstation.InputError, match="has neither"):
        labstation.analyze("ocv", linear_cell([(3600, 1), (3600, -1)], 10))
