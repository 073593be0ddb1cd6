"""A whole station, served on the wire."""

import math
import sys
import threading
from pathlib import Path
from typing import Any

from labstation.cells.definition import Cell
from labstation.core.errors import InputError, quoted, suggest
from labstation.hardware.config.addresses import is_placeholder, parse_address
from labstation.hardware.config.entries import DaqEntry, InstrumentEntry, OutputEntry, ValveEntry
from labstation.hardware.config.station import Station
from labstation.simulator.wire import accessories, chambers, keithley, loads, supplies
from labstation.simulator.wire.daq import Board
from labstation.simulator.wire.servers import LINK_FAULTS, BoardServer, PtyServer, Server, TcpServer
from labstation.simulator.wire.world import Device, World

_STEP_S = 0.02
_LATE_BY = 1.5
_MOST_FAULTS = 10_000
# Each model's class, and whether it is usually on a serial port.
_MODELS: dict[str, tuple[type[Device], bool]] = {
    "bk-8600": (loads.Bk8600, False),
    "rigol-dl3000": (loads.Rigol, False),
    "kikusui-plz4w": (loads.Kikusui, True),
    "keysight-n5700": (supplies.N5700, False),
    "tdk-genesys": (supplies.Genesys, True),
    "sorensen-sg": (supplies.Sorensen, False),
    "keithley-2450": (keithley.Keithley2450, False),
    "watlow-f4": (chambers.WatlowF4, True),
    "watlow-f4t": (chambers.WatlowF4T, False),
    "espec": (chambers.Espec, True),
    "omega-px409": (accessories.Px409, True),
    "numato-relay": (accessories.NumatoRelay, True),
    "ni-daq": (Board, False),
}


class Simulation:
    """What `labstation.simulate` gives."""

    station: Path
    """The station file to run with."""

    def __init__(self, station: Station, cell: Cell, folder: Path) -> None:
        self.addresses: dict[str, str] = {}
        """By role."""
        self._world = World(cell, station)
        self._servers: dict[str, Server] = {}
        self._closing = threading.Event()
        self._ends_s: dict[tuple[str, str], float] = {}
        try:
            for role, entry in station.entries().items():
                if not station.is_on_daq(role):
                    self._serve(station, role, entry, folder)
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._keep_time, daemon=True).start()

    def _serve(self, station: Station, role: str, entry: InstrumentEntry, folder: Path) -> None:
        where = station.place_of(role)
        if entry.model.lower() not in _MODELS:
            raise InputError(f"there is no simulation of {quoted(entry.model)}", suggest(entry.model, _MODELS), where)
        kind, is_serial = _MODELS[entry.model.lower()]
        device, late_s = self._device(station, role, entry, kind), _LATE_BY * entry.timeout
        host, port = "127.0.0.1", 0
        if isinstance(entry, DaqEntry):
            port = entry.simulator_port or 0
        elif not is_placeholder(entry.address):
            address = parse_address(entry.address)
            is_serial = address.kind == "serial"
            host, port = (address.host, address.port) if address.is_loopback else (host, port)
        device.is_serial = is_serial
        if is_serial and not port and sys.platform != "win32":
            self._servers[role] = PtyServer(device, late_s, folder / role)
            self.addresses[role] = str(folder / role)
            return
        try:
            server = self._servers[role] = (BoardServer if kind is Board else TcpServer)(device, late_s, host, port)
        except OSError as error:
            raise InputError(
                f"{host}:{port} cannot be served: {str(error.strerror).partition(' (')[0]}",
                "Stop the simulator that has it, or choose another port.",
                where,
            ) from None
        self.addresses[role] = entry.address if port else f"{'socket://' * is_serial}{host}:{server.port}"

    def _device(self, station: Station, role: str, entry: InstrumentEntry, kind: Any) -> Device:
        world = self._world
        if isinstance(entry, OutputEntry):
            device = world.outputs[role] = kind(world, role, self._size(kind.sizes, entry))
        elif isinstance(entry, ValveEntry):
            device = kind(world, role, entry.relay, entry.energised == "open")
        else:
            device = Board(world, station) if kind is Board else kind(world, role)
        if entry.unit is not None:
            device.unit = entry.unit
        assert isinstance(device, Device)
        return device

    def _size(self, sizes: tuple[supplies.Size, ...], entry: OutputEntry) -> supplies.Size:
        """The first of the family that meets the station file's ratings and the cell's voltage."""
        stated = [
            each if math.isfinite(each) else 0.0 for each in (entry.max_voltage, entry.max_current, entry.max_power)
        ]
        stated[0] = stated[0] or self._world.rig.cell.limits.max_voltage or 0.0
        return next((size for size in sizes if all(a >= b for a, b in zip(size[1:], stated, strict=True))), sizes[0])

    def _keep_time(self) -> None:
        world, board = self._world, self._board
        while not self._closing.wait(_STEP_S):
            with world.lock:
                world.catch_up()
                self._end_faults()
                if board:
                    board.supervise()
                world.settle()

    @property
    def _board(self) -> Board | None:
        server = self._servers.get("daq")
        return server.device if isinstance(server, BoardServer) else None

    def outputs(self) -> dict[str, bool]:
        """Whether each supply, load or source is truly on."""
        with self._world.lock:
            return {role: output.is_on for role, output in self._world.outputs.items()}

    def state(self) -> dict[str, Any]:
        """The true values. `abuses` lists what a careful driver never does, such as a contactor moved under load."""
        world, rig, board = self._world, self._world.rig, self._board
        names = ("time_s", "current_a", "voltage_v", "temperature_c", "pressure_pa", "valve_open", "chamber_setpoint_c")
        with world.lock:
            world.catch_up()
            return {name: getattr(rig, name) for name in names} | {
                "soc": rig.truths()[0],
                "charged_ah": world.charged_ah,
                "discharged_ah": world.discharged_ah,
                "open_contactors": sorted(world.open_contactors),
                "analog_output_v": board.signals.output_v if board else 0.0,
                "abuses": list(world.abuses),
            }

    def faults(self, role: str) -> tuple[str, ...]:
        """The names that `inject` takes for this instrument."""
        server = self._server(role)
        return (*(() if isinstance(server, BoardServer) else LINK_FAULTS), *server.device.quirks)

    def inject(self, role: str, fault: str, *, count: int = 1, duration_s: float = math.inf) -> None:
        """Spoil the next `count` replies. `dead`, and the faults of the instrument itself, last until `repair`.

        With `duration_s`, the fault ends by itself after that long.
        """
        server = self._server(role)
        if fault not in self.faults(role):
            raise InputError(f"the {role} has no fault {quoted(fault)}", suggest(fault, self.faults(role)))
        if not duration_s > 0:
            raise InputError(f"a fault cannot last {duration_s:g} s", "Give a duration above zero.")
        with self._world.lock:
            self._ends_s[role, fault] = self._world.clock.now() + duration_s
            if fault == "dead":
                server.is_unplugged = True
            elif fault == "power-cycle":
                self._world.outputs[role].lose_power()
                self._world.settle()
            elif fault in LINK_FAULTS:
                server.pending.extend([fault] * min(count, _MOST_FAULTS))
            else:
                server.device.faults.add(fault)
                self._world.settle()

    def _end_faults(self) -> None:
        for (role, fault), end_s in tuple(self._ends_s.items()):
            if self._world.clock.now() >= end_s:
                del self._ends_s[role, fault]
                server = self._servers[role]
                server.is_unplugged &= fault != "dead"
                server.device.faults.discard(fault)
                if fault in server.pending:
                    server.pending.clear()

    def repair(self, role: str) -> None:
        server = self._server(role)
        with self._world.lock:
            server.is_unplugged = False
            server.pending.clear()
            server.device.faults.clear()

    def _server(self, role: str) -> Server:
        if role not in self._servers:
            raise InputError(
                f"{quoted(role)} is no instrument of its own on this station", suggest(role, self._servers)
            )
        return self._servers[role]

    def close(self) -> None:
        self._closing.set()
        for server in self._servers.values():
            server.close()
        for server in self._servers.values():
            server.join()
