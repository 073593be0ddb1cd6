"""Carry on a broken-off run, from wherever it is shown."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from labstation.core.errors import BenchChanged, LabstationError
from labstation.core.states import State
from labstation.dashboard.services import Services, sentence
from labstation.dashboard.widgets import Banner
from labstation.runtime.jobs import NO_PERMITS, Permits


def resume(
    services: Services, owner: QWidget, question: Banner, path: Path, state: State, permits: Permits = NO_PERMITS
) -> None:
    """Whatever needs the operator's word is asked in `question`."""

    again = partial(resume, services, owner, question, path, state)

    def job() -> Path:
        from labstation.operations.start import start_resume

        return start_resume(path, permits).path

    def refused(error: LabstationError) -> None:
        if isinstance(error, BenchChanged) and not permits.accept_changes:
            doubt = sentence(LabstationError(error.cause, "Check that the right cell and instruments are connected."))
            question.ask(doubt, "Resume anyway", partial(again, permits._replace(accept_changes=True)))
        else:
            question.tell(sentence(error), "danger", {"Dismiss": question.hide})

    if state is State.TRIPPED and not permits.after_trip:
        question.ask(
            "This run tripped. Resume it only if the cause is put right.",
            "Resume",
            partial(again, permits._replace(after_trip=True)),
        )
    else:
        services.launch(owner, job, services.opening.emit, refused, f"Resuming {path.stem}")
