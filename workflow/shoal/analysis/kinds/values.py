"""Named values: formulas, single measures, and arithmetic on the results of other analyses."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, WithJsonSchema

from shoal.analysis.base import check_columns
from shoal.analysis.fields import read_with
from shoal.analysis.means import Censored, Means
from shoal.analysis.measures import (
    READINGS,
    bind_measure,
    cautions,
    check_measure,
    estimate,
    measure,
    readings_in,
    sides_of,
)
from shoal.analysis.measuring import Measuring
from shoal.analysis.query import Query
from shoal.analysis.result import Outline, Result
from shoal.analysis.self_check import Doubt, measure_doubts, refined, sample_notes
from shoal.analysis.step_bias import cell_bias_notes
from shoal.errors import AnalysisError, StudyError, under
from shoal.expression.tree import Expr, dependents, name, node, number, rebuild, replace_nodes, walk
from shoal.model.model import in_order
from shoal.solvers.system import Changes, System

# The step of the delta method, in standard errors: wide enough for a slope of a share, which moves in steps.
_DELTA = 0.5
_Unbound = Annotated[
    Expr,
    read_with(lambda raw, scope: scope.parse(raw)),
    WithJsonSchema({"title": "expression", "type": ["number", "string"]}),
]


class _Error(NamedTuple):
    size: float
    source: Expr
    """A measure whose spread over the runs gives this standard error."""


class Values(Measuring):
    """Values that may use each other, the model's parameters, measures of one run, and other results."""

    needs_model: ClassVar[bool] = False

    values: dict[str, _Unbound] = Field(min_length=1)
    """Expressions by name, in any order. `if(test, 'yes', 'no')` gives text."""

    def measured(self) -> list[Expr]:
        return list(self.values.values())

    def _definitions(self, system: System) -> dict[str, Expr]:
        """The trees, with ``$value NAME`` where they use each other.

        The model's own name is meant inside a measure, and in the value that bears that name.
        """
        roles = system.blueprint.namespace.roles
        slots = {name(key): name(f"$value {key}") for key in self.values}
        free = {word: slot for word, slot in slots.items() if word.value not in roles}
        definitions = {}
        for key, written in self.values.items():
            tree = self._with_measures_in_slopes(written, free)
            calls = [n for n in walk([tree]) if n.op == "call" and n.value in READINGS]
            others = {word: slot for word, slot in slots.items() if word.value != key or word in free}
            inside = dict(zip(calls, replace_nodes(calls, free), strict=True))
            definitions[f"$value {key}"] = replace_nodes([tree], others | inside)[0]
        return definitions

    def _with_measures_in_slopes(self, tree: Expr, free: Collection[Expr]) -> Expr:
        """A slope needs the expression of another value, and not the number that it comes to."""
        written = {word: self.values[word.value] for word in free}
        for _ in self.values:  # a circle is left for the ordering to report
            slopes = [n for n in walk([tree]) if n.op == "call" and n.value == "slope" and n.args]
            new = {n: rebuild(n, [*replace_nodes(n.args[:1], written), *n.args[1:]]) for n in slopes}
            (tree,) = replace_nodes([tree], new)
        return tree

    def _compute(self, system: System, notes: list[str] | None) -> dict[str, Any]:
        """With no list for the ``notes``, the values are only checked."""
        definitions = self._definitions(system)
        try:
            order = in_order(definitions)
        except StudyError as error:
            key = str(error.key[0]).removeprefix("$value ")
            raise StudyError(error.cause.replace("$value ", ""), error.remedy, key=("values", key)) from None
        known: dict[Expr, Expr] = {}
        errors: dict[Expr, _Error] = {}
        for slot in order:
            with under("values", key := slot.removeprefix("$value ")):
                (tree,) = replace_nodes([definitions[slot]], known)
                known[name(slot)], own = _value(system, key, tree, notes)
                if self.runs and own:
                    errors[name(slot)] = _carried(system, definitions[slot], own, known, errors)
        found = {key: known[name(f"$value {key}")].value for key in self.values}
        found |= {f"se.{slot.value.removeprefix('$value ')}": error.size for slot, error in errors.items()}
        if notes is not None:
            notes += sample_notes(system, [error.source for error in errors.values()])
        return {key: found.get(key) for key in self.with_errors(self.values)}

    def check(self, system: System) -> None:
        check_columns(self.with_errors(self.values))
        self._compute(system, None)

    def outline(self, system: System) -> Outline:
        return Outline(["name", "value"], self.with_errors(self.values))

    def run(self, system: System) -> Result:
        notes: list[str] = []
        values = self._compute(system, notes)
        return Result({"name": list(values), "value": list(values.values())}, values, notes=notes)


def _value(system: System, key: str, tree: Expr, notes: list[str] | None) -> tuple[Expr, _Error | None]:
    """A number with its standard error, or a text node. The parts of the tree that hold no text are measures."""
    worded = dependents([tree], (n for n in walk([tree]) if n.op == "text"))
    if tree in worded:
        parts = [n for n in walk([tree], stop=lambda n: n not in worded) if n not in worded]
        (plain,) = replace_nodes([tree], {part: _test(system, key, part, notes) for part in parts})
        found = Query((), lambda _: Result({})).evaluate(plain)
        found = found.item() if hasattr(found, "item") else found
        return node("text", (), found) if isinstance(found, str) else number(found), None
    bound = bind_measure(tree, system.blueprint.namespace)
    if notes is None:
        check_measure(system, bound)
        return number(float("nan")), None

    def attempt(changes: Changes) -> tuple[Means, list[Doubt]]:
        found = estimate(system, [bound], changes, 1)
        if found.failures and not isinstance(found.failures[0], Censored):
            raise AnalysisError(found.failures[0], "Check the expression and the values that it uses.")
        return found, measure_doubts(system, {key: bound}, changes, 1, found.values)

    (values, errors, censored), remarks = refined(system, attempt)
    notes += [f"In '{key}', {why}." for why in censored.values()] + cautions(system, [bound], {}, 1) + remarks
    notes += cell_bias_notes(system, {key: bound}, {}, 1) if readings_in([bound]) else []
    return number(values[0, 0]), _Error(errors[0, 0], bound)


def _test(system: System, key: str, tree: Expr, notes: list[str] | None) -> Expr:
    """A part of a value that gives text. With runs, a condition there compares means."""
    if system.sample is None:
        return _value(system, key, tree, notes)[0]
    sides, holds = sides_of(system, tree)
    return number(float(holds([np.asarray(_value(system, key, side, notes)[0].value) for side in sides])))


def _carried(
    system: System, tree: Expr, own: _Error, known: dict[Expr, Expr], errors: dict[Expr, _Error]
) -> _Error:
    """With the errors of the means that a value uses, by the delta method. They come from the same runs."""
    source = own.source
    for slot in (n for n in walk([tree]) if n in errors and errors[n].size > 0):
        step, middle = _DELTA * errors[slot].size, known[slot].value
        moved = [replace_nodes([tree], known | {slot: number(middle + side * step)})[0] for side in (-1, 1)]
        low, high = measure(system, [bind_measure(end, system.blueprint.namespace) for end in moved]).values
        source = source + float((high - low)[0]) / (2 * step) * errors[slot].source
    return own if source is own.source else _Error(estimate(system, [source], {}, 1).errors[0, 0], source)


KIND = Values
