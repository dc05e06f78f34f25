"""What all models written in a study share: parameters, variables, lookups, indices and their binding."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from shoal import limits
from shoal.errors import StudyError, suggest, under
from shoal.expression.evaluate import Evaluator, evaluate
from shoal.expression.requirements import requirements_in, unmet
from shoal.expression.tree import TIME, Expr, name, names_in, number, replace_nodes
from shoal.model.blueprint import RunSettings
from shoal.model.declarations import Declaration, Definition, Part, expand, parse_scalar, split_key
from shoal.model.definitions import bind_definitions, circular_bases, set_aside_unnamed
from shoal.model.delays import DelayBinder, at_start
from shoal.model.dimensions import check_files, dimensions_of
from shoal.model.events import EventSpec
from shoal.model.lookups import LookupSpec
from shoal.model.model import in_order, inline_definitions
from shoal.model.namespace import Extension, Namespace, Role
from shoal.schema import Section

_ROLES: dict[Part, Role] = {"parameter": "parameter", "initial": "state", "variable": "variable"}


class ModelSpec(Section):
    """The keys of every model that is written out in a study."""

    title: str = ""
    """The model's name in the report."""
    parameters: dict[str, Any] = {}
    """Numbers, or expressions of other parameters. An indexed one is a list, a list of lists, or `{file: ...}`."""
    variables: dict[str, Any] = {}
    """Named expressions, in any order."""
    lookups: dict[str, LookupSpec] = {}
    """Functions given by points, called as `name(x)`."""
    indices: dict[str, Any] = {}
    """The size of each index: a whole number, an expression of parameters, or a list of names for its values."""
    events: dict[str, EventSpec] = {}
    """Sudden changes of the states, such as culls or stocking, by name."""
    noise: dict[str, Any] = {}
    """For states of an ODE, Itô terms: each multiplies a Wiener process of its own. Runs then need `dt`."""
    signed: list[str] | None = None
    """The states that may be negative. Without this key, shoal guesses them from the equations, and says so."""
    start: float = Field(0.0, allow_inf_nan=False)
    """The time of the initial state."""
    run: RunSettings = RunSettings()
    """Defaults for the analyses of this model."""
    labels: dict[str, str] = {}
    """Words for names, and for `time`, on axes and in tables."""
    units: dict[str, str] = {}
    """Units of names, and of `time`."""


@dataclass
class Bound:
    """A model's declarations, expanded and bound, by part and plain name."""

    namespace: Namespace
    trees: dict[Part, dict[str, Expr]]
    files: tuple[Path, ...]
    initial_as_written: dict[str, Expr]
    """The initial values before the variables were substituted into them."""
    extension: DelayBinder
    """For the model's further trees."""


def bind_model(
    spec: ModelSpec,
    declarations: Sequence[Declaration],
    folder: Path,
    *,
    noise: bool = False,
    loops: bool = False,
    wanted: Collection[str] = (),
    extension: Extension | None = None,
) -> Bound:
    """Check and bind all declarations. Initial values come back in terms of parameters and each other.

    With ``loops``, large indices are kept as arrays, and the elements of the ``wanted`` ones have names if they can.
    """
    space = Namespace()
    extension = delays = DelayBinder(space, extension)
    index_names = _index_names(spec.indices)
    _size_indices(space, spec.indices | {key: len(names) for key, names in index_names.items()}, declarations)
    for key, entry in spec.lookups.items():
        with under("lookups", key):
            space.lookups[split_key(key)[0]] = entry.table(folder, spec.start)
    declarations = _with_equation_subscripts(declarations)
    _check_names(space, declarations)
    check_files(declarations, space.indices)
    unrolled = circular_bases(declarations) if loops else None
    definitions = _define(
        space, declarations if unrolled is None else set_aside_unnamed(space, declarations, unrolled, wanted)
    )
    space.dimensions = dimensions_of(declarations, space.indices, space.shapes, index_names)
    for array in space.unnamed.values():
        array()
    trees = {
        part: bind_definitions(space, found, unrolled, extension, noise and part != "parameter")
        for part, found in definitions.items()
    }
    sources = {key: d for part in _ROLES for key, d in definitions[part].items()}
    as_written = trees["initial"]
    try:
        variables = inline_definitions(trees["variable"])
        initial = replace_nodes(
            replace_nodes(trees["initial"].values(), variables), {TIME: number(spec.start)}
        )
        trees["initial"] = dict(zip(trees["initial"], initial, strict=True))
        trees["initial"] = at_start(trees["initial"]) if delays.times else trees["initial"]
        in_order(trees["parameter"] | trees["initial"])
        _check_requirements(trees["parameter"] | trees["initial"])
    except StudyError as error:
        error.key = sources[str(error.key[0])].declaration.key
        raise
    files = tuple(folder / entry.file for entry in spec.lookups.values() if entry.file)
    files += tuple(path for d in declarations if d.source for path in d.source.paths)
    return Bound(space, trees, files, as_written, delays)


def _check_requirements(definitions: Mapping[str, Expr]) -> None:
    """Refuse a constant whose subscript is out of range, unless it waits for another analysis or draws noise."""
    if not requirements_in(list(definitions.values())):
        return
    known = {key.value: tree for key, tree in inline_definitions(definitions).items()}
    if names_in(*known.values()):
        return
    values = dict(zip(known, Evaluator(known.values())({}), strict=True))
    for key in filter(lambda key: np.isnan(values[key]), known):
        waits = any(np.isnan(values[used]) for used in names_in(definitions[key]))
        for message in () if waits else unmet([definitions[key]], values, 1).values():
            cause, _, remedy = message.partition("; ")
            raise StudyError(cause, f"{remedy[:1].upper()}{remedy[1:]}." * bool(remedy), key=(key,))


def signed_states(spec: ModelSpec, space: Namespace) -> frozenset[str] | None:
    with under("signed"):
        return (
            None
            if spec.signed is None
            else frozenset(key for word in spec.signed for key in space.elements(word, "state"))
        )


def check_labels(spec: ModelSpec, space: Namespace) -> None:
    known = ["time", *space.roles, *space.shapes, *space.lookups, *space.indices]
    for section, entries in (("labels", spec.labels), ("units", spec.units)):
        for key in entries:
            if key not in known:
                raise StudyError(f"unknown name '{key}'", suggest(key, known), key=(section, key))


def _index_names(indices: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    found = {index: tuple(map(str, raw)) for index, raw in indices.items() if isinstance(raw, list)}
    for index, names in found.items():
        if len(set(names)) < len(names) or not all(isinstance(item, str | int) for item in indices[index]):
            remedy = "Give its size, or list distinct names, as in [egg, larva, adult]."
            raise StudyError("these cannot be the names of an index's values", remedy, key=("indices", index))
    return found


def _size_indices(
    space: Namespace, indices: Mapping[str, object], declarations: Sequence[Declaration]
) -> None:
    scalars = {
        d.base: d.value
        for d in declarations
        if d.part == "parameter" and not d.subscripts and isinstance(d.value, Expr)
    }
    flat = Namespace(roles=dict.fromkeys(scalars, "parameter"))
    for index, raw in indices.items():
        with under("indices", index):
            split_key(index)
            needed = {index: flat.bind(parse_scalar(raw))}
            waiting = names_in(needed[index])
            while waiting:
                if (key := waiting.pop()) not in needed:
                    needed[key] = flat.bind(scalars[key]) if key in scalars else number(float("nan"))
                    waiting += names_in(needed[key])
            whole = inline_definitions(needed)
            values = {key: float(evaluate(whole[name(key)])) for key in needed}
            size = values.pop(index)
            if not (size >= 1 and size.is_integer()):
                raise StudyError(f"the size of an index cannot be {size:g}", "Give a whole number from 1 up.")
            limits.MODEL_TERMS.check(size)
            space.indices[index] = int(size)
            space.sizes.update(values)


def _with_equation_subscripts(declarations: Sequence[Declaration]) -> list[Declaration]:
    """An initial value written as plain ``x`` takes its indices from the equation for ``x[i]``."""
    general = {
        d.base: d.subscripts
        for d in declarations
        if d.part == "equation" and d.subscripts and all(isinstance(s, str) for s in d.subscripts)
    }
    return [
        replace(d, subscripts=general[d.base])
        if d.part == "initial" and not d.subscripts and d.base in general
        else d
        for d in declarations
    ]


def _check_names(space: Namespace, declarations: Sequence[Declaration]) -> None:
    taken = dict.fromkeys(space.indices, "an index") | dict.fromkeys(space.lookups, "a lookup")
    for declaration in declarations:
        if declaration.part == "equation":
            continue
        role = f"a {_ROLES[declaration.part]}"
        if taken.setdefault(declaration.base, role) != role:
            raise StudyError(
                f"'{declaration.base}' is both {taken[declaration.base]} and {role}",
                "Rename one of them.",
                key=declaration.key,
            )
        if declaration.base == "time" and declaration.part != "parameter":
            raise StudyError(
                "'time' is the first column of every run", "Use another name.", key=declaration.key
            )


def _define(space: Namespace, declarations: Sequence[Declaration]) -> dict[Part, dict[str, Definition]]:
    definitions: dict[Part, dict[str, Definition]] = {}
    for part in (*_ROLES, "equation"):
        definitions[part], shapes = expand([d for d in declarations if d.part == part], space.indices)
        if part in _ROLES:
            space.shapes.update(shapes)
            space.roles.update(dict.fromkeys(definitions[part], _ROLES[part]))
    with under("initial"):
        limits.STATES.check(len(definitions["initial"]))
    if any(d.part == "equation" for d in declarations) or any(d.key[0] == "initial" for d in declarations):
        _match_equations(definitions["initial"], definitions["equation"])
    return definitions


def _match_equations(initial: Mapping[str, Definition], equations: Mapping[str, Definition]) -> None:
    for key, definition in equations.items():
        if key not in initial:
            raise StudyError(
                f"'{key}' has an equation but no initial value",
                "Give it one under 'initial', or move it to 'variables' if it is no state.",
                key=definition.declaration.key,
            )
    for key, definition in initial.items():
        if key not in equations:
            raise StudyError(
                f"'{key}' has an initial value but no equation",
                "Give it one under 'equations', or move it to 'parameters' if it is constant.",
                key=definition.declaration.key,
            )
