"""A chamber that holds the cells of several runs, none of which may change another's temperature."""

from __future__ import annotations

import uuid
from contextlib import suppress
from pathlib import Path

from filelock import Timeout

from labstation.hardware.locks import lock_at, lock_path
from labstation.hardware.roles import BenchTrip, Chamber

_PATIENCE_S = 15.0
_SAME_K = 0.05


class SharedChamber:
    """A run that sets a temperature holds a claim to it: a lock, with the temperature in its file's name."""

    def __init__(self, chamber: Chamber, key: str) -> None:
        self._chamber = chamber
        self.identity, self.temperature_c = chamber.identity, chamber.temperature_c
        self.range_c = getattr(chamber, "range_c", None)
        self._stem = lock_path(key, "claim")
        self._deciding = lock_at(lock_path(key, "claims"), _PATIENCE_S)
        self._claim = lock_at(self._stem)
        self.is_leaving = False
        """From now on, a temperature is set only if no other run holds one."""

    def _held_by_others(self) -> list[float]:
        held = []
        for path in self._stem.parent.glob(self._stem.name + "_*"):
            if path != Path(self._claim.lock_file):
                try:
                    with lock_at(path):
                        pass
                    path.unlink(missing_ok=True)
                except Timeout:
                    held.append(float(path.name.split("_")[1]))
        return held

    def set_temperature(self, temperature_c: float) -> None:
        with self._deciding:
            others = self._held_by_others()
            if self.is_leaving:
                self._let_go()
                if others:
                    return
            elif any(abs(other - temperature_c) > _SAME_K for other in others):
                raise BenchTrip(
                    f"another run holds the shared chamber at {others[0]:g} °C, and this wants {temperature_c:g} °C",
                    "Run this when that one has ended.",
                )
            else:
                self._let_go()
                self._claim = lock_at(Path(f"{self._stem}_{temperature_c}_{uuid.uuid4().hex}"))
                self._claim.acquire()
            self._chamber.set_temperature(temperature_c)

    def _let_go(self) -> None:
        if self._claim.is_locked:
            self._claim.release()
            with suppress(OSError):
                Path(self._claim.lock_file).unlink()

    def close(self) -> None:
        self._let_go()
        self._chamber.close()
