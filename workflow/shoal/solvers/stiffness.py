"""Whether a fast decaying mode holds a run back so much that the Rosenbrock method is the cheaper one."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from shoal.engine.elimination import Elimination
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME
from shoal.model.model import Model
from shoal.solvers.request import END, START, Values
from shoal.solvers.stepper import STUCK

STIFF = "$stiff"
"""Among the values: whether a cell starts with the Rosenbrock method."""
# The step times the fastest rate. DOP853 is unstable beyond 6, and steps that accuracy limits stay below this.
_STIFF_STEP = 2.0
# With fewer explicit steps left than this, changing to the Rosenbrock method gains too little.
_FEW_STEPS = 1000
# A model with more states is also examined at its start, for whether it would need this many explicit steps.
_MANY_STATES, _PLAINLY_TOO_MANY_STEPS = 100, 50_000
_POWER_ITERATIONS, _AVERAGED_ITERATIONS = 12, 4
# A step of DOP853 evaluates the rates this often, and takes this many operations to combine them for each state.
_STAGES, _WORK_FOR_A_STATE = 12, 150
# Up to this many states, it is quicker to form the Jacobian than to differentiate for each product.
_LARGEST_DENSE = 20


def stiff_from_start(model: Model, values: Values, state: Array) -> dict[str, Array]:
    """The input that spares a large and plainly stiff model the compiling of DOP853."""
    if (
        model.kind != "ode"
        or model.lags
        or model.jumps
        or model.diffusion
        or len(model.states) <= _MANY_STATES
    ):
        return {}
    start, none = np.asarray(values.get(START.value, model.start)), np.zeros(len(state))
    size = none + (values[END.value] - start) / _PLAINLY_TOO_MANY_STEPS
    ends = {"state": state, "size": size, "time": none + start, "stiff": none, "failure": none}
    return {STIFF: is_stiff(model.dynamics, values, ends).astype(np.float64)}


def is_stiff(model: Model, values: Values, ends: dict[str, Array]) -> NDArray[np.bool_]:
    """Whether the Rosenbrock method is the cheaper way on."""
    state, size = ends["state"][:, : len(model.states)], ends["size"]
    was_stiff: NDArray[np.bool_] = ends["stiff"] != 0
    if not model.states:
        return was_stiff
    with np.errstate(all="ignore"):
        reach = size * _spectral_radius(model, {**values, TIME.value: ends["time"]}, state)
        steps_left = (values[END.value] - ends["time"]) / size
    if not (was_stiff | (reach > _STIFF_STEP) & (steps_left > _FEW_STEPS)).any():
        return was_stiff
    cost = _implicit_cost(model)
    begins = (reach > _STIFF_STEP) & (steps_left > _FEW_STEPS * cost)
    return np.where(was_stiff, ~(reach < _STIFF_STEP * cost) | (ends["failure"] == STUCK), begins)


def _spectral_radius(model: Model, values: Values, state: Array) -> Array:
    """Of the Jacobian, by power iteration. A state that is exactly zero holds no step back."""
    present, logs, size = state != 0, [], state.shape[1]
    direction = np.ascontiguousarray(state * np.cos(np.arange(size) ** 2 * 2.4 + 1))
    matrix = model.field.value_and_jacobian(state, values)[1] if size <= _LARGEST_DENSE else None
    for _ in range(_POWER_ITERATIONS):
        direction = direction / np.abs(direction).max(axis=1, keepdims=True)
        if matrix is None:
            direction = model.field.jacobian_times(direction, state, values)
        else:
            direction = (matrix @ direction[..., None])[..., 0]
        direction = np.where(present, direction, 0.0)
        logs.append(np.log(np.abs(direction).max(axis=1)))
    return np.asarray(np.exp(sum(logs[-_AVERAGED_ITERATIONS:]) / _AVERAGED_ITERATIONS))


@lru_cache(maxsize=64)
def _implicit_cost(model: Model) -> float:
    """Of a Rosenbrock step, in steps of DOP853. It is infinite if the matrix is too large."""
    try:
        rows, columns, _ = model.field.sparse
        factorising = Elimination(rows, columns, len(model.states)).work
    except StudyError:
        return np.inf
    return 1 + factorising / (_STAGES * model.work + _WORK_FOR_A_STATE * len(model.states))
