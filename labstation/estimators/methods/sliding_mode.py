"""Dey 2014: a sliding-mode observer of a particle's SOC, fed by estimates of film resistance and diffusivity."""

import math
from functools import partial

import numpy as np

from labstation.cells.definition import Cell
from labstation.cells.particle import equations as particle
from labstation.cells.particle.equations import Particles
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import CURRENT, OWN_STATE, TEMPERATURE, TIME, VOLTAGE, Estimator
from labstation.estimators.parts import diffusion_regression, particle_observer
from labstation.estimators.parts.recursion import forget, held_interval, narrow, project, sample_variance

_SOC, _FILM_OHM, _LOG_RATIO, _SLIDING_S = range(OWN_STATE, OWN_STATE + 4)
# The last row's current and what was left of its error; then, of a current step under way, its age and sizes.
_SEEN_A, _LEFT_V, _STEP_S, _STEP_A, _STEP_V = range(_SLIDING_S + 1, _SLIDING_S + 6)
# The output-error fit has a SOC and a film of its own, so that the observer's corrections cannot hide its error.
_FIT_SOC, _FIT_FILM_OHM, _FIT_COVARIANCE = range(_STEP_V + 1, _STEP_V + 4)
_REGRESSION = _FIT_COVARIANCE + 9
_LEADS = _REGRESSION + diffusion_regression.SIZE

_SERIES, _INJECTION, _BOUNDARY_V, _FILM_LAW, _FILM_SCALE, _GROWTH, _DIFFUSION_LAW, _MEMORY_S, _NOISE, _AREA = range(10)
_FIRST_VARIANCES = _AREA + 1
_FILM_LAWS, _DIFFUSION_LAWS = ("step", "sliding", "fixed"), ("output-error", "pade", "fixed")
_BY_STEP, _BY_SLIDING = _OUTPUT_ERROR, _PADE = range(2)
_WIDEST_LOG_RATIO = math.log(30.0)
_BOUNDARY_OVER_NOISE, _FIRST_MEMORY_S = 10.0, 30.0
_FILM_DELAY_S, _FILM_SLEW_PER_S, _FILM_WANDER = 70.0, 0.01, 1e-3
_STEP_GAIN, _SMALLEST_STEP_PER_S, _STEP_WINDOW_S, _LONGEST_STEP_S = 0.3, 0.1 / 3600, 2.5, 15.0


class SlidingMode(Estimator):
    quantities: tuple[str, ...] = ("soc", "surface_soc", "voltage_v", "film_ohm", "diffusion_time_s")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float, **overrides: object) -> None:
        if cell.chemistry == "lead-acid":
            raise InputError("sliding-mode models lithium-ion, and the cell is lead-acid", "Use switched-observer.")
        if cell.model is None:
            raise InputError(
                "sliding-mode needs a 'particle' section or a 'model' in the cell file",
                "Name a BPX file, or make a model with 'labstation fit'.",
            )
        settings = cell.estimators.sliding_mode.model_copy(update=overrides)
        model = cell.particle or particle_observer.particle_of_circuit(cell)
        if cell.particle:
            self.quantities = (*self.quantities, "diffusivity_m2_s")
        if settings.diffusion == "pade":
            model = model.model_copy(update={"reduced": True})
        working, scale_ohm = model.electrodes[0], particle_observer.film_scale_ohm(cell, model)
        variances = [0.05**2, scale_ohm**2, 1.0]
        tuning = [
            cell.series,
            settings.injection_per_s / abs(working.full - working.empty),
            settings.boundary_layer,
            _FILM_LAWS.index(settings.film),
            scale_ohm,
            settings.film_growth_ohm_s / cell.series,
            _DIFFUSION_LAWS.index(settings.diffusion),
            settings.memory,
            (settings.boundary_layer / _BOUNDARY_OVER_NOISE) ** 2,
            working.radius**2,
        ]
        self._model = (*particle.build_particles(model, cell.capacity), np.array([*tuning, *variances]))
        self.state = np.zeros(_LEADS + particle_observer.LEADS)
        self.state[[_SOC, _FIT_SOC]], self.state[[_FILM_OHM, _FIT_FILM_OHM]] = soc, model.film_resistance
        self.state[_FIT_COVARIANCE:_REGRESSION] = np.diag(variances).ravel()

    def update(self, rows: Floats, out: Floats) -> None:
        _observe(self.state, rows, out, *self._model)


@kernel
def _observe(
    state: Floats, rows: Floats, out: Floats, tables: Floats, electrodes: Floats, constants: Floats, tuning: Floats
) -> None:
    cell, leads, work = Particles(tables, electrodes, constants), state[_LEADS:], np.empty(6)
    for row in range(rows.shape[0]):
        dt_s, mean_a = held_interval(state, rows[row, TIME], rows[row, CURRENT])
        current_a = rows[row, CURRENT] if math.isfinite(rows[row, CURRENT]) else mean_a
        kelvin = particle.kelvin(constants, rows[row, TEMPERATURE])
        moved = particle_observer.advance(cell, leads, state[_SOC], mean_a, dt_s, kelvin, state[_LOG_RATIO])
        state[_SOC] += moved
        state[_FIT_SOC] += moved
        state[_FILM_OHM] += tuning[_GROWTH] * dt_s

        film_factor, soc = particle.film_factor(cell, kelvin), state[_SOC]
        film_a, voltage_v = current_a * film_factor, rows[row, VOLTAGE] / tuning[_SERIES]
        expected_v, slope_v, _ = _inner_voltage(cell, leads, soc, current_a, kelvin)
        expected_v += state[_FILM_OHM] * film_a
        if math.isfinite(voltage_v + rows[row, CURRENT]):
            error_v = voltage_v - expected_v
            push = min(max(error_v / tuning[_BOUNDARY_V], -1.0), 1.0)
            # However long the step, the injection stops where the error does.
            shift = math.copysign(min(abs(push) * tuning[_INJECTION] * dt_s, abs(error_v) / slope_v, 0.2), push)
            state[_SOC] += shift
            log_ratio = state[_LOG_RATIO]
            if state[_SLIDING_S] == 0.0:
                state[_FIT_SOC] = state[_SOC]
            else:
                _track_film(state, tuning, constants[particle.CAPACITY_AS], error_v, push, film_a, dt_s)
                if tuning[_DIFFUSION_LAW] == _OUTPUT_ERROR:
                    fitted_v, work[0], work[2] = _inner_voltage(cell, leads, state[_FIT_SOC], current_a, kelvin)
                    work[1] = film_a
                    log_ratio += _fit(state, tuning, work, voltage_v - fitted_v - state[_FIT_FILM_OHM] * film_a, dt_s)
                elif tuning[_DIFFUSION_LAW] == _PADE:
                    seen = particle_observer.surface(leads, 0, soc) + error_v / slope_v
                    soc_per_s = mean_a / constants[particle.CAPACITY_AS]
                    rate = diffusion_regression.regress(
                        state[_REGRESSION:_LEADS], diffusion_regression.PADE, seen, soc_per_s, dt_s, tuning[_MEMORY_S]
                    )
                    if rate > 0.0:
                        log_ratio = math.log(rate / particle.diffusion_rate(cell, 0, soc, soc, kelvin))
            log_ratio = min(max(log_ratio, -_WIDEST_LOG_RATIO), _WIDEST_LOG_RATIO)
            change = min(max(log_ratio - state[_LOG_RATIO], -0.1), 0.1)
            particle_observer.change_diffusion(leads, change)
            state[_LOG_RATIO] += change
            if state[_SLIDING_S] > 0.0 or abs(push) < 0.5:
                state[_SLIDING_S] += dt_s
            state[_SEEN_A] = film_a
            state[_LEFT_V] = voltage_v - _inner_voltage(cell, leads, state[_SOC], current_a, kelvin)[0]
            state[_LEFT_V] -= state[_FILM_OHM] * film_a
        state[_SOC], state[_FIT_SOC] = min(max(state[_SOC], 0.0), 1.0), min(max(state[_FIT_SOC], 0.0), 1.0)

        soc = state[_SOC]
        rate = particle.diffusion_rate(cell, 0, soc, soc, kelvin) * math.exp(state[_LOG_RATIO])
        out[row, 0], out[row, 1] = soc, particle_observer.surface(leads, 0, soc)
        out[row, 2], out[row, 3] = tuning[_SERIES] * expected_v, tuning[_SERIES] * state[_FILM_OHM] * film_factor
        out[row, 4] = 1 / rate
        if out.shape[1] > 5:
            out[row, 5] = rate * tuning[_AREA]


@kernel
def _inner_voltage(
    cell: Particles, leads: Floats, soc: float, current_a: float, kelvin: float
) -> tuple[float, float, float]:
    """The voltage behind the film, and its derivatives by SOC and by the logarithm of the diffusivity."""
    volts, by_soc, by_diffusion = particle_observer.surface_voltage(cell, leads, soc, kelvin)
    for side in range(cell.electrodes.shape[0]):
        exchange_a = particle.exchange_current(cell, side, particle_observer.surface(leads, side, soc), kelvin)
        volts += particle.reaction_voltage(current_a, exchange_a, kelvin)
    return volts, by_soc, by_diffusion


@kernel
def _track_film(
    state: Floats, tuning: Floats, capacity_as: float, error_v: float, push: float, current_a: float, dt_s: float
) -> None:
    smallest_a, change_ohm = _SMALLEST_STEP_PER_S * capacity_as, 0.0
    if tuning[_FILM_LAW] == _BY_SLIDING and state[_SLIDING_S] > _FILM_DELAY_S and abs(current_a) > smallest_a:
        change_ohm = min(_FILM_SLEW_PER_S * tuning[_FILM_SCALE] * dt_s * abs(push), abs(error_v / current_a))
        change_ohm = math.copysign(change_ohm, push * current_a)
    elif tuning[_FILM_LAW] == _BY_STEP and (state[_STEP_S] > 0.0 or abs(current_a - state[_SEEN_A]) > smallest_a):
        # A step is followed for a few seconds, because a logger's voltage may trail its current.
        state[_STEP_S] += dt_s
        state[_STEP_A] += current_a - state[_SEEN_A]
        state[_STEP_V] += error_v - state[_LEFT_V]
        if state[_STEP_S] > _STEP_WINDOW_S:
            if state[_STEP_S] < _LONGEST_STEP_S:
                step_a = state[_STEP_A]
                change_ohm = _STEP_GAIN * state[_STEP_V] * step_a / (step_a**2 + (2 * smallest_a) ** 2)
            state[_STEP_S] = state[_STEP_A] = state[_STEP_V] = 0.0
    state[_FILM_OHM] = min(max(state[_FILM_OHM] + change_ohm, 0.0), 100 * tuning[_FILM_SCALE])


@kernel
def _fit(state: Floats, tuning: Floats, work: Floats, error_v: float, dt_s: float) -> float:
    """One step of recursive least squares on the voltage. Returns the change in the diffusivity's logarithm."""
    covariance, gradient, shares = state[_FIT_COVARIANCE:_REGRESSION], work[:3], work[3:]
    # The memory starts short, so that rows which were linearised about poor guesses fade.
    memory_s = min(_FIRST_MEMORY_S + state[_SLIDING_S] / 2, tuning[_MEMORY_S])
    forget(covariance, tuning[_FIRST_VARIANCES:], shares, min(dt_s / memory_s, 0.5))
    # A drifting film must not be taken for diffusion.
    covariance[4] += (_FILM_WANDER * tuning[_FILM_SCALE]) ** 2 * min(dt_s, tuning[_MEMORY_S])
    total = project(covariance, gradient, shares, sample_variance(tuning[_NOISE], dt_s))
    narrow(covariance, shares, total)
    state[_FIT_SOC] += shares[0] * error_v / total
    state[_FIT_FILM_OHM] += shares[1] * error_v / total
    return float(shares[2] * error_v / total)


ESTIMATOR = SlidingMode
VARIANTS = {"pade": partial(SlidingMode, diffusion="pade"), "sliding-film": partial(SlidingMode, film="sliding")}
