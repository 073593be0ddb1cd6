"""Temperature chambers: Modbus controllers, and ESPEC's own language."""

from __future__ import annotations

import math
import struct
import time
from functools import partial

from filelock import BaseFileLock

from labstation.core.errors import InputError, quoted
from labstation.hardware.drivers.modbus import Modbus
from labstation.hardware.entries import ChamberEntry
from labstation.hardware.hookup import Hookup
from labstation.hardware.line import Line, decode, number
from labstation.hardware.locks import lock_at, lock_path
from labstation.hardware.models import EspecModel, ModbusModel
from labstation.hardware.ports import LinkError
from labstation.hardware.roles import BenchTrip

_PART_NUMBER_REGISTERS = 15
_PLAUSIBLE_C = (-200.0, 600.0)
_TURN_PATIENCE_S = 4.0


def _turn(hookup: Hookup) -> BaseFileLock | None:
    return lock_at(lock_path(hookup.address.key, "turn"), _TURN_PATIENCE_S) if hookup.is_shared else None


def _require_inside(hookup: Hookup, temperature_c: float, low_c: float, high_c: float) -> None:
    if not low_c - 0.01 <= temperature_c <= high_c + 0.01:
        raise BenchTrip(
            f"{hookup.label} allows {low_c:.4g} to {high_c:.4g} °C, not {temperature_c:g} °C",
            "Widen the limits at its panel, or choose another temperature.",
        )


def _plausible(temperature_c: float) -> float:
    if not _PLAUSIBLE_C[0] <= temperature_c <= _PLAUSIBLE_C[1]:
        raise LinkError(f"{temperature_c:g} °C is no chamber's temperature")
    return temperature_c


class ModbusChamber:
    def __init__(self, hookup: Hookup) -> None:
        assert isinstance(hookup.model, ModbusModel) and isinstance(hookup.entry, ChamberEntry)
        self._hookup, self._model, self._entry = hookup, hookup.model, hookup.entry
        registers = self._registers = self._model.registers
        setpoint = registers.cascade_setpoint if self._entry.cascade else registers.setpoint
        if setpoint is None or (self._entry.start_output or 0) > len(registers.start_outputs):
            key = "cascade" if setpoint is None else "start_output"
            raise InputError(f"{hookup.label} has no register for that {key}", "Remove the key.", hookup.where)
        self._setpoint_register = setpoint
        self._width = 2 if registers.decimals is None else 1
        self._is_low_word_first, self._is_fahrenheit, self._scale = True, False, 1
        self._bus = Modbus(hookup, self._model.framing == "rtu", self._greet, _turn(hookup))
        self._transact = self._bus.line.transact
        self.identity, self.range_c = self._transact(self._identify)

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
            f"the setpoint limits of {self._hookup.label} make no sense in either word order",
            "Check the model, and that the controller uses its first register map.",
            self._hookup.where,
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
        _require_inside(self._hookup, temperature_c, *self.range_c)
        self._transact(partial(self._set, temperature_c))

    def _set(self, temperature_c: float) -> None:
        bus, registers, codes, label = self._bus, self._registers, self._model.codes, self._hookup.label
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
        self._bus.line.close()


class EspecChamber:
    _END = b"\r\n"

    def __init__(self, hookup: Hookup) -> None:
        assert isinstance(hookup.model, EspecModel)
        self._hookup, self._model = hookup, hookup.model
        self._line = Line(hookup, hookup.port(), self._greet, _turn(hookup))
        self._ready_s = -math.inf
        self.identity = "ESPEC," + self._line.transact(partial(self._ask, "ROM?"))
        _, _, high_c, low_c = self._line.transact(self._temperatures)
        self.range_c = (low_c, high_c)

    def _write(self, command: str) -> None:
        time.sleep(max(self._ready_s - time.monotonic(), 0.0))
        unit = self._hookup.unit
        self._line.write((command if unit is None else f"{unit},{command}").encode() + self._END)
        self._ready_s = time.monotonic() + (self._model.after_query if "?" in command else self._model.after_setting)

    def _greet(self) -> None:
        self._write("TYPE?")
        self._line.read_until_match(r"^[A-Z]\w*,(\w*,)?[\w -]+,-?\d+(\.\d+)?$", self._END)

    def _ask(self, command: str) -> str:
        self._write(command)
        reply = decode(self._line.read(self._END))
        if reply.startswith("NA:"):
            remedy = "Allow remote changes at its panel." if "PROTECT" in reply else "See its panel."
            raise BenchTrip(f"{self._hookup.label} refused {quoted(command)}: {reply[3:]}", remedy)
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
                raise BenchTrip(f"{self._hookup.label} has an alarm: {self._ask('ALARM?')}", "See its panel.")
            return _plausible(number(fields[0]))

        return self._line.transact(read)

    def set_temperature(self, temperature_c: float) -> None:
        def set_and_start() -> None:
            self._ask(f"TEMP, S{temperature_c:.1f}")
            self._ask("MODE,CONSTANT")
            if abs((taken_c := self._temperatures()[1]) - temperature_c) > 0.051:
                raise BenchTrip(f"{self._hookup.label} is set to {taken_c:g} °C, not {temperature_c:g} °C")

        _require_inside(self._hookup, temperature_c, *self.range_c)
        self._line.transact(set_and_start)

    def close(self) -> None:
        self._line.close()
