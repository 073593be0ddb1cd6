"""How each make of cycler is recognised, and where its exports differ from a plain table."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from labstation.core.tables.reading import Table


class Vendor(NamedTuple):
    name: str
    signature: str = ""
    """Looked for in the preamble, in lower case, and in the headings' keys, each between bars."""
    is_signed: bool = False
    """Its current is known to be positive on charge."""
    headings: Mapping[str, str] = {}
    """For a role, a pattern for the key that has it here."""
    units: Mapping[str, str] = {}
    """For a role, the unit where the file gives none."""
    is_cycler: bool = True
    """It writes columns for every channel and variable, connected or not."""
    month_first: bool = False


_SI = {"time": "s", "current": "A", "voltage": "V"}
PLAIN = Vendor("plain table", is_cycler=False)
BDF = Vendor(
    "Battery Data Format", r"\|test time / m?s\||\|test_time_(milli)?second\|", is_signed=True, is_cycler=False
)
GAMRY = Vendor("Gamry", is_signed=True, headings={"time": "t|time"}, units=_SI, month_first=True)
LABVIEW = Vendor("LabVIEW", is_cycler=False)
NEWARE = Vendor(
    "Neware",
    r"\|(datapoint|record(id|index|number|serialnumber)?|数据序号|记录序号)\|(?=.*\|(cumulativetime|totaltime|relativetime"
    r"|realtime|absolutetime|总时间|相对时间)\|)|h:min:s\.ms|h:m:s:ms",
    units={"voltage": "V"},
)
BITRODE = Vendor(
    "Bitrode", r"visualcn|\|loopcounter1\||\|exclude\|.*\|loop\|", is_signed=True, units=_SI, month_first=True
)
VENDORS = (
    BDF,
    Vendor("BioLogic", r"(ec|bt)-lab ascii|\|(ewe|ecell|nschanges|oxred)\|", True, {"state": ""}, month_first=True),
    Vendor(
        "BaSyTec",
        r"basytec|\|dataset\|.*\|command\|",
        is_signed=True,
        headings={"step": "line", "state": "command", "cycle": "cyccount"},
    ),
    Vendor("Novonix", r"novonix|\|runtime\|.*\|potential\|", True, {"step": "stepnumber"}, month_first=True),
    Vendor(
        "Digatron",
        r"\|(progtime|programduration|ahaccu|ahakku)\|",
        is_signed=True,
        units=_SI | {"z_real": "mOhm", "z_imag": "mOhm", "frequency": "Hz", "ah": "Ah", "wh": "Wh"},
    ),
    BITRODE,
    Vendor("Landt", r"\|dpt-time\||\|datetimeisostring\||\|(specap|systime)"),
    Vendor(
        "Maccor",
        r"maccor|today's date|\|rec\|.*\|(dpt|dpttime|md|es)\|",
        units={"current": "A", "voltage": "V"},
        month_first=True,
    ),
    NEWARE,
    Vendor("Arbin", r"\|testtime\|.*\|(stepindex|cycleindex)\|", is_signed=True, units=_SI, month_first=True),
)


def vendor_of(table: Table) -> Vendor:
    keys = "|".join(heading.key for heading in table.headings)
    texts = "|".join(heading.text.lower() for heading in table.headings)
    preamble = "\n".join(" ".join(cells)[:200] for cells in table.preamble[:30]).lower()
    described = f"|{keys}|\n|{texts}|\n{preamble}".replace("|", "||")
    return next((vendor for vendor in VENDORS if re.search(vendor.signature, described)), PLAIN)
