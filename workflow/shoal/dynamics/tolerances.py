"""The thresholds by which attractors are told apart. None depends on the unit of time or of the states.

A distance is a share of the state's own size. A state's *scale* is its initial size, or if that is zero, the
largest initial size; its *peak* is the largest size that it has had.
"""

from __future__ import annotations

import numpy as np

from shoal.expression.evaluate import Array

LONGEST_PERIOD = 64
"""In steps of a map, swings of an ODE, or periods of the forcing."""

FEW_STEPS = 1000
"""Fewer steps of an ODE hold too few swings to show a cycle or a spiral."""

RETURNED = 1e-6
"""An orbit this close to an earlier point has come back to it."""
NEARLY_RETURNED = 1e-3
"""An orbit this close to an earlier point may be closing in on a cycle, so Newton's method is tried."""
ARRIVED = 1e-9
"""An orbit this close to a fixed point is at it."""
CLOSE = 0.03
"""This close to a stable fixed point or cycle, an orbit that is closing in ends there."""
LINEAR = 0.1
"""The equations are as good as linear if Newton's first step misses by no more than this share of the way."""
SHRINKING = 0.85
"""Swings that have fallen to this share are dying down. Sampling alone changes them by less."""
NEUTRAL = 1e-11
"""Growth below this share of the fastest rate is rounding."""

CHAOS = 0.002
"""A map is chaotic if its exponent is above this, which a run of 5,000 steps can tell from zero."""
CHAOTIC_STRETCH = 10.0
"""An ODE, or a map that is nearly one, is chaotic if a disturbance grows by e to this power while it is measured."""
SLOW_STEP = 0.01
"""A map whose states change by less than this share in a step is nearly an ODE."""

VANISHED = 1e-30
"""Below this share of its scale, a state is tried as zero."""
FADING = 1e-3
"""Below this share of its peak, a state that keeps falling is taken to be dying out."""
UNBOUNDED = 1e60
"""Beyond this many times their scale, the states have diverged."""


def scales(state: Array) -> Array:
    """For states along the last axis."""
    sizes = np.abs(state)
    if sizes.all():
        return sizes
    largest = sizes.max(axis=-1, keepdims=True)
    return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))
