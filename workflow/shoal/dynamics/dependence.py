"""Which states act on which."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from shoal.expression.arrays import unrolled
from shoal.expression.tree import Expr, walk
from shoal.model.model import Model

# With more operations, arrays are not written out, and each element counts as depending on the whole array.
_MOST_UNROLLED = 20_000
# The nodes whose value may be a state.
_READS = ("name", "delay")


@lru_cache(maxsize=64)
def _rates(model: Model) -> dict[str, Expr]:
    return dict(
        zip(model.states, unrolled(model.rates) if model.work <= _MOST_UNROLLED else model.rates, strict=True)
    )


def states_behind(model: Model, trees: Sequence[Expr]) -> tuple[str, ...]:
    """The states that inlined trees depend on, directly or through other states."""
    rates, seen, waiting = _rates(model), set[Expr](), list(trees)
    while waiting:
        fresh = [tree for tree in walk(waiting, stop=seen.__contains__) if tree not in seen]
        seen.update(fresh)
        named = {tree.value for tree in fresh if tree.op in _READS}
        waiting = [rates[key] for key in named if key in rates]
        for event in (event.among(named) for event in model.events):
            waiting += event.trees * bool(event.changes)
    needed = {tree.value for tree in seen if tree.op in _READS}
    return tuple(state for state in model.states if state in needed)


@lru_cache(maxsize=256)
def restricted(model: Model, states: tuple[str, ...]) -> Model:
    """The model with only these states, which the others do not act on."""
    if states == model.states:
        return model
    events = (event.among(states) for event in model.events)
    part = replace(
        model,
        equations={state: _rates(model)[state] for state in states},
        events=tuple(event for event in events if event.changes),
    )
    return (
        replace(part, lags=tuple(tree for tree in walk(part.trees) if tree.op == "delay"))
        if part.lags
        else part
    )
