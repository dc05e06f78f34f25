"""What priors add to the negative log-likelihood, with its gradient and a curvature that is never negative."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from shoal.analysis.fitting.coordinates import Coordinates
from shoal.expression.evaluate import Array

Cost = Callable[[Array], Array]
Quantity = Callable[[Mapping[str, Array]], Array]
"""A derived quantity, from the values of the estimates by name."""
# The step of finite differences: in coordinates, or as a share of a derived quantity.
_STEP = 1e-4


def slopes_of(function: Callable[[Array], Array], space: Coordinates, places: Array) -> Array:
    """The gradient of a function of places, by central differences within the bounds."""
    count, size = places.shape
    around = space.moved(places[:, None, None], np.array([-_STEP, _STEP])[:, None, None] * np.eye(size))
    below, above = function(around.reshape(-1, size)).reshape(count, 2, size).transpose(1, 0, 2)
    return np.asarray((above - below) / (around[:, 1] - around[:, 0]).sum(axis=-1))


def _derivatives(costs: Array, step: Array | float) -> tuple[Array, Array]:
    """From the costs one step below a point, at it and above it. At the edge of a prior's support they are zero."""
    below, here, above = costs
    first, second = (above - below) / (2 * step), np.abs(above - 2 * here + below) / step**2
    return np.where(np.isfinite(second), first, 0.0), np.where(np.isfinite(second), second, 0.0)


@dataclass(frozen=True, eq=False)
class Penalties:
    on_estimates: Mapping[str, Cost] = field(default_factory=dict)
    on_derived: Sequence[tuple[Quantity, Cost]] = ()

    def __call__(self, named: Callable[[Array], Mapping[str, Array]], places: Array) -> Array | float:
        if not (self.on_estimates or self.on_derived):
            return 0.0
        values = named(places)
        costs = [cost(values[key]) for key, cost in self.on_estimates.items()]
        return np.asarray(sum([*costs, *(cost(quantity(values)) for quantity, cost in self.on_derived)]))

    def add_slopes(
        self, names: Sequence[str], space: Coordinates, places: Array, gradient: Array, curvature: Array
    ) -> None:
        sides = np.array([-1.0, 0.0, 1.0])[:, None]
        if self.on_estimates:
            centres = np.clip(places, space.low + 2 * _STEP, space.high - 2 * _STEP)
            around = space.values(centres + _STEP * sides[..., None])
        for key, cost in self.on_estimates.items():
            i = names.index(key)
            first, second = _derivatives(cost(around[..., i]), _STEP)
            gradient[:, i] += first
            curvature[:, i, i] += second
        for quantity, cost in self.on_derived:

            def value(at: Array, quantity: Quantity = quantity) -> Array:
                return quantity(dict(zip(names, space.values(at).T, strict=True)))

            here, slopes = value(places), np.nan_to_num(slopes_of(value, space, places))
            step = _STEP * np.abs(slopes).max(axis=1)
            first, second = _derivatives(cost(here + step * sides), step)
            gradient += first[:, None] * slopes
            curvature += second[:, None, None] * slopes[:, None] * slopes[..., None]
