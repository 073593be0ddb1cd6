"""The channels that a station's file declares, as their `simulated` expressions say."""

import math

import numpy as np

from labstation.core.channels import WORDS, Channel, Channels, Origin
from labstation.core.errors import InputError, located, quoted, suggest
from labstation.core.units import Quantity, kind_name
from labstation.hardware.config.station import Station
from labstation.sequence.expressions import evaluate
from labstation.simulator.rig import Rig

_WORDS = ("time", "voltage", "current", "temperature", "pressure")


class DeclaredSensors:
    def __init__(self, station: Station, rig: Rig, noise: float) -> None:
        """`noise` scales that of each channel."""
        self._rig, self._random = rig, np.random.default_rng([station.simulation.seed, 98])
        self._truths = Channels(("time_s", *(WORDS[word] for word in _WORDS[1:]), *rig.channels))
        self._sensors: dict[str, tuple[Channel, str, float]] = {}
        for name, entry in station.channels.items():
            if entry.simulated:
                channel = entry.channel(name)
                deviation = channel.value_of(entry.noise, difference=True) if entry.noise else 0.0
                self._sensors[name] = channel, entry.simulated, noise * deviation
                with located(station.place_of(f"channels.{name}")):
                    if evaluate(entry.simulated, self._truth).dimension != channel.scale[1]:
                        kind = kind_name(channel.scale[1])
                        raise InputError(f"{quoted(entry.simulated)} is not a {kind}", "Check its units.")
        self.names = tuple(self._sensors)

    def read(self, name: str) -> float:
        channel, expression, deviation = self._sensors[name]
        try:
            value = evaluate(expression, self._truth).value / channel.scale[0]
        except InputError:
            return math.nan  # It divides by zero just now.
        return value + deviation * self._random.standard_normal()

    def _truth(self, name: str) -> Quantity:
        rig = self._rig
        channel = self._truths.get({"soc": "true_soc", "time": "time_s"}.get(name) or WORDS.get(name, name))
        if channel is None:
            raise InputError(f"the simulator has no {quoted(name)}", suggest(name, ("soc", *_WORDS, *rig.channels)))
        if channel.origin is Origin.FURTHER:
            return channel.quantity(rig.truths()[channel.place])
        return channel.quantity(getattr(rig, channel.name))
