"""Rates and falls of made-up signals, under noise, spikes and coarse sensors."""

import numpy as np
import pytest

from labstation.engine.trends import Fall, Rate

SEEDS = range(8)


def first(is_met, time_s, values):
    return next((t for t, value in zip(time_s.tolist(), values.tolist(), strict=True) if is_met(t, value)), np.inf)


def sensed(values, seed, noise, resolution=0.0):
    values = values + np.random.default_rng(seed).normal(0, noise, len(values))
    return np.round(values / resolution) * resolution if resolution else values


@pytest.mark.parametrize(
    ("noise", "resolution", "late_s"), [(0.02, 0, 45), (0.3, 0, 200), (0.01, 0.1, 70), (0, 0.5, 150)]
)
def test_warming_is_seen_soon_after_it_passes_the_rate_and_never_before(noise, resolution, late_s):
    time_s = np.arange(2400.0)
    celsius = 25 + 0.4 * time_s / 60 + 1.6 * np.maximum(time_s - 2000, 0) / 60
    celsius[700] += 8
    for seed in SEEDS:
        rate = Rate(1 / 60, lambda slope: slope - 1 / 60, "degC")
        assert 2000 < first(rate.is_met, time_s, sensed(celsius, seed, noise, resolution)) < 2000 + late_s


@pytest.mark.parametrize(("noise", "resolution"), [(0, 0), (1e-4, 0), (1e-3, 0), (0, 1e-3), (3e-4, 1e-3)])
def test_a_relaxation_has_settled_only_once_its_true_slope_is_small(noise, resolution):
    time_s, limit = np.arange(0, 20_000.0, 2), 1e-3 / 3600
    voltage_v = 3.7 + 0.05 * np.exp(-time_s / 1500)
    truly_s = 1500 * np.log(0.05 / 1500 / limit)
    for seed in SEEDS[:3]:
        rate = Rate(limit, lambda slope: limit - abs(slope), "V")
        assert truly_s <= first(rate.is_met, time_s, sensed(voltage_v, seed, noise, resolution)) < truly_s + 6000


def test_a_slow_sensor_at_fast_ticks_is_not_taken_for_a_steady_one():
    time_s = np.arange(0, 120, 0.01)
    rate = Rate(1 / 3600, lambda slope: 1 / 3600 - abs(slope), "degC")
    assert first(rate.is_met, time_s, 40 - np.floor(time_s) / 100) == np.inf


@pytest.mark.parametrize(("noise", "late_s"), [(0, 3), (3e-4, 20), (2e-3, 80), (5e-3, 250)])
def test_a_fall_of_5_mv_counts_from_the_true_peak(noise, late_s):
    time_s = np.arange(4000.0)
    voltage_v = 1.45 + 2e-5 * np.minimum(time_s, 3000) - 5e-5 * np.maximum(time_s - 3000, 0)
    voltage_v[[500, 900]] += 0.05, -0.05
    for seed in SEEDS:
        fall = Fall(5e-3)
        assert (
            3075 < first(lambda _, v, fall=fall: fall.is_met(v), time_s, sensed(voltage_v, seed, noise)) < 3100 + late_s
        )


@pytest.mark.parametrize(("unit", "value", "resolution"), [("V", 4.0, 3e-4), ("degC", 25.0, 0.1), ("N", 500.0, 0.5)])
def test_a_reading_that_never_moves_has_settled_once_it_would_have_had_to(unit, value, resolution):
    time_s, limit = np.arange(2000.0), resolution / 200
    rate = Rate(limit, lambda slope: limit - abs(slope), unit)
    assert 200 <= first(rate.is_met, time_s, np.full(2000, value)) <= 2 * 200


def test_a_coarse_sensor_must_stand_still_for_as_long_as_one_of_its_own_steps_would_take():
    time_s, limit = np.arange(6000.0), 1 / 1000
    rate = Rate(limit, lambda slope: limit - abs(slope), "degC")
    assert 1000 <= first(rate.is_met, time_s, np.where(time_s < 5, 26.0, 25.0)) <= 2 * 1000 + 200


def test_a_sudden_fall_is_not_smoothed_away_as_noise_and_one_at_the_very_start_counts():
    time_s = np.arange(600.0)
    for seed in SEEDS:
        fall = Fall(5e-3)
        voltage_v = sensed(np.where(time_s < 300, 1.5, 1.3), seed, 3e-4)
        assert 301 <= first(lambda _, v, fall=fall: fall.is_met(v), time_s, voltage_v) <= 302
    fall = Fall(10.5)
    assert first(lambda _, v: fall.is_met(v), time_s, 100 - time_s) == 12
