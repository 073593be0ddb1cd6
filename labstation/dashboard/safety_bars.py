"""The bars, on every page, for outputs that may be on, for latched stations, and for the emergency stop."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QApplication

from labstation.core.errors import LabstationError
from labstation.core.states import Outputs
from labstation.dashboard.emergency import stop_and_name
from labstation.dashboard.lab_status import LabStatus
from labstation.dashboard.services import Services
from labstation.dashboard.widgets import Action, Banner
from labstation.operations.clear import clear_record
from labstation.runtime.station_record import StationRecord


class SafetyBars(QObject):
    def __init__(self, services: Services, message: Banner) -> None:
        """What came of an emergency stop is told in `message`."""
        super().__init__(services)
        self._services, self._message = services, message
        self.danger, self.latch = Banner(), Banner()
        self._told, self._told_at, self._is_confirmed = "", 0.0, True

    def emergency_stop(self, unlisted: Sequence[Path]) -> None:
        def done(stations: list[str] | None) -> None:
            where = f" on {', '.join(stations)}" if stations else ""
            outcome = "no test was running" if stations is None else f"the outputs were turned off{where}"
            self._tell(f"Emergency stop at {time.strftime('%H:%M:%S')}: {outcome}.", True)

        def failed(error: LabstationError) -> None:
            self._tell(f"EMERGENCY STOP NOT CONFIRMED. {error}", False)

        self._services.emergencies += 1
        self._services.run(self, lambda _: stop_and_name(unlisted), done, failed, can_cancel=False)
        self._services.said.emit("Emergency stop: turning the outputs off…", "alarm")

    def _tell(self, text: str, is_confirmed: bool) -> None:
        self._services.said.emit(text, "warning" if is_confirmed else "alarm")
        if not is_confirmed:
            self._message.tell(text, "alarm")
        self._told, self._told_at, self._is_confirmed = self._message.label.text(), time.time(), is_confirmed

    def show_lab(self, found: LabStatus) -> None:
        dangers = [f"{each.name}: OUTPUTS MAY BE ON: {each.doubt.rstrip('.')}." for each in found.unconfirmed]
        watching = [run for run in found.runs if run.live.alarm and run.outputs is Outputs.LIVE]
        dangers += [f"{run.attributes.get('station')}: ALARM: {run.live.alarm}" for run in watching]
        if dangers and self.danger.isHidden():
            QApplication.alert(self.danger.window())
        # Nothing dismisses this bar. It goes when its cause does.
        self.danger.tell("\n".join(dangers), "alarm")
        latches = [f"{each.name} is latched: {each.latch.cause.rstrip('.')}." for each in found.latched if each.latch]
        actions: dict[str, Action] = {f"Clear {each.name}": partial(self._clear, each) for each in found.latched}
        advice = " Nothing starts there by itself. Look at the cell and the bench, then clear it." * bool(latches)
        self.latch.tell(" ".join(latches) + advice, "warning", actions)
        if self._told and found.begun > self._told_at and self._message.label.text() == self._told:
            self._review_message(found)

    def _review_message(self, found: LabStatus) -> None:
        """It must not outlast the truth."""
        is_any_going = any(run.state.is_going for run in found.runs)
        if self._is_confirmed and (is_any_going or found.unconfirmed):
            self._message.hide()
            self._told = ""
        elif not self._is_confirmed and not found.unconfirmed:
            since = "" if is_any_going else " No station is on record as live any more."
            self._services.said.emit(self._told + since, "warning")
            self._told = ""

    def _clear(self, station: StationRecord) -> None:
        self._services.run(self, lambda _: clear_record(station), can_cancel=False)
