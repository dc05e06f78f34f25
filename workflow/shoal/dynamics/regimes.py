"""What a search for attractors gives: the regime of each cell, and its orbit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from shoal.dynamics.orbits import Orbits
from shoal.dynamics.segments import Range
from shoal.expression.evaluate import Array
from shoal.numerics.newton import Mask

REGIMES = ("extinct", "fixed_point", "periodic", "quasiperiodic", "chaotic", "diverged")
EXTINCT, FIXED_POINT, PERIODIC, QUASIPERIODIC, CHAOTIC, DIVERGED = range(6)


@dataclass(frozen=True)
class Attractors:
    """By cell. Where there is no period, ``orbits.point`` is where the orbit was at ``time``."""

    regime: Any
    orbits: Orbits
    time: Array
    window: Array
    """The time over which it was last measured."""
    last: Range
    """The range at the end, unless a map recurred in its transient."""
    lowest: Array
    """The least value of each state that was sampled on the way."""
    steps: Array
    unsettled: Mask
    """Whether an orbit with no period was still changing, or one that diverged became undefined."""
    underflows: dict[int, str]
    """For each cell whose long run rests on a state that underflowed, a message. A map's then counts as diverged."""

    @classmethod
    def blank(cls, state: Array, start: float) -> Attractors:
        cells, ranges = len(state), Range(*(np.zeros(state.shape, order="F") for _ in range(2)))
        regime, orbits = np.full(cells, DIVERGED, dtype=np.int8), Orbits.missing(*state.shape)
        return cls(
            regime,
            orbits,
            np.full(cells, start),
            np.zeros(cells),
            ranges,
            np.array(state, order="F"),
            np.zeros(cells),
            np.zeros(cells, dtype=bool),
            {},
        )
