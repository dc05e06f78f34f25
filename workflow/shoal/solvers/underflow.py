"""Runs in which a state fell below the smallest double and should have come back.

A state that only declines there is rightly shown as zero. One that would grow again has lost how far it had to grow.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from shoal.expression.arrays import largest, stack
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME, Expr, any_of, equal, name, walk
from shoal.model.model import Model
from shoal.solvers.adaptive import SMALLEST
from shoal.solvers.observers import FirstTime
from shoal.solvers.request import END, Values, select
from shoal.solvers.solve import Solution, solve

# Steps over which a disturbance of the lost states must have grown: a life cycle's juveniles may first decline.
_GROWING_STEPS = 20


class Underflow(str):
    """The cause of a failure after which the rows of a run are still of use, up to a point."""

    __slots__ = ()


def underflow_of(state: str, when: str = "") -> Underflow:
    return Underflow(
        f"{state.lstrip('$')} fell below 1e-308, the smallest number that can be held{when}. This is underflow, not "
        "extinction: it would grow back, and from then on the numbers are wrong. Make its logarithm the state"
    )


def underflows_in(model: Model, solution: Solution, values: Values) -> dict[int, str]:
    outputs = solution.outputs
    if model.kind == "ode" and not model.jumps:
        first = solution.initial.shape[1] - outputs["regrown"].astype(int)
        cells = np.flatnonzero(first < len(model.states)).tolist()
        return {cell: underflow_of(model.states[first[cell]]) for cell in cells}
    if not model.states or model.lags or model.jumps:
        return {}
    ends = {**values, END.value: outputs["time"]}
    return map_underflows(model, ends, solution.initial, outputs["state"][:, : len(model.states)])


def map_underflows(model: Model, values: Values, initial: Array, final: Array) -> dict[int, str]:
    """For runs of a map that ended at ``$end`` in the ``final`` states."""
    lost = (np.abs(final) < SMALLEST) & (initial != 0)
    if not lost.any():
        return {}
    cells = np.flatnonzero(lost.any(axis=1))
    direction = np.ascontiguousarray(lost[cells], dtype=np.float64)
    for _ in range(_GROWING_STEPS):
        given = select({**values, TIME.value: values[END.value]}, cells)
        with np.errstate(all="ignore"):
            direction = np.where(lost[cells], model.field.jacobian_times(direction, final[cells], given), 0)
        grows = np.abs(direction).max(axis=1) > 1
        if not len(cells := cells[grows]):
            return {}
        direction = direction[grows]
    watcher = FirstTime(_underflows_next(model.dynamics), ends=True)
    again = solve(model, select(values, cells), initial[cells], [watcher])
    return {
        cell: underflow_of(model.states[int(lost[cell].argmax())], f", after time {time:g}")
        for cell, time in zip(cells.tolist(), again.of(watcher).tolist(), strict=True)
        if time < np.inf
    }


@lru_cache(maxsize=64)
def _underflows_next(model: Model) -> Expr:
    """Whether a state is about to become tiny, or to become zero while some operation underflows."""
    rounded_off = [
        equal(tree, 0) & tree.args[0] & (tree.args[-1] if tree.op == "mul" else 1)
        for tree in walk(model.rates)
        if tree.op in ("mul", "div", "exp", "pow")
    ]
    now, following = stack(map(name, model.states)), stack(model.rates)
    somewhere = any_of(largest(test) if test.size else test for test in rounded_off)
    return largest(now & (abs(following) < SMALLEST) & (following | somewhere))
