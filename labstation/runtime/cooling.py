"""After a trip, tell whether the cell is still a danger by its heat."""

from math import inf, isnan, nan

from labstation.core.sample import Sample
from labstation.engine.machine import Engine

_WINDOW_S, _WARMING_K = 10.0, 0.1
_COOLED_K = 0.5
# A reading that is too hot and has not moved for this long is a hot chamber or a broken sensor.
_LEVEL_S = 600.0


class Cooling:
    def __init__(self, engine: Engine, safe_chamber_c: float) -> None:
        envelope = engine.envelope
        self._readers = [engine.readings.reader(each) for each in envelope.thermometers if each.name != "chamber_c"]
        self._max_c = inf if envelope.limits.max_temperature is None else envelope.limits.max_temperature
        self._safe_chamber_c = safe_chamber_c
        self._mark_s, self._mark_c, self._peak_c = nan, nan, -inf
        self._warmed_s = nan
        self.is_over = not self._readers
        self.danger = ""
        """What the last window showed, if a person should know."""

    def watch(self, sample: Sample) -> None:
        time_s = sample.time_s
        now_c = max((value for read in self._readers if not isnan(value := read(sample))), default=nan)
        if isnan(self._mark_s):
            self._mark_s = self._warmed_s = time_s
            self._mark_c = now_c
        if now_c > self._peak_c + _WARMING_K:
            self._peak_c, self._warmed_s = now_c, time_s
        if time_s - self._mark_s < _WINDOW_S:
            return
        # A cold cell is warmed by its chamber, which is on its way to the safe state.
        is_thawing = now_c < sample.chamber_c and now_c < self._safe_chamber_c
        if now_c - self._mark_c > _WARMING_K and not is_thawing:
            rate = 60 * (now_c - self._mark_c) / (time_s - self._mark_s)
            self.danger = f"the cell is at {now_c:.1f} °C and still warming, by {rate:.1f} K/min"
        elif isnan(now_c):
            self.is_over = not self.danger or time_s - self._warmed_s >= _LEVEL_S
        elif (self.danger or now_c > self._max_c) and now_c > self._peak_c - _COOLED_K:
            self.danger = f"the cell is at {now_c:.1f} °C and is not cooling"
            self.is_over = time_s - self._warmed_s >= _LEVEL_S
        else:
            self.danger, self.is_over = "", True
        self._mark_s, self._mark_c = time_s, now_c
