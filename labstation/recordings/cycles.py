"""Group segments into whole charges and discharges, those into cycles, and those into the one table of cycles."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from labstation.core.errors import InputError
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.recordings.closure import Half, misses_ah
from labstation.recordings.doubts import BLIND_GAP, UNWATCHED, unwatched_s
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Segment

# A reversal smaller than this share of the largest swing is regeneration or a pulse, not a new half cycle.
_LEAST_REVERSAL = 0.1
_PLAUSIBLE_EFFICIENCY = (0.3, 1.05)
# As shares of a discharge: a miss of the first state that is as good as none, and the most that is allowed.
_CLOSED, _NEARLY_CLOSED = 0.003, 0.01
_NEAR_LITHIUM_V, _HIGHEST_ANODE_V, _CLEAR_GAIN = 0.5, 3.2, 1.02
_LIKE_LIMITS = 0.04
_SUMS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
_TOTALS = ("start_s", "end_s", *_SUMS, "min_voltage_v", "max_voltage_v")
_AS_LISTED = {"start_s": "start_time_s", "min_voltage_v": "v_min", "max_voltage_v": "v_max"}
_BLOCK_ROWS = 1 << 18

Table = dict[str, np.ndarray]


class Swing(NamedTuple):
    """A charge or a discharge, with the rests and brief reversals inside it."""

    segments: list[Segment]
    label: int
    """The file's own cycle number."""

    @property
    def ah(self) -> float:
        """Net, with its sign."""
        return sum(segment.ah for segment in self.segments)

    @property
    def wh(self) -> float:
        return sum(segment.wh for segment in self.segments)

    @property
    def sign(self) -> int:
        return 1 if self.ah > 0 else -1

    @property
    def driven_s(self) -> float:
        return sum(segment.duration_s for segment in self.segments if segment.sign)

    @property
    def rows(self) -> tuple[int, int]:
        return self.segments[0].start, self.segments[-1].stop


class Cycle(NamedTuple):
    number: int
    start: int
    """Its first row."""
    swings: list[Swing]

    def main(self, sign: int) -> Swing | None:
        """Its largest charge or discharge."""
        return max((swing for swing in self.swings if swing.sign == sign), key=lambda s: abs(s.ah), default=None)


class Tabulated(NamedTuple):
    table: Table
    of_anode: bool
    """Whether efficiency is charge over discharge."""
    is_renumbered: bool


def find_swings(log: Log) -> list[Swing]:
    if not (swings := _swings(log, range(len(log.segments)))):
        raise InputError("no charge passes in this file", "Check its columns of time and of Ah.")
    return swings


def _label(log: Log, segment: Segment) -> int:
    """The index of the file's own cycle in which it ends."""
    return bisect_right(log.own_cycles[0], segment.stop - 1) - 1


def _swings(log: Log, among: Iterable[int]) -> list[Swing]:
    def moves(s: Segment) -> bool:
        # A rest counts only where the counter shows that a gap in it hides a step.
        return bool(s.sign) or abs(s.ah) * HOUR_S > 3 * log.rest_a * s.duration_s > 0

    if not (places := [place for place in among if moves(log.segments[place])]):
        return []
    moving = [log.segments[place] for place in places]
    labels = [log.own_cycles[1][_label(log, segment)] for segment in moving]
    passed_ah = np.cumsum([0.0, *(segment.ah for segment in moving)])
    runs_ah = [abs(sum(s.ah for s in run)) for _, run in groupby(moving, lambda segment: segment.ah > 0)]
    # Drift over many cycles widens the span, and regeneration shortens the runs.
    span_ah = float(np.ptp(passed_ah))
    least_ah = _LEAST_REVERSAL * (max(runs_ah) if len(set(labels)) > 2 or max(runs_ah) > 0.3 * span_ah else span_ah)
    turns = _turning_points(passed_ah, least_ah)
    swings = []
    for first, last in pairwise(turns):
        runs = [list(run) for _, run in groupby(range(first, last), labels.__getitem__)]
        pieces = [Swing(log.segments[places[run[0]] : places[run[-1]] + 1], labels[run[0]]) for run in runs]
        # Like steps belong together, unless the file leaves out the cycles between them.
        if any(later.label - piece.label == 1 for piece, later in pairwise(pieces)):
            label = max(pieces, key=lambda piece: abs(piece.ah)).label
            pieces = [Swing(log.segments[places[first] : places[last - 1] + 1], label)]
        swings += [piece for piece in pieces if abs(piece.ah) > 1e-3 * abs(passed_ah[last] - passed_ah[first])]
    return swings


def _turning_points(passed_ah: np.ndarray, least_ah: float) -> list[int]:
    turns, extreme, way = [0], 0, 0
    for index, ah in enumerate(passed_ah):
        if (ah - passed_ah[extreme]) * way > 0:
            extreme = index
        elif abs(ah - passed_ah[extreme]) > least_ah:
            turns += [extreme] if way else []
            extreme, way = index, 1 if ah > passed_ah[extreme] else -1
    return [*turns, extreme if way else len(passed_ah) - 1]


def find_cycles(log: Log) -> list[Cycle]:
    """By the file's own cycle numbers. Where it has only one, each charge and discharge that follow each other."""
    starts, numbers = log.own_cycles
    if len(starts) > 1:
        places = groupby(range(len(log.segments)), lambda place: _label(log, log.segments[place]))
        swings = {index: _swings(log, among) for index, among in places}
        return [Cycle(numbers[index], start, swings.get(index, [])) for index, start in enumerate(starts)]
    cycles = [Cycle(numbers[0], 0, [])]
    for swing in _swings(log, range(len(log.segments))):
        if len(last := cycles[-1].swings) > 1 or (last and last[0].sign == swing.sign):
            cycles.append(Cycle(cycles[-1].number + 1, swing.rows[0], []))
        cycles[-1].swings.append(swing)
    return cycles


def cycle_table(store: Store) -> Table:
    """A row for each cycle. The manual's page on the file format explains the columns."""
    if lists_cycles(store):
        return _as_listed(store)
    log = Log(store, "a table of cycles", may_rest=True)
    return tabulate(log, find_cycles(log)).table


def lists_cycles(store: Store) -> bool:
    """Whether it is a cycler's own summary, which has a row for each cycle."""
    return "discharge_ah" in store.columns() and not {"time_s", "current_a"} <= set(store.columns())


def tabulate(log: Log, cycles: Sequence[Cycle]) -> Tabulated:
    table = _totals(log, np.array([cycle.start for cycle in cycles]))
    flags = np.where(table.pop("blind_gaps") > 0, BLIND_GAP, "").astype(object)
    touched = np.searchsorted(np.fmax.accumulate(table["start_s"]), unwatched_s(log.store.events()), "right") - 1
    flags[np.maximum(touched, 0)] = UNWATCHED
    in_ah, out_ah, in_wh, out_wh, charge_cycle = _pairs(log, cycles, flags != "")
    of_anode = _is_anode(cycles, out_ah / in_ah)
    efficiencies = _efficiencies(in_ah, out_ah, in_wh, out_wh, of_anode)
    capacity_ah, energy_wh = np.array([_net(cycle.main(-1)) for cycle in cycles]).T
    table = {"cycle": np.array([cycle.number for cycle in cycles])} | table | efficiencies
    table |= {"capacity_ah": capacity_ah, "energy_wh": energy_wh, "flag": flags}
    table["charge_cycle"] = np.where(np.isfinite(table["coulombic_efficiency"]), charge_cycle, np.nan)
    table = {name: column[: len(cycles) * bool(log.rows)] for name, column in table.items()}
    return Tabulated(table, of_anode, len(cycles) > len(log.own_cycles[0]))


def _net(swing: Swing | None) -> tuple[float, float]:
    return (abs(swing.ah), swing.wh * swing.sign) if swing else (np.nan, np.nan)


def _halves(log: Log, cycles: Sequence[Cycle]) -> tuple[list[Half], list[list[tuple[int, Swing]]]]:
    """Each half, and its swings with the index of their cycles."""
    halves: list[Half] = []
    parts: list[list[tuple[int, Swing]]] = []
    starts = [segment.start for segment in log.segments]
    for index, swing in ((index, swing) for index, cycle in enumerate(cycles) for swing in cycle.swings):
        (start, stop), ah, wh = swing.rows, swing.ah, swing.wh
        crossed = cycles[parts[-1][-1][0] : index + 1] if parts else []
        if follows := bool(parts) and all(later.number - cycle.number <= 1 for cycle, later in pairwise(crossed)):
            # A pulse between two cycles belongs to no swing, yet it moves the cell.
            between = log.segments[bisect_left(starts, halves[-1].stop) : bisect_left(starts, start)]
            ah, wh = ah + sum(s.ah for s in between if s.sign), wh + sum(s.wh for s in between if s.sign)
        after = log.segments[(place := bisect_left(starts, stop)) : place + 1]
        rested = next((segment.stop for segment in after if not segment.sign), stop)
        if index + 1 < len(cycles) and cycles[index + 1].number > cycles[index].number + 1:
            rested = min(rested, cycles[index + 1].start)
        if follows and parts[-1][-1][1].sign == swing.sign:
            halves[-1] = halves[-1]._replace(stop=stop, rested=rested, ah=halves[-1].ah + ah, wh=halves[-1].wh + wh)
            parts[-1].append((index, swing))
        else:
            halves.append(Half(start, stop, rested, ah, wh, follows))
            parts.append([(index, swing)])
    return halves, parts


def _pairs(log: Log, cycles: Sequence[Cycle], is_doubted: np.ndarray) -> Floats:
    """For each cycle, the Ah in and out, the Wh in and out, and the cycle of the charge that undoes its discharge."""
    halves, parts = _halves(log, cycles)
    missed_ah, found = list(misses_ah(log, halves)), np.full((5, len(cycles)), np.nan)
    largest = [max(swings, key=lambda part: abs(part[1].ah)) for swings in parts]
    for place, (out, (index, swing)) in enumerate(zip(halves, largest, strict=True)):
        if swing is not cycles[index].main(-1) or not out.ah < 0:
            continue
        choices = []
        for other in (other for other in (place - 1, place + 1) if 0 <= other < len(halves)):
            miss = missed_ah[max(place, other)] / -out.ah
            is_known = not any(is_doubted[owner] for owner, _ in (*parts[place], *parts[other]))
            if miss <= _NEARLY_CLOSED and is_known and halves[other].ah > 0:
                # Between equals, the cycle's own charge comes first, and then the one that refills the discharge.
                choices.append((max(miss, _CLOSED), largest[other][0] != index, other < place, other))
        if choices:
            into = halves[other := min(choices)[-1]]
            found[:, index] = into.ah, -out.ah, into.wh, -out.wh, cycles[largest[other][0]].number
    return found


def _is_anode(cycles: Sequence[Cycle], out_over_in: Floats) -> bool:
    """Whether the cell stores charge by discharging, as an anode does against lithium.

    This is the one place that decides it, so a chemistry that knows the answer belongs here, ahead of the evidence.
    """
    swings, ratios = [swing for cycle in cycles for swing in cycle.swings], out_over_in[np.isfinite(out_over_in)]
    ends_v = [swing.segments[-1].end_v for swing in swings]
    if not len(ratios) or max(ends_v) > _HIGHEST_ANODE_V:
        return False
    # No cell gives back more than it has stored, so the larger half is the one that stores.
    if min(ends_v) < _NEAR_LITHIUM_V:
        return bool(np.mean(ratios) > (1 - _CLOSED if swings[0].sign < 0 else 1))
    return bool(swings[0].sign < 0 and ratios[0] > _CLEAR_GAIN and np.median(ratios) > 1 - _CLOSED)


def _efficiencies(in_ah: Floats, out_ah: Floats, in_wh: Floats, out_wh: Floats, of_anode: bool = False) -> Table:
    with np.errstate(all="ignore"):
        by_charge, by_energy = in_ah / out_ah if of_anode else out_ah / in_ah, out_wh / in_wh
    # Otherwise the log has missed part of one half.
    is_plausible = (by_charge >= _PLAUSIBLE_EFFICIENCY[0]) & (by_charge <= _PLAUSIBLE_EFFICIENCY[1])
    has_energy = is_plausible & (by_energy > 0) & (by_energy <= (1 if of_anode else _PLAUSIBLE_EFFICIENCY[1]))
    return {
        "coulombic_efficiency": np.where(is_plausible, by_charge, np.nan),
        "energy_efficiency": np.where(has_energy, by_energy, np.nan),
    }


def _totals(log: Log, starts: np.ndarray) -> Table:
    """All that passed each way, by the file's counters for each way where it has them."""
    table = {name: np.zeros(len(starts)) if name in _SUMS else np.full(len(starts), np.nan) for name in _TOTALS}
    table["blind_gaps"] = np.zeros(len(starts))
    counters = [name for name in _SUMS if name in log.store.columns()]
    for start in range(0, log.rows, _BLOCK_ROWS):
        trace = log.read(start, start + _BLOCK_ROWS)
        which, passed_wh = np.searchsorted(starts, trace.row, "right") - 1, trace.passed_wh
        table["blind_gaps"] += np.bincount(which, log.blind_gaps(trace), len(starts))
        is_in = trace.passed_ah > 0
        passed = [trace.passed_ah * is_in, -trace.passed_ah * ~is_in, passed_wh * is_in, -passed_wh * ~is_in]
        for name, values in zip(_SUMS, passed, strict=True):
            if name not in counters:
                table[name] += np.bincount(which, values, len(starts))
        extremes = (
            (np.fmin, trace.time_s),
            (np.fmax, trace.time_s),
            (np.fmin, trace.voltage_v),
            (np.fmax, trace.voltage_v),
        )
        firsts = np.flatnonzero(np.diff(which, prepend=-1))
        for name, (pick, values) in zip(("start_s", "end_s", "min_voltage_v", "max_voltage_v"), extremes, strict=True):
            table[name][which[firsts]] = pick(table[name][which[firsts]], pick.reduceat(values, firsts))
        first = max(start - 1, 0)
        for name, values in log.store.read(counters, first, min(start + _BLOCK_ROWS, log.rows)).items():
            which = np.searchsorted(starts, np.arange(first + 1, first + len(values)), "right") - 1
            table[name] += np.bincount(which, np.nan_to_num(np.diff(values)), len(starts))
    return table


def _as_listed(store: Store) -> Table:
    rows = store.row_count()
    listed = store.read(store.columns(), 0, rows)
    numbers = listed.get("cycle", np.arange(1.0, rows + 1))
    if not len(order := np.argsort(numbers, kind="stable")[: np.isfinite(numbers).sum()]):
        raise InputError("it has no row with a cycle number", "Check its columns.")
    # Some cyclers give what was taken out a minus sign.
    table = {name: np.abs(listed.get(_AS_LISTED.get(name, name), np.full(rows, np.nan)))[order] for name in _TOTALS}
    # A summary shows no states, but a cycle whose limits are not those of the one before cannot have closed.
    limits_v = np.array([table["min_voltage_v"], table["max_voltage_v"]])
    moved_v = np.abs(np.diff(limits_v, prepend=limits_v[:, :1]))
    is_open = (moved_v > _LIKE_LIMITS * (limits_v[1] - limits_v[0])).any(axis=0)
    in_ah, out_ah, in_wh, out_wh = (table[name] for name in _SUMS)
    efficiencies = _efficiencies(np.where(is_open, np.nan, in_ah), out_ah, in_wh, out_wh)
    table = {"cycle": numbers[order].astype(int)} | table | efficiencies
    table |= {"capacity_ah": table["discharge_ah"], "energy_wh": table["discharge_wh"]}
    table["flag"] = np.full(len(order), "", object)
    return table | ({"resistance_ohm": np.abs(listed["resistance_ohm"])[order]} if "resistance_ohm" in listed else {})
