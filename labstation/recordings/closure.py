"""Judge whether a charge and a discharge bring a cell back to the state that they took it from.

The counted charge cannot tell, since its shortfall is the very loss that is sought. Voltage, current and temperature
can. Each difference is turned into charge along the cell's own curve, so that a flat curve proves nothing.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from labstation.core.sample import Floats
from labstation.recordings.segments import Log

_MOST_ROWS = 1 << 17
_RESOLUTION = 1e-4
"""Of a voltage: what two readings of one state may differ by."""
_LIKE_CURRENTS, _LIKE_K = 1.1, 5.0
# A cell as built lies far outside the voltages of its cycles, and passes little charge on its way in.
_FAR_OUTSIDE, _WAY_IN = 0.25, 0.05
# The last tenth of the voltage holds less than this share of the charge where a cell runs empty or full.
_STEEP = 0.07
_TRICKLE_H = 50.0
"""A hold whose current would take this long to pass the half's charge has nothing left to store."""


class Half(NamedTuple):
    """All that passes between two turns of the charge, whichever cycles its parts are counted in."""

    start: int
    stop: int
    rested: int
    """The row at which the rest after it stops."""
    ah: float
    wh: float
    follows: bool
    """Whether the log holds all that happened since the half before."""


class _Curve(NamedTuple):
    """The driven rows of a half. Voltages are multiplied by its sign, so that they rise whichever way it goes."""

    ah: Floats
    amperes: Floats
    volts: Floats
    end_c: float
    ohm: float
    before_v: float
    after_v: float
    """These two are at rest, or else less the drop across the resistance."""

    @property
    def resolution_v(self) -> float:
        return _RESOLUTION * float(np.abs(self.volts).max())

    @property
    def has_tapered(self) -> bool:
        return bool(self.amperes[-1] < min(self.ah[-1] / _TRICKLE_H, self.amperes.max() / 5))

    def ah_at(self, volts: float) -> float:
        """Where it first reaches this voltage."""
        return _crossing(self.ah, self.volts - volts)


def misses_ah(log: Log, halves: Iterable[Half]) -> Iterator[float]:
    """For each half, by how much it misses the state from which the half before it began. Infinite if unknown."""
    earlier: _Curve | None = None
    before: _Curve | None = None
    for half in halves:
        curve = _curve(log, half)
        if not half.follows:
            earlier = before = None
        if not (before and curve):
            yield math.inf
        elif not (np.ptp(before.volts) or np.ptp(curve.volts)):
            # A source with a fixed voltage has no state but its charge.
            yield abs(float(before.ah[-1] - curve.ah[-1]))
        else:
            yield _between_ends(earlier, curve) if earlier else _from_start(before, curve)
        earlier, before = before, curve


def _curve(log: Log, half: Half) -> _Curve | None:
    sign, first = math.copysign(1, half.ah), max(half.start, half.stop - _MOST_ROWS)
    trace = log.excerpt(max(first - 1, 0), min(half.stop + 1, log.rows))
    amperes, volts = sign * trace.current_a, sign * trace.voltage_v
    driven = np.flatnonzero((amperes > log.rest_a) & (trace.row >= first) & (trace.row < half.stop))
    if len(driven) < 2:
        return None
    head, tail = driven[[0, -1]]
    edges = [(row, other) for row, other in ((head, head - 1), (tail, tail + 1)) if 0 <= other < len(volts)]
    jumps_ohm = [(volts[row] - volts[other]) / (amperes[row] - amperes[other] or math.inf) for row, other in edges]
    # A sparse log adds the OCV's movement to a jump, so the least is the truest.
    ohm = float(min((jump for jump in jumps_ohm if jump > 0), default=0.0))
    open_v = volts - ohm * amperes
    rested_v = sign * log.excerpt(max(half.rested - 1, half.stop), half.rested).voltage_v
    before_v = volts[head - 1] if head and abs(amperes[head - 1]) <= log.rest_a else open_v[head]
    passed_ah = sign * np.cumsum(trace.passed_ah * (trace.row >= first))
    return _Curve(
        passed_ah[driven],
        amperes[driven],
        volts[driven],
        float(trace.temperature_c[tail]),
        ohm,
        float(before_v) if first == half.start else math.nan,
        float(rested_v[0] if len(rested_v) else open_v[tail]),
    )


def _crossing(ah: Floats, margin: Floats) -> float:
    """The charge at which the margin first reaches zero, or else the last."""
    row = int(np.argmax(margin >= 0))
    if margin[row] < 0 or not row:
        return float(ah[-1 if margin[row] < 0 else 0])
    return float(np.interp(0.0, margin[row - 1 : row + 1], ah[row - 1 : row + 1]))


def _between_ends(one: _Curve, other: _Curve) -> float:
    """Of two halves that go the same way."""
    if one.has_tapered and other.has_tapered:
        return _share_of_span(one, np.median(one.volts[-3:]) - np.median(other.volts[-3:]))
    if not abs(one.end_c - other.end_c) > _LIKE_K:
        pairs = ((one, other), (other, one))
        if beyond := [ah for curve, mark in pairs if math.isfinite(ah := _beyond_ah(curve, mark))]:
            return max(beyond)
    # At another rate or temperature, one voltage under load is another state.
    lesser, further = sorted((one, other), key=lambda curve: curve.after_v)
    return _last_ah(further, further.after_v - lesser.after_v)


def _beyond_ah(curve: _Curve, mark: _Curve) -> float:
    """What it passed after the voltage and current at which `mark` ended. Infinite if it never met them."""
    end_v, end_a = mark.volts[-1] - mark.resolution_v, mark.amperes[-1]
    is_met = (curve.volts >= end_v) & (curve.amperes <= _LIKE_CURRENTS * end_a)
    row = int(np.argmax(is_met))
    if not is_met[row] or curve.amperes[max(row - 1, 0)] * _LIKE_CURRENTS < end_a:
        return math.inf
    if not row or curve.amperes[row - 1] <= _LIKE_CURRENTS * end_a:
        near = slice(max(row - 1, 0), row + 1)
        return float(curve.ah[-1]) - _crossing(curve.ah[near], curve.volts[near] - end_v)
    # A hold tapers to that current, and perhaps at a higher voltage.
    met_ah = _crossing(curve.ah[row - 1 :], end_a - curve.amperes[row - 1 :])
    return float(curve.ah[-1]) - met_ah + _share_of_span(curve, curve.volts[row] - mark.volts[-1])


def _share_of_span(curve: _Curve, volts: float) -> float:
    """The charge that so many volts stand for, at its mean slope."""
    return float(curve.ah[-1] * abs(volts) / max(np.ptp(curve.volts), curve.resolution_v, 1e-9))


def _last_ah(curve: _Curve, volts: float) -> float:
    """What it passed over its last volts."""
    open_v = curve.volts - curve.ohm * curve.amperes
    return float(curve.ah[-1]) - _crossing(curve.ah, open_v - (open_v[-1] - volts - curve.resolution_v))


def _from_start(out: _Curve, back: _Curve) -> float:
    """Where the log does not show how the cell came to the state from which `out` began."""
    short_v = -out.before_v - back.after_v
    if math.isnan(short_v):
        return math.inf
    if short_v <= 0:
        return _last_ah(back, -short_v)
    way_in_ah = out.ah_at(-back.after_v + min(out.ohm, back.ohm) * out.amperes[0] + out.resolution_v)
    if way_in_ah == out.ah[0]:
        # Its first row lies past that state already.
        way_in_ah *= min(short_v / max(out.volts[0] - out.before_v, 1e-9), 1.0)
    if _last_ah(back, 0.1 * float(np.ptp(back.volts))) > _STEEP * back.ah[-1]:
        # It stopped with more to give, and hysteresis may hide how much.
        return max(way_in_ah, _last_ah(back, short_v))
    is_fresh = -out.before_v - back.volts[-1] > _FAR_OUTSIDE * np.ptp(back.volts)
    return 0.0 if is_fresh and way_in_ah < _WAY_IN * out.ah[-1] else way_in_ah
