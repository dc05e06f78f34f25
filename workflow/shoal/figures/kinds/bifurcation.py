"""A bifurcation diagram."""

from __future__ import annotations

import numpy as np

from shoal.figures.context import Context
from shoal.figures.kinds.lines import Lines
from shoal.figures.marks import Dots, Drawing, Line, Look
from shoal.figures.rows import Formula
from shoal.figures.style import Marker

_SIGNS: dict[str, tuple[str, Marker]] = {
    "fold": ("fold", "circle"),
    "branch": ("branch point", "square"),
    "hopf": ("Hopf", "diamond"),
    "flip": ("flip", "triangle"),
    "neimark_sacker": ("Neimark–Sacker", "star"),
}
_CYCLE_SIGNS: dict[str, tuple[str, Marker]] = {
    "fold": ("fold of cycles", "circle"),
    "branch": ("branch point of cycles", "square"),
    "flip": ("period doubling", "triangle"),
    "neimark_sacker": _SIGNS["neimark_sacker"],
}


class Bifurcation(Lines):
    """The curves of a `continuation`, solid where stable and dashed where not, with the events marked. From the
    table `cycles`, a state as `y` gives its lowest and highest values on each cycle."""

    solid: Formula | None = "stable"
    """The condition under which a curve is solid."""

    def draw(self, context: Context) -> Drawing:
        rows = self.rows(context)
        if not any(f"highest.{y}" in rows.table for y in self.y.values()):
            return self._curves(context)
        drawing = Drawing([], [rows.quantity(self.x)], self.quantities(rows, self.y))
        for end in ("lowest", "highest") if len(rows) else ():
            edges = {words: f"{end}.{y}" for words, y in self.y.items()}
            known = f"({self.where or 1}) and period > 0"  # a fold within a canard explosion has no cycle
            own = self.model_copy(update={"y": edges, "where": known})
            if not (self.loose_tags(rows) or self.by):  # several series share the colours of their equilibria
                label = "limit cycle" if self.label is None else self.label
                own = own.model_copy(update={"label": label, "colour": self.colour or "red"})
            drawing.marks += own._curves(context).marks
        return drawing

    def _curves(self, context: Context) -> Drawing:
        rows = self.rows(context)
        of_cycles = self.source.endswith(".cycles")
        apart = [column for column in ("curve", "phase") if column in rows.table]
        drawing = Lines.draw(self.model_copy(update={"apart": [*self.apart, *apart]}), context)
        for line in drawing.marks:
            if line.look.optional:  # the axis names it
                line.look = Look(colour=self.colour or "blue", style=self.style)
            if isinstance(line, Line) and line.solid is not None:  # a stable part begins at its event
                stable = line.solid & ~np.isnan(line.x)
                line.solid = stable | (np.r_[stable[1:], False] & ~np.isnan(line.x))
                if not (~line.solid & np.r_[~np.isnan(line.x[1:]), False] & ~np.isnan(line.x)).any():
                    line.meanings = (line.meanings[0], "")
        events, x = rows.column("from", "event").astype(object), rows.numbers("x", self.x)
        for event, (words, marker) in (_CYCLE_SIGNS if of_cycles else _SIGNS).items():
            if (at := events == event).any():
                drawing.marks += [
                    Dots(
                        x=x[at],
                        y=rows.numbers("y", y)[at],
                        look=Look(words, "red" if of_cycles else "black", marker=marker),
                        size=6.5,
                    )
                    for y in self.y.values()
                ]
        drawing.shows = f"Bifurcation diagram in {drawing.x[0].words}"
        return drawing


KIND = Bifurcation
