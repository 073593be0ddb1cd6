"""Save what is on show as data, a picture or a report."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QMenu, QWidget

from labstation.core.errors import InputError, Location
from labstation.dashboard.services import Services, Task
from labstation.dashboard.viewer.feed import Feed
from labstation.dashboard.widgets import Button

FORMATS = {
    ".csv": "Samples as CSV",
    ".bdf.csv": "Samples in the Battery Data Format",
    ".bdf.parquet": "Samples as Parquet",
    ".xlsx": "Excel workbook",
    ".mat": "MATLAB file",
    ".steps.csv": "Table of steps",
    ".cycles.csv": "Table of cycles",
    ".events.csv": "Table of events",
    ".png": "Picture of the plots",
    ".html": "Report",
}


def save_picture(widget: QWidget, path: Path) -> None:
    # Qt would empty a file of another kind before it refused the name.
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg") or not widget.grab().save(str(path)):
        remedy = "Check the folder, and end the name in .png."
        raise InputError("the picture cannot be written", remedy, Location(str(path)))


class ExportButton(Button):
    def __init__(self, services: Services, feed: Feed, plots: Callable[[], QWidget]) -> None:
        super().__init__("Export", icon="export")
        self._services, self._feed, self._plots = services, feed, plots
        self.setMenu(menu := QMenu(self))
        for ending, title in FORMATS.items():
            if ending in (".steps.csv", ".png"):
                menu.addSeparator()
            menu.addAction(f"{title}…", partial(self._ask, ending))
        self.with_key("Ctrl+E")

    def _ask(self, ending: str) -> None:
        name, kind = self._feed.path.stem + "-export" * self._feed.is_imported + ending, FORMATS[ending]
        self._services.choose_file(self, kind, partial(self._save, ending), f"{kind} (*{ending})", name)

    def _save(self, ending: str, path: Path) -> None:
        if not path.name.lower().endswith(ending):
            path = path.with_name(path.name.removesuffix(Path("_" + ending).suffix) + ending)

        def job(task: Task) -> list[str]:
            from labstation.operations.export import export_file
            from labstation.operations.report import report

            if ending != ".html":
                return export_file(self._feed.recording(task), path, None, {}, task.progress)
            report(self._feed.recording(task), path)
            return []

        def done(notes: list[str]) -> None:
            self._services.said.emit(" ".join([f"Saved {path}.", *notes]), "good")

        try:
            if os.path.lexists(path):
                raise InputError(f"{path.name} already exists, and is never overwritten", "Choose another name.")
            if ending == ".png":
                save_picture(self._plots(), path)
                done([])
            else:
                self._services.run(self._services, job, done, title=f"Writing {path.name}")
        except InputError as error:
            self._services.complain(error)
