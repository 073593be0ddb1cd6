"""The rig in real time, and how the instruments' outputs, the contactors and the analog output act on it."""

from __future__ import annotations

import math
import random
import threading
from collections import deque
from typing import ClassVar

from labstation.cells.definition import Cell
from labstation.core.clock import RealClock
from labstation.core.sample import OFF, Setpoint
from labstation.hardware.config.station import Station
from labstation.simulator.instruments import Senses
from labstation.simulator.rig import Rig

_HISTORY_S = 15.0


class Device:
    """One instrument. Its methods are called with the world's lock held."""

    end: ClassVar[bytes] = b"\n"
    quirks: ClassVar[tuple[str, ...]] = ()
    """The faults that it can be given, besides those of its link."""
    is_serial = silence_ends_a_frame = False
    unit: int | None = None
    """Its address on a shared line."""

    def __init__(self, world: World, role: str) -> None:
        self.world, self.role = world, role
        self.faults: set[str] = set()
        self.serial = f"SIM{role.upper()}1"

    def frame(self, received: bytes) -> int:
        """The length of the first request, or 0 while that is not whole."""
        return received.index(self.end) + len(self.end) if self.end in received else 0

    def answer(self, request: bytes) -> bytes:
        raise NotImplementedError


class PowerDevice(Device):
    quirks: ClassVar[tuple[str, ...]] = ("trip", "stuck-on", "fails-on", "power-cycle")
    is_on = False
    _held = OFF

    def demand(self) -> Setpoint:
        """What it does to the cell."""
        raise NotImplementedError

    def output_stage(self) -> Setpoint:
        """`demand`, unless it has failed on: then it goes on as it last drove, though it says that it is off."""
        demand = self.demand()
        if demand.current_a or not ("fails-on" in self.faults or self.world.senses.fails_on(self.role)):
            self._held = demand
        return self._held

    def lose_power(self) -> None:
        """It comes back off, with the factory's settings."""
        self.is_on = False

    def supervise(self) -> None:
        """Let its own protection act."""

    def switch(self, is_on: bool) -> None:
        if is_on or "stuck-on" not in self.faults:
            self.is_on = is_on

    def terminals(self) -> tuple[float, float]:
        """The voltage and current that it measures."""
        world, demand = self.world, self.output_stage()
        if self.role in world.open_contactors:
            return world.blur(demand.voltage_v if demand.current_a > 0 else 0.0, 1e-4), 0.0
        current_a = world.rig.current_a if demand.current_a else 0.0
        voltage_v = world.senses.fault().voltage
        if voltage_v is None:
            voltage_v = world.blur(world.rig.voltage_v, 2.5e-5 * world.rig.cell.full_v)
        current_a = world.blur(current_a, 1e-4 * world.rig.cell.capacity)
        if world.station.instruments.daq:
            # Faults of the sensors are the DAQ's, where there is one.
            return voltage_v, current_a
        misread = world.senses.misread
        return misread("voltage", voltage_v), misread("current", current_a) if demand.current_a else current_a


class World:
    def __init__(self, cell: Cell, station: Station) -> None:
        self.station, self.settings = station, (settings := station.simulation)
        self.rig = Rig(cell, settings)
        # The first step may compile, which must not happen while an instrument is being waited for.
        Rig(cell, settings).advance_to(1.0)
        self.lock = threading.RLock()
        self.clock = RealClock()
        self.senses = Senses(self.rig, self.clock, station)
        self.outputs: dict[str, PowerDevice] = {}
        self.open_contactors: set[str] = set()
        self.programmed: dict[str, tuple[float, bool]] = {}
        """By role: the current that the analog output asks for, and whether that replaces the commanded one."""
        self.history = deque([(0.0, 0.0, self.rig.voltage_v)])
        self.abuses: list[str] = []
        """What a careful driver never does."""
        self.charged_ah = self.discharged_ah = 0.0
        self._random = random.Random(settings.seed)

    def blur(self, value: float, deviation: float) -> float:
        return value + self._random.gauss(0.0, deviation * self.settings.noise)

    def abuse(self, what: str) -> None:
        if what not in self.abuses:
            self.abuses.append(what)

    def catch_up(self) -> None:
        rig, before_s = self.rig, self.rig.time_s
        rig.advance_to(self.clock.now())
        moved_ah = rig.current_a * (rig.time_s - before_s) / 3600
        self.charged_ah += max(moved_ah, 0.0)
        self.discharged_ah += max(-moved_ah, 0.0)
        self.history.append((rig.time_s, rig.current_a, rig.voltage_v))
        while self.history[0][0] < rig.time_s - _HISTORY_S:
            self.history.popleft()

    def settle(self) -> None:
        """Put what the instruments now demand on the cell."""
        self._connect()
        for output in self.outputs.values():
            output.supervise()
        self._connect()

    def _connect(self) -> None:
        supply = load = OFF
        for role, output in self.outputs.items():
            demand = OFF if role in self.open_contactors else output.output_stage()
            if output.is_on and role in self.programmed and demand != OFF:
                amperes, replaces = self.programmed[role]
                magnitude_a = max(amperes + (0.0 if replaces else abs(demand.current_a)), 0.0)
                demand = demand._replace(current_a=math.copysign(magnitude_a, -1 if role == "load" else 1))
            supply, load = (demand, load) if demand.current_a > 0 else (supply, demand if demand.current_a else load)
        if sum(output.is_on for output in self.outputs.values()) > 1:
            self.abuse("supply and load were on together")
        if (supply, load) != (self.rig.supply, self.rig.load):
            self.rig.supply, self.rig.load = supply, load
            self.catch_up()

    def move_valve(self, is_open: bool) -> None:
        if self.senses.fault().valve != "stuck":
            self.rig.valve_open = is_open
