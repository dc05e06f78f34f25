"""Exact derivatives of trees, in forward mode. Jumps count as flat."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Mapping

from shoal.expression.arrays import REARRANGING
from shoal.expression.routines import Routine
from shoal.expression.tree import (
    ZERO,
    Expr,
    LookupTable,
    apply,
    equal,
    fold,
    is_finite,
    lookup,
    number,
    rebuild,
    where,
)

ROUNDING = 4 * sys.float_info.epsilon
"""The share of its ``rounding_bound`` by which rounding may change a tree."""
# The derivative of y = f(x), from x and y.
_DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log10": lambda x, y: 1 / (x * math.log(10)),
    "abs": lambda x, y: where(x < 0, -1, 1),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "tanh": lambda x, y: 1 - y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
}


def tangent(roots: Iterable[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
    """The rate of change of each root when the given names change at the given rates."""

    def rule(current: Expr, changes: list[Expr]) -> Expr:
        if current.op == "name":
            return direction.get(current.value, ZERO)
        return ZERO if all(change is ZERO for change in changes) else chain_rule(current, changes)

    return fold(roots, rule)


def chain_rule(y: Expr, changes: list[Expr]) -> Expr:
    """The change of a node, from those of its arguments."""
    if y.op in REARRANGING:
        return rebuild(y, changes)
    a, da = y.args[0], changes[0]
    b, db = y.args[-1], changes[-1]
    match y.op:
        case "add":
            return da + db
        case "sub":
            return da - db
        case "neg":
            return -da
        case "mul":
            return da * b + a * db
        case "div":
            return (da - y * db) / b
        case "sqrt":
            return scaled(0.5 / y, da)
        case "pow":
            by_exponent = where(equal(y, 0), 0, y * apply("log", a))
            return scaled(b * a ** (b - 1), da) + by_exponent * db
        case "min":
            return where(a <= b, da, db)
        case "max":
            return where(a >= b, da, db)
        case "if":
            return where(a, changes[1], db)
        case "lookup":
            return _lookup_slope(y.value, a) * da
    if isinstance(y.value, Routine) and y.value.slope:
        return y.value.slope(a) * da
    return _DERIVATIVES[y.op](a, y) * da if y.op in _DERIVATIVES else ZERO


def scaled(slope: Expr, change: Expr) -> Expr:
    """A root is infinitely steep at zero, which must not spoil directions in which it does not move."""
    return slope * change if change.op == "number" else where(equal(change, 0), 0, slope * change)


def _lookup_slope(table: LookupTable, x: Expr) -> Expr:
    if table.shape == "hold":
        return ZERO
    slope = lookup(LookupTable(table.x, table.slopes(), "hold"), x)
    return slope if table.shape == "extrapolate" else where((x >= table.x[0]) & (x < table.x[-1]), slope, 0)


def rounding_bound(roots: Iterable[Expr], *, tight: bool = False) -> list[Expr]:
    """The size that each tree would have if none of its terms cancelled. Its rounding error is in proportion.

    With ``tight``, it bounds only that error. In a product such as (time - 2000)^2, the factors' errors then add up.
    """
    products: set[Expr] = set()  # of names and numbers alone, in which nothing cancels

    def rule(tree: Expr, sizes: list[Expr]) -> Expr:
        if not sizes or (tree.op in ("mul", "div", "neg", *REARRANGING) and products.issuperset(tree.args)):
            products.add(tree)
        if not sizes:
            return number(abs(tree.value)) if tree.op == "number" else abs(tree)
        match tree.op:
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "mul" if tree.args[1].op == "recall":
                # The share of a past step. Its bound grows with the time, and the interpolant has its seventh power.
                return abs(tree)
            case "mul" if tight and products.isdisjoint(tree.args):
                left, right = map(abs, tree.args)
                return sizes[0] * (right + ROUNDING * sizes[1]) + left * sizes[1]
            case "mul":
                return sizes[0] * sizes[1]
            case "div":
                return sizes[0] / abs(tree.args[1])
            case "neg" | "abs":
                return sizes[0]
            case "if":
                return where(tree.args[0], sizes[1], sizes[2])
        if tree.op in (*REARRANGING, "min", "max"):
            return chain_rule(tree, sizes)
        passed = chain_rule(tree, [sizes[0], *[ZERO] * len(sizes[1:])])
        return abs(tree) if passed is ZERO else abs(tree) + where(is_finite(passed), abs(passed), 0)

    return fold(roots, rule)
