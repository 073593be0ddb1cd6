"""Run a test from a protocol to HDF5."""

from collections.abc import Sequence

from labstation.core.library import PathLike
from labstation.recordings.recording import Recording, open_recording
from labstation.runtime.jobs import Options
from labstation.runtime.plan import Parameters, ProtocolLike, make_plan
from labstation.runtime.starting import execute, labels_of, recording_path


def run(
    protocol: ProtocolLike,
    station: PathLike,
    cell: PathLike,
    *,
    parameters: Parameters | None = None,
    out: PathLike | None = None,
    speed: float | str | None = None,
    initial_soc: float | None = None,
    estimators: Sequence[str] | None = None,
    sim_soc: float | None = None,
    sample: str = "",
    operator: str = "",
    notes: str = "",
) -> Recording:
    """Run a test and return its recording, whose `status` says how it ended.

    Bad input raises `InputError` with nothing switched on. After Ctrl-C the outputs are turned off
    and the recording is finished before `KeyboardInterrupt` is raised.
    """
    plan = make_plan(protocol, station, cell, parameters, estimators, sim_soc)
    path = recording_path(plan, out)
    execute(plan, path, Options(speed, initial_soc, labels_of(sample=sample, operator=operator, notes=notes)))
    return open_recording(path)
