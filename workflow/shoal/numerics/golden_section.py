"""The maxima of many functions on [0, 1] at once: a scan, then a golden-section search around its two best peaks.

It needs no derivative, so a kink, a jump or the edge of a region without values is found as well as a smooth top.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array

# The value of each of these functions at a point of its own; minus infinity where it has none.
Functions = Callable[[NDArray[np.intp], Array], Array]
_GOLDEN = (3 - 5**0.5) / 2
# Values that differ by less than this share are equal. The lowest point among equals is taken.
_SAME = 1e-13
# Further points of the scan. Those beside the ends tell a maximum at an end from one near it.
_NEAR_ENDS = (1e-6, 1e-3, 1 - 1e-6)


def higher(values: Array, others: Array) -> NDArray[np.bool_]:
    """By more than rounding."""
    return values * (1 - _SAME * np.sign(values)) > others


def best_among(functions: Functions, count: int, points: Array) -> tuple[Array, Array]:
    """For each function, the best of the points and its value there."""
    heights, tops = _scanned(functions, count, points)
    return points[tops], heights[np.arange(count), tops]


def _scanned(functions: Functions, count: int, points: Array) -> tuple[Array, NDArray[np.intp]]:
    heights = functions(np.tile(np.arange(count), len(points)), points.repeat(count)).reshape(-1, count).T
    return heights, higher(heights.max(axis=1, keepdims=True), heights).argmin(axis=1)


def maximise(functions: Functions, count: int, scan: int, tolerance: float) -> tuple[Array, Array]:
    """For each function, its highest point to within ``tolerance`` and its value there."""
    points = np.union1d(np.linspace(0, 1, scan), _NEAR_ENDS)
    heights, tops = _scanned(functions, count, points)
    around, every = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf), np.arange(count)
    peaks = np.where(higher(heights, around[:, :-2]) & (heights >= around[:, 2:]), heights, -np.inf)
    peaks[every, tops] = -np.inf
    rivalled = np.flatnonzero(peaks.max(axis=1) > -np.inf)
    rows, at = np.append(every, rivalled), np.append(tops, peaks[rivalled].argmax(axis=1))

    best, height, below = points[at], heights[rows, at], around[rows, at]
    low, high = points[np.maximum(at - 1, 0)], points[np.minimum(at + 1, len(points) - 1)]
    going = np.flatnonzero((low < best) & (best < high))
    while len(going := going[high[going] - low[going] > tolerance]):
        a, x, b, top = low[going], best[going], high[going], height[going]
        downwards = x - a > b - x
        probe = x + _GOLDEN * (np.where(downwards, a, b) - x)
        found = functions(rows[going], probe)
        better = np.where(downwards, found >= top, found > top)
        best[going], height[going] = np.where(better, probe, x), np.where(better, found, top)
        loser, is_below = np.where(better, x, probe), better != downwards
        low[going], high[going] = np.where(is_below, loser, a), np.where(is_below, b, loser)
        below[going] = np.where(is_below, np.minimum(found, top), below[going])

    # A level stretch that begins with a jump and reaches 1, as of a switch that is on or off, is given by 1.
    with np.errstate(invalid="ignore"):
        best[
            (heights[rows, -1] >= height) & (height - below > (height - heights[rows, 0]) / 2) & (at > 0)
        ] = 1
    wins = np.flatnonzero(higher(height[count:], height[rivalled]))
    best[rivalled[wins]], height[rivalled[wins]] = best[count + wins], height[count + wins]
    return best[:count], height[:count]
