"""The Keithley 2450 SourceMeter."""

from labstation.core.sample import OFF, Setpoint
from labstation.simulator.wire.scpi import ScpiDevice, as_word
from labstation.simulator.wire.supplies import Size
from labstation.simulator.wire.world import World

_MOST_A, _MOST_V = 1.05, 210.0
_OVERFLOW = 9.91e37


class Keithley2450(ScpiDevice):
    sizes = (Size("MODEL 2450", 21, _MOST_A),)
    quirks = (*ScpiDevice.quirks, "tsp")
    no_error = '0,"No error;0;0 0"'

    def __init__(self, world: World, role: str, size: Size) -> None:
        super().__init__(world, role)
        self.identity = f"KEITHLEY INSTRUMENTS,{size.name},{self.serial},1.7.12b"
        self.relay_closings = 0
        self._default(lambda: self.words.update(source="VOLT", sense="CURR"))
        self.command("*LANG", query=lambda _: "TSP" if "tsp" in self.faults else "SCPI")
        self.command("SOURce:FUNCtion[:MODE]", self._choose_source, lambda _: self.words["source"])
        self.command("[SENSe]:FUNCtion[:ON]", self._choose_sense, lambda _: f'"{self.words["sense"]}:DC"')
        self.number("SOURce:CURRent:VLIMit[:LEVel]", "vlim", 21, (0.02, _MOST_V))
        self.number("SOURce:VOLTage:ILIMit[:LEVel]", "ilim", 1.05e-4, (1e-9, _MOST_A))
        for node, most in (("CURRent", _MOST_A), ("VOLTage", _MOST_V)):
            name = node[:4]
            self.number(f"SOURce:{node}[:LEVel][:IMMediate][:AMPLitude]", name, 0, (-most, most))
            self.flag(f"SOURce:{node}:READ:BACK", f"read_back_{name}", True)
            self.word(f"OUTPut:{node}:SMODe", f"off_{name}", "NORMal", "HIMPedance", "ZERO", "GUARd")
            self.number(f"[SENSe]:{node}:NPLCycles", f"nplc_{name}", 1, (0.01, 10))
            self.flag(f"[SENSe]:{node}:RSENse", f"four_wire_{name}")
            for side in ("SOURce", "SENSe"):
                self.number(f"{side}:{node}:RANGe[:UPPer]", f"{side}_range_{name}", most / 1.05, (-most, most))
                self.flag(f"{side}:{node}:RANGe:AUTO", f"{side}_auto_{name}", True)
        self.word("ROUTe:TERMinals", "terminals", "FRONt", "REAR")
        self.output("OUTPut[:STATe]")
        self.command("READ", query=self._read)
        self.command("SOURce:CURRent:VLIMit:TRIPped", query=lambda _: f"{self._is_limited():d}")
        self.command("SOURce:VOLTage:ILIMit:TRIPped", query=lambda _: f"{self._is_limited():d}")
        self.command("STATus:PRESet", lambda _: None)
        self.command("ABORt", lambda _: None)
        # A cell can only have been attached unharmed with the relay open.
        self.words["off_VOLT"] = "HIMP"

    def answer(self, request: bytes) -> bytes:
        return b"" if "tsp" in self.faults and not request.startswith(b"*") else super().answer(request)

    def _choose_source(self, text: str) -> None:
        if (source := as_word(text, "CURRent", "VOLTage")) != self.words["source"]:
            self.words["source"], self.is_on = source, False

    def _choose_sense(self, text: str) -> None:
        self.words["sense"] = as_word(text.strip("\"'").partition(":")[0], "CURRent", "VOLTage", "RESistance")

    def switch(self, is_on: bool) -> None:
        self.relay_closings += is_on and not self.is_on
        super().switch(is_on)

    def supervise(self) -> None:
        self.is_on &= "trip" not in self.faults

    def demand(self) -> Setpoint:
        now, rig = self.numbers, self.world.rig
        if not self.is_on:
            if self.words[f"off_{self.words['source']}"] == "HIMP":
                return OFF
            self.world.abuse("the source drained the cell while it was off")
            return Setpoint(-0.1 * abs(now["SOURce_range_CURR"]), 0.0)
        rest_v = rig.plant.try_current(0.0, 0.0, rig.temperature_c)
        if self.words["source"] == "VOLT":
            return Setpoint(now["ilim"] if now["VOLT"] > rest_v else -now["ilim"], now["VOLT"])
        if rest_v > now["vlim"] + 1e-3:
            # In compliance it holds its limit, whatever that takes.
            return Setpoint(-_MOST_A, now["vlim"])
        return Setpoint(now["CURR"], now["vlim"] if now["CURR"] > 0 else 0.0)

    def _is_limited(self) -> bool:
        at_current = abs(self.world.rig.current_a - self.demand().current_a) < 1e-12
        return self.is_on and at_current == (self.words["source"] == "VOLT")

    def _read(self, argument: str) -> str:
        volts, amperes = self.terminals() if self.is_on else (_OVERFLOW, _OVERFLOW)
        measured = {"VOLT": volts, "CURR": amperes, "RES": volts / amperes if amperes else _OVERFLOW}
        source = self.words["source"]
        elements = {
            "SOUR": measured[source] if self.flags[f"read_back_{source}"] else self.numbers[source],
            "READ": measured[self.words["sense"]],
        }
        names = [as_word(name.strip(), "SOURce", "READing") for name in argument.split(",")[1:]] or ["READ"]
        return ",".join(self.number_format.format(elements[name]) for name in names)
