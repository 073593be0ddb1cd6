"""Hold columns in a temporary file, so that memory need not."""

from __future__ import annotations

import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from labstation.core.errors import StorageError
from labstation.core.sample import Floats
from labstation.recordings.memory_store import MemoryStore

_IN_MEMORY_BYTES = 32 << 20
_SAMPLE_STRETCHES = 32
_STRETCH_ROWS = 10_000


class ColumnFile:
    def __init__(self) -> None:
        self.columns: list[str] = []
        self._starts = [0]
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    @property
    def rows(self) -> int:
        return self._starts[-1]

    def append(self, block: Mapping[str, Floats]) -> None:
        self.columns = self.columns or list(block)
        try:
            for name in self.columns:
                self._file.write(np.asarray(block[name], dtype=np.float64).tobytes())
        except OSError as error:
            cause = f"the temporary folder {tempfile.gettempdir()} cannot be written ({error.strerror})"
            raise StorageError(cause, "Free some space there, or set TMPDIR to another disk.") from None
        self._starts.append(self.rows + len(block[self.columns[0]]))

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        stop = min(stop, self.rows)
        table = {name: np.empty(max(stop - start, 0)) for name in columns}
        part, row = bisect_right(self._starts, start) - 1, start
        with self._lock:
            while row < stop:
                first, end = self._starts[part : part + 2]
                count = min(end, stop) - row
                for name, values in table.items():
                    self._file.seek(
                        8 * (first * len(self.columns) + self.columns.index(name) * (end - first) + row - first)
                    )
                    values[row - start : row - start + count] = np.frombuffer(self._file.read(8 * count))
                part, row = part + 1, row + count
        return table

    def sample(self, columns: Sequence[str]) -> dict[str, Floats]:
        """Every row or, of a long table, stretches from all along it with a row of NaN between them."""
        if self.rows <= _SAMPLE_STRETCHES * _STRETCH_ROWS:
            return self.read(columns, 0, self.rows)
        starts = np.linspace(0, self.rows - _STRETCH_ROWS, _SAMPLE_STRETCHES).astype(int).tolist()
        parts = [self.read(columns, start, start + _STRETCH_ROWS) for start in starts]
        return {name: np.concatenate([np.append(part[name], np.nan) for part in parts]) for name in columns}


@dataclass
class ColumnFileStore(MemoryStore):
    """A recording whose samples stay in a `ColumnFile`."""

    stored: ColumnFile = field(default_factory=ColumnFile)
    step_starts: Sequence[int] = ()
    """The first row of each step, where those were found only after the samples were stored."""

    def columns(self) -> list[str]:
        return list(self.stored.columns)

    def row_count(self) -> int:
        return self.stored.rows

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        table = self.stored.read(columns, start, stop)
        if self.step_starts and "step" in table:
            table["step"] = np.searchsorted(self.step_starts, start + np.arange(len(table["step"])), "right").astype(
                float
            )
        return table


def filled_forward(values: Floats, before: float) -> Floats:
    """Each NaN takes the last value above it, or `before`."""
    known = np.isfinite(values)
    if known.all():
        return values
    return np.append(before, values)[np.maximum.accumulate(np.where(known, np.arange(1, len(values) + 1), 0))]
