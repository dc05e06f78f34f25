"""The base of every part of the study schema, and its messages."""

from __future__ import annotations

import types
from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from shoal.errors import Key, StudyError, shorten, suggest


class Section(BaseModel):
    """A mapping in a study file. Unknown keys are errors; a field's docstring is its reference entry."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        arbitrary_types_allowed=True,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


S = TypeVar("S", bound=Section)

_WANTED = {
    "dict_type": "keys with values",
    "model_type": "keys with values",
    "model_attributes_type": "keys with values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text",
    "float_type": "a number",
    "float_parsing": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


class Rejected(ValueError):
    """Carries a StudyError out of a validator, so that pydantic adds the key."""

    def __init__(self, error: StudyError) -> None:
        super().__init__(error.cause)
        self.error = error


def reject(cause: str, remedy: str = "", *, key: Key = ()) -> Rejected:
    """The exception for a validator to raise."""
    return Rejected(StudyError(cause, remedy, key=key))


def read_section(section: type[S], raw: object, context: object = None) -> S:
    """Validate ``raw``, turning the most telling fault into a StudyError with its key."""
    try:
        return section.model_validate(raw, context=context)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; a union reports each of its members.
        faults = sorted(
            failure.errors(),
            key=lambda fault: (fault["type"] != "extra_forbidden", fault["type"] in _WANTED),
        )
        raise _explain(section, raw, faults[0]) from None


def _explain(section: type[Section], raw: object, fault: ErrorDetails) -> StudyError:
    key = _key_in(raw, fault["loc"])
    kind, given = fault["type"], fault["input"]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, Rejected):
        if cause.error.file is None:
            cause.error.key = (*key, *cause.error.key)
        return cause.error
    if kind == "extra_forbidden":
        name = str(fault["loc"][-1])
        return StudyError(
            f"unknown key '{shorten(name)}'", suggest(name, _keys_at(section, key[:-1])), key=key
        )
    if kind == "missing":
        name = str(fault["loc"][-1])
        if isinstance(given, dict):
            return StudyError(f"the key '{name}' is missing", f"Add '{name}:' here.", key=key)
        return StudyError("this list is too short", "Add the missing values.", key=key)
    shown = "nothing" if given is None else f"'{shorten(given, 40)}'"
    if kind == "literal_error":
        choices = fault.get("ctx", {})["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return StudyError(f"{shown} is not allowed here", suggest(str(given), choices), key=key)
    if kind in _WANTED:
        return StudyError(f"found {shown}", f"Write {_WANTED[kind]} here.", key=key)
    advice = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    return StudyError(f"{shown} is not allowed here", f"{advice.rstrip('.')}.", key=key)


def _key_in(raw: Any, location: Key) -> Key:
    """The parts of a pydantic location that exist in the file: it also names union members."""
    key: list[str | int] = []
    for part in location:
        in_list = isinstance(raw, list) and isinstance(part, int) and part < len(raw)
        if in_list or (isinstance(raw, dict) and part in raw):
            key.append(part)
            raw = raw[part]
    return tuple(key)


def _keys_at(section: type[Section], key: Key) -> list[str]:
    sections = [section]
    for part in key:
        fields = [f for s in sections for name, f in s.model_fields.items() if part == (f.alias or name)]
        if fields:
            sections = [inner for field in fields for inner in _sections_in(field.annotation)]
    return [field.alias or name for s in sections for name, field in s.model_fields.items()]


def _sections_in(annotation: object) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        if issubclass(annotation, Section):
            yield annotation
        return
    for argument in get_args(annotation):
        yield from _sections_in(argument)
