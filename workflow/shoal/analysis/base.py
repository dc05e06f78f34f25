"""What every kind of analysis has: the shared keys, and the methods that the study calls."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from shoal.analysis.fields import Number, Positive, States, Whole
from shoal.analysis.result import Outline, Result
from shoal.errors import StudyError, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.model.blueprint import Blueprint
from shoal.model.model import Feed, Method, Stepping
from shoal.schema import Section
from shoal.solvers.runs import whole_steps
from shoal.solvers.solve import check_runnable
from shoal.solvers.system import DEFAULT_RTOL, System

Stage = Literal["simulate", "sweep", "optimise"]


class Analysis(Section):
    """The keys that all analyses share."""

    stage: ClassVar[Stage] = "simulate"
    """The workflow rule under which it runs."""
    needs_model: ClassVar[bool] = True
    takes_steps: ClassVar[bool] = False
    """Whether it runs the model by its ``method`` even if it has no measure that does."""
    listed: ClassVar[str | None] = None
    """The table that a default report shows beside the figures."""
    offers: ClassVar[str | None] = None
    """The prefix of the summary keys that ``using`` takes as values of parameters."""

    kind: str
    """What the analysis does."""
    title: str = ""
    """Its name in the report."""
    model: str | None = None
    """The model to use; optional if the study has one."""
    set: dict[str, Any] = {}
    """New values for parameters or initial values: numbers, lists or expressions, with references."""
    using: str | list[str] = []
    """A `fit` or `optimise` analysis, or several, whose estimates or best values replace the model's."""
    policy: str | None = None
    """A `policy` analysis, or `ANALYSIS.CASE`, whose rule makes its choices at each step of every run."""
    until: Number | None = None
    """The time at which a run ends."""
    method: Method | None = None
    """For an ODE: the adaptive method (`auto`, the default), or a fixed-step one, with `dt`. `gillespie` runs
    stocks and flows in whole individuals."""
    dt: Positive | None = None
    """The step of a fixed-step method."""
    rtol: Positive = DEFAULT_RTOL
    """The relative tolerance of the adaptive method."""
    atol: Positive | None = None
    """The absolute tolerance of the adaptive method: by default none, so that a small state keeps its digits."""
    freeze: States = ()
    """States that are held at their initial values."""
    feed: Feed = "conservative"
    """What a conveyor is loaded with: all that its source lost, or the flow at the method's last stage."""
    seed: Whole = 0
    """The seed of every random draw."""
    cases: dict[str, Annotated[dict[str, Any], Field(title="keys of the analysis")] | None] = {}
    """Named variants, each with its own values of any keys. Tables gain a column `case`, summary keys
    become `CASE.KEY`, and the table `cases` has one row of summary values for each."""
    for_each: dict[str, Any] = {}
    """Names with grids: the analysis is repeated at each point of their product. Tables gain those columns,
    and the table `cases` has one row of summary values, with a `status`, for each point."""

    def check(self, system: System) -> None:
        """Raise a StudyError for what the types of the keys cannot see. A reference is still NaN here."""

    def meet(self, cases: Mapping[str | None, tuple[Analysis, System]]) -> None:
        """For a kind that compares its cases: all of them by name, at this point of ``for_each``."""

    def measured(self) -> list[Expr]:
        """The measures that it takes."""
        return []

    @abstractmethod
    def outline(self, system: System) -> Outline:
        """Every column and summary key that the result may have."""

    @abstractmethod
    def run(self, system: System) -> Result:
        """Raises AnalysisError if the computation fails."""

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        """Figures by id, as a study would write them, for an analysis called ``name``."""
        return {}

    def system(self, blueprint: Blueprint) -> System:
        defaults = blueprint.defaults
        method = self.method or defaults.method or "auto"
        if blueprint.noise and method == "auto" and (self.dt or defaults.dt):
            method = "euler"
        if method == "gillespie" and (blueprint.structure is None or self.dt):
            raise StudyError(
                "gillespie moves individuals along flows, at exact times",
                "Remove 'dt'." if blueprint.structure else "Write the model with 'stocks' and 'flows'.",
                key=("method",) if self.method else (),
            )
        dt = None if method in ("auto", "gillespie") else self.dt or defaults.dt
        if blueprint.kind == "map" and (method != "auto" or self.dt not in (None, 1)):
            raise StudyError(
                "a map takes whole steps, so it has no method and no dt",
                "Remove them, or make the model 'kind: ode'.",
                key=("method",) if self.method else ("dt",),
            )
        if method not in ("auto", "gillespie") and dt is None:
            raise StudyError(f"the method {method} needs a step", "Add 'dt'.", key=("method",))
        if blueprint.kind != "map" and method == "auto" and self.dt is not None:
            raise StudyError(
                "dt is given, but the method is adaptive and chooses its own steps",
                "Add 'method: euler', 'rk2' or 'rk4'; or, for the time between rows, write 'every'.",
                key=("dt",),
            )
        until = defaults.until if self.until is None else self.until
        if until is not None and until < blueprint.start:
            raise StudyError(
                f"the run ends at {until:g}, before its start, {blueprint.start:g}",
                "'until' is a time, not a length: give a later one.",
                key=("until",),
            )
        if not 1e-15 <= self.rtol < 1 and self.rtol == self.rtol:
            raise StudyError(f"rtol cannot be {self.rtol:g}", "Use a value from 1e-15 to 0.1.", key=("rtol",))
        stepping = Stepping(method, dt, self.feed, self.freeze)
        return System(blueprint, stepping, until, self.rtol, self.atol, self.seed, varied=self._names())

    def _names(self) -> frozenset[str]:
        """Every word among the keys that may be a name to vary, without its subscripts."""
        own = dict(self).values()
        words = (
            word for value in own for word in (value if isinstance(value, dict | list | tuple) else [value])
        )
        return frozenset(word.partition("[")[0] for word in words if isinstance(word, str))


def end_of_run(system: System) -> float:
    """``until``, for an analysis that cannot do without it."""
    if system.until is None:
        raise StudyError("the key 'until' is missing", "Add the time at which the run ends.")
    check_runnable(system.stepped)
    if system.stepped.kind == "map":
        with under("until"):
            whole_steps(system.stepped, system.until, "the end time")
    return system.until


def check_columns(names: Iterable[str]) -> None:
    """Refuse a table in which one of the user's names would hide another column."""
    seen = set()
    for column in names:
        if column in seen:
            raise StudyError(f"the table would have two columns called '{column}'", "Rename one of them.")
        seen.add(column)


def check_one_structure(system: System, over: Mapping[str, Array]) -> None:
    """For an analysis whose cells all share one set of states."""
    for key, grid in over.items() if system.blueprint.structural else ():
        if not np.isnan(grid).any() and next(system.groups({key: grid}, len(grid)))[0] is not system:
            raise StudyError(
                f"'{key}' changes the number of states, as the delay of a map does",
                "Move it from 'over' to 'for_each'.",
                key=("over", key),
            )


def swept_columns(system: System, over: Iterable[str]) -> list[str]:
    """The columns of swept names in a table that has the states too: a state's is ``initial.NAME``."""
    space = system.blueprint.namespace
    return [
        f"initial.{key}" if space.roles[space.elements(key, "parameter", "state")[0]] == "state" else key
        for key in over
    ]
