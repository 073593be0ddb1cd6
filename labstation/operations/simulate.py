"""Serve a station's instruments on loopback, around a simulated cell."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from labstation.cells.definition import Cell, load_cell
from labstation.core.errors import InputError, quoted, writing_to
from labstation.core.library import PathLike, Sources
from labstation.core.yaml_files import as_yaml, parse_yaml
from labstation.estimators.registry import check_soc
from labstation.hardware.config.station import load_station
from labstation.simulator.wire.simulation import Simulation

_HEADING = "# Written by `labstation simulate`. Its addresses hold for as long as that runs.\n"
_STAND_INS = {
    "supply": "sorensen-sg",
    "load": "bk-8600",
    "source": "keithley-2450",
    "daq": "ni-daq",
    "chamber": "watlow-f4t",
    "pressure": "omega-px409",
    "valve": "numato-relay",
}


@contextmanager
def simulate(
    station: PathLike, cell: PathLike, *, sim_soc: float | None = None, out: PathLike | None = None
) -> Iterator[Simulation]:
    """Serve until the `with` ends. Run with the file `.station` of what it gives.

    Loopback addresses are served as the station file has them. For any other a port is made, and a copy of
    the file that names it is written to `out`, or else to a temporary folder.
    """
    check_soc(sim_soc, "the simulated cell's SOC")
    sources, the_cell = Sources(), load_cell(cell)
    the_station, source = load_station(station, sources), sources.read("station", station)
    document = json.loads(json.dumps(parse_yaml(source)))
    entries = document["instruments"]
    if the_station.is_simulated:
        _choose_models(entries, the_cell)
        for number, wired in enumerate(document.get("channels", {}).values(), 3):
            wired["input"] = f"ai{number}"
        sources.provide("station", source.file, as_yaml(document))
        the_station = load_station(source.file, sources)
    if sim_soc is not None:
        settings = the_station.simulation.model_copy(update={"initial_soc": sim_soc})
        the_station = the_station.model_copy(update={"simulation": settings})
    with (
        tempfile.TemporaryDirectory(prefix="labstation-") as folder,
        closing(Simulation(the_station, the_cell, Path(folder))) as simulation,
    ):
        served = simulation.addresses
        moved = {
            role: address
            for role, entry in entries.items()
            if (address := served.get(role) or (role in ("supply", "load") and served.get("source")))
            and address != entry["address"]
        }
        simulation.station = Path(source.file).resolve()
        if moved or out:
            for role, address in moved.items():
                entries[role]["address"] = address
            simulation.station = _write(Path(out or Path(folder) / "station.yaml"), document)
        yield simulation


def _choose_models(entries: dict[str, dict[str, object]], cell: Cell) -> None:
    """Give each `simulated` instrument a real model, and the DAQ a wiring that suits the cell."""
    for role, entry in entries.items():
        entry |= {"model": _STAND_INS[role], "address": "FILL-IN"}
    if "daq" in entries:
        limits = cell.limits
        most_a = max(limits.max_charge_current or 0.0, limits.max_discharge_current or 0.0)
        entries["daq"] |= {
            "current": {"channel": "ai0", "shunt": f"{0.08 / most_a:.3g} Ohm"},
            "voltage": {"channel": "ai1", "gain": 1 + (limits.max_voltage or 0.0) // 9},
            "thermocouples": ["ai2"],
        }
        if "load" in entries:
            entries["daq"]["analog_output"] = {"channel": "ao0", "drives": "load", "gain": f"{most_a / 10:.3g} A/V"}


def _write(path: Path, document: object) -> Path:
    with writing_to(path):
        if path.exists() and not path.read_bytes().startswith(_HEADING.strip().encode()):
            raise InputError(f"{quoted(path)} exists, and `simulate` did not write it", "Choose another name.")
        path.write_text(_HEADING + as_yaml(document), encoding="utf-8")
    return path.resolve()
