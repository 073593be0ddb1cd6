"""The campaign file: runs and sweeps, expanded into a list and checked."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Literal, cast

from pydantic import BeforeValidator, Field

from labstation.core import library, units
from labstation.core.errors import InputError, Location, quoted
from labstation.core.library import PathLike, Source, Sources
from labstation.core.schema import AS_LIST, Fraction, Seconds, Section, validate
from labstation.core.yaml_files import Fields, Items, as_yaml, parse_yaml, place_at, value_at, where_of
from labstation.runtime.connection import clock_for
from labstation.runtime.plan import Plan, make_plan
from labstation.runtime.starting import file_stem, labels_of
from labstation.sequence.compiler import read_protocol_file

MOST_RUNS = 1000
_INLINE = " (its own protocol)"
_SWEPT_SETTINGS = ("protocol", "station", "cell", "sample", "temperature", "sim_soc", "initial_soc")


def _words(value: object) -> object:
    return " ".join(value.lower().replace(",", " ").split()) if isinstance(value, str) else value


class Settings(Section):
    """What a run may state, and the campaign may state for all its runs."""

    protocol: str | list[object] | dict[str, object] = ""
    """A name or path, or the protocol itself."""
    station: str = ""
    cell: str = ""
    parameters: dict[str, str | list[str]] = Field(default_factory=dict)
    temperature: str = ""
    soak: str = "1 h"
    sample: str = ""
    operator: str = ""
    notes: str = ""
    estimators: Annotated[list[str], AS_LIST] = Field(default_factory=list)
    initial_soc: Fraction | None = None
    sim_soc: Fraction | None = None
    speed: str | None = None


class RunEntry(Settings):
    name: str = ""
    sweep: dict[str, Annotated[list[object], AS_LIST, Field(min_length=1)]] = Field(default_factory=dict)
    repeat: Annotated[int, Field(ge=1)] = 1


class CampaignFile(Settings):
    name: str = ""
    description: str = ""
    start: str = ""
    on_failure: Annotated[Literal["stop", "skip", "retry", "retry then skip"], BeforeValidator(_words)] = "stop"
    retries: Annotated[int, Field(ge=1, le=100)] = 2
    retry_after: Seconds = 60.0
    runs: Annotated[list[RunEntry], Field(min_length=1)]


@dataclass(frozen=True)
class PlannedRun:
    name: str
    plan: Plan
    settings: Settings
    swept: dict[str, str]
    labels: dict[str, str]


@dataclass(frozen=True)
class CampaignPlan:
    name: str
    text: str
    file: CampaignFile
    start: datetime | None
    runs: list[PlannedRun]


def plan_campaign(file: PathLike, sources: Sources | None = None) -> CampaignPlan:
    """Read a campaign, and make every refusal that its runs would make without an instrument."""
    source = (sources or Sources()).read("campaign", file)
    document, whole = parse_yaml(source), Location(source.file)
    campaign = validate(CampaignFile, document, whole)
    try:
        start = start_time(campaign.start, datetime.now().astimezone())
    except InputError as error:
        raise InputError(f"start: {error.cause}", error.remedy, place_at(document, "start")) from None
    count = sum(entry.repeat * math.prod(map(len, entry.sweep.values())) for entry in campaign.runs)
    if count > MOST_RUNS:
        raise InputError(f"it makes {count:,} runs, over the limit of {MOST_RUNS:,}", "Split it.", whole)

    runs: list[PlannedRun] = []
    for entry, node in zip(campaign.runs, cast(Items, value_at(document, ["runs"])), strict=True):
        where = where_of(node, whole)
        for settings, swept in _expand(campaign, entry, where):
            try:
                plan = _plan(settings, Path(source.file))
                clock_for(plan, settings.speed)
                labels = labels_of(sample=settings.sample, operator=settings.operator, notes=settings.notes)
                title = "_".join([entry.name or plan.program.name, *map(_short, swept.values())])
                for _ in range(entry.repeat):
                    name = file_stem(f"{len(runs) + 1:0{len(str(count))}}_{title}")
                    runs.append(PlannedRun(name, plan, settings, swept, labels))
            except InputError as error:
                which = "".join(f", {name} {value}" for name, value in swept.items())
                inner = f"{error.where}: " if error.where and not error.where.file.endswith(_INLINE) else ""
                raise InputError(f"run {len(runs) + 1}{which}: {inner}{error.cause}", error.remedy, where) from None
    return CampaignPlan(campaign.name or Path(source.file).stem, source.text, campaign, start, runs)


def start_time(text: str, now: datetime) -> datetime | None:
    """`22:00` is the next time that the PC's clock shows it. A date without a zone is local."""
    text = text.strip().lower()
    if text in ("", "now"):
        return None
    with suppress(ValueError, OverflowError, OSError):
        if text.startswith("in "):
            return now + timedelta(seconds=max(units.parse_quantity(text[3:], units.TIME).value, 0.0))
        if clock := re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", text):
            at = time(*(int(part or 0) for part in clock.groups()))  # type: ignore[arg-type]
            days = (now.date() + timedelta(days=later) for later in (0, 1))
            return next(start for day in days if (start := datetime.combine(day, at).astimezone()) > now)
        if re.match(r"\d{4}-\d\d-\d\d", text):
            start = datetime.fromisoformat(text.upper()).astimezone()
            if start > now - timedelta(minutes=1):
                return start
            text = ""
    if not text:
        raise InputError("that time has passed", "Give a later one, or remove the line to start now.")
    raise InputError(f"{quoted(text)} is not a time", "Write it like 22:00, 2031-01-31 22:00 or 'in 2 h'.")


def _expand(campaign: CampaignFile, entry: RunEntry, where: Location) -> Iterator[tuple[Settings, dict[str, str]]]:
    """Every combination; the sweep's first key changes slowest."""
    stated = {name: getattr(campaign, name) for name in Settings.model_fields}
    stated |= {name: getattr(entry, name) for name in entry.model_fields_set & set(Settings.model_fields)}
    for values in itertools.product(*entry.sweep.values()):
        merged, swept = dict(stated), {}
        merged["parameters"] = campaign.parameters | entry.parameters
        for key, value in zip(entry.sweep, values, strict=True):
            # A mapping sets several things together, such as a cell and the station that it is on.
            for name, item in value.items() if isinstance(value, Fields) else [(key, value)]:
                is_list = isinstance(item, list) and all(isinstance(part, str) for part in item)
                if not isinstance(item, str) and not (is_list and name not in _SWEPT_SETTINGS):
                    raise InputError(f"sweep: {quoted(name)} needs a value", "Give it one.", where_of(value, where))
                (merged if name in _SWEPT_SETTINGS else merged["parameters"])[name] = item
                swept[name] = "; ".join(item) if isinstance(item, list) else str(item)
        yield validate(Settings, merged, where), swept


def _short(value: str) -> str:
    stem = Path(value).stem if value.lower().endswith((".yaml", ".yml", ".txt", ".csv")) else value
    return re.sub(r"^-", "minus", re.sub(r"[\s°]", "", stem))


def _plan(settings: Settings, campaign: Path) -> Plan:
    for kind in ("protocol", "station", "cell"):
        if not getattr(settings, kind):
            raise InputError(f"no {kind} is named", f"Add '{kind}:' to the run, or to the campaign.")
    station, cell = (str(library.find(kind, getattr(settings, kind), campaign)) for kind in ("station", "cell"))
    parameters, sources = dict(settings.parameters), Sources()
    if isinstance(settings.protocol, str):
        protocol = str(library.find("protocol", settings.protocol, campaign))
    else:
        protocol = f"{campaign}{_INLINE}"
        sources.provide("protocol", protocol, as_yaml(settings.protocol))

    def plan() -> Plan:
        return make_plan(protocol, station, cell, parameters, settings.estimators, settings.sim_soc, sources)

    source = sources.read("protocol", protocol)
    if not settings.temperature:
        return plan()
    if "temperature" in read_protocol_file(source).parameters:
        parameters["temperature"] = settings.temperature
        return plan()
    # First as it stands, so that an error has the line of the user's own file.
    plan()
    sources.provide("protocol", protocol, _with_soak(source, settings))
    try:
        return plan()
    except InputError as error:
        raise InputError(f"temperature: {error.cause}", error.remedy) from None


def _with_soak(source: Source, settings: Settings) -> str:
    celsius = units.parse_quantity(settings.temperature, units.TEMPERATURE).value
    soak = units.parse_quantity(settings.soak, units.TIME)
    step = f"Set chamber to {celsius:g} °C and " + (f"soak for {soak}" if soak.value else "wait")
    if source.file.lower().endswith(".txt"):
        return f"{step}\n{source.text}"
    document = parse_yaml(source)
    whole = document if isinstance(document, dict) else {"steps": document}
    return as_yaml({**whole, "steps": [step, *cast(Items, whole["steps"])]})
