"""Keysight N5700, Sorensen SG and TDK-Lambda Genesys supplies."""

import re
from typing import NamedTuple

from labstation.core.sample import OFF, Setpoint
from labstation.simulator.wire.scpi import ScpiDevice
from labstation.simulator.wire.world import PowerDevice, World


class Size(NamedTuple):
    name: str
    volts: float
    amperes: float
    watts: float = float("inf")


class _Supply(PowerDevice):
    numbers: dict[str, float]
    tripped = ""

    def trips_in_constant_current(self) -> bool:
        raise NotImplementedError

    def demand(self) -> Setpoint:
        return Setpoint(self.numbers["current"], self.numbers["voltage"]) if self.is_on else OFF

    def is_in_constant_current(self) -> bool:
        return (
            self.is_on
            and self.role not in self.world.open_contactors
            and 0 < self.numbers["current"] <= self.world.rig.current_a
        )

    def supervise(self) -> None:
        sees_v = 0.0 if self.role in self.world.open_contactors else self.world.rig.voltage_v
        if self.is_on and (sees_v > self.numbers["ovp"] or "trip" in self.faults):
            self.is_on, self.tripped = False, "ovp"
        elif self.trips_in_constant_current() and self.is_in_constant_current():
            self.is_on, self.tripped = False, "ocp"

    def switch(self, is_on: bool) -> None:
        super().switch(is_on and not self.tripped)

    def clear_trip(self, _: str) -> None:
        """The output goes back to what it was before."""
        self.is_on, self.tripped = self.is_on or bool(self.tripped), ""


class N5700(_Supply, ScpiDevice):
    sizes = (Size("N5763A", 12.5, 120), Size("N5764A", 20, 76), Size("N5767A", 60, 25))
    no_error = '+0,"No error"'
    number_format = "{:+.5E}"

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role)
        self.identity = f"Agilent Technologies,{size.name},{self.serial},A.01.08,REV:B"
        lowest_v, highest_v = {12.5: (1, 15), 20: (1, 24), 60: (5, 66)}[size.volts]
        now, level = self.numbers, "[:LEVel][:IMMediate][:AMPLitude]"
        self.number(
            f"[SOURce]:VOLTage{level}",
            "voltage",
            0,
            lambda: (now["uvl"] / 0.95, min(1.05 * size.volts, now["ovp"] / 1.05)),
        )
        self.number(f"[SOURce]:CURRent{level}", "current", 0, (0, 1.05 * size.amperes))
        self.number(
            "[SOURce]:VOLTage:PROTection[:LEVel]",
            "ovp",
            highest_v,
            lambda: (max(lowest_v, 1.05 * now["voltage"]), highest_v),
        )
        self.number("[SOURce]:VOLTage:LIMit:LOW", "uvl", 0, lambda: (0, 0.95 * now["voltage"]))
        self.flag("[SOURce]:CURRent:PROTection:STATe", "ocp")
        self.word("SYSTem:COMMunicate:RLSTate", "remote", "LOCal", "REMote", "RWLock")
        self.word("OUTPut:PON:STATe", "power_on", "RST", "AUTO")
        self.output("OUTPut[:STATe]")
        self.command("OUTPut:PROTection:CLEar", self.clear_trip)
        self.command(
            "STATus:QUEStionable:CONDition", query=lambda _: {"": "+0", "ovp": "+1", "ocp": "+2"}[self.tripped]
        )
        self.command(
            "STATus:OPERation:CONDition",
            query=lambda _: f"{self.is_on * (1024 if self.is_in_constant_current() else 256):+d}",
        )
        self.meters()

    def trips_in_constant_current(self) -> bool:
        return self.flags["ocp"]


class Sorensen(_Supply, ScpiDevice):
    sizes = (Size("SGA40/250", 40, 250), Size("SGA100/150", 100, 150))
    reply_end = b"\r\n"
    number_format = "{:.3f}"

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role)
        self.identity = f"Sorensen, {size.name}C-1AAA, {self.serial},1.00,1.00"
        now = self.numbers
        self.number("SOURce:VOLTage[:LEVel][:IMMediate][:AMPLitude]", "voltage", 0, lambda: (0, now["top_v"]))
        self.number("SOURce:CURRent[:LEVel][:IMMediate][:AMPLitude]", "current", 0, lambda: (0, now["top_a"]))
        self.number("SOURce:VOLTage:LIMit", "top_v", size.volts, lambda: (now["voltage"], size.volts))
        self.number("SOURce:CURRent:LIMit", "top_a", size.amperes, lambda: (now["current"], size.amperes))
        self.number("SOURce:VOLTage:PROTection[:LEVel]", "ovp", 1.1 * size.volts, (0, 1.1 * size.volts))
        self.number("OUTPut:PROTection:FOLD", "foldback", 0, (0, 2))
        self.flag("SYSTem:LOCAL", "local", True)
        self.output("OUTPut:STATe")
        self.command("SOURce:VOLTage:PROTection:CLEar", self.clear_trip)
        self.command("SOURce:VOLTage:PROTection:TRIPped", query=lambda _: f"{self.tripped == 'ovp':d}")
        self.command("OUTPut:TRIPped", query=lambda _: f"{bool(self.tripped):d}")
        self.command("STATus:PROTection:CONDition", query=self._condition)
        for register in ("QUEStionable", "OPERation"):
            self.command(f"STATus:{register}:CONDition", query=lambda _: "0")
        self.meters()

    def frame(self, received: bytes) -> int:
        return received.find(b"\r" if self.is_serial else b"\n") + 1

    def _condition(self, _: str) -> str:
        return str({"ovp": 8, "ocp": 64}.get(self.tripped, self.is_on * (1 + self.is_in_constant_current())))

    def trips_in_constant_current(self) -> bool:
        return self.numbers["foldback"] == 2

    def reset(self) -> None:
        super().reset()
        self.is_on = True


class Genesys(_Supply):
    sizes = (Size("GEN8-90", 8, 90), Size("GEN12.5-60", 12.5, 60), Size("GEN20-76", 20, 76), Size("GEN60-55", 60, 55))
    end = b"\r"
    quirks = (*PowerDevice.quirks, "service-request")
    unit: int | None = 6

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role)
        self._size, self._is_addressed = size, False
        self._reset()

    def _reset(self) -> None:
        self.is_on, self.tripped = False, ""
        self.numbers = {"voltage": 0.0, "current": 0.0, "ovp": 1.1 * self._size.volts, "uvl": 0.0}
        self.words = {"RMT": "LOC", "FLD": "OFF", "AST": "OFF"}

    def lose_power(self) -> None:
        self._reset()

    def trips_in_constant_current(self) -> bool:
        return self.words["FLD"] == "ON"

    def answer(self, request: bytes) -> bytes:
        text, has_checksum, checksum = request.decode("ascii", "replace").replace("\n", "").strip().partition("$")
        name, _, argument = text.upper().partition(" ")
        if has_checksum and checksum.upper() != f"{sum(text.encode()) & 255:02X}":
            reply = "C04"
        elif name == "ADR":
            self._is_addressed, reply = argument.strip().lstrip("0") == str(self.unit).lstrip("0"), "OK"
        elif self._is_addressed:
            reply = self._query(name[:-1]) if name.endswith("?") else self._obey(name, argument.strip())
        if not self._is_addressed:
            return b""
        reply += f"${sum(reply.encode()) & 255:02X}" if has_checksum else ""
        return (f"!{self.unit:02d}\r" * ("service-request" in self.faults) + reply + "\r").encode()

    def _query(self, name: str) -> str:
        now, (volts, amperes) = self.numbers, self.terminals()
        mode = "OFF" if not self.is_on else "CC" if self.is_in_constant_current() else "CV"
        shown = {
            "MV": volts,
            "PV": now["voltage"],
            "MC": amperes,
            "PC": now["current"],
            "OVP": now["ovp"],
            "UVL": now["uvl"],
        }
        numbers = {key: f"{value:06.3f}" for key, value in shown.items()}
        status = {"OFF": 0, "CV": 1, "CC": 2}[mode] | (8 if self.tripped else 4) | 128 * (self.words["RMT"] == "LOC")
        others = {
            "IDN": f"LAMBDA,{self._size.name}",
            "SN": self.serial,
            "REV": "REV:1U:5.1.2",
            "OUT": "ON" if self.is_on else "OFF",
            "MODE": mode,
            "DVC": ",".join(numbers.values()),
            "STAT": f"{status:02X}",
            "FLT": {"": "00", "ovp": "10", "ocp": "08"}[self.tripped],
        }
        return (numbers | self.words | others).get(name, "C01")

    def _obey(self, name: str, argument: str) -> str:
        if name == "RST":
            self.world.abuse(f"the {self.role} was reset")
            self._reset()
        if name in ("", "RST", "CLS"):
            return "OK"
        if name not in ("PV", "PC", "OVP", "UVL", "OUT", *self.words):
            return "C01"
        if not argument:
            return "C02"
        if name in ("PV", "PC", "OVP", "UVL"):
            is_number = len(argument) <= 12 and re.fullmatch(r"\d+\.?\d*|\.\d+", argument)
            return self._set(name, float(argument)) if is_number else "C03"
        choices = ("LOC", "REM", "LLO") if name == "RMT" else ("OFF", "ON")
        word = dict(zip("012", choices, strict=False)).get(argument, argument)
        if word not in choices:
            return "C03"
        if name != "OUT":
            self.words[name] = word
        elif word == "ON" and "trip" in self.faults and self.tripped:
            return "E07"
        else:
            self.tripped = self.tripped if word == "OFF" else ""
            self.switch(word == "ON")
        return "OK"

    def _set(self, name: str, value: float) -> str:
        now, size = self.numbers, self._size
        refusals = {
            "PV": {"E01": value > min(1.05 * size.volts, 0.95 * now["ovp"]), "E02": value < now["uvl"]},
            "PC": {"C05": value > 1.05 * size.amperes},
            "OVP": {"E04": value < now["voltage"] + 0.05 * size.volts, "C05": value > 1.2 * size.volts},
            "UVL": {"E06": value > now["voltage"]},
        }[name]
        if not (code := next((code for code, applies in refusals.items() if applies), "")):
            now[{"PV": "voltage", "PC": "current"}.get(name, name.lower())] = value
        return code or "OK"
