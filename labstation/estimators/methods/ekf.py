"""Our extended Kalman filter. Beside SOC it estimates the ways in which the circuit and the sensor may be wrong.

A model's error lasts for minutes. A filter that called it noise would take each repeat for fresh
evidence, follow it, and grow too sure. So the errors are unknowns, each with a size and a memory.
Every size is a share of the fit's own error, of a voltage that the circuit predicts, or of the capacity.
"""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.interface import (
    CURRENT,
    GAP_S,
    STARTED,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    Estimator,
    required_circuit,
)
from labstation.estimators.methods.open_loop import CIRCUIT, CIRCUIT_END, LAST_TEMPERATURE, first_state, follow_row
from labstation.estimators.parts import capacity_filter, cold_start, full_charge, power
from labstation.estimators.parts.covariance import correct, fade, feed_first, indices, observe
from labstation.estimators.parts.recursion import confine, project

# The unknowns. BIAS is the error of the OCV. FAST scales R0 and charge transfer, and SLOW is the relative
# error of the mean polarisation. EARLIER is the current before the first row, OFFSET is the current
# sensor's, and RATE is the model's capacity over the true one.
_SOC, _BIAS, _FAST, _SLOW, _EARLIER, _OFFSET, _RATE, _UNKNOWNS = indices(0, 8)
_DIAGONAL = _UNKNOWNS + 1
# Entries of the state, after the circuit's.
_X, _P = CIRCUIT_END, CIRCUIT_END + int(_UNKNOWNS)
_CAPACITY = _P + int(_UNKNOWNS) ** 2
_PULSES = _CAPACITY + capacity_filter.SIZE
_HELD, _IS_PLACED, _AGE_S, _PASSED_AS, _FIRST_DEPTH, _POWER_AGE_S = indices(_PULSES + power.SIZE, 6)
_LAST_FAST_V, _MEAN_V, _MEAN_LEAD, _SURPRISE, _RESISTANCE, _SIZE = indices(_POWER_AGE_S + 1, 6)

# For each cell in series: the model's error where the file states none, and the least that is believed.
_USUAL_ERROR_V, _LEAST_ERROR_V = 0.01, 0.003
# The bias: shares of that error, of the hysteresis and of the charge transfer, and an error of SOC in the table.
_OF_ERROR, _OF_ERROR_AT_ZERO, _OF_HYSTERESIS, _OF_TRANSFER, _TABLE_SOC = 0.6, 0.7, 0.9, 0.05, 0.003
_SLOW_STD, _FAST_STD, _OFFSET_C, _RATE_STD = 0.05, 0.2, 0.007, 0.01
# Lead-acid is worked at about a fifth of the rate, and a sensor's offset goes with its range.
_LEAD_ACID_OFFSET_C = _OFFSET_C / 5
# Memories, in change of SOC and in time.
_BIAS_SOC, _BIAS_S, _SLOW_SOC, _SLOW_S, _OFFSET_S, _MEAN_S = 0.15, 24 * HOUR_S, 0.2, 1500.0, 240 * HOUR_S, 500.0
_RESISTANCE_SOC, _SURPRISE_S = 0.3, 100.0
# Random walks, per capacity of charge passed.
_COUNTING_STD, _FAST_DRIFT, _RATE_DRIFT, _LOST_STD = 0.003, 0.1, 0.003, 0.03
# What is left over as noise: shares of the error, the fast drop, its last change and the slow drop; and its memory.
_NOISE_OF_ERROR, _NOISE_OF_FAST, _NOISE_OF_CHANGE, _NOISE_OF_SLOW, _NOISE_S = 0.5, 0.2, 0.5, 0.5, 6.0
# A lead-acid battery on charge makes gas, which takes current and adds this voltage to each cell.
_GASSING_V, _GASSING_STD = 0.5, 0.05
# The earlier current, in C, if the first row is under load or at rest. Later the current since then stands for it.
_LOADED_C, _EARLIER_C, _RESTED_C, _EARLIER_AFTER_S, _EARLIER_DOUBT = 1 / 60, 0.4, 0.03, 500.0, 0.3
_SIGNIFICANT, _OUTLYING, _TELLING_SOC, _LEAST_STD = 2.5, 3.0, 0.05, 0.003
# What a taper may leave unfilled.
_FULL_STD, _LEAD_ACID_FULL_STD = 0.004, 0.015
_ABSURD_C, _POWER_PERIOD_S = 1000.0, 0.95


class Ekf(Estimator):
    quantities = (
        "soc",
        "soc_std",
        "voltage_v",
        "r0_ohm",
        "capacity_health",
        "resistance_health",
        "discharge_power_w",
        "charge_power_w",
    )

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        self._tables, self._constants = required_circuit(cell, "ekf")
        error_v = cell.model_or_typical().voltage_error_v or _USUAL_ERROR_V * cell.series
        gassing_v = _GASSING_V * cell.series * (cell.chemistry == "lead-acid")
        offset_a = cell.slow_capacity_ah * (_LEAD_ACID_OFFSET_C if gassing_v else _OFFSET_C)
        sizes = max(error_v, _LEAST_ERROR_V * cell.series), gassing_v, offset_a
        self._settings = np.array([*sizes, *full_charge.thresholds(cell), *power.bounds(cell)])
        self._scratch = np.zeros(2 * _UNKNOWNS + circuit.STATES)
        state = self.state = first_state(soc, _SIZE)
        state[[_X + _FAST, _X + _RATE, _CAPACITY + capacity_filter.RATE, _RESISTANCE, _POWER_AGE_S]] = 1.0
        state[[_X + _SOC, _CAPACITY + capacity_filter.RATE_VARIANCE]] = soc, capacity_filter.FIRST_RATE_STD**2
        spreads = cold_start.GUESS_STD, 0, _FAST_STD, _SLOW_STD, 0, offset_a, _RATE_STD
        state[_P:_CAPACITY] = np.diag(np.square(spreads)).ravel()

    def update(self, rows: Floats, out: Floats) -> None:
        _filter(self.state, self._scratch, self._tables, self._constants, self._settings, rows, out)


@kernel
def _filter(
    state: Floats, scratch: Floats, tables: Floats, constants: Floats, settings: Floats, rows: Floats, out: Floats
) -> None:
    cell, x, covariance = state[CIRCUIT:CIRCUIT_END], state[_X:_P], state[_P:_CAPACITY]
    capacity, pulses = state[_CAPACITY:_PULSES], state[_PULSES:_HELD]
    gradient, shares, trial = scratch[:_UNKNOWNS], scratch[_UNKNOWNS : 2 * _UNKNOWNS], scratch[2 * _UNKNOWNS :]
    error_v, full, limits = settings[0], settings[3:7], settings[7:]
    capacity_as = constants[circuit.CAPACITY_AS]
    one_c = capacity_as / HOUR_S
    for row in range(rows.shape[0]):
        read_a, voltage_v = rows[row, CURRENT], rows[row, VOLTAGE]
        # A cycler that logs exactly zero has its relay open, whatever its sensor would say.
        offset_share = 0.0 if read_a == 0.0 else 1.0
        current_a = read_a - offset_share * x[_OFFSET] if abs(read_a) < _ABSURD_C * one_c else math.nan
        cell[circuit.SOC] = x[_SOC]
        time_s, celsius = rows[row, TIME], rows[row, TEMPERATURE]
        volts, dt_s, mean_a = follow_row(state, cell, tables, constants, time_s, current_a, celsius)
        celsius, moved = state[LAST_TEMPERATURE], min(max(mean_a * dt_s / capacity_as, -1.0), 1.0)
        by_offset = min(offset_share * dt_s / capacity_as, 1 / one_c) if mean_a != 0.0 else 0.0
        gassing_v = settings[1] if mean_a > circuit.LEAST_CHARGE_RATE * capacity_as else 0.0
        counting_std = _GASSING_STD if gassing_v > 0.0 else _COUNTING_STD

        fast_v, slow_v, mean_v, slope_v, bias_variance = _weigh(state, cell, tables, dt_s, error_v)
        _predict(x, covariance, moved, by_offset, dt_s, counting_std, bias_variance, settings[2])
        capacity_filter.count(capacity, moved + by_offset * x[_OFFSET], 3 * counting_std)
        _recall(state, x, covariance, shares, dt_s, mean_a, one_c)
        age_s, depth = state[_AGE_S], state[_FIRST_DEPTH]
        earlier_ohm = cold_start.lingering_ohm(tables, constants, x[_SOC], slope_v, celsius, age_s, depth)
        expected_v = volts + x[_BIAS] + (x[_FAST] - 1) * fast_v + x[_SLOW] * mean_v + x[_EARLIER] * earlier_ohm

        error, doubt = voltage_v - expected_v, bias_variance + (_SLOW_STD * mean_v) ** 2
        is_read = math.isfinite(current_a) and 0 < voltage_v < 2 * tables[circuit.OCV, -1] and state[STARTED] > 0
        if is_read and (state[_IS_PLACED] == 0 or (dt_s > GAP_S and error**2 > _OUTLYING**2 * doubt)):
            expected_v = _begin(state, cell, x, covariance, tables, constants, current_a, voltage_v, doubt, slope_v)
        # Gassing only ever raises the voltage, and for hours, so on charge a high reading says nothing of SOC.
        elif is_read and dt_s > 0 and (gassing_v == 0.0 or error < 0):
            gradient[_SOC], gradient[_BIAS], gradient[_FAST] = slope_v, 1.0, fast_v
            gradient[_SLOW], gradient[_EARLIER] = mean_v, earlier_ohm
            noise = (_NOISE_OF_ERROR * error_v) ** 2 + (_NOISE_OF_FAST * fast_v) ** 2 + (_NOISE_OF_SLOW * slow_v) ** 2
            noise += (_NOISE_OF_CHANGE * (fast_v - state[_LAST_FAST_V])) ** 2 + gassing_v**2
            total = project(covariance, gradient, shares, noise)
            # A model that does worse than it should is believed less. Rows close in time say what one does.
            surprise = error**2 / total
            state[_SURPRISE] += (min(surprise, 400.0) - state[_SURPRISE]) * min(dt_s / _SURPRISE_S, 0.5)
            total += noise * (max(state[_SURPRISE], surprise / _OUTLYING**2, 1.0) * max(_NOISE_S / dt_s, 1.0) - 1)
            correct(x, covariance, shares, total, error)
            confine(x, covariance, _SOC, 0.0, 1.0)
            if gassing_v == 0.0:
                _review(state, x, covariance, capacity, moved, dt_s, mean_v, slope_v, doubt)
        state[_LAST_FAST_V] = fast_v
        if full_charge.is_full(state, _HELD, full, dt_s, read_a, voltage_v):
            variance = (_LEAD_ACID_FULL_STD if settings[1] > 0.0 else _FULL_STD) ** 2
            fade(x, covariance, _SOC, 0.0, variance)
            capacity_filter.anchor(capacity, variance)
            x[_SOC] = 1.0
        x[_SOC], x[_FAST] = min(max(x[_SOC], 0.0), 1.0), min(max(x[_FAST], 0.2), 8.0)
        x[_RATE] = min(max(x[_RATE], 0.5), 5.0)

        state[_POWER_AGE_S] += dt_s
        if state[_POWER_AGE_S] >= _POWER_PERIOD_S:
            state[_POWER_AGE_S], cell[circuit.SOC] = 0.0, x[_SOC]
            power.capability(pulses, cell, trial, tables, constants, limits, celsius, x[_FAST])
        warmth = math.exp(constants[circuit.ACTIVATION_K] * circuit.coldness(celsius))
        out[row, 0], out[row, 1] = x[_SOC], math.sqrt(max(covariance[0], 0.0) + _LEAST_STD**2)
        out[row, 2] = expected_v if math.isfinite(current_a) else math.nan
        out[row, 3] = x[_FAST] * circuit.lookup(tables, circuit.R0, cell[circuit.SURFACE]) * warmth
        out[row, 4], out[row, 5] = 1 / capacity[capacity_filter.RATE], 1 / state[_RESISTANCE]
        out[row, 6], out[row, 7] = pulses[power.FIRST_POWER_W], pulses[power.FIRST_POWER_W + 1]


@kernel
def _weigh(
    state: Floats, cell: Floats, tables: Floats, dt_s: float, error_v: float
) -> tuple[float, float, float, float, float]:
    """The circuit's fast and slow drops, its mean polarisation, the slope of its OCV, and the variance of the bias."""
    available, surface = cell[circuit.AVAILABLE], cell[circuit.SURFACE]
    fast_v = cell[circuit.OHMIC_V] + cell[circuit.TRANSFER_V]
    slow_v = circuit.lookup(tables, circuit.OCV, surface) - circuit.lookup(tables, circuit.OCV, available)
    for pair in range(circuit.PAIRS):
        slow_v += cell[circuit.FIRST_PAIR + pair]
    # What the swings of a load show of the circuit says little of its mean, so the two are kept apart.
    state[_MEAN_V] += (fast_v + slow_v - state[_MEAN_V]) * min(dt_s / min(max(state[_AGE_S], 30.0), _MEAN_S), 1.0)
    state[_MEAN_LEAD] += (surface - available - state[_MEAN_LEAD]) * min(dt_s / _MEAN_S, 1.0)
    # The slope is taken across the SOC's own spread, so that one steep stretch cannot fake certainty.
    spread = min(max(1.7 * math.sqrt(max(state[_P], 0.0)), 0.01), 0.15) + 0.3 * abs(state[_MEAN_LEAD])
    middle = min(max(available + state[_MEAN_LEAD], 0.0), 1.0)
    low, high = max(middle - spread, 0.0), min(middle + spread, 1.0)
    slope_v = (circuit.lookup(tables, circuit.OCV, high) - circuit.lookup(tables, circuit.OCV, low)) / (high - low)

    chill = max(1 - state[LAST_TEMPERATURE] / circuit.REFERENCE_C, 0.0)
    variance = (_OF_ERROR**2 + (_OF_ERROR_AT_ZERO * chill) ** 2) * error_v**2 + (_TABLE_SOC * slope_v) ** 2
    variance += (_OF_HYSTERESIS * circuit.lookup(tables, circuit.HYSTERESIS, available)) ** 2
    variance += (_OF_TRANSFER * cell[circuit.TRANSFER_V]) ** 2
    return fast_v, slow_v, state[_MEAN_V] + slope_v * state[_MEAN_LEAD], max(slope_v, 1e-6), variance


@kernel
def _predict(
    x: Floats,
    covariance: Floats,
    moved: float,
    by_offset: float,
    dt_s: float,
    counting_std: float,
    bias_variance: float,
    offset_a: float,
) -> None:
    x[_SOC] = min(max(x[_SOC] + moved * x[_RATE], 0.0), 1.0)
    feed_first(covariance, _UNKNOWNS, _OFFSET, -by_offset)
    feed_first(covariance, _UNKNOWNS, _RATE, moved)
    fade(x, covariance, _BIAS, 1 / (1 + abs(moved) / _BIAS_SOC + dt_s / _BIAS_S), bias_variance)
    fade(x, covariance, _SLOW, 1 / (1 + abs(moved) / _SLOW_SOC + dt_s / _SLOW_S), _SLOW_STD**2)
    fade(x, covariance, _OFFSET, 1 / (1 + dt_s / _OFFSET_S), offset_a**2)
    covariance[0] += counting_std**2 * abs(moved)
    covariance[_FAST * _DIAGONAL] += _FAST_DRIFT**2 * abs(moved)
    covariance[_RATE * _DIAGONAL] += _RATE_DRIFT**2 * abs(moved)


@kernel
def _begin(
    state: Floats,
    cell: Floats,
    x: Floats,
    covariance: Floats,
    tables: Floats,
    constants: Floats,
    current_a: float,
    voltage_v: float,
    doubt: float,
    slope_v: float,
) -> float:
    """At the first reading, or where a gap has hidden a change of SOC. Returns the circuit's voltage."""
    celsius, one_c = state[LAST_TEMPERATURE], constants[circuit.CAPACITY_AS] / HOUR_S
    fast_variance = (_FAST_STD * current_a * circuit.lookup(tables, circuit.R0, x[_SOC])) ** 2
    volts, variance = cold_start.place(
        cell, tables, constants, x[_SOC], current_a, voltage_v, celsius, doubt + fast_variance
    )
    soc, earlier_a = cell[circuit.SOC], one_c * (_EARLIER_C if abs(current_a) > _LOADED_C * one_c else _RESTED_C)
    variance += (
        earlier_a * cold_start.lingering_ohm(tables, constants, soc, slope_v, celsius, 0.0, 1 - soc) / slope_v
    ) ** 2
    # The filter goes on to read the same voltage, so this says only where it should look.
    fade(x, covariance, _SOC, 0.0, min(4 * variance, cold_start.GUESS_STD**2) + 0.01**2)
    fade(x, covariance, _BIAS, 0.0, doubt)
    fade(x, covariance, _EARLIER, 0.0, earlier_a**2)
    x[_SOC] = state[_CAPACITY + capacity_filter.SOC] = soc
    state[_CAPACITY + capacity_filter.SOC_VARIANCE] = cold_start.GUESS_STD**2
    state[_CAPACITY + capacity_filter.COVARIANCE] = state[_AGE_S] = state[_PASSED_AS] = 0.0
    state[_IS_PLACED], state[_FIRST_DEPTH] = 1.0, 1 - soc
    return float(volts)


@kernel
def _recall(
    state: Floats, x: Floats, covariance: Floats, shares: Floats, dt_s: float, mean_a: float, one_c: float
) -> None:
    """Once: a cell has mostly been doing what it has done since, unless its voltage has shown otherwise."""
    was_early = state[_AGE_S] < _EARLIER_AFTER_S
    state[_AGE_S] += dt_s
    state[_PASSED_AS] += mean_a * dt_s if was_early else 0.0
    if was_early and state[_AGE_S] >= _EARLIER_AFTER_S:
        since_a = state[_PASSED_AS] / state[_AGE_S]
        variance = (_EARLIER_DOUBT * abs(since_a) + one_c / 20) ** 2
        if (since_a - x[_EARLIER]) ** 2 < _SIGNIFICANT**2 * (variance + covariance[_EARLIER * _DIAGONAL]):
            observe(x, covariance, shares, _EARLIER, since_a, variance)


@kernel
def _review(
    state: Floats,
    x: Floats,
    covariance: Floats,
    capacity: Floats,
    moved: float,
    dt_s: float,
    mean_v: float,
    slope_v: float,
    doubt: float,
) -> None:
    """Follow the cell's health. Where the errors have grown past belief, free the SOC or the capacity to move."""
    state[_RESISTANCE] += (max(x[_FAST], 0.2) - state[_RESISTANCE]) * min(abs(moved) / _RESISTANCE_SOC, 1.0)
    unexplained_v = x[_BIAS] + x[_SLOW] * mean_v
    if unexplained_v**2 > _SIGNIFICANT**2 * doubt:
        covariance[0] += _LOST_STD**2 * min(abs(moved) + dt_s / (10 * HOUR_S), 1.0)
    if state[_AGE_S] > _EARLIER_AFTER_S and abs(moved) > 1e-12 and doubt < (_TELLING_SOC * slope_v) ** 2:
        variance = doubt / slope_v**2 * max(_SLOW_SOC / abs(moved), 1.0)
        capacity_filter.compare(capacity, x[_SOC] + unexplained_v / slope_v, variance)
        apart = (capacity[capacity_filter.RATE] - x[_RATE]) ** 2
        if apart > 4 * capacity[capacity_filter.RATE_VARIANCE]:
            covariance[_RATE * _DIAGONAL] += apart * abs(moved) / _SLOW_SOC


ESTIMATOR = Ekf
