"""Run an analysis on a file."""

from pathlib import Path

from labstation.analysis import registry
from labstation.analysis.result import Result
from labstation.analysis.storing import require_finished, store_result
from labstation.cells.definition import load_cell, stored_cell
from labstation.core.errors import Location, located
from labstation.core.library import PathLike
from labstation.core.yaml_files import normal_key
from labstation.recordings.recording import Recording, store_of


def analyze(
    kind: str, file: PathLike | Recording, cell: PathLike | None = None, *, store: bool = False, **options: object
) -> Result:
    """Analyse a recording or another cycler's file. Options are given with units, as in `radius="5 um"`.

    A recording supplies its own cell, and the options that its protocol gave this analysis. With `store`, a finished
    recording keeps the result and its options, in place of any earlier one of that kind.
    """
    registry.read_options(kind, options)
    source, path = store_of(file), file.path if isinstance(file, Recording) else Path(file)
    keeper = require_finished(path) if store else None
    given = {normal_key(name): value for name, value in options.items() if value is not None}
    with located(Location(str(path))):
        the_cell = stored_cell(source.setup()) if cell is None else load_cell(cell)
        given = registry.recorded_options(source, kind) | given
        result = registry.run_analysis(kind, source, the_cell, given)
    if keeper:
        store_result(keeper, registry.normal_name(kind), result, given, None if cell is None else str(cell))
    return result
