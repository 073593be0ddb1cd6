"""Watlow F4 and F4T controllers, and an ESPEC chamber."""

import re
import struct

from labstation.simulator.wire.world import Device, World

_LOWEST_C, _HIGHEST_C = -73.0, 175.0


class _Refusal(Exception):
    """Carries a Modbus exception code."""


def _crc(data: bytes) -> bytes:
    register = 0xFFFF
    for bit in (byte >> place & 1 for byte in data for place in range(8)):
        register = (register >> 1) ^ (0xA001 * ((register ^ bit) & 1))
    return struct.pack("<H", register)


class _Watlow(Device):
    unit: int | None = 1

    def __init__(self, world: World, role: str) -> None:
        super().__init__(world, role)
        self.switches: dict[int, int] = {}

    def shown(self, celsius: float) -> float:
        return celsius * 9 / 5 + 32 if "fahrenheit" in self.faults else celsius

    def take_setpoint(self, shown: float) -> None:
        celsius = (shown - 32) * 5 / 9 if "fahrenheit" in self.faults else shown
        if not _LOWEST_C <= celsius <= _HIGHEST_C:
            raise _Refusal(3)
        self.world.rig.chamber_setpoint_c = celsius

    def registers(self) -> dict[int, int]:
        raise NotImplementedError

    def store(self, first: int, words: tuple[int, ...]) -> None:
        if first not in self.switches or len(words) != 1:
            raise _Refusal(2)
        self.switches[first] = words[0]

    def serve(self, request: bytes) -> bytes:
        try:
            function, first, count = struct.unpack(">BHH", request[:5])
            if function == 3:
                known = self.registers() | self.switches
                if not (0 < count <= 125 and all(first + offset in known for offset in range(count))):
                    raise _Refusal(2)
                return struct.pack(f">BB{count}H", 3, 2 * count, *(known[first + offset] for offset in range(count)))
            if function not in (6, 16):
                raise _Refusal(1)
            self.store(first, (count,) if function == 6 else struct.unpack(f">{count}H", request[6:]))
            return request[:5]
        except (_Refusal, struct.error) as refusal:
            return bytes([request[0] | 0x80, refusal.args[0] if isinstance(refusal, _Refusal) else 3])


class WatlowF4(_Watlow):
    quirks = ("fahrenheit", "profile")
    silence_ends_a_frame = True

    def __init__(self, world: World, role: str) -> None:
        super().__init__(world, role)
        self.switches = {2000 + 10 * output: 0 for output in range(8)}

    def frame(self, received: bytes) -> int:
        length = 9 + received[6] if len(received) > 6 and received[1] == 16 else 8
        return length if len(received) >= length else 0

    def answer(self, request: bytes) -> bytes:
        if request[0] != self.unit or _crc(request[:-2]) != request[-2:]:
            return b""
        reply = request[:1] + self.serve(request[1:-2])
        return reply + _crc(reply)

    def registers(self) -> dict[int, int]:
        setpoint_c = self.world.rig.chamber_setpoint_c
        temperatures = {
            100: self.world.senses.air_c(),
            300: setpoint_c,
            4122: setpoint_c,
            602: _LOWEST_C,
            603: _HIGHEST_C,
        }
        coded = {register: round(10 * self.shown(celsius)) & 0xFFFF for register, celsius in temperatures.items()}
        return coded | {606: 1, 901: int("fahrenheit" not in self.faults), 200: 2 * ("profile" in self.faults)}

    def store(self, first: int, words: tuple[int, ...]) -> None:
        if first == 300:
            self.take_setpoint(struct.unpack(">h", struct.pack(">H", words[0]))[0] / 10)
        elif first == 1217:
            self.faults.discard("profile")
        else:
            super().store(first, words)


class WatlowF4T(_Watlow):
    quirks = ("fahrenheit", "swapped-words")

    def __init__(self, world: World, role: str) -> None:
        super().__init__(world, role)
        self.switches = {2730: 62, 16594: 62}

    def frame(self, received: bytes) -> int:
        length = 6 + int.from_bytes(received[4:6])
        return length if len(received) >= length else 0

    def answer(self, request: bytes) -> bytes:
        if len(request) < 8 or request[6] != self.unit:
            return b""
        reply = self.serve(request[7:])
        return request[:4] + struct.pack(">HB", len(reply) + 1, request[6]) + reply

    def _ordered(self, high_first: tuple[int, ...]) -> tuple[int, ...]:
        return high_first if "swapped-words" in self.faults else high_first[::-1]

    def registers(self) -> dict[int, int]:
        air_c, setpoint_c = self.world.senses.air_c(), self.world.rig.chamber_setpoint_c
        floats = {2820: air_c, 27586: air_c, 2774: _LOWEST_C, 2776: _HIGHEST_C} | dict.fromkeys(
            (2782, 2810, 4042), setpoint_c
        )
        # The panel stays in Fahrenheit, as it leaves the factory, whatever is used over TCP.
        known = {1328: 30, 6730: 30 if "fahrenheit" in self.faults else 15} | dict(enumerate(b"F4T11A3EAA2A019", 16))
        for register, celsius in floats.items():
            known |= enumerate(self._ordered(struct.unpack(">2H", struct.pack(">f", self.shown(celsius)))), register)
        return known

    def store(self, first: int, words: tuple[int, ...]) -> None:
        if first in (2782, 4042) and len(words) == 2:
            self.take_setpoint(struct.unpack(">f", struct.pack(">2H", *self._ordered(words)))[0])
        else:
            super().store(first, words)


class Espec(Device):
    end = b"\r\n"
    quirks = ("alarm", "protected")

    def __init__(self, world: World, role: str) -> None:
        super().__init__(world, role)
        self._temperatures = {"S": world.rig.chamber_setpoint_c, "H": 85.0, "L": -45.0}
        self._mode = "STANDBY"

    def answer(self, request: bytes) -> bytes:
        text = request.decode("ascii", "replace").strip()
        if self.unit is not None:
            if not text.startswith(f"{self.unit},"):
                return b""
            text = text.partition(",")[2]
        return self._reply(text).encode("ascii", "replace") + self.end

    def _reply(self, text: str) -> str:
        command, now, air_c = text.replace(" ", "").upper(), self._temperatures, self.world.senses.air_c()
        has_alarm = "alarm" in self.faults
        if command.endswith("?"):
            return {
                "ROM?": "P3ARCCN 30.00STD",
                "TYPE?": "T,P-310,160.0",
                "TEMP?": f"{air_c:.1f},{now['S']:.1f},{now['H']:.1f},{now['L']:.1f}",
                "MON?": f"{air_c:.1f},,{self._mode},{has_alarm:d}",
                "MODE?": self._mode,
                "ALARM?": "1,7" if has_alarm else "0",
            }.get(command, "NA:CMD ERR")
        if not command.startswith(("TEMP,", "MODE,")):
            return "NA:CMD ERR"
        if "protected" in self.faults:
            return "NA:PROTECT ON"
        if setting := re.fullmatch(r"TEMP,([SHL])(-?\d+(\.\d)?)", command):
            wanted = now | {setting[1]: float(setting[2])}
            if not _LOWEST_C <= wanted["L"] <= wanted["S"] <= wanted["H"] <= _HIGHEST_C:
                return "NA:DATA OUT OF RANGE"
            now.update(wanted)
        elif command[5:] in ("CONSTANT", "STANDBY", "OFF") and command.startswith("MODE"):
            self._mode = command[5:]
        else:
            return "NA:PARA ERR"
        self.world.rig.chamber_setpoint_c = now["S"] if self._mode == "CONSTANT" else self.world.settings.ambient
        return f"OK:{text}"
