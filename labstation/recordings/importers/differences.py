"""A current or a voltage that the file has only as two columns: supply and load, or each electrode's potential."""

import numpy as np

from labstation.core import units
from labstation.core.errors import quoted
from labstation.core.tables.headings import Scale
from labstation.core.tables.values import scaled
from labstation.recordings.importers.columns import Column
from labstation.recordings.importers.options import Findings, NeedsOption
from labstation.recordings.importers.quantities import PAIRS
from labstation.recordings.importers.reading import Columns, Raw

_OFFSET = 0.05
"""Of the largest current: what an idle instrument may show."""


def take_differences(raw: Raw, findings: Findings) -> None:
    for role, pair in PAIRS.items():
        if present := [part for part in pair if part in raw.roles]:
            _subtract(raw, role, present, findings)


def _subtract(raw: Raw, role: str, parts: list[str], findings: Findings) -> None:
    columns = {part: raw.roles.pop(part) for part in parts}
    first = columns[parts[0]]
    scales = [column.scale for column in columns.values()]
    if any(scales) and not all(scales):
        raise NeedsOption(f"only one of its two columns of {role} has a unit", f"State both with --unit {role}=UNIT.")
    factors = {
        part: (column.scale.factor if column.scale else 1.0) * (1 if part == PAIRS[role][0] else -1)
        for part, column in columns.items()
    }
    if role == "current":
        peak = max(raw.extents[part].peak * abs(factor) for part, factor in factors.items())
        factors = {part: by * _sign_of(raw, part, columns[part], peak / abs(by)) for part, by in factors.items()}

    def with_difference(block: Columns) -> Columns:
        values = np.array([scaled(block.pop(part), factors[part]) for part in parts])
        # The column of the idle instrument may be left empty.
        total = np.where(np.isnan(values).all(0), np.nan, np.nansum(values, 0)) if role == "current" else values.sum(0)
        return block | {role: total}

    raw.rewrite(map(with_difference, raw.blocks()))
    scale = Scale(1.0, units.CURRENT if role == "current" else units.VOLTAGE) if first.scale else None
    heading = " minus ".join(column.heading for column in columns.values())
    raw.roles[role] = first._replace(heading=heading, scale=scale)
    if len(parts) > 1:
        findings.assumed(
            f"The {role} is {' minus '.join(quoted(column.heading) for column in columns.values())}."
            f" For one column alone, use --column {role}=HEADING."
        )


def _sign_of(raw: Raw, part: str, column: Column, peak: float) -> int:
    """Each column gives the size of a current, but may write it with a minus sign."""
    extent = raw.extents[part]
    if min(extent.highest, -extent.lowest) > _OFFSET * peak:
        raise NeedsOption(
            f"{quoted(column.heading)} has both signs, so it is not the current of one direction alone",
            "Name the column of the cell's own current with --column current=HEADING.",
        )
    return -1 if -extent.lowest > extent.highest else 1
