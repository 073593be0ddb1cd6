"""Work out what each file holds, and where on the scale of SOC its rows lie."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.charge import GAP_S
from labstation.core.errors import InputError
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.parts import full_charge
from labstation.recordings.cycles import Swing, find_swings
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Trace

SLOW_DISCHARGE, SLOW_CHARGE = "slow discharge", "slow charge"
PULSES, PROFILE, REST = "pulses", "dynamic profile", "rest"
SAME_TEMPERATURE_K = 6.0
_MOST_ROWS = 20_000_000
_SLOWEST_H, _FASTEST_SLOW_H = 18.0, 7.0
_FEWEST_ROWS = 10
# As shares of the span from the discharge to the charge voltage.
_AT_CUT_OFF, _NEAR_EMPTY, _UNEXPLAINED_JUMP = 0.1, 0.35, 0.02
# The standard deviation of a first SOC that was counted back from a later point, or read from a voltage.
_COUNTED_DOUBT, VOLTAGE_DOUBT = 0.02, 0.15


class Part(NamedTuple):
    """Consecutive rows of one file, whose SOC is counted from one point."""

    file: int
    kind: str
    trace: Trace
    soc: Floats
    doubt: float
    """The standard deviation of its first SOC."""
    continues: bool
    """Whether the part before it ends where it begins."""

    @property
    def is_slow(self) -> bool:
        return self.kind in (SLOW_DISCHARGE, SLOW_CHARGE)

    @property
    def temperature_c(self) -> float:
        return float(np.median(self.trace.temperature_c))


class Sweep(NamedTuple):
    """A discharge from full to empty, or a charge from empty to full."""

    file: int
    rows: slice
    ah: float
    hours: float
    """For how long current flowed."""
    temperature_c: float
    is_steady: bool
    ends_slowly: bool
    """Whether its last step was gentle enough to leave no charge behind."""

    @property
    def is_slow(self) -> bool:
        return self.is_steady and self.hours >= _FASTEST_SLOW_H

    def rank(self) -> tuple[float, ...]:
        """Least for the best measure of capacity: slow, near 25 °C, slowest, and then largest."""
        if not self.is_slow:
            return 1, not self.ends_slowly, -abs(self.ah)
        away = abs(self.temperature_c - circuit.REFERENCE_C) // SAME_TEMPERATURE_K
        return 0, away, -min(self.hours, _SLOWEST_H), -abs(self.ah)


class Test:
    """One file's rows, with the points at which the cell is known to be full."""

    def __init__(self, file: int, store: Store, cell: Cell) -> None:
        if store.row_count() > _MOST_ROWS:
            raise InputError(f"it has over {_MOST_ROWS:,} rows", "Fit the characterisation tests only.")
        self.file, self._cell, self._log = file, cell, Log(store, "fit")
        trace = self._log.read()
        is_known = (trace.temperature_c > -60) & (trace.temperature_c < 150)
        self.has_temperature = bool(is_known.any())
        celsius = np.full_like(trace.time_s, circuit.REFERENCE_C)
        if self.has_temperature:
            celsius = np.interp(trace.row, trace.row[is_known], trace.temperature_c[is_known])
        volts = trace.voltage_v - cell.series_resistor * trace.current_a
        self.trace = trace._replace(temperature_c=celsius, voltage_v=volts)
        self._span_v = cell.full_v - cell.empty_v
        self._refuse_another_cell()
        self._net_ah = np.cumsum(trace.passed_ah)
        jumps = np.abs(np.diff(volts)) > _UNEXPLAINED_JUMP * self._span_v
        is_lost = (np.diff(trace.time_s) > GAP_S) & jumps & (np.abs(trace.passed_ah[1:]) < cell.capacity / 500)
        self._breaks = [0, *(np.flatnonzero(is_lost & (np.abs(trace.current_a[:-1]) <= self._log.rest_a)) + 1).tolist()]
        self._full = self._full_rows()
        self.sweeps = [sweep for swing in find_swings(self._log) if (sweep := self._as_sweep(swing))]

    def _refuse_another_cell(self) -> None:
        cell, middle_v = self._cell, float(np.median(self.trace.voltage_v))
        if len(self.trace.row) < _FEWEST_ROWS:
            raise InputError(f"it has under {_FEWEST_ROWS} rows with a time, a current and a voltage", "Leave it out.")
        if not cell.limits.min_voltage <= middle_v <= cell.limits.max_voltage:
            raise InputError(
                f"its voltage is about {middle_v:.3g} V, outside the limits of the cell", "Check the file and --cell."
            )
        swing_ah = max(abs(segment.ah) for segment in self._log.segments)
        if swing_ah > 2 * cell.capacity:
            raise InputError(
                f"one of its steps passes {swing_ah:.3g} Ah, but the cell holds {cell.capacity:.3g} Ah",
                "Check the cell's capacity, and the unit of the file's current.",
            )

    def _place(self, row: int) -> int:
        return int(np.searchsorted(self.trace.row, row))

    def _full_rows(self) -> dict[int, float]:
        """The rows at which the cell is full, each with the doubt about it."""
        cell, trace, typical = self._cell, self.trace, CHEMISTRIES[self._cell.chemistry]
        rested_v = typical.rested_full_v * cell.series
        if cell.chemistry == "li-ion":
            rested_v += cell.full_v - typical.full_v * cell.series
        full = {}
        for row in self._breaks:
            drop_v = 1.4 * typical.r0_ohm * cell.series / cell.capacity * trace.current_a[row]
            if (margin_v := trace.voltage_v[row] - drop_v - rested_v) > 0 and drop_v < 0.002 * cell.series:
                full[row] = 0.0 if margin_v > 0.02 * cell.series else _COUNTED_DOUBT
        lowest_v, _, _, tapered_a = full_charge.thresholds(cell)
        for segment in self._log.segments:
            last = self._place(segment.stop) - 1
            if segment.sign > 0 and segment.duration_s > 60 and trace.voltage_v[last] >= lowest_v:
                full |= {last: 0.0} if trace.current_a[last] <= tapered_a else {}
        return full

    def _as_sweep(self, swing: Swing) -> Sweep | None:
        cell, volts = self._cell, self.trace.voltage_v
        start, stop = map(self._place, swing.rows)
        before = max(start - 1, 0)
        if stop - start < _FEWEST_ROWS or any(start < row < stop for row in self._breaks):
            return None
        if swing.sign < 0:
            anchor = max((row for row in self._full if row <= start), default=None)
            starts = anchor is not None and self._net_ah[anchor] - self._net_ah[before] < 0.02 * cell.capacity
            left = (volts[start:stop].min() - cell.empty_v) / self._span_v
            ends = left < _AT_CUT_OFF or (left < _NEAR_EMPTY and -swing.ah > 0.85 * cell.capacity)
        else:
            # Much of the charge that fills a lead-acid battery makes gas, so it is no measure of SOC.
            starts = cell.chemistry != "lead-acid" and volts[before] < cell.empty_v + _NEAR_EMPTY * self._span_v
            ends = volts[start:stop].max() >= full_charge.thresholds(cell)[0]
        if not (starts and ends):
            return None
        rest = next((segment for segment in self._log.segments if segment.start >= swing.rows[1]), None)
        rows = slice(before, self._place(rest.stop) if rest and not rest.sign else stop)
        rows = slice(before, min([rows.stop, *(row for row in self._breaks if row > start)]))
        # One that is broken by rests or pulses is better used to measure resistance.
        is_steady = bool(np.percentile(np.abs(self.trace.current_a[start:stop]), 95) < cell.capacity / 5)
        is_steady &= sum(segment.sign != 0 for segment in swing.segments) <= 4
        celsius = float(np.median(self.trace.temperature_c[rows]))
        return Sweep(
            self.file,
            rows,
            swing.ah,
            swing.driven_s / HOUR_S,
            celsius,
            is_steady,
            abs(swing.segments[-1].mean_a) < cell.capacity / 15,
        )

    def parts(self, slow: Sequence[Sweep], spare: Sequence[Sweep], capacity_ah: float) -> Iterator[Part]:
        """`slow` are the sweeps that give the shape of the OCV, and `spare` those to leave out."""
        sweeps = {sweep.rows.start: sweep for sweep in (*slow, *spare) if sweep.file == self.file}
        edges = {*self._breaks, len(self._net_ah), *(sweep.rows.stop - 1 for sweep in sweeps.values())}
        edges |= {row for row in self._full if not any(s.rows.start < row < s.rows.stop for s in sweeps.values())}
        continues = False
        for start, stop in pairwise(sorted(edges | set(sweeps))):
            trace, sweep = self.trace.cut(slice(start, stop)), sweeps.get(start)
            continues &= start not in self._breaks
            if stop - start < _FEWEST_ROWS or (not continues and np.abs(trace.current_a).max() <= self._log.rest_a):
                continues &= stop - start < 3
                continue
            passed_ah = self._net_ah[start:stop] - self._net_ah[start]
            if sweep is None:
                first, doubt = self._first_soc(start, capacity_ah)
                yield Part(self.file, self._kind(start, stop), trace, first + passed_ah / capacity_ah, doubt, continues)
            elif sweep in slow and sweep.ah < 0:
                yield Part(self.file, SLOW_DISCHARGE, trace, 1 + passed_ah / capacity_ah, 0.0, continues)
            elif sweep in slow:
                yield Part(self.file, SLOW_CHARGE, trace, passed_ah / sweep.ah, _COUNTED_DOUBT / 2, continues)
            continues = sweep not in spare

    def _first_soc(self, row: int, capacity_ah: float) -> tuple[float, float]:
        """SOC and the doubt about it. Where only the voltage can tell, it is left at 0 for now."""
        since = max(start for start in self._breaks if start <= row)
        until = min((start for start in self._breaks if start > row), default=len(self._net_ah))
        earlier, later = ([full for full in self._full if a <= full < b] for a, b in ((since, row + 1), (row, until)))
        if not (earlier or later):
            return 0.0, VOLTAGE_DOUBT
        anchor = max(earlier) if earlier else min(later)
        soc = 1 + float(self._net_ah[row] - self._net_ah[anchor]) / capacity_ah
        return soc, self._full[anchor] if earlier else _COUNTED_DOUBT

    def _kind(self, start: int, stop: int) -> str:
        first, last = self.trace.row[start], self.trace.row[stop - 1]
        driven = [segment for segment in self._log.segments if segment.sign and first < segment.stop - 1 <= last + 1]
        current_a = self.trace.current_a[start:stop]
        changes = np.count_nonzero(np.abs(np.diff(current_a)) > 0.05 * self._log.peak_a)
        steady = sum(segment.is_steady and segment.duration_s > 5 for segment in driven)
        if changes > max(50, 6 * steady, sum(segment.duration_s for segment in driven) / 60):
            return PROFILE
        if steady > 5 and np.median([abs(segment.ah) for segment in driven]) < 0.11 * self._cell.capacity:
            return PULSES
        signs = {segment.sign for segment in driven}
        return "cycling" if len(signs) > 1 else "charge" if 1 in signs else "discharge" if signs else REST


def choose_sweeps(tests: Sequence[Test]) -> tuple[Sweep | None, list[Sweep], list[Sweep]]:
    """The discharge that gives the capacity, the best slow sweep for each direction and temperature, and the spare."""
    sweeps = sorted((sweep for test in tests for sweep in test.sweeps), key=Sweep.rank)
    best = next((sweep for sweep in sweeps if sweep.ah < 0), None)
    slow: list[Sweep] = []
    spare: list[Sweep] = []
    for sweep in sweeps if best and best.is_slow else []:
        assert best is not None
        # A faster one is better used to measure resistance.
        if sweep.is_slow and sweep.hours > 0.6 * min(best.hours, 40.0):
            rivals = (other for other in slow if other.ah * sweep.ah > 0)
            is_repeat = any(abs(other.temperature_c - sweep.temperature_c) < SAME_TEMPERATURE_K for other in rivals)
            (spare if is_repeat else slow).append(sweep)
    return best, slow, spare
