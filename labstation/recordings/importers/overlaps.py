"""Leave out the rows that a file repeats where two exports of one test were joined."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from labstation.recordings.importers.column_file import ColumnFile
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.reading import COUNTER_ROLES, Columns, Raw

_TIMES = ("time", "day-first", "month-first")
# Record numbers and counters may start again in each export, so they are not compared.
_MEASURED = ("current", "voltage", "step", "cycle")
_BLOCK_ROWS = 100_000
_MOST_RESTARTS = 300
"""Time that starts again more often than this does so with each step, and shows no overlap."""
_MOST_ROWS_A_STAMP = 100
_ROUNDING = 2e-5


def drop_overlaps(raw: Raw, findings: Findings) -> None:
    if not {"current", "voltage"} & set(raw.roles):
        return
    for key in _TIMES:
        if key in raw.extents and raw.extents[key].falls and (repeats := _repeats(raw.stored, key)):
            line = raw.stored.read(["line"], repeats[0].start, repeats[0].start + 1)["line"][0]
            _retire_counters(raw, key, repeats, findings)
            raw.rewrite(_without(raw, repeats))
            findings.warn(
                f"From line {line:.0f}, {sum(map(len, repeats)):,} rows repeat earlier ones, as where exports"
                " overlap. They count once."
            )


def _retire_counters(raw: Raw, key: str, repeats: Sequence[range], findings: Findings) -> None:
    """A counter that each export starts afresh would lose its place at the seam."""
    counters = [role for role in COUNTER_ROLES if role in raw.roles]
    for span in repeats:
        old, new = (raw.stored.read([key, *counters], row - 1, row) for row in (span.start, span.stop))
        if old[key] == new[key] and not all(np.isclose(old[c], new[c], 1e-3, 0, True).all() for c in counters):
            for role in counters:
                del raw.roles[role]
            findings.warn("Its counters differ between the exports that overlap, and were left out.")
            return


def _without(raw: Raw, repeats: Sequence[range]) -> Iterator[Columns]:
    start = 0
    for block in raw.blocks():
        kept = np.ones(len(block["line"]), dtype=bool)
        for span in repeats:
            kept[max(span.start - start, 0) : max(span.stop - start, 0)] = False
        start += len(kept)
        yield {name: values[kept] for name, values in block.items()}


def _falls(stored: ColumnFile, key: str) -> Iterator[int]:
    for start in range(0, stored.rows, _BLOCK_ROWS):
        values = stored.read([key], start, start + _BLOCK_ROWS + 1)[key]
        yield from (start + 1 + np.flatnonzero(np.diff(values) < 0)).tolist()


def _repeats(stored: ColumnFile, key: str) -> list[range]:
    repeats: list[range] = []
    rising: list[range] = []
    start = restarts = 0
    for fall in _falls(stored, key):
        if fall < start:
            continue
        rising.append(range(start, fall))
        if count := _repeated(_Stretch(stored, key, rising), fall):
            repeats.append(range(fall, fall + count))
        else:
            rising = []
            if (restarts := restarts + 1) > _MOST_RESTARTS:
                break
        start = fall + count
    return repeats


class _Stretch:
    """The rows kept since time last started again, as one table in the order of time."""

    def __init__(self, stored: ColumnFile, key: str, spans: Sequence[range]) -> None:
        self.stored, self.key, self._spans = stored, key, spans
        self.names = [name for name in (*_TIMES, *_MEASURED) if name in stored.columns]
        self.rows = sum(map(len, spans))

    def read(self, names: Sequence[str], start: int, stop: int) -> Columns:
        parts, before = [], 0
        for span in self._spans:
            part = span[max(start - before, 0) : max(stop - before, 0)]
            parts.append(self.stored.read(names, part.start, part.stop))
            before += len(span)
        return {name: np.concatenate([part[name] for part in parts]) for name in names}

    def time_at(self, row: int) -> float:
        return float(self.read([self.key], row, row + 1)[self.key][0])


def _repeated(earlier: _Stretch, fall: int) -> int:
    """How many rows from `fall` on are a copy. A copy that strays from its original midway is another test."""
    stored, key = earlier.stored, earlier.key
    time = float(stored.read([key], fall, fall + 1)[key][0])
    first = bisect_left(range(earlier.rows), time, key=earlier.time_at)
    for start in range(first, min(first + _MOST_ROWS_A_STAMP, earlier.rows)):
        if earlier.time_at(start) != time:
            break
        most = min(earlier.rows - start, stored.rows - fall)
        count = _alike(earlier, start, fall, most)
        if count == most:
            return count
        last, following = stored.read([key], fall + count - 1, fall + count + 1)[key]
        if count and (following < last or following > earlier.time_at(earlier.rows - 1)):
            return count
    return 0


def _alike(earlier: _Stretch, start: int, fall: int, most: int) -> int:
    for done in range(0, most, _BLOCK_ROWS):
        end = min(done + _BLOCK_ROWS, most)
        old = earlier.read(earlier.names, start + done, start + end)
        new = earlier.stored.read(earlier.names, fall + done, fall + end)
        same = np.all(
            [np.isclose(old[name], new[name], _ROUNDING * (name in _MEASURED[:2]), 0, True) for name in old], axis=0
        )
        if not same.all():
            return done + int(same.argmin())
    return most
