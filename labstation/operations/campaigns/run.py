"""Run a list of tests, on several stations at once, and carry it on after an interruption."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec import Struct

from labstation.core.errors import InputError, LabstationError, Location, StorageError, writing_to
from labstation.core.library import PathLike
from labstation.core.models import as_plain, from_json
from labstation.core.states import State
from labstation.operations.campaigns import state as campaign_state
from labstation.operations.campaigns.file import CampaignPlan, PlannedRun, plan_campaign
from labstation.operations.campaigns.schedule import Needs, Schedule
from labstation.operations.campaigns.state import (
    REPORT_FILE,
    Campaign,
    CampaignRun,
    CampaignState,
    Stage,
    has_begun,
    is_campaign,
)
from labstation.recordings.durable import replace_file, replace_json
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import open_recording
from labstation.runtime import disk_space, notifications, run_list, station_record
from labstation.runtime.forecast import forecast
from labstation.runtime.jobs import NO_PERMITS, Job, Options, Permits
from labstation.runtime.plan import Plan
from labstation.runtime.recovery import recover
from labstation.runtime.session import FORECAST_TICKS, Session
from labstation.runtime.signals import deferred_signals
from labstation.runtime.starting import new_name
from labstation.runtime.station_claim import record_of
from labstation.runtime.worker import detach
from labstation.sequence.steps import Mode

_PLANS = ".plans"
_USUAL_COLUMNS = 30


class _StoredRun(Struct):
    request: str
    sources: str
    """The name of the file that holds their texts."""
    job: Options
    needs: Needs


def campaign(file: PathLike, *, out: PathLike | None = None) -> Campaign:
    """Check a whole campaign, run it, and return its folder's contents. `status` says how it ended."""
    return resume_campaign(lay_out(plan_campaign(file), out), Permits())


def start_campaign(file: PathLike, *, out: PathLike | None = None) -> Campaign:
    """Like `campaign`, with the same refusals, but in a process of its own."""
    return start_resume_campaign(lay_out(plan_campaign(file), out))


def start_resume_campaign(folder: PathLike, permits: Permits = NO_PERMITS) -> Campaign:
    detach(Job(os.fspath(folder), permits=permits), "operations.campaigns.process")
    return Campaign(Path(folder))


def lay_out(planned: CampaignPlan, out: PathLike | None) -> Path:
    """Make the campaign's folder, with a copy of every file that it needs. Later edits do not reach it."""
    folder = new_name(planned.name, "") if out is None else Path(out).expanduser()
    where = Location(str(folder))
    with writing_to(folder):
        if os.path.lexists(folder) and (not folder.is_dir() or any(folder.iterdir())):
            remedy = "Choose another" + (", or carry it on with 'labstation resume'." if is_campaign(folder) else ".")
            raise InputError("it already exists and is not an empty folder", remedy, where)
        warnings = _try_the_benches(planned, folder)
        (folder / _PLANS).mkdir(parents=True)
        replace_json(folder / _PLANS / "runs.json", [as_plain(_stored(run, folder)) for run in planned.runs])
        replace_file(folder / "campaign.yaml", planned.text.encode(errors="replace"))
        campaign_state.save(folder, _first_state(planned, warnings))
    return folder


def _try_the_benches(planned: CampaignPlan, folder: Path) -> list[str]:
    """Find a full disk, a loose cable or the wrong cell now, and not in the night."""
    real = [run.plan for run in planned.runs if not run.plan.station.is_simulated]
    sizes = {id(p): disk_space.bytes_needed(p, forecast(p, 0.5, FORECAST_TICKS), _USUAL_COLUMNS) for p in real}
    # Only one journal a station is on disk at a time, and a file is under half the size of journal and file.
    surely, at_most = (sum(sizes[id(plan)][which] for plan in real) / 2 for which in (0, 1))
    warnings = disk_space.check_space(folder, surely, at_most)
    for plan in {plan.request.station: plan for plan in reversed(real)}.values():
        if refusal := station_record.latch_refusal(record_of(plan.station)):
            warnings.append(str(refusal))
        try:
            with Session(plan, None) as session:
                session.engine.limits.check_before_start(session.bench.read())
        except LabstationError as error:
            error.cause = f"station {plan.station.name}: {error.cause}"
            if planned.start is None:
                raise
            warnings.append(f"{error} That must be mended before the start.")
    return warnings


def _stored(run: PlannedRun, folder: Path) -> _StoredRun:
    setup = run.plan.setup()
    texts = setup["sources"].encode()
    name = f"{hashlib.sha256(texts).hexdigest()[:24]}.json"
    if not (folder / _PLANS / name).exists():
        replace_file(folder / _PLANS / name, texts)
    options = Options(run.settings.speed, run.settings.initial_soc, run.labels)
    return _StoredRun(setup["request"], name, options, needs_of(run.plan))


def needs_of(plan: Plan) -> Needs:
    resources, chamber = plan.station.resources(), plan.station.instruments.chamber
    bench = [f"station {plan.station.name}", *(key for role, key in resources.items() if role != "chamber")]
    steps = [visit.resolved for visit in plan.visits if visit.resolved.step.mode is Mode.CHAMBER]
    levels_c = {resolved.step.level for resolved in steps}
    is_steady = len(levels_c) <= 1 and all(resolved.known for resolved in steps)
    climate = f"{levels_c.pop():g} °C" if levels_c else "left alone"
    return Needs(bench, resources.get("chamber", ""), climate if chamber and chamber.shared and is_steady else "")


def _first_state(planned: CampaignPlan, warnings: list[str]) -> CampaignState:
    rows = []
    fitted: dict[str, tuple[str, str]] = {}
    for run in planned.runs:
        plan, cell = run.plan, (run.plan.cell.name, run.settings.sample)
        is_other_cell = fitted.get(plan.station.name, cell) != cell
        fitted[plan.station.name] = cell
        names = f"{run.name}.h5", plan.program.name, plan.station.name, *cell
        rows.append(CampaignRun(*names, run.swept, awaits_cell=is_other_cell and not plan.station.is_simulated))
    file, start = planned.file, (planned.start or datetime.now(UTC)).astimezone(UTC).isoformat(timespec="seconds")
    failures = file.on_failure, file.retries, file.retry_after
    return CampaignState(
        planned.name, file.description, start, planned.start is None, *failures, rows, warnings=warnings
    )


def resume_campaign(
    folder: Path,
    permits: Permits,
    on_start: Callable[[], None] = lambda: None,
    on_change: Callable[[CampaignRun], None] = lambda row: None,
) -> Campaign:
    """Do whatever is left of a campaign that was laid out, be that all of it."""
    if permits.station:
        raise InputError("--station is for one run, and this is a campaign", "Resume that run first, by its name.")
    absolute, control = Path(os.path.abspath(folder)), campaign_state.control_folder(folder)
    control.refuse_other_users()
    with suppress(OSError):
        control.path.mkdir(0o700, exist_ok=True)
    control.acquire()
    try:
        state, stored = campaign_state.load(absolute), _load_plans(absolute)
        needs = [run.needs for run in stored]
        _take_stock(absolute, state, needs, permits)
        for row, need in zip(state.runs, needs, strict=True):
            if permits.lifts_latch and row.status.is_to_do and (station := need.station):
                station_record.lift(station)
        flagged = {index for index, row in enumerate(state.runs) if has_begun(absolute / row.recording)}

        def job_of(index: int) -> Job:
            # The user's flags answer for what they have seen, and not for what happens later.
            allowed = permits if index in flagged else Permits(speed=permits.speed)
            flagged.discard(index)
            return _job(absolute, state.runs[index], stored[index], allowed)

        schedule = Schedule(absolute, state, needs, job_of, on_change)
        with deferred_signals(lambda name: setattr(schedule, "stop_reason", f"stopped by {name}")):
            state.status = State.RUNNING
            campaign_state.save(absolute, state)
            run_list.enter(run_list.Entry(str(absolute), "campaign"))
            on_start()
            state.status = schedule.run()
            _conclude(absolute, state)
    except OSError as error:
        cause = f"the campaign's folder cannot be written ({error.strerror})"
        raise StorageError(cause, "Check the disk, then resume it.", control.where) from None
    finally:
        control.remove()
    return Campaign(folder)


def _load_plans(folder: Path) -> list[_StoredRun]:
    try:
        return from_json((folder / _PLANS / "runs.json").read_bytes(), list[_StoredRun])
    except (OSError, ValueError):
        cause = f"its folder {_PLANS} is missing or damaged"
        raise InputError(cause, "Resume the runs one by one.", Location(str(folder))) from None


def _take_stock(folder: Path, state: CampaignState, needs: list[Needs], permits: Permits) -> None:
    """Set each run's status from its recording, which knows best, and mark what is to be done."""
    passed: set[str] = set()
    for row, need in zip(reversed(state.runs), reversed(needs), strict=True):
        path, status = folder / row.recording, Stage.REFUSED if row.status is Stage.REFUSED else Stage.PENDING
        if RunFolder(path).is_running():
            status = Stage.RUNNING
        elif has_begun(path):
            attributes = open_recording(path).attributes
            status, row.reason = Stage(attributes["status"]), attributes.get("reason", "")
        elif RunFolder(path).path.exists():
            with suppress(InputError):
                recover(path)
        # Once a later run has used the cell, an earlier one cannot be taken up again.
        is_left = not passed.isdisjoint(need.bench)
        is_left |= permits.skip_failed and status in (Stage.FAILED, Stage.TRIPPED, Stage.REFUSED)
        if status is Stage.TRIPPED and not is_left and not permits.after_trip:
            if not state.skips_failures:
                remedy = "Inspect the cell. Then add --after-trip to carry it on, or --skip-failed to leave it."
                raise InputError(f"the run tripped: {row.reason}", remedy, Location(str(path)))
            is_left = True
        if has_begun(path):
            passed.update(need.bench)
        if status is Stage.COMPLETED and not path.exists():
            recover(path)
        keeps = status in (Stage.RUNNING, Stage.COMPLETED) or is_left
        row.status = Stage.PENDING if not keeps else Stage.NOT_RUN if status is Stage.PENDING else status


def _job(folder: Path, row: CampaignRun, stored: _StoredRun, permits: Permits) -> Job:
    path = folder / row.recording
    if has_begun(path):
        return Job(str(path), permits=permits._replace(skip_failed=False), announces_success=False, is_automatic=True)
    sources = (folder / _PLANS / Path(stored.sources).name).read_text(encoding="utf-8")
    options = msgspec.structs.replace(stored.job, speed=permits.speed or stored.job.speed)
    setup = {"request": stored.request, "sources": sources}
    return Job(str(path), setup, options, announces_success=False, is_automatic=True)


def _conclude(folder: Path, state: CampaignState) -> None:
    state.end_utc = datetime.now(UTC).isoformat(timespec="seconds")
    campaign_state.save(folder, state)
    run_list.strike(folder)
    rows = state.runs
    others = [f"{row.recording}: {row.status} {row.reason}" for row in rows if row.status is not Stage.COMPLETED]
    body = "\n".join([f"{len(rows) - len(others)} of {len(rows)} runs completed in {folder}", *others[:10]])
    with notifications.sending(f"{state.status.upper()}: campaign {state.name}", body, not others):
        problems = [_attempt(write, folder, state) for write in (campaign_state.write_summary, _write_report)]
        state.problems = [problem for problem in problems if problem]
        campaign_state.save(folder, state)


def _attempt(write: Callable[[Path, CampaignState], None], folder: Path, state: CampaignState) -> str:
    """A summary that is open in Excel, or a report that fails, changes nothing about the runs."""
    try:
        write(folder, state)
    except Exception as error:
        what = "report" if write is _write_report else "summary"
        return f"the {what} was not written ({str(error).rstrip('.')}); resume the campaign to try again"
    return ""


def _write_report(folder: Path, state: CampaignState) -> None:
    if any(has_begun(folder / row.recording) for row in state.runs):
        from labstation.operations.campaigns.report import campaign_parts
        from labstation.reports.page import write_page

        write_page(folder / REPORT_FILE, *campaign_parts(folder, None, None))
