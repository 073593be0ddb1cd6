"""Lift a station's latch, after a person has looked."""

import os

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import PathLike
from labstation.core.states import Outputs, explained
from labstation.hardware import locks
from labstation.runtime import station_record
from labstation.runtime.station_record import StationRecord
from labstation.runtime.supervision.emergency import switch_off


def clear(station: PathLike, *, switched_off: bool = False) -> None:
    """Allow automatic starts on a station again. `station` is its file, or the name that `status` shows.

    Outputs that may be on are turned off first, and the latch stays unless that is read back. `switched_off` is
    your word for it instead, for an instrument that will never answer again.
    """
    for record in _records_of(os.fspath(station)):
        clear_record(record, switched_off)


def clear_record(record: StationRecord, switched_off: bool = False) -> None:
    if record.is_unconfirmed() and switched_off:
        with locks.safing(record.instruments):
            station_record.report(record, {})
    elif record.is_unconfirmed():
        if Outputs.after(failures := switch_off(record)) is not Outputs.OFF:
            remedy = "Mend its link. If you have switched it off by hand, add --switched-off."
            raise LabstationError(f"{record.name}: {'; '.join(explained(failures))}", remedy)
    elif record.outputs is Outputs.LIVE and record.latch:
        raise InputError(f"the run on {record.name} is still watching its cell", "Wait for it to end, or stop it.")
    station_record.lift(record)


def _records_of(station: str) -> list[StationRecord]:
    from labstation.hardware.config.station import load_station
    from labstation.runtime.station_claim import record_of

    named = [each for each in station_record.records() if each.name == station]
    try:
        own = station_record.sharing(record_of(load_station(station)))
    except InputError:
        if not named:
            raise
        own = []
    # A file says which rack is meant. Its name serves when it has since been changed, or is out of reach.
    if len(doubtful := [each for each in named if each.latch or each.may_be_live]) > 1 and not own:
        raise InputError(
            f"{len(doubtful)} stations have that name", "Give the file of the one that you have looked at."
        )
    return own or named
