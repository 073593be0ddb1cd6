"""Cao's extended Kalman filter of eight states: SOC, two RC voltages, and the logarithms of R0, R1, C1, R2, C2."""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.interface import CURRENT, OWN_STATE, TEMPERATURE, TIME, VOLTAGE, Estimator, required_circuit
from labstation.estimators.parts.linear_circuit import linearise
from labstation.estimators.parts.recursion import held_interval, narrow, sample_variance

_SIZE = 8
_SOC, _U1, _U2, _R0, _R1, _C1, _R2, _C2 = range(_SIZE)
_COVARIANCE = OWN_STATE + _SIZE
_COUNTING_LEFT_S = _COVARIANCE + _SIZE**2
# Rows of the tuning, which has a column for each state, and entries of the settings.
_FIRST_VARIANCE, _VARIANCE_PER_S, _FIRST_VALUE = range(3)
_NOISE, _HAND_OVER_V, _RESUME_S, _COLDEST, _HOTTEST, _FIRST_COEFFICIENT = range(6)
_CAO_FULL_V = 14.3
_ITERATIONS = 3
# SOC may pass 0 and 1 by this much. Held at 1, a full cell's noise would pile up in the other states.
_OVERRUN = 0.05
_WIDEST_LOG_RATIO = math.log(100.0)


class JointFilter(Estimator):
    name = "joint-ekf"
    quantities: tuple[str, ...] = ("soc", "soc_std", "voltage_v", "r0_ohm", "r1_ohm", "c1_f", "r2_ohm", "c2_f")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float, *, frozen: bool = False) -> None:
        settings, model = cell.estimators.joint_ekf, required_circuit(cell, self.name)
        first = np.array([soc, 0.0, 0.0, *np.log(_two_pairs(model))])
        drift, scale = 0.0 if frozen else settings.parameter_variance_per_s, (cell.full_v / _CAO_FULL_V) ** 2
        variances = [0.04, 1e-4 * scale, 1e-4 * scale, *[0.25 if drift else 0.0] * 5]
        per_second = [1e-10, 1e-9 * scale, 1e-9 * scale, *[drift] * 5]
        noise_v = settings.voltage_noise or cell.model_or_typical().voltage_error_v or 0.01 * cell.series
        self._tables, self._tuning = model.tables, np.array([variances, per_second, first])
        self._settings = np.array([noise_v**2, *self._hand_over(cell), *self._capacity_law(cell)])
        self.state = np.concatenate([np.zeros(OWN_STATE), first, np.diag(variances).ravel(), [0.0]])

    def _hand_over(self, cell: Cell) -> tuple[float, float]:
        """The voltage from which a charge is only counted, and the wait before filtering again."""
        return math.inf, 0.0

    def _capacity_law(self, cell: Cell) -> tuple[float, ...]:
        """The coldest and hottest °C of a polynomial that gives ampere-hours, and its coefficients."""
        return 25.0, 25.0, cell.slow_capacity_ah

    def update(self, rows: Floats, out: Floats) -> None:
        _filter(self.state, self._tables, self._tuning, self._settings, rows, out)


def _two_pairs(model: circuit.Circuit) -> tuple[float, ...]:
    """R0, R1, C1, R2 and C2 from a circuit with any number of pairs. As in the thesis, pair 1 is the slower."""
    r0_ohm, pairs, _ = linearise(model)
    r0_ohm = max(r0_ohm, 1e-6)
    while len(pairs) > 2:
        index = int(np.diff(np.log([tau_s for tau_s, _ in pairs])).argmin())
        taus_s, sizes_ohm = np.transpose(pairs[index : index + 2])
        pairs[index : index + 2] = [(np.exp(np.average(np.log(taus_s), weights=sizes_ohm)), sizes_ohm.sum())]
    pairs += [(10.0, r0_ohm / 100), (300.0, r0_ohm / 100)][len(pairs) :]
    (fast_s, fast_ohm), (slow_s, slow_ohm) = sorted(pairs)
    return r0_ohm, slow_ohm, slow_s / slow_ohm, fast_ohm, fast_s / fast_ohm


@kernel
def _filter(state: Floats, tables: Floats, tuning: Floats, settings: Floats, rows: Floats, out: Floats) -> None:
    x, covariance = state[OWN_STATE:_COVARIANCE], state[_COVARIANCE:_COUNTING_LEFT_S]
    values, shares = np.empty(_SIZE), np.empty(_SIZE)
    for index in range(_R0, _SIZE):
        values[index] = math.exp(x[index])
    for row in range(rows.shape[0]):
        current_a, voltage_v, temperature_c = rows[row, CURRENT], rows[row, VOLTAGE], rows[row, TEMPERATURE]
        dt_s, mean_a = held_interval(state, rows[row, TIME], current_a)
        temperature_c = circuit.usable_temperature(temperature_c)
        capacity_ah, clamped_c = 0.0, min(max(temperature_c, settings[_COLDEST]), settings[_HOTTEST])
        for index in range(_FIRST_COEFFICIENT, settings.size):
            capacity_ah = capacity_ah * clamped_c + settings[index]

        x[_SOC] = min(max(x[_SOC] + mean_a * dt_s / (capacity_ah * HOUR_S), -_OVERRUN), 1 + _OVERRUN)
        for pair in range(2):
            _relax(x, covariance, _U1 + pair, _R1 + 2 * pair, values, mean_a, dt_s)
        for index in range(_SIZE):
            room = tuning[_FIRST_VARIANCE, index] - covariance[index * (_SIZE + 1)]
            covariance[index * (_SIZE + 1)] += max(min(tuning[_VARIANCE_PER_S, index] * dt_s, room), 0.0)
        drop_v = values[_R0] * (current_a if math.isfinite(current_a) else mean_a)
        out[row, 2] = circuit.lookup(tables, circuit.OCV, x[_SOC]) + x[_U1] + x[_U2] + drop_v

        holding = voltage_v >= settings[_HAND_OVER_V] and current_a > 0.0
        state[_COUNTING_LEFT_S] = settings[_RESUME_S] if holding else max(state[_COUNTING_LEFT_S] - dt_s, 0.0)
        counting = holding or state[_COUNTING_LEFT_S] > 0.0
        if counting:
            x[_SOC] = min(x[_SOC], 1.0)
        elif math.isfinite(voltage_v + current_a):
            _correct(x, covariance, shares, tables, voltage_v, drop_v, sample_variance(settings[_NOISE], dt_s))
            for index in range(_R0, _SIZE):
                first = tuning[_FIRST_VALUE, index]
                x[index] = min(max(x[index], first - _WIDEST_LOG_RATIO), first + _WIDEST_LOG_RATIO)
                values[index] = math.exp(x[index])
        out[row, 0], out[row, 1] = min(max(x[_SOC], 0.0), 1.0), math.sqrt(max(covariance[0], 0.0))
        for index in range(_R0, _SIZE):
            out[row, index] = values[index]
        if out.shape[1] > _SIZE:
            out[row, _SIZE], out[row, _SIZE + 1] = capacity_ah, 1.0 if counting else 0.0


@kernel
def _relax(x: Floats, covariance: Floats, u: int, r: int, values: Floats, current_a: float, dt_s: float) -> None:
    """Predict one RC voltage exactly. Its row of the Jacobian has three entries: by itself, by R and by C."""
    elapsed, settled_v = dt_s / (values[r] * values[r + 1]), values[r] * current_a
    kept = math.exp(-elapsed)
    by_c = (x[u] - settled_v) * kept * elapsed
    by_r = by_c + settled_v * (1 - kept)
    x[u] = settled_v + (x[u] - settled_v) * kept
    own, of_r, of_c = u * _SIZE, r * _SIZE, (r + 1) * _SIZE
    for k in range(_SIZE):
        covariance[own + k] = kept * covariance[own + k] + by_r * covariance[of_r + k] + by_c * covariance[of_c + k]
    covariance[own + u] = kept * covariance[own + u] + by_r * covariance[own + r] + by_c * covariance[own + r + 1]
    for k in range(_SIZE):
        covariance[k * _SIZE + u] = covariance[own + k]


@kernel
def _correct(
    x: Floats, covariance: Floats, shares: Floats, tables: Floats, voltage_v: float, drop_v: float, noise: float
) -> None:
    """An iterated update. Only the first four states show in the voltage."""
    soc, r0_change, by_r0 = min(max(x[_SOC], 0.0), 1.0), 0.0, drop_v
    # The slope is taken across the SOC's own spread, so that one kink of a measured OCV cannot fake certainty.
    spread = min(max(math.sqrt(max(covariance[0], 0.0)), 0.005), 0.1)
    total = weight = 0.0
    for _ in range(_ITERATIONS):
        low, high = max(soc - spread, 0.0), min(soc + spread, 1.0)
        slope = (circuit.lookup(tables, circuit.OCV, high) - circuit.lookup(tables, circuit.OCV, low)) / (high - low)
        for k in range(_SIZE):
            by_pairs = covariance[_U1 * _SIZE + k] + covariance[_U2 * _SIZE + k]
            shares[k] = slope * covariance[k] + by_pairs + by_r0 * covariance[_R0 * _SIZE + k]
        total = max(slope * shares[_SOC] + shares[_U1] + shares[_U2] + by_r0 * shares[_R0], 0.0) + noise
        expected_v = circuit.lookup(tables, circuit.OCV, soc) + slope * (x[_SOC] - soc) + by_r0 * (1 - r0_change)
        weight = (voltage_v - expected_v - x[_U1] - x[_U2]) / total
        before = soc, r0_change
        soc = min(max(x[_SOC] + shares[_SOC] * weight, 0.0), 1.0)
        r0_change = min(max(shares[_R0] * weight, -_WIDEST_LOG_RATIO), _WIDEST_LOG_RATIO)
        if abs(soc - before[0]) < 1e-4 and abs(r0_change - before[1]) < 1e-3:
            break
        by_r0 = drop_v * math.exp(r0_change)
    for k in range(_SIZE):
        x[k] += shares[k] * weight
    narrow(covariance, shares, total)
