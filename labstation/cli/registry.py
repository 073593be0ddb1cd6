"""The list of commands, and the options that several of them share."""

from pathlib import Path
from typing import Annotated

import typer

from labstation.core.errors import InputError, quoted

app = typer.Typer(
    name="labstation",
    help="Turn a rack of ordinary instruments into a battery test station.",
    epilog="Exit status: 0 done, 1 ended by a limit or a fault, 2 bad input (nothing was switched on), 130 stopped.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

EXIT_STATUS = {"completed": 0, "stopped": 130}
FAULT, BAD_INPUT = 1, 2

ProtocolName = Annotated[str, typer.Argument(metavar="PROTOCOL", help="A protocol's name or file.")]
StationName = Annotated[str, typer.Option("--station", metavar="S", help="A station's name or file.")]
CellName = Annotated[str, typer.Option("--cell", metavar="C", help="A cell's name or file.")]
OwnCell = Annotated[str | None, typer.Option("--cell", metavar="C", help="The cell. Default: the recording's own.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter of the protocol.")
]
Speed = Annotated[
    str | None, typer.Option(metavar="N|max", help="Times real time, for simulation and replay. Default: max.")
]
InitialSoc = Annotated[
    float | None, typer.Option(metavar="X", help="The estimators' first guess, 0 to 1. Default: from the rest voltage.")
]
Estimators = Annotated[
    list[str] | None, typer.Option("--estimator", metavar="NAME", help="An estimator to run; the first leads.")
]
SimSoc = Annotated[float | None, typer.Option(metavar="X", help="The true SOC at which a simulated cell starts.")]
Plots = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the plots there, as PNG and SVG.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    parameters: dict[str, str] = {}
    for setting in settings or []:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals and value):
            raise InputError(f"--set {quoted(setting)} is not NAME=VALUE", 'Write it like --set "rate=2 A".')
        if name in parameters:
            raise InputError(f"{quoted(name)} is set twice", "Remove one.")
        parameters[name] = value
    return parameters
