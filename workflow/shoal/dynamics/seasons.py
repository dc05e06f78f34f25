"""How equations depend on time in the long run: switches that end, forcing that is off, and its period."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shoal.dynamics.tolerances import LONGEST_PERIOD
from shoal.expression.arrays import elements, largest
from shoal.expression.evaluate import Array, Evaluator, evaluate
from shoal.expression.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    any_of,
    dependents,
    maximum,
    name,
    number,
    replace_nodes,
    walk,
    where,
)
from shoal.model.model import Model
from shoal.numerics.newton import Mask
from shoal.solvers.forcing import WAVES, time_slopes
from shoal.solvers.request import Values

# Two periods have a common one if their ratio is this close to a fraction with a small denominator.
_COMMENSURATE = 1e-9


def after_switches(model: Model, trees: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The trees once every step, pulse and table of time has ended, and the times at which those end."""
    ends, moving = {}, dependents(trees, [TIME, *map(name, model.states)])
    for tree in walk(trees):
        if tree.op == "lookup" and tree.args[0] is TIME and tree.value.shape != "extrapolate":
            ends[tree] = number(tree.value.x[-1])
        elif (
            tree.op in COMPARISONS
            and TIME in tree.args
            and (moment := tree.args[tree.args[0] is TIME]) not in moving
        ):
            ends[tree] = model.start + largest(maximum(moment - model.start, 0)) if moment.size else moment
    for_ever = dict(zip(ends, replace_nodes(ends, {TIME: number(1e300)}), strict=True))
    return replace_nodes(trees, for_ever), list(ends.values())


class LongRun(NamedTuple):
    model: Model
    """The model once its switches in time are over."""
    switches: tuple[Expr, ...]
    unforced: Model
    """The same for cells whose forcing is off."""
    forcing: Expr
    """Whether time still acts."""
    periods: Evaluator

    def is_forced(self, values: Values, cells: int = 1) -> Mask:
        return np.broadcast_to(evaluate(self.forcing, values) != 0, cells)

    def forcing_period(self, values: Values, cells: int) -> Array:
        """The time after which all forcing repeats, in whole steps for a map; NaN if there is none."""
        if not (found := [np.broadcast_to(period, cells) for period in self.periods(values)]):
            return np.full(cells, np.nan)
        distinct, which = np.unique(np.column_stack(found), axis=0, return_inverse=True)
        step = [self.model.dt] * (self.model.kind == "map")
        return np.array([_common_period([*row, *step]) for row in distinct.tolist()])[which.ravel()]


@lru_cache(maxsize=256)
def long_run(model: Model) -> LongRun:
    """The models in it have no delays."""
    model = model.without_lags
    rates, switches = after_switches(model, model.rates)
    events, periods = [], []
    for event in model.events:
        switches += [
            *event.at,
            *after_switches(model, event.trees)[1],
            *([] if event.first is None else [event.first]),
        ]
        events += [event.mapped(lambda trees: after_switches(model, trees)[0])] * (not event.at)
        periods += [] if event.every is None else [event.every]
    late = (
        replace(model, equations=dict(zip(model.states, rates, strict=True)), events=tuple(events))
        if switches
        else model
    )
    periods += [
        (2 * math.pi if tree.op in WAVES else 1) / abs(slopes[0])
        for tree, slopes in time_slopes(late.trees, map(name, model.states)).items()
        if tree.op in (*WAVES, "floor") and slopes[0] is not ZERO
    ]

    def at_start(trees: list[Expr]) -> list[Expr]:
        return replace_nodes(trees, {TIME: number(model.start)})

    unforced = late
    if not late.is_autonomous:
        still = tuple(event.mapped(at_start) for event in events if event.when is not None)
        unforced = replace(
            late, equations=dict(zip(model.states, at_start(rates), strict=True)), events=still
        )
    forcing = ONE if any(event.every is not None for event in events) else depends_on_time(model, late.trees)
    each = Evaluator(own for period in at_start(periods) for own in elements(period, period.size or 1))
    return LongRun(late, tuple(switches), unforced, forcing, each)


def depends_on_time(model: Model, trees: Sequence[Expr]) -> Expr:
    """A tree of the parameters that is false where they switch all forcing off, as an amplitude of zero does."""
    moving, acts = dependents(trees, [TIME, *map(name, model.states)]), {TIME: ONE}
    for tree in walk(trees):
        if tree is TIME or not any(arg in acts for arg in tree.args):
            continue
        own = [acts.get(arg, ZERO) for arg in tree.args]
        acts[tree] = any_of(own)
        if tree.op == "if" and tree.args[0] not in moving:
            acts[tree] = where(tree.args[0], own[1], own[2])
        for factor in tree.args[: {"mul": 2, "div": 1}.get(tree.op, 0)]:
            acts[tree] = acts[tree] if factor in moving else acts[tree] & factor
        acts[tree] = largest(abs(acts[tree])) if acts[tree].size else acts[tree]
    return any_of(acts.get(tree, ZERO) for tree in trees)


def _common_period(periods: Sequence[float]) -> float:
    common, *others = sorted({period for period in periods if math.isfinite(period)}, reverse=True) or [
        math.nan
    ]
    for period in others:
        ratio = Fraction(common / period).limit_denominator(LONGEST_PERIOD)
        if abs(ratio * period - common) > _COMMENSURATE * common:
            return math.nan
        common = ratio.numerator * period
    return common
