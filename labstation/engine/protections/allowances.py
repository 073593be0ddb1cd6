"""What a sound cell may do, so that only what it cannot do trips a run. Every number here is assumed."""

from math import exp

from labstation.cells.chemistry import CHEMISTRIES
from labstation.engine.envelope import Envelope
from labstation.engine.progress import Progress

ROOM_C = 25.0
PER_KELVIN = 0.07
"""How fast, at most, the logarithms of a cell's resistance and of its side reactions change with temperature."""
IDLE_C = 0.01
"""A smaller C-rate may be a meter's offset."""
# The whole resistance is at most these multiples of the model's, and of what a switch of current shows.
_OF_THE_MODEL, _OF_A_SWITCH = 2.0, 4.0
_LEAST_SWITCH_C = 0.02
# A light cell warms this much faster than a typical one.
_LIGHTNESS = 2.0


class Allowances:
    def __init__(self, envelope: Envelope, progress: Progress) -> None:
        cell, self._state = envelope.cell, progress.protection
        model = cell.model_or_typical()
        pairs_ohm = sum(min(pair.r_ohm) for pair in model.rc)
        transfer_ohm = min(model.charge_transfer.r_ohm) if model.charge_transfer else 0.0
        self._model_ohm = min(model.r0_ohm) + pairs_ohm + transfer_ohm + cell.series_resistor
        self._least_switch_a = _LEAST_SWITCH_C * cell.capacity
        self._span_v = envelope.max_v - envelope.min_v
        light_j_k = CHEMISTRIES[cell.chemistry].heat_j_k_wh * cell.energy_wh / _LIGHTNESS
        self._heat_capacity_j_k = min(light_j_k, cell.simulation.heat_capacity_j_k or light_j_k)

    def see_switch(self, change_a: float, change_v: float) -> None:
        """Age, cold and long leads all show here. One low reading does not undo what earlier ones showed."""
        if abs(change_a) >= self._least_switch_a:
            self._state.switch_ohm = max(change_v / change_a, self._state.switch_ohm / 2)

    def most_ohm(self, temperature_c: float) -> float:
        cold = exp(PER_KELVIN * min(ROOM_C - temperature_c, 100.0)) if temperature_c < ROOM_C else 1.0
        return max(_OF_THE_MODEL * self._model_ohm * cold, _OF_A_SWITCH * self._state.switch_ohm)

    def warming_k_s(self, mean_a: float, peak_a: float, temperature_c: float) -> float:
        """The fastest that this current could warm the cell, with no cooling at all."""
        return mean_a * min(peak_a * self.most_ohm(temperature_c), self._span_v) / self._heat_capacity_j_k
