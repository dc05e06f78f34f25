"""Stretches of the orbits of many cells, run by the one loop and watched for what the attractor finder needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shoal.dynamics import watching
from shoal.dynamics.tangents import LinearSystem, first_direction
from shoal.dynamics.tolerances import FADING, scales
from shoal.dynamics.watching import FORCING_PERIOD, Length, Ranges, Recurrence, Return, Stretching
from shoal.expression.arrays import stack, total
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME, name
from shoal.model.model import Model
from shoal.numerics.batches import rows
from shoal.numerics.newton import Cells, Mask
from shoal.solvers.request import END, START, Values
from shoal.solvers.solve import LIKE, Solution, solve, states_in
from shoal.solvers.stepper import Observer, initial_state
from shoal.solvers.switches import FIRST_STEP

RECURRENCE_STRIDE = 24
"""A map's steps between tests for recurrence: a multiple of the usual periods."""
# A map's steps between samples: odd, so that they see every phase of a doubled period.
_SAMPLING_STRIDE = 11
# An ODE's first step, times its fastest rate; and its longest run, in first steps, after which rounding takes over.
_FIRST_STEP, _LONGEST_RUN = 0.1, 1e13
MEASURED = "$measured"
"""Among the values: the size of the batch that carries tangents, if it is not the whole."""
SCALE = "$scale"
"""Among the values: the scale of each state, by cell and state."""


class Range(NamedTuple):
    """By cell and state."""

    low: Array
    high: Array

    def only(self, cells: Cells | slice) -> Range:
        return Range(rows(self.low, cells), rows(self.high, cells))

    @property
    def width(self) -> Array:
        return self.high - self.low

    @property
    def size(self) -> Array:
        return np.maximum(-self.low, self.high)


@dataclass(frozen=True)
class Segment:
    """How some runs ended."""

    solution: Solution
    state: Array
    elapsed: Array

    @property
    def lost(self) -> Mask:
        """Whether the run became undefined or unbounded."""
        return np.asarray((self.solution.outputs["failure"] != 0) | (self.solution.outputs["0.bounded"] == 0))

    @property
    def lowest(self) -> Array:
        return self.solution.of(Ranges(self.state.shape[1]), "lowest")

    def range(self, window: str) -> Range:
        """A window that no step fell in has the last state alone."""
        low, high = (
            self.solution.of(Ranges(self.state.shape[1]), f"{window} {end}") for end in ("low", "high")
        )
        empty = low[:, :1] > high[:, :1]
        return (
            Range(*(np.where(empty, self.state, end) for end in (low, high)))
            if empty.any()
            else Range(low, high)
        )


def with_scale(model: Model, values: Values, cells: int) -> dict[str, Array]:
    return {**values, SCALE: scales(states_in(model, values, cells))}


def fastest_rate(model: Model, state: Array, values: Values) -> Array:
    """How quickly any state of an ODE turns over, with no terms cancelling; or 1 if none does."""
    with np.errstate(all="ignore"):
        rates = model.field.rounding_bound(
            state, {TIME.value: values.get(START.value, model.start), **values}
        )
        rates = rates / scales(state)
    fastest = np.where(np.isfinite(rates), rates, 0).max(axis=1, initial=0)
    return np.where(fastest > 0, fastest, 1.0)


def _run(
    model: Model,
    values: Values,
    state: Array,
    size: int,
    steps: ArrayLike,
    observers: list[Observer],
    stride: int = 1,
) -> Segment:
    """The first ``size`` states are the orbit's own. With no ``steps``, the run lasts exactly ``$least time``."""
    start = values.get(START.value, np.asarray(model.start)) * (
        not model.is_autonomous or model.kind == "map" or bool(model.lags)
    )
    inputs = {watching.LEAST_TIME.value: np.zeros(()), watching.LARGEST.value: np.asarray(np.inf), **values}
    inputs |= {
        START.value: start,
        END.value: np.asarray(np.inf),
        watching.LEAST_STEPS.value: np.asarray(steps, dtype=float),
    }
    if model.kind == "ode":
        inputs[FIRST_STEP.value] = _FIRST_STEP / fastest_rate(model.without_lags, state, values)
        inputs[END.value] = (
            start + _LONGEST_RUN * inputs[FIRST_STEP.value] + inputs[watching.LEAST_TIME.value]
        )
    if not np.any(steps):
        inputs[END.value] = start + inputs[watching.LEAST_TIME.value]
    brief = model.kind == "map" and isinstance(observers[0], Return)
    solution = solve(model, inputs, state, [Length(size), *observers], stride=stride, brief=brief)
    return Segment(solution, solution.outputs["state"][:, :size], solution.outputs["time"] - start)


def run_ranges(model: Model, values: Values, state: Array, steps: ArrayLike) -> Segment:
    return _run(model, values, state, state.shape[1], steps, [Ranges(state.shape[1])])


def run_to_recurrence(
    model: Model, values: Values, state: Array, steps: ArrayLike, tolerance: float
) -> tuple[Segment, Mask]:
    """Iterate a map, and say where it stopped early because it had come back."""
    inputs = {**values, watching.TOLERANCE.value: np.asarray(tolerance)}
    segment = _run(model, inputs, state, state.shape[1], steps, [Recurrence()], RECURRENCE_STRIDE)
    return segment, segment.solution.of(Recurrence()) != 0


def run_with_tangent(
    linear: LinearSystem,
    values: Values,
    state: Array,
    scale: Array,
    steps: float,
    *,
    since: float | None = None,
) -> tuple[Segment, Array]:
    """Also gives the largest Lyapunov exponent.

    ``since`` is the share of the run to discard. Without it none is, a map is sampled in strides, and the ranges
    are kept.
    """
    size, stretching = state.shape[1], Stretching(len(linear.keys), since or 0.0)
    joined = np.empty((len(state), size + len(linear.keys)), order="F")
    joined[:, :size], joined[:, size:] = state, first_direction(scale)
    observers: list[Observer] = [Ranges(size), stretching] if since is None else [stretching]
    stride = (
        _SAMPLING_STRIDE if since is None and linear.joined.is_autonomous and not linear.model.events else 1
    )
    values = {**values, LIKE: values[MEASURED]} if MEASURED in values else values
    segment = _run(linear.joined, values, joined, size, steps, observers, stride)
    return segment, segment.solution.of(stretching, "exponent")


@lru_cache(maxsize=64)
def _return(model: Model) -> Return:
    if model.kind == "map" or not model.is_autonomous:
        return Return(None)
    size, offset = len(model.states), stack(map(name, model.states)) - initial_state(model)
    return Return(total(watching.normal(size) * offset, size) > 0)


def first_return(
    model: Model, values: Values, state: Array, tolerance: float, most_steps: float = np.inf
) -> tuple[Array, Array]:
    """The period after which each orbit is back within the tolerance and ``$slack``, or NaN; and the time that one
    swing takes. A period is a map's steps or an ODE's time."""
    size, observer = state.shape[1], _return(model.dynamics)
    inputs = {
        FORCING_PERIOD.value: np.asarray(model.dt),
        **values,
        watching.TOLERANCE.value: np.asarray(tolerance),
    }
    if observer.section is not None:
        inputs[watching.normal(size).value] = section_normal(model, state, values)
    segment = _run(model, inputs, state, size, np.inf if observer.section is None else most_steps, [observer])
    period = segment.solution.outputs["steps"] if model.kind == "map" else segment.elapsed
    swing = segment.elapsed / np.maximum(segment.solution.of(observer, "chances"), 1)
    return np.where(segment.solution.of(observer), period, np.nan), swing


def section_normal(model: Model, state: Array, values: Values) -> Array:
    """Along the flow, with each state measured by its own size."""
    size = np.abs(state) + FADING * values[SCALE]
    return np.asarray(model.field(state, values) / size / size)
