import numpy as np
import pytest

from benchmarks.papers import dey, peer
from benchmarks.papers.common import cell_like, pulses, simulate
from labstation.cells.definition import load_cell
from labstation.cells.particle import sphere
from labstation.cells.plant import CircuitPlant

# PyBaMM 26.12's SPM with 400 points in each particle, at these seconds of `peer.STEPS`.
SECONDS = np.array([10, 1200, 1800, 2100, 2400, 3000, 6000])
CHEN_2020_V = [3.98692, 3.6202, 3.81304, 4.07434, 3.48636, 3.73727, 3.1311]
BPX_AT_10_C_V = [3.94665, 3.54183, 3.79664, 4.13333, 3.41476, 3.72471, 3.06654]
BPX_VARYING_V = [3.98741, 3.62013, 3.81304, 4.08004, 3.48592, 3.73727, 3.14701]


@pytest.mark.parametrize(("time", "rise"), [(0.001, 0.036707), (0.01, 0.123643), (0.1, 0.486762)])
def test_the_modes_give_the_exact_spheres_surface_response(time, rise):
    rates, weights = sphere.modes(24, 1.4)
    assert 3 * (time - weights @ np.expm1(-rates * time)) == pytest.approx(rise, rel=1e-4)


def test_a_steady_current_leaves_a_parabola_around_the_mean():
    log = simulate(load_cell("lg-m50"), 0.2, pulses([5], 10, 1500, 10), 10)
    radii, rate = np.linspace(0, 1, 21), 5 / (5.1532 * 3600)
    soc = 0.2 + rate * 1500 + rate * 5.86e-6**2 / 3.3e-14 * (radii**2 / 6 - 0.1)
    profile = [log[f"true_stoichiometry_{node:03d}"][-1] for node in range(21)]
    assert profile == pytest.approx(0.02635 + (0.91062 - 0.02635) * soc, abs=1e-7)


def test_the_reduced_m50_at_70_percent():
    log = simulate(cell_like("lg-m50", dey.REDUCED), 0.7, np.array([0.0, -5.0]), 1e-9)
    assert log["voltage_v"] == pytest.approx([3.94791, 3.80476], abs=2e-5)


def test_the_m50_matches_pybamms_numbers():
    ours = peer.our_voltages(cell_like("lg-m50", ("10 mOhm", "0 Ohm")), 25)
    assert ours[SECONDS - 1] == pytest.approx(CHEN_2020_V, abs=2e-4)


@pytest.mark.parametrize(
    ("diffusivity", "celsius", "volts"), [(3.3e-14, 10, BPX_AT_10_C_V), (peer.VARYING, 25, BPX_VARYING_V)]
)
def test_a_bpx_file_matches_pybamms_numbers(tmp_path, diffusivity, celsius, volts):
    ours = peer.our_voltages(peer.cell_from_bpx(peer.m50_bpx(diffusivity), tmp_path), celsius)
    assert ours[SECONDS - 1] == pytest.approx(volts, abs=5e-4)


@pytest.mark.filterwarnings("ignore")
def test_every_second_matches_pybamm_itself(tmp_path):
    pytest.importorskip("pybamm")
    pytest.importorskip("bpx")
    for name, ours, theirs in peer.comparisons(tmp_path):
        assert abs(ours - theirs).max() < 1e-3, name


@pytest.mark.parametrize("name", ["lg-m50", "ncm-coin"])
def test_the_derived_circuit_follows_the_particles(name):
    cell = cell_like(name)
    currents_a = pulses([-cell.capacity / 2, 0, cell.capacity / 2, 0], 300, 2400, 10)
    plant = CircuitPlant(
        cell.model_copy(update={"simulation": cell.simulation.model_copy(update={"surface_lag": 0})}), 0.5
    )
    volts = [(plant.try_current(current_a, 10.0, 25.0), plant.accept())[0] for current_a in currents_a]
    assert volts == pytest.approx(simulate(cell, 0.5, currents_a, 10)["voltage_v"], abs=0.01)
