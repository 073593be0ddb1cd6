"""A test's cycles and reference tests as tables, from its samples or from a cycler's own summary."""

from bisect import bisect_left

import numpy as np
from scipy.ndimage import median_filter

from labstation.analysis.result import as_columns
from labstation.core.sample import Floats
from labstation.recordings.cycles import Cycle, Table, cycle_table, find_cycles, lists_cycles, tabulate
from labstation.recordings.records import StepRecord, Store
from labstation.recordings.segments import Log

REFERENCE, NO_DISCHARGE = "reference test", "no discharge"
_LONGEST_JUMP_S = 65.0
_SHORT_OF_WINDOW, _OTHER_RATE, _LEAST_DIP, _NEIGHBOURS = 0.04, 0.25, 0.02, 11


def history(store: Store) -> tuple[Table, Table]:
    """The cycles, each with the reason why it is `set_aside` if it is, and the reference tests if there are any."""
    references: Table = {}
    if not lists_cycles(store):
        log = Log(store, "aging")
        references = _references(log)
        found = find_cycles(log)
        cycles = tabulate(log, found) | as_columns([_measure(log, cycle) for cycle in found])
    else:
        cycles = cycle_table(store)
        unknown = np.full(len(cycles["cycle"]), np.nan)
        cycles = {"resistance_ohm": unknown, "current_a": unknown} | cycles
        cycles |= {"low_v": cycles["min_voltage_v"], "high_v": cycles["max_voltage_v"]}
    cycles["set_aside"] = _reasons(cycles, np.isin(cycles["cycle"], references.get("cycle", [])))
    # Efficiency needs a cycle that ends where it began, which one that follows an odd cycle does not.
    is_whole = cycles["set_aside"] == ""
    for name in ("coulombic_efficiency", "energy_efficiency"):
        cycles[name] = np.where(is_whole & np.r_[True, is_whole[:-1]], cycles[name], np.nan)
    return cycles, references


def _measure(log: Log, cycle: Cycle) -> dict[str, float]:
    """What tells an odd cycle from its neighbours, and the resistance at the start of its discharge."""
    row = dict.fromkeys(("low_v", "high_v", "current_a", "resistance_ohm"), np.nan)
    if charge := cycle.main(1):
        row["high_v"] = max(segment.end_v for segment in charge.segments)
    if discharge := cycle.main(-1):
        main = min(discharge.segments, key=lambda segment: segment.ah)
        start = log.read(max(main.start - 1, 0), min(main.start + 3, main.stop))
        row |= {"low_v": min(segment.end_v for segment in discharge.segments), "current_a": -start.current_a[-1]}
        # Some loggers show the voltage's jump a row after the current's.
        jumps_ohm = (start.voltage_v[1:] - start.voltage_v[0]) / (start.current_a[1:] - start.current_a[0])
        is_seen = (jumps_ohm > 0) & (start.time_s[1:] - start.time_s[0] <= _LONGEST_JUMP_S)
        if start.row[0] < main.start and is_seen.any():
            row["resistance_ohm"] = jumps_ohm[is_seen][0]
    return row


def _references(log: Log) -> Table:
    steps = log.store.steps()
    tests = [step for step in steps if step.label == "reference capacity" and step.ended_by == "voltage"]
    if not any(step.label == "reference capacity" for step in steps):
        return {}
    pulses = {step.cycle: step for step in steps if step.label == "reference pulse" and step.ended_by == "time"}
    sweeps = {step.cycle: step for step in steps if step.mode == "impedance" and step.ended_by == "done"}
    table = {
        "cycle": np.array([step.cycle for step in tests], dtype=int),
        "time_s": np.array([step.start_s for step in tests]),
        "capacity_ah": np.array([-step.ah for step in tests]),
        "energy_wh": np.array([-step.wh for step in tests]),
        "pulse_resistance_ohm": np.array([_pulse_ohm(steps, pulses.get(step.cycle)) for step in tests]),
    }
    if sweeps:
        table["high_frequency_ohm"] = np.array([_first_point_ohm(log.store, sweeps.get(step.cycle)) for step in tests])
    return table


def _pulse_ohm(steps: list[StepRecord], pulse: StepRecord | None) -> float:
    """From the end of the rest before to the end of the pulse."""
    place = bisect_left(steps, pulse.step, key=lambda step: step.step) if pulse else 0
    if not (pulse and place):
        return np.nan
    return float(np.divide(pulse.end_voltage_v - steps[place - 1].end_voltage_v, pulse.end_current_a))


def _first_point_ohm(store: Store, sweep: StepRecord | None) -> float:
    if sweep is None:
        return np.nan
    start, stop = (
        bisect_left(range(store.row_count()), number, key=lambda row: store.read(["step"], row, row + 1)["step"][0])
        for number in (sweep.step, sweep.step + 1)
    )
    real_ohm = store.read(["z_real_ohm"], start, stop)["z_real_ohm"]
    return float(next(iter(real_ohm[np.isfinite(real_ohm)]), np.nan))


def _reasons(cycles: Table, is_reference: np.ndarray) -> np.ndarray:
    """The first reason that applies. What is usual is judged from the cycles that are left by then."""
    capacity_ah, low_v, high_v = cycles["capacity_ah"], cycles["low_v"], cycles["high_v"]
    reasons = np.where(is_reference, REFERENCE, "").astype(object)

    def usual(values: Floats) -> Floats:
        """The median among each cycle's neighbours, so that a lasting change of schedule is no fault."""
        kept = np.flatnonzero((reasons == "") & np.isfinite(values))
        if not len(kept):
            return np.full(len(values), np.nan)
        medians = median_filter(values[kept], min(_NEIGHBOURS, len(kept) | 1), mode="mirror")
        return np.asarray(np.interp(np.arange(len(values)), kept, medians))

    def set_aside(where: np.ndarray, reason: str) -> None:
        reasons[where & (reasons == "")] = reason

    for doubt in filter(None, set(cycles["flag"])):
        set_aside(cycles["flag"] == doubt, doubt)
    set_aside(~(capacity_ah > 0.01 * np.nan_to_num(usual(capacity_ah))), NO_DISCHARGE)
    window_v = np.nan_to_num(usual(high_v) - usual(low_v), nan=0.0)
    short_v = _SHORT_OF_WINDOW * np.where(window_v > 0, window_v, usual(low_v) / 2)
    set_aside(low_v > usual(low_v) + short_v, "discharge cut off")
    set_aside(high_v < usual(high_v) - short_v, "charge cut off")
    set_aside(np.abs(cycles["current_a"] / usual(cycles["current_a"]) - 1) > _OTHER_RATE, "another rate")
    # A charge that lost its constant-voltage phase reaches both limits, and shows only as a dip.
    dips = 1 - capacity_ah / (level_ah := usual(capacity_ah))
    if (kept := reasons == "").sum() >= _NEIGHBOURS:
        steps = np.abs(np.diff(capacity_ah[kept])) / level_ah[kept][1:]
        before_ah = np.interp(np.arange(len(kept)) - 1, np.flatnonzero(kept), capacity_ah[kept])
        least = max(_LEAST_DIP, 6 * np.median(steps))
        # At the end of a steep fade the last cycles lie below their neighbours' median, but not far below the last.
        is_last = np.arange(len(kept)) >= np.flatnonzero(kept)[-_NEIGHBOURS // 2]
        set_aside((dips > least) & (~is_last | (capacity_ah < (1 - 2 * least) * before_ah)), "passing dip")
    return reasons
