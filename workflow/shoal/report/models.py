"""A model for the reader: its equations, its parameters and its source, from the model that ran."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from shoal.errors import StudyError, listing
from shoal.expression.evaluate import evaluate
from shoal.expression.functions import NOISE
from shoal.expression.latex import Typesetter, numeral
from shoal.expression.tree import TIME, ZERO, Expr, LookupTable, apply, name, names_in, node, number, walk
from shoal.model.blueprint import Blueprint
from shoal.model.declarations import Declaration, Value, leaves
from shoal.model.events import WrittenEvent
from shoal.model.stock_flow.conveyors import Conveyor
from shoal.model.stock_flow.lowering import StockFlowBlueprint
from shoal.model.stock_flow.network import Network, base_name
from shoal.report.parts import Part, Span, counted, grid, maths, paragraph
from shoal.solvers.system import System
from shoal.study.models import COMMAND_LINE, is_settable
from shoal.study.tables import NO_VALUE

# More elements than this are not listed one by one.
_MOST_ELEMENTS, _LARGEST_MATRIX = 24, 8
_SHAPES = {
    "linear": "joined by straight lines, and constant beyond the ends",
    "extrapolate": "joined by straight lines that carry on beyond the ends",
    "hold": "each held until the next",
}


class Description:
    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, self._space = blueprint, blueprint.namespace
        space, declarations = blueprint.namespace, blueprint.declarations
        names = [*map(base_name, space.roles), *space.lookups, *space.indices]
        # A label that only puts spaces in a name, as in an imported model, is the way to write it.
        spaced = {key for key, label in blueprint.labels.items() if _is_respelt(key, label)}
        self._labels = {key: label for key, label in blueprint.labels.items() if key not in spaced}
        self._type = Typesetter(
            names,
            spaced=spaced,
            indexed=space.shapes,
            timed=_changing(declarations) if blueprint.kind == "map" else (),
            limits={index: self._limit(size) for index, size in space.indices.items()},
        )
        computed = [d for d in declarations if d.part in ("equation", "variable")]
        # Indexed names of which an element has an equation of its own.
        self._excepted = {d.base for d in computed if any(isinstance(s, int) for s in d.subscripts)}
        self._constant = Typesetter(names, indexed=space.shapes, spaced=spaced)

    def _limit(self, size: int) -> Expr:
        """The last value of an index: the name of its size parameter if there is only one, or else the number."""
        sizes = self._space.sizes
        return (
            name(*sizes)
            if len(sizes) == 1 and {*self._space.indices.values()} == {*sizes.values()}
            else number(size)
        )

    def _having(self, part: str) -> list[Declaration]:
        return [d for d in self._blueprint.declarations if d.part == part]

    def equations(self) -> list[Part]:
        blueprint = self._blueprint
        flows = blueprint.structure.flows if blueprint.structure else {}
        groups = {
            "Next values" if blueprint.kind == "map" else "Rates of change": [
                self._row(self._change(d.base, d.subscripts), d.value, d.base, d.subscripts)
                for d in self._having("equation")
            ]
        }
        conveyors: list[Part] = []
        if isinstance(blueprint, StockFlowBlueprint):
            groups["Stocks"], conveyors = self._stocks(blueprint.network)
        for d in sorted(self._having("variable"), key=lambda d: d.base not in flows):
            left = self._type.latex(_element(d.base, d.subscripts))
            heading = "Flows" if d.base in flows else "Definitions"
            groups.setdefault(heading, []).append(self._row(left, d.value, d.base, d.subscripts))
        groups["Noise: each term multiplies a Wiener process of its own (Itô)"] = [
            self._row(self._wiener(d), d.value, d.base, d.subscripts) for d in blueprint.noise
        ]
        groups["Events"] = [row for event in blueprint.events for row in self._event(event)]
        lookups = [
            paragraph(
                *maths(self._type.symbol(word)),
                f" is a function given by {counted(len(table.x), 'point')}, {_SHAPES[table.shape]}.",
            )
            for word, table in self._space.lookups.items()
        ]
        found: list[Part] = [
            {"part": "equations", "heading": key, "rows": rows} for key, rows in groups.items() if rows
        ]
        return [*found, *conveyors, *lookups, *self._named_indices()]

    def _named_indices(self) -> list[Part]:
        found = []
        for dimension in dict.fromkeys(self._space.dimensions.values()):
            if dimension.names and dimension.indices:
                letters = [
                    span
                    for index in dimension.indices
                    for span in (" and ", *maths(self._type.symbol(index)))
                ]
                names = listing(dimension.names, _MOST_ELEMENTS)
                found.append(paragraph("The values 1, 2, … of ", *letters[1:], f" stand for: {names}."))
        return found

    def _wiener(self, term: Declaration) -> str:
        return rf"\text{{noise in }}{self._type.latex(_element(term.base, term.subscripts))}"

    def _event(self, event: WrittenEvent) -> list[Part]:
        """A row for each new value. The first says when."""

        def set_(tree: Expr) -> list[Span]:
            return maths(*self._constant.pieces(tree))

        if event.when is not None:
            trigger = ["when ", *set_(event.when), " turns true"]
        elif event.every is not None:
            trigger = ["every ", *set_(event.every)]
            trigger += [] if event.first is None else [" from time ", *set_(event.first)]
        else:
            times = [span for time in event.at[:_MOST_ELEMENTS] for span in (", ", *set_(time))]
            trigger = ["at time ", *times[1:], *[", …"] * (len(event.at) > _MOST_ELEMENTS)]
        rows: list[Part] = []
        for d in event.changes:
            first, *rest = self._pieces(d.value, self._constant)
            rows.append(
                {
                    "left": maths(self._constant.latex(_element(d.base, d.subscripts))),
                    "right": maths(rf"{{}}\leftarrow {first}", *rest),
                    "remark": [] if rows else [f"{event.name}: ", *trigger],
                }
            )
        return rows

    def _change(self, base: str, subscripts: Sequence[str | int]) -> str:
        symbol, time = self._constant.latex(_element(base, subscripts)), self._type.time
        if self._blueprint.kind == "map":
            return f"{symbol}({time}+1)"
        gap = r"\," * symbol.startswith(r"\text")
        return rf"\frac{{\mathrm{{d}}{gap}{symbol}}}{{\mathrm{{d}}{time}}}"

    def _row(
        self, left: str, value: Value, base: str, subscripts: Sequence[str | int], *remarks: str
    ) -> Part:
        pieces = self._pieces(value, self._type)
        remark: list[Span] = [", ".join(filter(None, [self._labels.get(base), *remarks]))]
        for index in dict.fromkeys(s for s in subscripts if s in self._space.indices):
            last = self._type.latex(self._limit(self._space.indices[str(index)]))
            letter = self._type.symbol(str(index))
            span = (
                ["for the other ", *maths(letter)]
                if base in self._excepted
                else maths(rf"{letter} = 1, \ldots, {last}")
            )
            remark += [", " * any(remark), *span]
        return {
            "left": maths(left),
            "right": maths(f"{{}}= {pieces[0]}", *pieces[1:]),
            "remark": [span for span in remark if span],
        }

    def _pieces(self, value: Value, typesetter: Typesetter) -> list[str]:
        if isinstance(value, Expr):
            return typesetter.pieces(value)
        inner = [self._pieces(item, typesetter) for item in value[:_MOST_ELEMENTS]]
        inner += [[r"\ldots"]] * (len(value) > _MOST_ELEMENTS)
        pieces = [piece + r",\;" * (at == len(item)) for item in inner for at, piece in enumerate(item, 1)]
        pieces[0] = f"({pieces[0]}"
        return [*pieces[:-1], pieces[-1].removesuffix(r",\;") + ")"]

    def _stocks(self, network: Network) -> tuple[list[Part], list[Part]]:
        rows, conveyors = [], []
        written = {d.base: d.subscripts for d in reversed(self._having("initial"))}
        for base, group in groupby(network.stocks, base_name):
            keys = list(group)
            balances = {key: _balance(network, key, written.get(base, ())) for key in keys}
            if len(set(balances.values())) == 1 and all(isinstance(s, str) for s in written.get(base, ())):
                shown = {(base, written.get(base, ())): balances[keys[0]]}
            else:
                shown = {(key, ()): _balance(network, key, ()) for key in keys[:_MOST_ELEMENTS]}
            remarks = ["never below zero"] * network.stocks[keys[0]].non_negative
            remarks += [f"{len(keys)} elements in all"] * (len(shown) == _MOST_ELEMENTS < len(keys))
            rows += [self._row(self._change(*of), tree, base, of[1], *remarks) for of, tree in shown.items()]
            conveyors += [
                self._conveyor(key, belt)
                for key in keys[:4]
                if isinstance(belt := network.components.get(key), Conveyor)
            ]
        return rows, conveyors

    def _conveyor(self, key: str, belt: Conveyor) -> Part:
        def set_(tree: Expr) -> list[Span]:
            return maths(*self._type.pieces(tree))

        spans = [*set_(name(key)), " is a conveyor: what enters it leaves as ", *set_(name(belt.exit))]
        spans += [" after a time of ", *set_(belt.transit), "."]
        for flow, leak in belt.leaks.items():
            spans += [" On the way a share ", *set_(leak.fraction), " leaks away as ", *set_(name(flow))]
            spans += [] if leak.first is ZERO else [", none of it before a time of ", *set_(leak.first)]
            spans.append(".")
        return paragraph(*spans)

    def parameters(self, fitted: Mapping[str, float] | None = None) -> list[Part]:
        """``fitted`` values replace the written ones. NaN stands for a name that has several."""
        written = self._all_values({})
        # A fit of another model may estimate names that this one lacks.
        own = set(map(base_name, written))
        fitted = {key: value for key, value in (fitted or {}).items() if base_name(key) in own}
        values = self._all_values(fitted)
        notes = {
            base_name(key): "follows from the fit"
            for key, value in self._all_values(dict.fromkeys(fitted, math.nan)).items()
            if math.isnan(value) and not math.isnan(written.get(key, math.nan))
        }
        for key, value in fitted.items():
            notes[base_name(key)] = "fitted; see the fit's results" if math.isnan(value) else "fitted"
        found = [
            self._table("Parameters", "parameter", values, notes),
            self._table("Initial values", "initial", values, notes),
            *(self._points(word, table) for word, table in self._space.lookups.items()),
        ]
        return [part for part in found if part["rows"]]

    def _all_values(self, changes: Mapping[str, float]) -> dict[str, float]:
        system = System(self._blueprint)
        values = system.parameters | dict(changes)
        own = {key: value for key, value in changes.items() if is_settable(self._blueprint, key)}
        with suppress(StudyError):  # a model with conveyors has no states until it has a step
            values |= {key: float(value) for key, value in system.values(own).items()}
        return values

    def _table(self, heading: str, part: str, values: dict[str, float], remarks: Mapping[str, str]) -> Part:
        at = f"({self._blueprint.start:.15g})" if part == "initial" else ""
        columns: dict[str, list[list[Span]]] = {
            column: [] for column in ("Name", "Meaning", "Value", "Unit", "Definition", "Note")
        }
        for d in self._having(part):
            left = self._constant.latex(_element(d.base, d.subscripts))
            computed = self._values(d, values)
            written = maths(*self._pieces(d.value, self._constant))
            is_literal = all(tree.op == "number" for tree in leaves(d.value))
            is_listed = is_literal and isinstance(d.value, list)
            columns["Name"].append(maths(left + at))
            columns["Meaning"].append([self._labels.get(d.base, "")])
            is_fitted = remarks.get(d.base, "").startswith("fitted")
            is_computed = computed and (is_fitted or is_listed or not is_literal)
            is_drawn = not is_fitted and any(
                n.op == "call" and n.value in NOISE for n in walk(leaves(d.value))
            )
            columns["Value"].append(["random"] if is_drawn else computed if is_computed else written)
            columns["Unit"].append([self._blueprint.units.get(d.base, "")])
            columns["Definition"].append(written if computed and not (is_literal or is_fitted) else [])
            files = listing(dict.fromkeys(path.name for path in (d.source.paths if d.source else ())), 4)
            is_set = d.key[:1] == (COMMAND_LINE,)
            columns["Note"].append(
                [remarks.get(d.base, "set for this run" * is_set or f"from {files}" * bool(files))]
            )
        return grid(heading, columns)

    def _values(self, d: Declaration, values: dict[str, float]) -> list[Span]:
        """The value of a parameter, or of all its elements."""
        shape = self._space.shapes.get(d.base, ())
        if d.base in self._space.unnamed and not any(
            isinstance(subscript, int) for subscript in d.subscripts
        ):
            found = np.broadcast_to(
                evaluate(self._space.unnamed[d.base](), values), math.prod(shape)
            ).tolist()
        elif shape and not any(isinstance(subscript, int) for subscript in d.subscripts):
            found = [value for key, value in values.items() if base_name(key) == d.base]
        else:
            key = f"{d.base}[{','.join(map(str, d.subscripts))}]" if d.subscripts else d.base
            found, shape = [values[key]] if key in values else [], ()
        if any(map(math.isnan, found)):
            return [NO_VALUE]
        shown = [numeral(f"{value:.6g}") for value in found[: _LARGEST_MATRIX**2]]
        if len(shape) == 2 and max(shape) <= _LARGEST_MATRIX and len(found) == shape[0] * shape[1]:
            rows = (" & ".join(shown[start : start + shape[1]]) for start in range(0, len(shown), shape[1]))
            return maths(r"\begin{pmatrix}" + r" \\ ".join(rows) + r"\end{pmatrix}")
        if len(found) > _MOST_ELEMENTS or (len(shape) > 1 and found):
            return [
                f"{len(found)} values from ",
                *maths(numeral(f"{min(found):.6g}")),
                " to ",
                *maths(numeral(f"{max(found):.6g}")),
            ]
        return [span for value in shown for span in (", ", *maths(value))][1:]

    def _points(self, word: str, table: LookupTable) -> Part:
        heading = f"Points of {word}"
        if len(table.x) > _MOST_ELEMENTS:
            heading, ends = f"{heading}: the first and last of {len(table.x)}", (0, -1)
            table = LookupTable(tuple(table.x[end] for end in ends), tuple(table.y[end] for end in ends))
        x, y = ([[f"{value:.10g}".replace("-", "−")] for value in values] for values in (table.x, table.y))
        return grid(heading, {"Input": x, "Value": y}, numeric=("Input", "Value"))


def _is_respelt(key: str, label: str) -> bool:
    return key in (label, label.replace(", ", ",").replace(" ", "_"))


def _element(base: str, subscripts: Sequence[str | int]) -> Expr:
    trees = [name(s) if isinstance(s, str) else number(s) for s in subscripts]
    return node("index", trees, base) if trees else name(base)


def _changing(declarations: Sequence[Declaration]) -> set[str]:
    """The states, and the variables that follow them, time or chance."""
    found = {d.base for d in declarations if d.part == "initial"}
    moving = {"time", "step", "pulse", "normal", "lognormal", "uniform", *names_in(TIME)}
    moving -= {d.base for d in declarations if d.part == "parameter"}
    users: dict[str, list[str]] = {}
    for d in declarations:
        if d.part == "variable":
            for tree in walk(leaves(d.value)):
                if tree.op in ("name", "index", "call"):
                    users.setdefault(tree.value, []).append(d.base)
    waiting = [*found, *moving]
    while waiting:
        fresh = [user for user in users.pop(waiting.pop(), ()) if user not in found]
        found.update(fresh)
        waiting += fresh
    return found


def _balance(network: Network, key: str, indices: Sequence[str | int]) -> Expr:
    """Inflows less outflows. A flow with the stock's own subscripts is written with ``indices`` for them."""

    def flow_of(flow: str) -> Expr:
        alike = indices and flow.removeprefix(base_name(flow)) == key.removeprefix(base_name(key))
        return _element(base_name(flow), indices) if alike else name(flow)

    stock = network.stocks[key]
    total: Expr | None = None
    for op, flows in (("add", stock.inflows), ("sub", stock.outflows)):
        for tree in map(flow_of, flows):
            first = tree if op == "add" else apply("neg", tree)
            total = first if total is None else apply(op, total, tree)
    return ZERO if total is None else total
