"""Telling a stock, which has no meaning below zero, from a quantity that may have either sign.

That the equations take a state through zero does not decide it, since a fixed quota does so too. A state is a
stock unless the form of its equation shows otherwise. Nothing is guessed for a model that has the key ``signed``.
"""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from shoal.errors import listing
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr, apply, dependents, name, names_in, walk
from shoal.expression.vector_field import VectorField
from shoal.model.delays import MEMORY
from shoal.model.model import Model
from shoal.numerics.newton import Mask
from shoal.solvers.request import Values
from shoal.solvers.system import System

REMEDY = "If it may be negative, list it under 'signed' in the model"
_LOGARITHM = re.compile(r"(log|ln)(_|10|[A-Z]|[a-rt-z]$)")
_SAMPLES = 48
# Two effects are the same if they differ by less than the first share of their own size and the second of a typical
# one. An effect is curved if it departs from its tangent by a thousand times that.
_SAME, _SAME_NEAR_ZERO, _CURVED = 1e-6, 1e-9, 1e3
# The examination takes a time that grows with the cube of the number of states.
_MOST_EXAMINED = 200


def remembered(model: Model) -> Mask:
    """The hidden states in which a map keeps what it delays, whatever sign that has."""
    return np.array([key.startswith(MEMORY) for key in model.states], dtype=bool)


@lru_cache(maxsize=256)
def signed_states(system: System, model: Model) -> Mask:
    """The states of ``model``, the system's own or a part of it, that may be negative wherever they start."""
    return _declared_or_guessed(system, model) | remembered(model)


def _declared_or_guessed(system: System, model: Model) -> Mask:
    states = [name(key) for key in model.states]
    if (declared := system.blueprint.signed) is not None:
        return np.array([key in declared for key in model.states])
    if system.blueprint.kind not in ("map", "ode"):
        return np.zeros(len(states), dtype=bool)
    if len(states) > _MOST_EXAMINED:
        return np.array([bool(_LOGARITHM.match(key)) for key in model.states])
    model = model.unrolled()
    values, points = _samples(system, model)
    nodes = set(walk([*model.rates, *model.inline(model.variables.values())]))
    signed, logarithm, closed = np.zeros((3, len(states)), dtype=bool)
    felt, lowered = np.zeros((2, len(states), len(states)), dtype=bool)
    with np.errstate(all="ignore"):
        for i, (state, rate) in enumerate(zip(states, model.rates, strict=True)):
            field, own = VectorField([rate], model.states), np.arange(len(states)) == i
            at_zero, slopes = (part[:, 0] for part in field.value_and_jacobian(points * ~own, values))
            overshoots = model.kind == "map" and (slopes[:, i] < 0).all()
            closed[i] = not np.nan_to_num(at_zero).any() and not overshoots
            felt[i] = np.nan_to_num(slopes).any(axis=0) & ~own
            lowered[i] = (slopes < 0).all(axis=0) & (at_zero < 0).any() & ~own
            ahead, behind = (field(points * np.where(own, k, 1), values)[:, 0] - at_zero for k in (1, -1))
            logarithm[i] = apply("exp", state) in nodes or bool(_LOGARITHM.match(state.value))
            symmetric = _is_symmetric(ahead, behind, slopes[:, i] * points[:, i])
            signed[i] |= symmetric and not _is_per_head(rate, state)
            if model.kind == "ode" and rate in states:  # a position and its velocity
                signed[[i, states.index(rate)]] = True
    # Feedback through zero is a sign. A removal that takes no notice of the stock, or by a population, is a quota.
    signed = (signed | (lowered & felt.T & ~closed).any(axis=1)) & ~closed | logarithm
    while (driven := (felt & signed).any(axis=1) & ~signed & ~closed).any():
        signed |= driven
    return signed


def guess_notes(system: System, model: Model, initial: Array, points: Array) -> list[str]:
    """For a result that shows these points, by row and state, from these initial states."""
    negative = ((points < 0) & (initial >= 0)).any(axis=0) & ~remembered(model)
    if system.blueprint.signed is not None or not negative.any():
        return []
    guessed = [
        key for key, own in zip(model.states, negative & signed_states(system, model), strict=True) if own
    ]
    note = (
        f"This result rests on a guess, from names and equations, that {listing(guessed)} may be negative. "
        f"To confirm it, add 'signed: [{', '.join(guessed[:3])}]' to the model; if no state may, add 'signed: []'."
    )
    return [note] if guessed else []


def _samples(system: System, model: Model) -> tuple[Values, Array]:
    """Parameters near their values, none of them zero, and positive states over many scales."""
    values, random = system.values(model=system.model), np.random.default_rng(0)
    varied = {
        key: (values[key] or 1.0) * random.uniform(0.5, 1, _SAMPLES)
        for key in names_in(*model.rates)
        if key not in model.equations
    }
    sizes = np.array([abs(values[key]) or 1.0 for key in model.states])
    return varied, sizes * 10 ** random.uniform(-2, 2, (_SAMPLES, len(sizes)))


def _is_symmetric(ahead: Array, behind: Array, straight: Array) -> bool:
    """Whether a state's effect on itself is curved, and the same in size on both sides of zero."""
    margin = _SAME * np.abs(ahead) + _SAME_NEAR_ZERO * np.median(np.abs(ahead))
    mirrored = any((np.abs(ahead - sign * behind) <= margin).all() for sign in (1, -1))
    return mirrored and bool((np.abs(ahead - straight) > _CURVED * margin).any())


def _is_per_head(rate: Expr, state: Expr) -> bool:
    """Whether the state multiplies a sum that it is also part of, as in r*N*(1 - (N/K)^2)."""
    own = dependents([rate], [state])
    return any(
        tree.op in ("mul", "div")
        and own.issuperset(tree.args)
        and any(arg.op in ("add", "sub") for arg in tree.args)
        for tree in walk([rate])
    )
