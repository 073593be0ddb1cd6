"""Stations on the wire, for the tests of drivers, the simulator and the operations on both."""

import contextlib

import labstation
from labstation.core.clock import RealClock
from labstation.core.yaml_files import as_yaml
from labstation.runtime.connection import connect
from labstation.runtime.plan import make_plan
from tests.support import IDEAL_CELL, write

SUPPLIES = ("keysight-n5700", "tdk-genesys", "sorensen-sg")
LOADS = ("bk-8600", "rigol-dl3000", "kikusui-plz4w")
CHAMBERS = ("watlow-f4", "watlow-f4t", "espec")
DAQ = {"model": "ni-daq", "current": {"channel": "ai0", "shunt": "10 mOhm"}, "voltage": "ai1"}
CONTACTORS = {"supply": "port0/line0", "load": "port0/line1"}


def station_of(name="rack.yaml", extra=None, **instruments):
    """Each instrument is a model's name or a whole entry. They are perfect, and have placeholders for addresses."""
    entries = {role: {"model": entry} if isinstance(entry, str) else entry for role, entry in instruments.items()}
    entries = {
        role: entry if entry["model"] == "ni-daq" and role != "daq" else {"address": "FILL-IN"} | entry
        for role, entry in entries.items()
    }
    return write(name, as_yaml({"name": "rack", "instruments": entries, "simulation": {"noise": 0}} | (extra or {})))


def ideal_cell(capacity="1 Ah"):
    """At half charge it rests at 3.5 V, behind 0.1 ohm."""
    return write("ideal.yaml", IDEAL_CELL.replace("1 Ah", capacity))


def served(cell=None, extra=None, **instruments):
    return labstation.simulate(station_of(extra=extra, **instruments), cell or ideal_cell())


@contextlib.contextmanager
def connected(simulation, steps=("Rest for 1 s",), cell=None):
    with connect(make_plan(list(steps), simulation.station, cell or ideal_cell()), RealClock()) as connection:
        yield connection.bench


@contextlib.contextmanager
def on_the_wire(extra=None, **instruments):
    with served(extra=extra, **instruments) as simulation, connected(simulation) as bench:
        yield simulation, bench


def device(simulation, role):
    """The simulated instrument itself, to set it as an earlier user might have."""
    return simulation._servers[role].device


def requests(simulation, role):
    return [request.decode("latin-1").strip() for request in tuple(simulation._servers[role].requests)]


def tell(simulation, role, *commands):
    """Send commands as from the front panel. Returns the last reply."""
    server = simulation._servers[role]
    return [server._answer(command.encode() + server.device.end) for command in commands][-1].decode().strip()
