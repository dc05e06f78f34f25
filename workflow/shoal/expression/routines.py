"""Routines: functions that are defined by trees, but stand in an equation as one node.

NumPy and the engine run the same definition. A routine may loop, and its insides are hidden from derivatives and from
the search for switches.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from shoal.expression.tree import ZERO, Expr, Operand, as_expr, name, node


class Iteration(NamedTuple):
    """Each carried name goes from its start to its next value while ``going`` holds. The first is the result."""

    carried: tuple[Expr, ...]
    start: tuple[Expr, ...]
    following: tuple[Expr, ...] = ()
    going: Expr = ZERO


def carried(count: int) -> list[Expr]:
    return [name(f"$carried {i}") for i in range(count)]


def iterate(values: Mapping[Expr, tuple[Operand, Operand]], *, going: Expr) -> Iteration:
    """``values`` has the start and the next value of each carried name. ``going`` must be false for NaN."""
    start, following = (tuple(as_expr(pair[i]) for pair in values.values()) for i in (0, 1))
    return Iteration(tuple(values), start, following, going)


@dataclass(frozen=True, eq=False)
class Routine:
    """Decorates a function of up to four trees. It is the ``value`` of a node whose ``op`` is the function's name."""

    define: Callable[..., Expr | Iteration]
    slope: Callable[[Expr], Expr] | None = None
    """The derivative of a routine with one argument. Without it, the routine counts as flat."""

    @cached_property
    def arguments(self) -> list[Expr]:
        return [name(f"$given {i}") for i in range(self.define.__code__.co_argcount)]

    @cached_property
    def body(self) -> Iteration:
        found = self.define(*self.arguments)
        return found if isinstance(found, Iteration) else Iteration(tuple(carried(1)), (found,))

    def __call__(self, *args: Operand) -> Expr:
        return node(self.define.__name__.lstrip("_"), [as_expr(arg) for arg in args], self)
