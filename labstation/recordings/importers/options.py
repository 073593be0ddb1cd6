"""What a user can state about an ambiguous file, and what the importer says in return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from labstation.core import units
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.tables.headings import Scale, scale_of
from labstation.recordings.importers.quantities import ROLES, role_named

CHOICES = {
    "sign": ("charge-positive", "discharge-positive", "from-voltage"),
    "date_order": ("day-first", "month-first"),
    "decimal": ("point", "comma"),
}


class NeedsOption(InputError):
    """The remedy is an option, which only an import takes."""


@dataclass
class ImportOptions:
    """Each is needed only where the file does not settle the matter itself."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    """For a quantity, its heading or its position from 1. A current or a channel of 0 stands for none."""
    units: Mapping[str, str] = field(default_factory=dict)
    sign: str | None = None
    time_zone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    """A workbook's sheet, a TDMS group, a Gamry table or a MATLAB struct."""
    period: str | None = None
    """The time between rows, for a file with no time."""
    channel: str | None = None
    """Which to read, of a table that holds several."""

    def __post_init__(self) -> None:
        self.columns = {role_named(name): str(heading).strip() for name, heading in self.columns.items()}
        self.units = {role_named(name): unit for name, unit in self.units.items()}
        for name, choices in CHOICES.items():
            if (given := getattr(self, name)) is not None:
                chosen = "-".join(given.lower().replace("_", " ").split())
                if chosen not in choices:
                    raise InputError(f"{quoted(given)} is not a {name.replace('_', ' ')}", suggest(chosen, choices))
                setattr(self, name, chosen)
        for role in self.units:
            self.scale(role)
        self.zone()
        self.period_s()

    def scale(self, role: str) -> Scale | None:
        """A unit, or what a value of 1 stands for, such as `100 A` for the volts across a shunt."""
        if role not in self.units:
            return None
        dimension = ROLES[role].dimension
        if dimension is None:
            raise InputError(f"the {role} has no unit", "Leave that option out.")
        if scale := scale_of(self.units[role], dimension):
            return scale
        try:
            factor = units.parse_quantity(self.units[role], dimension, difference=True).value
        except InputError:
            factor = 0.0
        if factor <= 0:
            cause = f"{quoted(self.units[role])} is not a unit of {units.kind_name(dimension)}"
            raise InputError(cause, f"Write it like {role}={units.KINDS[dimension].example.split()[-1]}.")
        return Scale(factor, dimension)

    def zone(self) -> ZoneInfo | None:
        try:
            return ZoneInfo(self.time_zone) if self.time_zone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"{quoted(self.time_zone)} is not a time zone", "Write it like Europe/Oslo or UTC."
            ) from None

    def period_s(self) -> float:
        period_s = units.parse_quantity(str(self.period), units.TIME).value if self.period else 0.0
        if self.period and period_s <= 0:
            raise InputError("the period must be above zero", "Write it like 1 s.")
        return period_s


class Findings(list[tuple[str, str]]):
    """Kinds and messages, which become the recording's events."""

    def understood(self, message: str) -> None:
        self.append(("import", message))

    def assumed(self, message: str) -> None:
        self.append(("assumed", message))

    def warn(self, message: str) -> None:
        if ("warning", message) not in self:
            self.append(("warning", message))

    def cut_off(self, line: int) -> None:
        self.warn(f"Line {line} is cut off, and was left out.")
