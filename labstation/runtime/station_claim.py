"""A run's dealings with the record of its real station."""

import json
import threading
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from labstation.core.errors import InputError, Location, StorageError
from labstation.core.library import Sources
from labstation.hardware.assembly import OUTPUTS
from labstation.hardware.config.station import Station
from labstation.recordings.records import Attributes
from labstation.runtime import station_record
from labstation.runtime.station_record import StationRecord


def record_of(station: Station) -> StationRecord:
    return station_record.blank(station.name, [key for role, key in station.resources().items() if role != "chamber"])


def record_of_run(
    station: Station, setup: Mapping[str, str], recording: Path, attributes: Attributes, sets_chamber: bool
) -> StationRecord:
    sources, keys = Sources.recorded(setup), station.resources()
    sources.forget("profile", "BPX")
    identities = json.loads(setup.get("instruments", "{}"))
    return replace(
        record_of(station),
        claim=uuid.uuid4().hex,
        recording=str(recording),
        attributes=attributes,
        setup={"request": setup["request"], "sources": json.dumps(sources.texts)},
        identities={keys[role]: identities.get(role, identities.get("supply", "")) for role in OUTPUTS if role in keys},
        chamber=keys.get("chamber", "") if sets_chamber else "",
    )


class StationClaim:
    def __init__(self, station: Station, is_automatic: bool) -> None:
        """Refuses an automatic start on a latched station. A person's start lifts the latches that are set by now."""
        self.record = record_of(station)
        self._seen = [each.latch for each in station_record.sharing(self.record) if each.latch and not is_automatic]
        self._replaced: list[StationRecord] = []
        self._latching: threading.Thread | None = None
        self.is_live = False
        if refusal := station_record.latch_refusal(self.record, self._seen):
            raise refusal

    def describe(self, record: StationRecord) -> None:
        """Refuses if the run would take some instruments of a live station, and so keep the rest from being reached."""
        self.record, self._replaced = record, []
        sharing = station_record.sharing(record)
        for other in station_record.records():
            if other.may_be_live and (other in sharing or other.recording == record.recording):
                # An instrument whose address has changed is known by its identity.
                if all(k in record.identities or i in record.identities.values() for k, i in other.identities.items()):
                    self._replaced.append(other)
                elif other in sharing:
                    raise InputError(
                        f"the station {other.name} shares an instrument with this one, and may be live: {other.doubt}",
                        f"Use 'labstation stop --now', or switch it off and use: {other.how_to_clear} --switched-off",
                    )

    def go_live(self) -> None:
        try:
            station_record.go_live(self.record, self._replaced, self._seen)
        except OSError as error:
            cause = f"the station cannot be recorded as live ({error.strerror})"
            raise StorageError(cause, "Check that disk.", Location(str(station_record.folder()))) from None
        self.is_live = True

    def latch(self, reason: str, wait: bool = False) -> None:
        """On a thread of its own, because a disk can hang while the cell still needs watching."""

        def write() -> None:
            with suppress(OSError):
                station_record.set_latch(self.record, f"a run tripped: {reason}")

        if self._latching is None:
            self._latching = threading.Thread(target=write, name="latch", daemon=True)
            self._latching.start()
        if wait:
            self._latching.join(5.0)
