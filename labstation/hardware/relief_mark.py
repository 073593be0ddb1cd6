"""A mark that a station's valve is letting off pressure, for any process that may come to make it safe."""

from contextlib import suppress
from pathlib import Path

from labstation.hardware.config.station import Station
from labstation.hardware.locks import lock_path


def _path(station: Station) -> Path:
    return lock_path(station.resources().get("daq" if station.is_on_daq("valve") else "valve", ""), "relieving")


def mark_relief(station: Station, is_relieving: bool) -> None:
    # A disk that refuses must not keep the valve from moving.
    with suppress(OSError):
        if is_relieving:
            # The folder is open to every user, and an exclusive create follows no link that one has left there.
            _path(station).touch(exist_ok=False)
        else:
            _path(station).unlink(missing_ok=True)


def is_relieving(station: Station) -> bool:
    with suppress(OSError):
        return _path(station).exists()
    return False
