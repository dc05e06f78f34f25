"""Binding XMILE equations: names, subscripts, graphical functions and calls get their meaning."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache

from shoal import limits
from shoal.errors import StudyError, shorten
from shoal.expression.functions import check_arguments
from shoal.expression.tree import TIME, Expr, LookupTable, lookup, name, node, number, where
from shoal.model.stock_flow.conveyors import slat_name
from shoal.model.stock_flow.network import DT, Network
from shoal.model.xmile.builtins import BUILTINS, REDUCTIONS, Call, modulus, operation, rank
from shoal.model.xmile.dialect import Dialect
from shoal.model.xmile.document import Element
from shoal.model.xmile.graphical import read_table
from shoal.model.xmile.names import normalised
from shoal.model.xmile.subscripts import Context, Subscripts, select
from shoal.model.xmile.symbols import Point, SymbolTable, Variable
from shoal.model.xmile.syntax import parse_equation

_REFERENCES = ("name", "index", "transposed")
# Stella's functions that are written without brackets.
_UNSUPPORTED_NAMES = ("clocktime", "runcount", "sensiruncount", "nan")
# Gives the value of a call of a macro, from its definition, its arguments and where it is made.
Expand = Callable[[Element, Sequence[Expr], Context], Expr]


class Binder:
    def __init__(self, symbols: SymbolTable, network: Network, stop: float, expand: Expand) -> None:
        self.symbols, self.network, self.expand = symbols, network, expand
        self.subscripts = Subscripts(symbols.dimensions, self.bind)
        self._parse = cache(parse_equation)
        self.notes: dict[str, None] = {}
        """For the reader of a result, in order and without repeats."""
        self.constants = {
            "time": TIME,
            "dt": DT,
            "starttime": number(network.start),
            "stoptime": number(stop),
            "pi": number(math.pi),
            "inf": number(math.inf),
        }
        for converted, own in (
            ("time_step", "dt"),
            ("initial_time", "starttime"),
            ("final_time", "stoptime"),
        ):
            self.constants[converted] = self.constants[own]
        self.hidden_inputs: dict[str, Sequence[Expr]] = {}
        """For each hidden name, what it is computed from."""
        self.slats: dict[str, list[int]] = {}
        """The slats that are read, by conveyor."""
        self.slat_statistics: dict[str, dict[str, Callable[[Sequence[Expr]], Expr]]] = {}
        """By conveyor, the hidden variables that are functions of all its slats."""
        self.callers: dict[str, Variable] = {}
        """For each hidden name, the variable whose equation made it."""
        self._tables: dict[Element, LookupTable] = {}
        self._calls = self._terms = 0

    def _count(self, terms: int = 1) -> None:
        self._terms += terms
        limits.MODEL_TERMS.check(self._terms)

    def parse(self, source: str, variable: Variable) -> Expr | None:
        dialect = self.symbols.dialect
        tree = self._parse(source, dialect is not Dialect.STANDARD)
        if dialect is Dialect.UNNAMED and "mod" in source.lower() and tree is not self._parse(source, False):
            note = (
                f"In '{shorten(variable.label)}', a MOD b * c is read as a MOD (b * c), as in Stella; the XMILE "
                "standard reads (a MOD b) * c. The file names no vendor, so add brackets to be sure."
            )
            self.notes[note] = None
        return tree

    def hidden_name(self, word: str, context: Context) -> str:
        self._calls += 1
        key = f"${word.upper()} {self._calls} in {context.variable.key(context.point).lstrip('$')}"
        self.callers[key] = context.variable
        return key

    def bind(self, tree: Expr, context: Context) -> Expr:
        spine = []  # long sums and chains of ELSE IF are too deep for recursion
        while tree.args and tree.op not in ("call", "index", "list"):
            spine.append(tree)
            tree = tree.args[-1 if tree.op == "if" else 0]
        self._count(1 + len(spine))
        result = self._leaf(tree, context)
        for operator in reversed(spine):
            if operator.op == "if":
                result = where(
                    self.bind(operator.args[0], context), self.bind(operator.args[1], context), result
                )
            elif operator.op == "mod":
                result = modulus(self.symbols.dialect, result, self.bind(operator.args[1], context))
            else:
                result = operation(
                    operator.op, result, *[self.bind(arg, context) for arg in operator.args[1:]]
                )
        return result

    def _leaf(self, tree: Expr, context: Context) -> Expr:
        if tree.op == "number":
            return tree
        if tree.op == "call":
            return self._call(tree, context)
        if tree.op not in _REFERENCES:
            raise StudyError("there is a list where one value is needed", "Write decimals with a point.")
        key = normalised(tree.value)
        if key in context.arguments and tree.op == "name":
            return context.arguments[key]
        variable = context.scope.find(tree.value)
        if variable is not None and not (variable is context.variable and key in self.constants):
            return self.read(variable, tree, context)
        if key == "self":
            return self.read(context.variable, tree, context)
        if tree.op == "name":
            if (constant := self.constants.get(_without_namespace(key))) is not None:
                return constant
            if (index := self.subscripts.value_of(tree.value, context)) is not None:
                return number(index)
            if _without_namespace(key) in _UNSUPPORTED_NAMES:
                raise _unsupported(tree.value)
        raise context.scope.unknown(tree.value)

    def read(self, variable: Variable, reference: Expr, context: Context) -> Expr:
        if variable.is_conveyor and len(reference.args) == len(variable.dimensions) + 1:
            inner = node("index", reference.args[:-1], reference.value)
            return self._slat(variable, inner, reference.args[-1], context)

        def value(point: Point) -> Expr:
            self._count()
            if self.is_function(variable, point):
                raise StudyError(
                    f"'{shorten(variable.label)}' is a graphical function without an input",
                    "Call it with one.",
                )
            return name(variable.key(point))

        return select(variable, self.subscripts.resolve(variable, reference, context), value)

    def flow_elements(self, flow: Variable, stock: Context) -> list[Point]:
        points = list(self.subscripts.flow_elements(flow, stock))
        self._count(len(points))
        return points

    def _slat(self, conveyor: Variable, reference: Expr, position: Expr, context: Context) -> Expr:
        at = position if position.op in ("star", "range", "position") else self.bind(position, context)
        if not (at.op == "number" and at.value >= 1 and at.value.is_integer()):
            raise StudyError(
                f"a slat of '{shorten(conveyor.label)}' can only be read at a fixed place",
                "Write a whole number; 1 is the slat at the exit.",
            )

        def slat(point: Point) -> Expr:
            self.slats.setdefault(key := conveyor.key(point), []).append(int(at.value))
            self.hidden_inputs[slat_name(key, int(at.value))] = [name(key)]
            return name(slat_name(key, int(at.value)))

        return select(conveyor, self.subscripts.resolve(conveyor, reference, context), slat)

    def written(self, variable: Variable, point: Point) -> Expr | None:
        """The parsed equation of one element."""
        size = math.prod(map(len, variable.dimensions))
        flat = 0
        for dimension, i in zip(variable.dimensions, point, strict=True):
            flat = flat * len(dimension) + i
        for part in variable.parts_at(point):
            texts = part.all("eqn")
            if len(texts) > 1 and (part is not variable.source or len(texts) != size):
                raise StudyError(f"it has {len(texts)} equations", "Give one, or one for each element.")
            tree = self.parse(texts[flat if len(texts) > 1 else 0].text, variable) if texts else None
            if tree is not None:
                is_listed = tree.op == "list" and len(tree.args) == size and not variable.is_conveyor
                return tree.args[flat] if is_listed else tree
        return None

    def is_function(self, variable: Variable, point: Point) -> bool:
        """Whether it is only a graphical function, with no value of its own."""
        if variable.source.tag == "gf":
            return True
        if variable.connected_to is not None or variable.option(point, "gf") is None:
            return False
        with variable.locating_errors():
            return self.written(variable, point) is None

    def table(self, variable: Variable, point: Point) -> LookupTable | None:
        source = variable.source if variable.source.tag == "gf" else variable.option(point, "gf")
        if source is None:
            return None
        with variable.locating_errors():
            if not source.children and "name" in source.attributes:
                named = variable.scope.find(source.attributes["name"])
                if named is None:
                    raise variable.scope.unknown(source.attributes["name"])
                source = named.source.first("gf") or named.source
            if source not in self._tables:
                self._tables[source] = read_table(source)
        return self._tables[source]

    def _look_up(self, reference: Expr, x: Expr, context: Context) -> Expr:
        variable = context.scope.find(reference.value) if reference.op in _REFERENCES else None
        if variable is None:
            raise StudyError("LOOKUP needs a graphical function", "Give the name of one first.")

        def value(point: Point) -> Expr:
            self._count()
            source = (
                variable.connected_to
                if variable.connected_to and variable.connected_to.dimensions == variable.dimensions
                else variable
            )
            if (table := self.table(source, point)) is None:
                raise StudyError(
                    f"'{shorten(variable.label)}' is no graphical function", "To multiply, write '*'."
                )
            return lookup(table, x)

        return select(variable, self.subscripts.resolve(variable, reference, context), value)

    def elements(self, tree: Expr, context: Context) -> list[Expr]:
        """The values of an array expression."""
        return [self.bind(tree, inside) for inside in context.over_axes()]

    def _container(self, tree: Expr, context: Context) -> tuple[Variable, Point] | None:
        """The one conveyor or graphical function that ``tree`` names, if it names no whole array of them."""
        if tree.op not in ("name", "index") or normalised(tree.value) in context.arguments:
            return None
        variable = context.scope.find(tree.value)
        if variable is None or len(tree.args) != len(variable.dimensions):
            return None
        has_graph = variable.source.tag == "gf" or variable.option((0,) * len(tree.args), "gf") is not None
        if not (variable.is_conveyor or (has_graph and variable.connected_to is None)):
            return None
        inside = next(context.over_axes())
        positions = self.subscripts.resolve(variable, tree, inside)
        if inside.axes and inside.axes.sizes:
            return None
        point = tuple(
            i
            for i, d in zip(positions, variable.dimensions, strict=True)
            if isinstance(i, int) and 0 <= i < len(d)
        )
        if len(point) < len(positions):
            raise StudyError(
                f"the element of '{shorten(variable.label)}' is not fixed, or lies outside it",
                "Name one element by a number or a label.",
            )
        return variable, point

    def _contents(self, tree: Expr, context: Context) -> list[Expr]:
        """The elements of an array, or the y values of a graphical function."""
        container = self._container(tree, context)
        if container is not None and container[0].is_conveyor:
            raise StudyError(
                "RANK of a conveyor's slats is not supported", "Read them one by one, with QELEM."
            )
        table = None if container is None else self.table(*container)
        return self.elements(tree, context) if table is None else [number(y) for y in table.y]

    def _call(self, tree: Expr, context: Context) -> Expr:
        word, args = _without_namespace(normalised(tree.value)), tree.args
        called = context.scope.find(tree.value)
        is_table = called is not None and (
            called.source.tag == "gf" or called.option((0,) * len(called.dimensions), "gf")
        )
        if is_table and len(args) == 1:
            return self._look_up(name(tree.value), self.bind(args[0], context), context)
        if (macro := self.symbols.macro(tree.value, len(args))) is not None:
            return self.expand(macro, [self.bind(arg, context) for arg in args], context)
        if word in self.constants and not args:
            return self.constants[word]
        if word == "rank":
            check_arguments("RANK(array, rank[, array that breaks ties])", len(args), 2, 3)
            keys = [self._contents(array, context) for array in (args[0], *args[2:])]
            self._count(len(keys) * len(keys[0]) ** 2)
            return rank(keys, self.bind(args[1], context))
        if word in ("lookup", "qelem"):
            check_arguments(f"{word.upper()}(name, x)", len(args), 2, 2)
            return self._call_on_name(word, args[0], args[1], context)
        if word in REDUCTIONS:
            check_arguments(f"{word.upper()}(values)", len(args), 1, limits.MODEL_TERMS.most)
            return self._reduce(word, args, context)
        if word not in BUILTINS:
            if called is None:
                raise _unsupported(tree.value)
            raise StudyError(
                f"'{shorten(tree.value)}' is no graphical function of one value",
                "Rewrite the equation without it.",
            )
        bound, key = [self.bind(arg, context) for arg in args], self.hidden_name(word, context)
        self.hidden_inputs[key] = bound
        self._count(400 if word == "poisson" else 5)
        use = f"{word.upper()} in '{shorten(context.variable.label)}'"
        return BUILTINS[word](word, Call(self.network, key, use, self._calls, self.symbols.dialect), bound)

    def _reduce(self, word: str, args: Sequence[Expr], context: Context) -> Expr:
        if word == "size" and args[0].op == "name" and normalised(args[0].value) in self.symbols.dimensions:
            return number(len(self.symbols.dimensions[normalised(args[0].value)]))
        if len(args) > 1:
            # In an array's equation, and for MIN and MAX inside a sum, the arguments are taken element by element.
            if context.point or (word in ("min", "max") and context.axes is not None):
                return REDUCTIONS[word]([self.bind(arg, context) for arg in args])
            return REDUCTIONS[word]([value for arg in args for value in self.elements(arg, context)])
        container = self._container(args[0], context)
        if container is None or not container[0].is_conveyor:
            return REDUCTIONS[word](self._contents(args[0], context))
        conveyor, key = container[0].key(container[1]), self.hidden_name(word, context)
        self.slat_statistics.setdefault(conveyor, {})[key] = REDUCTIONS[word]
        self.hidden_inputs[key] = [name(conveyor)]
        return name(key)

    def _call_on_name(self, word: str, first: Expr, second: Expr, context: Context) -> Expr:
        if word == "lookup":
            return self._look_up(first, self.bind(second, context), context)
        conveyor = context.scope.find(first.value) if first.op in _REFERENCES else None
        if conveyor is None or not conveyor.is_conveyor:
            raise StudyError("QELEM is supported only for conveyors", "Give the name of one first.")
        return self._slat(conveyor, first, second, context)

    def text(self, source: str, context: Context) -> Expr | None:
        tree = self.parse(source, context.variable)
        return None if tree is None else self.bind(tree, context)


def _unsupported(function: str) -> StudyError:
    return StudyError(
        f"the function {shorten(function)} is not supported", "Rewrite the equation without it."
    )


def _without_namespace(word: str) -> str:
    return word.removeprefix("std.").removeprefix("isee.")
