"""The most probable path of each run, and random paths about it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal.analysis.fitting.grouping import GROUP
from shoal.analysis.fitting.state_space.passes import CELL, DATA, EXACT, PLANE, SHARE, STAGES, TRUST, Passes
from shoal.engine import kernel
from shoal.engine.program import Program
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.functions import RUN, SEED, draw
from shoal.expression.tree import ONE, TIME, ZERO
from shoal.numerics.newton import Cells
from shoal.solvers.request import Values, select

# Batches of all sizes share the kernels of one with this many cells.
_BATCH = 1000
# A first path leans towards the data. If it fails, it follows them more closely, and then ignores them.
_TRUSTS = (0.1, 1e-6, 1e30)
# A path is also found if a step promises less than this gain for each stage, and rounding keeps that from falling to
# this share of what it was.
_NEARLY_FOUND, _STALLED = 1e-9, 0.5
# Second derivatives are used once a step has gained what it promised to within this share, or moved no draw far.
_AS_PROMISED, _SHORT_STEP = 0.5, 1.5
# A cost may rise by this share through rounding.
_ROUNDING = 1e-11
# A draw this small moves a path as the linear model would.
_SMALL_DRAW = 1e-4
_NORMAL = Evaluator([draw("normal", [ZERO, ONE], 0)])


class Effort(NamedTuple):
    """Whole steps come first. Precise data make a narrow curved valley, which they leave and return to, while steps
    that must lower the cost would crawl along it."""

    whole_steps: int
    careful_steps: int
    tolerance: float
    """A path is found when Newton's step promises less than this gain for each stage."""


THOROUGH = Effort(10, 25, 1e-16)
HASTY = Effort(8, 4, 1e-16)
"""For a search, which meets many hopeless values whose likelihood it need not know well."""
NEARBY = Effort(8, 8, 1e-4)
"""For random paths, whose weights correct for where they are centred."""
# The shares of Newton's step that a careful one tries, side by side.
_SHARES = (1.0, 0.4, 0.1, 0.01)


class Modes(NamedTuple):
    """The cells are along the last axis but one of ``path`` and ``gains``, and along the last of the rest."""

    cost: Array
    log_determinant: Array
    least_pivot: Array
    gain: Array
    """What one more step would promise."""
    found: NDArray[np.bool_]
    path: Array
    gains: Array

    @property
    def laplace(self) -> Array:
        """The negative log of the integral over all paths."""
        return self.cost + self.log_determinant / 2


@dataclass(frozen=True, eq=False)
class Paths:
    passes: Passes
    data: Array
    """By group, stage, row and field, with an empty stage at the end."""

    @property
    def stages(self) -> int:
        return int(self.data.shape[1]) - 1

    def _run(
        self, program: Program, inputs: Mapping[str, ArrayLike], cells: Cells, *stored: Array
    ) -> kernel.Batch:
        """``cells`` are positions in what is ``stored``."""
        own = {
            STAGES.value: self.stages,
            DATA.value: np.multiply(inputs[GROUP], self.data[0].size),
            CELL.value: self.data.size + cells * self.stages,
            PLANE.value: stored[0][0].size if stored else 0,
        }
        items = np.concatenate([part.ravel() for part in (self.data, *stored)])
        return kernel.run(program, {**inputs, **own}, len(cells), rows=self.stages, items=items, like=_BATCH)

    def _first(self, inputs: Values, count: int) -> tuple[Array, Array]:
        """Paths that follow the data, and their costs."""
        path, cost = (
            np.empty((self.passes.path_size, count, self.stages)),
            np.full(count, np.nan),
        )
        for trust in _TRUSTS:
            if len(lost := np.flatnonzero(~np.isfinite(cost))):
                batch = self._run(self.passes.first, {**select(inputs, lost), TRUST.value: trust}, lost)
                path[:, lost], cost[lost] = batch.records, batch.outputs["cost"]
        return path, cost

    def _descend(
        self,
        inputs: Values,
        path: Array,
        cost: Array,
        cells: Cells,
        modes: Modes,
        effort: Effort,
        *,
        careful: bool,
    ) -> None:
        """From the paths of some ``cells``. Each leaves its last one in ``modes``."""
        inputs, path, cost = select(inputs, cells), path[:, cells], cost[cells]
        tried = _SHARES if careful else _SHARES[:1]
        exact, stuck, promised = (
            np.zeros(len(cells), dtype=bool),
            np.zeros(len(cells), dtype=bool),
            np.inf + cost,
        )
        for left in reversed(range(effort.careful_steps if careful else effort.whole_steps)):
            if not len(cells):
                break
            each = np.arange(len(cells))
            back = self._run(self.passes.backward, {**inputs, EXACT.value: exact}, each, path)
            gain = back.outputs["gain"]
            stalled = (gain < _NEARLY_FOUND * self.stages) & (gain >= _STALLED * promised)
            found = exact & ((gain < effort.tolerance * self.stages) | stalled)
            ends = found | stuck | ~np.isfinite(gain + cost) | (not left)
            own = cells[ends]
            modes.cost[own], modes.gain[own], modes.found[own] = cost[ends], gain[ends], found[ends]
            modes.log_determinant[own], modes.least_pivot[own] = (
                back.outputs[key][ends] for key in ("log_determinant", "least_pivot")
            )
            modes.path[:, own], modes.gains[:, own] = path[:, ends], back.records[:, ends]
            if not len(going := each[~ends]):
                break
            trials, shares = np.tile(going, len(tried)), np.repeat(tried, len(going))
            step = self._run(
                self.passes.forward,
                {**select(inputs, trials), SHARE.value: shares},
                trials,
                path,
                back.records,
            )
            costs = np.nan_to_num(step.outputs["cost"], nan=np.inf, posinf=np.inf).reshape(-1, len(going))
            cost, promised = cost[going], gain[going]
            slack = _ROUNDING * (np.abs(cost) + self.stages)
            best = np.where(costs[0] <= costs.min(axis=0) + slack, 0, costs.argmin(axis=0))
            chosen = best * len(going) + np.arange(len(going))
            new = costs.ravel()[chosen]
            refused = careful & ~(new <= cost + slack)
            stuck = refused & ~exact[going]
            as_promised = np.abs(cost - costs[0] - promised) < _AS_PROMISED * promised
            moved = step.records[:, chosen] if careful else step.records
            draws = slice(len(self.passes.gain_rows))
            is_short = np.abs(moved[draws] - path[draws, going]).max(axis=(0, 2)) < _SHORT_STEP
            exact = ~refused & (best == 0) & (as_promised | is_short)
            moved[:, refused] = path[:, going[refused]]
            inputs, path, cost, cells = (
                select(inputs, going),
                moved,
                np.where(refused, cost, new),
                cells[going],
            )

    def modes(self, inputs: Values, count: int, effort: Effort) -> Modes:
        """Where none is found, the last path tried stands for it."""
        path, cost = self._first(inputs, count)
        gains = np.zeros((self.passes.gain_rows[-1].stop, count, self.stages))
        blank = np.full((4, count), np.nan)
        modes = Modes(
            blank[0],
            blank[1],
            blank[2],
            blank[3],
            np.zeros(count, dtype=bool),
            np.full(path.shape, np.nan),
            gains,
        )
        for careful in (False, True):
            settled = modes.found & (modes.cost <= cost + _ROUNDING * (np.abs(cost) + self.stages))
            self._descend(
                inputs,
                path,
                cost,
                np.flatnonzero(np.isfinite(cost) & ~settled),
                modes,
                effort,
                careful=careful,
            )
        return modes

    def drawn(self, inputs: Values, modes: Modes, keys: Array, size: float = 1.0) -> tuple[Array, Array]:
        """A path for each key, from the normal approximation about the mode, and its estimate of ``laplace``.

        As an estimate of the integral itself, that is unbiased.
        """
        gains, densities = modes.gains.copy(), np.zeros(len(keys))
        for j, rows in enumerate(self.passes.gain_rows):
            stream = np.reshape(inputs[GROUP] * len(self.passes.gain_rows) + j, (-1, 1))
            (normal,) = _NORMAL(
                {SEED.value: keys[:, None], RUN.value: stream, TIME.value: np.arange(self.stages)}
            )
            gains[rows.start + 1] -= size * normal / np.sqrt(gains[rows.start])
            densities += (np.log(gains[rows.start]) - normal**2).sum(axis=1) / 2
        each = np.arange(len(keys))
        batch = self._run(self.passes.forward, {**inputs, SHARE.value: 1}, each, modes.path, gains)
        return batch.records, batch.outputs["cost"] + densities

    def linearly_drawn(self, inputs: Values, modes: Modes, keys: Array) -> tuple[Array, Array]:
        """As ``drawn``, but in the model made linear about the mode, whose paths cannot miss exact data."""
        equations = self.passes.equations
        centre, near = (self.drawn(inputs, modes, keys, size)[0] for size in (0.0, _SMALL_DRAW))
        path = centre + (near - centre) / _SMALL_DRAW
        for i, unknown in enumerate(equations.unknowns):
            if equations.is_multiplied(unknown):
                path[i] = np.where(centre[i] != 0, centre[i] * np.exp(path[i] / centre[i] - 1), path[i])
        return path, modes.laplace
