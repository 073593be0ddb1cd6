"""Put a scale of SOC on a file's charge."""

from typing import NamedTuple

from pydantic import Field

from labstation.cells.definition import Cell
from labstation.core.schema import AmpereHours, Fraction, Section
from labstation.estimators.registry import first_guess
from labstation.recordings.segments import Log

_NEAR_THE_END = 0.03


class SocOptions(Section):
    capacity: AmpereHours | None = Field(None, description="For SOC. Default: the cell's, or all that the file passes")
    initial_soc: Fraction | None = Field(None, description="Default: from where the cell is full, or from its voltage")


class SocScale(NamedTuple):
    first_soc: float
    capacity_ah: float
    flags: list[str]

    def at(self, net_ah: float) -> float:
        return self.first_soc + net_ah / self.capacity_ah


def soc_scale(log: Log, cell: Cell | None, options: SocOptions) -> SocScale:
    first_v = float(log.read(log.segments[0].start, log.segments[0].start + 1).voltage_v[0])
    marks = [(0.0, first_v), *((s.before_ah + s.ah, s.end_v) for s in log.segments if s.sign)]
    (fullest_ah, fullest_v), emptiest_ah = max(marks), min(marks)[0]
    capacity_ah = options.capacity or (cell.slow_capacity_ah if cell else fullest_ah - emptiest_ah) or 1.0
    if options.initial_soc is not None:
        return SocScale(options.initial_soc, capacity_ah, [])
    if cell is None:
        flag = f"SOC is 1 at the file's fullest point, and counts in {capacity_ah:.4g} Ah. For true SOC, give --cell."
        return SocScale(1 - fullest_ah / capacity_ah, capacity_ah, [flag])
    if fullest_v >= cell.full_v - _NEAR_THE_END * (cell.full_v - cell.empty_v):
        return SocScale(1 - fullest_ah / capacity_ah, capacity_ah, [])
    soc = first_guess(cell, first_v)
    return SocScale(
        soc, capacity_ah, [f"The cell is never full in this file, so SOC counts from its voltage: {soc:.0%}."]
    )
