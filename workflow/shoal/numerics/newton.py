"""Newton's method on a batch of systems, and the linear solver under it.

Nothing here has a scale of its own: a residual counts as zero when it is as small as rounding can make it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array

Mask = NDArray[np.bool_]
Cells = NDArray[np.intp]
# A scaled matrix that enlarges an arbitrary vector more than this is singular within rounding.
_SINGULAR = 1e15
# The pseudo-inverse drops singular values below this share, with a margin so that such a matrix loses one.
_RANK_TOLERANCE = 10 / _SINGULAR
GOLDEN_ANGLE = 2.4
"""Cosines of its multiples make an arbitrary vector, with no pattern that a model would share."""


class Linear(NamedTuple):
    """Equations at some points, which have their unknowns along the last axis."""

    residual: Array
    jacobian: Array
    noise: Array
    """How large rounding alone may make the residual."""

    @property
    def is_solved(self) -> Mask:
        return np.asarray((np.abs(self.residual) <= self.noise).all(axis=-1))


class Roots(NamedTuple):
    points: Array
    found: Mask
    first_step: Array
    """Where the first step landed."""


def newton(
    linearise: Callable[[Array, Cells], Linear],
    start: Array,
    least_sizes: Array,
    most_steps: int,
    restrict: Callable[[Array, Array, Linear, Cells], Array] | None = None,
) -> Roots:
    """From each row of ``start``. Both functions are also told which rows their points belong to.

    An unknown's size is its value, but at least ``least_sizes``. ``restrict(old, new, equations, rows)`` gives the
    points to go on from, with NaN for those to give up.
    """
    points, first, found = start.copy(), start.copy(), np.zeros(len(start), dtype=bool)
    x, active, least = start, np.arange(len(start)), np.broadcast_to(least_sizes, start.shape)
    with np.errstate(all="ignore"):
        for step in range(most_steps if len(start) else 0):
            local = linearise(x, active)
            found[active] = solved = local.is_solved
            if not (going := ~solved & np.isfinite(local.residual).all(axis=1)).all():
                active, x, local = active[going], x[going], Linear(*(part[going] for part in local))
            if not len(active):
                break
            new = x - solve_linear(local.jacobian, local.residual, np.maximum(np.abs(x), least[active]))
            if step == 0:
                first[active] = new
            points[active] = x = restrict(x, new, local, active) if restrict else new
            if not (going := np.asarray(np.isfinite(x).all(axis=1))).all():
                active, x = active[going], x[going]
            if not len(active):
                break
    return Roots(points, found, first)


def solve_linear(matrices: Array, targets: Array, sizes: Array) -> Array:
    """Solve a batch of linear systems whose unknowns have these sizes; a singular one by least squares."""
    size, sizes = matrices.shape[1], np.where(sizes > 0, sizes, 1.0)
    scaled = matrices * sizes[:, None, :]
    rows = np.einsum("cij->ci", np.abs(scaled))
    rows[rows == 0] = 1.0
    scaled /= rows[..., None]
    columns = np.einsum("cij->cj", np.abs(scaled))
    columns[columns == 0] = 1.0
    scaled /= columns[:, None]
    right = np.empty((len(matrices), size, 2))
    right[..., 0], right[..., 1] = targets / rows, np.cos(np.arange(size) * GOLDEN_ANGLE + 1)
    if (broken := ~np.isfinite(np.einsum("cj->c", columns))).any():
        scaled[broken], right[broken] = np.eye(size), np.nan
    try:
        solution = np.linalg.solve(scaled, right)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(scaled)[0] != 0
        solution = np.full(right.shape, np.inf)
        solution[regular] = np.linalg.solve(scaled[regular], right[regular])
    if (singular := np.einsum("ci->c", np.abs(solution[..., 1])) > _SINGULAR).any():
        solution[singular] = np.linalg.pinv(scaled[singular], rcond=_RANK_TOLERANCE) @ right[singular]
    return np.asarray(solution[..., 0] * sizes / columns)
