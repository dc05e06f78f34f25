"""Where a limit cycle is cut into segments: so finely that none is long, or stretches a disturbance much."""

from __future__ import annotations

import math

import numpy as np

from shoal.dynamics.continuation.branch import Point
from shoal.dynamics.continuation.shooting import Cycle, CycleBranch
from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import product_eigenvalues

# A segment has the load 1 if it spans this share of the cycle's width or of its period, or stretches so many times.
_LONGEST_CHORD, _LONGEST_SHARE, _MOST_STRETCH = 0.6, 1 / 6, 100.0
# Integration error hides a far stronger contraction than the first, which makes a multiplier too large. So that
# counts as a load too, unless even so all multipliers are below the second.
_MOST_CONTRACTION, _NEGLIGIBLE_MULTIPLIER = 3e-4, 1e-6
# Neighbours are joined if their loads add up to less than the first, or one is below the second.
_LIGHT, _TINY = 0.8, 0.1
# The cycle is cut anew once a load passes the first. It is given up if cutting leaves one above the second.
_HEAVY, _TOO_HEAVY = 1.4, 2.0
# It is also cut anew once a duration or a width has changed by this factor.
_MOST_CHANGE = 2.0
# Newton's matrix is dense, so the segments and their unknowns are limited.
_MOST_SEGMENTS, _MOST_UNKNOWNS = 250, 2500
_MOST_HALVINGS = 40


def _loads(branch: CycleBranch, place: Array) -> Array:
    runs, cycle, (nodes, _) = branch.segments(place), branch.cycle(place), branch.parts(place)
    loads = [
        np.abs((np.roll(nodes, -1, axis=0) - nodes) / branch.widths).max(axis=1) / _LONGEST_CHORD,
        cycle.durations / cycle.period / _LONGEST_SHARE,
        np.log(np.abs(runs.matrix).max(axis=(1, 2))) / math.log(_MOST_STRETCH),
    ]
    if np.isfinite(runs.matrix).all():
        kept = np.maximum(np.abs(across := runs.across()).max(axis=(1, 2)), np.finfo(float).eps)
        if kept.min() < _MOST_CONTRACTION and abs(product_eigenvalues(across)).max() > _NEGLIGIBLE_MULTIPLIER:
            loads.append(np.log(kept) / math.log(_MOST_CONTRACTION))
    return np.asarray(np.max(loads, axis=0))


def is_outgrown(branch: CycleBranch, point: Point) -> bool:
    cycle = branch.cycle(point.place)
    changes = np.append(cycle.durations / branch.first.durations, branch.widths_of(cycle) / branch.widths)
    return bool(
        np.abs(np.log(changes)).max() > math.log(_MOST_CHANGE)
        or _loads(branch, point.place).max() > _HEAVY
        or (branch.stays_positive(cycle) != branch.logarithmic).any()
    )


def cut_anew(branch: CycleBranch, place: Array, tangent: Array) -> tuple[CycleBranch, Point] | None:
    """The same cycle and direction, with light segments joined and heavy ones halved."""
    cycle, kept, load = branch.cycle(place), list[int](), np.inf
    for i, own in enumerate(_loads(branch, place)):
        if not kept or (load + own > _LIGHT and min(load, own) > _TINY):
            kept.append(i)
            load = 0.0
        load += own
    moves = (branch.parts(tangent)[0] * branch.slopes(cycle.nodes))[kept]
    cycle = Cycle(cycle.nodes[kept], np.add.reduceat(cycle.durations, kept), cycle.value)
    most = min(_MOST_SEGMENTS, _MOST_UNKNOWNS // (branch.problem.size + 1))
    for _ in range(_MOST_HALVINGS):
        branch = CycleBranch(branch, cycle)
        loads = _loads(branch, place := branch.place(cycle))
        heavy = np.argsort(-loads, kind="stable")[: min(np.count_nonzero(loads > 1), most - len(loads))]
        if not len(heavy):
            break
        durations = cycle.durations / np.where(np.isin(np.arange(len(loads)), heavy), 2, 1)
        middles = branch.run(cycle.nodes[heavy], durations[heavy], cycle.value)
        nodes, moves = np.insert(cycle.nodes, heavy + 1, middles, 0), np.insert(moves, heavy + 1, 0.0, 0)
        cycle = Cycle(nodes, np.insert(durations, heavy + 1, durations[heavy]), cycle.value)
    else:
        return None
    if not loads.max() < _TOO_HEAVY:
        return None
    near = branch.describe(place, branch.heading(cycle, moves, tangent[-1]))
    found = near and branch.correct(place, near.tangent)
    return (branch, found) if found else None
