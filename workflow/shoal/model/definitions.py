"""From declarations to bound trees. A definition with large indices is bound once, as an array."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, partial

import numpy as np

from shoal import limits
from shoal.errors import StudyError, under
from shoal.expression import arrays
from shoal.expression.tree import Expr, add_up, names_in, walk
from shoal.model.declarations import Declaration, Definition, leaves, precedence
from shoal.model.indexed import bind_array, free_indices, term_count
from shoal.model.namespace import Extension, Namespace

# With up to this many terms, a definition is as quick written out as it is in a loop.
_MOST_UNROLLED = 24
MOST_NAMED = 100_000
"""The elements of a larger parameter or variable get no names, values and columns of their own."""
USUALLY_NAMED = 5_000
"""Those of a larger parameter get them only for an analysis that asks for them, since that takes long."""


def circular_bases(declarations: Sequence[Declaration]) -> set[str]:
    """The names that are defined by other elements of themselves, as survivorship is. They cannot be one array."""
    uses: dict[str, set[str]] = {}
    for d in declarations:
        if d.part != "equation" and not d.is_read:
            words = (n.value for n in walk(leaves(d.value)) if n.op in ("name", "index"))
            uses.setdefault(d.base, set()).update(words)

    def reaches_itself(base: str) -> bool:
        seen, waiting = set[str](), set(uses[base])
        while fresh := waiting - seen:
            seen |= fresh
            waiting = {used for word in fresh for used in uses.get(word, ())}
        return base in seen

    return {d.base for d in declarations if d.subscripts and d.base in uses and reaches_itself(d.base)}


def _terms(space: Namespace, d: Declaration) -> int:
    free = free_indices(d.subscripts)
    known = isinstance(d.value, Expr) and all(index in space.indices for index in free)
    return term_count(space, d.value, free) if known and isinstance(d.value, Expr) else 0


def set_aside_unnamed(
    space: Namespace, declarations: Sequence[Declaration], circular: set[str], wanted: Collection[str]
) -> list[Declaration]:
    """Enter the largest parameters and variables in ``space.unnamed``, and give the other declarations."""
    for d in declarations:
        most = USUALLY_NAMED if d.part == "parameter" and d.base not in wanted else MOST_NAMED
        if d.source and d.is_read and d.part == "parameter" and d.source.values.size > most:
            if sum(other.base == d.base for other in declarations) == 1:
                space.shapes[d.base] = d.source.values.shape
                space.unnamed[d.base] = cache(partial(arrays.constant, d.source.values))
            continue
        shape = tuple(space.indices.get(s, 0) if isinstance(s, str) else 0 for s in d.subscripts)
        is_whole = len(free_indices(d.subscripts)) == len(shape) and math.prod(shape) > most
        own = [other for other in declarations if other.base == d.base] if is_whole else []
        if not own or d.part not in ("parameter", "variable") or d.base in circular:
            continue
        if all(_terms(space, other) and len(other.subscripts) == len(shape) for other in own):
            with under(*d.key):
                limits.ARRAY_ELEMENTS.check(math.prod(shape))
            space.shapes[d.base], space.unnamed[d.base] = (
                shape,
                cache(partial(_unnamed_array, space, own)),
            )
    return [d for d in declarations if d.base not in space.unnamed]


def stored_arrays(space: Namespace, declarations: Sequence[Declaration]) -> list[str]:
    """The unnamed parameters whose elements a stored result lists: all that a model could hold written out."""
    fewest: dict[str, int] = {}
    for d in declarations:
        if d.part == "parameter" and d.base in space.unnamed:
            terms = [*walk([d.value], stop=lambda n: n.op == "call")] if isinstance(d.value, Expr) else [0]
            fewest[d.base] = min(len(terms), fewest.get(d.base, len(terms)))
    return [
        base
        for base, terms in fewest.items()
        if math.prod(space.shapes[base]) <= max(MOST_NAMED, limits.MODEL_TERMS.most // terms)
    ]


def _unnamed_array(space: Namespace, declarations: Sequence[Declaration]) -> Expr:
    shape, ranked = space.shapes[declarations[0].base], sorted(declarations, key=precedence)
    owner, places = np.zeros(math.prod(shape), dtype=np.intp), []
    for number, d in enumerate(ranked):
        free = free_indices(d.subscripts)
        grid = dict(zip(free, np.indices([space.indices[index] for index in free], sparse=True), strict=True))
        point = [grid[s] if isinstance(s, str) else np.asarray(s - 1) for s in d.subscripts]
        if any(k.min() < 0 or k.max() >= length for k, length in zip(point, shape, strict=True)):
            remedy = "Subscripts run from 1 to the size of the index."
            raise StudyError(f"an element of '{d.base}' is out of range", remedy, key=d.key)
        places.append(np.ravel(np.ravel_multi_index(tuple(point), shape)))
        owner[places[-1]] = number
    parts = []
    for number, (d, at) in enumerate(zip(ranked, places, strict=True)):
        assert isinstance(d.value, Expr)
        free, owned = free_indices(d.subscripts), owner[at] == number
        with under(*d.key):
            if (tree := bind_array(space, d.value, free, owned)) is None:
                space.bind(d.value, at=dict.fromkeys(free, 1))
                raise StudyError(
                    f"'{d.base}' cannot be read for every element", "Check its names and subscripts."
                )
            check_constant(d, [tree], space)
        if len(ranked) == 1:
            return tree
        parts.append(arrays.scatter(arrays.take(tree, np.flatnonzero(owned)), at[owned], len(owner)))
    return add_up(parts)


def bind_definitions(
    space: Namespace,
    definitions: Mapping[str, Definition],
    unrolled: set[str] | None,
    extension: Extension | None,
    noise: bool,
) -> dict[str, Expr]:
    """``unrolled`` has the names that are bound element by element, or is None for all."""
    groups: dict[int, dict[str, Definition]] = {}
    for key, definition in definitions.items():
        groups.setdefault(id(definition.declaration), {})[key] = definition
    trees: dict[str, Expr] = {}
    for group in groups.values():
        d = next(iter(group.values())).declaration
        with under(*d.key):
            may_loop = unrolled is not None and (d.part == "equation" or d.base not in unrolled)
            found = _as_array(space, d, group) if may_loop and _terms(space, d) > _MOST_UNROLLED else None
            owner = "initial " * (d.part == "initial")  # its draws are not those of the state's equation
            found = found or {
                key: space.bind(tree, at=at, extension=extension, noise_for=owner + key if noise else None)
                for key, (tree, at, _) in group.items()
            }
            check_constant(d, found.values(), space)
        trees |= found
    return {key: trees[key] for key in definitions}


def _as_array(space: Namespace, d: Declaration, group: Mapping[str, Definition]) -> dict[str, Expr] | None:
    assert isinstance(d.value, Expr)
    free = free_indices(d.subscripts)
    shape = [space.indices[index] for index in free]
    points = np.array([[at[index] - 1 for index in free] or [0] for _, at, _ in group.values()])
    places = np.ravel_multi_index(tuple(points.T), shape or [1])
    if (tree := bind_array(space, d.value, free, np.isin(np.arange(math.prod(shape)), places))) is None:
        return None
    space.terms += len(group)
    limits.MODEL_TERMS.check(space.terms)
    return {key: arrays.element(tree, place) for key, place in zip(group, places.tolist(), strict=True)}


def check_constant(d: Declaration, trees: Iterable[Expr], space: Namespace) -> None:
    for used in names_in(*trees) if d.part == "parameter" else ():
        if space.roles.get(used) != "parameter":
            what = f"the {space.roles[used]} '{used}'" if used in space.roles else "time"
            raise StudyError(f"a parameter cannot depend on {what}", "Move it to 'variables'.")
