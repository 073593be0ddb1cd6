"""Temperature chambers: Modbus controllers, and ESPEC's own language."""

import math
import struct
import time
from functools import partial

from filelock import BaseFileLock

from labstation.core.errors import InputError, quoted
from labstation.hardware.config.entries import ChamberEntry
from labstation.hardware.config.models import EspecModel, ModbusModel
from labstation.hardware.locks import lock_at, lock_path
from labstation.hardware.roles import BenchTrip
from labstation.hardware.transport.endpoint import Endpoint
from labstation.hardware.transport.link import Link, decode, number, same_as_before
from labstation.hardware.transport.modbus import Modbus
from labstation.hardware.transport.ports import LinkError

_PART_NUMBER_REGISTERS = 15
_PLAUSIBLE_C = (-200.0, 600.0)
_TURN_PATIENCE_S = 4.0


def _turn(endpoint: Endpoint) -> BaseFileLock | None:
    return lock_at(lock_path(endpoint.address.key, "turn"), _TURN_PATIENCE_S) if endpoint.is_shared else None


def _require_inside(endpoint: Endpoint, temperature_c: float, low_c: float, high_c: float) -> None:
    if not low_c - 0.01 <= temperature_c <= high_c + 0.01:
        raise BenchTrip(
            f"{endpoint.label} allows {low_c:.4g} to {high_c:.4g} °C, not {temperature_c:g} °C",
            "Widen the limits at its panel, or choose another temperature.",
        )


def _plausible(temperature_c: float) -> float:
    if not _PLAUSIBLE_C[0] <= temperature_c <= _PLAUSIBLE_C[1]:
        raise LinkError(f"{temperature_c:g} °C is no chamber's temperature")
    return temperature_c


class ModbusChamber:
    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.model, ModbusModel) and isinstance(endpoint.entry, ChamberEntry)
        self._endpoint, self._model, self._entry = endpoint, endpoint.model, endpoint.entry
        registers = self._registers = self._model.registers
        setpoint = registers.cascade_setpoint if self._entry.cascade else registers.setpoint
        if setpoint is None or (self._entry.start_output or 0) > len(registers.start_outputs):
            key = "cascade" if setpoint is None else "start_output"
            raise InputError(f"{endpoint.label} has no register for that {key}", "Remove the key.", endpoint.where)
        self._setpoint_register = setpoint
        self._width = 2 if registers.decimals is None else 1
        self._is_low_word_first, self._is_fahrenheit, self._scale = True, False, 1
        self._bus = Modbus(endpoint, self._model.framing == "rtu", self._greet, _turn(endpoint))
        self._transact = self._bus.link.transact
        self.identity, self.range_c = self._transact(self._identify)

    def reconnect(self) -> None:
        self._transact(lambda: same_as_before(self.identity, self._identify()[0]))

    def _greet(self) -> None:
        self._bus.find_step(self._registers.setpoint_limits, 2 * self._width)

    def _identify(self) -> tuple[str, tuple[float, float]]:
        part, registers = "", self._registers
        if registers.part_number is not None:
            words = self._bus.read(registers.part_number, _PART_NUMBER_REGISTERS)
            part = "".join(chr(byte) for byte in struct.pack(f">{len(words)}H", *words) if 32 < byte < 127)
        if self._width == 2:
            self._find_word_order()
        self._read_units()
        low_c, high_c = (self._read_c(registers.setpoint_limits + offset) for offset in (0, self._width))
        return f"{self._model.identity},{part}".rstrip(","), (low_c, high_c)

    def _find_word_order(self) -> None:
        """In the wrong order 23.5 reads as a believable 0, but the setpoint limits make no sense."""
        words = self._bus.read(self._registers.setpoint_limits, 2) + self._bus.read(
            self._registers.setpoint_limits + 2, 2
        )
        for self._is_low_word_first in (True, False):
            low, high = self._float(words[:2]), self._float(words[2:])
            if high - low >= 1 and all(limit == 0 or 1e-3 < abs(limit) < 1e5 for limit in (low, high)):
                return
        raise InputError(
            f"the setpoint limits of {self._endpoint.label} make no sense in either word order",
            "Check the model, and that the controller uses its first register map.",
            self._endpoint.where,
        )

    def _float(self, words: tuple[int, ...]) -> float:
        return float(struct.unpack(">f", struct.pack(">2H", *words[:: -1 if self._is_low_word_first else 1]))[0])

    def _read_units(self) -> None:
        """Before every use, since anyone can change them at the panel."""
        codes, (units,) = self._model.codes, self._bus.read(self._registers.units)
        decimals = 0 if self._registers.decimals is None else self._bus.read(self._registers.decimals)[0]
        if units not in (codes.celsius, codes.fahrenheit) or decimals > 3:
            raise LinkError(f"units {units} with {decimals} decimals are not this model's")
        self._is_fahrenheit, self._scale = units == codes.fahrenheit, 10**decimals

    def _read_c(self, register: int) -> float:
        words = self._bus.read(register, self._width)
        value = self._float(words) if self._width == 2 else (words[0] - 65536 * (words[0] > 32767)) / self._scale
        return (value - 32) / 1.8 if self._is_fahrenheit else value

    def temperature_c(self) -> float:
        def read() -> float:
            self._read_units()
            return _plausible(self._read_c(self._registers.temperature))

        return self._transact(read)

    def set_temperature(self, temperature_c: float) -> None:
        _require_inside(self._endpoint, temperature_c, *self.range_c)
        self._transact(partial(self._set, temperature_c))

    def _set(self, temperature_c: float) -> None:
        bus, registers, codes, label = self._bus, self._registers, self._model.codes, self._endpoint.label
        if registers.profile_state is not None and bus.read(registers.profile_state)[0] in codes.profile_running:
            raise BenchTrip(f"{label} is running a profile, which overrides its setpoint", "End that at its panel.")
        self._read_units()
        value = temperature_c * 1.8 + 32 if self._is_fahrenheit else temperature_c
        if self._width == 2:
            words = struct.unpack(">2H", struct.pack(">f", value))[:: -1 if self._is_low_word_first else 1]
        else:
            words = (round(value * self._scale) % 65536,)
        bus.write(self._setpoint_register, words)
        if abs((taken_c := self._read_c(self._setpoint_register)) - temperature_c) > (
            0.01 if self._width == 2 else 0.51 / self._scale
        ):
            raise BenchTrip(f"{label} is set to {taken_c:.4g} °C, not {temperature_c:g} °C", "See its panel.")
        switches = {} if registers.control_mode is None else {registers.control_mode: codes.automatic}
        if self._entry.start_output:
            switches[registers.start_outputs[self._entry.start_output - 1]] = codes.output_on
        for register, code in switches.items():
            if bus.read(register) != (code,):
                bus.write(register, [code])
                if bus.read(register) != (code,):
                    raise BenchTrip(f"{label} did not start (register {register})", "See its panel.")

    def close(self) -> None:
        self._bus.link.close()


class EspecChamber:
    _END = b"\r\n"

    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.model, EspecModel)
        self._endpoint, self._model = endpoint, endpoint.model
        self._link = Link(endpoint, endpoint.port(), self._greet, _turn(endpoint))
        self._ready_s = -math.inf
        self.identity = "ESPEC," + self._link.transact(partial(self._ask, "ROM?"))
        _, _, high_c, low_c = self._link.transact(self._temperatures)
        self.range_c = (low_c, high_c)

    def reconnect(self) -> None:
        self._link.transact(lambda: same_as_before(self.identity, "ESPEC," + self._ask("ROM?")))

    def _write(self, command: str) -> None:
        time.sleep(max(self._ready_s - time.monotonic(), 0.0))
        unit = self._endpoint.unit
        self._link.write((command if unit is None else f"{unit},{command}").encode() + self._END)
        self._ready_s = time.monotonic() + (self._model.after_query if "?" in command else self._model.after_setting)

    def _greet(self) -> None:
        self._write("TYPE?")
        self._link.read_until_match(r"^[A-Z]\w*,(\w*,)?[\w -]+,-?\d+(\.\d+)?$", self._END)

    def _ask(self, command: str) -> str:
        self._write(command)
        reply = decode(self._link.read(self._END))
        if reply.startswith("NA:"):
            remedy = "Allow remote changes at its panel." if "PROTECT" in reply else "See its panel."
            raise BenchTrip(f"{self._endpoint.label} refused {quoted(command)}: {reply[3:]}", remedy)
        if ("?" in command) == reply.startswith("OK:"):
            raise LinkError(f"{quoted(reply)} does not answer {quoted(command)}")
        return reply

    def _temperatures(self) -> list[float]:
        """Measured, setpoint, upper alarm and lower alarm."""
        if len(fields := self._ask("TEMP?").split(",")) != 4:
            raise LinkError(f"{quoted(','.join(fields))} is not four temperatures")
        return [number(field) for field in fields]

    def temperature_c(self) -> float:
        def read() -> float:
            # Chambers without humidity leave that field empty, or out.
            fields = [field.strip() for field in self._ask("MON?").split(",")]
            if len(fields) not in (3, 4) or not fields[-1].isdigit():
                raise LinkError(f"{quoted(','.join(fields))} does not answer MON?")
            if int(fields[-1]):
                raise BenchTrip(f"{self._endpoint.label} has an alarm: {self._ask('ALARM?')}", "See its panel.")
            return _plausible(number(fields[0]))

        return self._link.transact(read)

    def set_temperature(self, temperature_c: float) -> None:
        def set_and_start() -> None:
            self._ask(f"TEMP, S{temperature_c:.1f}")
            self._ask("MODE,CONSTANT")
            if abs((taken_c := self._temperatures()[1]) - temperature_c) > 0.051:
                raise BenchTrip(f"{self._endpoint.label} is set to {taken_c:g} °C, not {temperature_c:g} °C")

        _require_inside(self._endpoint, temperature_c, *self.range_c)
        self._link.transact(set_and_start)

    def close(self) -> None:
        self._link.close()
