"""An NI board, as the calls that nidaqmx makes to its driver. It proves those calls, and nothing of a real board."""

import re
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from labstation.core.sample import Floats
from labstation.hardware.config.station import Station
from labstation.simulator.wire.daq_signals import Signals
from labstation.simulator.wire.world import Device, World

_MOST_SAMPLES_PER_S, _TIMEBASE_HZ = 500_000, 20e6
_CHANNEL_TYPES = {"ai": 10100, "ao": 10102, "di": 10151, "do": 10153}
_NOISE_SHARE, _NOISE_K = 3e-5, 0.3
_LOW = 10214
_CALLS = re.compile(r"(create|cfg|get|start|stop|clear|write|take|control|internal)_\w+")


class BoardError(Exception):
    """Carries a DAQmx code and its message."""


@dataclass
class _Task:
    kind: str = ""
    channels: list[str] = field(default_factory=list)
    spans: list[tuple[float, float]] = field(default_factory=list)
    """Of each input: its range, and the deviation of its noise."""
    rate_hz: float = 0.0
    buffer: int = 0
    started_s: float | None = None
    taken: int = 0
    points: Floats | None = None
    timeout_s: float = 0.0


class Board(Device):
    quirks = (
        "overrun",
        "removed",
        "stalled",
        "interlock",
        "reversed-shunt",
        "loose-sense",
        "open-thermocouple",
        "no-watchdog",
    )

    def __init__(self, world: World, station: Station) -> None:
        super().__init__(world, "daq")
        daq, valve = station.instruments.daq, station.instruments.valve
        assert daq is not None
        # Whatever the real board is called, the driver knows this one as Dev1.
        daq = daq.model_copy(update={"address": "Dev1"})
        self.signals = Signals(world, daq, station.instruments.pressure, self.faults)
        wired = {role: getattr(daq.contactors, role) for role in ("supply", "load", "amplifier")}
        wired |= {"valve": valve.line if valve else None, "interlock": daq.interlock}
        self._purposes = {daq.terminal(line).lower(): purpose for purpose, line in wired.items() if line}
        self._valve_opens_when_high = valve is None or valve.energised == "open"
        self._tasks: dict[int, _Task] = {}
        self._handles, self._last_channel = count(1), ""
        self._high: set[str] = set()
        self._watchdog: _Task | None = None
        self.has_expired = False
        self._noise = np.random.default_rng(world.settings.seed).normal(0, world.settings.noise, 1 << 16)
        for line in self._purposes:
            self._drive(line, False)

    def call(self, owned: set[int], name: str, *arguments: object) -> object:
        """`owned` collects the caller's tasks, which end with its connection."""
        if "removed" in self.faults or self.world.senses.fault().daq == "error" or self.world.senses.is_out("daq"):
            raise BoardError(-200045, "Device has been removed.")
        if not (_CALLS.fullmatch(name) and hasattr(self, name)):
            raise BoardError(-200452, f"The simulated board does not support {name}.")
        result = getattr(self, name)(*arguments)
        if name in ("create_task", "create_watchdog_timer_task_ex"):
            owned.add(result[0])
        return result

    def supervise(self) -> None:
        watchdog = self._watchdog
        if (
            watchdog
            and watchdog.started_s is not None
            and self.world.rig.time_s > watchdog.started_s + watchdog.timeout_s
        ):
            self.has_expired, watchdog.started_s = True, None
            for line in watchdog.channels:
                self._drive(line, False)

    def _drive(self, line: str, is_high: bool) -> None:
        world, purpose, was_high = self.world, self._purposes.get(line), line in self._high
        (self._high.add if is_high else self._high.discard)(line)
        if purpose == "valve":
            world.move_valve(is_high == self._valve_opens_when_high)
        elif purpose in ("supply", "load", "amplifier"):
            (world.open_contactors.discard if is_high else world.open_contactors.add)(purpose)
            if is_high != was_high and purpose in world.outputs and world.outputs[purpose].demand().current_a:
                world.abuse(f"the {purpose}'s contactor moved under load")

    def create_task(self, _: str) -> tuple[int, bool]:
        self._tasks[handle := next(self._handles)] = _Task()
        return handle, True

    def clear_task(self, handle: int, is_orderly: bool = True) -> None:
        """Outputs keep their last value, and a watchdog whose program has died runs on."""
        task = self._tasks.pop(handle, None)
        if task and task.points is not None and task.started_s is not None:
            played = int((self.world.rig.time_s - task.started_s) * task.rate_hz)
            self.signals.play(task.points[[played % len(task.points)]])
        if task is self._watchdog and is_orderly:
            self._watchdog = None

    def stop_task(self, handle: int) -> None:
        self._tasks[handle].started_s = None

    def start_task(self, handle: int) -> None:
        task = self._tasks[handle]
        if task.kind == "ai" and any(each.kind == "ai" and each.started_s is not None for each in self._tasks.values()):
            raise BoardError(-50103, "The specified resource is reserved.")
        if task.kind == "ai" and task.rate_hz * len(task.channels) > _MOST_SAMPLES_PER_S:
            raise BoardError(-200081, "Sample rate exceeds the maximum for the number of channels.")
        task.started_s = self.world.rig.time_s
        if task.points is not None:
            self.signals.play(task.points, task.rate_hz)

    def _add(self, handle: int, kind: str, channel: str, span: tuple[float, float] = (0.0, 0.0)) -> None:
        if (number := re.search(r"/a([io])(\d+)$", channel.lower())) and int(number[2]) >= (
            32 if number[1] == "i" else 2
        ):
            raise BoardError(-200170, f"Physical channel {channel} does not exist on this device.")
        task = self._tasks[handle]
        task.kind, self._last_channel = kind, channel
        task.channels.append(channel.lower())
        task.spans.append(span)

    def create_ai_voltage_chan(
        self, handle: int, channel: str, _: str, __: int, low_v: float, high_v: float, *___: object
    ) -> None:
        if (range_v := max(-low_v, high_v)) > 10:
            raise BoardError(-200077, "Requested value is not a supported value for AI.Max.")
        self._add(handle, "ai", channel, (1.05 * range_v, _NOISE_SHARE * range_v))

    def create_ai_thrmcpl_chan(self, handle: int, channel: str, *_: object) -> None:
        self._add(handle, "ai", channel, (np.inf, _NOISE_K))

    def create_ao_voltage_chan(self, handle: int, channel: str, *_: object) -> None:
        self._add(handle, "ao", channel)

    def create_do_chan(self, handle: int, line: str, *_: object) -> None:
        self._add(handle, "do", line)

    def create_di_chan(self, handle: int, line: str, *_: object) -> None:
        self._add(handle, "di", line)

    def internal_get_last_created_chan(self) -> str:
        return self._last_channel

    def cfg_samp_clk_timing(self, handle: int, rate_hz: float, _: str, __: int, ___: int, samples: int) -> None:
        task = self._tasks[handle]
        task.rate_hz, task.buffer = _TIMEBASE_HZ / round(_TIMEBASE_HZ / rate_hz), samples

    def get_timing_attribute_double(self, handle: int, attribute: int) -> float:
        task = self._tasks[handle]
        return task.rate_hz if attribute == 0x1344 else self._convert_hz(task)

    def _convert_hz(self, task: _Task) -> float:
        return max(1e5, task.rate_hz * len(task.channels))

    def get_device_attribute_string(self, *_: object) -> str:
        return "PCI-6281 (simulated)"

    def get_device_attribute_uint32(self, *_: object) -> int:
        return 0x5133

    def get_task_attribute_string(self, handle: int, attribute: int) -> str:
        return f"task{handle}" if attribute == 0x1276 else ", ".join(self._tasks[handle].channels)

    def get_chan_attribute_int32(self, handle: int, *_: object) -> int:
        return _CHANNEL_TYPES[self._tasks[handle].kind]

    def get_read_attribute_string(self, handle: int, _: int) -> str:
        return ", ".join(self._tasks[handle].channels)

    def get_write_attribute_uint32(self, *_: object) -> int:
        return 1

    def get_read_attribute_uint32(self, handle: int, attribute: int) -> int:
        task = self._tasks[handle]
        if attribute != 0x1223:
            return 1
        if task.started_s is None or "stalled" in self.faults or self.world.senses.fault().daq == "stale":
            return 0
        return int((self.world.rig.time_s - task.started_s) * task.rate_hz) - task.taken

    def take_analog(self, handle: int, wanted: int) -> Floats:
        task, available = self._tasks[handle], self.get_read_attribute_uint32(handle, 0x1223)
        if "overrun" in self.faults or available > task.buffer:
            raise BoardError(-200279, "The application is not able to keep up with the hardware acquisition.")
        if task.started_s is None or not 0 < wanted <= available:
            raise BoardError(-200284, "Some or all of the samples requested have not yet been acquired.")
        ticks = task.taken + np.arange(wanted)
        block = np.zeros((len(task.channels), wanted))
        for row, (channel, (span, deviation)) in enumerate(zip(task.channels, task.spans, strict=True)):
            if signal := self.signals.inputs.get(channel):
                block[row] = signal(task.started_s + ticks / task.rate_hz + row / self._convert_hz(task))
            block[row] = np.clip(
                block[row] + deviation * self._noise.take(ticks + 7919 * row, mode="wrap"), -span, span
            )
        task.taken += wanted
        return block * np.nan if self.world.senses.fault().daq == "nan" else block

    def take_digital(self, handle: int) -> bool:
        line = self._tasks[handle].channels[0]
        return "interlock" not in self.faults if self._purposes.get(line) == "interlock" else line in self._high

    def write_digital_lines(self, handle: int, samples: int, _: bool, __: float, ___: int, levels: Floats) -> int:
        if self.has_expired:
            raise BoardError(-200678, "Write failed, because a watchdog timer task expired.")
        self._drive(self._tasks[handle].channels[0], bool(levels.any()))
        return samples

    def write_analog_f64(self, handle: int, samples: int, _: bool, __: float, ___: int, volts: Floats) -> int:
        if np.abs(volts).max() > 10:
            raise BoardError(-200561, "Attempted writing analog data that is too large or too small.")
        if self._tasks[handle].rate_hz:
            self._tasks[handle].points = np.ravel(volts)
        else:
            self.signals.play(np.ravel(volts))
        return samples

    def create_watchdog_timer_task_ex(self, _: str, name: str, timeout_s: float) -> tuple[int, bool]:
        if "no-watchdog" in self.faults:
            raise BoardError(-200662, "Watchdog timer is not supported by this device.")
        handle, is_new = self.create_task(name)
        self._watchdog = self._tasks[handle]
        self._watchdog.timeout_s = timeout_s
        return handle, is_new

    def cfg_watchdog_do_expir_states(self, handle: int, lines: str, states: Floats) -> None:
        self._tasks[handle].channels = [line.lower() for line in _each_line(lines)] if (states == _LOW).all() else []

    def control_watchdog_task(self, handle: int, action: int) -> None:
        self.has_expired &= action != 1
        if self._tasks[handle].started_s is not None:
            self._tasks[handle].started_s = self.world.rig.time_s

    def get_watchdog_attribute_bool(self, *_: object) -> bool:
        return self.has_expired


def _each_line(lines: str) -> list[str]:
    from nidaqmx.utils import unflatten_channel_string

    return list(unflatten_channel_string(lines))
