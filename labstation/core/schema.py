"""Check a YAML document against a pydantic model, with errors that name the line."""

from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema, model_validator

from labstation.core import units
from labstation.core.errors import FieldError, InputError, Location, quoted, suggest
from labstation.core.yaml_files import Fields, where_of


class Section(BaseModel):
    """A part of a user's file. An unknown or empty key is an error: it may be a safety limit."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_stray_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        known = {field.alias or name for name, field in cls.model_fields.items()}
        for key, value in data.items():
            where = data.place(key) if isinstance(data, Fields) else None
            if key not in known and cls.model_config.get("extra") == "forbid":
                raise InputError(f"{quoted(key)} is not a known key here", suggest(str(key), known), where)
            if value is None and where:
                raise InputError(f"{quoted(key)} has no value", "Give it one, or remove the line.", where)
        return data


def quantity_of(dimension: units.Dimension, scale: float = 1.0, *, difference: bool = False) -> BeforeValidator:
    """Reads typed text. Numbers, which only Python code can supply, pass as they are."""

    def read(value: object) -> object:
        if not isinstance(value, str):
            return value
        return units.parse_quantity(value, dimension, difference=difference).value / scale

    return BeforeValidator(read)


def _lower(value: object) -> object:
    """The maker of the schemas knows it by this name."""
    return value.lower() if isinstance(value, str) else value


AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
"""One value stands for a list of one."""
AS_TEXT = WithJsonSchema({"type": "string"})
ANY_CASE = BeforeValidator(_lower)
POSITIVE = Field(gt=0)

Number = Annotated[float, quantity_of(units.NUMBER)]
Fraction = Annotated[float, Field(ge=0, le=1), quantity_of(units.NUMBER)]
Volts = Annotated[float, quantity_of(units.VOLTAGE), AS_TEXT]
Amperes = Annotated[float, POSITIVE, quantity_of(units.CURRENT), AS_TEXT]
Watts = Annotated[float, POSITIVE, quantity_of(units.POWER), AS_TEXT]
Ohms = Annotated[float, Field(ge=0), quantity_of(units.RESISTANCE), AS_TEXT]
AmpereHours = Annotated[float, POSITIVE, quantity_of(units.CHARGE, units.HOUR_S), AS_TEXT]
Seconds = Annotated[float, Field(ge=0), quantity_of(units.TIME), AS_TEXT]
Celsius = Annotated[float, Field(gt=-units.ZERO_CELSIUS_K), quantity_of(units.TEMPERATURE), AS_TEXT]
Kelvins = Annotated[float, quantity_of(units.TEMPERATURE, difference=True), AS_TEXT]
Pascals = Annotated[float, quantity_of(units.PRESSURE), AS_TEXT]
CubicMetres = Annotated[float, POSITIVE, quantity_of(units.VOLUME), AS_TEXT]

Model = TypeVar("Model", bound=BaseModel)

_SHAPES = {
    "model_type": "it must be a set of 'key: value' lines",
    "dict_type": "it must be a set of 'key: value' lines",
    "tuple_type": "it must be a list",
    "list_type": "it must be a list",
}


def validate(model: type[Model], document: object, where: Location) -> Model:
    """The document as a model, or an `InputError` for its first problem."""
    if document is None:
        raise InputError("the file is empty", "Start from a shipped example.", where)
    try:
        return model.model_validate(document)
    except ValidationError as failure:
        problem = failure.errors()[0]
    node, keys = document, []
    where = where_of(document, where)
    for part in problem["loc"]:
        if isinstance(node, dict) and isinstance(part, str) and part in node:
            where = node.place(part) if isinstance(node, Fields) else where
            node = node[part]
            keys.append(part)
        elif isinstance(node, list) and isinstance(part, int) and part < len(node):
            node = node[part]
            where = where_of(node, where)
    raised, cause = problem.get("ctx", {}).get("error"), _SHAPES.get(problem["type"], problem["msg"])
    remedy = f"Correct {quoted(node)}." if isinstance(node, str) else "Correct it."
    if isinstance(raised, InputError):
        cause, remedy, where = raised.cause, raised.remedy, raised.where or where
    elif problem["type"] == "missing":
        cause, remedy = f"{quoted(problem['loc'][-1])} is missing", "Add it."
    cause = cause.replace("Input should", "it should")
    error = FieldError(f"{'.'.join(keys)}: {cause}" if keys else cause, remedy, where)
    error.keys, error.fault = (
        ((*keys, str(problem["loc"][-1])), "") if problem["type"] == "missing" else (tuple(keys), cause)
    )
    raise error
