"""The cells in which a rule jumps, so that a mixture of the choices at their corners would be a poor one."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.policy.bellman import Bellman, Cases
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME

# The mixture must lose this share of a typical reward. Less may come from the interpolation of values.
_LOSS = 0.01


def jumping_cells(bellman: Bellman, rule: Cases, later: Array) -> NDArray[np.bool_]:
    """By the node at a cell's first corner. ``rule`` has the nodes with their choices, and ``later`` the next values.

    At a cell's centre, the mean of the corners' choices is compared with those choices themselves. Where the worth of
    a choice is concave the mean is never worse; with a fixed cost, or between two plans, it may be far worse.
    """
    mesh, step = bellman.mesh, bellman.step
    first = np.arange(mesh.size).reshape(mesh.shape)[(slice(-1),) * len(mesh.shape)].ravel()
    corners = [first + offset for offset, _ in mesh.corners([np.zeros(1)] * len(mesh.shape))]
    keys = [*step.states, *(choice.key for choice in step.choices)]
    around = {key: np.array([rule[key][nodes] for nodes in corners]) for key in keys}
    centre = {key: own.mean(axis=0) for key, own in around.items()} | {TIME.value: rule[TIME.value]}

    def worth(chosen: Cases) -> Array:
        cases = dict(centre)
        for position, choice in enumerate(step.choices):
            low, high = bellman.bounds(position, cases)
            cases[choice.key] = np.clip(chosen[choice.key], low, high)
        return bellman.worth(cases, later)

    rewards = np.abs(bellman.worth(rule, np.zeros(mesh.size)))
    typical = rewards[np.isfinite(rewards)].sum() / mesh.size
    apart = np.mean(
        [worth({key: own[k] for key, own in around.items()}) for k in range(len(corners))], axis=0
    )
    found = np.zeros(mesh.size, dtype=bool)
    found[first] = apart > worth(centre) + _LOSS * typical
    for choice in step.choices:
        if choice.options is not None:
            found[first] |= np.ptp(around[choice.key], axis=0) > 0
    return found
