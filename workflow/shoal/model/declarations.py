"""Definitions as a study writes them, and their expansion over indices to one tree for each plain name."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from shoal import limits
from shoal.errors import Key, StudyError, shorten, suggest, under
from shoal.expression.parser import is_name, parse
from shoal.expression.tree import Expr, name, number, replace_nodes
from shoal.model.array_files import ArraySpec, FileArray, stacked
from shoal.model.namespace import element
from shoal.schema import read_section

# A parsed expression, or lists of them for an indexed name.
Value: TypeAlias = "Expr | list[Value]"
Part = Literal["parameter", "initial", "variable", "equation"]


@dataclass(frozen=True)
class Declaration:
    """One line of a model, parsed but not bound."""

    part: Part
    base: str
    subscripts: tuple[str | int, ...]
    """Index names, or numbers for a single element."""
    value: Value
    key: Key
    is_override: bool = False
    source: FileArray | None = None

    @property
    def is_read(self) -> bool:
        """Whether its values are those in a file."""
        return self.source is not None and bool(self.source.paths)


class Definition(NamedTuple):
    """The parsed tree of one plain name, with the values that its indices have."""

    tree: Expr
    at: Mapping[str, int]
    declaration: Declaration


def parse_value(raw: object, prefixes: Sequence[str] = ()) -> Value:
    if isinstance(raw, list) and raw:
        values = []
        for position, item in enumerate(raw):
            with under(position):
                values.append(parse_value(item, prefixes))
        return values
    return parse_scalar(raw, prefixes)


def read_value(raw: object, folder: Path, prefixes: Sequence[str] = ()) -> tuple[Value, FileArray | None]:
    """As ``parse_value``, where a file or a list of files may stand too."""
    if isinstance(raw, dict):
        source = read_section(ArraySpec, raw).read(folder)
    elif isinstance(raw, list) and raw and all(isinstance(item, dict) for item in raw):
        parts = []
        for position, item in enumerate(raw):
            with under(position):
                parts.append(read_section(ArraySpec, item).read(folder))
        source = stacked(parts)
    else:
        return parse_value(raw, prefixes), None
    return _numbers(source.values.tolist()), source


def _numbers(values: Any) -> Value:
    return [_numbers(item) for item in values] if isinstance(values, list) else number(values)


def leaves(value: Value) -> Iterable[Expr]:
    return [value] if isinstance(value, Expr) else [leaf for item in value for leaf in leaves(item)]


def parse_scalar(raw: object, prefixes: Sequence[str] = ()) -> Expr:
    if isinstance(raw, str):
        return parse(raw, prefixes)
    if isinstance(raw, int | float) and abs(raw) < 1.7e308:
        return parse(float(raw))
    found = "nothing" if raw is None else f"'{shorten(raw, 40)}'"
    raise StudyError(f"found {found}", "Write a finite number or an expression here.")


def split_key(text: str) -> tuple[str, tuple[str | int, ...]]:
    """``"p[i,2]"`` as ``("p", ("i", 2))``."""
    base, bracket, _ = text.partition("[")
    if not is_name(base.strip()):
        raise StudyError(
            f"'{shorten(text)}' cannot be a name",
            "Use letters, digits and underscores, start with a letter, and avoid 'and', 'or' and 'not'.",
        )
    if not bracket:
        return base.strip(), ()
    tree = parse(text)
    if tree.op != "index" or not all(
        arg.op == "name" or (arg.op == "number" and arg.value.is_integer()) for arg in tree.args
    ):
        raise StudyError(
            f"the left side '{shorten(text)}' may hold only indices and whole numbers",
            "Write x[i] or x[1], and shift the subscripts on the right side.",
        )
    return tree.value, tuple(arg.value if arg.op == "name" else int(arg.value) for arg in tree.args)


def declare(
    part: Part, section: str, entries: Mapping[str, object], folder: Path | None = None
) -> list[Declaration]:
    """With a ``folder``, values may come from its files."""
    declarations = []
    for text, raw in entries.items():
        with under(section, text):
            base, subscripts = split_key(text)
            value, source = (parse_value(raw), None) if folder is None else read_value(raw, folder)
            declarations.append(Declaration(part, base, subscripts, value, (section, text), source=source))
    return declarations


@dataclass(frozen=True)
class Override:
    """A new value for a parameter or an initial value, from ``set``."""

    name: str
    value: Value
    key: Key
    """Where it is written, from the top of the study."""
    optional: bool = False
    """Whether a model without this name may ignore it."""
    source: FileArray | None = None


def _stage_numbers(
    declarations: Sequence[Declaration], indices: Mapping[str, object]
) -> dict[str | int, int]:
    """The names of stages, from indices and files, that stand for the same subscript wherever they occur."""
    lists: list[Any] = [*indices.values(), *(own for d in declarations if d.source for own in d.source.names)]
    places: dict[str, set[int]] = {}
    for names in lists:
        for place, word in enumerate(names if isinstance(names, list | tuple) else (), 1):
            places.setdefault(str(word), set()).add(place)
    return {word: min(own) for word, own in places.items() if len(own) == 1 and word not in indices}


def overridden(
    declarations: Sequence[Declaration], overrides: Sequence[Override], indices: Mapping[str, object]
) -> list[Declaration]:
    """Apply overrides in turn. In ``F: 2*F`` the name on the right means the value it had before.

    The names of stages on the left sides become numbers.
    """
    stages = _stage_numbers(declarations, indices)

    def numbered(subscripts: Sequence[str | int]) -> tuple[str | int, ...]:
        return tuple(stages.get(own, own) for own in subscripts)

    current = [replace(d, subscripts=numbered(d.subscripts)) for d in declarations]
    for override in overrides:
        if override.optional and not is_name(override.name.split("[")[0].strip()):
            continue
        with under(*override.key):
            base, subscripts = split_key(override.name)
            old = [d for d in current if d.base == base and d.part in ("parameter", "initial")]
            if not old:
                if override.optional:
                    continue
                raise _not_settable(base, current)
            if subscripts and not any(
                d.subscripts or isinstance(d.value, list) for d in current if d.base == base
            ):
                raise StudyError(f"'{base}' has no index", "Remove the brackets.")
        value, before, subscripts = override.value, old[0].value, numbered(subscripts)
        if not any(isinstance(subscript, int) for subscript in subscripts):
            current = [d for d in current if not any(d is o for o in old[1:])]
            general = [d.subscripts for d in old if all(isinstance(s, str) for s in d.subscripts)]
            subscripts = subscripts or (general[0] if general else ())
            if isinstance(value, Expr) and not subscripts:
                value = _like(before, value, base) if general or isinstance(before, Expr) else value
            source = override.source or (old[0].source and replace(old[0].source, paths=()))
            new = Declaration(old[0].part, base, subscripts, value, override.key, True, source)
            current = [new if d is old[0] else d for d in current]
        else:
            current.append(
                Declaration(old[0].part, base, subscripts, value, override.key, True, override.source)
            )
    return current


def _like(before: Value, tree: Expr, base: str) -> Value:
    """The tree in place of each element, with that element's value for the name ``base``."""
    if isinstance(before, list):
        return [_like(item, tree, base) for item in before]
    return replace_nodes([tree], {name(base): before})[0]


def _not_settable(base: str, declarations: Sequence[Declaration]) -> StudyError:
    if any(d.base == base for d in declarations):
        return StudyError(f"'{base}' is computed by the model, so it cannot be set", "Make it a parameter.")
    settable = [d.base for d in declarations if d.part in ("parameter", "initial")]
    return StudyError(f"the model has no parameter or state '{base}'", suggest(base, settable))


def expand(
    declarations: Sequence[Declaration], indices: Mapping[str, int]
) -> tuple[dict[str, Definition], dict[str, tuple[int, ...]]]:
    """The definitions of one part by plain name, and the shapes. ``x[1]`` wins over ``x[i]``."""
    by_base: dict[str, dict[tuple[int, ...], Definition]] = {d.base: {} for d in declarations}
    count = 0
    for declaration in sorted(declarations, key=precedence):
        found = by_base[declaration.base]
        with under(*declaration.key):
            extent = _shape(found) if found else None
            for point, definition in _elements(declaration, indices):
                limits.MODEL_TERMS.check(count := count + 1)
                earlier = found.get(point)
                rival = earlier is not None and precedence(earlier.declaration) == precedence(declaration)
                if (rival and not declaration.is_override) or (
                    extent is not None and len(point) != len(extent)
                ):
                    raise StudyError(f"'{declaration.base}' is defined twice", "Keep one of the definitions.")
                if min(point, default=1) < 1 or (
                    extent and earlier is None and _must_exist(declaration, found)
                ):
                    raise StudyError(
                        f"{element(declaration.base, point)} is out of range",
                        "Subscripts run from 1 to the size of the index.",
                    )
                found[point] = definition
    definitions = {element(base, p): found[p] for base, found in by_base.items() for p in sorted(found)}
    return definitions, {base: _shape(found) for base, found in by_base.items() if () not in found}


def precedence(declaration: Declaration) -> tuple[bool, int]:
    fixed = sum(isinstance(subscript, int) for subscript in declaration.subscripts)
    return (declaration.is_override and fixed > 0, 0 if declaration.is_override else fixed)


def _must_exist(declaration: Declaration, found: Mapping[tuple[int, ...], Definition]) -> bool:
    first = next(iter(found.values())).declaration
    return declaration.is_override or not any(isinstance(subscript, int) for subscript in first.subscripts)


def _shape(points: Mapping[tuple[int, ...], object]) -> tuple[int, ...]:
    return tuple(max(along) for along in zip(*points, strict=True))


def _elements(
    declaration: Declaration, indices: Mapping[str, int]
) -> Iterator[tuple[tuple[int, ...], Definition]]:
    if not declaration.subscripts:
        sizes, first = [], declaration.value
        while isinstance(first, list):
            sizes.append(len(first))
            first = first[0]
        for point in itertools.product(*(range(1, size + 1) for size in sizes)):
            yield point, Definition(_pick(declaration, point, sizes), {}, declaration)
        return
    free = list(dict.fromkeys(s for s in declaration.subscripts if isinstance(s, str)))
    for index in free:
        if index not in indices:
            raise StudyError(
                f"unknown index '{index}'", f"Declare its size, as in 'indices: {{{index}: 3}}'."
            )
    sizes = [indices[index] for index in free]
    limits.MODEL_TERMS.check(math.prod(sizes))
    for values in itertools.product(*(range(1, size + 1) for size in sizes)):
        at = dict(zip(free, values, strict=True))
        point = tuple(at[s] if isinstance(s, str) else s for s in declaration.subscripts)
        yield point, Definition(_pick(declaration, values, sizes), at, declaration)


def _pick(declaration: Declaration, point: Sequence[int], sizes: Sequence[int]) -> Expr:
    value = declaration.value
    for position, size in zip(point, sizes, strict=True):
        if isinstance(value, Expr):
            break
        if len(value) != size:
            raise StudyError(
                f"a list for '{declaration.base}' has {len(value)} values where {size} are needed",
                f"Give {size} values, one for each value of the index.",
            )
        value = value[position - 1]
    if not isinstance(value, Expr):
        raise StudyError(
            f"'{declaration.base}' has a list where one value is needed", "Remove a level of brackets."
        )
    return value
