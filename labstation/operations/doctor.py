"""Connect to each instrument with its output off, and say what works and how to mend what does not."""

import math
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TypedDict

from labstation.core.channels import Channels
from labstation.core.errors import InstrumentError, LabstationError, writing_to
from labstation.core.library import PathLike
from labstation.core.version import VERSION
from labstation.hardware.assembly import OUTPUTS, Assembly
from labstation.hardware.bench import attempt_each
from labstation.hardware.config.station import FASTEST_TICK_S, Station, load_station
from labstation.hardware.cut_off import cut_off_warning
from labstation.hardware.drivers.outputs import CommandedSource
from labstation.hardware.transport.endpoint import Transcript


class Finding(TypedDict, total=False):
    role: str
    model: str
    address: str
    ok: bool
    identity: str
    latency_s: float | None
    reading: str
    problem: str
    remedy: str
    warning: str


_TRIALS = 5
_LIMIT_S = 30.0
# A tick must also leave time to change the setpoint, and to estimate and log.
_TICK_OVER_READING = 2.0
_PERIODS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_NO_CELL_V = 0.05


def doctor(station: PathLike, *, transcript: PathLike | None = None) -> list[Finding]:
    """A row for each instrument, and last one for the station, which gives the fastest period that it can hold.

    Rows have `role`, `model`, `address`, `ok`, `identity`, `latency_s`, `reading`, `problem` and `remedy`.
    The last has a `warning` too, if no hardware would cut the current when the PC dies.
    `transcript` is a new file for all that is sent and received.
    """
    the_station = load_station(station)
    rows = {role: _row(role, entry.model, entry.address) for role, entry in the_station.entries().items()}
    warning = ""
    with _transcribing(transcript) as transcribe:
        if the_station.is_simulated:
            for role, row in rows.items():
                row |= {"identity": f"labstation,simulated {role},0,{VERSION}", "latency_s": 0.0}
        else:
            warning = _examine(the_station, rows, transcribe)
    return [*rows.values(), _verdict(the_station, rows) | {"warning": warning}]


def _row(role: str, model: str = "", address: str = "") -> Finding:
    blank: Finding = {"ok": True, "identity": "", "latency_s": None, "reading": "", "problem": "", "remedy": ""}
    return Finding(role=role, model=model, address=address) | blank


def _examine(station: Station, rows: dict[str, Finding], transcribe: Transcript | None) -> str:
    """Returns the warning, if nothing would cut the current."""
    with closing(Assembly(station, transcribe)) as assembly:
        assembly.reserve()
        assembly.connect()

        def try_out(role: str) -> None:
            try:
                rows[role] |= _timed(partial(_read, assembly, role))
            except LabstationError as error:
                assembly.problems[role] = error

        for role, part in assembly.parts.items():
            rows[role]["identity"] = part.identity
        working = [role for role in assembly.parts if role not in assembly.problems]
        # An analog pressure comes from the DAQ's last reading, so the DAQ is read first.
        for on_daq in (False, True):
            trials = {role: partial(try_out, role) for role in working if station.is_on_daq(role) == on_daq}
            for role, cause in attempt_each(trials, _LIMIT_S).items():
                assembly.problems[role] = InstrumentError(f"reading the {role} failed: {cause}")
        for role, problem in assembly.problems.items():
            rows[role] |= {"ok": False, "problem": problem.cause, "remedy": problem.remedy}
        for role, row in rows.items():
            if (retry := assembly.endpoints[role].first_retry) and row["ok"]:
                row |= {"ok": False, "problem": f"{retry}; it answered when asked again"}
                row["remedy"] = "Check its cable, or give it a longer timeout in the station file."
        return cut_off_warning(station, assembly.ni_daq.has_watchdog if assembly.ni_daq else None)


def _timed(read: Callable[[], str]) -> Finding:
    seconds = []
    for _ in range(_TRIALS):
        began_s = time.perf_counter()
        reading = read()
        seconds.append(time.perf_counter() - began_s)
    return {"reading": reading, "latency_s": statistics.median(seconds)}


def _read(assembly: Assembly, role: str) -> str:
    part = assembly.parts[role]
    if isinstance(part, CommandedSource):
        part.check()
        return "off, with its relay open"
    if role in OUTPUTS:
        is_cut_off = assembly.ni_daq and role in assembly.ni_daq.contactors
        return f"off, {part.measure().voltage_v:z.4f} V" + (" behind its open contactor" if is_cut_off else "")
    if role == "chamber":
        return f"{part.temperature_c():.1f} °C"
    if role == "valve":
        return "open" if part.is_open() else "closed"
    if role == "pressure":
        if math.isnan(pascals := part.pressure_pa()):
            raise InstrumentError("the pressure signal is outside its range", "Check the sensor's supply and leads.")
        return f"{pascals / 1e3:z.2f} kPa"
    return _read_daq(assembly)


def _read_daq(assembly: Assembly) -> str:
    daq, ni = assembly.parts["daq"], assembly.ni_daq
    current_a, voltage_v, temperature_c, others, _ = daq.measure()
    channels = {"temperature_c": temperature_c} if assembly.station.abilities().measures_temperature else {}
    channels |= dict(zip(daq.other_channels, others, strict=True))
    if missing := [name for name, value in channels.items() if math.isnan(value)]:
        raise InstrumentError(
            f"the DAQ has no reading of {', '.join(missing)}",
            "Look for an open thermocouple, or a signal out of range.",
        )
    if voltage_v < -_NO_CELL_V:
        raise InstrumentError(f"the DAQ reads {voltage_v:.4f} V", "The cell or its sense leads are reversed.")
    readings = [f"{voltage_v:z.4f} V", f"{current_a:+z.4f} A"]
    for channel in Channels(channels, assembly.station.declared_units):
        shown = channel.shown(channels[channel.name], {"degC": ".1f", "V": ".3f"}.get(channel.unit, ".4g"))
        readings.append(f"{channel.name} {shown}" if channel.name in assembly.station.channels else shown)
    if ni and ni.contactors:
        readings.append("watchdog" if ni.has_watchdog else "no watchdog")
    return ", ".join(readings)


def _verdict(station: Station, rows: dict[str, Finding]) -> Finding:
    verdict = _row("station") | {"identity": station.name}
    if failed := [role for role, row in rows.items() if not row["ok"]]:
        return verdict | {"ok": False, "problem": f"not ready: {', '.join(failed)}"}
    meters = ["daq"] if "daq" in rows else [role for role in OUTPUTS if role in rows]
    reading_s = max(rows[role]["latency_s"] or 0.0 for role in meters)
    if "source" in meters:
        # It could not measure with its relay open, and takes a mains period or two when it does.
        reading_s += 0.04
    needed_s = max(_TICK_OVER_READING * reading_s, FASTEST_TICK_S)
    period_s = next((each for each in _PERIODS_S if each >= needed_s), _PERIODS_S[-1])
    verdict |= {"latency_s": reading_s, "reading": f"fastest period {period_s:g} s"}
    if period_s != (assumed_s := station.abilities().fastest_tick_s):
        verdict["remedy"] = (
            f"`check` assumes {assumed_s:g} s. Add `fastest_period: {period_s:g} s` to the station file."
        )
    return verdict


@contextmanager
def _transcribing(path: PathLike | None) -> Iterator[Transcript | None]:
    if path is None:
        yield None
        return
    with writing_to(path):
        file = open(path, "x", encoding="utf-8", buffering=1)  # noqa: SIM115
    began_s, lock = time.perf_counter(), threading.Lock()

    def transcribe(role: str, direction: str, data: bytes | str) -> None:
        if isinstance(data, bytes):
            is_text = all(32 <= byte < 127 or byte in b"\r\n" for byte in data)
            data = data.decode().replace("\r", "\\r").replace("\n", "\\n") if is_text else data.hex(" ")
        with lock:
            if not file.closed:
                file.write(f"{time.perf_counter() - began_s:8.4f} {role:8} {direction} {data}\n")

    with file:
        file.write(f"# labstation {VERSION}: seconds, role, then > sent, < received or ! failed\n")
        yield transcribe
