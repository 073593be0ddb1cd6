from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.papers.common import cell_like, pulses, simulate
from labstation.cells.plants import build_plant
from tests.support import run_steps

CELLS = {
    "half cell": ("ncm-coin",),
    "two particles": ("lg-m50",),
    "ritz": ("vrla-100ah", ("order: 8", "order: 15")),
    "curved ritz": ("vrla-100ah", ("order: 8", "order: 3\n  nonlinear: true")),
}


@cache
def half_full(kind):
    cell = cell_like(*CELLS[kind])
    plant = build_plant(cell, 0.5)
    return cell, plant, plant.state.copy()


@pytest.mark.parametrize("kind", CELLS)
@given(history=st.lists(st.floats(-30, 30), max_size=25), dt_s=st.floats(0, 10), celsius=st.floats(-30, 70))
def test_voltage_is_finite_and_rises_with_current_even_past_empty_and_full(kind, history, dt_s, celsius):
    cell, plant, start = half_full(kind)
    plant.state[:] = start
    for c_rate in history:
        plant.try_current(c_rate * cell.capacity, 60.0, celsius)
        plant.accept()
    volts = [plant.try_current(c_rate * cell.capacity, dt_s, celsius) for c_rate in np.linspace(-20, 20, 41)]
    assert np.isfinite(volts).all()
    assert (np.diff(volts) > 0).all()


@pytest.mark.parametrize("name", ["lg-m50", "ncm-coin", "vrla-100ah"])
def test_a_cycle_on_sim_ends_at_its_voltages_and_gives_the_capacity(name):
    cell = cell_like(name)
    steps = [
        f"Charge at C/20 until {cell.full_v} V",
        f"Hold at {cell.full_v} V until C/200",
        f"Discharge at C/20 until {cell.empty_v} V",
    ]
    recording = run_steps(
        "name: cycle\nperiod: 30 s\nsteps:\n" + "".join(f"  - {step}\n" for step in steps),
        cell=name,
        estimators=["coulomb"],
        sim_soc=0.9,
    )
    assert recording.status == "completed"
    assert np.ptp(recording.samples["ah"]) == pytest.approx(cell.slow_capacity_ah, rel=0.03)


def test_a_series_resistor_adds_its_drop():
    currents_a = pulses([2, -1], 5, 10)
    with_it, without = (
        simulate(cell_like("lg-m50", add=add), 0.5, currents_a) for add in ("series_resistor: 0.5 Ohm", "")
    )
    assert with_it["voltage_v"] - without["voltage_v"] == pytest.approx(0.5 * currents_a)
