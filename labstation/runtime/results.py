"""Run a protocol's own analyses at the end of its run."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from labstation.analysis import registry
from labstation.analysis.result import Result
from labstation.core.errors import InputError, LabstationError
from labstation.recordings.records import Results, Store
from labstation.runtime.checkpoint import Checkpoint
from labstation.runtime.plan import Plan
from labstation.sequence.expressions import fill


def results_of_run(store: Store, plan: Plan, recording: Path) -> Results:
    """What goes under `/results`. No failure here may cost the recording, so each is stored in its place."""
    results: Results = {}
    for name, stated in plan.program.analyses.items():
        kind = registry.normal_name(name)
        options: dict[str, str] = {}
        try:
            options = _filled(stated, store, plan)
            result = registry.run_analysis(kind, store, plan.cell, options)
            results[kind] = {**result.values, **result.columns, "flags": result.flags, **_written(result, recording)}
        except Exception as error:
            results[kind] = {"error": str(error) if isinstance(error, LabstationError) else repr(error)}
        results[kind]["options"] = json.dumps(options)
    return results


def _filled(options: Mapping[str, str], store: Store, plan: Plan) -> dict[str, str]:
    """The options, with the values that the variables had at the end. One that is empty or unknown is left out."""
    checkpoint = Checkpoint.of(store)
    lookup = plan.envelope.interpreter(plan.program, checkpoint.engine.position if checkpoint else None).lookup("")
    filled = {}
    for name, text in options.items():
        with suppress(InputError):
            value, known = fill(text, lookup)
            if known and value:
                filled[name] = value
    return filled


def _written(result: Result, recording: Path) -> dict[str, str]:
    """Write the result's files. Their text is kept in the recording too, in case that fails."""
    for suffix, text in result.files.items():
        with suppress(OSError), recording.with_suffix(suffix).open("x", encoding="utf-8") as file:
            file.write(text)
    return {suffix.strip("."): text for suffix, text in result.files.items()}
