"""Where the outcome of other analyses changes."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field, WithJsonSchema, model_validator

from shoal.analysis.base import Analysis, Stage, check_columns
from shoal.analysis.fields import Positive, WithinOne, read_with
from shoal.analysis.query import Query
from shoal.analysis.result import Outline, Result
from shoal.analysis.scope import Scope
from shoal.errors import AnalysisError, StudyError, shorten
from shoal.expression.tree import walk
from shoal.model.model import initial_parameter
from shoal.numerics import grids
from shoal.schema import reject
from shoal.solvers.system import System

# The default tolerance as a share of the interval, which takes about twenty bisections.
_TOLERANCE = 1e-6


class _Condition(NamedTuple):
    text: str
    query: Query


def _read_condition(raw: object, scope: Scope) -> _Condition:
    if not any(n.op in ("name", "index") and "." in n.value for n in walk([scope.query.parse(raw)])):
        raise StudyError(
            "the condition uses no result", "Name one, as in 'ANALYSIS.KEY > 0'; for a measure, use 'solve'."
        )
    if scope.query.checking:
        scope.query.value(raw)
    return _Condition(str(raw), scope.query)


class Threshold(Analysis):
    """The value of a parameter at which a condition on other analyses changes, found by bisection.

    Those analyses are run afresh at each trial value, and with this analysis's `set` and `for_each` values.
    """

    stage: ClassVar[Stage] = "optimise"

    when: Annotated[
        _Condition, read_with(_read_condition), WithJsonSchema({"title": "condition", "type": "string"})
    ]
    """A condition over results, such as `states.count > 1`."""
    within: WithinOne
    """One parameter or initial value, with the interval to search."""
    tolerance: Positive | None = None
    """How closely to find it: by default a millionth of the interval."""
    scan: int = Field(2, ge=2, le=1000)
    """The number of evenly spread points to try first. The change after the lowest of them is found."""

    @model_validator(mode="before")
    @classmethod
    def _takes_no_runs(cls, raw: object) -> object:
        for key in ("runs", "draws_from"):
            if isinstance(raw, dict) and key in raw:
                raise reject(
                    "a threshold makes no runs of its own",
                    f"Give '{key}' to the analyses that 'when' names. They then have the same draws at each trial.",
                    key=(key,),
                )
        return raw

    def check(self, system: System) -> None:
        check_columns(self.outline(system).columns)

    def outline(self, system: System) -> Outline:
        return Outline([*self.within, "holds"], ["value", "holds_below"])

    def run(self, system: System) -> Result:
        ((key, (low, high)),) = self.within.items()
        space, values = system.blueprint.namespace, system.values()
        given = [
            n for word in (*self.set, *self.for_each) for n in space.elements(word, "parameter", "state")
        ]
        fixed = {n: float(values.get(initial_parameter(n), values.get(n, math.nan))) for n in given}
        trials: dict[float, bool] = {}

        def holds(value: float) -> bool:
            try:
                answer = self.when.query.forcing({**fixed, key: value}).value(self.when.text)
            except AnalysisError as error:
                raise AnalysisError(f"at {key} = {value:.8g}, {error.cause}", error.remedy) from None
            if isinstance(answer, str) or answer is None or math.isnan(answer):
                raise AnalysisError(
                    f"at {key} = {value:.8g}, '{shorten(self.when.text)}' is neither true nor false",
                    "Write a comparison of results that exist all over the interval.",
                )
            return trials.setdefault(value, bool(answer))

        below = holds(low)
        above = next(
            (x for x in grids.by_count(low, high, self.scan)[1:].tolist() if holds(x) != below), None
        )
        notes, value = [], None
        if above is None:
            notes = [
                f"The condition is {str(below).lower()} at all {self.scan} values tried "
                f"for {key} from {low:g} to {high:g}."
            ]
        else:
            under = max(x for x in trials if x < above)
            while (
                above - under > (self.tolerance or _TOLERANCE * (high - low))
                and under < (under + above) / 2 < above
            ):
                middle = (under + above) / 2
                under, above = (middle, above) if holds(middle) == below else (under, middle)
            value = (under + above) / 2
        table = {key: sorted(trials), "holds": [trials[x] for x in sorted(trials)]}
        return Result(table, {"value": value, "holds_below": below}, notes=notes)


KIND = Threshold
