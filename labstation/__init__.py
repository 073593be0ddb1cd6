"""A battery test station. Every command is also a function here."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from labstation.core.errors import InputError, LabstationError
from labstation.core.version import VERSION as __version__

if TYPE_CHECKING:
    from labstation.operations.check import check
    from labstation.operations.control import continue_, pause, skip, status, stop
    from labstation.operations.demo import demo
    from labstation.operations.replay import replay
    from labstation.operations.run import run
    from labstation.operations.window import gui
    from labstation.recordings.recording import Recording
    from labstation.recordings.recording import open_recording as open

# Loaded on first use, so that the command line starts without numpy, numba or pandas.
_HOMES = {
    "Recording": "recordings.recording",
    "analyze": "operations.analyze",
    "campaign": "operations.campaign",
    "doctor": "operations.doctor",
    "export": "operations.export",
    "fit": "operations.fit",
    "import_": "operations.importing",
    "recover": "operations.recover",
    "resume": "operations.resume",
    "report": "operations.report",
    "simulate": "operations.simulate",
    "start": "operations.launch",
    "note": "operations.control",
    "runs": "operations.control",
    "init": "operations.init",
    "emergency_stop": "operations.control",
    "notify": "operations.notices",
    "check": "operations.check",
    "continue_": "operations.control",
    "demo": "operations.demo",
    "gui": "operations.window",
    "open": "recordings.recording:open_recording",
    "pause": "operations.control",
    "replay": "operations.replay",
    "run": "operations.run",
    "skip": "operations.control",
    "status": "operations.control",
    "stop": "operations.control",
}

__all__ = [
    "InputError",
    "LabstationError",
    "Recording",
    "__version__",
    "check",
    "continue_",
    "demo",
    "gui",
    "open",
    "pause",
    "replay",
    "run",
    "skip",
    "status",
    "stop",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'labstation' has no attribute {name!r}")
    module, _, original = _HOMES[name].partition(":")
    return getattr(importlib.import_module(f"labstation.{module}"), original or name)


def __dir__() -> list[str]:
    return list(__all__)
