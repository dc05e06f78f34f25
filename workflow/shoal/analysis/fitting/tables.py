"""The fitted model as tables: at the rows of the data, and along a curve between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from shoal.analysis.fitting.grouping import GROUP
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.observations import Observations
from shoal.analysis.fitting.posterior_summary import CENTRAL
from shoal.expression.evaluate import Array

_CURVE_POINTS = 301
# A band comes from at most so many draws, and from fewer where that would make too many values.
_BAND_DRAWS, _FEWEST_BAND_DRAWS, _BAND_VALUES = 1000, 100, 5_000_000


def band_draws(values_each: int) -> int:
    """The number of draws from which a band is made."""
    return min(max(_BAND_VALUES // values_each, _FEWEST_BAND_DRAWS), _BAND_DRAWS)


@dataclass(frozen=True, eq=False)
class FittedTables:
    seen: Observations

    def _named(self, word: str, planes: Any) -> dict[str, Array]:
        return {f"{word}.{key}": plane for key, plane in zip(self.seen.settings.observe, planes, strict=True)}

    def groups(self, numbers: Array) -> dict[str, Any]:
        labels = self.seen.grouping.labels
        return {"group": np.array(labels, dtype=object)[numbers.astype(np.intp)]} if labels else {}

    @property
    def inputs(self) -> dict[str, Any]:
        seen, settings = self.seen, self.seen.settings
        sizes = {text: seen.size_columns[key] for key, (_, text) in settings.size_columns().items()}
        columns = {
            key: values for key, values in (seen.columns | sizes).items() if key not in settings.observe
        }
        time = {} if seen.time_column is None else {"time": seen.times}
        return time | columns | self.groups(seen.group)

    @property
    def curve_has_band(self) -> bool:
        """Between the rows there are no trials, weights or standard errors with which to simulate data."""
        return bool(self.seen.settings.draws) and not self.seen.size_columns

    def outline(self) -> tuple[list[str], dict[str, list[str]]]:
        """The columns of the main table, and those of the further ones."""
        seen, keys = self.seen, list(self.seen.settings.observe)
        band = [f"{word}.{key}" for word in ("lower", "upper") for key in keys]
        fitted, residuals = ([f"{word}.{key}" for key in keys] for word in ("fitted", "residual"))
        main = [*self.inputs, *keys, *fitted, *residuals, *band * bool(seen.settings.draws)]
        curve = [str(seen.axis), *self.groups(seen.group), *fitted, *band * self.curve_has_band]
        return main, {"curve": curve} if seen.axis else {}

    def _residuals(self, objective: Objective, best: Array, plain: Array) -> Array:
        return plain

    def main(self, objective: Objective, best: Array) -> tuple[dict[str, Any], dict[str, float]]:
        """The table, and the sum of squares with the spreads."""
        seen, fitted = self.seen, objective.fitted(best)
        residuals, quality = np.full(seen.data.shape, np.nan), {"sum_of_squares": 0.0}
        for (model, at, _), (_, points, predicted, spread) in zip(
            objective.points, objective.parts(best, fitted), strict=True
        ):
            residuals.flat[at] = found = model.residuals(points, predicted, spread)[0]
            squares = float(
                np.sum((points.values - points.sizes * predicted if model.counts else found) ** 2)
            )
            quality["sum_of_squares"] += squares
            if model.spread:
                quality[model.spread] = math.sqrt(squares / len(at)) if spread is None else spread.item()
        table = self.inputs | dict(zip(seen.settings.observe, seen.data, strict=True))
        residuals = self._residuals(objective, best, residuals)
        return table | self._named("fitted", fitted[0]) | self._named("residual", residuals), quality

    def band(
        self, objective: Objective, places: Array, keys: Array, random: np.random.Generator
    ) -> dict[str, Array]:
        """Where 95% of new data would fall at the rows of the objective, under these draws."""
        chosen = slice(band_draws(objective.data.size * self.seen.grouping.count))
        predicted = objective.fitted(places[chosen], keys[chosen])
        ends = np.empty((2, *objective.data.shape))
        for model in objective.errors:
            for i in model.series:
                spread = objective.spread_of(model, places[chosen])
                new = model.simulated(predicted[:, i], objective.sizes[i], spread, random)
                ends[:, i] = np.quantile(new, CENTRAL, axis=0)
        return self._named("lower", ends[0]) | self._named("upper", ends[1])

    def _grid(self, along: Array) -> Array:
        model, dynamic = self.seen.plain.stepped, self.seen.predictor.is_dynamic
        first = model.start if dynamic else np.nanmin(along)
        grid = np.linspace(first, np.nanmax(along), _CURVE_POINTS)
        is_stepped = dynamic and model.kind == "map" and not model.stages
        return np.union1d(first + np.rint(grid - first), along) if is_stepped else grid

    def between_rows(self, objective: Objective) -> Objective:
        """The objective on the rows of the curve, which have no data."""
        seen = self.seen
        along = self.inputs[str(seen.axis)]
        grids = [self._grid(along[seen.group == i]) for i in np.unique(seen.group)]
        grid, group = np.concatenate(grids), np.repeat(np.unique(seen.group), [len(own) for own in grids])
        columns = {key: group if key == GROUP else grid for key in objective.columns}
        return objective.at_rows(grid, columns)

    def curve(self, between: Objective, best: Array) -> dict[str, Any]:
        (planes,) = between.fitted(best)
        planes[np.isinf(planes)] = np.nan
        groups = self.groups(between.columns.get(GROUP, between.times))
        return {str(self.seen.axis): between.times, **groups, **self._named("fitted", planes)}
