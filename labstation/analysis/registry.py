"""Find an analysis by name, check its options and run it."""

import importlib
import json
import pkgutil
from collections.abc import Mapping
from types import ModuleType
from typing import cast

import numpy as np

from labstation.analysis import kinds
from labstation.analysis.result import Result
from labstation.cells.definition import Cell
from labstation.core.errors import InputError, Location, quoted, suggest
from labstation.core.schema import Section, validate
from labstation.core.yaml_files import normal_key
from labstation.recordings.doubts import result_flags
from labstation.recordings.records import Store


def analysis_names() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(kinds.__path__)]


def normal_name(kind: str) -> str:
    name = normal_key(kind).replace("_", "-")
    if name not in analysis_names():
        raise InputError(f"there is no analysis named {quoted(kind)}", suggest(name, analysis_names()))
    return name


def _module(kind: str) -> ModuleType:
    return importlib.import_module(f"{kinds.__name__}.{normal_name(kind).replace('-', '_')}")


def description(kind: str) -> str:
    return (_module(kind).__doc__ or "").partition("\n")[0]


def options_model(kind: str) -> type[Section]:
    return cast(type[Section], _module(kind).Options)


def read_options(kind: str, options: Mapping[str, object]) -> Section:
    given = {normal_key(name): value for name, value in options.items() if value is not None}
    return validate(options_model(kind), given, Location(f"the options of {normal_name(kind)}"))


def run_analysis(kind: str, store: Store, cell: Cell | None, options: Mapping[str, object]) -> Result:
    checked = read_options(kind, options)
    # Real data divides by zero here and there, and NaN is how a result says so.
    with np.errstate(all="ignore"):
        result = cast(Result, _module(kind).analyze(store, cell, checked))
    result.flags = [*result_flags(store), *result.flags]
    return result


def recorded_options(store: Store, kind: str) -> dict[str, object]:
    return dict(json.loads(str(store.results().get(normal_name(kind), {}).get("options", "{}"))))
