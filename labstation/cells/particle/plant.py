"""The single-particle model as the simulator's cell."""

import numpy as np

from labstation.cells.particle import equations as particle
from labstation.cells.particle import sphere
from labstation.cells.particle.definition import ParticleDefinition
from labstation.cells.particle.equations import POTENTIAL, Particles
from labstation.core.kernels import kernel
from labstation.core.sample import Floats

PROFILE_CHANNEL = "true_stoichiometry_"
_EXACT_MODES, _GROWTH = 24, 1.4
# A state is these, then each electrode's surface SOC, then each electrode's modes.
_SOC, _OCV, _FIRST_SURFACE = range(3)


class ParticlePlant:
    def __init__(self, model: ParticleDefinition, nominal_ah: float, soc: float) -> None:
        particles, modes = particle.build_particles(model, nominal_ah), sphere.modes(_EXACT_MODES, _GROWTH)
        self._model = (*particles, *modes)
        sides, intervals = len(model.electrodes), model.recorded_intervals
        self.state = np.zeros(_FIRST_SURFACE + sides * (1 + modes.rates.size))
        self.state[_SOC] = self.state[_FIRST_SURFACE : _FIRST_SURFACE + sides] = soc
        self._trial = self.state.copy()

        radii = np.linspace(0.0, 1.0, intervals + 1 if intervals else 0)
        self.channels = ("true_soc", *(f"{PROFILE_CHANNEL}{node:03d}" for node in range(radii.size)))
        self._empty, self._span = particles.electrodes[0, [particle.EMPTY, particle.SPAN]]
        self._shapes = self._span * sphere.shapes(modes, _EXACT_MODES, radii)
        self._working = slice(_FIRST_SURFACE + sides, _FIRST_SURFACE + sides + modes.rates.size)

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        return _try_current(self.state, self._trial, current_a, dt_s, temperature_c, *self._model)

    def accept(self) -> float:
        self.state, self._trial = self._trial, self.state
        return self.state.item(_OCV)

    def truths(self) -> tuple[float, ...]:
        soc = self.state.item(_SOC)
        if len(self.channels) == 1:
            return (soc,)
        return (soc, *(self._shapes @ self.state[self._working] + (self._empty + self._span * soc)).tolist())


@kernel
def _try_current(
    before: Floats,
    state: Floats,
    current_a: float,
    dt_s: float,
    temperature_c: float,
    tables: Floats,
    electrodes: Floats,
    constants: Floats,
    rates: Floats,
    weights: Floats,
) -> float:
    for index in range(before.size):
        state[index] = before[index]
    cell, sides = Particles(tables, electrodes, constants), electrodes.shape[0]
    temperature_k, soc_per_s = particle.kelvin(constants, temperature_c), current_a / constants[particle.CAPACITY_AS]
    state[_SOC] += soc_per_s * dt_s
    state[_OCV] = lead = 0.0
    volts = current_a * constants[particle.FILM_OHM] * particle.film_factor(cell, temperature_k)
    for side in range(sides):
        # All but the potential is taken where the step starts, so that the voltage must rise with the current.
        surface = before[_FIRST_SURFACE + side]
        exchange_a = particle.exchange_current(cell, side, surface, temperature_k)
        entropic_v = particle.entropic_voltage(cell, side, surface, temperature_k)
        if side < constants[particle.SPHERES]:
            rate_per_s = particle.diffusion_rate(cell, side, before[_SOC], surface, temperature_k)
            first = _FIRST_SURFACE + sides + side * rates.size
            lead = particle.diffuse(state[first : first + rates.size], rates, weights, rate_per_s, soc_per_s, dt_s)
        state[_FIRST_SURFACE + side] = state[_SOC] + lead
        state[_OCV] += particle.tabled(cell, side, POTENTIAL, state[_SOC]) + entropic_v
        volts += particle.tabled(cell, side, POTENTIAL, state[_SOC] + lead) + entropic_v
        volts += particle.reaction_voltage(current_a, exchange_a, temperature_k)
    return float(volts)
