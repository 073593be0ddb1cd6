"""The `labstation` command: gathers the commands and turns errors into exit statuses."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from labstation.cli import commands
from labstation.cli.output import say
from labstation.cli.registry import BAD_INPUT, FAULT, app
from labstation.core.errors import InputError, LabstationError
from labstation.core.version import VERSION

# Help lists the modules' commands in the order in which a user comes to need them.
_ORDER = ("init", "running", "gui", "control", "unattended", "rack", "replay", "analyze", "fit", "report", "files")
_PLACES = {f"{commands.__name__}.{name}": place for place, name in enumerate(_ORDER)}

for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{_module.name}")
app.registered_commands.sort(key=lambda command: _PLACES.get(command.callback.__module__, len(_PLACES)))
for _command in app.registered_commands:
    _command.short_help = (_command.callback.__doc__ or "").partition("\n")[0]


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"labstation {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows console or pipe may have no way to write ° or a user's own text.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="labstation")
    except LabstationError as error:
        say(f"error: {error}", error=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAULT)
    except Exception as error:
        if os.environ.get("LABSTATION_DEBUG"):
            raise
        say(f"error: a defect of labstation ({error!r}). To report it, run again with LABSTATION_DEBUG=1.", error=True)
        sys.exit(FAULT)
