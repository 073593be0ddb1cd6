"""All that is needed to carry a run on. It is saved with each block of samples."""

from __future__ import annotations

import math

import msgspec
from msgspec import Struct

from labstation.core.errors import InputError
from labstation.engine.machine import SavedEngine
from labstation.recordings.records import Store
from labstation.runtime.status import Live


class Checkpoint(Struct):
    live: Live
    engine: SavedEngine
    estimators: dict[str, list[float]]
    rig: dict[str, float | bool | list[float]] | None = None
    """The simulated cell, if it is one."""
    rest_soc: float = math.nan
    """By the voltage before the first step."""
    settling: bool = False

    @classmethod
    def of(cls, store: Store) -> Checkpoint | None:
        """None if the run ended before its first step was saved, or is no run."""
        try:
            return msgspec.convert(saved, cls) if (saved := store.checkpoint()) else None
        except msgspec.ValidationError as error:
            raise InputError(f"its saved state is damaged ({error})", "Its data can still be read.") from None
