"""Turn a step into setpoints. Power, resistance and profiles become a current at each tick."""

from math import inf

from labstation.core.sample import OFF, Setpoint
from labstation.engine.envelope import Envelope
from labstation.engine.limit_check import HEADROOM
from labstation.engine.progress import Progress
from labstation.sequence.interpreter import Resolved
from labstation.sequence.steps import Mode, Watched

# A reading within this fraction of a voltage counts as at it: instruments disagree by nearly as much.
_VOLTAGE_BAND = 0.005
_LEAST_BAND_V = 0.002
# A hold's first reversals answer to this little. Later ones need the whole band, or two meters would fight over it.
_FINE_BAND_V, _FINE_REVERSALS = 0.0005, 2
_IDLE_C = 0.002
_LEAST_S_BETWEEN_REVERSALS = 30.0
_PINNED_CURRENT = 0.9


class Trip(Exception):
    """The step cannot go on inside the limits."""


class Regulator:
    def __init__(self, resolved: Resolved, envelope: Envelope, progress: Progress, before: Setpoint) -> None:
        self._step = step = resolved.step
        self._profile = resolved.profile
        self._debounce_s = resolved.pace.debounce_s
        self._envelope = envelope
        self._progress = progress
        self.holds = step.mode in (Mode.VOLTAGE, Mode.CCCV)
        self.varies = step.mode in (Mode.POWER, Mode.RESISTANCE, Mode.PROFILE)
        self.may_reverse = self.holds and not step.direction
        self._band_v = max(_VOLTAGE_BAND * step.voltage_v, _LEAST_BAND_V)
        self._short_of_hold_v = -2 * self._band_v
        self.bounds_v = {way: self._bound(way) for way in (1, -1)}
        self._has_end = {way: bool(self._voltage_ends(way)) for way in (1, -1)}
        self.needs_backstop = not (self.holds or self._has_end.get(step.direction))
        if not progress.step.direction:
            progress.step.direction = step.direction or (self._way_to_hold(before) if self.holds else 0)

    def _voltage_ends(self, way: int) -> list[float]:
        return [end.threshold for end in self._step.ends if end.watched is Watched.VOLTAGE and end.rising == (way > 0)]

    def _bound(self, way: int) -> float:
        """The ceiling or floor: halfway from the step's own end to the limit, or else the limit."""
        envelope = self._envelope
        limit_v = envelope.max_v if way > 0 else envelope.min_v
        if ends := self._voltage_ends(way):
            bound_v = ((min(ends) if way > 0 else max(ends)) + limit_v) / 2
        elif self._profile and way > 0:
            # A full cell refuses regeneration, as it would in a vehicle.
            bound_v = min(envelope.cell.full_v, limit_v)
        else:
            bound_v = limit_v
        return min(bound_v, envelope.charge.voltage_v) if way > 0 else bound_v

    def _way_to_hold(self, before: Setpoint) -> int:
        error_v = self._step.voltage_v - self._progress.voltage_v
        carries_on = before.current_a and abs(error_v) <= self._band_v
        way = 1 if (before.current_a if carries_on else error_v) >= 0 else -1
        return way if self._envelope.rating(way).current_a else -way

    def setpoint(self, step_s: float, next_step_s: float) -> Setpoint:
        """What to drive from now until the next tick."""
        step, way = self._step, self._progress.step.direction
        if self.holds:
            rating = self._envelope.rating(way)
            # On discharge the voltage starts above the one held, and so does the power.
            highest_v = step.voltage_v if way > 0 else self._envelope.max_v
            limit_a = step.level if step.mode is Mode.CCCV else min(step.level, rating.current_a / HEADROOM)
            return Setpoint(way * min(limit_a, rating.power_w / highest_v), step.voltage_v, True)
        if step.mode is Mode.CURRENT:
            return Setpoint(way * step.level, self.bounds_v[way])
        if not self.varies:
            return OFF
        voltage_v = max(self._progress.voltage_v, 1e-3)
        if self._profile:
            current_a = (
                self._profile.mean(step_s, next_step_s) * step.level / (voltage_v if self._profile.is_power else 1)
            )
            if not current_a:
                return OFF
            way = 1 if current_a > 0 else -1
        else:
            current_a = way * (step.level / voltage_v if step.mode is Mode.POWER else voltage_v / step.level)
        limit_a = self._envelope.rating(way).current_a
        if abs(current_a) > limit_a * HEADROOM:
            raise Trip(f"the step needs a current of {abs(current_a):.4g} A, over the limit of {limit_a:g} A")
        return Setpoint(way * min(abs(current_a), limit_a), self.bounds_v[way], bool(self._profile) and way > 0)

    def is_regulating(self) -> bool:
        """Whether a hold has reached its voltage. Until then, a small current is no sign of a full cell."""
        progress = self._progress
        return (progress.voltage_v - self._step.voltage_v) * progress.step.direction >= self._short_of_hold_v

    def reverses(self) -> bool:
        """Hand a hold from supply to load or back, when the one in use can do nothing to keep it."""
        progress, state, held_v = self._progress, self._progress.step, self._step.voltage_v
        band_v = _FINE_BAND_V if state.reversals < _FINE_REVERSALS else self._band_v
        if (
            (progress.voltage_v - held_v) * state.direction <= band_v
            or abs(progress.current_a) > _IDLE_C * self._envelope.cell.capacity
            or progress.time_s - state.reversed_s < _LEAST_S_BETWEEN_REVERSALS
            or not self._envelope.rating(-state.direction).current_a
        ):
            return False
        state.direction, state.reversed_s = -state.direction, progress.time_s
        state.reversals += 1
        return True

    def check_backstop(self, setpoint: Setpoint) -> None:
        """Trip where the instrument's own bound is all that keeps the cell inside its voltage limit."""
        progress, state = self._progress, self._progress.step
        if abs(progress.current_a) >= _PINNED_CURRENT * abs(setpoint.current_a) or setpoint.holds_voltage:
            state.pinned_since_s = inf
            return
        way = 1 if setpoint.current_a > 0 else -1
        if self._has_end[way] or (setpoint.voltage_v - progress.voltage_v) * way > _VOLTAGE_BAND * abs(
            setpoint.voltage_v
        ):
            state.pinned_since_s = inf
            return
        state.pinned_since_s = min(state.pinned_since_s, progress.time_s)
        if progress.time_s - state.pinned_since_s >= self._debounce_s:
            key = "max_voltage" if way > 0 else "min_voltage"
            raise Trip(f"voltage {progress.voltage_v:.5g} V has reached the limit of {setpoint.voltage_v:g} V ({key})")
