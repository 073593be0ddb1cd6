"""A sphere of 5 um on a straight OCV: 20 mV a pulse, 6 mV of ohmic drop, 900 s on and 1800 s off."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import labstation
from labstation.analysis.responses.diffusion import surface_excess
from tests.analysis.made_up import recording, staircase, superposed
from tests.support import cli, shared_data

ROOTS = np.array([brentq(lambda x: np.sin(x) - x * np.cos(x), n * np.pi, (n + 0.5) * np.pi) for n in range(1, 200)])


def titration(diffusivity_m2_s, pulses=1, noise_v=0.0, seed=0):
    rate = diffusivity_m2_s / 5e-6**2

    def step_response(time_s):
        surface = 3 * rate * time_s + 0.2 - 2 * np.exp(-np.outer(rate * time_s, ROOTS**2)) @ ROOTS**-2.0
        return 0.006 + 0.02 * surface / (3 * rate * 900)

    steps = [(10, 0)] + [(900, -1), (1800, 0)] * pulses
    time_s, current_a = staircase(steps)
    noise = np.random.default_rng(seed).normal(0, noise_v, len(time_s))
    return recording(time_s=time_s, current_a=current_a, voltage_v=4 + superposed(time_s, steps, step_response) + noise)


def ratios(log, truth, **options):
    pulses = labstation.analyze("gitt", log, radius="5 um", **options)["pulses"]
    return {
        method: pulses[f"diffusivity_m2_s.{method}"].to_numpy() / truth
        for method in ("classic", "least_squares", "sphere")
    }


def test_the_surface_response_of_a_sphere():
    time = np.array([0.001, 0.01, 0.1])
    assert surface_excess(time) + 3 * time == pytest.approx([0.036707, 0.123643, 0.486762], abs=1e-6)


# The biases were computed independently of this code, for filters of 0.003, 0.01 and 0.03 rad/s.
@pytest.mark.parametrize(
    ("truth", "classic", "least_squares"),
    [(1e-15, 0.87, (1.63, 2.54, 4.93)), (3e-15, 0.53, (0.82, 1.14, 1.97)), (1e-14, 0.28, (0.67, 0.76, 1.02))],
)
def test_each_method_has_its_known_bias(truth, classic, least_squares):
    log = titration(truth)
    found = [ratios(log, truth, bandwidth=bandwidth) for bandwidth in (None, 0.01, 0.03)]
    assert found[0]["classic"] == pytest.approx(classic, rel=0.05)
    assert [one["least_squares"][0] for one in found] == pytest.approx(least_squares, rel=0.05)
    assert found[0]["sphere"] == pytest.approx(1, rel=0.002)


@pytest.mark.parametrize("truth", [1e-15, 1e-14])
@pytest.mark.parametrize(("noise_v", "tolerance"), [(1e-4, 0.02), (1e-3, 0.1)])
def test_the_sphere_fit_allows_for_noise_and_earlier_pulses(truth, noise_v, tolerance):
    assert ratios(titration(truth, 4, noise_v), truth)["sphere"] == pytest.approx(1, rel=tolerance)


def test_a_flat_ocv_gives_no_diffusivity():
    time_s, current_a = staircase([(10, 0), (900, -1), (1800, 0)])
    voltage_v = 3.3 + 0.006 * current_a + np.random.default_rng(1).normal(0, 1e-4, len(time_s))
    assert np.isnan(ratios(recording(time_s=time_s, current_a=current_a, voltage_v=voltage_v), 1)["sphere"]).all()


def test_the_protocol_recovers_the_coin_cells_diffusivity():
    run = labstation.run("gitt", "sim", "ncm-coin", parameters={"pulses": 4})
    assert run.results["gitt"]["pulses"]["diffusivity_m2_s.sphere"] == pytest.approx(3e-15, rel=0.05)


def test_all_40_measured_pulses_are_found():
    path = shared_data("gitt/three_electrode_discharge.csv")
    outcome = cli("analyze", "gitt", path, "--radius", "5.22 um", "--voltage-column", "positive_v", "--json")
    pulses = json.loads(outcome.out)["pulses"]
    assert len(pulses) == 40
    assert set(pulses[0]["diffusivity_m2_s"]) == set(pulses[0]["rms_v"]) == {"classic", "least_squares", "sphere"}
