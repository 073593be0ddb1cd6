"""`doctor` and `simulate`."""

import json
import math
import re
import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.output import say, say_table
from labstation.cli.registry import FAULT, AsJson, CellName, SimSoc, StationName, app
from labstation.core import units
from labstation.core.errors import InputError, quoted, suggest


@app.command()
def doctor(
    station: StationName,
    transcript: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep all that is sent and received, for a bug report.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Connect to each instrument with its output off, and say what is wrong."""
    from labstation.operations.doctor import doctor

    *rows, verdict = doctor(station, transcript=transcript)
    if as_json:
        say(json.dumps([*rows, verdict], indent=2, ensure_ascii=False))
    else:
        table = [
            (
                row["role"],
                "ok" if row["ok"] else "PROBLEM",
                row["identity"] or row["model"],
                "" if row["latency_s"] is None else f"{row['latency_s'] * 1e3:.1f} ms",
                row["reading"],
            )
            for row in rows
        ]
        say_table(("Role", "State", "Identity", "Latency", "Reading"), table, right=(3,))
        for row in rows:
            if not row["ok"]:
                say(f"\n{row['problem'][0].upper()}{row['problem'][1:].rstrip('.')}.\n  {row['remedy']}".rstrip())
        outcome = f"ready; {verdict['reading']}" if verdict["ok"] else verdict["problem"]
        say(f"\nThe station {quoted(verdict['identity'])} is {outcome}. {verdict['remedy']}".rstrip())
        if verdict["warning"]:
            say(f"warning: {verdict['warning']}")
    raise typer.Exit(0 if verdict["ok"] else FAULT)


@app.command()
def simulate(
    station: StationName,
    cell: CellName,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the station file to run with.")
    ] = None,
    sim_soc: SimSoc = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE:FAULT[@TIME[+DURATION]]",
            help='A fault to inject, such as "load:dead@30 s+2 min" or daq:interlock.',
        ),
    ] = None,
) -> None:
    """Serve a station's instruments on loopback, around a simulated cell, until Ctrl-C."""
    from labstation.operations.simulate import simulate

    due = sorted(_parse_fault(text) for text in fault or [])
    with simulate(station, cell, sim_soc=sim_soc, out=out) as simulation:
        for _, role, name, _ in due:
            if name not in simulation.faults(role):
                raise InputError(f"the {role} has no fault {quoted(name)}", suggest(name, simulation.faults(role)))
        # So that the temporary folder is removed, however it is asked to end.
        for ending in (signal.SIGINT, signal.SIGTERM):
            signal.signal(ending, signal.default_int_handler)
        try:
            say_table(("Role", "Address"), list(simulation.addresses.items()))
            path = f'"{simulation.station}"' if " " in str(simulation.station) else simulation.station
            say(f"\nServing until Ctrl-C. In another terminal, try:\n  labstation doctor --station {path}")
            began_s, shown = time.monotonic(), simulation.outputs()
            while True:
                now_s = time.monotonic() - began_s
                while due and due[0][0] <= now_s:
                    _, role, name, duration_s = due.pop(0)
                    simulation.inject(role, name, duration_s=duration_s)
                    say(f"{now_s:8.1f} s  injected {role}:{name}")
                for role, is_on in simulation.outputs().items():
                    if shown[role] != is_on:
                        shown[role] = is_on
                        say(f"{now_s:8.1f} s  the {role} is {'ON' if is_on else 'off'}")
                time.sleep(0.1)
        except KeyboardInterrupt:
            say("Stopped.")


def _parse_fault(text: str) -> tuple[float, str, str, float]:
    what, _, when = text.partition("@")
    role, _, name = (part.strip().lower() for part in what.partition(":"))
    if not (role and name):
        raise InputError(f"--fault {quoted(text)} is not ROLE:FAULT", 'Write it like --fault "load:late@30 s".')
    # A plus sign after a digit and an e belongs to an exponent.
    at, *lasts = re.split(r"(?<=\S)(?<!\d[eE])\s*\+", when.strip(), maxsplit=1)
    duration_s = units.parse_quantity(lasts[0], units.TIME).value if lasts else math.inf
    if not duration_s > 0:
        raise InputError(f"--fault {quoted(text)} lasts no time", "Give a duration above zero.")
    return units.parse_quantity(at, units.TIME).value if at else 0.0, role, name, duration_s
