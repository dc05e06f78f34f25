"""Binding: giving the names, subscripts and calls of a parsed expression their meaning in a model."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from shoal import limits
from shoal.errors import StudyError, listing, shorten, suggest
from shoal.expression import arrays, functions
from shoal.expression.evaluate import evaluate
from shoal.expression.parser import is_name
from shoal.expression.tree import TIME, Expr, LookupTable, add_up, lookup, name, names_in, node, number, power
from shoal.model.subscripts import Point, chosen

Role = Literal["parameter", "state", "variable"]
Bind = Callable[[Expr], Expr]
# Is offered every name, index and call first, and gives its meaning or None.
Extension = Callable[[Expr, Bind], Expr | None]
_NO_LAGS = "For an earlier value, write delay(N, tau) in the model's equations or variables."
_NOT_NAMES = {
    "t": "Time is written 'time'.",
    "e": "For a power of e, write exp(x).",
    "dt": "To use the step, make dt a parameter, and write 'dt: dt' in the analysis.",
}
# Words whose nearest spelling would give a different model.
_NOT_FUNCTIONS = {
    "ln": "The natural logarithm is log(x).",
    **dict.fromkeys(("delay", "lag"), _NO_LAGS),
    **dict.fromkeys(("sinh", "cosh"), "Write it with exp(x) and exp(-x)."),
    "log2": "Write log(x)/log(2).",
    "sign": "Write if(x < 0, -1, x > 0).",
}


def _mentions_time(trees: Sequence[Expr]) -> bool:
    return not {"time", "t", TIME.value}.isdisjoint(names_in(*trees))


def element(base: str, subscripts: Sequence[object]) -> str:
    """The plain name of one element, as in ``p[1,2]``."""
    return f"{base}[{','.join(map(str, subscripts))}]" if subscripts else base


class UnnamedError(StudyError):
    """An analysis asks for the elements of an array, which have no names."""

    def __init__(self, base: str) -> None:
        super().__init__(
            f"'{base}' has too many elements to be varied or kept one by one",
            "Define what you need by a parameter or a variable of its own, and name that.",
        )
        self.base = base


Place = tuple[str, int]
"""An indexed name, and the position of one of its subscripts."""


@dataclass(frozen=True, eq=False)
class Dimension:
    """Stages, sizes, sites or the like. Two indices share one if they stand in one place, as in n[i] and n[j]."""

    indices: tuple[str, ...]
    names: tuple[str, ...] | None


@dataclass
class Namespace:
    """Everything that an expression about one model may name."""

    roles: dict[str, Role] = field(default_factory=dict)
    """By plain name, elements one by one, in the order of the file."""
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    indices: dict[str, int] = field(default_factory=dict)
    sizes: dict[str, float] = field(default_factory=dict)
    """The parameters that indices take their sizes from."""
    lookups: dict[str, LookupTable] = field(default_factory=dict)
    unnamed: dict[str, Callable[[], Expr]] = field(default_factory=dict)
    """The arrays that are too large for their elements to have names. Each is bound when first used."""
    dimensions: dict[str | Place, Dimension] = field(default_factory=dict)
    """What each index runs over, and each subscript of an indexed name."""
    terms: int = 0

    def canonical(self, word: str) -> str:
        """The model's own spelling of a name, or ``word`` if it has none."""
        if "[" not in word:
            return word
        base, _, rest = (word := "".join(word.split())).partition("[")
        if base not in self.shapes or not rest.endswith("]"):
            return word
        return element(
            base, [self.stage((base, k), own) or own for k, own in enumerate(rest[:-1].split(","))]
        )

    def stage(self, place: Place, word: str) -> int | None:
        """The subscript for which the name of a stage stands. The model's other names win."""
        names = (place in self.dimensions and self.dimensions[place].names) or ()
        if word not in names or word in self.roles or word in self.indices or not is_name(word):
            return None
        return names.index(word) + 1

    def named_subscripts(self, key: str) -> list[str] | None:
        """The subscripts of an element, by name where the model has names for them; None if it has none."""
        base, _, rest = key.partition("[")
        words, found = rest.removesuffix("]").split(","), []
        for position, word in enumerate(words):
            dimension = self.dimensions.get((base, position))
            names = (dimension and dimension.names) or ()
            found.append(names[int(word) - 1] if word.isdecimal() and 0 < int(word) <= len(names) else word)
        return None if found == words else found

    def having(self, *roles: Role) -> list[str]:
        return [key for key, role in self.roles.items() if role in roles]

    def elements(self, word: str, *roles: Role) -> list[str]:
        """The plain names that ``word`` stands for: itself, or every element of an indexed name."""
        key = self.canonical(word)
        found = [key] if key in self.roles else [n for n in self.roles if n.startswith(f"{key}[")]
        wanted = " or ".join(roles)
        if (base := key.partition("[")[0]) in self.unnamed:
            raise UnnamedError(base)
        if not found:
            raise StudyError(
                f"the model has no {wanted} '{shorten(word)}'", suggest(word, self.having(*roles))
            )
        if self.roles[found[0]] not in roles:
            raise StudyError(
                f"'{word}' is a {self.roles[found[0]]}, not a {wanted}",
                f"Choose from: {listing(self.having(*roles))}." if self.having(*roles) else "",
            )
        return found

    def bind(
        self,
        tree: Expr,
        *,
        at: Mapping[str, int] | None = None,
        extension: Extension | None = None,
        noise_for: str | None = None,
        hints: Sequence[str] = (),
    ) -> Expr:
        """``at`` gives indices their values; ``noise_for`` names the definition, if it may draw noise.

        ``hints`` are further words to suggest for an unknown one.
        """
        return Binder(self, extension, noise_for, hints).bind(tree, at or {})


class Binder:
    def __init__(
        self, space: Namespace, extension: Extension | None, noise_for: str | None, hints: Sequence[str]
    ) -> None:
        self.space, self.extension, self.hints = space, extension, hints
        self.owner = noise_for or ""
        self.streams = None if noise_for is None else itertools.count(functions.stream_of(noise_for))

    def bind(self, tree: Expr, at: Mapping[str, int]) -> Expr:
        spine = []  # a + b + c + ... leans left, and may be too deep for recursion
        while tree.args and tree.op not in ("call", "index"):
            spine.append(tree)
            tree = tree.args[0]
        self.space.terms += 1 + len(spine)
        limits.MODEL_TERMS.check(self.space.terms)
        result = self.leaf(tree, at)
        for operator in reversed(spine):
            args = [result]
            for other in operator.args[1:]:
                args.append(self.bind(other, at))
            result = power(*args) if operator.op == "pow" else node(operator.op, args)
        return result

    def leaf(self, tree: Expr, at: Mapping[str, int]) -> Expr:
        if tree.op == "number":
            return tree
        if tree.op == "text":
            raise StudyError(f"the text '{shorten(tree.value)}' is no number", "Remove the quotes.")
        if tree.op == "name" and tree.value in at:
            return self.index_value(at[tree.value])
        special = self.extension(tree, lambda inner: self.bind(inner, at)) if self.extension else None
        if special is not None:
            return special
        if tree.op == "name":
            return self.plain(tree.value)
        return self.indexed(tree, at) if tree.op == "index" else self.call(tree.value, tree.args, at)

    def index_value(self, value: int) -> Expr:
        return number(value)

    def plain(self, word: str) -> Expr:
        space = self.space
        key = space.canonical(word)
        if key in space.roles:
            return name(key)
        if key in space.shapes:
            raise StudyError(f"'{word}' has an index", f"Write {word}[1], or add its elements with sum.")
        if key in space.indices:
            raise StudyError(
                f"the index '{word}' has no value here",
                f"Put it on the left side, or write sum(..., {word}).",
            )
        if key in space.lookups:
            raise StudyError(f"'{word}' is a lookup", f"Call it, as in {word}(time).")
        if word in functions.CONSTANTS:
            return functions.CONSTANTS[word]
        known = [*(n.split("[")[0] for n in space.roles), *functions.CONSTANTS, *self.hints]
        remedy = _NOT_NAMES.get(word)
        for names in (own.names for own in space.dimensions.values() if own.names and word in own.names):
            remedy = f"A stage's name can only be a whole subscript. Here, write {names.index(word) + 1}."
        raise StudyError(
            f"unknown name '{shorten(word)}'", remedy or suggest(word, known, "Or add it to the parameters.")
        )

    def indexed(self, tree: Expr, at: Mapping[str, int]) -> Expr:
        space, base = self.space, tree.value
        shape = space.shapes.get(base)
        if shape is None:
            # Imported arrays have elements with names of their own.
            words = [f"{arg.value:g}" if arg.op == "number" else arg.value for arg in tree.args]
            if (key := space.canonical(element(base, words))) in space.roles:
                return name(key)
            self.plain(base)
            is_lag = _mentions_time(tree.args) and tree.args[0].op != "name"
            raise StudyError(
                f"'{base}' has no index",
                _NO_LAGS if is_lag else f"Remove the brackets, or define it as {base}[i].",
            )
        if len(shape) != len(tree.args):
            raise StudyError(
                f"'{base}' has {len(shape)} subscript(s), not {len(tree.args)}",
                f"Write it as {element(base, [1] * len(shape))}.",
            )
        for arg, size in zip(tree.args, shape, strict=True):
            if arg.op == "name" and arg.value in at and size not in space.indices.values():
                raise StudyError(
                    f"'{base}' lists {size} values, but the index {arg.value} runs to {space.indices[arg.value]}",
                    f"Give {base} one value for each {arg.value}.",
                )
        stages = (arg.op == "name" and space.stage((base, k), arg.value) for k, arg in enumerate(tree.args))
        return self.element(
            base, [number(k) if k else arg for k, arg in zip(stages, tree.args, strict=True)], at
        )

    def element(self, base: str, subscripts: Sequence[Expr], at: Mapping[str, int]) -> Expr:
        known, computed = {}, {}
        for position, arg in enumerate(subscripts):
            if (value := self.constant(bound := self.bind(arg, at))) is None:
                computed[position] = bound
            elif value.is_integer():
                known[position] = int(value)
            else:
                raise StudyError(f"a subscript of '{base}' is {value:g}", "It must be a whole number.")

        def candidate(point: Point) -> Expr:
            self.space.terms += bool(point)
            limits.MODEL_TERMS.check(self.space.terms)
            return self.element_at(base, [k for _, k in sorted({**known, **point}.items())], at)

        return chosen(base, self.space.shapes[base], computed, candidate) if computed else candidate({})

    def element_at(self, base: str, point: Sequence[int], at: Mapping[str, int]) -> Expr:
        space = self.space
        key, shape = element(base, point), space.shapes[base]
        if base in space.unnamed and all(1 <= k <= length for k, length in zip(point, shape, strict=True)):
            return arrays.element(
                space.unnamed[base](), int(np.ravel_multi_index([k - 1 for k in point], shape))
            )
        if key not in space.roles:
            place = f" at {', '.join(f'{index} = {value}' for index, value in at.items())}" if at else ""
            raise StudyError(
                f"{key} is out of range{place}: '{base}' runs from {element(base, [1] * len(shape))} "
                f"to {element(base, shape)}",
                "Guard it with if(...), or give that element an equation of its own.",
            )
        return name(key)

    def constant(self, bound: Expr) -> float | None:
        if bound.op == "number":
            return float(bound.value)
        if all(key in self.space.sizes for key in names_in(bound)):
            return float(evaluate(bound, self.space.sizes))
        return None

    def call(self, word: str, args: Sequence[Expr], at: Mapping[str, int]) -> Expr:
        space = self.space
        if (table := space.lookups.get(space.canonical(word))) is not None:
            functions.check_arguments(f"{word}(x)", len(args), 1, 1)
            return lookup(table, self.bind(args[0], at))
        if word == "sum":
            return self.sum(args, at)
        if word == "if" and len(args) == 3:
            test = self.bind(args[0], at)
            if at and (holds := self.constant(test)) is not None:  # the other branch may be out of range
                return self.bind(args[1] if holds else args[2], at)
            return functions.call(word, [test, self.bind(args[1], at), self.bind(args[2], at)])
        if word in functions.FUNCTIONS:
            return functions.call(word, [self.bind(arg, at) for arg in args])
        if word in functions.NOISE:
            if self.streams is None:
                raise StudyError(
                    f"{word}(...) draws noise, which is not possible here",
                    "Noise belongs in the initial values, variables or equations of a map, or in what an event sets.",
                )
            return functions.draw(word, [self.bind(arg, at) for arg in args], next(self.streams), self.owner)
        if word in space.shapes:
            raise StudyError(f"'{word}' is not a function", f"Write a subscript as {word}[...].")
        if word in space.roles:
            remedy = f"To multiply, write {word}*(...)."
            if _mentions_time(args) and space.roles[word] != "parameter":
                is_now = len(args) == 1 and args[0].op == "name"
                remedy = f"For its present value, write just {word}." if is_now else _NO_LAGS
            raise StudyError(f"'{word}' is not a function", remedy)
        known = [*functions.FUNCTIONS, "sum", *functions.NOISE, *space.lookups, *self.hints]
        remedy = _NOT_FUNCTIONS.get(word) or suggest(word, known)
        raise StudyError(f"unknown function '{shorten(word)}'", remedy)

    def sum(self, args: Sequence[Expr], at: Mapping[str, int]) -> Expr:
        over = [arg.value for arg in args[1:] if arg.op == "name" and arg.value in self.space.indices]
        if not over or len(over) != len(args) - 1:
            declared = listing(self.space.indices) or "none are declared under 'indices'"
            raise StudyError(
                "sum needs an index to run over", f"Write sum(expression, index). Indices: {declared}."
            )
        return self.add_over(args[0], over, at)

    def add_over(self, term: Expr, over: Sequence[str], at: Mapping[str, int]) -> Expr:
        points = itertools.product(*(range(1, self.space.indices[index] + 1) for index in over))
        return add_up(self.bind(term, {**at, **dict(zip(over, point, strict=True))}) for point in points)
