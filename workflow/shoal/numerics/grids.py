"""Grids built from whole numbers, so that 0.1 + 0.2 is 0.3 on them, and their products."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from shoal import limits
from shoal.expression.evaluate import Array

# A fraction is simple up to this denominator, which takes in every number with twelve decimals.
_LARGEST_DENOMINATOR = 10**12
# Doubles hold every whole number below this exactly.
_EXACT_INTEGERS = 2**53
# A remainder below this share of a step is rounding, and gets no step of its own.
_STEP_TOLERANCE = 1e-7


def _exact(value: float) -> Fraction:
    """The simple fraction that a double stands for, if there is one."""
    simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if float(simple) == value else Fraction(value)


def _progression(first: Fraction, step: Fraction, count: int) -> Array:
    limits.GRID_POINTS.check(count)
    positions = np.arange(count, dtype=np.float64)
    scale = math.lcm(first.denominator, step.denominator)
    if scale * max(abs(first) + count * abs(step), Fraction(1)) < _EXACT_INTEGERS:
        return (float(first * scale) + positions * float(step * scale)) / scale
    return float(first) + positions * float(step)


def by_count(low: float, high: float, count: int) -> Array:
    points = _progression(_exact(low), (_exact(high) - _exact(low)) / max(count - 1, 1), count)
    points[-1] = high if count > 1 else low
    return points


def by_step(low: float, high: float, step: float) -> Array:
    """Both ends are included: if the step does not divide the range, the last step is shorter."""
    steps = abs(high - low) / step
    limits.GRID_POINTS.check(steps)
    whole = max(math.ceil(steps - _STEP_TOLERANCE), int(high != low))
    points = _progression(_exact(low), _exact(math.copysign(step, high - low)), whole + 1)
    points[-1] = high
    return points


def round_step(span: float, most: int) -> float:
    """The smallest of 1, 2, 5, 10, ... times a power of ten that cuts ``span`` into at most ``most`` parts."""
    exponent = math.floor(math.log10(span / most))
    return next(step for digit in (1, 2, 5, 10, 20) if span / (step := float(f"{digit}e{exponent}")) <= most)


def cell_count(grids: Mapping[str, Array]) -> int:
    return math.prod(len(grid) for grid in grids.values())


def coarser(shape: Sequence[int], most: int) -> list[NDArray[np.bool_]]:
    """For each axis, evenly spread points to keep, ends included, so that at most about ``most`` cells remain."""
    kept, room = {}, float(most)
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        count = min(shape[axis], max(round(room ** (1 / (len(shape) - done))), 2))
        kept[axis] = np.zeros(shape[axis], dtype=bool)
        kept[axis][np.rint(np.linspace(0, shape[axis] - 1, count)).astype(int)] = True
        room /= count
    return [kept[axis] for axis in range(len(shape))]


def product(grids: Mapping[str, Array], cells: range | None = None) -> dict[str, Array]:
    """Some cells of the product of grids, in which the last name changes fastest."""
    cells = range(cell_count(grids)) if cells is None else cells
    return at(grids, np.arange(cells.start, cells.stop))


def sample(grids: Mapping[str, Array], most: int) -> tuple[dict[str, Array], int]:
    """The cells of a product and their number; of a larger one than ``most``, always the same corners and others."""
    if (count := cell_count(grids)) <= most:
        return product(grids), count
    random, axes = np.random.default_rng(0), list(grids.values())
    high = random.random((max(most // 2, 2), len(axes))) < 0.5
    high[0], high[1] = False, True
    corners = np.unique(np.where(high, [axis.max() for axis in axes], [axis.min() for axis in axes]), axis=0)
    others = np.column_stack([random.choice(axis, most - len(corners)) for axis in axes])
    points = np.unique(np.vstack([corners, others]), axis=0)
    return dict(zip(grids, points.T, strict=True)), len(points)


def at(grids: Mapping[str, Array], cells: NDArray[np.intp]) -> dict[str, Array]:
    """Those cells of the product that have these numbers."""
    if not grids:
        return {}
    positions = np.unravel_index(cells, [len(grid) for grid in grids.values()])
    return {key: grid[position] for (key, grid), position in zip(grids.items(), positions, strict=True)}
