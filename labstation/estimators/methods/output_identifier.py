"""Moura 2012, section IV: rate constants and film resistance, by recursive least squares on the voltage.

The paper takes the surface concentrations as known. Here they come from a particle model whose SOC
is one more unknown of the same least squares.
"""

import math

import numpy as np

from labstation.cells.definition import Cell
from labstation.cells.particle import equations as particle
from labstation.cells.particle.equations import Particles
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import CURRENT, OWN_STATE, TEMPERATURE, TIME, VOLTAGE, Estimator
from labstation.estimators.parts import particle_observer
from labstation.estimators.parts.recursion import confine, forget, held_interval, narrow, project, sample_variance

# The unknowns. An electrode's slowness is the file's rate constant over the cell's: Moura's theta, as a ratio.
_SIZE = 4
_SOC, _FILM_OHM, _FIRST_SLOWNESS = range(3)
_COVARIANCE = OWN_STATE + _SIZE
_LOADED_S, _MISFIT, _LEADS = range(_COVARIANCE + _SIZE**2, _COVARIANCE + _SIZE**2 + 3)
_LOADED_PER_S = 0.02 / 3600
_LONGEST_MEMORY_S = 20_000.0
_LEAST_SLOWNESS, _MOST_SLOWNESS, _OVERRUN = 0.1, 100.0, 0.01
_IDENTIFIED_WITHIN = 0.05
# Until the first guesses have faded, the covariance is too hopeful.
_IDENTIFIED_AFTER_S = 400.0


class OutputIdentifier(Estimator):
    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        if not (model := cell.particle):
            raise InputError(
                "output-identifier needs a 'particle' section in the cell file, because a circuit has no electrodes",
                "Name a BPX file, or start from the cell lg-m50.",
            )
        self.quantities = ("soc", "voltage_v", "film_ohm", "film_identified")
        for side in ("negative", "positive")[-len(model.electrodes) :]:
            self.quantities += (f"{side}_rate_ratio", f"{side}_identified")
        variances = np.array([0.2**2, particle_observer.film_scale_ohm(cell, model) ** 2, 1.0, 1.0])
        noise = cell.estimators.output_identifier.voltage_noise**2
        self._model = (*particle.build_particles(model, cell.capacity), variances, noise)
        self.state = np.zeros(_LEADS + particle_observer.LEADS)
        self.state[OWN_STATE:_LOADED_S] = soc, model.film_resistance, 1.0, 1.0, *np.diag(variances).ravel()

    def update(self, rows: Floats, out: Floats) -> None:
        _identify(self.state, rows, out, *self._model)


@kernel
def _identify(
    state: Floats,
    rows: Floats,
    out: Floats,
    tables: Floats,
    electrodes: Floats,
    constants: Floats,
    first_variances: Floats,
    noise: float,
) -> None:
    cell, sides, leads = Particles(tables, electrodes, constants), electrodes.shape[0], state[_LEADS:]
    x, covariance = state[OWN_STATE:_COVARIANCE], state[_COVARIANCE:_LOADED_S]
    gradient, shares = np.zeros(_SIZE), np.empty(_SIZE)
    for row in range(rows.shape[0]):
        dt_s, mean_a = held_interval(state, rows[row, TIME], rows[row, CURRENT])
        current_a = rows[row, CURRENT] if math.isfinite(rows[row, CURRENT]) else mean_a
        kelvin = particle.kelvin(constants, rows[row, TEMPERATURE])
        x[_SOC] += particle_observer.advance(cell, leads, x[_SOC], mean_a, dt_s, kelvin, 0.0)

        film_factor = particle.film_factor(cell, kelvin)
        expected_v, gradient[_SOC], _ = particle_observer.surface_voltage(cell, leads, x[_SOC], kelvin)
        gradient[_FILM_OHM] = current_a * film_factor
        expected_v += x[_FILM_OHM] * gradient[_FILM_OHM]
        for side in range(sides):
            exchange_a = particle.exchange_current(cell, side, particle_observer.surface(leads, side, x[_SOC]), kelvin)
            slowed_a = current_a * x[_FIRST_SLOWNESS + side]
            expected_v += particle.reaction_voltage(slowed_a, exchange_a, kelvin)
            gradient[_FIRST_SLOWNESS + side] = current_a * particle.reaction_resistance(slowed_a, exchange_a, kelvin)

        error_v = rows[row, VOLTAGE] - expected_v
        if math.isfinite(error_v + rows[row, CURRENT]):
            # Early rows were linearised about poor guesses. A memory that grows with the evidence lets them fade.
            fading = dt_s / min(5.0 + state[_LOADED_S] / 2, _LONGEST_MEMORY_S)
            if abs(current_a) > _LOADED_PER_S * constants[particle.CAPACITY_AS]:
                state[_LOADED_S] += dt_s
                forget(covariance, first_variances, shares, min(fading, 0.5))
            covariance[0] = max(min(covariance[0] + 1e-11 * dt_s, first_variances[_SOC]), covariance[0])
            # While the errors are large they count as noise, or the first few would settle everything.
            state[_MISFIT] += (error_v**2 / noise - state[_MISFIT]) * min(2 * fading, 1.0)
            total = project(covariance, gradient, shares, sample_variance(noise * max(state[_MISFIT], 1.0), dt_s))
            narrow(covariance, shares, total)
            for index in range(_SIZE):
                x[index] += shares[index] * error_v / total
            for index in range(_FIRST_SLOWNESS, _SIZE):
                confine(x, covariance, index, _LEAST_SLOWNESS, _MOST_SLOWNESS)
        for index in range(_FIRST_SLOWNESS, _SIZE):
            x[index] = min(max(x[index], _LEAST_SLOWNESS), _MOST_SLOWNESS)
        x[_SOC] = min(max(x[_SOC], -_OVERRUN), 1 + _OVERRUN)

        out[row, 0], out[row, 1], out[row, 2] = (
            min(max(x[_SOC], 0.0), 1.0),
            expected_v,
            max(x[_FILM_OHM], 0.0) * film_factor,
        )
        for index in range(_FILM_OHM, _FIRST_SLOWNESS + sides):
            # An error beyond the stated noise is the model's own. It repeats, so it does not average away.
            spread = math.sqrt(max(covariance[index * (_SIZE + 1)], 0.0) * max(state[_MISFIT], 1.0))
            identified = spread < _IDENTIFIED_WITHIN * x[index] and state[_LOADED_S] > _IDENTIFIED_AFTER_S
            out[row, 2 * index + 1] = 1.0 if identified else 0.0
            if index >= _FIRST_SLOWNESS:
                out[row, 2 * index] = 1 / x[index]


ESTIMATOR = OutputIdentifier
