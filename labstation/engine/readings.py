"""The present value of any channel."""

from collections.abc import Callable, Collection, Sequence
from math import isnan, nan
from operator import itemgetter

from labstation.core.channels import IMPEDANCE, Channel, Channels, Origin
from labstation.core.sample import Sample
from labstation.engine.progress import Progress

Reader = Callable[[Sample], float]


class Readings:
    """It holds what a sample does not. Estimates are a tick old, so that no estimator can delay a limit."""

    def __init__(self, channels: Channels, unknown: Collection[str] = ()) -> None:
        """`unknown` names the channels that a forecast cannot predict."""
        self.channels, self.unknown = channels, unknown
        self.progress = Progress()
        self._is_soc = [name.endswith("/soc") for name in channels.names(Origin.ESTIMATE)]
        self.assume_soc(nan)
        self.impedance: Sequence[float] = [nan] * len(IMPEDANCE)
        """The last point that was measured."""
        self.lost: Collection[str] = ()
        """The estimates whose estimator has failed."""
        self._readers = {channel.name: self.reader(channel) for channel in channels}
        self._soc = next((read for name, read in self._readers.items() if name.endswith("/soc")), None)

    def reader(self, channel: Channel) -> Reader:
        place = channel.place
        readers: dict[Origin, Reader] = {
            Origin.SAMPLE: itemgetter(place),
            Origin.FURTHER: lambda sample: sample.others[place] if sample.others else nan,
            Origin.COUNTER: lambda _: self.progress.counters(self.progress.step)[place],
            Origin.IMPEDANCE: lambda _: self.impedance[place],
            Origin.ESTIMATE: lambda _: self.estimates[place],
        }
        return readers[channel.origin]

    def assume_soc(self, soc: float) -> None:
        """Until the estimators have had their first sample."""
        self.estimates = [soc if is_soc else nan for is_soc in self._is_soc]
        self._has_soc = not isnan(soc)

    def soc(self, sample: Sample) -> float:
        return self._soc(sample) if self._soc else nan

    def all(self, sample: Sample) -> dict[str, float]:
        return {name: read(sample) for name, read in self._readers.items()}

    def is_due(self, channel: Channel) -> bool:
        """Whether a NaN means that the reading is missing, and not that it is yet to be known."""
        is_measured = channel.origin in (Origin.SAMPLE, Origin.FURTHER) or (
            self._has_soc and channel.name.endswith("/soc")
        )
        return (is_measured or channel.name in self.lost) and channel.name not in self.unknown
