"""Searching along one axis in batches: a scan, then zooming in on its peaks and its changes of sign."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array
from shoal.numerics import grids

# Gives a value for each point, or NaN.
Function = Callable[[Array], Array]
# Each round cuts an interval into 16 parts, so 13 rounds of narrowing reach the 52 bits of a double.
_SHARES, _ROUNDS = np.linspace(0, 1, 17), 13
# The extra points of a scan reach down to this share of the interval, or to a positive low end divided by this.
_NEAREST, _LOW_END_DIVISOR = 1e-7, 10
# They reach up to this many steps of the even grid, which serves beyond that.
_REFINED_STEPS = 5
# Their default density puts neighbours about a fifth apart, and their number is limited to bound the work.
_POINTS_PER_DECADE, _MOST_EXTRA_POINTS = 12, 400
# All peaks get this many rounds, so that they are ranked by more than the scan, before the lower ones are dropped.
_ROUNDS_FOR_ALL = 2
# A peak is located once the values around it agree to this share, which is rounding.
_FLAT = 1e-15
ROUNDING_ULPS = 4
"""A value is higher than another only by more than this many units in the last place."""
UNDEFINED = 2
"""Stands for the sign of a function that has no value."""


def scan_axis(low: float, high: float, count: int, per_decade: float = _POINTS_PER_DECADE) -> Array:
    """An even grid, with further points ever closer to the low end or to zero.

    Rates and efforts often matter only in a small part of a wide interval, close to its low end or to zero.
    """
    even = grids.by_count(low, high, count)
    span, origin = high - low, 0.0 if low < 0 <= high else low
    nearest = min(_NEAREST, low / span / _LOW_END_DIVISOR) if low > 0 else _NEAREST
    widest = min(_REFINED_STEPS / (count - 1), 0.5)
    extra = min(int(per_decade * np.log10(widest / nearest)) + 2, _MOST_EXTRA_POINTS)
    offsets = span * np.geomspace(nearest, widest, extra)
    near = np.concatenate([origin - offsets, origin + offsets])
    return np.union1d(even, near[(near > low) & (near < high)])


def ranked(values: Array) -> Array:
    """With NaN below every number."""
    return np.where(np.isnan(values), -np.inf, values)


def peaks(values: Array) -> NDArray[np.intp]:
    """The positions of the local maxima, highest first. A flat top counts once, by its first point."""
    heights = ranked(values)
    starts = np.flatnonzero(np.r_[True, heights[1:] != heights[:-1]])
    levels = np.r_[-np.inf, heights[starts], -np.inf]
    tops: NDArray[np.intp] = starts[(levels[1:-1] > levels[:-2]) & (levels[1:-1] > levels[2:])]
    return tops[np.argsort(-heights[tops], kind="stable")]


def _across(low: Array, high: Array) -> Array:
    points: Array = np.minimum(low[:, None] + (high - low)[:, None] * _SHARES, high[:, None])
    points[:, -1] = high
    return points


def zoom(
    function: Function, axis: Array, values: Array, tops: NDArray[np.intp], keep: int, rounds: int = _ROUNDS
) -> tuple[Array, Array]:
    """The highest point near each of ``tops``, and its value; only the best ``keep`` are followed to the end.

    It needs no derivative, so a kink, a jump or the edge of a failing region is found as well as a smooth top.
    """
    best, height = axis[tops], values[tops]
    low, high = axis[np.maximum(tops - 1, 0)], axis[np.minimum(tops + 1, len(axis) - 1)]
    for attempt in range(rounds):
        if attempt == _ROUNDS_FOR_ALL:
            kept = np.argsort(-height, kind="stable")[:keep]
            best, height, low, high = best[kept], height[kept], low[kept], high[kept]
        points = _across(low, high)
        found = ranked(function(points.ravel())).reshape(points.shape)
        rows, top = np.arange(len(best)), found.argmax(axis=1)
        better = found[rows, top] > height + ROUNDING_ULPS * np.spacing(np.abs(height))
        best, height = np.where(better, points[rows, top], best), np.where(better, found[rows, top], height)
        reach = (high - low) / (len(_SHARES) - 1)
        low, high = np.maximum(best - reach, low), np.minimum(best + reach, high)
        if attempt > _ROUNDS_FOR_ALL and np.all(found.min(axis=1) >= height - _FLAT * np.abs(height)):
            break
    return best, height


def narrow(
    side: Callable[[Array], NDArray[Any]], low: Array, high: Array, rounds: int = _ROUNDS, enough: float = 0.0
) -> tuple[Array, Array]:
    """Shrink intervals to where ``side`` first differs from its value at their low end.

    An interval that ends where ``side`` is ``UNDEFINED`` need only be as narrow as ``enough``.
    """
    for _ in range(rounds if len(low) else 0):
        points = _across(low, high)
        sides = side(points.ravel()).reshape(points.shape)
        differs = sides != sides[:, :1]
        differs[:, -1] = True
        rows, first = np.arange(len(low)), differs.argmax(axis=1)
        low, high = points[rows, first - 1], points[rows, first]
        least = np.maximum(2 * np.spacing(np.abs(high)), enough * (sides[rows, first] == UNDEFINED))
        if np.all(high - low <= least):
            break
    return low, high
