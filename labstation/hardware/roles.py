"""What the bench asks of each instrument. Any method may raise `InstrumentError`."""

from math import nan
from typing import NamedTuple, Protocol

from labstation.core.errors import InstrumentError
from labstation.core.sample import Setpoint, Waveform


class BenchTrip(InstrumentError):
    """The bench saw something unsafe: an open interlock, readings that disagree, an instrument's own trip."""


class Unreachable(BenchTrip):
    """An instrument does not answer. A run waits for it to come back, or goes on without it."""

    role = ""
    """Whose link it is, where that is not the instrument that was asked."""


class Reading(NamedTuple):
    current_a: float
    voltage_v: float
    temperature_c: float = nan
    others: tuple[float, ...] = ()
    age_s: float = 0.0


class Instrument(Protocol):
    identity: str

    def close(self) -> None: ...


class Meter(Instrument, Protocol):
    other_channels: tuple[str, ...]
    """Names of `Reading.others`. Those like `temperature_*_c` fall under the temperature limits."""

    def measure(self) -> Reading: ...


class Output(Instrument, Protocol):
    """A supply or a load. Currents have the project's sign: a load's are negative."""

    def drive(self, setpoint: Setpoint) -> None: ...

    def off(self) -> None:
        """Return only when the output is known to be off."""

    def measure(self) -> Reading: ...


class Modulator(Protocol):
    """A DAQ's analog output, wired to the programming input of an output or amplifier."""

    def modulate(self, setpoint: Setpoint) -> None:
        """Play the setpoint's sine from zero phase. One with no sine returns the analog output to rest."""

    def waveform(self) -> Waveform:
        """The samples since the last call, or since the sine was last changed."""


class Chamber(Instrument, Protocol):
    def set_temperature(self, temperature_c: float) -> None: ...

    def temperature_c(self) -> float: ...


class PressureSensor(Instrument, Protocol):
    def pressure_pa(self) -> float:
        """Gauge pressure."""


class Valve(Instrument, Protocol):
    def set_open(self, is_open: bool) -> None: ...

    def is_open(self) -> float:
        """1 or 0, or NaN where it is not known."""
