"""What the analyses of the guided pressure procedures share: labelled steps, and the operator's entries."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from labstation.analysis.gas.balance import kelvin_of
from labstation.core.errors import InputError
from labstation.core.sample import Floats
from labstation.core.schema import Pascals, Section
from labstation.core.units import ATMOSPHERE_PA, VOLUME
from labstation.recordings.records import Store, blocks, require_columns


class PressureOptions(Section):
    atmosphere: Annotated[Pascals, Field(ge=30e3, le=200e3)] = Field(
        ATMOSPHERE_PA, description="The air pressure in the lab. Default: 101.325 kPa."
    )


class Readings(NamedTuple):
    time_s: Floats
    gauge_pa: Floats
    kelvin: Floats


def labelled_readings(store: Store, label: str, protocol: str, least: int = 1) -> list[Readings]:
    """The rows of each step with this label."""
    require_columns(store, "time_s", "pressure_pa", purpose=protocol)
    pieces: dict[int, list[Floats]] = {record.step: [] for record in store.steps() if record.label == label}
    columns = [name for name in ("time_s", "pressure_pa", "temperature_c", "step") if name in store.columns()]
    for block in blocks(store, columns) if pieces else ():
        rows = np.array([block["time_s"], block["pressure_pa"], kelvin_of(block)])
        for step, found in pieces.items():
            found.append(rows[:, (block["step"] == step) & np.isfinite(block["pressure_pa"])])
    steps = [Readings(*rows) for found in pieces.values() if found and (rows := np.hstack(found)).shape[1] > 2]
    if len(steps) < least:
        cause = f"it has {len(steps)} steps labelled '{label}' with readings, and {least} or more are needed"
        raise InputError(cause, f"Give a whole recording of the protocol {protocol}.")
    return steps


def entered_m3(store: Store, name: str, until_s: float) -> float:
    """The sum of the volumes that the operator had entered under this name by then."""
    entries = (event.entry for event in store.events() if event.time_s <= until_s)
    return sum(entry[1].value for entry in entries if entry and entry[0] == name and entry[1].dimension == VOLUME)
