"""The quantities that an import looks for, and the headings that they go by."""

import re
from collections.abc import Sequence
from functools import lru_cache
from math import nan
from typing import NamedTuple

from labstation.core import units
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.tables.headings import Heading, is_clock_form, parse_heading, scale_of


class Role(NamedTuple):
    column: str
    """Its name in a recording."""
    dimension: units.Dimension | None
    names: str
    """Patterns for a heading's key, parted by spaces, the likeliest first."""


_CELL = "(cell|battery|batt?|pack|terminal|measured|actual)"
_CHARGE = "(capacity|capacitance|cap|q|ah|amphours?|amphr)"
_ENERGY = "(energy|ener|engy|wh|watthours?|watthr)"
_IN, _OUT = "(charg(e|ing)|chg|cha|ch)", "(discharg(e|ing)|dchg|dch|dis|disch)"

_SUPPLY, _LOAD = f"({_IN}|charger|supply|source|psu?|lade|充电)", f"({_OUT}|e?load|sink|last|entlade|放电)"
_AMPS, _VOLTS = "(current|curr?|i|amps?|strom|电流)", "(voltage|potential|[uve])"
_POSITIVE, _NEGATIVE = "(we|working(electrode)?|cathode|pos(itive)?)", "(ce|counterelectrode|anode|neg(ative)?)"

TOTAL_TIME = (
    "(test|total|totaltest|cumulative|prog|program|run|elapsed|accumulated)(time|duration)"
    "|timeelapsed|progrzeit|programmdauer|总时间|测试时间"
)
ROLES = {
    "time": Role(
        "time_s",
        units.TIME,
        f"{TOTAL_TIME} test|elapsed time|zeit|temps|tiempo|tempo|时间 (relative|record|rel)time|相对时间 t|xvalue"
        " seconds?|secs?|minutes|hours|millis",
    ),
    "step_time": Role(
        "step_time_s", units.TIME, "step(time|duration)|tstep|schrittdauer|schrittzeit|statetime|worktime|工步时间 step"
    ),
    "clock": Role(
        "unix_time_s",
        None,
        "unix(time)?(stamp)?|epoch(time)? date(and)?time(isostring|utc)?|timestamp(utc)?|dpt(time)?"
        "|(real|absolute|abs|sys|system|clock|utc)time|zeitstempel|绝对时间 date|datum|日期",
    ),
    "current": Role(
        "current_a",
        units.CURRENT,
        f"current|strom|courant|corriente|corrente|电流 {_CELL}current|current{_CELL} m?amps?|amperes?|curr?"
        " i|im|idc|icell|ibatt? m?a",
    ),
    "voltage": Role(
        "voltage_v",
        units.VOLTAGE,
        f"voltage|spannung|tension|tensión|voltaje|tensione|电压 {_CELL}(voltage|potential)|voltage{_CELL}"
        f" m?volts?|vol ecell|[uv](cell|batt?)|fullcell{_VOLTS}? eweece|wece{_VOLTS}? potential ewe [uv]|vf|vdc|mv e",
    ),
    "charge_current": Role("charge_current_a", units.CURRENT, f"{_SUPPLY}{_AMPS}|{_AMPS}{_SUPPLY} {_SUPPLY}"),
    "discharge_current": Role("discharge_current_a", units.CURRENT, f"{_LOAD}{_AMPS}|{_AMPS}{_LOAD} {_LOAD}"),
    "positive": Role("positive_v", units.VOLTAGE, f"{_POSITIVE}{_VOLTS}?|{_VOLTS}{_POSITIVE}"),
    "negative": Role("negative_v", units.VOLTAGE, f"{_NEGATIVE}{_VOLTS}?|{_VOLTS}{_NEGATIVE}"),
    "channel": Role(
        "channel",
        None,
        "(test)?(channel|chann?|chl|kanal|canal|канал|通道)(no|nr|num(ber)?|id|index|name|号)?|ch(no|id)?"
        " (cell|battery|batt?|dut|zelle|specimen|slot)(no|nr|num(ber)?|id|index|name)?|sample(name)"
        "|barcode|serial(no|number)|电池号",
    ),
    "state": Role(
        "state", None, "state|status|zustand|md|状态 step(type|name|mode)|工步类型 mode|workmode|command|direction"
    ),
    "step_count": Role("step", None, "stepcount"),
    "step": Role("step_id", None, "step(index|id)|工步号 steps?|schritt|step(no|number)|工步 ns"),
    "cycle": Role("cycle", None, "cycle(index|count|number|no|id|c)?|cyc(count)?|循环号?|zyklus cyclep"),
    "ah": Role("ah", units.CHARGE, f"ah|net{_CHARGE}|ahbal|qqo|aha(cc|kk)u"),
    "charge_ah": Role(
        "charge_ah", units.CHARGE, f"{_IN}{_CHARGE}|{_CHARGE}{_IN}|充电容量 {_IN} (cycle|step|schedule){_IN}capacity"
    ),
    "discharge_ah": Role(
        "discharge_ah",
        units.CHARGE,
        f"{_OUT}{_CHARGE}|{_CHARGE}{_OUT}|放电容量 {_OUT} (cycle|step|schedule){_OUT}capacity",
    ),
    "capacity": Role(
        "capacity_ah",
        units.CHARGE,
        "capacity|cap|m?amp(hours?|hr)|mah|容量|q|qchargedischarge ahstep|step(net)?capacity",
    ),
    "wh": Role("wh", units.ENERGY, f"wh|net{_ENERGY}|wha(cc|kk)u"),
    "charge_wh": Role("charge_wh", units.ENERGY, f"{_IN}{_ENERGY}|{_ENERGY}{_IN}|充电能量 {_IN}"),
    "discharge_wh": Role("discharge_wh", units.ENERGY, f"{_OUT}{_ENERGY}|{_ENERGY}{_OUT}|放电能量 {_OUT}"),
    "energy": Role("energy_wh", units.ENERGY, "energy|ener|m?watt(hours?|hr)|mwh|能量"),
    "increment": Role("dq_ah", units.CHARGE, "dq"),
    "chamber": Role(
        "chamber_c",
        units.TEMPERATURE,
        "(chamber|ambient|env|environment|ev|air)(temperature|temp|t)?|t(emp|emperature)?(env|amb|ambient|chamber)",
    ),
    "temperature": Role(
        "temperature_c",
        units.TEMPERATURE,
        f"temperature?|temp|temperatura|température|温度 ({_CELL}|surface)temp(erature)?|temp(erature)?{_CELL}",
    ),
    "pressure": Role(
        "pressure_pa", units.PRESSURE, "(gauge|gas|cell|internal)?pressure|druck|pression auxpressure1? p"
    ),
    "valve": Role("valve_open", None, "valve(open|state)?"),
    "frequency": Role("frequency_hz", units.FREQUENCY, "actfreq freq(uency|uenz)?|f"),
    "z_real": Role("z_real_ohm", units.RESISTANCE, "zre(al)?1?|re(al)?z|real(impedance|part)?|z'"),
    "z_imag": Role("z_imag_ohm", units.RESISTANCE, "-?(zim(a?g)?1?|im(ag)?z|imag(inary)?(impedance|part)?|z'')"),
    "z_modulus": Role("z_modulus_ohm", units.RESISTANCE, r"zmod|\|z\||absoluteimpedance"),
    "z_phase": Role("z_phase_deg", None, "-?(zphz|phasez?)"),
}
PAIRS = {"current": ("charge_current", "discharge_current"), "voltage": ("positive", "negative")}
"""Where a file lacks the quantity, it is the first of these minus the second."""
_PATTERNS = {name: [re.compile(pattern) for pattern in role.names.split()] for name, role in ROLES.items()}
_NEEDS_UNIT = re.compile("step|test|p|e|q|ch|charge|discharge|f|air|source|load|last|ps|pos|we|ce")
"""Headings that say too little by themselves."""
_UNIT_IN_NAME = re.compile(r"m?(amps?|volts?|amp(hours?|hr)|watt(hours?|hr)|a|v|ah|wh)|seconds?|secs?|minutes|hours")


def role_named(name: str) -> str:
    """`voltage` and `voltage_v` name one role."""
    plain = re.sub(r"[\s-]+", "_", name.strip().lower())
    for role, (column, _, _) in ROLES.items():
        if plain in (role, column):
            return plain if plain in ROLES else role
    raise InputError(f"{quoted(name)} is not a quantity that is imported", suggest(plain, ROLES))


def implied_unit(heading: Heading) -> str:
    """The unit of a heading such as `Amps`."""
    return "ms" if heading.key == "millis" else heading.key if _UNIT_IN_NAME.fullmatch(heading.key) else ""


@lru_cache(maxsize=4096)
def ranks(heading: Heading) -> dict[str, int]:
    """The roles that a heading may have. The lower the rank, the better it fits."""
    key, found = heading.key, {}
    for role, patterns in _PATTERNS.items():
        rank = next((rank for rank, pattern in enumerate(patterns) if pattern.fullmatch(key)), None)
        if rank is None:
            continue
        dimension = ROLES[role].dimension
        if dimension is None:
            fits = role in ("clock", "z_phase") or not (scale_of(heading.unit) or is_clock_form(heading.unit))
        elif (heading.unit and scale_of(heading.unit, dimension)) or (
            dimension == units.TIME and is_clock_form(heading.unit)
        ):
            fits = True
        else:
            fits = not scale_of(heading.unit) and not _NEEDS_UNIT.fullmatch(key)
        if fits:
            found[role] = rank
    if heading.name == "T" and not heading.unit:
        found |= {"time": found["time"] + 1, "temperature": 9}
    return found


def knows(cells: Sequence[str]) -> int:
    """How many roles these headings fill."""
    found = (ranks(parse_heading(cell)) for cell in cells[:300] if 0 < len(cell) < 80)
    # Preambles name the channel and the cell as often as headers do.
    return len({min(roles) for roles in found if roles} - {"channel"})


@lru_cache(maxsize=1024)
def direction_of(state: str) -> float:
    """+1 for a word that means charge, -1 for discharge, 0 for rest and NaN for any other."""
    word = re.sub(r"[\W_\d]", "", state.lower())
    if re.search(
        r"disch|dchg|dchrg|dch$|dsch|dsg|entlad|d[eé]charg|放电|^(cc|cv|cp|cr|rate|cccv)?dc?$|^d(cc|cv|cp|cr|rate)$",
        word,
    ):
        return -1.0
    if re.search(r"charg|chg|chrg|^cha$|^ch$|^lad|充电|^(cc|cv|cp|rate|cccv)c$|^c(cc|cv|cp|rate)?(?<!^cc)$", word):
        return 1.0
    return 0.0 if re.fullmatch("r|rest|pau(se)?|ocv|idle|relax(ation)?|still|搁置|静置", word) else nan
