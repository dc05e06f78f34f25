"""Interval arithmetic: bounds on a tree while the time runs through a range. A bound that cannot be had is NaN."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from shoal.expression.tree import (
    TIME,
    Expr,
    LookupTable,
    all_of,
    apply,
    dependents,
    equal,
    fold,
    lookup,
    maximum,
    minimum,
    number,
    rebuild,
    where,
)

_RISING = ("exp", "floor", "tanh", "asin", "atan", "normal_cdf", "add", "min", "max")


class Interval(NamedTuple):
    low: Expr
    high: Expr

    def holds_zero(self) -> Expr:
        return ~((self.low > 0) | (self.high < 0))

    def truth(self) -> Interval:
        """Whether it is surely true, and whether it may be."""
        return Interval(~self.holds_zero(), self.low | self.high)


def enclosures(trees: Sequence[Expr], times: Interval) -> list[Interval]:
    """For scalar trees."""
    timed = dependents(trees, [TIME])

    def rule(tree: Expr, args: list[Interval]) -> Interval:
        return times if tree is TIME else _enclosure(tree, args) if tree in timed else Interval(tree, tree)

    return fold(trees, rule)


def _hull(*values: Expr) -> Interval:
    return Interval(minimum(*dict.fromkeys(values)), maximum(*dict.fromkeys(values)))


def _unless(test: Expr, wide: tuple[float, float], found: Interval) -> Interval:
    return Interval(where(test, wide[0], found.low), where(test, wide[1], found.high))


def _enclosure(tree: Expr, args: list[Interval]) -> Interval:
    a, b, unbounded = args[0], args[-1], (-math.inf, math.inf)
    if tree.op in _RISING:
        return Interval(*(rebuild(tree, ends) for ends in zip(*args, strict=True)))
    corners = [rebuild(tree, ends) for ends in itertools.product(*args)]
    match tree.op:
        case "sub":
            return Interval(a.low - b.high, a.high - b.low)
        case "neg" | "acos":
            return Interval(*corners[::-1])
        case "sqrt" | "log" | "log10":
            return Interval(rebuild(tree, [maximum(a.low, 0)]), corners[-1])
        case "abs":
            return Interval(where(a.holds_zero(), 0, _hull(*corners).low), _hull(*corners).high)
        case "mul" if tree.args[0] is tree.args[1]:
            ends = _hull(corners[0], corners[-1])
            return Interval(where(a.holds_zero(), 0, ends.low), ends.high)
        case "mul":
            return _hull(*corners)
        case "div":
            return _unless(b.holds_zero(), unbounded, _hull(*corners))
        case "pow":
            inner = where(a.holds_zero(), 0, a.low)
            found = _hull(*corners, *(rebuild(tree, [inner, end]) for end in b))
            return _unless((a.low < 0) & (b.low < b.high), unbounded, found)
        case "sin" | "cos":
            top, ends = math.pi / 2 * (tree.op == "sin"), _hull(*corners)
            low = where(_passes(a, top + math.pi, 2 * math.pi), -1, ends.low)
            return Interval(low, where(_passes(a, top, 2 * math.pi), 1, ends.high))
        case "tan":
            return _unless(_passes(a, math.pi / 2, math.pi), unbounded, _hull(*corners))
        case "lt" | "le" | "gt" | "ge":
            known = all_of(equal(end, end) for end in (*a, *b))
            return _unless(~known, (0, 1), _hull(*corners))
        case "eq" | "ne":
            fixed = equal(a.low, a.high) & equal(b.low, b.high) | (a.high < b.low) | (b.high < a.low)
            return _unless(~fixed, (0, 1), Interval(corners[0], corners[0]))
        case "not":
            return Interval(~a.truth().high, ~a.truth().low)
        case "and" | "or":
            return Interval(*(apply(tree.op, *ends) for ends in zip(a.truth(), b.truth(), strict=True)))
        case "if":
            (surely, maybe), then = a.truth(), args[1]
            either = Interval(minimum(then.low, b.low), maximum(then.high, b.high))
            return Interval(
                *(where(surely, x, where(maybe, z, y)) for x, y, z in zip(then, b, either, strict=True))
            )
        case "lookup":
            variation = _variation(tree.value)
            swing = lookup(variation, a.high) - lookup(variation, a.low)
            return Interval(*((corners[0] + corners[1] + sign * swing) / 2 for sign in (-1, 1)))
    return Interval(*map(number, unbounded))


def _passes(span: Interval, first: float, period: float) -> Expr:
    before, after = (apply("floor", (end - first) / period) for end in span)
    return after > before


def _variation(table: LookupTable) -> LookupTable:
    """How far a lookup has moved, up and down together, since its first point."""
    moves = (abs(b - a) for a, b in itertools.pairwise(table.y))
    return LookupTable(table.x, tuple(itertools.accumulate(moves, initial=0.0)), table.shape)
