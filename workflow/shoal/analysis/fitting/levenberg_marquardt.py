"""Levenberg–Marquardt descent within bounds, from many places side by side.

Each round tries several steps at once, since a batch costs little more than one run: three with Levenberg's damping,
which is the same in all coordinates and keeps weakly determined parameters from taking huge steps, and two with
Marquardt's, which is proportional to each coordinate's curvature.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.fitting.coordinates import Coordinates
from shoal.expression.evaluate import Array

# Both dampings start at this share of the curvature, so the first steps are close to Gauss–Newton steps.
_FIRST_DAMPING = 1e-3
# Levenberg's damping is tried at these multiples, and grows by the factor if none of them improves the fit.
_LEVENBERG_TRIALS, _LEVENBERG_INCREASE = np.array([1 / 12, 1, 12]), 200
# Marquardt's damping is multiplied by the first after an improvement, and otherwise by the second.
_MARQUARDT_DECREASE, _MARQUARDT_INCREASE = 0.1, 20
# The dampings stay within these limits, so that a few rounds can bring them back.
_LEAST_LEVENBERG, _LEAST_MARQUARDT, _MOST_DAMPING = 1e-18, 1e-14, 1e6
# The last trial has almost no damping: it is the Gauss–Newton step, which predicts the gain that is left.
_GAUSS_NEWTON_DAMPING = 1e-12
# The diagonal is raised by this share against singular matrices, and by this amount against division by zero.
_RIDGE, _TINY = 1e-13, 1e-200
# No coordinate moves further than this in a step, since the linearisation holds only nearby.
_LONGEST_STEP = 3.0
# A start is finished after this many rounds in a row with no gain above the tolerance.
_PATIENCE = 5


class Surface(Protocol):
    """A function to minimise, over batches of places."""

    @property
    def coordinates(self) -> Coordinates: ...
    def __call__(self, places: Array) -> Array: ...
    def linearised(self, places: Array) -> tuple[Array, Array]: ...


def _solve(curvature: Array, added: Array, gradient: Array) -> Array:
    """Steps by place and trial, with ``added`` on the diagonal. Scaling keeps the matrices well conditioned."""
    diagonal = np.einsum("cii->ci", curvature)[:, None]
    scale = 1 / np.sqrt(diagonal * (1 + _RIDGE) + added + _TINY)
    matrices = curvature[:, None] * scale[..., None] * scale[..., None, :]
    matrices = np.where(np.eye(gradient.shape[-1], dtype=bool), 1.0, matrices)
    steps = -scale * np.linalg.solve(matrices, (scale * gradient[:, None])[..., None])[..., 0]
    return np.where(np.isfinite(steps), steps, 0.0)


def levenberg_marquardt(
    objective: Surface,
    starts: Array,
    rounds: int,
    tolerance: float,
    held: NDArray[np.bool_] | None = None,
) -> tuple[Array, Array]:
    """The places reached and their values. Coordinates that are ``held``, by start, do not move."""
    space = objective.coordinates
    places, values = starts.copy(), objective(starts)
    held = np.zeros(places.shape, dtype=bool) if held is None else held
    levenberg, marquardt = np.full((2, len(places)), _FIRST_DAMPING)
    idle = np.where(np.isfinite(values), 0, _PATIENCE)
    for _ in range(rounds):
        if not len(going := np.flatnonzero(idle < _PATIENCE)):
            break
        here = places[going]
        gradient, curvature = objective.linearised(here)
        free = ~(
            held[going] | ((here <= space.low) & (gradient > 0)) | ((here >= space.high) & (gradient < 0))
        )
        gradient, curvature = gradient * free, curvature * free[:, None] * free[..., None]
        diagonal = np.einsum("cii->ci", curvature)
        uniform = (
            (levenberg[going] * diagonal.max(axis=1))[:, None, None]
            * _LEVENBERG_TRIALS[:, None]
            * np.ones_like(here)[:, None]
        )
        scaled = (
            diagonal[:, None]
            * np.column_stack([marquardt[going], np.full(len(going), _GAUSS_NEWTON_DAMPING)])[..., None]
        )
        steps = _solve(curvature, np.concatenate([uniform, scaled], axis=1), gradient)
        predicted_gain = -np.einsum("cp,cp->c", gradient, steps[:, -1]) / 2
        capped = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
        trials = np.concatenate(
            [space.moved(here[:, None], capped[:, :4]), space.moved_straight(here[:, None], steps[:, 3:4])],
            axis=1,
        )
        tried = objective(trials.reshape(-1, here.shape[1])).reshape(len(going), -1)
        gains = values[going, None] - tried
        levenberg[going] *= np.where(
            gains[:, :3].max(axis=1) > 0,
            _LEVENBERG_TRIALS[gains[:, :3].argmax(axis=1)] / 2,
            _LEVENBERG_INCREASE,
        )
        marquardt[going] *= np.where(gains[:, 3:].max(axis=1) > 0, _MARQUARDT_DECREASE, _MARQUARDT_INCREASE)
        levenberg = np.clip(levenberg, _LEAST_LEVENBERG, _MOST_DAMPING)
        marquardt = np.clip(marquardt, _LEAST_MARQUARDT, _MOST_DAMPING)
        best, gain = gains.argmax(axis=1), gains.max(axis=1)
        better = np.flatnonzero(gain > 0)
        places[going[better]], values[going[better]] = (
            trials[better, best[better]],
            tried[better, best[better]],
        )
        idle[going] = np.where(
            gain > tolerance, 0, np.where(predicted_gain < tolerance, _PATIENCE, idle[going] + 1)
        )
    return places, values
