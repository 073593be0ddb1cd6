"""A cell and a protocol as a Python module for PyBaMM, which needs nothing of ours to run."""

import os
from collections.abc import Mapping
from pathlib import Path

from labstation.cells.definition import Cell, load_cell, stored_cell
from labstation.cells.thevenin_export import thevenin_source
from labstation.core import library
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.library import PathLike, Sources
from labstation.core.limits import strictest
from labstation.core.units import TIME, Quantity
from labstation.core.version import VERSION
from labstation.core.yaml_files import parse_yaml
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import Recording, is_hdf5, store_of
from labstation.runtime.plan import as_typed, plan_from_setup
from labstation.sequence.compiler import load_protocol
from labstation.sequence.experiment_export import Experiment
from labstation.sequence.interpreter import Interpreter
from labstation.sequence.names import cell_names
from labstation.sequence.program import Program

_FASTEST_PERIOD = Quantity(0.01, TIME)
"""No station takes part, so a protocol that asks is given the engine's shortest tick."""
_HEAD = f'''"""Written by labstation {VERSION}. In PyBaMM, positive current discharges."""

import numpy as np
import pybamm
'''
_EXPERIMENT = "experiment = pybamm.Experiment(cycles)\n"
_SIMULATION = """

# The tables stop at empty and full, where a real cell's voltage runs away and so ends the step.
def short_of_an_end(variables):
    soc, current = variables["SoC"], variables["Current [A]"]
    left = pybamm.minimum(surface(soc), soc) + (current < 1e-9)
    return pybamm.minimum(left, 1 - soc + (current > -1e-9)) - 1e-4


def bounded(step):
    step = pybamm.step.string(step) if isinstance(step, str) else step.copy()
    step.termination = [*step.termination, AT_AN_END]
    return step


AT_AN_END = pybamm.step.CustomTermination("Empty or full", short_of_an_end)
experiment = pybamm.Experiment([tuple(map(bounded, cycle)) for cycle in cycles])


def simulate(soc=INITIAL_SOC):
    return pybamm.Simulation(model, parameter_values=starting_at(soc), experiment=experiment).solve()


if __name__ == "__main__":
    simulate().plot(["Current [A]", "Voltage [V]", "SoC"])
"""


def for_pybamm(
    source: PathLike | Recording, cell: PathLike | None, parameters: Mapping[str, object], only_steps: bool
) -> tuple[str, list[str]]:
    """The text, and what PyBaMM will do differently."""
    the_cell, program, soc = _load(source, cell, parameters)
    notes: list[str] = []
    experiment = None
    if program is not None:
        limits = strictest(the_cell.limits, *program.limits)
        names = cell_names(the_cell, limits.max_charge_current or 0.0, limits.max_discharge_current or 0.0)
        names["station.fastest_period"] = _FASTEST_PERIOD
        try:
            experiment = Experiment(Interpreter(program, names))
        except InputError as error:
            if only_steps or not _is_recording(source):
                raise
            notes.append(f"Only the cell is exported: {error.cause}.")
    if only_steps:
        if experiment is None:
            raise InputError("a .txt file is for a protocol's steps", "For a cell, end the name in .py.")
        return experiment.as_lines(), experiment.notes
    parts = [_HEAD]
    if the_cell.model is not None:
        parts.append(thevenin_source(the_cell, soc))
    elif experiment is None:
        raise InputError(f"the cell {quoted(the_cell.name)} has no model", "Make one with labstation fit.")
    else:
        notes.append("The cell has no model, so only the experiment is exported.")
    if experiment is not None:
        parts.append(experiment.as_source() + (_EXPERIMENT if the_cell.model is None else _SIMULATION))
        notes += experiment.notes
    return "\n".join(parts), notes


def _is_recording(source: PathLike | Recording) -> bool:
    if isinstance(source, Recording):
        return True
    return is_hdf5(Path(source)) if os.path.isfile(source) else os.path.exists(RunFolder(Path(source)).database)


def _load(
    source: PathLike | Recording, cell: PathLike | None, parameters: Mapping[str, object]
) -> tuple[Cell, Program | None, float]:
    if isinstance(source, Recording) or _is_recording(source):
        store = store_of(source)
        setup = store.setup()
        the_cell = stored_cell(setup) if cell is None else load_cell(cell)
        if the_cell is None or parameters:
            raise InputError("a recording needs a cell, and takes no parameters", "Give --cell, and leave out --set.")
        first = store.read(["true_soc"], 0, 1)["true_soc"].tolist() if "true_soc" in store.columns() else []
        soc = float(first[0] if len(first) else store.attributes().get("initial_soc", 0.5))
        return the_cell, plan_from_setup(setup).program if "request" in setup else None, soc
    if cell is not None:
        return load_cell(cell), load_protocol(source, as_typed(parameters)), 0.5
    if parameters or _is_protocol(source):
        raise InputError("a protocol's rates and voltages depend on its cell", "Name that with --cell.")
    return load_cell(source), None, 0.5


def _is_protocol(source: PathLike) -> bool:
    name = os.fspath(source)
    if not os.path.isfile(name):
        known = {*library.names("cell"), *library.names("protocol")}
        if name.lower() not in known and not Path(name).suffix:
            raise InputError(f"there is no cell or protocol named {quoted(name)}", suggest(name, known))
        return name.lower() in known and name.lower() not in library.names("cell")
    if name.lower().endswith((".txt", ".json")):
        return True
    document = parse_yaml(Sources().read("cell", name))
    return not isinstance(document, dict) or "steps" in document
