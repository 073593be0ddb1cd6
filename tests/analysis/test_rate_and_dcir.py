import numpy as np
import pytest
from pytest import approx

import labstation
from tests.analysis.test_true_results import answer_ohm, cycled, pulsed
from tests.support import IDEAL_CELL, sim_station, write


def test_rate_finds_peukerts_exponent_and_names_what_it_leaves_out():
    moves = []
    for n, (amperes, soc, health) in enumerate([(0.5, 0, 1), (1, 0, 1), (3, 0.5, 1), (4, 0, 1), (0.5, 0, 0.9)], 1):
        moves += [(n, 1, 0.5, 2), (n, soc, amperes, 2 * health * amperes**-0.2)]
    result = labstation.analyze("rate", cycled(0, moves), capacity="2 Ah")
    assert result["rates"].c_rate.tolist() == approx([0.25, 0.5, 2])
    assert (result["peukert_exponent"], result["retention_percent"]) == approx((1.2, 100 * 8**-0.2), rel=1e-4)
    assert "cycle 3" in result.flags[0] and "10.0% less" in result.flags[1]


def test_dcir_gives_each_moment_of_iso_12405_that_the_pulse_reaches():
    result = labstation.analyze("dcir", pulsed([(60, 0), (18, -10), (102, -7.5), (300, 0), (5, 7.5), (40, 0)]))
    expected = answer_ohm(np.array([0.1, 2, 10, 18, 0.1, 2, np.nan]))
    assert result["resistances"].resistance_ohm.to_numpy() == approx(expected, rel=1e-4, nan_ok=True)
    assert any("at 10 s for pulse 2" in flag for flag in result.flags)


@pytest.mark.parametrize(
    ("method", "name", "at_s"), [("iec", "iec_resistance_ohm", 1.25), ("iso", "discharge_resistance_ohm", 10)]
)
def test_the_protocol_dcir_measures_an_ideal_cell(method, name, at_s):
    """0.1 ohm, and an OCV that moves by 1 V per Ah. The whole current moves it, though only the step is divided by."""
    parameters = {"method": method, "rest": "30 s"}
    run = labstation.run("dcir", sim_station(), write("ideal.yaml", IDEAL_CELL), parameters=parameters)
    assert run.results["dcir"][name] == approx(0.1 + at_s / 3600, rel=0.003)


def test_the_protocol_rate_measures_an_ideal_cell():
    parameters = {"rates": "1C, 2C", "rest": "1 min"}
    run = labstation.run("rate", sim_station(), write("ideal.yaml", IDEAL_CELL), parameters=parameters)
    # One more ampere through 0.1 ohm meets the limit 0.1 V, and so 0.1 Ah, sooner.
    assert np.diff(run.results["rate"]["rates"]["capacity_ah"]) == approx([-0.1], abs=0.003)
