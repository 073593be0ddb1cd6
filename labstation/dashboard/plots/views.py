"""Views of a trace other than against time. Each draws a bounded number of points."""

from collections.abc import Mapping

import numpy as np

from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.dashboard.formatting import unit_for
from labstation.dashboard.plots.trace import Trace

MOST_CYCLES = 7
_MOST_POINTS = 1500
Shown = Mapping[str, tuple[Trace, int]]
"""By name, a trace and how many of its rows to show. The first is the recording itself."""


def _having(shown: Shown, *columns: str) -> Shown:
    return {name: each for name, each in shown.items() if each[1] and set(columns) <= set(each[0].columns)}


def against_charge(shown: Shown) -> list[Figure]:
    shown, series = _having(shown, "ah", "voltage_v"), []
    unit = unit_for("ah", max((trace.size("ah") for trace, _ in shown.values()), default=1))
    for name, (trace, stop) in shown.items():
        rows, voltage_v = trace.outline("voltage_v", trace.cover(0, stop, _MOST_POINTS))
        series.append(Series(name * (len(shown) > 1), trace.values("ah")[rows] * unit.scale, voltage_v))
    return [Figure("Voltage against charge", f"Net charge / {unit.symbol}", "Voltage / V", series)] if series else []


def _spread(count: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def _one_cycle(trace: Trace, start: int, stop: int) -> tuple[Floats, Floats]:
    """Charge and discharge, each against its own charge so far, with gaps for the rests."""
    rows, voltage_v = trace.outline("voltage_v", trace.cover(start, stop, 400))
    current_a = trace.values("current_a")[rows]
    least_a = 0.01 * np.fmax.reduce(np.abs(current_a))
    moved_ah = np.diff(trace.values("ah")[rows], prepend=trace.at("ah", start))
    passed = [np.nancumsum(np.maximum(way * moved_ah, 0)) for way in (1, -1)]
    ways = [np.where(way * current_a > least_a, voltage_v, np.nan) for way in (1, -1)]
    return np.concatenate([passed[0], [np.nan], passed[1]]), np.concatenate([ways[0], [np.nan], ways[1]])


def by_cycle(shown: Shown) -> list[Figure]:
    shown = _having(shown, "voltage_v", "current_a", "ah")
    curves: list[Series] = []
    totals: list[Series] = []
    unit = unit_for("ah", max((trace.size("ah") for trace, _ in shown.values()), default=1))
    for name, (trace, stop) in shown.items():
        trace.wants_cycles, table = True, trace.cycles
        starts = np.searchsorted(trace.time_s[:stop], np.nan_to_num(table.get("start_s", []), nan=np.inf))
        if not len(listed := np.flatnonzero(np.diff(starts, append=stop) > 0)):
            continue
        starts = starts[listed]
        ends, prefix = np.append(starts[1:], stop), f"{name} " * (len(shown) > 1)
        numbers = table["cycle"][listed]
        for index in _spread(len(starts), max(MOST_CYCLES // len(shown), 1)):
            charge_ah, voltage_v = _one_cycle(trace, int(starts[index]), int(ends[index]))
            curves.append(Series(f"{prefix}cycle {numbers[index]:.0f}", charge_ah * unit.scale, voltage_v))
        # The cycle in progress would look like a sudden loss of capacity.
        is_open = stop < trace.rows or trace.is_growing
        kept = _spread(len(starts) - is_open, _MOST_POINTS)
        for way in ("discharge", "charge")[: 1 if prefix else 2] if len(kept) > 1 else ():
            passed_ah = table[f"{way}_ah"][listed][kept]
            totals.append(Series(prefix + way, numbers[kept], passed_ah * unit.scale, "points"))
    figures = [
        Figure("Cycles", f"Charge passed / {unit.symbol}", "Voltage / V", curves),
        Figure("Per cycle", "Cycle", f"Charge / {unit.symbol}", totals),
    ]
    return [figure for figure in figures if figure.series]


def impedance(shown: Shown) -> list[Figure]:
    spectra = {}
    for name, (trace, stop) in _having(shown, "frequency_hz", "z_real_ohm", "z_imag_ohm").items():
        if len(rows := trace.spectrum_rows(stop)[-_MOST_POINTS:]):
            z_ohm = trace.values("z_real_ohm")[rows] + 1j * trace.values("z_imag_ohm")[rows]
            spectra[name * (len(shown) > 1)] = (trace.values("frequency_hz")[rows], z_ohm)
    if not spectra:
        return []
    symbol, scale, *_ = unit_for("z_ohm", max(float(np.abs(z).max()) for _, z in spectra.values()))
    nyquist = [Series(name, z.real * scale, -z.imag * scale, "points") for name, (_, z) in spectra.items()]
    size = [Series(name, hz, np.abs(z) * scale, "points") for name, (hz, z) in spectra.items()]
    phase = [Series(name, hz, np.degrees(np.angle(z)), "points") for name, (hz, z) in spectra.items()]
    return [
        Figure("Magnitude", "Frequency / Hz", f"|Z| / {symbol}", size, log_x=True),
        Figure("Phase", "Frequency / Hz", "Phase / °", phase, log_x=True),
        Figure("Nyquist", f"Re Z / {symbol}", f"−Im Z / {symbol}", nyquist, equal_scales=True),
    ]
