"""An equivalent circuit fitted to one file. At the end of a run it also writes the cell file.

`labstation fit` does the same for several files.
"""

import json

from labstation.analysis.fitting.cell_file import fitted_cell_text
from labstation.analysis.fitting.procedure import fit_model
from labstation.analysis.result import Result
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.library import Source
from labstation.core.schema import Section
from labstation.recordings.records import Store


class Options(Section):
    pass


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    if cell is None:
        raise InputError("fit needs to know the cell's chemistry, capacity and limits", "Name the cell with --cell.")
    model, result = fit_model([("this file", store)], cell)
    if text := store.setup().get("cell"):
        sources = json.loads(store.setup().get("sources", "{}")).values()
        file = next((file for file, stored in sources if stored == text), "the recording's cell")
        result.files[".cell.yaml"] = fitted_cell_text(Source(file, text), model, result)
    return result
