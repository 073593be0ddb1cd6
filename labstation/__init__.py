"""A battery test station. Every command is also a function here."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from labstation.core.errors import InputError, LabstationError
from labstation.core.version import VERSION as __version__

if TYPE_CHECKING:
    from labstation.analysis.result import Result
    from labstation.estimators.interface import Estimator
    from labstation.operations.analyze import analyze
    from labstation.operations.campaigns.run import campaign
    from labstation.operations.campaigns.state import Campaign
    from labstation.operations.check import check
    from labstation.operations.clear import clear
    from labstation.operations.control import continue_, note, pause, skip, stop
    from labstation.operations.demo import demo
    from labstation.operations.doctor import doctor
    from labstation.operations.emergency_stop import emergency_stop
    from labstation.operations.export import export
    from labstation.operations.fit import fit
    from labstation.operations.gui import gui
    from labstation.operations.importing import import_
    from labstation.operations.init import init
    from labstation.operations.notify import notify
    from labstation.operations.recover import recover
    from labstation.operations.replay import replay
    from labstation.operations.report import report
    from labstation.operations.resume import resume
    from labstation.operations.run import run
    from labstation.operations.simulate import simulate
    from labstation.operations.start import LiveRun, start
    from labstation.operations.status import runs, status
    from labstation.recordings.recording import Recording
    from labstation.recordings.recording import open_recording as open

# Loaded on first use, so that the command line starts without numpy, numba or pandas.
_HOMES = {
    "Campaign": "operations.campaigns.state",
    "Estimator": "estimators.interface",
    "LiveRun": "operations.start",
    "Recording": "recordings.recording",
    "Result": "analysis.result",
    "analyze": "operations.analyze",
    "campaign": "operations.campaigns.run",
    "check": "operations.check",
    "clear": "operations.clear",
    "continue_": "operations.control",
    "demo": "operations.demo",
    "doctor": "operations.doctor",
    "emergency_stop": "operations.emergency_stop",
    "export": "operations.export",
    "fit": "operations.fit",
    "gui": "operations.gui",
    "import_": "operations.importing",
    "init": "operations.init",
    "note": "operations.control",
    "notify": "operations.notify",
    "open": "recordings.recording:open_recording",
    "pause": "operations.control",
    "recover": "operations.recover",
    "replay": "operations.replay",
    "report": "operations.report",
    "resume": "operations.resume",
    "run": "operations.run",
    "runs": "operations.status",
    "simulate": "operations.simulate",
    "skip": "operations.control",
    "start": "operations.start",
    "status": "operations.status",
    "stop": "operations.control",
}

__all__ = [
    "Campaign",
    "Estimator",
    "InputError",
    "LabstationError",
    "LiveRun",
    "Recording",
    "Result",
    "__version__",
    "analyze",
    "campaign",
    "check",
    "clear",
    "continue_",
    "demo",
    "doctor",
    "emergency_stop",
    "export",
    "fit",
    "gui",
    "import_",
    "init",
    "note",
    "notify",
    "open",
    "pause",
    "recover",
    "replay",
    "report",
    "resume",
    "run",
    "runs",
    "simulate",
    "skip",
    "start",
    "status",
    "stop",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'labstation' has no attribute {name!r}")
    module, _, original = _HOMES[name].partition(":")
    return getattr(importlib.import_module(f"labstation.{module}"), original or name)


def __dir__() -> list[str]:
    return list(__all__)
