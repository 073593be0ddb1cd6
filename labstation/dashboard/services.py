"""What the pages share: background work, remembered settings, and ways to reach the window."""

import json
import logging
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

from PySide6.QtCore import QObject, QSettings, Qt, QTimer, Signal
from PySide6.QtWidgets import QFileDialog, QWidget
from shiboken6 import isValid

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import user_root
from labstation.operations.emergency_stop import emergency_stop

Answer = TypeVar("Answer")
Failed = Callable[[LabstationError], object]


class Cancelled(BaseException):
    """Not an `Exception`, so that no code on its way takes it for a failure to work around."""


@dataclass(eq=False)
class Task:
    title: str = ""
    """Empty for work that is not shown."""
    can_cancel: bool = True
    share: float = math.nan
    is_cancelled: bool = False

    def progress(self, share: float) -> None:
        if self.is_cancelled:
            raise Cancelled
        self.share = share


def as_known(error: Exception) -> LabstationError:
    if isinstance(error, LabstationError):
        return error
    if isinstance(error, OSError):
        return LabstationError(f"{error.filename or 'a file'} cannot be used ({error.strerror or error})")
    logging.getLogger("labstation").error("internal error in the dashboard", exc_info=error)
    return LabstationError(f"internal error: {error!r}", "Running tests are not affected.")


def sentence(error: LabstationError) -> str:
    """The error without its place, for where the place is plain to see."""
    return f"{error.cause[:1].upper()}{error.cause[1:].rstrip('.')}. {error.remedy}".strip()


class Services(QObject):
    said = Signal(str, str)
    """A message, and its tone."""
    opening = Signal(object)
    """A path or a `Feed` is to be shown."""
    planning = Signal(dict)
    """A new test is wanted, with this `station`, `cell` or `protocol`."""
    _finished = Signal(object)

    def __init__(self, remembers: bool = True) -> None:
        super().__init__()
        self.tasks: list[Task] = []
        self.emergencies = 0
        """How often the emergency stop was pressed."""
        self._settings = QSettings(str(user_root() / "dashboard.ini"), QSettings.Format.IniFormat)
        self._remembers = remembers
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def recall(self, key: str, otherwise: Answer) -> Answer:
        with suppress(ValueError, TypeError):
            value = json.loads(str(self._settings.value(key)))
            if isinstance(value, type(otherwise)):
                return value
        return otherwise

    def remember(self, key: str, value: object) -> None:
        if self._remembers:
            self._settings.setValue(key, json.dumps(value))

    def complain(self, error: LabstationError) -> None:
        self.said.emit(str(error) if error.where else sentence(error), "danger")

    def run(
        self,
        owner: QObject,
        job: Callable[[Task], Answer],
        done: Callable[[Answer], object] | None = None,
        failed: Failed | None = None,
        title: str = "",
        can_cancel: bool = True,
    ) -> Task:
        """Do `job` on a thread of its own, so that nothing waits behind anything else.

        `done` or `failed` is then called on the window's thread, unless `owner` has gone.
        """
        task = Task(title, can_cancel)

        def work() -> None:
            outcome: Callable[[], object] | None = None
            try:
                answer = job(task)
                outcome = partial(done, answer) if done else None
            except Cancelled:
                pass
            except Exception as error:
                outcome = partial(failed or self.complain, as_known(error))
            with suppress(RuntimeError):  # The window has closed.
                self._finished.emit((task, owner, outcome))

        self.tasks.append(task)
        threading.Thread(target=work, daemon=can_cancel).start()
        return task

    def launch(
        self, owner: QObject, job: Callable[[], Path], done: Callable[[Path], object], failed: Failed, title: str
    ) -> None:
        """Start a run or campaign. An emergency stop that is pressed while it starts reaches it too."""
        before = self.emergencies

        def guarded(_: Task) -> Path:
            path = job()
            if self.emergencies != before:
                with suppress(InputError):  # It had begun in time to be stopped with the others.
                    emergency_stop(path)
            return path

        self.run(owner, guarded, done, failed, title, can_cancel=False)

    def _deliver(self, parcel: tuple[Task, QObject, Callable[[], object] | None]) -> None:
        task, owner, receiver = parcel
        self.tasks.remove(task)
        if receiver and not task.is_cancelled and isValid(owner):
            receiver()

    def choose_file(
        self, owner: QWidget, title: str, chosen: Callable[[Path], object], filters: str, save_as: str = ""
    ) -> None:
        """The dialog is not modal, so the emergency stop stays in reach."""
        dialog = QFileDialog(owner, title, self.recall("folder", "runs"), filters)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setFileMode(QFileDialog.FileMode.AnyFile if save_as else QFileDialog.FileMode.ExistingFiles)
        if save_as:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
            dialog.selectFile(save_as)

        def take(names: list[str]) -> None:
            for name in names:
                self.remember("folder", str(Path(name).parent))
                chosen(Path(name))

        dialog.filesSelected.connect(take)
        dialog.setModal(False)
        dialog.show()


class Recheck(QObject, Generic[Answer]):
    """Work that follows typing: it starts after a lull, one at a time, and only the newest answer counts."""

    def __init__(
        self,
        services: Services,
        owner: QObject,
        prepare: Callable[[], Callable[[], Answer]],
        done: Callable[[Answer], object],
        failed: Failed,
    ) -> None:
        """`prepare` reads the widgets, and returns the job."""
        super().__init__(owner)
        self._services, self._prepare, self._done, self._failed = services, prepare, done, failed
        self._is_working = self._is_outdated = False
        self._timer = QTimer(self, singleShot=True, interval=300)
        self._timer.timeout.connect(self._begin)

    def soon(self, *_: object) -> None:
        self._is_outdated = True
        self._timer.start()

    def _begin(self) -> None:
        if not self._is_working:
            job = self._prepare()
            self._is_working, self._is_outdated = True, False
            self._services.run(
                self,
                lambda _: job(),
                lambda answer: self._end(partial(self._done, answer)),
                lambda e: self._end(partial(self._failed, e)),
            )

    def _end(self, receiver: Callable[[], object]) -> None:
        self._is_working = False
        if not self._is_outdated:
            receiver()
        elif not self._timer.isActive():
            self._begin()
