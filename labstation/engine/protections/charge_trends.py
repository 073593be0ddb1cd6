"""Signs of a short or of runaway in a charge, and a hold that is not held. Each lasts from one switch to the next."""

from math import exp, inf, isnan

from labstation.core.sample import Sample, Setpoint
from labstation.engine.envelope import Envelope
from labstation.engine.protections.allowances import IDLE_C, PER_KELVIN, ROOM_C, Allowances
from labstation.engine.trends import Fall

_FULL_CURRENT = 0.9
# By then, the quick part of the response to a switch is over.
_SETTLING_S = 120.0
_RISE_V = 0.005
# After this long, only this share of an earlier charge's overpotential can be left to relax.
_RELAXING_S, _UNRELAXED_SHARE = 3600.0, 0.1
# The inside warms before a thermocouple does, so this share of the overpotential may always melt away.
_UNSEEN_SHARE = 0.15
_TAPERED_SHARE, _TAPERED_C, _REBOUND = 0.5, 0.2, 1.5
# A supply keeps its own voltage. A load is steered to it tick by tick, and may take a while.
_HOLD_PATIENCE_S = {1: 4.0, -1: 30.0}


class VoltageFall:
    """A sound cell's voltage falls on charge only as its overpotential does: by warming, or after a higher current."""

    def __init__(self, envelope: Envelope, allowances: Allowances, time_s: float) -> None:
        self._limit_v, self._allowances = envelope.limits.max_voltage_fall or inf, allowances
        self._most_a, self._from_s = envelope.charge.current_a, time_s + _SETTLING_S
        self._fall = Fall(self._limit_v)
        self._rise: Fall | None = Fall(_RISE_V * envelope.cell.series)
        """Until the voltage has been seen to rise, it may still be relaxing from an earlier charge."""
        self._peak_c, self._earlier_share = inf, 1.0

    def check(self, sample: Sample, setpoint: Setpoint) -> str:
        fall = self._fall
        if sample.time_s < self._from_s or sample.current_a < _FULL_CURRENT * setpoint.current_a:
            fall.peak = -inf
            return ""
        if self._rise and self._rise.is_met(-sample.voltage_v):
            self._rise, self._earlier_share, fall.peak = None, 0.0, -inf
        if self._earlier_share == 1 and sample.time_s >= self._from_s + _RELAXING_S:
            self._earlier_share, fall.peak = _UNRELAXED_SHARE, -inf
        has_fallen = fall.is_met(sample.voltage_v)
        if fall.level >= fall.peak or self._peak_c == inf:
            self._peak_c = sample.temperature_c
        if not has_fallen or fall.peak - fall.level < self._limit_v + self._explained_v(sample):
            return ""
        return (
            f"the voltage has fallen from {fall.peak:.4g} V to {fall.level:.4g} V under a steady charge "
            "(max_voltage_fall): the cell may be shorted inside"
        )

    def _explained_v(self, sample: Sample) -> float:
        most_ohm, warmed_k = self._allowances.most_ohm(self._peak_c), sample.temperature_c - self._peak_c
        share = 1.0 if isnan(warmed_k) else min(_UNSEEN_SHARE + PER_KELVIN * max(warmed_k, 0.0), 1.0)
        return max(share * sample.current_a, self._earlier_share * self._most_a) * most_ohm


class CurrentRise:
    """Once the current of a hold has tapered, only warmth from outside may bring it back."""

    def __init__(self, envelope: Envelope) -> None:
        self._limit_a = envelope.limits.max_current_rise or inf
        self._tapered_a = _TAPERED_C * envelope.cell.capacity
        self._rise = Fall(self._limit_a)
        self._highest_a, self._trough_c = 0.0, ROOM_C

    def check(self, sample: Sample, setpoint: Setpoint) -> str:
        rise, current_a = self._rise, sample.current_a
        if rise.peak == -inf:
            self._highest_a = max(self._highest_a, current_a)
            if current_a >= min(self._tapered_a, _TAPERED_SHARE * self._highest_a) or self._highest_a < self._limit_a:
                return ""
        # Heat of the cell's own making, above that of a room, is the very runaway that is sought.
        outside_c = sample.temperature_c if sample.temperature_c < ROOM_C else ROOM_C
        outside_c = sample.chamber_c if sample.chamber_c > outside_c else outside_c
        if rise.peak == -inf:
            rise.peak, self._trough_c = -current_a, outside_c
        has_risen = rise.is_met(-current_a)
        trough_a, now_a = -rise.peak, -rise.level
        if now_a <= trough_a:
            self._trough_c = min(self._trough_c, outside_c)
        if not has_risen:
            return ""
        warmth = exp(PER_KELVIN * min(max(outside_c - self._trough_c, 0.0), 100.0))
        if now_a < _REBOUND * warmth * trough_a + self._limit_a:
            return ""
        return (
            f"the current has risen from {trough_a:.3g} A to {now_a:.3g} A in a hold at {setpoint.voltage_v:g} V "
            "(max_current_rise): the cell may be shorted inside, or running away"
        )


class HoldError:
    def __init__(self, envelope: Envelope) -> None:
        self._limit_v, self._idle_a = envelope.limits.max_hold_error or inf, IDLE_C * envelope.cell.capacity
        self._was_held, self._since_s = False, inf

    def check(self, sample: Sample, setpoint: Setpoint) -> str:
        """Driven past its voltage, or left to drift from it. Leads and the current limit may keep it short."""
        way = 1 if setpoint.current_a > 0 else -1
        past_v, flows = (sample.voltage_v - setpoint.voltage_v) * way, sample.current_a * way > self._idle_a
        if abs(past_v) <= self._limit_v:
            self._was_held, self._since_s = self._was_held or flows, inf
        elif flows if past_v > 0 else self._was_held and not flows:
            self._since_s = min(self._since_s, sample.time_s)
            if sample.time_s - self._since_s >= _HOLD_PATIENCE_S[way]:
                return (
                    f"the hold at {setpoint.voltage_v:g} V has left its voltage: the cell reads "
                    f"{sample.voltage_v:.4g} V, more than {self._limit_v:.3g} V away (max_hold_error)"
                )
        else:
            self._since_s = inf
        return ""
