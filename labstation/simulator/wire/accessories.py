"""The Omega PX409-USBH, and a Numato relay board that works the valve."""

import math
import re
import struct

from labstation.simulator.wire.world import Device, World

_PA_PER_PSI = 6894.757


class Px409(Device):
    end = b"\r"
    quirks = ("streaming", "millibar", "absolute")

    def answer(self, request: bytes) -> bytes:
        command = request.decode("ascii", "replace").strip().upper()
        pascals = self.world.senses.pressure_pa() + 101_325 * ("absolute" in self.faults)
        stream = b""
        if "streaming" in self.faults or command == "PC":
            self.faults.add("streaming")
            stream = 5 * (b"\xaa\x3b" + struct.pack("<f", pascals / _PA_PER_PSI).replace(b"\xaa", b"\xaa\xaa"))
            if command != "PS":
                return stream
            self.faults.discard("streaming")
        if command == "P" and math.isnan(pascals):
            return b""
        reading = f"{pascals / 100:.3f} mbar" if "millibar" in self.faults else f"{pascals / _PA_PER_PSI:.5f} PSI"
        reply = {
            "P": f"{reading} {'A' if 'absolute' in self.faults else 'G'}",
            "PS": "",
            "SNR": f"SERIAL NUMBER = {self.serial}",
            "ENQ": "USBPX2\r\n1.02.03.004\r\n0.000 to 15.000 PSI G",
        }.get(command, "unsupported")
        return stream + reply.encode() + b"\r\n>"


class NumatoRelay(Device):
    end = b"\r"
    quirks = ("stuck",)

    def __init__(self, world: World, role: str, valve_relay: int, opens_when_on: bool) -> None:
        super().__init__(world, role)
        self._valve_relay, self._opens_when_on = valve_relay, opens_when_on
        self._on: set[int] = set()
        world.move_valve(not opens_when_on)

    def answer(self, request: bytes) -> bytes:
        command = request.decode("ascii", "replace").strip()
        result = {"ver": "00000008", "id get": "00000001"}.get(command, "")
        if match := re.fullmatch(r"relay (on|off|read) ([0-9A-V])", command):
            relay = int(match[2], 32)
            if match[1] == "read":
                result = "on" if relay in self._on else "off"
            elif "stuck" not in self.faults:
                (self._on.add if match[1] == "on" else self._on.discard)(relay)
                self.world.move_valve((self._valve_relay in self._on) == self._opens_when_on)
        return (f"{command}\n\r" + f"{result}\n\r" * bool(result) + ">").encode("ascii", "replace")
