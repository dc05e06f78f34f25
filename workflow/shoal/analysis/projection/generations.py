"""The next generation: a matrix split into births and the rest, and what follows from the split.

The methods are those of Caswell, "Matrix Population Models", and for epidemics of van den Driessche and Watmough,
"Reproduction numbers and sub-threshold endemic equilibria for compartmental models of disease transmission".
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal.analysis.projection.linearisation import Linearisation
from shoal.analysis.projection.modes import modes_of
from shoal.dynamics.fixed_points import dominance
from shoal.errors import AnalysisError, StudyError, listing
from shoal.expression.evaluate import Array
from shoal.expression.tree import names_in
from shoal.numerics.eigenvalues import leading_eigenvalue

Mask = NDArray[np.bool_]
# What rounding leaves of zero, as a share of the terms.
_ZERO = 1e-12
# Published rates are rounded and a kernel is a sum over a mesh, so survival may pass 1 by this much.
_ROUNDED = 0.01
# Nearer than this to an R0 of 1, the generation time is 0/0, and its limit is more accurate.
_STATIONARY = 1e-7
# Zeros are raised, and other values lowered, by these amounts, to tell births that happen to be zero from none.
_RAISED, _LOWERED = 0.037, 0.93
_WHAT_TO_NAME = (
    "List the parameters, variables or flows that make newborn or newly infected individuals, such as a fecundity "
    "or a transmission rate, and none that only move or remove them."
)


class Generations(NamedTuple):
    R0: float
    generation_time: float
    life_expectancy: Array
    by_parameter: Array
    """The derivatives of R0."""
    notes: list[str]


def _births(whole: Array, rest: Array) -> Array:
    births = whole - rest
    return np.where(np.abs(births) <= _ZERO * np.abs(whole), 0.0, births)


def check_births(linear: Linearisation, names: tuple[str, ...]) -> None:
    rest = linear.without(names)
    births, words = _births(linear.matrix, rest.matrix), listing(names, 4)
    if (births < 0).any():
        to, source = (linear.states[k].lstrip("$") for k in np.argwhere(births < 0)[0])
        raise StudyError(
            f"holding {words} at zero raises the entry from {source} to {to}, so these are not just births",
            _WHAT_TO_NAME + " Only the infected states are 'rare'." * bool(linear.rare),
        )
    if not births.any():
        model = linear.model
        written = {**model.parameters, **model.initial}
        free = [key for key in (*linear.smooth_parameters, *model.states) if not names_in(written[key])]
        changes = {key: _LOWERED * linear.values[key] or _RAISED for key in free}
        values = linear.system.values(changes, model)
        other = _births(linear.matrix_at(values), rest.matrix_at(values))
        if not np.nan_to_num(other).any():
            raise StudyError(f"holding {words} at zero removes no births from the matrix", _WHAT_TO_NAME)


def _reached(start: ArrayLike, links: Mask) -> Mask:
    """The states that ``links[to, from]`` lead to."""
    reached = fresh = np.array(start, dtype=bool)
    while (fresh := links[:, fresh].any(axis=1) & ~reached).any():
        reached = reached | fresh
    return reached


def _time_spent(losses: Array) -> Array | None:
    """The fundamental matrix: the time that one from each column's state spends in each row's, if all die."""
    try:
        times: Array = np.linalg.inv(losses).astype(np.float64)
    except np.linalg.LinAlgError:
        return None
    longest = np.abs(times).max(initial=0)
    is_sound = (
        longest * np.abs(losses).max(initial=0) < 1 / _ZERO
        and times.min(initial=0) >= -math.sqrt(_ZERO) * longest
    )
    return times if is_sound and longest < 1 / _ZERO**2 else None


def _multiplies(losses: Array) -> bool:
    """Whether some states grow without births. One that only gathers individuals does not."""
    return bool(leading_eigenvalue(-losses[None], by_real_part=True)[0] > _STATIONARY * np.abs(losses).max())


def generations(linear: Linearisation, names: tuple[str, ...], growth_rate: float) -> Generations:
    model, rest, count = linear.model, linear.without(names), len(linear.states)
    if not np.isfinite(rest.matrix).all():
        raise AnalysisError(
            "without the births, the matrix has an entry that is not a finite number", _WHAT_TO_NAME
        )
    births, losses = _births(linear.matrix, rest.matrix), (model.kind == "map") * np.eye(count) - rest.matrix
    if (
        rest.matrix - np.diag(rest.matrix.diagonal() * (model.kind == "ode")) < -_ZERO * np.abs(losses).max()
    ).any():
        raise AnalysisError(
            "without the births, the matrix has a negative entry where only a number of individuals can stand",
            "Check the rates, and that the states of the matrix count individuals.",
        )
    notes, step = _unlisted_births(linear, losses), model.dt if model.stages else 1.0
    if count > 1 and not rest.matrix.any():
        notes.append(
            "Every entry of the matrix counts as a birth, so nothing survives a step and R0 is just the growth rate. "
            "If some entries are survival, list only the others under 'births', as in \"A[1, j]\" for the first row."
        )
    breeding = _reached(births.any(axis=1), losses != 0) & _reached(births.any(axis=0), losses.T != 0)
    if (times := _time_spent(losses)) is not None:
        life_expectancy = step * times[linear.counts_individuals].sum(axis=0)
    elif not _multiplies(losses) and (part := _time_spent(losses[np.ix_(breeding, breeding)])) is not None:
        life_expectancy, times = np.full(count, np.nan), np.zeros((count, count))
        times[np.ix_(breeding, breeding)] = part
        notes.append(
            "A state that takes no part in breeding never empties, so there are no life expectancies."
        )
    else:
        raise AnalysisError(
            "without the births the population still does not die out, so R0 is not finite",
            "List every kind of birth under 'births', and check that individuals in every stage die or recover.",
        )
    if not breeding.any():
        return Generations(0.0, math.nan, life_expectancy, np.full(len(linear.parameters), np.nan), notes)
    newborn = np.flatnonzero(births.any(axis=1))
    offspring = births[newborn] @ times
    modes = modes_of(offspring[:, newborn], by_real_part=False)
    if not (R0 := float(np.abs(modes.values[0]))):
        return Generations(0.0, math.nan, life_expectancy, np.full(len(linear.parameters), np.nan), notes)
    worth, lifetime = modes.left[0] @ offspring / R0, times[:, newborn] @ modes.right[0]
    slopes = linear.by_parameter(worth, lifetime) + (R0 - 1) * rest.by_parameter(worth, lifetime)
    if not breeding.all():
        leading = leading_eigenvalue(
            linear.matrix[np.ix_(breeding, breeding)][None], by_real_part=model.kind == "ode"
        )
        own = float(dominance(model, leading.astype(np.complex128))[0])
        if abs(own - growth_rate) > _STATIONARY * np.abs(linear.matrix).max():
            growth_rate = own
            notes.append(
                "The growth rate is that of a state that takes no part in breeding. The generation time uses that "
                f"of the other states, {own:.6g}."
            )
    if abs(math.log(R0)) < _STATIONARY:
        time = step * float(worth @ lifetime)
    else:
        time = math.log(R0) / (
            math.log(growth_rate) if model.kind == "map" and not model.stages else growth_rate
        )
    return Generations(R0, time, life_expectancy, slopes, notes)


def _unlisted_births(linear: Linearisation, losses: Array) -> list[str]:
    gains = -losses[linear.counts_individuals].sum(axis=0) * linear.counts_individuals > _ROUNDED * (
        1 if linear.model.kind == "map" else np.abs(losses.diagonal())
    )
    if not gains.any():
        return []
    return [
        f"Even without the births, one individual in {linear.states[gains.argmax()].lstrip('$')} gives rise to "
        "more than one. If the states count individuals, 'births' leaves some out, or a survival is above 1."
    ]
