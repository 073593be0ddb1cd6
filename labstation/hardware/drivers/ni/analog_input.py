"""Continuous, hardware-timed analog input: scaled, averaged to the tick, and raw for a sine."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping

import numpy as np
from nidaqmx import DaqError
from nidaqmx.constants import AcquisitionType, CJCSource, TerminalConfiguration, ThermocoupleType
from nidaqmx.stream_readers import AnalogMultiChannelReader

from labstation.core.sample import Floats, Waveform
from labstation.hardware.config.entries import ChannelEntry, PressureEntry
from labstation.hardware.drivers.ni.board import Board
from labstation.hardware.roles import BenchTrip, Reading

_BUFFER_S = 10.0
_RECENT_S = 2.0
_FIRST_SAMPLES_S = 5.0
# An open thermocouple drifts to the rail.
_THERMOCOUPLE_RANGE_C = (-100.0, 400.0)
_SIGNAL_SLACK = 0.05
_WIRINGS = {
    "differential": TerminalConfiguration.DIFF,
    "rse": TerminalConfiguration.RSE,
    "nrse": TerminalConfiguration.NRSE,
}


class Acquisition:
    def __init__(self, board: Board, pressure: PressureEntry | None, further: Mapping[str, ChannelEntry]) -> None:
        self._board = board
        self._lock = threading.Lock()
        self._scales: list[tuple[float, float, float, float]] = []
        """Of each channel: slope, offset, and the lowest and highest mean that can be believed."""
        with board.errors(setting_up=True):
            self._task = board.task()
            self._add_channels(pressure, further)
            timing, rate_hz = self._task.timing, board.entry.rate
            timing.cfg_samp_clk_timing(
                rate_hz, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=round(_BUFFER_S * rate_hz)
            )
            self.rate_hz = float(timing.samp_clk_rate)
            self._skew_s = self._find_skew()
            self._reader = AnalogMultiChannelReader(self._task.in_stream)
            self._reader.verify_array_shape = False
            self._task.start()
        self._slope, self._offset, self._lowest, self._highest = np.array(self._scales).T
        self._sum, self._count = np.zeros(len(self._scales)), 0
        self._latest = np.full(len(self._scales), math.nan)
        self.taken = self._to_skip = 0
        self.last_channel = math.nan
        self._heard_s = time.monotonic()
        self._raw: list[tuple[int, Floats]] | None = None
        self._recent_v = deque[tuple[float, float]]()
        self._await_samples()

    def _add_channels(self, pressure: PressureEntry | None, further: Mapping[str, ChannelEntry]) -> None:
        """The smallest signals come first, as a channel can bleed into the one scanned after it."""
        entry, channels = self._board.entry, self._task.ai_channels
        assert entry.current and entry.voltage

        def add_voltage(name: str, wiring: str, range_v: float, slope: float, offset: float, *valid: float) -> None:
            channels.add_ai_voltage_chan(
                entry.terminal(name), terminal_config=_WIRINGS[wiring], min_val=-range_v, max_val=range_v
            )
            low_v, high_v = valid or (-math.inf, math.inf)
            self._scales.append((slope, offset, low_v, high_v))

        shunt = entry.current
        add_voltage(shunt.channel, shunt.wiring, shunt.range, shunt.gain / shunt.shunt, shunt.offset)
        if (junction_c := entry.fixed_junction_c) is not None:
            junction = {"cjc_source": CJCSource.CONSTANT_USER_VALUE, "cjc_val": junction_c}
        elif entry.cold_junction.lower().replace(" ", "-") == "built-in":
            junction = {"cjc_source": CJCSource.BUILT_IN}
        else:
            junction = {"cjc_source": CJCSource.SCANNABLE_CHANNEL, "cjc_channel": entry.cold_junction}
        low_c, high_c = _THERMOCOUPLE_RANGE_C
        for probe in entry.thermocouples:
            kind = ThermocoupleType[probe.type.upper()]
            channels.add_ai_thrmcpl_chan(
                entry.terminal(probe.channel), min_val=low_c, max_val=high_c, thermocouple_type=kind, **junction
            )
            self._scales.append((1.0, probe.offset, low_c, high_c))
        self._voltage_row = len(self._scales)
        for each in (entry.voltage, *entry.cells):
            add_voltage(each.channel, each.wiring, each.range, each.gain, each.offset)
        for name, wired in further.items():
            assert wired.input is not None
            # A signal at the end of its range would hide the very value that a limit is there to catch.
            add_voltage(wired.input, wired.wiring, wired.range, *wired.calibration(name), -wired.range, wired.range)
        self._other_rows = [*range(2, self._voltage_row), *range(self._voltage_row + 1, len(self._scales))]
        if pressure and pressure.channel and pressure.span:
            (low_v, high_v), (low_pa, high_pa) = pressure.signal, pressure.span
            slope, slack_v = (high_pa - low_pa) / (high_v - low_v), _SIGNAL_SLACK * (high_v - low_v)
            offset = low_pa - slope * low_v - (pressure.atmosphere or 0.0)
            range_v = min(max(abs(low_v), abs(high_v)) + slack_v, 10.0)
            add_voltage(pressure.channel, pressure.wiring, range_v, slope, offset, low_v - slack_v, high_v + slack_v)

    def _find_skew(self) -> float:
        try:
            return self._voltage_row / float(self._task.timing.ai_conv_rate)
        except DaqError:
            # A board that samples all channels at once has no convert clock.
            return 0.0

    def _await_samples(self) -> None:
        while not self.taken:
            if time.monotonic() - self._heard_s > _FIRST_SAMPLES_S:
                raise BenchTrip(f"{self._board.endpoint.label} gives no samples", "Test it in NI MAX.")
            time.sleep(0.02)
            self.drain()

    def drain(self) -> None:
        """Take what the board has. Call it often enough that its buffer never fills."""
        with self._lock, self._board.errors():
            if not (count := self._task.in_stream.avail_samp_per_chan):
                return
            block = np.empty((len(self._scales), count))
            self._reader.read_many_sample(block, count, 1.0)
            self._heard_s = now_s = time.monotonic()
            if self._raw is not None:
                self._raw.append((self.taken, block[[0, self._voltage_row]]))
            self.taken += count
            total, skipped = block.sum(axis=1), min(self._to_skip, count)
            self._latest = total / count
            self._sum += block[:, skipped:].sum(axis=1) if skipped else total
            self._count += count - skipped
            self._to_skip -= skipped
            self._recent_v.append((now_s, self._scaled(self._latest)[self._voltage_row]))
            while self._recent_v[0][0] < now_s - _RECENT_S:
                self._recent_v.popleft()

    def _scaled(self, means: Floats) -> list[float]:
        believable = (self._lowest < means) & (means < self._highest)
        return list(np.where(believable, self._slope * means + self._offset, math.nan).tolist())

    def restart_average(self, skip_s: float) -> None:
        """The output has changed, and no reading should blend before with after."""
        self.drain()
        with self._lock:
            self._sum[:], self._count, self._to_skip = 0.0, 0, round(skip_s * self.rate_hz)

    def measure(self) -> Reading:
        self.drain()
        with self._lock:
            values = self._scaled(self._sum / self._count if self._count else self._latest)
            self._sum[:], self._count = 0.0, 0
            age_s = time.monotonic() - self._heard_s
        self.last_channel = values[-1]
        temperature_c = values[1] if self._voltage_row > 1 else math.nan
        others = tuple(values[row] for row in self._other_rows)
        return Reading(values[0], values[self._voltage_row], temperature_c, others, age_s)

    @property
    def current_a(self) -> float:
        """In the latest block."""
        return self._scaled(self._latest)[0]

    def recent_voltages(self) -> list[float]:
        with self._lock:
            return [voltage_v for _, voltage_v in self._recent_v]

    def keep_raw(self, is_wanted: bool) -> None:
        with self._lock:
            self._raw = [] if is_wanted else None

    def waveform(self) -> Waveform:
        with self._lock:
            blocks = self._raw or []
            self._raw = None if self._raw is None else []
        raw = np.hstack([block for _, block in blocks]) if blocks else np.empty((2, 0))
        time_s = (np.arange(raw.shape[1]) + (blocks[0][0] if blocks else 0)) / self.rate_hz
        rows = [0, self._voltage_row]
        current_a, voltage_v = self._slope[rows, None] * raw + self._offset[rows, None]
        return Waveform(time_s, current_a, voltage_v, self._skew_s)
