"""The three Modbus functions that chambers need, framed for RTU or TCP.

pymodbus changes its interface between minor versions, and is more use as an independent check of this.
"""

import struct
from collections.abc import Callable, Sequence

from filelock import BaseFileLock

from labstation.hardware.roles import BenchTrip
from labstation.hardware.transport.endpoint import Endpoint
from labstation.hardware.transport.link import Link
from labstation.hardware.transport.ports import LONGEST_REPLY, LinkError

_READ, _WRITE_ONE, _WRITE_MANY, _FAILED = 3, 6, 16, 0x80
_EXCEPTIONS = {1: "illegal function", 2: "no such register", 3: "illegal value", 4: "device failure", 6: "busy"}


def with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


class Modbus:
    """Call its methods inside `line.transact`."""

    def __init__(self, endpoint: Endpoint, is_rtu: bool, greet: Callable[[], None], turn: BaseFileLock | None) -> None:
        self.link = Link(endpoint, endpoint.port(), greet, turn)
        self._label, self._is_rtu = endpoint.label, is_rtu
        self._unit = 1 if endpoint.unit is None else endpoint.unit
        self._transaction = 0

    def read(self, register: int, count: int = 1) -> tuple[int, ...]:
        reply = self._exchange(struct.pack(">BHH", _READ, register, count), 2 + 2 * count)
        if reply[1] != 2 * count:
            raise LinkError("a reply of the wrong length")
        return struct.unpack(f">{count}H", reply[2:])

    def write(self, register: int, words: Sequence[int]) -> None:
        if len(words) == 1:
            request = struct.pack(">BHH", _WRITE_ONE, register, words[0])
        else:
            request = struct.pack(f">BHHB{len(words)}H", _WRITE_MANY, register, len(words), 2 * len(words), *words)
        if self._exchange(request, 5) != request[:5]:
            raise LinkError("a reply to another request")

    def find_step(self, register: int, count: int) -> None:
        """RTU replies carry no number. So read a count that nothing else asks for, and skip bytes until it comes."""
        if not self._is_rtu:
            return
        self.link.write(with_crc(struct.pack(">BBHH", self._unit, _READ, register, count)))
        frame = self.link.read(count=5 + 2 * count)
        for _ in range(LONGEST_REPLY):
            if frame[:3] == bytes([self._unit, _READ, 2 * count]) and frame == with_crc(frame[:-2]):
                return
            frame = frame[1:] + self.link.read(count=1)
        raise LinkError("no Modbus reply among what was received")

    def _exchange(self, request: bytes, reply_length: int) -> bytes:
        line = self.link
        if self._is_rtu:
            line.write(with_crc(bytes([self._unit]) + request))
            frame = line.read(count=5)
            frame += b"" if frame[1] & _FAILED else line.read(count=reply_length - 2)
            if frame != with_crc(frame[:-2]) or frame[0] != self._unit:
                raise LinkError("a wrong CRC")
            reply = frame[1:-2]
        else:
            self._transaction = (self._transaction + 1) % 65536
            line.write(struct.pack(">HHHB", self._transaction, 0, len(request) + 1, self._unit) + request)
            transaction, protocol, length, unit = struct.unpack(">HHHB", line.read(count=7))
            if (transaction, protocol, unit) != (self._transaction, 0, self._unit) or not 3 <= length <= 254:
                raise LinkError("a reply to another request")
            reply = line.read(count=length - 1)
        if reply[0] == request[0] | _FAILED:
            reason = _EXCEPTIONS.get(reply[1], f"exception {reply[1]}")
            raise BenchTrip(
                f"{self._label} refused register {int.from_bytes(request[1:3])}: {reason}",
                "Check the model, and that the controller uses its first register map.",
            )
        if reply[0] != request[0] or len(reply) != reply_length:
            raise LinkError("a reply to another request")
        return reply
