"""Helpers that tests of several packages share."""

import contextlib
import io
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path
from typing import NamedTuple

import pytest

import labstation
from labstation.cli.app import main

ROOT = Path(__file__).resolve().parent.parent

# 1 Ah, 3 V + 1 V x SOC behind 0.1 ohm: every expected value can be worked out by hand.
IDEAL_CELL = """
name: ideal
chemistry: li-ion
capacity: 1 Ah
charge_voltage: 4.0 V
discharge_voltage: 3.0 V
limits: {min_voltage: 2.5 V, max_voltage: 4.3 V, max_charge_current: 5 A, max_discharge_current: 5 A}
model: {soc: [0, 1], ocv_v: [3, 4], r0_ohm: 0.1}
simulation: {surface_lag: 0 s}
"""


def write(name, text):
    path = Path(name).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def shared_data(name):
    """A file of measured data, which is kept beside the checkout."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the measured data {name} is not beside the checkout")
    return path


def sim_station(simulation="noise: 0", extra="", without=()):
    """A simulated station. `simulation` is the inside of that section, as flow YAML."""
    roles = [role for role in ("supply", "load", "daq", "chamber", "pressure", "valve") if role not in without]
    instruments = "".join(f"  {role}: {{model: simulated}}\n" for role in roles)
    return write("station.yaml", f"name: test\ninstruments:\n{instruments}simulation: {{{simulation}}}\n{extra}\n")


def protocol_of(steps):
    """A protocol file, from a list of steps or from YAML text."""
    return write("protocol.yaml", steps) if isinstance(steps, str) else write("protocol.txt", "\n".join(steps))


def run_steps(steps, station=None, cell=None, **options):
    """Run on perfect instruments and the ideal cell, unless others are given."""
    return labstation.run(
        protocol_of(steps), station or sim_station(), cell or write("ideal.yaml", IDEAL_CELL), **options
    )


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments):
    """The command line, in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return Outcome(ending.value.code or 0, out.getvalue(), err.getvalue())


def spawn(*arguments, **options):
    """The command line, in a process of its own."""
    return subprocess.Popen(
        [sys.executable, "-m", "labstation", *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options,
    )


def wait_until(condition, patience_s=120):
    """Wait for another thread or process. A file that is not there yet counts as not yet."""
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline:
        with contextlib.suppress(labstation.LabstationError, KeyError):
            if result := condition():
                return result
        time.sleep(0.02)
    pytest.fail("the awaited condition never came")
