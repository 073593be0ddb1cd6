"""One accelerated CCCV cycle on the simulator."""

from pathlib import Path

from labstation.core.library import shipped_root
from labstation.operations import gui as window
from labstation.recordings.recording import Recording, open_recording
from labstation.runtime.jobs import Options
from labstation.runtime.plan import Plan, make_plan
from labstation.runtime.starting import execute, recording_path

_WATCHED_SPEED, _TERMINAL_SPEED = 600, 2000


def plan_demo() -> tuple[Plan, Path]:
    # By path, so that a lab's own station named sim, which may be anything, is never the one run.
    root = shipped_root()
    plan = make_plan(
        root / "protocols/demo.yaml", root / "config/stations/sim.yaml", root / "config/cells/nmc-18650.yaml"
    )
    return plan, recording_path(plan, None)


def run_demo(plan: Plan, path: Path, headless: bool) -> bool:
    """Says whether a window was wanted and failed to open."""
    process = window.open_beside(path) if window.has_display() and not headless else None
    execute(plan, path, Options(_WATCHED_SPEED if process else _TERMINAL_SPEED))
    return bool(process and process.poll())


def demo(*, headless: bool = False) -> Recording:
    """Run the demo into `runs/`, with the dashboard following it where there is a display."""
    plan, path = plan_demo()
    run_demo(plan, path, headless)
    return open_recording(path)
