"""The distribution of a column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from shoal.analysis.result import MAIN, Columns, LazyParts, parts_of
from shoal.expression.evaluate import Array
from shoal.figures.context import Context, Quantity
from shoal.figures.layer import SeriesLayer
from shoal.figures.marks import Bars, Drawing, Entry, Mark
from shoal.figures.style import hex_of

if TYPE_CHECKING:
    from shoal.figures.canvas import Canvas

_FEWEST_BINS, _MOST_BINS = 10, 60
# A tail with this share of the values is left out if it is over twice as long as the range of all the rest.
_TAIL = 0.005
# Values that agree to this share are one value.
_ROUNDING = 1e-12
_OPACITY = 0.35


@dataclass(kw_only=True)
class Bins(Mark):
    """``x`` has the middles of the bins."""

    edges: Array

    def paint(self, canvas: Canvas) -> None:
        colour = hex_of(self.look.colour)
        canvas.axes.stairs(self.y, self.edges, fill=True, color=colour, alpha=_OPACITY, linewidth=0)
        canvas.axes.stairs(self.y, self.edges, color=colour, linewidth=1.1)
        canvas.occupy(self.x, self.y, joined=True)

    def legend(self) -> list[Entry]:
        return [Entry(self.look.label, self.look.colour, fill=_OPACITY)]

    def data(self) -> Columns:
        return super().data() | {"from": self.edges[:-1], "to": self.edges[1:]}


class Histogram(SeriesLayer):
    """The share of the rows in each bin of `x`. All series have the same bins. A condition gets two bars, 0 and 1."""

    bins: int | None = Field(None, ge=1, le=1000)
    """The number of bins, from the lowest value to the highest. By default it suits the number of rows, a bin holds
    whole numbers evenly, and a long thin tail is left out with a remark."""
    density: bool = False
    """Whether each share is divided by the width of its bin, to compare with a probability density."""

    def draw(self, context: Context) -> Drawing:
        rows = self.rows(context)
        values = rows.numbers("x", self.x)
        remarks: list[str] = []
        found = list(self.series(rows, {self.x: self.x}, remarks))
        marks: list[Mark] = []
        if len(present := values[~np.isnan(values)]):
            is_condition = np.isin(present, (0, 1)).all() and not self.bins
            edges = (
                np.array([-0.5, 0.5, 1.5])
                if is_condition
                else _edges(present, self.bins, len(present) // len(found))
            )
            for place, (members, _, look) in enumerate(found):
                shares = np.histogram(members.numbers("x", self.x), edges)[0] / len(members)
                heights = shares / np.diff(edges) if self.density else shares
                look.label *= not look.optional
                if is_condition:
                    x = np.array(["0", "1"], dtype=object)
                    marks.append(Bars(x=x, y=heights, look=look, place=place, count=len(found)))
                else:
                    marks.append(Bins(x=(edges[:-1] + edges[1:]) / 2, y=heights, edges=edges, look=look))
            if beyond := np.count_nonzero((present < edges[0]) | (present > edges[-1])):
                remarks.append(
                    f"{beyond:,} values lie beyond the axis; the range is {present.min():.3g} to {present.max():.3g}."
                )
            if len(present) < len(values):
                remarks.append(f"{len(values) - len(present):,} of {len(values):,} rows have no value.")
            remarks += [f"Drawn from {len(values):,} of the rows."] * self._is_thinned(context)
        quantity = rows.quantity(self.x)
        height = Quantity("density" if self.density else "share")
        return Drawing(marks, [quantity], [height], remarks, shows=f"the distribution of {quantity.words}")

    def _is_thinned(self, context: Context) -> bool:
        parts = parts_of(context.query.result(self.analysis))[self.source.partition(".")[2] or MAIN]
        return self.where is None and isinstance(parts, LazyParts) and parts.overview() is not None


def _edges(values: Array, bins: int | None, rows: int) -> Array:
    """``rows`` is the size of one series, from which Rice's rule gives the number of bins."""
    low, high = values.min(), values.max()
    if high - low <= _ROUNDING * abs(high):
        return np.asarray(
            low + np.array([-0.5, 0.5]) * (1 if low % 1 == 0 and abs(low) < 1e9 else abs(low) / 10)
        )
    if bins:
        return np.linspace(low, high, bins + 1)
    bins = min(max(math.ceil(2 * rows ** (1 / 3)), _FEWEST_BINS), _MOST_BINS)
    first, last = np.quantile(values, [_TAIL, 1 - _TAIL], method="nearest")
    if (body := last - first) > _ROUNDING * abs(last):
        low, high = first if first - low > 2 * body else low, last if high - last > 2 * body else high
    if not (step := _lattice_step(values)):
        return np.linspace(low, high, bins + 1)
    points = round((high - low) / step) + 1
    each = 1 if points <= _MOST_BINS else math.ceil(points / bins)
    return np.asarray(low + step * (each * np.arange(math.ceil(points / each) + 1) - 0.5))


def _lattice_step(values: Array) -> float:
    """The spacing of values such as counts or their shares, which uneven bins would draw as a comb; else 0."""
    distinct = np.unique(values)
    gaps, size = np.diff(distinct), np.abs(distinct).max()
    if size < 1 / _ROUNDING and not (distinct % 1).any():
        return float(np.gcd.reduce(gaps.astype(np.int64))) if len(gaps) > 1 else 1.0
    step = gaps.min(where=gaps > _ROUNDING * size, initial=np.inf)
    steps = (distinct - distinct[0]) / step
    return float(step) if len(gaps) > 1 and np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6) else 0.0


KIND = Histogram
