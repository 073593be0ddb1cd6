"""Name a new run, and take it from its plan to its recording."""

import re
import time
from pathlib import Path
from typing import cast

from labstation.core.errors import InputError
from labstation.core.library import PathLike
from labstation.estimators.registry import check_soc
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.records import FORMAT_VERSION, Attributes
from labstation.runtime.jobs import Options
from labstation.runtime.mailbox import LONGEST_TEXT
from labstation.runtime.plan import Plan
from labstation.runtime.session import Caller, Session


def labels_of(**texts: object) -> dict[str, str]:
    """What people say about a run, for its attributes."""
    labels = {name: str(text).strip() for name, text in texts.items() if text not in ("", None)}
    for name, text in labels.items():
        if len(text) > LONGEST_TEXT:
            raise InputError(f"'{name}' is over {LONGEST_TEXT} characters long", "Shorten it.")
    return labels


def recording_path(plan: Plan, out: PathLike | None) -> Path:
    """The name asked for, or a new one under `runs/`. It is refused if taken."""
    if out is not None:
        RunFolder(out).refuse_if_taken()
        return Path(out).expanduser()
    return new_name(f"{plan.program.name}_{plan.cell.name}", ".h5")


def new_name(title: str, suffix: str) -> Path:
    stem = file_stem(f"{time.strftime('%Y%m%d-%H%M%S')}_{title}")
    names = (Path("runs", f"{stem}{f'_{number}' if number > 1 else ''}{suffix}") for number in range(1, 10_000))
    return next(path for path in names if not path.exists() and not RunFolder(path).path.exists())


def file_stem(title: str) -> str:
    return re.sub(r"[^\w.-]+", "-", title).encode()[:120].decode(errors="ignore").strip("-.")


def execute(plan: Plan, path: Path, options: Options, caller: Caller | None = None) -> None:
    check_soc(options.initial_soc)
    folder = RunFolder(path)
    caller = caller or Caller()
    with Session(plan, options.speed, caller.is_automatic) as session:
        session.prepare(folder, options.initial_soc)
        session.engine.limits.check_before_start(session.at_rest)  # Now with the first guess of SOC.
        attributes: Attributes = {
            "format_version": FORMAT_VERSION,
            "start_utc": journal.utc_now(),
            "protocol": plan.program.name,
            "station": plan.station.name,
            "cell": plan.cell.name,
            "simulated": int(plan.station.is_simulated),
            "speed": session.clock.speed,
            "initial_soc": session.soc,
        }
        attributes |= cast(Attributes, labels_of(layout=plan.program.layout, **options.labels))
        session.claim_station(folder, attributes)
        with session.uninterrupted():
            folder.create()
            try:
                first = journal.Batch(meta={"attributes": attributes, "setup": session.setup()})
                journal.create(folder.database, session.columns, [first])
                session.conduct(folder, attributes, session.begin, caller)
            finally:
                if folder.path.exists() and not folder.database.exists() and not path.exists():
                    folder.remove()
                folder.release()
