"""The gas that a sealed battery has made: what it holds now, plus what each venting let out.

Gas is counted as absolute pressure over temperature, in Pa/K, which temperature alone does not change.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K
from labstation.recordings.records import Store

_BLOCK_ROWS = 131_072
# A fall is a venting if it clears the noise and this floor, at a pace that would empty the battery within the hour.
_LEAST_FALL_PA, _SIGMAS, _SLOWEST_S, _LONGEST_LOOK_S = 150.0, 5.5, HOUR_S, 900.0
_LONGEST_BRIDGE_S = HOUR_S
_LEAST_FIT_S, _LEAST_FIT_ROWS = 60.0, 4
_STEADY_RATIO = 0.6
_COARSEST_STEP_PA = 700.0
_BEND_PA_K = 0.3

Spans = list[tuple[int, int]]


class Venting(NamedTuple):
    start_s: float
    end_s: float
    before_pa: float
    after_pa: float
    released_pa_k: float
    by_valve: bool
    is_bridged: bool
    """Whether the gas made meanwhile could be filled in from the rates on either side."""


class Piece(NamedTuple):
    table: dict[str, Floats]
    """The rows that have a pressure, with `made_pa_k`, the gas made since the first row."""
    ventings: list[Venting]


class _Log(NamedTuple):
    time_s: Floats
    gauge_pa: Floats
    kelvin: Floats
    gas: Floats
    noise: float


def balance(store: Store, others: Sequence[str], atmosphere_pa: float, leak_time_s: float) -> Iterator[Piece]:
    """The recording piece by piece. Each is cut between two ventings, and shares that row with the next."""
    wanted = ("time_s", "pressure_pa", "temperature_c", "valve_open", *others)
    columns = [name for name in dict.fromkeys(wanted) if name in store.columns()]
    total, start, made = store.row_count(), 0, 0.0
    while start < total:
        stop = min(start + _BLOCK_ROWS, total)
        table = store.read(columns, start, stop)
        gauge_pa = table["pressure_pa"]
        rows = np.flatnonzero(np.isfinite(table["time_s"] + gauge_pa) & (gauge_pa > -atmosphere_pa))
        if len(rows) < 2:
            start = stop
            continue
        table = {name: column[rows] for name, column in table.items()}
        kelvin = kelvin_of(table)
        gas = (table["pressure_pa"] + atmosphere_pa) / kelvin
        log = _Log(table["time_s"], table["pressure_pa"], kelvin, gas, _noise_of(gas))
        is_open = table.get("valve_open", np.zeros(len(rows))) > 0.5
        by_valve = is_open[1:] | is_open[:-1]
        cores = _find(log, by_valve)
        spans = _widened(cores, by_valve)
        gained, ventings = _bridge(log, cores, spans, is_open)
        gained += cumulative_trapezoid(log.gauge_pa / kelvin / leak_time_s, log.time_s, initial=0)
        table["made_pa_k"] = made + gained
        cut = len(rows) - 1 if stop == total else _quiet_row(spans, len(rows))
        made, start = table["made_pa_k"][cut], total if stop == total else start + int(rows[cut])
        yield Piece(
            {name: column[: cut + 1] for name, column in table.items()},
            # A spike is bridged like a venting, but lets nothing out.
            [
                venting
                for venting, (first, _) in zip(ventings, spans, strict=True)
                if first < cut and (venting.by_valve or venting.released_pa_k * kelvin[first] > _LEAST_FALL_PA)
            ],
        )


def kelvin_of(table: dict[str, Floats]) -> Floats:
    """The temperature of each row, with holes filled in. Where there is none, 25 °C."""
    celsius = table.get("temperature_c", np.full(len(table["time_s"]), np.nan))
    known = (celsius > -100) & (celsius < 200)
    if not known.any():
        return np.full(len(celsius), 25.0 + ZERO_CELSIUS_K)
    return np.where(known, celsius, np.interp(table["time_s"], table["time_s"][known], celsius[known])) + ZERO_CELSIUS_K


def _noise_of(values: Floats) -> float:
    """The standard deviation of a series' noise, blind to its slope and to jumps at every third row."""
    return float(np.percentile(np.abs(np.diff(values, 2)), 25)) / (0.3186 * 6**0.5) if len(values) > 8 else 0.0


def _find(log: _Log, by_valve: NDArray[np.bool_]) -> Spans:
    """The last sealed row before each venting, and the first after it."""
    edges = np.flatnonzero(np.diff(_falls(log, by_valve), prepend=False, append=False))
    least = 3 * 2**0.5 * log.noise
    cores: Spans = []
    for first, last in edges.reshape(-1, 2).tolist():
        # Noise breaks a slow venting into pieces, between which the gas does not recover.
        began, ended = cores[-1] if cores else (0, 0)
        is_soon = log.time_s[first] - log.time_s[ended] <= _LONGEST_LOOK_S / 3
        if cores and is_soon and log.gas[first] - log.gas[ended] < least and not by_valve[first:last].all():
            cores[-1] = began, last
        else:
            cores.append((first, last))
    return cores


def _widened(cores: Spans, by_valve: NDArray[np.bool_]) -> Spans:
    """The ends of a venting hide in the noise, and its first row was picked for reading high: leave a margin."""
    bounds, spans = _bounds(cores, len(by_valve) + 1), []
    for index, (first, last) in enumerate(cores):
        margin = 1 + (0 if by_valve[first:last].all() else (last - first) // 3)
        room_before, room_after = (first - bounds[2 * index]) // 5, (bounds[2 * index + 3] - last) // 5
        spans.append((first - min(margin, room_before), last + min(margin, room_after)))
    return spans


def _falls(log: _Log, by_valve: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which intervals let gas out. Quick falls are found first, so that the search for slow ones is blind to them."""
    venting, rows = by_valve.copy(), len(log.gas)
    # A coarse converter hides its noise behind repeated readings, and then falls by a whole step.
    steps_pa = np.abs(np.diff(log.gauge_pa))
    step_pa = steps_pa[steps_pa > 0].min(initial=_COARSEST_STEP_PA) if np.mean(steps_pa == 0) > 0.2 else 0.0
    floor = max(_LEAST_FALL_PA, 2.5 * step_pa) / log.kelvin[0]
    lag, usual_s = 1, float(np.median(np.diff(log.time_s)))
    while lag == 1 or (lag < rows and lag * usual_s <= _LONGEST_LOOK_S):
        sealed = np.cumsum(np.r_[0.0, np.where(venting, 0.0, np.diff(log.gas))])
        # A filtered sensor is quiet from row to row, and shows its noise only over longer spans.
        noise = max(log.noise, _noise_of(sealed[:-1][~venting][::lag]) if lag > 1 else 0.0)
        least = max(_SIGMAS * 2**0.5 * noise, floor)
        first = np.flatnonzero(sealed[:-lag] - sealed[lag:] > least)
        last = first + lag
        fall_pa, gauge_pa = (sealed[first] - sealed[last]) * log.kelvin[first], log.gauge_pa[first]
        span_s = np.minimum(log.time_s[last] - log.time_s[first], _LONGEST_LOOK_S)
        # A thermometer that leads or lags the gas makes falls too, but only while the temperature moves.
        thermal_pa = np.abs(log.kelvin[last] - log.kelvin[first]) * log.gas[first]
        real = (fall_pa * _SLOWEST_S > gauge_pa * span_s) & (fall_pa < 2 * gauge_pa) & (fall_pa > 2 * thermal_pa)
        covering = np.bincount(first[real], minlength=rows) - np.bincount(last[real], minlength=rows)
        venting |= np.cumsum(covering)[:-1] > 0
        lag *= 2
    return venting


def _bridge(log: _Log, cores: Spans, spans: Spans, is_open: NDArray[np.bool_]) -> tuple[Floats, list[Venting]]:
    """The gas made since the first row. Through a venting it goes on at the mean of the rates on either side."""
    time_s, gains, ventings = log.time_s, np.diff(log.gas, prepend=log.gas[0]), []
    if not spans:
        return np.cumsum(gains), []
    (before, after), rates, weights = np.array(list(_sides(log, spans))).transpose(2, 1, 0)
    span_s = np.diff(time_s[np.array(spans)])[:, 0]
    is_bridged = (span_s <= _LONGEST_BRIDGE_S) & (weights.sum(axis=0) > 0)
    rates = np.maximum(np.where(weights > 0, rates, rates[::-1]), 0.0)
    meanwhile = np.where(is_bridged, span_s * (rates * weights).sum(axis=0) / weights.sum(axis=0), 0.0)

    # Where the rate changed during a venting, the others tell how much the valve passes at each pressure.
    slowest, fastest = np.sort(rates, axis=0)
    is_steady = is_bridged & (slowest > _STEADY_RATIO * fastest)
    if is_steady.sum() >= 3:
        pushing = cumulative_trapezoid(log.gauge_pa / log.kelvin, time_s, initial=0)
        pushed = np.diff(pushing[np.array(cores)])[:, 0]
        passed = pushed * np.median(((before + meanwhile - after) / pushed)[is_steady])
        inferred = np.clip(passed + after - before, slowest * span_s, fastest * span_s)
        is_resolved = np.diff(cores)[:, 0] >= _LEAST_FIT_ROWS
        meanwhile = np.where(is_bridged & ~is_steady & is_resolved & np.isfinite(inferred), inferred, meanwhile)

    for index, (first, last) in enumerate(spans):
        inside = slice(first, last + 1)
        gains[first + 1 : last + 1] = meanwhile[index] / (last - first)
        # The fitted levels stand in for the two noisy rows.
        gains[first] += before[index] - log.gas[first]
        gains[min(last + 1, len(gains) - 1)] += log.gas[last] - after[index]
        pressures_pa = float(log.gauge_pa[inside].max()), float(log.gauge_pa[inside].min())
        released = before[index] + meanwhile[index] - after[index]
        times_s, by_valve = time_s[list(cores[index])], bool(is_open[inside].any())
        ventings.append(Venting(times_s[0], times_s[1], *pressures_pa, released, by_valve, bool(is_bridged[index])))
    return np.cumsum(gains), ventings


def _sides(log: _Log, spans: Spans) -> Iterator[list[tuple[float, float, float]]]:
    """The lines through the sealed rows just before each venting, and just after it."""
    time_s, bounds = log.time_s, _bounds(spans, len(log.time_s))
    for index, (first, last) in enumerate(spans):
        reach_s = max((time_s[last] - time_s[first]) / 2, _LEAST_FIT_S)
        earliest = min(int(np.searchsorted(time_s, time_s[first] - reach_s)), first + 1 - _LEAST_FIT_ROWS)
        latest = max(int(np.searchsorted(time_s, time_s[last] + reach_s)) - 1, last - 1 + _LEAST_FIT_ROWS)
        yield [
            _line(log, max(earliest, bounds[2 * index]), first, at=first),
            _line(log, last, min(latest, bounds[2 * index + 3]), at=last),
        ]


def _bounds(spans: Spans, rows: int) -> list[int]:
    """The first and the last row of each sealed stretch."""
    return [0, *(row for span in spans for row in span), rows - 1]


def _line(log: _Log, first: int, last: int, at: int) -> tuple[float, float, float]:
    """The level at one row and the slope of a line through these rows, and the time that they span."""
    time_s, gas = log.time_s[first : last + 1] - log.time_s[at], log.gas[first : last + 1]
    if not (span_s := float(time_s[-1] - time_s[0])) > 0:
        return float(log.gas[at]), 0.0, 0.0
    centred_s = time_s - time_s.mean()
    slope = float(centred_s @ gas / (centred_s @ centred_s))
    if len(gas) > 2 and np.std(gas - slope * time_s) > 2 * log.noise + _BEND_PA_K:
        # The rate changed within these rows, so only the nearer half tells what it was at the venting.
        half = (last - first + 1) // 2
        return _line(log, first, first + half, at) if at == first else _line(log, last - half, last, at)
    return float(gas.mean() - slope * time_s.mean()), slope, span_s


def _quiet_row(spans: Spans, rows: int) -> int:
    """The middle of the longest sealed stretch in a block's second half."""
    bounds = np.clip(_bounds(spans, rows), rows // 2, None).reshape(-1, 2)
    first, last = bounds[np.argmax(bounds[:, 1] - bounds[:, 0])]
    return int(first + last) // 2
