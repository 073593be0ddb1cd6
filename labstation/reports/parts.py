"""What a page says of one recording."""

import json
from collections.abc import Sequence

import numpy as np

from labstation.analysis import registry
from labstation.analysis.decimation import time_span
from labstation.analysis.result import Result, shown
from labstation.analysis.suitability import suitable_analyses
from labstation.cells.definition import Cell, stored_cell
from labstation.core.errors import LabstationError
from labstation.core.findings import Finding
from labstation.core.units import format_duration
from labstation.recordings import findings
from labstation.recordings.cycles import cycle_table
from labstation.recordings.doubts import step_flags, unwatched_s
from labstation.recordings.records import UNPOWERED, Event, StepRecord, Store
from labstation.reports.page import MOST_ROWS, Part, Table, fact, heading, table_of

_NAMED = ("protocol", "cell", "station", "sample", "operator", "notes", "source_format")
_ALARMING = (
    "trip",
    "fault",
    "unsafe",
    "gap",
    "unwatched",
    "chamber",
    "estimator",
    "warning",
    "assumed",
    "missed ticks",
)
_OF_A_CYCLE = ("cycle", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
_ACRONYMS = {"ocv": "Open-circuit voltage", "gitt": "GITT", "eis": "Impedance", "fit": "Fitted model"}


def summary(store: Store, name: str) -> Part:
    attributes, rows, (first_s, last_s) = store.attributes(), store.row_count(), time_span(store)
    facts = [(heading(key), str(attributes.get(key))) for key in _NAMED if attributes.get(key)]
    if verdict := findings.verdict(store):
        facts.insert(0, ("Verdict", verdict.capitalize()))
    if started := str(attributes.get("start_utc", "")):
        facts.append(("Started (UTC)", started[:16].replace("T", " ")))
    facts += [("Duration", format_duration(last_s - first_s))] * (last_s > first_s) + [("Rows", f"{rows:,}")]
    counters = {"charge_ah": "charged_ah", "discharge_ah": "discharged_ah", "ah": "net_charge_ah"}
    last = store.read([name for name in counters if name in store.columns()], rows - 1, rows) if rows else {}
    totals = [fact(counters[name], float(values[0])) for name, values in last.items() if np.isfinite(values[0])]
    doubt = " while watched" * bool(unwatched_s(store.events()))
    facts += [(label + doubt, value) for label, value in totals]
    notes = ["This run was simulated. None of its numbers was measured."] if attributes.get("simulated") else []
    reason = str(attributes.get("reason", ""))
    notes += dict.fromkeys(e.message for e in store.events() if e.kind in _ALARMING and e.message != reason)
    notes += [f"Expectation {e.kind}: {e.message}" for e in findings.expectations(store) if e.kind != Finding.MET]
    # Another cycler's file does not say how its test ended.
    status = attributes["status"] if "protocol" in attributes else ""
    return Part(name, status, reason[:1].upper() + reason[1:], facts, notes)


def analysis_title(kind: str) -> str:
    return _ACRONYMS.get(kind, kind.replace("-", " ").capitalize())


def analysis_part(kind: str, result: Result) -> Part:
    return Part(
        analysis_title(kind),
        facts=[fact(name, value) for name, value in result.values.items()],
        notes=result.flags,
        figures=result.figures,
        tables=[table_of(heading(name), table) for name, table in result.columns.items()],
        texts={f"The file {suffix}": text for suffix, text in result.files.items()},
    )


def log_parts(store: Store) -> list[Part]:
    steps, setup = store.steps(), store.setup()
    identities = json.loads(setup.get("instruments", "{}"))
    given = json.loads(setup.get("parameters", "{}"))
    facts = [(f"Parameter {name}", shown(value)) for name, value in given.items()]
    facts += [(role.upper() if role == "daq" else role.capitalize(), str(text)) for role, text in identities.items()]
    texts = {f"{kind.capitalize()} file": setup[kind] for kind in ("protocol", "cell", "station") if kind in setup}
    parts = [
        Part("Saved values", tables=[table_of("", findings.saved_table(store))]),
        Part("Events", tables=[_events(store.events())]),
        Part("Cycles", tables=_cycles(store)),
        Part("Steps", tables=[_steps(steps, step_flags(steps, store.events()))]),
        Part("Setup", facts=facts, texts=texts),
    ]
    return [part for part in parts if part.facts or part.texts or any(table.rows for table in part.tables)]


def _events(events: Sequence[Event]) -> Table:
    if len(events) > MOST_ROWS:
        # Where not all fit, the rarest kinds are the ones to keep.
        counts = dict(zip(*np.unique([event.kind for event in events], return_counts=True), strict=True))
        kept = sorted(sorted(events, key=lambda event: counts[event.kind])[: MOST_ROWS - 1])
        events = [
            *kept,
            Event(kept[-1].time_s, "", f"{len(events) - len(kept):,} events of the commonest kinds left out"),
        ]
    columns: dict[str, list[object]] = {
        "time": [format_duration(event.time_s) for event in events],
        "UTC": [event.utc[:19].replace("T", " ") for event in events],
        "kind": [event.kind for event in events],
        "message": [event.message for event in events],
    }
    return table_of("", columns)


def _steps(steps: Sequence[StepRecord], flags: Sequence[str]) -> Table:
    half = MOST_ROWS // 2
    shown_steps = [*steps[:half], *steps[half:][-half:]]
    columns: dict[str, list[object]] = {
        "step": [step.step for step in shown_steps],
        "cycle": [step.cycle for step in shown_steps],
        "action": [step.text or step.mode for step in shown_steps],
        "duration": [format_duration(step.end_s - step.start_s) for step in shown_steps],
        "charge_ah": [0.0 if step.mode in UNPOWERED else step.ah for step in shown_steps],
        "energy_wh": [0.0 if step.mode in UNPOWERED else step.wh for step in shown_steps],
        "end_v": [step.end_voltage_v for step in shown_steps],
        "ended_on": [step.end_reason or step.ended_by for step in shown_steps],
    }
    if any(flags):
        columns["flag"] = [*flags[:half], *flags[half:][-half:]]
    return table_of("", columns)._replace(left_out=len(steps) - len(shown_steps))


def _cycles(store: Store) -> list[Table]:
    if not {"time_s", "current_a", "voltage_v", "cycle"} <= set(store.columns()):
        return []
    cycles = cycle_table(store)
    return [table_of("", {name: cycles[name] for name in (*_OF_A_CYCLE, *["flag"] * any(cycles["flag"]))})]


def analysed(store: Store, cell: Cell | None, kinds: Sequence[str] | None) -> list[Part]:
    asked = [kind for kind in store.results() if kind in registry.analysis_names()] if kinds is None else kinds
    sections = []
    for kind in asked or suitable_analyses(store):
        try:
            result = registry.run_analysis(
                kind, store, cell or stored_cell(store.setup()), registry.recorded_options(store, kind)
            )
            sections.append(analysis_part(kind, result))
        except Exception as error:
            # The rest of the page is still worth having, and a guess that fails is worth no mention.
            if asked:
                cause = str(error) if isinstance(error, LabstationError) else repr(error)
                sections.append(Part(analysis_title(kind), notes=[f"This analysis gave no result: {cause}"]))
    return sections
