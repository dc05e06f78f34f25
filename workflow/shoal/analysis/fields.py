"""The types of an analysis's settings. Each is read in the analysis's ``Scope``."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from shoal import limits
from shoal.analysis.measures import bind_measure
from shoal.analysis.scope import Scope
from shoal.errors import StudyError, shorten, suggest, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.model.namespace import Role
from shoal.numerics import grids
from shoal.schema import Rejected


def read_with(read: Callable[[Any, Scope], object]) -> PlainValidator:
    """A validator from ``read(raw, scope)``, which raises StudyError."""

    def validate(raw: object, info: ValidationInfo) -> object:
        assert isinstance(info.context, Scope)
        try:
            return read(raw, info.context)
        except StudyError as error:
            raise Rejected(error) from None

    return PlainValidator(validate)


def _positive(raw: object, scope: Scope) -> float:
    if (value := scope.number(raw)) <= 0:
        raise StudyError(f"found {value:g}", "Give a number above zero.")
    return value


def _whole(least: int) -> Callable[[object, Scope], int]:
    def read(raw: object, scope: Scope) -> int:
        value = scope.number(raw)
        if value < least or value % 1 > 0 or value > 2**53:
            raise StudyError(f"found {value:g}", f"Give a whole number from {least} up.")
        return max(least, 2) if math.isnan(value) else int(value)

    return read


def _numbers(raw: list[object], scope: Scope) -> list[float]:
    found = []
    for position, item in enumerate(raw):
        with under(position):
            found.append(float(item) if type(item) is float and math.isfinite(item) else scope.number(item))
    return found


def read_grid(raw: object, scope: Scope) -> Array:
    if not isinstance(raw, dict):
        if raw == []:
            raise StudyError("the grid is empty", "List at least one value.")
        return np.array(_numbers(raw, scope) if isinstance(raw, list) else [scope.number(raw)])
    for key in raw:
        if key not in _RANGE:
            raise StudyError(f"unknown key '{shorten(key)}'", suggest(key, _RANGE), key=(key,))
    if "from" not in raw or "to" not in raw or ("count" in raw) == ("step" in raw):
        raise StudyError("the grid is not complete", "Write a list, {from, to, count} or {from, to, step}.")

    def entry(key: str, read: Callable[[object, Scope], float]) -> float:
        with under(key):
            return read(raw[key], scope)

    low, high = (entry(key, lambda value, _: scope.number(value)) for key in ("from", "to"))
    size = entry("count", _whole(1)) if "count" in raw else entry("step", _positive)
    if math.isnan(low + high + size):
        return np.full(2, np.nan)
    if raw.get("scale", "linear") == "linear":
        return grids.by_count(low, high, int(size)) if "count" in raw else grids.by_step(low, high, size)
    if raw["scale"] != "log" or "step" in raw or min(low, high) <= 0:
        raise StudyError(
            "this scale does not fit", "Use 'scale: log' with a count and ends above zero.", key=("scale",)
        )
    limits.GRID_POINTS.check(size)
    return np.geomspace(low, high, int(size))


def read_interval(raw: object, scope: Scope) -> tuple[float, float]:
    if not isinstance(raw, list) or len(raw) != 2:
        raise StudyError(f"found '{shorten(raw, 40)}'", "Write [low, high], with a point in decimals.")
    low, high = _numbers(raw, scope)
    if low >= high or math.isinf(high - low):
        raise StudyError(f"the interval from {low:g} to {high:g} is empty or endless", "Write [low, high].")
    return low, high


def read_name(raw: object, scope: Scope, *roles: Role, sizes: bool = False) -> str:
    """The model's spelling of a name that has one of ``roles``. An indexed name stands for all its elements."""
    space = scope.blueprint.namespace
    if not isinstance(raw, str):
        raise StudyError(f"found '{shorten(raw, 40)}'", f"Write the name of a {' or '.join(roles)}.")
    space.elements(raw, *roles)
    if not sizes and raw in space.sizes:
        raise StudyError(f"'{raw}' sets the size of an index", "Vary it with 'for_each' or 'cases'.")
    return space.canonical(raw)


def _names(*roles: Role) -> Callable[[object, Scope], tuple[str, ...]]:
    def read(raw: object, scope: Scope) -> tuple[str, ...]:
        words = [read_name(word, scope, *roles) for word in (raw if isinstance(raw, list) else [raw])]
        return tuple(
            dict.fromkeys(key for word in words for key in scope.blueprint.namespace.elements(word, *roles))
        )

    return read


def by_name(
    read: Callable[[object, Scope], object], *roles: Role, sizes: bool = False
) -> Callable[[object, Scope], dict[str, Any]]:
    def read_all(raw: object, scope: Scope) -> dict[str, Any]:
        if not isinstance(raw, Mapping) or not raw:
            raise StudyError(
                f"found '{shorten(raw, 40)}'", f"Write 'NAME: ...' for at least one {' or '.join(roles)}."
            )
        found = {}
        for word, entry in raw.items():
            with under(word):
                key = read_name(word, scope, *roles, sizes=sizes)
                found[key] = read(entry, scope)
        return found

    return read_all


def read_over(raw: object, scope: Scope) -> dict[str, Array]:
    over = by_name(read_grid, "parameter", "state")(raw, scope)
    limits.GRID_CELLS.check(grids.cell_count(over))
    return over


def _one_interval(raw: object, scope: Scope) -> dict[str, tuple[float, float]]:
    within = by_name(read_interval, "parameter", "state")(raw, scope)
    if len(within) > 1:
        raise StudyError(f"{len(within)} names are given", "Keep one; vary the others with 'for_each'.")
    return within


def _data_file(raw: object, scope: Scope) -> Path:
    if not isinstance(raw, str) or not raw:
        raise StudyError(f"found '{shorten(raw, 40)}'", "Write the path of a file, relative to the study.")
    scope.files.append(scope.folder / raw)
    return scope.files[-1]


def _shown_as(title: str, schema: Mapping[str, object]) -> WithJsonSchema:
    return WithJsonSchema({"title": title, **schema})


_EXPRESSION = {"type": ["number", "string"]}
_RANGE = {**dict.fromkeys(("from", "to", "count", "step"), _EXPRESSION), "scale": {"enum": ["linear", "log"]}}
GRID_SCHEMA = {
    "anyOf": [
        _EXPRESSION,
        {"type": "array", "items": _EXPRESSION},
        {"type": "object", "properties": _RANGE, "required": ["from", "to"], "additionalProperties": False},
    ]
}
INTERVAL_SCHEMA = {"type": "array", "items": _EXPRESSION, "minItems": 2, "maxItems": 2}
_NAMES = _shown_as("names", {"type": ["array", "string"], "items": {"type": "string"}})
_NAME = _shown_as("name", {"type": "string"})

Number = Annotated[float, read_with(lambda raw, scope: scope.number(raw)), _shown_as("number", _EXPRESSION)]
Positive = Annotated[float, read_with(_positive), _shown_as("number", _EXPRESSION)]
Whole = Annotated[int, read_with(_whole(0)), _shown_as("whole number", _EXPRESSION)]
Count = Annotated[int, read_with(_whole(1)), _shown_as("whole number", _EXPRESSION)]
Grid = Annotated[Array, read_with(read_grid), _shown_as("grid", GRID_SCHEMA)]
Interval = Annotated[tuple[float, float], read_with(read_interval), _shown_as("[low, high]", INTERVAL_SCHEMA)]
Over = Annotated[
    dict[str, Array],
    read_with(read_over),
    _shown_as("name: grid", {"type": "object", "additionalProperties": GRID_SCHEMA}),
]
Within = Annotated[
    dict[str, tuple[float, float]],
    read_with(by_name(read_interval, "parameter", "state")),
    _shown_as("name: [low, high]", {"type": "object", "additionalProperties": INTERVAL_SCHEMA}),
]
WithinOne = Annotated[
    dict[str, tuple[float, float]],
    read_with(_one_interval),
    _shown_as(
        "name: [low, high]", {"type": "object", "additionalProperties": INTERVAL_SCHEMA, "maxProperties": 1}
    ),
]
Formula = Annotated[
    Expr, read_with(lambda raw, scope: scope.formula(raw)), _shown_as("expression", _EXPRESSION)
]
Measure = Annotated[
    Expr,
    read_with(lambda raw, scope: bind_measure(scope.parse(raw), scope.blueprint.namespace)),
    _shown_as("measure", _EXPRESSION),
]
Parameter = Annotated[str, read_with(lambda raw, scope: read_name(raw, scope, "parameter")), _NAME]
States = Annotated[tuple[str, ...], read_with(_names("state")), _NAMES]
Quantities = Annotated[tuple[str, ...], read_with(_names("state", "variable")), _NAMES]
DataFile = Annotated[Path, read_with(_data_file), _shown_as("path", {"type": "string"})]
