"""Catch what no limit would: a reversed shunt, a loose sense lead, an output that does not obey."""

import math
from collections.abc import Sequence

from labstation.core.sample import OFF, Setpoint
from labstation.core.states import SafePart
from labstation.hardware.roles import BenchTrip, Reading

_CURRENT_SHARE, _VOLTAGE_SHARE, _LEAST_V = 0.05, 0.01, 0.03
PERSISTS_S = 2.0
_VOLTAGE_STRIKES = 3
CURRENT = SafePart("current")
"""What is not safe when every output says that it is off, and a meter says otherwise."""


def still_flows(current_a: float) -> str:
    return f"{current_a:+.3g} A is measured after the outputs were told off: current still flows; disconnect the cell"


class RestCheck:
    """Catches an output that says it is off, and drives on."""

    def __init__(self) -> None:
        self._since_s = math.inf

    def check(self, current_a: float, time_s: float, floor_a: float) -> None:
        if not abs(current_a) > floor_a:
            self._since_s = math.inf
            return
        self._since_s = min(self._since_s, time_s)
        if time_s - self._since_s >= PERSISTS_S:
            raise BenchTrip(still_flows(current_a))


class CurrentCheck:
    """Compares each reading with every setpoint that could have had a part in it."""

    def __init__(self, settle_s: float, is_bidirectional: bool) -> None:
        self._settle_s, self._is_bidirectional = settle_s, is_bidirectional
        self._setpoint = OFF
        self._replaced: list[tuple[float, Setpoint]] = []
        self._wrong_since_s = math.inf

    def command(self, setpoint: Setpoint, time_s: float) -> None:
        self._replaced.append((time_s, self._setpoint))
        self._setpoint = setpoint

    def _possible_a(self, setpoint: Setpoint, voltage_v: float, leads_ohm: float) -> list[float]:
        amperes = setpoint.current_a
        possible = [amperes - setpoint.sine_a, amperes + setpoint.sine_a]
        band_v = _VOLTAGE_SHARE * abs(setpoint.voltage_v) + _LEAST_V + abs(amperes) * leads_ohm
        if setpoint.holds_voltage or (voltage_v - setpoint.voltage_v) * math.copysign(1, amperes) > -band_v:
            possible.append(-amperes if self._is_bidirectional else 0.0)
        return possible

    def check(self, current_a: float, voltage_v: float, time_s: float, floor_a: float, leads_ohm: float) -> None:
        """`floor_a` is the error that the instruments have at any current."""
        setpoints = [self._setpoint, *(setpoint for _, setpoint in self._replaced)]
        self._replaced = [each for each in self._replaced if each[0] > time_s - self._settle_s]
        possible = [amperes for each in setpoints for amperes in self._possible_a(each, voltage_v, leads_ohm)]
        slack_a = floor_a + _CURRENT_SHARE * max(map(abs, possible))
        if math.isnan(current_a) or min(possible) - slack_a <= current_a <= max(possible) + slack_a:
            self._wrong_since_s = math.inf
            return
        self._wrong_since_s = min(self._wrong_since_s, time_s)
        if time_s - self._wrong_since_s < PERSISTS_S:
            return
        wanted_a = self._setpoint.current_a
        if not (wanted_a or self._setpoint.sine_a):
            raise BenchTrip(still_flows(current_a))
        if current_a * wanted_a < 0 and abs(current_a) > floor_a:
            remedy = "The shunt seems to be reversed: swap its sense leads, or give it a gain of -1."
        elif abs(current_a) < abs(wanted_a):
            remedy = "Check the power leads, fuse, contactor and shunt value, and a load's least working voltage."
        else:
            remedy = "Check the shunt's value and offset, and that nothing else drives the cell."
        raise BenchTrip(f"the current is {current_a:.4g} A, but {wanted_a:.4g} A was commanded", remedy)


class VoltageCheck:
    def __init__(self, role: str, leads_ohm: float) -> None:
        self._role, self._leads_ohm = role, leads_ohm
        self._strikes = 0

    def check(self, own: Reading, daq_v: Sequence[float], floor_v: float) -> None:
        """`daq_v` spans the time at which the instrument took its `own` reading."""
        slack_v = _VOLTAGE_SHARE * abs(own.voltage_v) + _LEAST_V + floor_v + abs(own.current_a) * self._leads_ohm
        agrees = min(daq_v) - slack_v <= own.voltage_v <= max(daq_v) + slack_v
        self._strikes = 0 if agrees else self._strikes + 1
        if self._strikes >= _VOLTAGE_STRIKES:
            raise BenchTrip(
                f"the DAQ reads {daq_v[-1]:.4g} V, but the {self._role} reads {own.voltage_v:.4g} V",
                "Check the sense leads of both, the DAQ's gain, and the lead_resistance in the station file.",
            )
