"""Subscripts that are computed during a run, as choices among the elements that they can reach."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from shoal.expression.requirements import violated
from shoal.expression.tree import COMPARISONS, ZERO, Expr, apply, dependents, number, required, walk, where

# A subscript this close to a whole number is that number, which allows for rounding in time/dt and the like.
_WHOLE = 1e-7
_NO_ELEMENT = number(math.nan)

Point = Mapping[int, int]
"""By the position of each computed subscript, a value from 1 up."""


def chosen(
    base: str, shape: tuple[int, ...], computed: Mapping[int, Expr], candidate: Callable[[Point], Expr]
) -> Expr:
    """The candidate for the values that the ``computed`` subscripts have, which go by their positions."""

    def among(point: Point, position: int, first: int, last: int) -> Expr:
        if first == last:
            return complete({**point, position: first})
        middle = (first + last) // 2
        below, above = among(point, position, first, middle), among(point, position, middle + 1, last)
        return where(computed[position] < middle + 0.5, below, above)

    def complete(point: Point) -> Expr:
        position = next((position for position in computed if position not in point), None)
        return candidate(point) if position is None else among(point, position, 1, shape[position])

    found = complete({})
    for position, subscript in computed.items():
        is_whole = abs(subscript - apply("floor", subscript + 0.5)) < _WHOLE
        which = f"subscript {position + 1}" if len(shape) > 1 else "the subscript"
        message = (
            f"{which} of '{base}' is {{}}, and must be a whole number from 1 to {shape[position]}; keep it "
            f"in that range with min, max or mod, round it with floor, or give '{base}' more elements"
        )
        checked = required(
            is_whole & (subscript > 0.5) & (subscript < shape[position] + 0.5), subscript, message
        )
        found = where(checked > 0.5, found, _NO_ELEMENT)
    return found


def unseen_faults(trees: Sequence[Expr]) -> Expr:
    """NaN where a subscript is out of range, if a test in the trees would hide that; and else zero."""
    nodes = list(walk(trees))
    choices = [n for n in nodes if n.op == "if" and n.value is None and n.args[2] is _NO_ELEMENT]
    following = dependents(trees, choices) if choices else set()
    tests = (
        n.args[0] if n.op == "if" else n for n in nodes if n.op in (*COMPARISONS, "if", "and", "or", "not")
    )
    return ZERO if following.isdisjoint(tests) else where(violated(trees), _NO_ELEMENT, 0)
