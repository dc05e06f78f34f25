"""What every kind of layer has, and the finding of a kind by its name."""

from __future__ import annotations

import pkgutil
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BeforeValidator, Field

from shoal.errors import StudyError, shorten, suggest, under
from shoal.figures import kinds
from shoal.figures.context import Context, Quantity
from shoal.figures.marks import Drawing, Look
from shoal.figures.rows import Formula, Names, Rows, select
from shoal.figures.style import Colour
from shoal.schema import Section

MOST_SERIES = 400
# The keys, besides the axes and the condition, that may hold formulas of a table's columns.
_FORMULA_KEYS = ("y", "z", "colour", "low", "high", "text", "by", "apart", "solid", "filled", "dx", "dy")


def _labelled(raw: object) -> object:
    if isinstance(raw, dict):
        return raw
    items = raw if isinstance(raw, list) else [raw]
    return {str(item): item for item in items}


Formulas = Annotated[dict[str, Formula], BeforeValidator(_labelled), Field(min_length=1)]
"""One formula, a list of them, or formulas by their labels."""


class Layer(Section):
    """The key that all layers share."""

    overlays: ClassVar[bool] = True
    """Whether several cases fit in one panel. If not, each gets its own."""
    inherits: ClassVar[bool] = True
    """Whether it takes the keys that it lacks from its panel and figure."""

    kind: str
    """What the layer draws."""

    @abstractmethod
    def draw(self, context: Context) -> Drawing:
        """See the package's docstring."""

    def shown(self) -> list[str]:
        """The analyses that it shows, which then need no default figure."""
        return []


class TableLayer(Layer):
    """The keys of a layer that shows the rows of a result."""

    source: str = Field(alias="from")
    """The table: `ANALYSIS`, or `ANALYSIS.TABLE` for a further one."""
    where: Formula | None = None
    """A condition on the rows."""
    case: Names = []
    """The case to show, or several; by default all."""

    @property
    def analysis(self) -> str:
        return self.source.partition(".")[0]

    def shown(self) -> list[str]:
        return [self.analysis]

    def rows(self, context: Context) -> Rows:
        axes = [value for key in "xy" if isinstance(value := getattr(self, key, None), str)]
        own = [getattr(self, key, None) or [] for key in _FORMULA_KEYS]
        lists = (v.values() if isinstance(v, dict) else [v] if isinstance(v, str) else v for v in own)
        formulas = [formula for part in lists for formula in part]
        return select(
            context, self.source, self.where, self.case, overview=True, axes=axes, formulas=formulas
        )

    def placed(self) -> list[str]:
        """The columns that it already tells apart, by position or by colour."""
        return [value for key in ("x", "y") if isinstance(value := getattr(self, key, None), str)]

    def loose_tags(self, rows: Rows) -> list[str]:
        """The columns of cases, ``for_each`` and indices that differ among the rows, and that nothing tells apart."""
        tags = [
            tag
            for tag in (*rows.context.tags(self.analysis), *(rows.loose or ()))
            if tag not in self.placed()
        ]
        return rows.varying(tags)


class Series(NamedTuple):
    rows: Rows
    formula: Formula
    look: Look


class SeriesLayer(TableLayer):
    """The keys of a layer that draws one series for each value of `by`."""

    x: Formula
    """A column, or an expression of columns and results."""
    by: Names = []
    """Columns whose values each get a series. Those of `cases` and `for_each` are added."""
    label: str | None = None
    """The words in the legend; `""` for none."""
    colour: Colour | None = None
    """One colour for the whole layer; by default each series has its own."""

    def placed(self) -> list[str]:
        return [self.x, *getattr(self, "y", {}).values(), *self.by]

    def series(self, rows: Rows, formulas: dict[str, Formula], remarks: list[str]) -> Iterator[Series]:
        """Each formula in each group of rows."""
        context = rows.context
        groups = list(rows.groups("by", [*self.loose_tags(rows), *self.by]))
        if len(groups) > MOST_SERIES:
            remarks.append(f"{MOST_SERIES} of {len(groups):,} series are drawn.")
            groups = evenly_spaced(groups, MOST_SERIES)
        with under("label"):
            own = context.text(self.label or "")
        for name, formula in formulas.items():
            words = rows.quantity(formula).words if name == formula else context.text(name)
            for values, members in groups:
                group = context.group(values, self.analysis)
                series = ", ".join(filter(None, [words * (len(formulas) > 1), group]))
                named_apart = not (own and self.colour)  # one colour needs one entry
                label = ", ".join(filter(None, [series * named_apart, own])) or words
                optional = not (series or own) and name == formula
                look = Look(
                    label * (self.label != ""), self.colour, series=series or label, optional=optional
                )
                yield Series(members, formula, look)

    def quantities(self, rows: Rows, formulas: dict[str, Formula]) -> list[Quantity]:
        return [
            rows.quantity(formula)
            if name == formula or formula in rows.table
            else Quantity(name, named=False)
            for name, formula in formulas.items()
        ]


def evenly_spaced(items: Sequence[Any], most: int) -> list[Any]:
    """At most so many items, evenly chosen, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(i * (len(items) - 1) / (most - 1))] for i in range(most)]


@cache
def kind_names() -> tuple[str, ...]:
    return tuple(sorted(module.name for module in pkgutil.iter_modules(kinds.__path__)))


def layer_class(kind: object) -> type[Layer]:
    if kind is None:
        raise StudyError("the key 'kind' is missing", f"Add one of: {', '.join(kind_names())}.")
    if kind not in kind_names():
        raise StudyError(
            f"unknown kind of layer '{shorten(kind)}'", suggest(str(kind), kind_names()), key=("kind",)
        )
    found: type[Layer] = import_module(f"{kinds.__name__}.{kind}").KIND
    return found
