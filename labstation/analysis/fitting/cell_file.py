"""Turn a solution into the `model` section, and put that in the cell's file."""

import io
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedSeq
from scipy.optimize import isotonic_regression

from labstation.analysis.fitting.solver import Solution
from labstation.analysis.fitting.unknowns import COLDNESS_AT_ZERO, KNOTS, LAGS, OCV_KNOTS, PAIRS, Unknowns
from labstation.analysis.result import Result
from labstation.cells.circuit import equations as circuit
from labstation.core.errors import InputError
from labstation.core.library import Source, find
from labstation.core.sample import Floats
from labstation.core.yaml_files import Fields, parse_yaml

_LEAST_RISE_V = 1e-5
_FLAT = 0.01
_BEYOND_TESTS = 0.04


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def model_section(unknowns: Unknowns, solution: Solution, capacity_ah: float) -> dict[str, object]:
    x, without = unknowns.named(solution.values), solution.without
    # The tables were fitted on the slow discharge's scale. The file has them on that of the other tests.
    scale = 1 + x["shortfall"].item()
    ours, theirs = np.array([-1.0, 1.0]), np.array([1 - 2 / scale, 1.0])
    # Below where those tests reach, the two scales close up again, so that both end at empty.
    if (lowest := unknowns.loaded_soc.min(initial=1.0) - _BEYOND_TESTS) > _BEYOND_TESTS + abs(scale - 1):
        ours, theirs = np.array([0.0, 1 - (1 - lowest) * scale, 1.0]), np.array([0.0, lowest, 1.0])
    soc = np.interp(OCV_KNOTS, ours, theirs).round(4)
    soc = np.concatenate([[0.0], soc[soc > 0.001]])
    fitted_at = np.interp(soc, theirs, ours)

    def table(logarithms: Floats, factor: float = 1.0) -> float | list[float]:
        if np.ptp(logarithms) < _FLAT:
            return _rounded(np.exp(logarithms.mean()) * factor)
        return [_rounded(value * factor) for value in np.exp(np.interp(fitted_at, KNOTS, logarithms))]

    def single(name: str) -> float:
        return _rounded(np.exp(x[name].item()))

    def activation(name: str) -> dict[str, int]:
        j_mol = x[f"{name} activation"].item() * circuit.GAS_CONSTANT / COLDNESS_AT_ZERO
        return {"activation_energy_j_mol": int(round(j_mol, -2))}

    ramp_v = _LEAST_RISE_V * np.arange(len(soc))
    ocv_v = isotonic_regression(np.interp(fitted_at, OCV_KNOTS, x["ocv"]) - 2 * ramp_v).x + 2 * ramp_v
    model: dict[str, object] = {
        "capacity": f"{capacity_ah:.5g} Ah",
        "soc": soc.tolist(),
        "ocv_v": ocv_v.round(5).tolist(),
    }
    model |= {"hysteresis_v": table(x["hysteresis"]), "hysteresis_soc": single("hysteresis soc")}
    if "cold" not in without:
        model["cold_ocv_v"] = np.interp(fitted_at, KNOTS, x["cold ocv"]).round(4).tolist()
        stranded_ah = x["stranded"].item() * capacity_ah
        model["capacity_by_temperature"] = {
            "polynomial_ah": [_rounded(stranded_ah / circuit.REFERENCE_C), _rounded(capacity_ah - stranded_ah, 5)],
            "min_temperature": f"{circuit.COLDEST_C:g} °C",
            "max_temperature": f"{circuit.REFERENCE_C:g} °C",
        }
    model |= {"r0_ohm": table(x["r0"])} | activation("r0")
    if "response" not in without:
        model["response_s"] = single("response")
    if "transfer" not in without:
        transfer = model["charge_transfer"] = {"r_ohm": table(x["transfer"])}
        if "on charge" not in without:
            transfer["charge_r_ohm"] = table(x["transfer"] + x["on charge"])
        transfer |= {"knee_v": single("knee"), "capacitance_f": single("capacitance")} | activation("transfer")
    for key, size, names, factor in (("rc", "r_ohm", PAIRS, 1.0), ("diffusion", "lag_s", LAGS, 1 / scale)):
        model[key] = [
            {"tau_s": single(f"{name} tau"), size: table(x[name], factor)} | activation(name)
            for name in sorted(set(names) - without, key=lambda name: single(f"{name} tau"))
        ]
    return model


def fitted_cell_text(base: Source, model: Mapping[str, object], result: Result, folder: Path | None = None) -> str:
    """The cell's file with this model, under a header that says where it came from. It will lie in `folder`."""
    document, tests = dict(cast(Fields, parse_yaml(base))), result.columns["tests"]
    if isinstance(particle := document.get("particle"), dict) and (bpx := particle.get("bpx")):
        # The file may have gone since a run read it, and Windows has no relative path between drives.
        with suppress(InputError, ValueError):
            path = particle["bpx"] = find("BPX", bpx, Path(base.file)).resolve().as_posix()
            particle["bpx"] = Path(os.path.relpath(path, folder.resolve())).as_posix() if folder else path
    document.pop("model", None)
    comments = ["The model was fitted by labstation to:"]
    comments += [
        f"  {Path(str(file)).name}: {kind}" for file, kind in zip(tests["file"], tests["taken_for"], strict=True)
    ]
    comments += [line for flag in result.flags for line in textwrap.wrap(flag, 110, subsequent_indent="  ")]
    return _as_text(document | {"model": model}, comments)


def _as_text(document: Mapping[str, object], comments: Sequence[str]) -> str:

    def plain(node: object) -> object:
        if isinstance(node, Mapping):
            return {str(key): plain(value) for key, value in node.items()}
        if not isinstance(node, list):
            return _as_typed(str(node)) if isinstance(node, str) else node
        items = CommentedSeq(map(plain, node))
        if not any(isinstance(item, dict) for item in items):
            items.fa.set_flow_style()
        return items

    writer, text = YAML(pure=True), io.StringIO()
    writer.width = 100_000
    writer.indent(sequence=4, offset=2)
    writer.dump(plain(document), text)
    header = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in line)}\n" for line in comments)
    return header + "".join(f"{_wrapped(line)}\n" for line in text.getvalue().removesuffix("\n").split("\n"))


def _wrapped(line: str) -> str:
    """A long list of numbers goes on over several lines, each under the first number."""
    if opening := re.fullmatch(r"([ \w-]+: \[)[-+\d.e, ]+\]", line):
        return textwrap.fill(line, 118, subsequent_indent=" " * len(opening[1]), break_on_hyphens=False)
    return line


def _as_typed(text: str) -> str | int | float:
    """Our reader keeps numbers as text, which a writer would put in quotes."""
    for number in (int, float):
        try:
            if str(number(text)) == text and np.isfinite(float(text)):
                return number(text)
        except ValueError:
            continue
    return text
