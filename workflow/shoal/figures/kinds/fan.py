"""The spread of random runs over time."""

from __future__ import annotations

from shoal.analysis.result import parts_of
from shoal.errors import StudyError, shorten, suggest, under
from shoal.figures.context import Context
from shoal.figures.layer import SeriesLayer
from shoal.figures.marks import Band, Drawing, Line, Look, Mark
from shoal.figures.rows import Formula, Rows, select

_BANDS = (("q05", "q95"), ("q25", "q75"))


class Fan(SeriesLayer):
    """The median of the runs of an `ensemble` or a `risk`, in bands that hold half of them and 90%."""

    x: Formula = "time"
    """A column of the table `fan`, or an expression of columns and results."""
    y: str
    """A state or variable that the analysis keeps in its table `fan`."""

    def rows(self, context: Context) -> Rows:
        with under("from"):
            has_fan = "fan" in parts_of(context.query.result(self.analysis))
        source = f"{self.source}.fan" if has_fan and "." not in self.source else self.source
        return select(context, source, self.where, self.case)

    def placed(self) -> list[str]:
        return [self.x, *self.by]

    def draw(self, context: Context) -> Drawing:
        rows = self.rows(context)
        kept = [column.removeprefix("q25.") for column in rows.table if column.startswith("q25.")]
        if not kept:
            raise StudyError(
                f"'{self.source}' has no fan", "Name a 'risk', or an 'ensemble' with 'until'.", key=("from",)
            )
        if self.y not in kept:
            remedy = f"{suggest(self.y, kept)} To add a name, list it under the analysis's 'keep'."
            raise StudyError(f"the fan has no '{shorten(self.y)}'", remedy.strip(), key=("y",))
        marks: list[Mark] = []
        remarks: list[str] = []
        found = list(self.series(rows, {self.y: self.y}, remarks))
        for members, _, look in found:
            x = members.numbers("x", self.x)
            look.colour = look.colour or ("blue" if len(found) == 1 else None)
            for depth, ends in enumerate(_BANDS):
                low, high = (members.numbers("y", f"{end}.{self.y}") for end in ends)
                shade = Look(colour=look.colour, series=look.series)
                marks.append(Band(x=x, y=low, high=high, look=shade, depth=depth))
            marks.append(Line(x=x, y=members.numbers("y", f"median.{self.y}"), look=look))
        return Drawing(marks, [rows.quantity(self.x)], [context.quantity(self.y, self.analysis)], remarks)


KIND = Fan
