"""Pressure relief. It runs at every tick, whatever the step and through pauses."""

from math import inf

from labstation.core.limits import Limits
from labstation.core.sample import Sample
from labstation.core.units import ATMOSPHERE_PA
from labstation.engine.progress import Progress

# An open valve must take this share of the way to reseating in each such time.
_VENTING_PATIENCE_S, _LEAST_FALL = 30.0, 0.1
_VALVE_PATIENCE_S = 15.0
_FROZEN_AFTER_S = 600.0


class Relief:
    def __init__(self, limits: Limits, progress: Progress) -> None:
        """Of a standing limit and a protocol's step, the one that opens sooner holds."""
        settings = [(limits.relief_pressure, limits.reseat_pressure), (progress.relief_pa, progress.reseat_pa)]
        self._open_pa, reseat_pa = min(((opens or inf, reseats) for opens, reseats in settings), key=lambda s: s[0])
        self._reseat_pa = reseat_pa if reseat_pa and reseat_pa < self._open_pa else self._open_pa / 2
        self._progress = progress
        self._mark_s, self._mark_pa = progress.time_s, inf
        self._agreed_s = self._changed_s = progress.time_s
        self._last_pa = inf
        self.is_set = self._open_pa < inf

    def watch(self, sample: Sample, is_charging: bool) -> str:
        """Set `progress.venting`, and say why the run must trip, if it must."""
        progress, time_s, pressure_pa = self._progress, sample.time_s, sample.pressure_pa
        if not -ATMOSPHERE_PA < pressure_pa < inf:
            return f"the pressure sensor is dead (it reads {pressure_pa:g} Pa), so relief cannot work"
        is_open = bool(progress.venting or progress.valve_open)
        if pressure_pa != self._last_pa or is_open or not is_charging:
            self._changed_s, self._last_pa = time_s, pressure_pa
        elif time_s - self._changed_s >= _FROZEN_AFTER_S:
            return f"the pressure sensor seems dead: its reading has not moved in {_FROZEN_AFTER_S:g} s of charge"
        # A valve that cannot tell its state reads NaN, and passes.
        if sample.valve_open != (not is_open):
            self._agreed_s = time_s
        elif time_s - self._agreed_s >= _VALVE_PATIENCE_S:
            return f"the valve is stuck {'closed' if is_open else 'open'}"

        if not progress.venting:
            if pressure_pa >= self._open_pa:
                progress.venting, self._mark_s, self._mark_pa = True, time_s, pressure_pa
        elif pressure_pa <= self._reseat_pa:
            progress.venting = False
        elif pressure_pa <= self._mark_pa - _LEAST_FALL * (self._open_pa - self._reseat_pa):
            self._mark_s, self._mark_pa = time_s, pressure_pa
        elif time_s - self._mark_s >= _VENTING_PATIENCE_S:
            return (
                f"the valve is stuck or blocked: it was opened, but the pressure stays at {pressure_pa / 1e3:.3g} kPa"
            )
        return ""
