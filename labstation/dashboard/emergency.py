"""The work behind the emergency stop."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from labstation.core.errors import InputError, LabstationError
from labstation.operations.emergency_stop import emergency_stop
from labstation.runtime import station_record
from labstation.runtime.status import listed_runs, read_status


def stop_and_name(unlisted: Iterable[Path]) -> list[str] | None:
    """The real stations that were turned off, or None if nothing at all was going."""
    stations = [each.name for each in station_record.records() if each.may_be_live]
    return stations if stop_everything(unlisted) else None


def stop_everything(unlisted: Iterable[Path]) -> bool:
    """Stop the user's runs, every station that may be live, and these runs too. Says whether there was any."""
    targets = [None, *unlisted]
    with ThreadPoolExecutor(len(targets)) as pool:
        stops = [pool.submit(_stop, target) for target in targets]
    if failures := [str(error) for stop in stops if (error := stop.exception())]:
        raise LabstationError(" ".join(dict.fromkeys(failures)))
    return any(stop.result() for stop in stops)


def _stop(run: Path | None) -> bool:
    try:
        emergency_stop(run)
    except InputError:
        # That nothing is running is no failure, but a refusal that leaves a run going is.
        if any(each.state.is_going for each in ([read_status(run)] if run else listed_runs())):
            raise
        return False
    return True
