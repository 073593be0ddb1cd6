"""Columns of words: the channel that a row belongs to, and the remarks beside it."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, quoted
from labstation.core.sample import Floats
from labstation.core.tables.reading import Block
from labstation.core.tables.values import MISSING, plain
from labstation.recordings.importers.columns import Column
from labstation.recordings.importers.options import ImportOptions, NeedsOption

_MOST_SHOWN = 8
_MOST_CHANNELS = 2000
MOST_NOTES = 10_000


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_SHOWN:,} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(map(quoted, names[:_MOST_SHOWN])) + more


def _label(cell: object) -> str:
    """`1`, `01` and `1.0` are one channel."""
    text = units.tidy(plain(str(cell)))
    try:
        number = float(text)
    except ValueError:
        return "" if text.lower() in MISSING else text
    return f"{number:.15g}" if np.isfinite(number) else ""


class ChannelChoice:
    """Keeps the rows of one channel, since those of several cells must never be counted as one."""

    def __init__(self, column: Column | None, options: ImportOptions) -> None:
        wanted = options.channel
        self.is_settled = wanted is not None or "channel" in options.columns
        if wanted is not None and column is None:
            raise NeedsOption("it has no column of channels to choose from", "Name one with --column channel=HEADING.")
        self._column, self._wanted = column, None if wanted is None else _label(wanted).lower()
        self._seen: dict[str, str] = {}
        self._last = ""

    def is_at(self, position: int) -> bool:
        return self._column is not None and self._column.position == position

    def chosen(self, block: Block) -> Block:
        if self._column is None:
            return block
        cells = block.columns[self._column.position]
        cells = np.nan_to_num(cells, nan=np.inf).tolist() if isinstance(cells, np.ndarray) else cells
        labels = {cell: _label(cell) for cell in dict.fromkeys(cells)}
        if len(self._seen) < _MOST_CHANNELS:
            self._seen |= {label.lower(): label for label in labels.values() if label}
        if self._wanted is None:
            return block
        kept = []
        for cell in cells:
            # A spreadsheet may name the channel only on its first row.
            self._last = labels[cell].lower() or self._last
            kept.append(self._last == self._wanted)
        columns = [each[kept] if isinstance(each, np.ndarray) else list(compress(each, kept)) for each in block.columns]
        return Block(list(compress(block.lines, kept)), columns)

    def check(self) -> str:
        """Once every row is read. Returns what there is to say."""
        if self._column is None:
            return ""
        heading, names = quoted(self._column.heading), list(self._seen.values())
        if self._wanted is None and len(names) > 1:
            example = f'"{names[0]}"' if " " in names[0] else names[0]
            raise InputError(
                f"it holds several channels, as {heading} has {listed(names)}",
                f"Import one at a time, like labstation import FILE --channel {quoted(example)[1:-1]} --out RUN.h5."
                " If they are all one cell, use --column channel=0.",
            )
        if self._wanted is not None and self._wanted not in self._seen:
            raise InputError(f"{heading} has no channel {quoted(self._wanted)}", f"It has {listed(names)}.")
        return "" if self._wanted is None else f"Only the rows where {heading} is {quoted(self._wanted)} were read."


def refuse_turns(times: Floats, columns: Mapping[str, Floats]) -> None:
    """Rows that share their time, while a whole number goes round and round, are channels under another heading."""
    if len(times) < 12 or np.mean(np.diff(times) == 0) < 0.45:
        return
    for heading, values in columns.items():
        count = len(np.unique(values))
        if 1 < count <= len(values) / 4 and (values == np.round(values)).all():
            if np.mean(np.diff(values) != 0) > 0.9 and np.mean(values[count:] == values[:-count]) > 0.9:
                raise NeedsOption(
                    f"it seems to hold several channels: rows share their times, and {quoted(heading)} goes round",
                    f"Import one at a time, with --column channel=HEADING --channel {values[0]:.0f}."
                    " If they are all one cell, use --column channel=0.",
                )


class Remarks:
    """A remark that is repeated down its column counts where it first stands."""

    def __init__(self, position: int, notes: list[tuple[int, str]]) -> None:
        self._position, self._notes, self._last = position, notes, ""

    def read(self, block: Block) -> None:
        cells = block.columns[self._position]
        if isinstance(cells, np.ndarray):
            return
        for line, cell in zip(block.lines, cells, strict=True):
            if cell != self._last:
                self._last = cell
                if cell.strip().lower() not in MISSING and len(self._notes) <= MOST_NOTES:
                    self._notes.append((line, cell.strip()))
