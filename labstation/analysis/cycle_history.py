"""A test's cycles and reference tests as tables, from its samples or from a cycler's own summary."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from labstation.analysis.comparable import set_aside_reasons
from labstation.analysis.result import as_columns, listed
from labstation.recordings.cycles import (
    Cycle,
    Swing,
    Table,
    Tabulated,
    cycle_table,
    find_cycles,
    lists_cycles,
    tabulate,
)
from labstation.recordings.records import StepRecord, Store
from labstation.recordings.segments import Log

_LONGEST_JUMP_S, _LEAST_CHARGE = 65.0, 0.01


def history(store: Store) -> tuple[Table, Table, list[str]]:
    """The cycles, each with the reason why it is `set_aside` if it is, any reference tests, and flags."""
    references: Table = {}
    if lists_cycles(store):
        cycles, flags = cycle_table(store), []
        unknown = np.full(len(cycles["cycle"]), np.nan)
        cycles = dict.fromkeys(("resistance_ohm", "current_a", "temperature_c"), unknown) | cycles
        cycles |= {"low_v": cycles["min_voltage_v"], "high_v": cycles["max_voltage_v"]}
    else:
        log = Log(store, "aging")
        references, found = _references(log), find_cycles(log)
        tabulated = tabulate(log, found)
        cycles, flags = tabulated.table | measure_discharges(log, found), cycle_flags(tabulated)
        if tabulated.of_anode:
            # Its first discharge also builds the surface film, which is no capacity that could fade.
            cycles["capacity_ah"] = cycles["capacity_ah"] * cycles["coulombic_efficiency"]
            flags.append("The capacity of an anode is what its charge gives back.")
    cycles["set_aside"] = set_aside_reasons(cycles, np.isin(cycles["cycle"], references.get("cycle", [])))
    if lists_cycles(store):
        # A summary shows no states, and a cycle that follows an odd one began from another.
        is_whole = cycles["set_aside"] == ""
        for name in ("coulombic_efficiency", "energy_efficiency"):
            cycles[name] = np.where(is_whole & np.r_[True, is_whole[:-1]], cycles[name], np.nan)
    return cycles, references, flags


def cycle_flags(tabulated: Tabulated) -> list[str]:
    """What the reader of a table of cycles must be told."""
    cycles, flags = tabulated.table, []
    is_paired = np.isfinite(cycles["coulombic_efficiency"])
    is_open = ~is_paired & np.isfinite(cycles["capacity_ah"]) & (cycles["flag"] == "")
    if is_open.any() and (cycles["charge_ah"] > _LEAST_CHARGE * cycles["discharge_ah"]).any():
        flags.append(
            f"No efficiency for cycle {listed(cycles['cycle'][is_open])}: neither the charge before its discharge "
            "nor the one after is seen to span the same SOC."
        )
    if (is_across := is_paired & (cycles["charge_cycle"] != cycles["cycle"])).any():
        flags.append(
            f"The efficiency of cycle {listed(cycles['cycle'][is_across])} uses the charge of a neighbouring cycle, "
            "which spans the same SOC as its discharge."
        )
    if tabulated.of_anode:
        flags.append("The cell stores charge by discharging, as an anode does, so efficiency is charge over discharge.")
    if tabulated.is_renumbered:
        flags.append("The file does not number its cycles, so each charge and discharge in turn count as one.")
    return flags


def measure_discharges(log: Log, cycles: Sequence[Cycle]) -> Table:
    """The conditions of each cycle's largest discharge."""
    swings = [swing for cycle in cycles for swing in cycle.swings]
    rows = dict(zip((swing.rows for swing in swings if swing.sign < 0), discharge_conditions(log, swings), strict=True))
    return as_columns([rows[main.rows] if (main := cycle.main(-1)) else _measure(log, None) for cycle in cycles])


def discharge_conditions(log: Log, swings: Sequence[Swing]) -> list[dict[str, float]]:
    """For each discharge among these, what tells it from the others, and the resistance at its start."""
    rows = []
    for before, swing in zip([None, *swings], swings, strict=False):
        if swing.sign < 0:
            rows.append(_measure(log, swing))
            # The charge that filled it may be counted in the cycle before.
            if before and before.sign > 0:
                rows[-1]["high_v"] = max(segment.end_v for segment in before.segments)
    return rows


def _measure(log: Log, discharge: Swing | None) -> dict[str, float]:
    row = dict.fromkeys(("low_v", "high_v", "current_a", "temperature_c", "resistance_ohm"), np.nan)
    if discharge:
        first = log.excerpt(max(discharge.rows[0] - 1, 0), discharge.rows[0] + 1)
        row |= {"high_v": first.voltage_v.max(), "temperature_c": first.temperature_c[-1]}
        main = min(discharge.segments, key=lambda segment: segment.ah)
        start = log.excerpt(max(main.start - 1, 0), min(main.start + 3, main.stop))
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
