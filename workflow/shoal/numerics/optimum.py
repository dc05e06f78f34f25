"""The global maximum in a box: a scan of all of it, then refinement from each of its peaks."""

from __future__ import annotations

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np

from shoal.expression.evaluate import Array
from shoal.numerics.cma_es import cma_es
from shoal.numerics.scan import Function, peaks, ranked, scan_axis, zoom

# To bound the work, at most this many optima are refined in full. On one axis they are chosen from more peaks.
_MOST_OPTIMA, _MOST_PEAKS = 8, 64
# A rough search refines fewer: on one axis in so many rounds, and else until its steps have shrunk to this share.
_ROUGH_OPTIMA, _ROUGH_ROUNDS, _ROUGH_STEP = 4, 6, 1e-3
# By the number of parameters: a grid's default size, and its extra points per decade near the low ends.
_GRID_POINTS, _POINTS_PER_DECADE = {1: 2001, 2: 81**2, 3: 21**3}, (12, 3, 1)
# An axis needs its two ends and a point between them.
_FEWEST_ALONG_AXIS = 3
# With more parameters than this a grid is too coarse, and this many random points are the default.
_MOST_GRID_AXES, _SCATTER_POINTS = 3, 10_000
# Half of them are raised to a power up to 1 plus this, which crowds them towards the low ends.
_CROWDING = 7
# As shares of the box: starts from a scatter lie this far apart, and their first steps are within these limits.
_START_SPACING, _SHORTEST_STEP, _LONGEST_STEP = 0.3, 1e-6, 0.1
# The best optimum is restarted with steps of these relative sizes, this often, or until it gains less than this share.
_RESTART_STEPS, _RESTARTS, _RESTART_GAIN = np.array([[1.0], [1e-2], [1e-4]]), 6, 1e-10
# A maximum within this share of the box from a bound is moved onto the bound, if the value there is as high.
_NEAR_BOUND = 1e-8
# Values that differ by less than the first share are equal. A valley must be deeper than the second, to exclude noise.
_SAME_VALUE, _LEAST_DEPTH = 1e-9, 1e-6
# A valley is looked for at these shares of the line between two maxima.
_VALLEY_SHARES = np.linspace(0, 1, 67)[1:-1, None]


class Box(NamedTuple):
    low: Array
    high: Array

    def at(self, shares: Array) -> Array:
        return np.where(shares >= 1, self.high, self.low + shares * (self.high - self.low))

    def shares(self, points: Array) -> Array:
        return (points - self.low) / (self.high - self.low)


class Scan(NamedTuple):
    points: Array
    """By point and parameter."""
    axes: list[Array]
    """Empty unless the points are the product of these."""


def default_scan(box: Box) -> int:
    return _GRID_POINTS.get(len(box.low), _SCATTER_POINTS)


def scan_box(box: Box, count: int | None, random: np.random.Generator) -> Scan:
    """About ``count`` points: a grid for up to three parameters, and beyond that a seeded scatter."""
    size = len(box.low)
    count = count or default_scan(box)
    if size <= _MOST_GRID_AXES:
        along = max(round(count ** (1 / size)), _FEWEST_ALONG_AXIS)
        axes = [scan_axis(*ends, along, _POINTS_PER_DECADE[size - 1]) for ends in zip(*box, strict=True)]
        return Scan(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, size), axes)
    shares = random.random((count, size))
    shares[::2] **= 1 + _CROWDING * random.random((len(shares[::2]), 1))
    return Scan(box.at(shares), [])


def refine(
    function: Function,
    box: Box,
    scan: Scan,
    values: Array,
    random: np.random.Generator,
    *,
    rough: bool = False,
) -> tuple[Array, Array]:
    """Local maxima and their values, the highest first. Several may be the same one.

    A ``rough`` search suits a costly function with few sure digits, such as a mean of random runs.
    """
    most = _ROUGH_OPTIMA if rough else _MOST_OPTIMA
    if len(box.low) == 1:
        tops = peaks(values)[: 2 * most if rough else _MOST_PEAKS]
        narrow_in = partial(zoom, rounds=_ROUGH_ROUNDS) if rough else zoom
        best, heights = narrow_in(lambda x: function(x[:, None]), scan.axes[0], values, tops, most)
        points = best[:, None]
    else:
        starts, reach = _grid_peaks(box, scan, values) if scan.axes else _spaced_starts(box, scan, values)
        starts, reach = starts[:most], reach[:most]
        climb = partial(cma_es, least_step=_ROUGH_STEP) if rough else cma_es
        shares, heights = climb(
            lambda u: function(box.at(u)), box.shares(scan.points[starts]), values[starts], reach, random
        )
        # A population can shrink too early in a corner between constraints, so the best starts again.
        for _ in range(1 if rough else _RESTARTS):
            top = int(np.argmax(heights))
            fresh = reach[top] * _RESTART_STEPS[: 1 if rough else None]
            copies = [top] * len(fresh)
            again, higher = climb(
                lambda u: function(box.at(u)), shares[copies], heights[copies], fresh, random
            )
            gain = higher.max() - heights[top]
            shares[top], heights[top] = again[higher.argmax()], higher.max()
            if gain <= _RESTART_GAIN * abs(heights[top]):
                break
        points = box.at(shares)
    # Noise in the objective can hold a maximum just short of its bound.
    shares = box.shares(points)
    edge = np.where(shares < _NEAR_BOUND, box.low, np.where(shares > 1 - _NEAR_BOUND, box.high, points))
    if (edge != points).any():
        there = function(edge)
        as_high = there >= heights - _SAME_VALUE * np.abs(heights)
        points, heights = np.where(as_high[:, None], edge, points), np.where(as_high, there, heights)
    order = np.argsort(-heights, kind="stable")
    return points[order], heights[order]


def _grid_peaks(box: Box, scan: Scan, values: Array) -> tuple[list[int], Array]:
    shape = [len(axis) for axis in scan.axes]
    heights = ranked(values).reshape(shape)
    around = np.pad(heights, 1, constant_values=-np.inf)
    is_peak = np.isfinite(heights)
    for shift in itertools.product(range(3), repeat=len(shape)):
        other = around[tuple(slice(s, s + n) for s, n in zip(shift, shape, strict=True))]
        is_peak &= heights > other if shift < (1,) * len(shape) else heights >= other
    found = np.flatnonzero(is_peak)
    starts = found[np.argsort(-values[found], kind="stable")][:_MOST_OPTIMA]
    gaps = [
        np.gradient(axis)[at] for axis, at in zip(scan.axes, np.unravel_index(starts, shape), strict=True)
    ]
    return starts.tolist(), np.column_stack(gaps) / (box.high - box.low)


def _spaced_starts(box: Box, scan: Scan, values: Array) -> tuple[list[int], Array]:
    shares, heights = box.shares(scan.points), ranked(values)
    starts: list[int] = []
    while len(starts) < _MOST_OPTIMA and np.isfinite(heights).any():
        starts.append(int(heights.argmax()))
        heights[np.abs(shares - shares[starts[-1]]).max(axis=1) < _START_SPACING] = -np.inf
    return starts, np.clip(shares[starts] / 2, _SHORTEST_STEP, _LONGEST_STEP)


def separate(
    function: Function, points: Array, heights: Array, value_range: float, noise: float = 0
) -> list[int]:
    """The positions of the maxima that a valley deeper than ``noise`` parts from every higher one."""
    kept = [0]
    for i in range(1, len(points)):
        # Rivals of equal height, as along a level ridge, are listed once.
        repeats = len(kept) > 1 and heights[kept[-1]] - heights[i] <= _SAME_VALUE * value_range
        if repeats or heights[i] < heights[0] - (1 - _LEAST_DEPTH) * value_range:
            continue
        between = np.concatenate([points[i] + _VALLEY_SHARES * (points[k] - points[i]) for k in kept])
        floors = ranked(function(between)).reshape(len(kept), -1).min(axis=1)
        if np.all(floors < heights[i] - max(_LEAST_DEPTH * value_range, noise)):
            kept.append(i)
    return kept
