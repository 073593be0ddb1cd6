"""Each method on its paper's experiment. The bounds leave a margin over what separate prototypes reached."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.papers import cao, dey, moura, norouzi, shen
from benchmarks.papers.common import cell_like, estimate, noisy, pulses, simulate, soc_error
from labstation.estimators.parts import diffusion_regression


def test_caos_plant_is_that_of_the_thesis():
    assert cao.plant_log("pulses")["voltage_v"][0] == pytest.approx(12.98)


def test_joint_ekf_finds_soc_and_all_five_parameters():
    assert cao.worst_error("joint-ekf", cao.plant_log("pulses")) < 1
    assert max(cao.parameter_errors()) < 0.05
    assert cao.worst_error("joint-ekf:frozen", cao.plant_log("pulses")) > 5


@pytest.mark.parametrize("profile", ["pulses", "rests", "steady"])
def test_joint_ekf_follows_resistances_that_vary_with_soc(profile):
    assert cao.worst_error("joint-ekf", cao.plant_log(profile, True)) < 3


def test_ekf_cv_counts_from_14_v_until_50_s_after():
    log = cao.plant_log("cycle")
    assert cao.worst_error("ekf-cv", log) < 5
    found = estimate("ekf-cv", cao.battery(), log, 0.79)
    held, counted = np.flatnonzero((log["voltage_v"] >= 14) & (log["current_a"] > 0)), np.flatnonzero(found["counting"])
    assert (counted[0], counted[-1]) == (held[0], held[-1] + 49)
    assert np.diff(found["soc"][counted[:500]]) == pytest.approx(log["current_a"][counted[1:500]] / (70 * 3600))


@pytest.mark.parametrize(("celsius", "ah"), [(-30, 54.178), (0, 64.44), (40, 75.328), (70, 71.784), (np.nan, 74.054)])
def test_ekf_cv_takes_its_capacity_from_table_9(celsius, ah):
    log = {"time_s": np.zeros(1), "temperature_c": np.array([celsius], float)}
    assert estimate("ekf-cv", cell_like("agm-70ah"), log, 0.5)["capacity_ah"] == pytest.approx(ah, abs=1e-3)


def test_capacity_by_temperature_matters_in_the_cold():
    assert cao.worst_error("ekf-cv", cao.cold_log()) < 2 < cao.worst_error("joint-ekf", cao.cold_log())


def test_shens_observers_rank_as_in_table_3_3():
    low_pass, sign, charge, discharge, averaged, lookup = (np.array(shen.train_error(name)) for name in shen.TABLE_3_3)
    assert (np.array([low_pass, sign]) < (1.0, 2.0)).all()
    assert low_pass == pytest.approx(sign, abs=0.05)
    assert (np.diff([sign, charge, discharge, averaged, lookup], axis=0) > 0).all()
    assert [*charge, *discharge, *averaged] == pytest.approx([5.1, 12.5, 6.2, 13.9, 16.8, 34.5], rel=0.02)


@pytest.mark.parametrize("name", ["switched-observer", "switched-observer:low-pass", "switched-observer:scheduled"])
def test_the_switched_observer_recovers_from_79_percent(name):
    assert shen.train_error(name, 0.79, 650)[1] < 3


def test_the_circuit_observer_is_exact_on_the_averaged_plant():
    cell = cell_like("vrla-100ah", ("order: 8", "averaged: true"))
    log = simulate(cell, 0.5, pulses([6.5], 100, 1000))
    assert soc_error(estimate("switched-observer:circuit", cell, log, 0.5), log)[1] < 0.02


def test_an_observer_of_the_plants_order_sees_the_acid_across_the_cell():
    cell = cell_like("vrla-100ah", add="estimators: {switched_observer: {order: 8}}")
    # Without a reversal, the observer's switching law and the plant's disagree for the first second only.
    log = simulate(cell, shen.MODEL.set_point_soc, pulses([6.5, 0], 240, 2000))
    found = estimate("switched-observer", cell, log, shen.MODEL.set_point_soc)
    assert np.ptp(log["true_acid_000_mol_l"] - log["true_acid_050_mol_l"]) > 0.03
    for name in (name for name in found if name.startswith("acid")):
        assert found[name] == pytest.approx(log[f"true_{name}"], abs=1e-3)


def test_scheduling_helps_far_from_the_set_point():
    fixed, scheduled = shen.long_discharge_errors().values()
    assert scheduled[0] < 0.75 * fixed[0]


@pytest.mark.parametrize("soc", dey.SOCS)
@pytest.mark.parametrize("case", [{}, {"dt_s": 0.1}, {"reduced": False}], ids=str)
def test_sliding_mode_on_the_square_wave(soc, case):
    assert (np.array(dey.errors("sliding-mode", soc, **case)) < (60, 1, 3, 10)).all()


@pytest.mark.parametrize("soc", dey.SOCS)
def test_the_papers_own_laws_for_diffusion_and_film(soc):
    assert dey.errors("sliding-mode:pade", soc, 500).diffusivity_percent < 20
    assert dey.errors("sliding-mode:sliding-film", soc).film_percent < 3


def test_eq_8_is_exact_on_three_nodes():
    theta, b, current = 0.004, 2e-4, pulses([5, -5], 50, 3000)
    # Eq. 3 with M = 2. The central node feeds no other.
    system = (theta * np.array([[-2, 2], [0.5, -0.5]]), [[0], [-1.5 * b]], [[0, 1]], [[0]])
    surface = signal.lsim(system, np.roll(current, -1), np.arange(current.size), interp=False)[1]
    state = np.zeros(diffusion_regression.SIZE)
    for x, u in zip(surface, current, strict=True):
        found = diffusion_regression.regress(state, (-1.5 * b, 2.0, 2.5), x, u, 1.0, 3000.0)
    assert found == pytest.approx(theta, rel=0.01)


@pytest.mark.parametrize("truth", moura.RATIOS)
def test_the_swapping_identifier_by_a_time_of_1_5(truth):
    assert moura.swapping(*truth) == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("c_rate", [1, 2, 4])
@pytest.mark.parametrize("first_soc", [0.7, 0.5])
def test_the_output_identifier_fits_and_flags_only_what_it_found(c_rate, first_soc):
    for seed in range(10):
        found = moura.output(moura.output_log(c_rate), seed, first_soc)
        assert found["error_mv"] < 0.5
        for name in moura.PARAMETERS:
            assert not found[f"{name}_identified"] or found[name] == pytest.approx(1, rel=0.15)
        if c_rate == 4:
            assert (found["negative"], found["film"]) == pytest.approx((1, 1), rel=0.05)
            assert found["negative_identified"] and found["film_identified"]


def test_a_square_wave_of_one_amplitude_identifies_neither_film_nor_positive():
    found = moura.output(simulate(cell_like("lg-m50", dey.REDUCED), 0.7, pulses([-5, 5], 10, 1117)), 0)
    assert not found["positive_identified"] and not found["film_identified"]


@pytest.mark.parametrize("name", ["lco1", "lfp2"])
def test_unknown_input_meets_its_noise_floor_and_gains_by_the_resistor(name):
    for ohms in (0.0, 0.5):
        assert norouzi.current_error_a(name, ohms, 0.0) < 1e-6
        for noise_v in (1e-4, 1e-3):
            assert norouzi.current_error_a(name, ohms, noise_v) < 1.1 * noise_v / (norouzi.R0_OHM[name] + ohms)
    with_it = norouzi.current_error_a(name, 0.5, 1e-3, 1.1)
    assert with_it < 0.025
    assert norouzi.current_error_a(name, 0.0, 1e-3, 1.1) > 8 * with_it
    assert norouzi.points_left(name, 0.5) == pytest.approx({"lco1": 0.89, "lfp2": 7.6}[name], rel=0.02)


def test_unknown_input_never_reads_the_current():
    log, cell = noisy(norouzi.plant_log("lco1", 0.5), 1e-3), norouzi.cell("lco1", 0.5)
    seeing, blind = (
        estimate("unknown-input", cell, log | {"current_a": log["current_a"] * k}, 0.5) for k in (1, np.nan)
    )
    assert np.array_equal(seeing["current_a"], blind["current_a"])
