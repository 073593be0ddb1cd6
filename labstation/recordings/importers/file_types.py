"""Tell by its content what kind of file this is, and open it as a table."""

import gzip
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from labstation.core.errors import InputError, LabstationError, quoted
from labstation.core.tables.layout import Row
from labstation.core.tables.reading import Block, Table, table_of_rows, table_of_text
from labstation.core.text_files import MEGABYTE, as_text, open_bytes
from labstation.recordings.importers import binary_formats, text_formats, vendors, workbooks
from labstation.recordings.importers.options import Findings, ImportOptions
from labstation.recordings.importers.quantities import knows
from labstation.recordings.importers.vendors import Vendor

_MOST_INFLATION = 200
_UNREAD = {
    b"BIO-LOGIC MODULAR FILE": (
        "this is BioLogic's binary .mpr, whose only readers are under the GPL",
        "In EC-Lab or BT-Lab choose Experiment > Export as Text, and import the .mpt file.",
    ),
    b"\0\1\0\0Standard": ("this is a database, such as Arbin's .res", "Export it from MITS Pro as CSV or Excel."),
    b"MATLAB 7.3": ("this is a MATLAB file of version 7.3", "Save it again with save(..., '-v7')."),
}


@dataclass
class Opened:
    table: Table
    vendor: Vendor
    share_read: Callable[[], float]


@contextmanager
def opened(path: Path, options: ImportOptions, findings: Findings) -> Iterator[Opened]:
    with open_bytes(path) as file, ExitStack() as closing:
        size = max(os.fstat(file.fileno()).st_size, 1)
        shares: list[float] = []
        with _as_input_error():
            table, vendor = _open(str(path), file, size, options, findings, shares.append, closing)
        blocks = table.blocks

        def guarded() -> Iterator[Block]:
            with _as_input_error():
                yield from blocks

        table.blocks = guarded()
        vendor = vendor or vendors.vendor_of(table)
        table.allows_unnamed = vendor.is_cycler and table.delimiter != ","
        table.decimal = {"point": ".", "comma": ",", None: table.decimal}[options.decimal]
        yield Opened(table, vendor, lambda: shares[-1] if shares else min(file.tell() / size, 1.0))


@contextmanager
def _as_input_error() -> Iterator[None]:
    """The libraries raise whatever their parsers happen to meet."""
    try:
        yield
    except LabstationError:
        raise
    except Exception as error:
        cause = f"it is damaged, or of a version that cannot be read ({type(error).__name__}: {quoted(error)})"
        raise InputError(cause, "Copy it again, or export it from the cycler's software as CSV.") from error


def _open(
    name: str,
    file: BinaryIO,
    size: int,
    options: ImportOptions,
    findings: Findings,
    advance: Callable[[float], None],
    closing: ExitStack,
) -> tuple[Table, Vendor | None]:
    start = file.read(64)
    file.seek(0)
    for signature, (cause, remedy) in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(cause, remedy)
    if start.startswith(b"NEWARE") and b"\0" in start:
        return binary_formats.neware_table(name, False, findings, advance), vendors.NEWARE
    if start.startswith(b"TDSm"):
        return binary_formats.tdms_table(name, file, options.sheet, findings, advance), vendors.LABVIEW
    if start.startswith(b"PAR1"):
        return binary_formats.parquet_table(name, file, advance), None
    if start.startswith(b"MATLAB 5.0"):
        return binary_formats.matlab_table(name, file, options.sheet, findings, advance), None
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.table_of_workbook(name, workbooks.xls_sheets(file), options.sheet, findings), None
    if start.startswith(b"PK\3\4"):
        members = {member.filename: member.file_size for member in zipfile.ZipFile(file).infolist()}
        if sum(members.values()) > max(_MOST_INFLATION * size, 100 * MEGABYTE):
            raise InputError(f"it unpacks to over {_MOST_INFLATION} times its size", "Export it as CSV.")
        if "data.ndc" in members:
            return binary_formats.neware_table(name, True, findings, advance), vendors.NEWARE
        if not any(member.startswith("xl/") for member in members):
            raise InputError("it is an archive, but neither a workbook nor a Neware file", "Unpack it first.")
        return workbooks.table_of_workbook(name, workbooks.xlsx_sheets(file), options.sheet, findings), None
    unpacked = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if start.startswith(b"\x1f\x8b") else file
    return _open_text(name, closing.enter_context(as_text(unpacked)), options, findings)


def _open_text(name: str, text: TextIO, options: ImportOptions, findings: Findings) -> tuple[Table, Vendor | None]:
    def rows(delimiter: str) -> Iterator[Row]:
        text.seek(0)
        return text_formats.whole_rows(iter(lambda: text.readline(MEGABYTE), ""), delimiter, findings)

    start = text.read(4096).lower()
    if re.search(r"^labview measurement", start, re.MULTILINE):
        delimiter = "," if re.search("measurement,|separator,comma", start) else "\t"
        return table_of_rows(name, text_formats.lvm_rows(rows(delimiter)), knows), vendors.LABVIEW
    if re.search(r"^tag\t", start[:200], re.MULTILINE):
        chosen = text_formats.choose_gamry_tables(text_formats.gamry_tables(rows("\t")), options.sheet, findings)
        return table_of_rows(name, text_formats.gamry_rows(rows("\t"), chosen), knows), vendors.GAMRY
    text.seek(0)
    table = table_of_text(name, text, knows)
    if text_formats.is_nested(table):
        return table_of_rows(name, text_formats.nested_rows(rows(table.delimiter)), knows), vendors.NEWARE
    text_formats.head_bitrode(table)
    return table, None
