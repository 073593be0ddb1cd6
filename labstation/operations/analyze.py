"""Run an analysis on a file, or a protocol's own analyses at the end of its run."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from labstation.analysis import registry
from labstation.analysis.result import Result
from labstation.cells.definition import load_cell, stored_cell
from labstation.core.errors import InputError, LabstationError, Location, located
from labstation.core.library import PathLike
from labstation.recordings.recording import Recording, store_of
from labstation.recordings.records import Store
from labstation.runtime.plan import Plan
from labstation.sequence.expressions import fill
from labstation.sequence.interpreter import Interpreter, Position


def analyze(kind: str, file: PathLike | Recording, cell: PathLike | None = None, **options: object) -> Result:
    """Analyse a recording or another cycler's file. Options are given with units, as in `radius="5 um"`.

    A recording supplies its own cell, and the options that its protocol gave this analysis.
    """
    registry.read_options(kind, options)
    store = store_of(file)
    given = {name: value for name, value in options.items() if value is not None}
    with located(Location(str(file.path if isinstance(file, Recording) else file))):
        the_cell = stored_cell(store.setup()) if cell is None else load_cell(cell)
        return registry.run_analysis(kind, store, the_cell, recorded_options(store, kind) | given)


def recorded_options(store: Store, kind: str) -> dict[str, object]:
    return dict(json.loads(store.results().get(registry.normal_name(kind), {}).get("options", "{}")))


def results_of_run(store: Store, plan: Plan, recording: Path) -> dict[str, Any]:
    """What goes under `/results`. No failure here may cost the recording, so each is stored in its place."""
    results: dict[str, Any] = {}
    for name, stated in plan.program.analyses.items():
        kind = registry.normal_name(name)
        options: dict[str, str] = {}
        try:
            options = _filled(stated, store, plan)
            result = registry.run_analysis(kind, store, plan.cell, options)
            results[kind] = result.values | result.columns | {"flags": result.flags} | _written(result, recording)
        except Exception as error:
            results[kind] = {"error": str(error) if isinstance(error, LabstationError) else repr(error)}
        results[kind]["options"] = json.dumps(options)
    return results


def _filled(options: Mapping[str, str], store: Store, plan: Plan) -> dict[str, str]:
    """The options, with the values that the variables had at the end. One that is empty or unknown is left out."""
    position = Position.restore(store.checkpoint()["engine"]["position"])
    lookup = Interpreter(plan.program, plan.envelope.names(), position).lookup("")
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
