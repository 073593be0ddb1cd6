"""Show that the protections stop no sound test.

    python benchmarks/false_trips.py [logs [FOLDER] | protocols [HOURS]]

`logs` feeds every measured log in FOLDER, by default ../shared/data, through the protections. `protocols` runs
every shipped protocol on every shipped cell that it suits, with noisy and with perfect instruments, for at most
HOURS of test time each. The exit status is 1 if a protection trips.
"""

import math
import sys
from pathlib import Path

import numpy as np

import labstation
from labstation.core.clock import SimulatedClock
from labstation.core.library import Sources, names
from labstation.core.sample import OFF, Sample, Setpoint
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.engine.protections.schedule import Protections
from labstation.engine.readings import Readings
from labstation.runtime.plan import make_plan
from labstation.sequence.steps import Mode
from labstation.simulator.instruments import simulated_bench
from labstation.simulator.rig import Rig

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RANGES_V = {"li-ion": (2.4, 4.45), "lfp": (1.9, 3.7), "lead-acid": (10.2, 14.8), "anode": (0.001, 3.1)}
LOGS = {
    "cells/panasonic_18650pf/[cdh]*": ("li-ion", 2.9),
    "cells/a123_26650_lfp/*": ("lfp", 2.5),
    "cells/a123_second_lfp/*": ("lfp", 2.06),
    "lead_acid/*": ("lead-acid", 17),
    "aging/calce*series.csv": ("li-ion", 1.1),
    "aging/nasa*series.csv": ("li-ion", 2),
    "gitt/full*": ("li-ion", 0.0036),
    "gitt/three*": ("li-ion", 0.0115),
    "vendor/arbin_info_sheet.xlsx": ("li-ion", 1.1),
    "vendor/arbin_unitless.csv": ("lfp", 1.1),
    "vendor/biologic_[db][ei]*": ("li-ion", 1.3),
    "vendor/digatron_comma.csv": ("li-ion", 5),
    "vendor/maccor_days*": ("li-ion", 5),
    "vendor/novonix.csv": ("li-ion", 5),
    "vendor/neware_flat.csv": ("anode", None),
    "vendor/*": ("li-ion", None),
}
"""Chemistry and Ah, by the first pattern that fits. Where the source states no capacity, the log's own is taken."""
GAP_S = 900.0
LEAD_ACID_ONLY = ("aging-cao", "water-loss", "free-volume", "leak-test", "vent-pressure")
LITHIUM_ONLY = ("aging-li-ion",)


def envelope_for(kind, capacity_ah):
    """From the smallest cell file, with a temperature limit so that a doubted thermocouple trips."""
    sources, (low_v, high_v) = Sources(), RANGES_V[kind]
    limits = f"min_voltage: {low_v} V, max_voltage: {high_v} V, max_temperature: 60 °C"
    limits += f", max_charge_current: {2 * capacity_ah} A, max_discharge_current: {2 * capacity_ah} A"
    chemistry = "li-ion" if kind == "anode" else kind
    sources.provide("cell", "c", f"name: c\nchemistry: {chemistry}\ncapacity: {capacity_ah} Ah\nlimits: {{{limits}}}")
    return make_plan(["Rest for 1 s"], "sim", "c", estimators=[], sources=sources).envelope


def replay(rows, envelope):
    """The cause of the first trip. A log states no setpoints, so each change of current is taken for a new step."""
    readings, capacity_ah, series = Readings(envelope.channels), envelope.cell.capacity, envelope.cell.series
    progress, setpoint, protections = readings.progress, OFF, None
    progress.protection.start_v = rows[0][2]
    for time_s, current_a, voltage_v, temperature_c in rows:
        if protections is None or time_s - progress.time_s > GAP_S:
            progress.time_s, progress.current_a, progress.voltage_v = time_s, 0.0, voltage_v
            protections, setpoint = Protections(envelope, readings, lambda *_: None), OFF
            protections.switch(Mode.REST, 0, time_s)
        way = int(np.sign(current_a)) if abs(current_a) > 0.003 * capacity_ah else 0
        is_same = abs(current_a - setpoint.current_a) <= 0.02 * abs(current_a) + 0.003 * capacity_ah
        # A charger that drops from absorption to float has begun a new step.
        is_same &= not (setpoint.holds_voltage and progress.voltage_v - voltage_v > 0.1 * series)
        held_v = setpoint.voltage_v if setpoint.holds_voltage else progress.voltage_v
        is_high = voltage_v > envelope.cell.full_v - 0.15 * series
        if way > 0 < setpoint.current_a and is_high and not is_same and abs(voltage_v - held_v) < 0.01 * series:
            setpoint, was_stepped = Setpoint(setpoint.current_a, held_v, True), False
        elif was_stepped := not is_same:
            setpoint = Setpoint(current_a, envelope.max_v if way > 0 else envelope.min_v) if way else OFF
            protections.switch((Mode.REST, Mode.CCCV, Mode.CURRENT)[way], way, progress.time_s)
        progress.count(time_s, current_a, voltage_v, was_stepped)
        sample = Sample(time_s, current_a, voltage_v, temperature_c)
        if time_s >= protections.due_s and (cause := protections.check(sample, setpoint)):
            return f"at {time_s:.0f} s, {cause}"
    return ""


def feed(path, kind, capacity_ah):
    log = labstation.open(path).samples.reindex(columns=["time_s", "current_a", "voltage_v", "temperature_c"])
    log = log.dropna(subset=["time_s", "current_a", "voltage_v"])
    if log.empty:
        raise labstation.InputError("it has other channels only")
    if capacity_ah is None:
        net_ah = (log.current_a * log.time_s.diff()).cumsum() / 3600
        capacity_ah = max(net_ah.max() - net_ah.min(), log.current_a.abs().max() / 2, 1e-4)
    return len(log), replay(log.to_numpy().tolist(), envelope_for(kind, round(capacity_ah, 6)))


def logs(folder=DATA):
    kinds = {path: kind for pattern, kind in reversed(LOGS.items()) for path in Path(folder).glob(pattern)}
    for path, (kind, capacity_ah) in sorted(kinds.items()):
        name = path.relative_to(folder).as_posix()
        try:
            rows, cause = feed(path, kind, capacity_ah)
        except labstation.InputError as error:
            print(f"{name}: no log of current and voltage ({error.cause[:60]})")
        else:
            yield f"{name} ({rows} rows)", cause


def run(plan, noise, hours):
    """Why it did not complete, and its hours. The engine drives the bench alone: no estimator and no journal."""
    station = plan.station.model_copy(
        update={"simulation": plan.station.simulation.model_copy(update={"noise": noise})}
    )
    rig, clock = Rig(plan.cell, station.simulation), SimulatedClock()
    bench, engine, applied = simulated_bench(station, rig, clock), Engine(plan.program, plan.envelope), OFF
    engine.start(bench.read())
    while not engine.is_over and engine.progress.time_s < hours * 3600:
        if engine.setpoint != applied:
            bench.apply(applied := engine.setpoint)
        if engine.progress.chamber_c is not None:
            rig.chamber_setpoint_c = engine.progress.chamber_c
        rig.valve_open, command = bool(engine.valve_open), None
        if engine.is_idle:
            command = Command("continue", f"2 {entry[1]}" if (entry := engine.current.instruction.entry) else "")
        clock.wait(engine.deadline_s)
        sample = bench.read()
        if applied.sine_a:
            engine.hear(bench.modulator.waveform(), sample)
        engine.tick(sample, command)
    if engine.state == "tripped" and (cause := engine.limits.check(sample)):
        print(f"not suited, as a plain limit ends it: {cause}")
        return "", engine.progress.time_s / 3600
    drifts = [record.message for record in engine.records if getattr(record, "kind", "") == "chamber"]
    return engine.reason if engine.state in ("tripped", "failed") else "".join(drifts), engine.progress.time_s / 3600


def protocols(hours=math.inf, chosen=None, cells=None):
    for protocol in chosen or names("protocol"):
        for cell in cells or names("cell"):
            try:
                plan = make_plan(protocol, "sim", cell)
            except labstation.InputError:
                continue
            if protocol not in (LITHIUM_ONLY if plan.cell.chemistry == "lead-acid" else LEAD_ACID_ONLY):
                for noise in (1.0, 0.0):
                    cause, ran_h = run(plan, noise, float(hours))
                    yield f"{protocol} on {cell}, noise {noise:g} ({ran_h:.1f} h)", cause


def main(part=None, *arguments):
    parts = {"logs": logs, "protocols": lambda hours=24: protocols(hours)}
    causes = []
    for name in [part] if part else parts:
        for what, cause in parts[name](*arguments):
            print(f"{what}: {'TRIPPED ' + cause if cause else 'passed'}", flush=True)
            causes.append(cause)
    print(f"{sum(map(bool, causes))} of {len(causes)} tripped")
    return any(causes)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
