"""Efficiency, fade and resistance of plans that are not plain cycling, on cells whose truth is a formula."""

import multiprocessing
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import labstation
from labstation.cells.definition import load_cell
from labstation.estimators import registry
from labstation.estimators.bank import Bank
from labstation.estimators.interface import CURRENT, OWN_STATE, TIME, Estimator, interval
from tests.analysis.made_up import recording, staircase, superposed
from tests.support import cli

CURVES = {
    "sloped": ([0, 0.03, 0.1, 0.5, 1], [2.8, 3.3, 3.5, 3.7, 4.2]),
    "plateau": ([0, 0.08, 0.95, 1], [2.5, 3.29, 3.3, 3.6]),
    "anode": ([0, 0.6, 0.9, 0.98, 1, 1.005], [0.01, 0.12, 0.22, 0.7, 1.5, 3.0]),
    "titanate": ([0, 0.05, 0.95, 1], [1.0, 1.54, 1.56, 2.5]),
}


def cycled(first_soc, moves, curve="sloped", numbered=True, rest_s=600, noise_v=0.0):
    """Each move is a cycle, the SOC to reach, the amperes, and the Ah that a whole span of SOC takes."""
    rows, time_s, soc = [(0.0, 0.0, first_soc, moves[0][0])], 0.0, first_soc
    for cycle, target, amperes, span_ah in moves:
        seconds, shares = abs(target - soc) * span_ah / amperes * 3600, np.linspace(0, 1, 201)
        current_a = np.copysign(amperes, target - soc)
        rows += [(time_s + 1e-3 + seconds * s, current_a, soc + (target - soc) * s, cycle) for s in shares]
        time_s, soc = rows[-1][0], target
        rows += [(time_s + 1e-3 + s, 0.0, soc, cycle) for s in range(0, rest_s, 100)]
        time_s = rows[-1][0]
    time_s, current_a, soc, cycle = np.transpose(rows)
    voltage_v = np.interp(soc, *CURVES[curve]) + 0.005 * current_a
    voltage_v += np.random.default_rng(0).normal(0, noise_v, len(soc))
    return recording(time_s=time_s, current_a=current_a, voltage_v=voltage_v, **({"cycle": cycle} if numbered else {}))


@pytest.mark.parametrize("rest_s", [0, 600])
@pytest.mark.parametrize("curve", ["sloped", "plateau"])
@pytest.mark.parametrize("seed", range(6))
def test_an_efficiency_is_true_or_withheld_whatever_the_plan(seed, curve, rest_s):
    random, moves = np.random.default_rng(seed), []
    for cycle in range(1, 9):
        moves += [(cycle, random.choice([1, 1, 0.85, 0.7]), random.choice([0.5, 1]), 1 / 0.97)]
        moves += [(cycle + seed % 2, random.choice([0, 0, 0.2, 0.5]), random.choice([0.5, 2]), 1)]
    run = cycled(0.4, moves, curve, seed < 4, rest_s, noise_v=1e-4)
    result = labstation.analyze("capacity", run)
    known = result["cycles"].coulombic_efficiency.dropna()
    assert known.to_numpy() == approx(0.97, abs=0.01) and len(known)
    assert known.equals(run.cycles.coulombic_efficiency.dropna())
    assert len(known) == 8 or any("No efficiency" in flag for flag in result.flags)


def test_each_discharge_of_another_depth_is_paired_with_its_refill():
    moves = [move for n, soc in enumerate([0, 0.4, 0.1, 0.7], 1) for move in ((n, 1, 1, 1.02), (n, soc, 1, 1))]
    cycles = cycled(0.5, moves).cycles
    assert cycles.coulombic_efficiency.tolist() == approx([1 / 1.02] * 3 + [np.nan], nan_ok=True, rel=1e-4)
    assert cycles.charge_cycle.tolist()[:3] == [2, 3, 4]


@pytest.mark.parametrize(("curve", "first_soc"), [("anode", 1.005), ("anode", 1), ("titanate", 1)])
def test_an_anode_gives_charge_over_discharge(curve, first_soc):
    moves = [move for n, kept in enumerate([0.8, 0.98, 0.99], 1) for move in ((n, 0, 0.1, 1 / kept), (n, 1, 0.1, 1))]
    run = cycled(first_soc, moves, curve)
    assert run.cycles.coulombic_efficiency.tolist() == approx([0.8 / first_soc, 0.98, 0.99], rel=1e-4)
    assert labstation.analyze("aging", run)["fade_percent"] == approx(0, abs=0.01)


def test_an_anode_whose_first_charge_is_cut_short_has_no_efficiency():
    assert cycled(1.005, [(1, 0, 0.1, 1.2), (1, 0.7, 0.1, 1)], "anode").cycles.coulombic_efficiency.isna().all()


@pytest.mark.parametrize(("top", "bottom"), [(0.8, 0.3), (1, 0.1), (0.6, 0)])
@pytest.mark.parametrize("numbered", [True, False])
def test_fade_comes_from_the_whole_discharges_however_few(top, bottom, numbered):
    moves = []
    for n in range(1, 36):
        ends = (1, 0) if n % 15 == 1 else (top, bottom)
        moves += [(n, soc, 1, 2 - 0.002 * (n - 1)) for soc in ends]
    result = labstation.analyze("aging", cycled(0, moves, numbered=numbered))
    assert (result["fade_percent"], result["set_aside_count"]) == approx((3, 32), abs=0.01)
    assert any("cycle 31, the last whole" in flag for flag in result.flags)


def test_slow_formation_cycles_are_not_where_fade_starts():
    moves = [(n, soc, *((0.1, 2.3) if n < 9 else (1, 2))) for n in range(1, 25) for soc in (1, 0)]
    assert labstation.analyze("aging", cycled(0, moves))["fade_percent"] == approx(0, abs=0.01)


def test_one_whole_discharge_gives_no_fade():
    moves = [(n, soc, 1, 2) for n in range(1, 9) for soc in (1, 0.5 * (n > 1))]
    assert np.isnan(labstation.analyze("aging", cycled(0, moves))["fade_percent"])


def answer_ohm(time_s):
    return 0.02 + 0.01 * -np.expm1(-time_s / 5)


def pulsed(steps, marked=False):
    time_s, current_a = staircase(steps, 0.1)
    marks = {"step": np.searchsorted(np.cumsum([s for s, _ in steps]) + 0.01, time_s)} if marked else {}
    return recording(time_s=time_s, current_a=current_a, voltage_v=3.7 + superposed(time_s, steps, answer_ohm), **marks)


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("second_a", [-7.5, -9])
def test_a_pulse_of_two_levels_is_measured_on_its_first(second_a, marked):
    steps = [(60, 0), (2, -10), (16, -10), (102, second_a), (40, 0), (20, 7.5), (40, 0)]
    result = labstation.analyze("pulse", pulsed(steps, marked))
    assert result["pulses"].current_a.tolist() == approx([-10, 7.5])
    assert result["discharge_resistance_ohm"] == approx(answer_ohm(10), rel=1e-4)
    assert any("78 s: the current before has not settled" in flag for flag in result.flags)


@pytest.mark.parametrize(("base_a", "pulse_a"), [(-0.5, -2.5), (1, 3), (-1, 2), (-3, -1)])
def test_a_pulse_on_a_load_is_measured_from_the_step(base_a, pulse_a):
    result = labstation.analyze("pulse", pulsed([(30, 0), (60, base_a), (1, pulse_a), (30, 0)]), at="1 s")
    assert result["pulses"].base_current_a.tolist() == approx([0, base_a])
    assert result["dc_resistance_ohm"] == approx(answer_ohm(1), rel=1e-3)


@pytest.fixture
def run():
    pulsed([(30, 0), (20, -3), (60, 0)]).samples.to_csv("log.csv", index=False)
    labstation.import_("log.csv", out="run.h5")
    return labstation.open("run.h5")


def test_a_stored_result_stays_with_its_run_and_replaces_its_own_kind(run):
    samples = run.samples
    labstation.analyze("capacity", run, store=True)
    for at_s in (2, 5):
        assert cli("analyze", "pulse", "run.h5", "--store", "--at", f"{at_s} s").status == 0
    assert run.results["pulse"]["dc_resistance_ohm"] == approx(answer_ohm(5), rel=1e-3)
    assert run.results["capacity"]["capacity_ah"] == approx(60 / 3600)
    assert labstation.analyze("pulse", run)["dc_resistance_after_s"] == 5
    pd.testing.assert_frame_equal(run.samples, samples)
    assert [path.name for path in Path().glob("*run.h5*")] == ["run.h5"]
    with pytest.raises(labstation.InputError, match="labstation import"):
        labstation.analyze("pulse", "log.csv", store=True)


def die_while_storing():
    os.fsync = lambda _: os._exit(9)
    labstation.analyze("capacity", "run.h5", store=True)


def test_a_kill_while_storing_leaves_the_recording_as_it_was(run):
    before, process = (
        Path("run.h5").read_bytes(),
        multiprocessing.get_context("spawn").Process(target=die_while_storing),
    )
    process.start()
    process.join()
    assert (process.exitcode, Path("run.h5").read_bytes(), run.results) == (9, before, {})
    labstation.analyze("capacity", run, store=True)
    assert list(run.results) == ["capacity"]
    assert [path.name for path in Path().glob("*run.h5*")] == ["run.h5"]


@pytest.mark.parametrize(
    ("size", "counts", "after"), [(1, False, [1]), (4, False, [1, 7, -2, 5]), (4, True, [1, 7, 0, 5])]
)
def test_resuming_touches_a_plug_ins_state_only_where_interval_keeps_it(size, counts, after, monkeypatch):
    class PlugIn(Estimator):
        quantities = ("x",)

        def __init__(self, *_):
            self.state = np.zeros(size)

        def update(self, rows, out):
            if counts:
                self.state[OWN_STATE] += np.prod(interval(self.state, rows[0, TIME], rows[0, CURRENT]))

    monkeypatch.setattr(registry, "create", PlugIn)
    bank = Bank(["mine"], load_cell("nmc-18650"), ("time_s", "current_a", "voltage_v", "temperature_c"), 0.5)
    bank.restore({"mine": [1, 7, -2, 5][:size]})
    assert bank.save() == {"mine": after}
