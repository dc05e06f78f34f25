"""The default figures of a matrix."""

from __future__ import annotations

from typing import Any

from shoal.analysis.profiles import MOST_LISTED, axes_of, profiles
from shoal.analysis.projection.linearisation import Linearisation
from shoal.expression.tree import names_in
from shoal.model.namespace import element

Figure = dict[str, Any]
_VECTORS = {
    "stable": "stable share",
    "reproductive_value": "reproductive value",
    "life_expectancy": "life expectancy",
}


def _bases(linear: Linearisation) -> list[str]:
    return list(dict.fromkeys(key.partition("[")[0] for key in linear.states))


def _entries(name: str, linear: Linearisation, is_named: bool) -> Figure:
    """The keys of a heatmap of the matrix. A long list of states is drawn along its index or its mesh."""
    cells, (base, *others) = {"kind": "heatmap", "from": name}, _bases(linear)
    if is_named:
        return cells | {"x": "from_name", "y": "to_name", "x_label": "from", "y_label": "to"}
    if len(linear.states) <= MOST_LISTED or others or len(axes := axes_of(linear.system, base)) != 1:
        return cells | {"x": "from", "y": "to"}
    word = axes[0].word
    label = linear.system.blueprint.labels.get(word, word)
    return cells | {
        "x": f"{word}[from]",
        "y": f"{word}[to]",
        "x_label": f"from: {label}",
        "y_label": f"to: {label}",
        "square": True,
    }


def matrix_figures(name: str, linear: Linearisation, is_named: bool, has_births: bool) -> dict[str, Figure]:
    cells, figures = _entries(name, linear, is_named), dict[str, Figure]()
    vectors = list(_VECTORS)[: 2 + has_births]
    panels = profiles(name, linear.system, _bases(linear), vectors)
    if len(linear.states) <= MOST_LISTED:
        title = "How the growth rate depends on each entry of the matrix"
        figures[name] = {
            "title": title,
            "panels": [cells | {"colour": key} for key in ("sensitivity", "elasticity")],
        }
    elif cells["x"] != "from" or not panels:
        title = "The matrix, and the elasticity of the growth rate to each entry"
        figures[name] = {
            "title": title,
            "panels": [cells | {"colour": key} for key in ("value", "elasticity")],
        }
    if panels:
        shown = (panel.get("colour") or panel["y"] for panel in panels)
        labels = {key: _VECTORS[key.partition(".")[0]] for key in shown if len(_bases(linear)) == 1}
        structure = {
            "title": "The long-run structure",
            "labels": labels,
            "columns": len(vectors),
            "panels": panels,
        }
        figures[f"{name}-structure" if figures else name] = structure
    if bars := _parameter_bars(name, linear, ["elasticity", *["R0_elasticity"] * has_births]):
        title = f"The elasticity of the growth rate {'and of R0 ' * has_births}to each parameter"
        figures[f"{name}-parameters"] = {"title": title, **bars}
    return figures


def contribution_figures(
    name: str, linear: Linearisation, is_named: bool, baseline: str
) -> dict[str, Figure]:
    others, title = f"case != '{baseline}'", "What each {} contributes to the difference in growth"
    cells = _entries(name, linear, is_named) | {"colour": "contribution", "where": others}
    figures = {name: {"title": title.format("entry of the matrix"), **cells}}
    if bars := _parameter_bars(name, linear, ["contribution"]):
        bars["where"] = f"{others} and contribution == contribution and ({bars['where']})"
        figures[f"{name}-parameters"] = {"title": title.format("parameter"), **bars}
    return figures


def _parameter_bars(name: str, linear: Linearisation, columns: list[str]) -> Figure | None:
    """Of the single numbers and the short lists, without those that lay out a mesh."""
    system, definitions = linear.system, linear.model.parameters
    waiting = [element(axis.word, [1]) for base in _bases(linear) for axis in axes_of(system, base)]
    layout = set[str]()
    while waiting:
        layout.add(key := waiting.pop())
        waiting += set(names_in(definitions[key])) - layout if key in definitions else ()
    shapes = system.blueprint.namespace.shapes
    long = {base for base, shape in shapes.items() if len(shape) > 1 or shape[0] > MOST_LISTED // 2}
    shown = [
        key for key in linear.smooth_parameters if key not in layout and key.partition("[")[0] not in long
    ]
    if not shown:
        return None
    where = " or ".join(
        f"parameter == '{key}'" for key in sorted(shown, key=lambda key: "[" in key)[:MOST_LISTED]
    )
    bars = {"kind": "bars", "from": f"{name}.parameters", "x": "parameter", "where": where}
    return bars | {"columns": 1, "panels": [{"y": column} for column in columns]}
