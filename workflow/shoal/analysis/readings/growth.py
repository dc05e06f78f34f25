"""The matrix of a linear model, and the readings ``growth_rate()`` and ``rare_growth_rate()``."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shoal.dynamics.fixed_points import check_no_events, check_states, dominance, forced_state
from shoal.dynamics.lags import check_no_lags
from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.requirements import unmet
from shoal.expression.tree import Expr
from shoal.model.model import Model
from shoal.numerics.eigenvalues import conditioning_notes, leading_eigenvalue
from shoal.solvers.request import Outcome, Values, select
from shoal.solvers.system import Changes, System

_REMEDY = (
    "For a model with density dependence, use rare_growth_rate(), lyapunov() or an 'equilibria' analysis."
)
_NO_SLOPE = (
    "the equations have no slope at zero, as when a share such as F/(F + M) is 0/0 there; for the growth of such a "
    "model, start it rare and use lyapunov() with an 'until', or compare at(N, t) at two late times"
)
_VALUES_AT_ONCE = 2_000_000
# An equation is linear if it departs from its matrix by less than this share of its terms, at states of these sizes.
LINEAR, TESTED_SIZES = 1e-9, (1e-7, 1.3e3, 1e13)
# Multiples of the golden section, modulo 1, give each state a different test value.
_GOLDEN_SECTION = 0.618
# The test of conditioning holds several copies of its matrices, so it takes fewer values at once.
_VALUES_FOR_CONDITIONING = _VALUES_AT_ONCE // 4


def _linearised(model: Model, values: Values, cells: int, state: Array | float) -> tuple[Array, Array]:
    return model.field.value_and_jacobian(np.broadcast_to(state, (cells, len(model.states))), values)


def trial_state(count: int) -> Array:
    """Positive values, with no pattern that a model would share."""
    return 1 + np.arange(count, dtype=np.float64) * _GOLDEN_SECTION % 1


def matrices(model: Model, values: Values, cells: int) -> tuple[Array, NDArray[np.bool_]]:
    """The matrix of each cell, and by cell and state whether the equation is not linear.

    Linearity is tested on positive states of many sizes, so that a one-way flow does not count against it.
    """
    mix = trial_state(len(model.states))
    _, matrix = _linearised(model, values, cells, mix)
    curved = np.zeros(matrix.shape[:2], dtype=bool)
    offset = _linearised(model, values, cells, 0.0)[0]
    for size in TESTED_SIZES:
        state = size * mix[::-1]
        rates, other = _linearised(model, values, cells, state)
        with np.errstate(all="ignore"):
            rounding = LINEAR * (np.abs(matrix) @ state + np.abs(offset))
            curved |= ~(np.abs(rates - offset - matrix @ state) <= rounding)
            curved |= ~(np.abs(other - matrix) <= LINEAR * np.abs(matrix).max(axis=2, keepdims=True)).all(
                axis=2
            )
    return matrix, curved & np.isfinite(matrix).all(axis=2)


def check_constant(system: System) -> None:
    model = system.model
    check_states(model, "matrix")
    check_no_events(model)
    check_no_lags(
        model, "a growth rate or a matrix", "Use 'equilibria', whose column 'leading' is the growth rate."
    )
    if not model.is_autonomous:
        raise StudyError(
            f"the equation for {forced_state(model)} depends on time or draws noise, "
            "so the model has no constant matrix",
            "Use stochastic_growth_rate() or lyapunov() for the long-run growth rate.",
        )


def check_linear(system: System, remedy: str = _REMEDY) -> None:
    check_constant(system)
    model = system.model
    curved = matrices(model, system.values(model=model), 1)[1][0]
    if curved.any():
        raise StudyError(
            f"the equation for {model.states[int(curved.argmax())]} is not linear in the states", remedy
        )


def check(system: System, readings: Sequence[Expr]) -> None:
    (check_linear if any(reading.value == "growth_rate" for reading in readings) else check_constant)(system)


def read(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    model = system.model
    values = system.values(changes, model)
    columns = []
    broken, failures = unmet(model.rates, values, cells), dict[int, str]()
    for reading in readings:
        rates = np.full(cells, np.nan)
        piece = max(_VALUES_AT_ONCE // max(len(model.states) ** 2, model.work), 1)
        for first in range(0, cells, piece):
            part = select(values, slice(first, first + piece))
            count = min(piece, cells - first)
            if reading.value == "growth_rate":
                matrix, curved = matrices(model, part, count)
                matrix[curved] = np.nan
                failures |= dict.fromkeys(
                    (first + np.flatnonzero(curved.any(axis=1))).tolist(), "the model is not linear"
                )
            else:
                matrix = _linearised(model, part, count, 0.0)[1]
                undefined = first + np.flatnonzero(~np.isfinite(matrix).all(axis=(1, 2)))
                failures |= dict.fromkeys(undefined.tolist(), _NO_SLOPE)
            leading = leading_eigenvalue(matrix, by_real_part=model.kind == "ode")
            rates[first : first + count] = dominance(model, leading.astype(np.complex128))
        rates[list(broken)] = np.nan
        columns.append(rates)
    return Outcome(columns, failures | broken)


def cautions(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> list[str]:
    model = system.model
    count = min(cells, max(_VALUES_FOR_CONDITIONING // max(len(model.states) ** 2, model.work), 1))
    values = select(system.values(changes, model), slice(count))
    states = {float(reading.value == "growth_rate") for reading in readings}
    return [
        note for state in states for note in conditioning_notes(_linearised(model, values, count, state)[1])
    ]
