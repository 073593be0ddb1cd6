"""The chamber against its range and its setting, and the temperature at which a cell is charged."""

from collections.abc import Callable
from math import inf

from labstation.core.sample import Sample
from labstation.core.units import HOUR_S
from labstation.engine.envelope import Envelope
from labstation.engine.readings import Readings

Note = Callable[[str, str], None]
"""Takes the kind and the message of an event."""

_OVERSHOOT_K = 5.0
# A chamber that is switched off reads the room, whatever its range.
_ROOM_RANGE_C = (15.0, 35.0)
_OUTSIDE_PATIENCE_S, _DRIFT_PATIENCE_S, _ARRIVAL_PATIENCE_S = 4.0, 120.0, 3 * HOUR_S
# A cell that soaks at the very edge of the usual window earns no warning.
_EDGE_K = 1.0


class ChamberWatch:
    def __init__(self, envelope: Envelope, readings: Readings, note: Note) -> None:
        self._range_c = low_c, high_c = envelope.abilities.chamber_range_c or (-inf, inf)
        self._low_c = min(low_c, _ROOM_RANGE_C[0]) - _OVERSHOOT_K
        self._high_c = max(high_c, _ROOM_RANGE_C[1]) + _OVERSHOOT_K
        self._drift_k, self._note = envelope.limits.max_chamber_drift or inf, note
        self._progress, self._state = readings.progress, readings.progress.protection.chamber
        self._outside_s, self.is_outside = inf, False

    def check_range(self, sample: Sample) -> str:
        self.is_outside = sample.chamber_c < self._low_c or sample.chamber_c > self._high_c
        if not self.is_outside:
            self._outside_s = inf
            return ""
        self._outside_s = min(self._outside_s, sample.time_s)
        if sample.time_s - self._outside_s < _OUTSIDE_PATIENCE_S:
            return ""
        low_c, high_c = self._range_c
        return f"the chamber is at {sample.chamber_c:.1f} °C, outside its range of {low_c:g} to {high_c:g} °C"

    def note_drift(self, sample: Sample, set_c: float, span_s: float) -> None:
        """Once for each time that it strays. A new setting has time to be reached."""
        state, error_k = self._state, abs(sample.chamber_c - set_c)
        if set_c != state.set_c:
            state.set_c, state.has_arrived, state.is_noted, state.away_s = set_c, False, False, 0.0
        elif error_k > self._drift_k:
            state.away_s += span_s
        if error_k <= self._drift_k:
            state.has_arrived, state.away_s = True, 0.0
            state.is_noted &= error_k > self._drift_k / 2
        elif not state.is_noted and state.away_s >= (_DRIFT_PATIENCE_S if state.has_arrived else _ARRIVAL_PATIENCE_S):
            state.is_noted, how = True, "has drifted from" if state.has_arrived else "has not reached"
            self._note("chamber", f"the chamber {how} its setting of {set_c:g} °C: it reads {sample.chamber_c:.1f} °C")


class ChargeWindow:
    def __init__(self, envelope: Envelope, readings: Readings, note: Note) -> None:
        self._sensors = [(channel, readings.reader(channel)) for channel in envelope.thermometers]
        self._stated_c, self._usual_c = envelope.stated_charge_window_c, envelope.usual_charge_window_c
        self._progress, self._note = readings.progress, note

    def check_stated(self, sample: Sample) -> str:
        low_c, high_c = self._stated_c
        for channel, read in self._sensors:
            if (value := read(sample)) < low_c or value > high_c:
                side, limit_c, end = ("below", low_c, "min") if value < low_c else ("above", high_c, "max")
                passed = f"{side} the limit of {limit_c:g} °C ({end}_charge_temperature)"
                return f"{channel.word} {value:.4g} °C is {passed} while the cell is charged"
        return ""

    def note_usual(self, sample: Sample) -> None:
        """Once in a run for the cold, and once for the heat."""
        (low_c, high_c), noted = self._usual_c, self._progress.protection.noted
        for _, read in self._sensors:
            if (value := read(sample)) < low_c - _EDGE_K or value > high_c + _EDGE_K:
                side, edge_c, end = ("below", low_c, "min") if value < low_c else ("above", high_c, "max")
                if (key := f"{end}_charge_temperature") not in noted:
                    noted.append(key)
                    usual = f"{side} the {edge_c:g} °C that is usual for its chemistry"
                    self._note("warning", f"the cell is charged at {value:.1f} °C, {usual}; set {key} to trip on this")
