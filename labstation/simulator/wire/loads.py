"""B&K 8600, Rigol DL3000 and Kikusui PLZ-4W loads. They report sunk current as positive."""

import math

from labstation.core.sample import OFF, Setpoint
from labstation.simulator.wire.scpi import CONFLICT, ScpiDevice, ScpiError, as_number, as_word
from labstation.simulator.wire.supplies import Size
from labstation.simulator.wire.world import World

_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
_OVERCURRENT, _OVERPOWER, _SHUT_DOWN, _ABOVE_VON = 1 << 1, 1 << 3, 1 << 13, 1 << 14


class _Load(ScpiDevice):
    shares: tuple[float, ...] = (0.1, 1.0)
    on_since_s = 0.0

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role)
        self.size, self.tripped = size, 0
        self._default(lambda: self.numbers.update(range=size.amperes))
        self._default(lambda: self.words.update(mode="CC"))
        self.number(f"[SOURce]:CURRent{_LEVEL}", "current", 0, lambda: (0, self.numbers["range"]))
        self.number(f"[SOURce]:VOLTage{_LEVEL}", "voltage", size.volts, (0, size.volts))
        self.number(f"[SOURce]:POWer{_LEVEL}", "power", 0, (0, size.watts))
        self.output("[SOURce]:INPut[:STATe]")
        self.meters(sign=-1)

    def choose_range(self, amperes: float) -> None:
        """The smallest that holds it. Going down clips the setpoint."""
        ranges = [share * self.size.amperes for share in self.shares]
        self.numbers["range"] = next(each for each in ranges if each >= amperes - 1e-9)
        self.numbers["current"] = min(self.numbers["current"], self.numbers["range"])

    def choose_mode(self, text: str) -> None:
        word = as_word(text, "CURRent", "VOLTage", "POWer", "RESistance")
        self.words["mode"] = "C" + word[0]

    def floor_v(self) -> float:
        return 0.0

    def most_a(self) -> float:
        return self.numbers["range"]

    def demand(self) -> Setpoint:
        if not self.is_on:
            return OFF
        if self.words["mode"] == "CV":
            return Setpoint(-self.most_a(), self.numbers["voltage"])
        by_power_a = self.numbers["power"] / max(self.world.rig.voltage_v, 0.1)
        amperes = {"CC": self.numbers["current"], "CP": by_power_a}.get(self.words["mode"], 0.0)
        # The tiny floor tells an input that is on at 0 A from one that is off.
        return Setpoint(-min(amperes, self.most_a()), max(self.floor_v(), 1e-9))

    def cause_to_trip(self) -> int:
        return 0

    def timer_s(self) -> float:
        """How long after turning on it turns off, or 0."""
        return self.numbers.get("timer", 0.0) * self.flags.get("timer", True)

    def supervise(self) -> None:
        if self.is_on and 0 < self.timer_s() <= self.world.rig.time_s - self.on_since_s:
            self.switch(False)
        if self.is_on and (cause := _OVERCURRENT if "trip" in self.faults else self.cause_to_trip()):
            self.is_on, self.tripped = False, cause | _SHUT_DOWN

    def switch(self, is_on: bool) -> None:
        if is_on and self.tripped:
            raise ScpiError(CONFLICT)
        if not self.is_on:
            self.on_since_s = self.world.rig.time_s
        super().switch(is_on)


class Bk8600(_Load):
    sizes = (Size("8614", 120, 240, 1500), Size("8600", 120, 30, 150))
    no_error = '0,"No Error"'

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role, size)
        self.identity = f"B&K PRECISION, {size.name}, {self.serial}, 1.32-1.37"
        self._was_told_on = False
        self._over_since_s = math.inf
        names = {"CC": "CURR", "CV": "VOLT", "CP": "POW", "CR": "RES"}
        self.command("[SOURce]:FUNCtion", self.choose_mode, lambda _: names[self.words["mode"]])
        self.word("[SOURce]:FUNCtion:MODE", "list", "FIXed", "LIST")
        self.command(
            "[SOURce]:CURRent:RANGe",
            lambda text: self.choose_range(as_number(text, 0, size.amperes)),
            lambda _: self.number_format.format(self.numbers["range"]),
        )
        self.flag("[SOURce]:CURRent:PROTection:STATe", "ocp")
        self.number("[SOURce]:CURRent:PROTection[:LEVel]", "ocp", size.amperes, (0, size.amperes))
        self.number("[SOURce]:CURRent:PROTection:DELay", "ocp_delay", 3, (0, 60))
        self.number("[SOURce]:POWer:PROTection[:LEVel]", "opp", size.watts, (0, size.watts))
        self.number("[SOURce]:POWer:PROTection:DELay", "opp_delay", 3, (0, 60))
        self.number("[SOURce]:VOLTage:ON", "von", 0, (0, size.volts))
        self.flag("[SOURce]:VOLTage:LATCh", "latch", True)
        self.flag("REMote:SENSe[:STATe]", "sense")
        self.flag("[SOURce]:INPut:TIMer[:STATe]", "timer")
        self.number("[SOURce]:INPut:TIMer:DELay", "timer", 1, (1, 60000))
        self.command("[SOURce]:PROTection:CLEar", self._clear_trip)
        self.command("STATus:QUEStionable:CONDition", query=lambda _: str(self.tripped | _ABOVE_VON))
        self.command("FETCh:POWer", query=lambda _: self.number_format.format(-math.prod(self.terminals())))
        for name in ("REMote", "LOCal", "RWLock"):
            self.command(f"SYSTem:{name}", lambda _: None)

    def floor_v(self) -> float:
        return 0.0 if self.flags["latch"] else self.numbers["von"]

    def cause_to_trip(self) -> int:
        rig, now = self.world.rig, self.numbers
        is_overcurrent = self.flags["ocp"] and -rig.current_a > now["ocp"]
        if not (is_overcurrent or -rig.current_a * rig.voltage_v > now["opp"]):
            self._over_since_s = math.inf
            return 0
        self._over_since_s = min(self._over_since_s, rig.time_s)
        cause, delay_s = (_OVERCURRENT, now["ocp_delay"]) if is_overcurrent else (_OVERPOWER, now["opp_delay"])
        return cause * (rig.time_s - self._over_since_s >= delay_s)

    def switch(self, is_on: bool) -> None:
        super().switch(is_on)
        self._was_told_on = is_on

    def _clear_trip(self, _: str) -> None:
        if self.tripped and self._was_told_on:
            self.world.abuse("clearing a trip restarted the load")
            self.is_on = True
        self.tripped = 0


class Rigol(_Load):
    sizes = (Size("DL3031A", 150, 60, 350), Size("DL3021A", 150, 40, 200))
    number_format = "{:.6f}"

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role, size)
        self.identity = f"RIGOL TECHNOLOGIES,{size.name},{self.serial},00.01.05.00.01"
        self._default(lambda: self.choose_range(0))
        self.command("[SOURce]:FUNCtion", self.choose_mode, lambda _: self.words["mode"])
        # On a real unit this query disagreed with the display.
        self.command("[SOURce]:FUNCtion:MODE", lambda text: as_word(text, "FIXed", "BATTery", "LIST"), lambda _: "LIST")
        self.command("[SOURce]:CURRent:RANGe", lambda text: self.choose_range(as_number(text, 0, size.amperes)))
        self.flag("[SOURce]:SENSe", "sense")
        self.number("[SOURce]:CURRent:VON", "von", 0, (0, size.volts))
        self.number("[SOURce]:CURRent:VLIMt", "top_v", size.volts + 5, (0, size.volts + 5))
        for node, mode in (("CURRent", "CC"), ("VOLTage", "CV"), ("POWer", "CP")):
            self.number(f"[SOURce]:{node}:ILIMt", f"limit_{mode}", size.amperes + 10, (0, size.amperes + 10))
        self.command("STATus:QUEStionable:CONDition", query=lambda _: str(self.tripped | _ABOVE_VON))

    def frame(self, received: bytes) -> int:
        end = b"\r\n" if self.is_serial else b"\n"
        return received.index(end) + len(end) if end in received else 0

    def most_a(self) -> float:
        range_a = self.numbers["range"] if self.words["mode"] == "CC" else self.size.amperes
        return min(range_a, self.numbers.get(f"limit_{self.words['mode']}", math.inf))

    def switch(self, is_on: bool) -> None:
        self.tripped *= "trip" in self.faults
        super().switch(is_on)


class Kikusui(_Load):
    sizes = (Size("PLZ1004W", 150, 200, 1000), Size("PLZ664WA", 150, 132, 660))
    shares = (0.01, 0.1, 1.0)

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role, size)
        self.identity = f"KIKUSUI,{size.name},{self.serial},1.23"
        self.command("[SOURce]:FUNCtion[:MODE]", self.choose_mode, lambda _: self.words["mode"])
        self.command("[SOURce]:CURRent:RANGe", self._choose_range_by_word)
        self.output("OUTPut[:STATe]")
        self.number("[SOURce]:VOLTage:PROTection:UNDer", "uvp", 0, (0, size.volts))
        self.flag("[SOURce]:VOLTage:PROTection:STATe", "uvp")
        self.number("[SOURce]:CURRent:PROTection[:LEVel]", "ocp", 1.1 * size.amperes, (0, 1.1 * size.amperes))
        self.number("[SOURce]:POWer:PROTection[:LEVel]", "opp", 1.1 * size.watts, (0, 1.1 * size.watts))
        self.number("INPut:TIMer", "timer", 0)
        self.command("INPut:PROTection:CLEar", lambda _: setattr(self, "tripped", 0))
        for name in ("REMote", "RWLock"):
            self.command(f"SYSTem:{name}", lambda _: None)

    def choose_mode(self, text: str) -> None:
        if self.is_on:
            raise ScpiError(CONFLICT)
        self.words["mode"] = as_word(text, "CC", "CV", "CP", "CR", "CCCV", "CRCV")

    def _choose_range_by_word(self, text: str) -> None:
        if self.is_on:
            raise ScpiError(CONFLICT)
        self.choose_range(
            self.size.amperes * {"LOW": 0.01, "MED": 0.1, "HIGH": 1}[as_word(text, "LOW", "MEDium", "HIGH")]
        )

    def most_a(self) -> float:
        """Its overcurrent and overpower protections limit, and do not trip."""
        return min(self.numbers["range"], self.numbers["ocp"], self.numbers["opp"] / max(self.world.rig.voltage_v, 0.1))

    def cause_to_trip(self) -> int:
        sees_v = 0.0 if self.role in self.world.open_contactors else self.world.rig.voltage_v
        return int(self.flags["uvp"] and sees_v < self.numbers["uvp"])
