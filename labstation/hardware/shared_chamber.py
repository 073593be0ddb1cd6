"""A chamber that holds the cells of several runs, none of which may change another's temperature."""

from labstation.hardware.locks import Token, deciding, live_tokens
from labstation.hardware.roles import BenchTrip, Chamber

_SAME_K = 0.05


class SharedChamber:
    """A run that sets a temperature holds a claim to it, until it leaves or dies."""

    def __init__(self, chamber: Chamber, key: str) -> None:
        self._chamber, self._key = chamber, key
        self.identity, self.temperature_c = chamber.identity, chamber.temperature_c
        self.range_c = getattr(chamber, "range_c", None)
        self.reconnect = getattr(chamber, "reconnect", lambda: None)
        self._claim: Token | None = None
        self.is_leaving = False
        """From now on, a temperature is set only if no other run holds one."""

    def set_temperature(self, temperature_c: float) -> None:
        with deciding(self._key):
            others = [float(text) for text in live_tokens(self._key, "claim", self._claim)]
            if not self.is_leaving and any(abs(other - temperature_c) > _SAME_K for other in others):
                raise BenchTrip(
                    f"another run holds the shared chamber at {others[0]:g} °C, and this wants {temperature_c:g} °C",
                    "Run this when that one has ended.",
                )
            self._let_go()
            if not self.is_leaving:
                self._claim = Token(self._key, "claim", str(temperature_c))
            elif others:
                return
            self._chamber.set_temperature(temperature_c)

    def _let_go(self) -> None:
        if self._claim:
            self._claim.release()
            self._claim = None

    def close(self) -> None:
        self._let_go()
        self._chamber.close()
