"""Run an analysis on a file."""

from labstation.analysis import registry
from labstation.analysis.result import Result
from labstation.cells.definition import load_cell, stored_cell
from labstation.core.errors import Location, located
from labstation.core.library import PathLike
from labstation.recordings.recording import Recording, store_of


def analyze(kind: str, file: PathLike | Recording, cell: PathLike | None = None, **options: object) -> Result:
    """Analyse a recording or another cycler's file. Options are given with units, as in `radius="5 um"`.

    A recording supplies its own cell, and the options that its protocol gave this analysis.
    """
    registry.read_options(kind, options)
    store = store_of(file)
    given = {name: value for name, value in options.items() if value is not None}
    with located(Location(str(file.path if isinstance(file, Recording) else file))):
        the_cell = stored_cell(store.setup()) if cell is None else load_cell(cell)
        return registry.run_analysis(kind, store, the_cell, registry.recorded_options(store, kind) | given)
