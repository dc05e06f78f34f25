"""Where the equations of an ODE jump or bend, so that adaptive steps end there.

A switch of something linear in time has a formula for its times (``forcing``). Any other is a surface that the run
approaches by Newton's method in time and then crosses in one negligible step. Where the equations on both sides
lead back to the surface, the run slides along it, with the mean of the two that keeps it there (Filippov,
"Differential Equations with Discontinuous Righthand Sides").
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shoal.engine.program import ProgramBuilder
from shoal.expression.arrays import largest, scatter, unrolled
from shoal.expression.derivative import ROUNDING, rounding_bound, tangent
from shoal.expression.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    add_up,
    any_of,
    dependents,
    maximum,
    minimum,
    name,
    number,
    replace_nodes,
    walk,
    where,
)
from shoal.model.model import Model
from shoal.solvers.forcing import STOPS_IN_A_PERIOD, WAVES, find_forcing, knots_around
from shoal.solvers.request import START
from shoal.solvers.stepper import Observation, Point, Review, Step

FIRST_STEP = name("$first step")
_ORDERINGS = ("lt", "le", "gt", "ge")
# Each step towards a surface goes this share of the way, since a step that crosses it is inaccurate.
_APPROACH = 0.99
# A run slides once it is this near the surface, as a share of the terms that are compared.
_ON_SURFACE = 1e-8
# A run has just crossed a surface for this many times the resolution.
_JUST_CROSSED = 100
# The resolution: a share of the time that a double can tell, and near time zero a share of the first step.
_OF_THE_TIME, _OF_THE_FIRST_STEP = 1e-14, 1e-11
# A step that went too far is cut to no less than this share.
_DEEPEST_CUT = 1e-3
# Below this, a difference is that of states which have underflowed.
_UNDERFLOW = 1e-290


def resolution(time: Expr) -> Expr:
    """How closely a switch is located."""
    return _OF_THE_TIME * abs(time) + _OF_THE_FIRST_STEP * FIRST_STEP


class Surface(NamedTuple):
    """Where ``left - right`` changes sign."""

    left: Expr
    right: Expr

    @property
    def gap(self) -> Expr:
        return self.left - self.right

    def is_at(self, rise: Expr = ZERO) -> Expr:
        """Whether the state is on it, or has just crossed it with the gap changing at the rate ``rise``."""
        overshoot = ZERO if rise is ZERO else _JUST_CROSSED * abs(rise) * resolution(TIME)
        return abs(self.gap) <= _ON_SURFACE * rounding_bound([self.gap])[0] + overshoot


def comparisons(model: Model, trees: Sequence[Expr]) -> dict[Surface, dict[Expr, bool]]:
    """The surfaces of the comparisons that involve a state, each with those that are true above it, or false."""
    stateful, found = dependents(trees, map(name, model.states)), dict[Surface, dict[Expr, bool]]()
    for tree in walk(trees):
        if tree.op in _ORDERINGS and tree in stateful:
            left, right = tree.args
            swapped = Surface(right, left) in found or (
                left not in stateful and Surface(left, right) not in found
            )
            surface = Surface(right, left) if swapped else Surface(left, right)
            found.setdefault(surface, {})[tree] = (tree.op in ("gt", "ge")) != swapped
    return found


class Sides(NamedTuple):
    """The equations above and below a surface."""

    above: dict[Expr, Expr]
    below: dict[Expr, Expr]
    rise_above: Expr
    """The rate at which the gap grows there."""
    rise_below: Expr

    @classmethod
    def of(cls, model: Model, rates: Sequence[Expr], surface: Surface, tests: dict[Expr, bool]) -> Sides:
        above, below = (
            {test: number(holds == side) for test, holds in tests.items()} for side in (True, False)
        )
        rises = (_rise(model, replace_nodes(rates, side), surface.gap) for side in (above, below))
        return cls(above, below, *rises)

    @property
    def attracts(self) -> Expr:
        return (self.rise_above < 0) & (self.rise_below > 0)

    def share_above(self, wanted_rise: Expr) -> Expr:
        return (self.rise_below - wanted_rise) / (self.rise_below - self.rise_above)

    def mixed(self, tree: Expr, share_above: Expr) -> Expr:
        (above,), (below,) = replace_nodes([tree], self.above), replace_nodes([tree], self.below)
        return tree if above is below else below + share_above * (above - below)


def _rise(model: Model, rates: Sequence[Expr], tree: Expr) -> Expr:
    return tangent([tree], {**dict(zip(model.states, rates, strict=True)), TIME.value: ONE})[0]


class Switches:
    """The switches in a model's rates and in further ``trees``, for a step that begins at ``start``."""

    def __init__(
        self,
        builder: ProgramBuilder,
        model: Model,
        trees: Sequence[Expr],
        start: Point,
        size: Expr,
        sliding: bool,
    ) -> None:
        self._model, self._start = model, start
        roots = unrolled([*model.rates, *trees]) if sliding else [*model.rates, *trees]
        just_after = start.time + 10 * resolution(maximum(abs(start.time), abs(START)))
        self._forcing = find_forcing(roots, map(name, model.states), just_after)
        self._unrolls, self._slides = sliding, dict[Surface, tuple[Sides, Expr, Expr]]()
        roots = replace_nodes(roots, self._forcing.held)
        rates = roots[: len(model.states)]
        for surface, tests in comparisons(model, rates).items() if sliding else ():
            sides = Sides.of(model, rates, surface, tests)
            on = start.of(sides.attracts & surface.is_at())
            # The wanted rise takes the run back to the surface within a step, so that it does not drift off.
            share = minimum(maximum(sides.share_above(-start.of(surface.gap) / size), 0), 1)
            self._slides[surface] = (sides, on, share)
        self.rates = [self._mixed(rate) for rate in rates] if sliding else rates
        self.located = list(dict.fromkeys(self._surfaces(roots)))
        moving = dependents(roots, map(name, model.states))
        self._phases = [tree.args[0] for tree in walk(roots) if tree.op in WAVES and tree in moving]
        self.crossings, self._arrivals = builder.register(0), dict[Surface, Expr]()

    def _mixed(self, tree: Expr) -> Expr:
        return tree + add_up(
            where(on, mixed - tree, 0)
            for sides, on, share in self._slides.values()
            if (mixed := sides.mixed(tree, share)) is not tree
        )

    def smooth(self, tree: Expr) -> Expr:
        (tree,) = replace_nodes(unrolled([tree]) if self._unrolls else [tree], self._forcing.held)
        return self._mixed(tree)

    def shown(self, tree: Expr) -> Expr:
        """A scalar tree with the mean of both sides while the run slides."""
        return self._mixed(unrolled([tree])[0]) if self._slides else tree

    def _surfaces(self, roots: Sequence[Expr]) -> Iterator[Surface]:
        yield from comparisons(self._model, roots)
        stateful = dependents(roots, map(name, self._model.states))
        curved = dependents(roots, [TIME]) - set(replace_nodes(self._forcing.linear, self._forcing.held))
        for tree in walk(roots):
            if tree not in stateful and tree not in curved:
                continue
            if tree.op in ("min", "max") or (tree.op in _ORDERINGS and tree not in stateful):
                yield Surface(*tree.args)
            elif tree.op == "abs":
                yield Surface(tree.args[0], ZERO)
            elif tree.op == "floor":
                level = self._start.of(tree)
                yield from (Surface(tree.args[0], level), Surface(tree.args[0], level + 1))
            elif tree.op == "lookup" and (tree.value.shape == "hold" or tree not in stateful):
                knots = knots_around(tree.value, self._start.of(tree.args[0]))
                yield from (Surface(tree.args[0], knot) for knot in knots)

    def observe(self) -> Observation:
        start, stops, watched = self._start, list(self._forcing.stops), []
        for phase in self._phases:  # a season whose clock is a state
            speed = largest(abs(start.of(_rise(self._model, self.rates, phase))))
            stops.append(start.time + 2 * math.pi / STOPS_IN_A_PERIOD / speed)
        for surface in self.located:
            (terms,) = rounding_bound([surface.gap])
            gap, noise = start.of(surface.gap), 4 * ROUNDING * start.of(terms) + _UNDERFLOW
            rise = start.of(_rise(self._model, self.rates, surface.gap))
            free = ~self._slides[surface][1] if surface in self._slides else ONE
            nears = free & (where(gap, gap, -rise) * where(rise < 0, 1, -1) > 0) & rise
            away, close = abs(gap / rise), resolution(start.time) + noise / abs(rise)
            self._arrivals[surface] = where(nears & gap & (away <= close), away, math.inf)
            pace = where(nears, 1 / where(away <= close, 2 * close, _APPROACH * away), 0)
            stops.append(start.time + 1 / largest(pace))
            watched.append((surface.gap, gap, noise, free, close * nears))

        def review(step: Step) -> Review:
            excess, crossed = [ONE], []
            for tree, before, noise, free, close in watched:
                after = step.after.of(tree)
                changed = free & (abs((after > 0) - (before > 0)) | abs((after < 0) - (before < 0)))
                too_far = (
                    changed & (abs(after) > noise) & (step.size > 4 * maximum(close, resolution(start.time)))
                )
                secant = minimum(maximum(_APPROACH * before / (before - after), _DEEPEST_CUT), _APPROACH)
                excess.append(largest(where(too_far, 1 / secant, 0)))
                crossed.append(largest(changed))
            return Review({self.crossings: self.crossings + any_of(crossed)}, 1 / maximum(*excess))

        return Observation({"crossings": self.crossings}, stops=stops, review=review if watched else None)

    def landed(self, new: Expr, size: Expr) -> Expr:
        """The state after a step. One that has reached a fixed threshold, or slides on it, is exactly on it."""
        places = {name(key): i for i, key in enumerate(self._model.states)}
        for surface, away in self._arrivals.items():
            left, right = self._start.frame.bound(surface.left), surface.right
            if right in dependents([right], [*places, TIME]) or not (index := _positions(left, self._start)):
                continue
            arrives = away <= size
            if surface in self._slides:
                sides, on, _ = self._slides[surface]
                after = Point(self._start.time + size, new, self._start.frame)
                arrives = arrives | (on & after.of(sides.attracts))
            new = where(scatter(arrives, index, new.size), scatter(right, index, new.size), new)
        return new


def _positions(tree: Expr, point: Point) -> list[int]:
    """Where in the state a tree's elements lie, if it is nothing but states."""
    state = point.frame.state
    if tree is state or (tree.op == "take" and tree.args[0] is state):
        index = list(range(state.size)) if tree is state else tree.value.table.tolist()
        return index if len(set(index)) == len(index) else []
    return [tree.value.position] if tree.op == "element" and tree.args[0] is state else []
