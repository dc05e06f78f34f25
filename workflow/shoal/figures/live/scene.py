"""A picture as a scene: its panels and marks, each mark with its data or with the code that computes it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.prose import is_computed
from shoal.analysis.query import Query
from shoal.errors import AnalysisError
from shoal.expression.tree import TIME, Expr, name, number, replace_nodes, walk
from shoal.figures.axis import Axis
from shoal.figures.context import Context
from shoal.figures.kinds.arrows import Arrows, Directions
from shoal.figures.kinds.cobweb import Cobweb
from shoal.figures.kinds.contours import Contours, Isolines
from shoal.figures.kinds.curve import FREE, Curve
from shoal.figures.kinds.lines import Lines
from shoal.figures.kinds.mark import Marking
from shoal.figures.kinds.phase_plane import PhasePlane
from shoal.figures.kinds.points import Points
from shoal.figures.layer import Layer, TableLayer
from shoal.figures.live import runs
from shoal.figures.live.formulas import Formulas
from shoal.figures.live.javascript import NotLive
from shoal.figures.live.runs import Recipe
from shoal.figures.live.sliders import keys_of
from shoal.figures.marks import Band, Dots, Guide, Line, Mark, dot_size
from shoal.figures.picture import Picture, Plot, letter, placements
from shoal.figures.rows import Rows
from shoal.figures.spec import Figure, Panel
from shoal.figures.style import hex_of

_SHAPES = {
    Line: "line",
    Dots: "dots",
    Guide: "guide",
    Band: "band",
    Directions: "arrows",
    Isolines: "contour",
}
_HIDDEN: Recipe = {"kind": "hidden"}


def scene(figure: Figure, picture: Picture, context: Context, sliders: Sequence[str]) -> Recipe:
    """Raises NotLive if the browser cannot compute the figure. While checking, that is all that it tells."""
    formulas, plots = Formulas(context, sliders), []
    panels = [placement[:3] for placement in placements(figure, context)]
    for position, ((panel, own, selected), plot) in enumerate(zip(panels, picture.plots, strict=True)):
        recipes = _panel(panel, own, formulas)
        if context.checking:
            continue
        marks = [_mark(mark, recipe) for mark, recipe in zip(plot.marks, recipes, strict=True)]
        # A title that was computed describes the values of the build.
        words = [panel.frame.spec.title * (not is_computed(panel.frame.spec.title))]
        is_stale = any(is_computed(own.labels.get(str(value), "")) for value in own.selection.values())
        words += [selected] * (not is_stale)
        axes = {key: _axis(getattr(plot, key), plot) for key in "xy"}
        plots.append(
            {"letter": letter(position), "title": ", ".join(filter(None, words)), "marks": marks} | axes
        )
    if context.checking:
        return {}
    found = {
        "plots": plots,
        "across": picture.column_counts()[0],
        "legend": [entry._asdict() | {"colour": hex_of(entry.colour)} for entry in picture.legend],
        "runs": formulas.recipes(),
        "columns": formulas.columns,
        "held": formulas.held,
        "slots": [formulas.script.slot(runs.slider_input(i)) for i in range(len(sliders))],
    }
    return found | {"code": formulas.script.text()}


def _axis(axis: Axis, plot: Plot) -> Recipe:
    if axis.categories or plot.bare:
        raise NotLive("it has no axes of numbers")
    return {"label": axis.label, "log": axis.log, "low": axis.low, "high": axis.high}


def _mark(mark: Mark, recipe: Recipe | None) -> Recipe:
    if type(mark) not in _SHAPES or (isinstance(mark, Isolines) and not mark.levels):
        raise NotLive("the browser cannot draw one of its layers")
    look = mark.look
    return {
        "shape": _SHAPES[type(mark)],
        "series": look.label or look.series,
        "label": look.label,
        "colour": hex_of(look.colour),
        "style": look.style or ("dotted" if isinstance(mark, Guide) else "solid"),
        "marker": look.marker,
        "size": (mark.size or dot_size(mark.x, mark.y))
        if isinstance(mark, Dots)
        else getattr(mark, "width", 1.1),
        **{key: getattr(mark, key) for key in ("slope", "levels") if hasattr(mark, key)},
        "data": mark.data(),
        "recipe": recipe,
    }


def _panel(panel: Panel, context: Context, formulas: Formulas) -> list[Recipe | None]:
    """One for each mark; None if no slider changes it. Points that the browser cannot compute are hidden."""
    recipes: list[Recipe | None] = []
    reasons = []
    for placed in panel.layers:
        layer, own = placed.spec, replace(context, query=_recording(context.query))
        try:
            marks = layer.draw(own).marks
        except AnalysisError:
            raise NotLive("one of its layers has no values") from None
        is_moved = any(map(formulas.moves, own.query.used))
        if not (is_moved or (isinstance(layer, Curve) and formulas.acts_on(layer.system(own)))):
            recipes += [None] * len(marks)
            continue
        try:
            found = list(_layer(layer, marks, own, formulas))
            if len(found) != len(marks) and not context.checking:
                raise NotLive("its series depend on the sliders")
            recipes += found
        except NotLive as reason:
            if not isinstance(layer, Marking | Points):
                raise
            recipes += [_HIDDEN] * len(marks)
            reasons.append(reason)
    if reasons and all(recipe is None or recipe is _HIDDEN for recipe in recipes):
        raise reasons[0]
    return recipes


def _recording(query: Query) -> Query:
    """The same query, with no analysis read so far."""
    return Query(query.analyses, query.result, checking=query.checking)


def _layer(layer: Layer, marks: list[Mark], context: Context, formulas: Formulas) -> Iterator[Recipe]:
    if isinstance(layer, TableLayer) and layer.rows(context).loose is not None:
        raise NotLive("it runs along an index")
    match layer:
        case Lines() | Points() if type(layer) in (Lines, Points):
            yield from _series(layer, context, formulas)
        case Arrows():
            yield from _arrows(layer, marks, context, formulas)
        case Contours():
            rows = _fixed_rows(layer, context, formulas)
            yield _over(rows.chosen, formulas, _trees(layer, rows, formulas, x="x", y="y", value="z"))
        case Curve():
            yield from _curves(layer, marks, context, formulas)
        case Cobweb():
            yield from _cobweb(layer, marks, context, formulas)
        case Marking() if layer.source is None and layer.slope is None:
            trees = {key: formulas.tree(text) for key in "xy" if (text := getattr(layer, key)) is not None}
            yield _over(np.zeros(1, dtype=np.intp), formulas, dict.fromkeys("xy", number(np.nan)) | trees)
        case _:
            raise NotLive(f"the browser does not compute this '{layer.kind}' layer")


def _over(rows: NDArray[np.intp], formulas: Formulas, trees: dict[str, Expr]) -> Recipe:
    """Columns with a value for each of the rows; the row -1 breaks a line."""
    return {"kind": "rows", "rows": rows, "values": {key: formulas.code(tree) for key, tree in trees.items()}}


def _trees(layer: Arrows | Contours, rows: Rows, formulas: Formulas, **keys: str) -> dict[str, Expr]:
    return {column: formulas.tree(getattr(layer, key), rows, layer.source) for column, key in keys.items()}


def _fixed_rows(layer: Arrows | Contours, context: Context, formulas: Formulas) -> Rows:
    rows = layer.rows(context)
    if not all(
        formulas.is_fixed(text, rows, layer.source) for text in filter(None, [layer.where, layer.x, layer.y])
    ):
        raise NotLive("its grid depends on the sliders")
    return rows


def _series(layer: Lines | Points, context: Context, formulas: Formulas) -> Iterator[Recipe]:
    rows, condition = layer.rows(context), {}
    if layer.where is not None and not formulas.is_fixed(layer.where, rows, layer.source):
        condition = {"where": formulas.code(formulas.tree(layer.where, rows, layer.source))}
        rows = layer.model_copy(update={"where": None}).rows(context)
    apart = layer.apart if isinstance(layer, Lines) else []
    extras = [layer.solid] if isinstance(layer, Lines) else [layer.filled, layer.text, layer.low, layer.high]
    if any(extras) or not all(formulas.is_fixed(text, rows, layer.source) for text in (*layer.by, *apart)):
        formulas.tree(layer.x, rows, layer.source)  # which may have a plainer reason
        raise NotLive("the look of its series depends on results")
    for members, formula, _ in layer.series(rows, layer.y, []):
        pieces = [
            layer.in_order(p) if isinstance(layer, Lines) else p for _, p in members.groups("apart", apart)
        ]
        chosen = np.concatenate([part for piece in pieces for part in ([-1], piece.chosen)][1:])
        trees = {
            key: formulas.tree(text, rows, layer.source) for key, text in (("x", layer.x), ("y", formula))
        }
        yield _over(chosen, formulas, trees) | condition | {"lag": layer.lag}


def _arrows(layer: Arrows, marks: list[Mark], context: Context, formulas: Formulas) -> Iterator[Recipe]:
    rows = _fixed_rows(layer, context, formulas)
    trees = _trees(layer, rows, formulas, x="x", y="y", dx="dx", dy="dy")
    yield _over(layer.thinned(rows).chosen, formulas, trees)
    changes = iter(("dx", "dy") if isinstance(layer, PhasePlane) else ())
    for mark in marks[1:]:
        if isinstance(mark, Isolines):
            columns = {"x": trees["x"], "y": trees["y"], "value": trees[next(changes)]}
            yield _over(rows.chosen, formulas, columns) | {"nullcline": True}
        else:  # an axis that is a nullcline; the contour that follows tells whether it still is
            yield {"kind": "edge"}


def _curves(layer: Curve, marks: list[Mark], context: Context, formulas: Formulas) -> Iterator[Recipe]:
    (free,), system = layer.within, layer.system(context)
    for mark, formula in zip(marks, layer.y.values(), strict=True):
        for tree in walk([context.query.parse(formula)]):
            if tree.op in ("name", "index") and formulas.reference(tree) is not None:
                raise NotLive("a curve uses a result that the sliders change")
        x = formulas.data(mark.x)
        known = runs.inputs(system, system.model, formulas.sliders, [free] * bool(keys_of(system, free)))
        known |= {FREE: x, TIME: x if free == TIME.value else number(system.blueprint.start)}
        (tree,) = replace_nodes(system.model.inline([layer.tree(context, formula)]), known)
        trees = {"x": x, "y": replace_nodes([tree], {name("$swept 0"): x})[0]}
        yield _over(np.arange(len(mark.x)), formulas, trees)


def _cobweb(layer: Cobweb, marks: list[Mark], context: Context, formulas: Formulas) -> Iterator[Recipe]:
    """The map, the diagonal and the steps. The orbit and its tangents need Newton's method, and are hidden."""
    system, script = layer.run(context).system, formulas.script
    model, point = system.model, name("$point")
    known = runs.inputs(system, model, formulas.sliders)
    starts = [number(context.number(text)) for text in layer.start] or [known[name(model.states[0])]]
    shared: Recipe = {
        "image": formulas.code(replace_nodes(model.rates, known | {name(model.states[0]): point})[0]),
        "point": script.slot(point),
        "starts": list(map(formulas.code, starts)),
        "steps": layer.steps,
        "within": [marks[0].x[0], marks[0].x[-1]],
        "widens": layer.within is None,
        "count": len(marks[0].x),
    }
    parts: list[Any] = ["map", "diagonal", *range(len(starts) * bool(layer.steps))]
    yield from (shared | {"kind": "cobweb", "part": part} for part in parts)
    yield from [_HIDDEN] * (len(marks) - len(parts))
