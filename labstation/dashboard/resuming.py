"""Carry on a broken-off run, from wherever it is shown."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from labstation.core.errors import LabstationError
from labstation.dashboard.services import Services, sentence
from labstation.dashboard.widgets import Banner


def resume(services: Services, owner: QWidget, question: Banner, path: Path, state: str, **permits: bool) -> None:
    """Whatever needs the operator's word is asked in `question`."""

    def again(**more: bool) -> Callable[[], None]:
        return lambda: resume(services, owner, question, path, state, **permits, **more)

    def job() -> Path:
        from labstation.operations.start import start_resume

        return start_resume(path, **permits).path

    def refused(error: LabstationError) -> None:
        if "--accept-changes" in error.remedy and "accept_changes" not in permits:
            doubt = sentence(LabstationError(error.cause, "Check that the right cell and instruments are connected."))
            question.ask(doubt, "Resume anyway", again(accept_changes=True))
        else:
            question.tell(sentence(error), "danger", {"Dismiss": question.hide})

    if state == "tripped" and "after_trip" not in permits:
        question.ask("This run tripped. Resume it only if the cause is put right.", "Resume", again(after_trip=True))
    else:
        services.launch(owner, job, services.opening.emit, refused, f"Resuming {path.stem}")
