"""Write the JSON Schemas in schemas/ from the models that check users' files. Run it after changing one."""

from __future__ import annotations

import ast
import inspect
import json
import sys
import textwrap
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from labstation.cells.definition import Cell, CellLimits  # noqa: E402
from labstation.dashboard.plots.layouts import Layout  # noqa: E402
from labstation.dashboard.theme import Theme  # noqa: E402
from labstation.hardware.config import models  # noqa: E402
from labstation.hardware.config.station import Station  # noqa: E402
from labstation.operations.campaigns.file import CampaignFile  # noqa: E402
from labstation.sequence import document  # noqa: E402

MODELS: dict[str, tuple[type[BaseModel], ...]] = {
    "protocol": (document.ProtocolFile,),
    "cell": (Cell,),
    "station": (Station,),
    "campaign": (CampaignFile,),
    "instrument": (models.OutputModel, models.ModbusModel, models.EspecModel, models.PluginModel),
    "layout": (Layout,),
    "theme": (Theme,),
}
"""For each kind of file, the shapes that it may have."""
_BLOCKS = (
    document.StepEntry,
    document.RepeatEntry,
    document.ForEachEntry,
    document.IfEntry,
    document.IncludeEntry,
    document.SetEntry,
)
_SENTENCES = [
    "Charge at 1C to 4.2 V until C/50",
    "Discharge at C/5 until 3 V",
    "Hold at 4.1 V until C/50",
    "Rest for 10 min",
    "Follow profile drive.csv",
    "Set chamber to 25 °C and soak for 30 min",
    "Measure impedance from 1 kHz to 10 mHz at C/20",
    'Wait for the operator "Check the leads"',
]
_SCALAR = {"type": ["string", "number", "boolean"]}
_STEPS = {"$ref": "#/$defs/Steps"}
_KEEP_THE_SHAPE = ("_refuse_stray_keys", "read", "_lower")


class _AsTyped(GenerateJsonSchema):
    """Our reader takes every scalar as text and is lenient about shapes, so the schema must be too."""

    def str_schema(self, schema: Any) -> JsonSchemaValue:
        return dict(_SCALAR)

    def float_schema(self, schema: Any) -> JsonSchemaValue:
        return super().float_schema(schema) | {"type": ["number", "string"]}

    def bool_schema(self, schema: Any) -> JsonSchemaValue:
        return {"anyOf": [{"type": "boolean"}, {"enum": ["yes", "no", "on", "off"]}]}

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # A key with no value is an error.

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # Defaults are in SI units, and not as users type them.

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        name = schema["function"]["function"].__name__
        if name == "_lower" and "enum" in inner:
            return inner | {"enum": [*inner["enum"], *(word.upper() for word in inner["enum"])]}
        if name in _KEEP_THE_SHAPE:
            return inner
        # The others accept a short form, such as one value for a list.
        return {"anyOf": [inner, _SCALAR] + [{"type": "array"}] * (inner.get("type") != "array")}

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        described = super().model_schema(schema)
        fields = next((part for part in (described, *described.get("anyOf", ())) if "properties" in part), None)
        if fields is not None:
            _describe(fields, schema["cls"])
            if fields is not described and "additionalProperties" in described:
                fields["additionalProperties"] = described.pop("additionalProperties")
        return described


def _describe(fields: dict[str, Any], model: type[BaseModel]) -> None:
    remarks = _remarks(model)
    for name, field in model.model_fields.items():
        key = field.alias or name
        if key in fields["properties"]:
            if field.json_schema_extra == {"type": "array"}:
                fields["properties"][key] = dict(_STEPS)
            if name in remarks:
                fields["properties"][key]["description"] = remarks[name]
    # `for each` and `max-voltage` are read as `for_each` and `max_voltage`.
    spellings = {key: sorted({key.replace("_", mark) for mark in "_ -"}) for key in fields["properties"]}
    patterns = {f"^{key.replace('_', '[ _-]')}$": fields["properties"][key] for key in spellings if "_" in key}
    if patterns:
        fields["patternProperties"] = patterns
    # Deeper sections may be completed by their parents, as the layers of a Ritz model are.
    if (required := fields.pop("required", None)) and model in (*chain(*MODELS.values()), *_BLOCKS, CellLimits):
        fields["allOf"] = [{"anyOf": [{"required": [each]} for each in spellings[key]]} for key in required]


def _remarks(model: type[BaseModel]) -> dict[str, str]:
    """The docstrings below the model's fields."""
    remarks = {}
    for parent in reversed(model.__mro__):
        if parent.__module__.startswith("labstation"):
            definition = ast.parse(textwrap.dedent(inspect.getsource(parent))).body[0]
            assert isinstance(definition, ast.ClassDef)
            for field, below in pairwise(definition.body):
                if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr):
                    remarks[ast.unparse(field.target)] = " ".join(ast.literal_eval(below.value).split())
    return remarks


def schema_of(kind: str) -> str:
    needed = [*MODELS[kind], *(_BLOCKS if kind == "protocol" else ())]
    references, schema = models_json_schema([(each, "validation") for each in needed], schema_generator=_AsTyped)
    shapes = [references[model, "validation"] for model in MODELS[kind]]
    if kind == "protocol":
        entries = [{"type": "string", "examples": _SENTENCES}, *(references[each, "validation"] for each in _BLOCKS)]
        schema["$defs"]["Steps"] = {"type": "array", "items": {"anyOf": entries}}
        shapes.append(_STEPS)
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"labstation {kind}"}
    return json.dumps(head | {"anyOf": shapes} | schema, indent=1, ensure_ascii=False) + "\n"


def main() -> None:
    (ROOT / "schemas").mkdir(exist_ok=True)
    for kind in MODELS:
        (ROOT / "schemas" / f"{kind}.schema.json").write_text(schema_of(kind), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
