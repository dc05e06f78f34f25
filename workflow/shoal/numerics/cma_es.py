"""Maximisation from several starts at once in the unit box, by CMA-ES.

The method is from Hansen, "The CMA Evolution Strategy: A Tutorial". It follows ridges and kinks, and asks for its
points in batches, which suits the compiled engine; SciPy's local methods ask for one point at a time.
"""

from __future__ import annotations

import numpy as np

from shoal.expression.evaluate import Array
from shoal.numerics.scan import ROUNDING_ULPS, Function, ranked

# The population is larger than Hansen's default, since a batch costs little more than one point.
_BASE_POPULATION, _POPULATION_PER_AXIS = 24, 8
# The limit on generations grows with the dimension, as the time to adapt the covariance does.
_BASE_GENERATIONS, _GENERATIONS_PER_AXIS = 150, 100
# Variances are at least this share of the largest, since rounding can make them negative.
_LEAST_VARIANCE = 1e-15
# The penalty on the squared distance outside the box, as a share of the spread of the values.
_BOUNDARY_PENALTY = 0.1
# A population with a value at fewer than one point in this many has too few to select from.
_FEASIBLE_ONE_IN = 4
# A start has converged when its values agree to the first share, or its steps are the second share of the first step.
_VALUE_TOLERANCE, _STEP_TOLERANCE = 1e-14, 1e-10


def cma_es(
    function: Function,
    starts: Array,
    heights: Array,
    reach: Array,
    random: np.random.Generator,
    least_step: float = _STEP_TOLERANCE,
) -> tuple[Array, Array]:
    """The best point found from each start, and its value. ``reach`` is the first step along each axis."""
    count, size = starts.shape
    population = _BASE_POPULATION + _POPULATION_PER_AXIS * size
    # The weights, the learning rates and the expected length of a normal vector follow Hansen's tutorial.
    weights = np.log(population // 2 + 0.5) - np.log(np.arange(1, population // 2 + 1))
    weights /= weights.sum()
    mu_eff = 1 / np.sum(weights**2)
    path_rate = (mu_eff + 2) / (size + mu_eff + 5)
    damping = 1 + path_rate + 2 * max(0.0, np.sqrt((mu_eff - 1) / (size + 1)) - 1)
    covariance_rate = min(0.5, 2 * (mu_eff - 2 + 1 / mu_eff) / ((size + 2) ** 2 + mu_eff))
    expected = np.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))

    best, heights = starts.copy(), heights.copy()
    centre, step, path = starts.copy(), np.ones(count), np.zeros((count, size))
    covariance = np.eye(size) * reach[:, None, :] ** 2
    active = np.arange(count)
    for _ in range(_BASE_GENERATIONS + _GENERATIONS_PER_AXIS * size):
        variances, axes = np.linalg.eigh(covariance[active])
        lengths = np.sqrt(np.maximum(variances, _LEAST_VARIANCE * variances[:, -1:]))
        root = (axes * lengths[:, None, :]) @ axes.transpose(0, 2, 1)
        draws = random.standard_normal((len(active), population, size))
        moves = draws @ root
        unclipped = centre[active, None] + step[active, None, None] * moves
        points = np.clip(unclipped, 0, 1)
        found = ranked(function(points.reshape(-1, size))).reshape(-1, population)

        rows, top = np.arange(len(active)), found.argmax(axis=1)
        better = found[rows, top] > heights[active] + ROUNDING_ULPS * np.spacing(np.abs(heights[active]))
        best[active[better]], heights[active[better]] = points[rows, top][better], found[rows, top][better]

        # A point outside the box has the value of its nearest point inside, less a penalty for the distance.
        spread = np.where(np.isfinite(found), heights[active, None] - found, 0).max(axis=1)
        width = step[active] * lengths[:, -1]
        outside = np.sum((unclipped - points) ** 2, axis=2) / width[:, None] ** 2
        penalty = _BOUNDARY_PENALTY * np.abs(spread)[:, None] * outside
        order = np.argsort(penalty - found, axis=1, kind="stable")[:, : len(weights)]
        chosen = moves[rows[:, None], order]
        centre[active] += step[active, None] * (weights @ chosen)
        path[active] *= 1 - path_rate
        path[active] += np.sqrt(path_rate * (2 - path_rate) * mu_eff) * (
            weights @ draws[rows[:, None], order]
        )
        step[active] *= np.exp(path_rate / damping * (np.linalg.norm(path[active], axis=1) / expected - 1))
        covariance[active] *= 1 - covariance_rate
        covariance[active] += covariance_rate * (chosen.transpose(0, 2, 1) * weights) @ chosen

        # A population whose points mostly have no value goes back to its best point, with half the step.
        lost = active[
            ~np.isfinite(found[rows, order[:, -1]])
            & (np.isfinite(found).sum(axis=1) < population // _FEASIBLE_ONE_IN)
        ]
        centre[lost], step[lost] = best[lost], step[lost] / 2
        value_range = np.ptp(np.where(np.isfinite(found), found, 0), axis=1)
        level = value_range <= _VALUE_TOLERANCE * np.abs(heights[active])
        active = active[
            ~(level & np.isfinite(found).all(axis=1)) & (width > least_step * reach[active].max(axis=1))
        ]
        if not len(active):
            break
    return best, heights
