"""Files that a library reads: Neware's, TDMS, Parquet and MATLAB."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from labstation.core.errors import InputError, quoted, suggest
from labstation.core.extras import import_extra
from labstation.core.tables.headings import parse_heading
from labstation.core.tables.reading import MOST_COLUMNS, Block, Table, no_rows
from labstation.recordings.importers.labels import listed
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.quantities import knows, ranks

_BLOCK_ROWS = 65_536
_NEWARE_HEADINGS = {"Time": "Time (s)", "Voltage": "Voltage (V)", "Step": "Step Count", "Index": "Record"}


def _cells(values: ArrayLike) -> np.ndarray | list[str]:
    array = np.asarray(values)
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    return array if array.dtype.kind == "M" else ["" if value is None else str(value) for value in array.tolist()]


def _table(file: str, names: Sequence[str], parts: Iterator[Sequence[Any]]) -> Table:
    def blocks() -> Iterator[Block]:
        row = 1
        for part in parts:
            yield Block(range(row, row + len(part[0])), [_cells(values) for values in part])
            row += len(part[0])

    remaining = blocks()
    first = next(remaining, None) if names else None
    if first is None or not first.lines:
        raise no_rows(file)
    head = [[str(column[row]) for column in first.columns] for row in range(min(len(first.lines), 50))]
    return Table(file, [parse_heading(name) for name in names], head, chain([first], remaining), decimal=".")


def _table_of_columns(file: str, columns: Mapping[str, Any], advance: Callable[[float], None]) -> Table:
    rows = min(map(len, columns.values()), default=0)

    def parts() -> Iterator[list[Any]]:
        for start in range(0, rows, _BLOCK_ROWS):
            advance(start / rows)
            yield [values[start : min(start + _BLOCK_ROWS, rows)] for values in columns.values()]

    return _table(file, list(columns), parts())


@contextmanager
def _heard(library: str, findings: Findings) -> Iterator[None]:
    """What a library logs about the file becomes a finding. Its notices to programmers are dropped."""

    def note(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            findings.assumed(f"The reader says: {quoted(record.getMessage())}")
        return False

    logger = logging.getLogger(library)
    logger.addFilter(note)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.removeFilter(note)


def neware_table(file: str, is_zipped: bool, findings: Findings, advance: Callable[[float], None]) -> Table:
    # The library's own entry point goes by the file's name.
    module = import_extra(
        "NewareNDA.NewareNDAx" if is_zipped else "NewareNDA.NewareNDA", "formats", "Reading a Neware file"
    )
    with _heard("newarenda", findings):
        frame = module.read_ndax(file) if is_zipped else module.read_nda(file, software_cycle_number=True)
    columns = {}
    for name in frame:
        series = frame[name]
        if name == "Timestamp" and getattr(series.dtype, "tz", None):
            columns["Unix Time (s)"] = (
                series.dt.tz_convert(None).to_numpy().astype("datetime64[us]").astype(np.int64) / 1e6
            )
        else:
            unit = {"T": " (degC)", "V": " (V)"}.get(name.rstrip("-0123456789"), "")
            columns[_NEWARE_HEADINGS.get(name, name + unit)] = series.to_numpy()
    return _table_of_columns(file, columns, advance)


def tdms_table(
    file: str, stream: BinaryIO, wanted: str | None, findings: Findings, advance: Callable[[float], None]
) -> Table:
    tdms = import_extra("nptdms", "formats", "Reading a TDMS file").TdmsFile.open(stream)
    groups = {group.name: channels for group in tdms.groups() if (channels := [c for c in group.channels() if len(c)])}
    if not groups:
        raise no_rows(file)
    if wanted is not None and wanted not in groups:
        raise InputError(f"it has no group {quoted(wanted)}", suggest(wanted, groups))
    name = wanted or max(groups, key=lambda name: (knows([c.name for c in groups[name]]), max(map(len, groups[name]))))
    if len(groups) > 1 and wanted is None:
        findings.assumed(f"The group {quoted(name)} was read, of {len(groups)}. For another, use --sheet.")
    longest = max(groups[name], key=lambda channel: (knows([channel.name]), len(channel)))
    step_s, columns = longest.properties.get("wf_increment"), {}
    for channel in groups[name]:
        unit = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription")
        if channel.properties.get("wf_increment", step_s) != step_s or len(channel) < 0.99 * len(longest):
            findings.warn(f"The channel {quoted(channel.name)} has another rate or length, and was left out.")
        else:
            columns[f"{channel.name} [{unit}]" if unit else channel.name] = channel
    if step_s and not any(parse_heading(name).key in ("time", "timestamp", "testtime") for name in columns):
        columns["Time (s)"] = _Ticks(float(step_s), len(longest))
    return _table_of_columns(file, columns, advance)


class _Ticks:
    """A waveform's times, made as they are asked for."""

    def __init__(self, step_s: float, count: int) -> None:
        self._step_s, self._count = step_s, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> Any:
        return np.arange(rows.start, rows.stop) * self._step_s


def parquet_table(file: str, stream: BinaryIO, advance: Callable[[float], None]) -> Table:
    parquet = import_extra("pyarrow.parquet", "formats", "Reading a Parquet file").ParquetFile(stream)
    zoned = [getattr(field.type, "tz", None) for field in parquet.schema_arrow]

    def parts() -> Iterator[list[Any]]:
        done = 0
        for batch in parquet.iter_batches(_BLOCK_ROWS):
            advance(done / parquet.metadata.num_rows)
            done += len(batch)
            arrays = [column.to_numpy(zero_copy_only=False) for column in batch.columns]
            yield [
                a.astype("datetime64[us]").astype(np.int64) / 1e6 if zone else a
                for a, zone in zip(arrays, zoned, strict=True)
            ]

    return _table(file, parquet.schema_arrow.names, parts())


def matlab_table(
    file: str, stream: BinaryIO, wanted: str | None, findings: Findings, advance: Callable[[float], None]
) -> Table:
    """Vectors of one length: the file's variables, or the fields of a struct at any depth."""
    from scipy.io import loadmat

    structs = dict(_structs("", loadmat(stream, simplify_cells=True)))
    if not structs:
        raise InputError("it holds no vectors of numbers", "Save vectors or a struct of them; a table is not read.")
    if wanted is not None and wanted not in structs:
        raise InputError(f"it has no struct {quoted(wanted)}", f"It has {listed([name for name in structs if name])}.")
    merits = {name: _merit(columns) for name, columns in structs.items()}
    name = wanted or max(structs, key=merits.__getitem__)
    if name and wanted is None:
        alike = [other for other in structs if other and (merits[other][0] or merits[other] == merits[name])]
        if len(alike) > 1:
            raise InputError(
                f"it holds several tables: {listed(alike)}",
                f'Import one at a time, like labstation import FILE --sheet "{quoted(name)[1:-1]}" --out RUN.h5.',
            )
        findings.understood(f"The records are in {quoted(name)}.")
    return _table_of_columns(file, structs[name], advance)


def _merit(columns: Mapping[str, np.ndarray]) -> tuple[bool, bool, int]:
    """Whether they are a test's samples, whether they are more than settings, and how many are known."""
    roles = {role for name in columns for role in ranks(parse_heading(name))}
    has_rows = len(next(iter(columns.values()))) > 1
    return has_rows and ({"current", "voltage"} <= roles or "frequency" in roles), has_rows, knows(list(columns))


def _structs(path: str, value: object) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Each set of vectors, under the name that it has in MATLAB."""
    if isinstance(value, dict):
        arrays = {name: np.atleast_1d(v) for name, v in value.items() if isinstance(v, np.ndarray | float | int)}
        vectors = {name: values for name, values in arrays.items() if values.ndim == 1 and values.dtype.kind in "fiub"}
        if rows := max(map(len, vectors.values()), default=0):
            yield path, {name: values for name, values in vectors.items() if len(values) == rows}
        for name, inner in value.items():
            yield from _structs(f"{path}.{name}".lstrip("."), inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        if value.ndim == 2 and 1 < min(value.shape) <= MOST_COLUMNS:
            columns = value.T if len(value) >= len(value.T) else value
            yield path, {f"column {number}": values for number, values in enumerate(columns, 1)}
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
        for number, inner in enumerate(value if isinstance(value, list) else value.ravel("F"), 1):
            yield from _structs(f"{path}({number})", inner)
    elif names := getattr(value, "_fieldnames", None):
        # scipy leaves the structs of a matrix of cells as objects.
        yield from _structs(path, {name: getattr(value, name) for name in names})
