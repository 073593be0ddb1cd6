"""Fit a cell's model to test files, and write it as a new cell file."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from labstation.analysis.fitting.cell_file import fitted_cell_text
from labstation.analysis.fitting.procedure import fit_model
from labstation.analysis.result import Result
from labstation.cells.definition import load_cell
from labstation.core.errors import InputError, Location
from labstation.core.library import PathLike, Sources
from labstation.recordings.durable import refuse_if_taken
from labstation.recordings.hdf5.writer import drafting
from labstation.recordings.recording import Recording, store_of

_MOST_FILES = 50


def fit(files: PathLike | Recording | Iterable[PathLike | Recording], cell: PathLike, out: PathLike) -> Result:
    """Write `cell` with a model fitted to `files` as the new file `out`. An existing file is never overwritten.

    The files may be any mix of slow sweeps, pulse tests, drive cycles and spectra, in any order. The
    result's table `tests` says what each was taken for, and its flags what none of them identified.
    """
    given = [files] if isinstance(files, str | os.PathLike | Recording) else list(files)
    target, sources = Path(out), Sources()
    if not 0 < len(given) <= _MOST_FILES:
        raise InputError(f"fit takes 1 to {_MOST_FILES} files, and was given {len(given)}", "Name the cell's tests.")
    refuse_if_taken(target)
    if target.suffix.lower() not in (".yaml", ".yml"):
        raise InputError("a cell file's name ends in .yaml", "Choose such a name.", Location(str(target)))
    the_cell = load_cell(cell, sources)
    unique = {file if isinstance(file, Recording) else os.path.realpath(file): file for file in given}.values()
    stores = [
        (str(file.path or "a recording" if isinstance(file, Recording) else file), store_of(file)) for file in unique
    ]
    with np.errstate(all="ignore"):
        model, result = fit_model(stores, the_cell)
    with drafting(target) as draft:
        draft.write_text(fitted_cell_text(sources.read("cell", cell), model, result, target.parent), encoding="utf-8")
    return result
