"""Quantities that follow from the estimates, such as rK/4, and their profile-likelihood intervals."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shoal.analysis.fitting import intervals
from shoal.analysis.fitting.coordinates import Coordinates
from shoal.analysis.fitting.grouping import GROUP
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.observations import Observations
from shoal.analysis.fitting.penalties import slopes_of
from shoal.analysis.fitting.prediction import is_column
from shoal.analysis.fitting.profile import trace_profiles
from shoal.analysis.fitting.search import Optima
from shoal.analysis.measures import bind_measure, check_measure, measure, readings_in
from shoal.errors import StudyError, under
from shoal.expression.evaluate import Array
from shoal.expression.parser import is_name
from shoal.expression.tree import Expr, fold, name, names_in, rebuild, walk
from shoal.model.namespace import element
from shoal.solvers.runs import end_to_cover
from shoal.solvers.system import System

# A quantity is tied to its profile's coordinate within this share of its standard error. The interval is then too
# wide by half the square of that share.
_SLACK = 0.01
# In coordinates: the standard error counts as at most 1, and no direction is taken as flatter than this curvature.
_FLATTEST = 1e-2
# A profile may go this factor either way from the estimate, or this many times its size if it can change sign.
_POSITIVE_REACH, _SIGNED_REACH = 1e10, 1e4
_SIGN_TESTS = 256


def _own(label: str) -> str:
    """The input that holds an estimate which is no name of the model: a spread, or one group's value."""
    return f"$estimate {label}".replace("[", "(")


@dataclass(frozen=True, eq=False)
class Derived:
    """One quantity, in the run of one group."""

    label: str
    tree: Expr
    seen: Observations
    system: System
    group: int

    @property
    def reads_run(self) -> bool:
        return bool(readings_in([self.tree]))

    def uses(self, label: str) -> bool:
        return _own(label) in names_in(self.tree)

    def changes(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Those of its group's run, from the estimates by name."""
        grouping, spreads = self.seen.grouping, {model.spread for model in self.seen.errors}
        cells = len(next(iter(values.values())))
        runs = grouping.by_run({key: value for key, value in values.items() if key not in spreads}, cells)
        own = {
            key: np.broadcast_to(value, cells * grouping.count)[self.group :: grouping.count]
            for key, value in runs.items()
        }
        return own | {_own(key): value for key, value in values.items() if self.uses(key)}

    def __call__(self, values: Mapping[str, Array]) -> Array:
        """NaN where it has no value."""
        return measure(
            self.system, [self.tree], self.changes(values), len(next(iter(values.values())))
        ).values[0]


def read_derived(seen: Observations) -> dict[str, list[Derived]]:
    """By the name that the study gives: one quantity, or one for each group if it differs between them."""
    settings, grouping, system = seen.settings, seen.grouping, seen.predictor.system
    space, found, written = system.blueprint.namespace, {}, dict[str, Expr]()
    spreads = [model.spread for model in seen.errors if model.spread]
    labels = [*spreads, *(label for key in grouping.own for label in grouping.names(key))]
    if settings.until is None and len(seen.times) and seen.predictor.is_dynamic:
        system = replace(system, until=float(end_to_cover(system.stepped, seen.times.max())))
    endless = replace(system, until=None)
    space = replace(space, roles=space.roles | dict.fromkeys(map(_own, labels), "parameter"))
    for key, raw in settings.derived.items():
        with under("derived", key):
            if not is_name(key) or key in (*spreads, *(word.partition("[")[0] for word in settings.estimate)):
                raise StudyError(
                    f"'{key}' is already estimated" if is_name(key) else f"'{key}' cannot be a name",
                    "Choose another name, of letters, digits and underscores.",
                )
            whole = _with_own_names(raw, labels, {k: v for k, v in written.items() if k not in space.roles})
            written[key], tree = whole, bind_measure(whole, space)
            if any(map(is_column, walk(system.stepped.inline([tree])))):
                raise StudyError(
                    "this differs from row to row of the data", "Write a number in place of the column."
                )
            # A reading without times of its own runs to the end of the data.
            runner = system if any(len(call.args) < 2 for call in readings_in([tree])) else endless
            check_measure(runner, tree)
        reached = seen.reached_from([tree])
        varying = {*grouping.own, *grouping.constants, GROUP}
        differs = readings_in([tree]) or varying & {*reached, *(word.partition("[")[0] for word in reached)}
        own = grouping.names(key) if differs else [key]
        found[key] = [Derived(label, tree, seen, runner, i) for i, label in enumerate(own)]
    return found


def _with_own_names(tree: Expr, labels: Collection[str], earlier: Mapping[str, Expr]) -> Expr:
    """An unbound tree, with spreads and groups' estimates as inputs, and earlier quantities written out."""

    def rule(current: Expr, args: list[Expr]) -> Expr:
        if current.op in ("name", "index"):
            words = [f"{arg.value:.12g}" if arg.op == "number" else arg.value for arg in current.args]
            if (word := element(current.value, words)) in labels:
                return name(_own(word))
            if word in earlier:
                return earlier[word]
        return rebuild(current, args)

    return fold([tree], rule)[0]


@dataclass(frozen=True, eq=False)
class _Tied:
    """An objective with one more coordinate, to which a stiff penalty ties the quantity. Profiles can then hold it."""

    objective: Objective
    quantity: Derived
    bounds: tuple[float, float]
    slack: float = 1.0

    @cached_property
    def coordinates(self) -> Coordinates:
        space = self.objective.coordinates
        return Coordinates([*zip(space.least, space.most, strict=True), self.bounds])

    @cached_property
    def _axis(self) -> Coordinates:
        return Coordinates([self.bounds])

    def value(self, places: Array) -> Array:
        return self.quantity(self.objective.named(places[:, : len(self.objective.names)]))

    def position(self, places: Array) -> Array:
        """Of the quantity on the further coordinate."""
        return self._axis.places(self.value(places))

    def __call__(self, places: Array) -> Array:
        total = (
            self.objective(places[:, :-1]) + ((self.position(places) - places[:, -1]) / self.slack) ** 2 / 2
        )
        return np.where(np.isnan(total), np.inf, total)

    def linearised(self, places: Array) -> tuple[Array, Array]:
        gradient, curvature = self.objective.linearised(places[:, :-1])
        slopes = slopes_of(self.position, self.objective.coordinates, places[:, :-1])
        slopes = np.column_stack([np.nan_to_num(slopes), np.full(len(places), -1)]) / self.slack
        gap = np.nan_to_num(self.position(places) - places[:, -1]) / self.slack
        return (
            np.pad(gradient, [(0, 0), (0, 1)]) + gap[:, None] * slopes,
            np.pad(curvature, [(0, 0), (0, 1), (0, 1)]) + slopes[:, None] * slopes[..., None],
        )


def _standard_error(objective: Objective, slopes: Array, best: Array) -> float:
    """By the delta method. Estimates on a bound count only if no other moves the quantity."""
    curvature = objective.linearised(best[None])[1][0] + _FLATTEST * np.eye(len(best))
    free = ~intervals.on_bound(objective.coordinates, best)
    free |= not slopes[free].any()
    return math.sqrt(abs(slopes[free] @ np.linalg.solve(curvature[free][:, free], slopes[free])))


def profile_of(
    quantity: Derived, optima: Optima, threshold: float | None
) -> tuple[intervals.Estimate, list[tuple[str, float, float, float]]]:
    """The estimate, with its interval unless there is no threshold, and the rows of its profile."""
    objective, best, key = optima.objective, optima.places[:1], quantity.label
    tied = _Tied(objective, quantity, (0.0, 1.0))
    value = float(tied.value(best)[0])
    found = intervals.Estimate(key, value, math.nan, math.nan, intervals.OK, "")
    if math.isnan(value):
        return found._replace(status=intervals.UNDETERMINED, note=f"{key} has no value at the estimates."), []
    if threshold is None:
        return found, []
    slopes = np.nan_to_num(slopes_of(tied.value, objective.coordinates, best)[0])
    if not (error := _standard_error(objective, slopes, best[0])):
        if not np.ptp(tied.value(objective.coordinates.scatter(_SIGN_TESTS, np.random.default_rng(0)))):
            return found._replace(lower=value, upper=value), []
        note = f"{key} does not change smoothly with the estimates, so it has no profile. Use 'draws' for its interval."
        return found._replace(status=intervals.UNDETERMINED, note=note), []
    elsewhere = tied.value(objective.coordinates.scatter(_SIGN_TESTS, np.random.default_rng(0)))
    reach = _SIGNED_REACH * (abs(value) + error)
    is_positive = value > 0 and not (elsewhere <= 0).any()
    tied = replace(
        tied, bounds=(value / _POSITIVE_REACH, value * _POSITIVE_REACH) if is_positive else (-reach, reach)
    )
    places = np.column_stack([optima.places, tied.position(optima.places)])
    tied = replace(tied, slack=_SLACK * min(error / tied.coordinates.slopes(places[0])[-1], 1))
    sound = ~np.isnan(places[:, -1])
    halves, _ = trace_profiles(tied, places[sound], optima.values[sound], [len(objective.names)], threshold)
    lower, upper = (float(tied.value(h.crossing(threshold)[None])[0]) if h.end else math.nan for h in halves)
    found = found._replace(lower=lower, upper=upper)
    for half in halves[::-1]:
        if doubt := intervals.doubt_about(optima, tied, half, threshold):
            doubt = "has no end" if half.end == "bound" else doubt
            found = found._replace(
                status=intervals.UNDETERMINED, note=intervals.undetermined_note(key, doubt)
            )
    return found, intervals.profile_rows(key, tied.value, places[0], halves, threshold)
