"""The cells whose attractor is still being sought, which go from stage to stage in pieces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from shoal.dynamics import watching
from shoal.dynamics.fixed_points import INITIAL
from shoal.dynamics.segments import SCALE, Range
from shoal.dynamics.tolerances import (
    VANISHED,
)
from shoal.expression.evaluate import Array
from shoal.numerics.batches import rows, shared_row
from shoal.numerics.newton import Cells, Mask
from shoal.solvers.request import Values, joined, select


@dataclass(frozen=True)
class Pending:
    """The cells that are not done."""

    cells: Cells
    values: Values
    state: Array
    peak: Array
    returned: Array
    """The period with which the orbit came back in the last round, or NaN."""
    rising: Mask | None = None
    """By cell and state: whether it has grown in every round."""
    before: Range | None = None
    """At the end of the last segment that was watched."""

    @classmethod
    def start(cls, cells: Cells, values: dict[str, Array], state: Array) -> Pending:
        values |= {INITIAL: shared_row(state), watching.LARGEST.value: np.squeeze(values[SCALE].sum(axis=1))}
        values[watching.slack(0).value] = VANISHED * values[SCALE]
        return cls(cells, values, state, np.abs(state, order="F"), np.full(len(cells), np.nan))

    def __len__(self) -> int:
        return len(self.cells)

    def _arrays(self) -> dict[str, Array]:
        return {f.name: part for f in fields(self) if isinstance(part := getattr(self, f.name), np.ndarray)}

    def only(self, where: Mask | slice) -> Pending:
        if not isinstance(where, slice) and where.all():
            return self
        at = where if isinstance(where, slice) else np.flatnonzero(where)
        arrays: dict[str, Any] = {key: rows(part, at) for key, part in self._arrays().items()}
        return replace(
            self, values=select(self.values, at), before=self.before and self.before.only(at), **arrays
        )

    def in_pieces(self, size: int, stage: Callable[[Pending, int], Pending], steps: int) -> Pending:
        """The cells that a stage leaves over."""
        parts = [stage(self.only(slice(first, first + size)), steps) for first in range(0, len(self), size)]
        if len(parts := [part for part in parts if len(part)]) < 2:
            return parts[0] if parts else self.only(slice(0))
        arrays: dict[str, Any] = {
            key: np.concatenate([getattr(part, key) for part in parts]) for key in parts[0]._arrays()
        }
        before = parts[0].before and Range(
            *(np.concatenate(ends) for ends in zip(*(part.before or () for part in parts), strict=True))
        )
        return Pending(
            values=joined([part.values for part in parts], list(map(len, parts))), before=before, **arrays
        )
