"""The random runs of an analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array
from shoal.expression.functions import RUN


@dataclass(frozen=True, eq=False)
class Sample:
    """A run's number decides its noise and its joint draw, so it has the same ones at every point."""

    runs: int
    draws: Mapping[str, Array] = field(default_factory=dict)
    """Equally long columns of parameters and initial values. The runs take the rows in turn."""
    notes: tuple[str, ...] = ()
    """What a reader of the result should know about the draws."""

    def changes(self, numbers: NDArray[np.intp]) -> dict[str, Array]:
        """What sets the runs with these numbers apart."""
        drawn = {key: column[numbers % len(column)] for key, column in self.draws.items()}
        return {**drawn, RUN.value: numbers.astype(np.float64)}
