"""What an analysis returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from labstation.core.figures import Figure
from labstation.recordings.records import Column

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Result:
    """Names end in their unit. What the data cannot identify is NaN, and a flag says why."""

    values: dict[str, object] = field(default_factory=dict)
    """Numbers, texts and short lists of numbers."""
    columns: dict[str, Mapping[str, Column]] = field(default_factory=dict)
    """Tables, each as columns of equal length. A name like `a.b` is nested in JSON."""
    flags: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    """Texts that a run writes beside its recording, by suffix, such as `.cell.yaml`."""

    def __getitem__(self, name: str) -> Any:
        """A value, or a table as a pandas frame."""
        return self._frame(name) if name in self.columns else self.values[name]

    def __repr__(self) -> str:
        return f"<Result: {', '.join([*self.values, *self.columns])}>"

    def _frame(self, name: str) -> pd.DataFrame:
        import pandas as pd  # The command line prints results without it.

        return pd.DataFrame(self.columns[name])

    def as_json(self) -> dict[str, Any]:
        """Plain data, with each table as a list of rows and None for NaN."""
        tables = {
            name: [_nested(dict(zip(table, row, strict=True))) for row in zip(*table.values(), strict=True)]
            for name, table in self.columns.items()
        }
        return _nested(self.values) | tables | {"flags": list(self.flags)}


def as_columns(rows: Sequence[Mapping[str, object]]) -> dict[str, np.ndarray]:
    """A table from its rows. What a row lacks is NaN."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, math.nan) for row in rows]) for name in names}


def listed(numbers: Column) -> str:
    """The first few, for a flag."""
    return ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")


def median_of(values: ArrayLike) -> float:
    """Of those that are known; NaN if none is."""
    known = np.asarray(values, dtype=float)[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


def shown(value: object) -> str:
    """A value as text for people. A dash stands for what was not identified."""
    plain = _plain(value)
    if isinstance(plain, list):
        return ", ".join(map(shown, plain))
    if isinstance(plain, bool):
        return "yes" if plain else "no"
    if isinstance(plain, float):
        return f"{plain:.0f}" if 1e5 <= abs(plain) < 1e9 else f"{plain:.5g}"
    return "-" if plain is None else str(plain)


def _nested(flat: Mapping[str, object]) -> dict[str, object]:
    nested: dict[str, object] = {}
    for name, value in flat.items():
        outer, dot, inner = name.partition(".")
        if dot:
            cast(dict[str, object], nested.setdefault(outer, {}))[inner] = _plain(value)
        else:
            nested[name] = _plain(value)
    return nested


def _plain(value: object) -> object:
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
