"""The default figures of a fit: the model over the data, the residuals, and the profiles or the posterior."""

from __future__ import annotations

import itertools
from typing import Any

from shoal.analysis.fitting.estimation import Estimation
from shoal.analysis.fitting.observations import Observations
from shoal.analysis.fitting.state_space.estimation import StateSpaceEstimation
from shoal.expression.parser import is_name

Figure = dict[str, Any]
_MOST_PANELS = 12
# The pairs of this many estimates fill 15 panels.
_MOST_PAIRED = 6
_RESIDUALS = {"normal": "Residual", "lognormal": "Residual of the logarithm"}


def fit_figures(name: str, fit: Estimation) -> dict[str, Figure]:
    seen, settings, unknowns = fit.seen, fit.settings, fit.unknowns
    series = list(settings.observe)[:_MOST_PANELS]
    along = seen.axis or ("time" if seen.time_column else None)
    figures: dict[str, Figure] = {
        name: {
            "title": "The fitted model and the data",
            **(
                {"caption": "The posterior expects 95% of new data in the band."}
                if settings.draws and along
                else {}
            ),
            "panels": [_over_data(name, key, along, fit) for key in series],
        },
        f"{name}-residuals": {
            "title": "Residuals of the fit",
            "caption": "Runs of one sign, or a trend in their size, tell of a model or errors that do not fit.",
            "panels": [_residuals(name, key, along, seen) for key in series],
        },
    }
    if isinstance(fit, StateSpaceEstimation):
        given = (
            "allow for the uncertainty of the parameters" if settings.draws else "take the estimates as known"
        )
        figures[f"{name}-states"] = {
            "title": "The estimated states",
            "caption": f"Each is estimated from all the data. The bands are 95% intervals, and {given}.",
            "panels": [_states(name, key, seen) for key in fit.states[:_MOST_PANELS]],
        }
    if settings.draws:
        figures[f"{name}-posterior"] = {
            "title": "Priors and posteriors",
            "caption": "Where a posterior looks like its prior, the data have added little.",
            "panels": [_densities(name, key, seen) for key in list(unknowns.bounds)[:_MOST_PANELS]],
        }
        if len(paired := list(unknowns.bounds)[:_MOST_PAIRED]) > 1:
            figures[f"{name}-pairs"] = _pairs(name, paired, seen)
    elif settings.intervals != "none":
        profiled = [*unknowns.listed, *(quantity.label for quantity in unknowns.derived)]
        figures[f"{name}-profiles"] = {
            "title": "Profile likelihoods",
            "share": "y",
            "caption": "Twice the fall in log-likelihood when one value is held and the others are fitted again. "
            "The 95% interval is where the curve lies below the level line.",
            "panels": [_profile(name, key, seen) for key in profiled[:_MOST_PANELS]],
        }
    return figures


def _words(key: str, seen: Observations) -> str:
    """A name's label and unit. An observed column borrows those of the model's name that it observes."""
    blueprint, tree = seen.plain.blueprint, seen.settings.observe.get(key)
    word = tree.value if tree is not None and tree.op == "name" and tree.value in blueprint.labels else key
    unit = f" ({blueprint.units[word]})" if word in blueprint.units else ""
    return blueprint.labels.get(word, key) + unit


def _estimate_words(key: str, seen: Observations) -> str:
    roles, base = seen.plain.blueprint.namespace.roles, key.partition("[")[0]
    initial = key not in seen.settings.derived and any(
        roles.get(word) == "state" for word in (key, base, f"{base}[1]")
    )
    return _words(key, seen) + ", initial" * initial


def _by_group(seen: Observations) -> Figure:
    return {"by": "group"} if seen.grouping.labels else {}


def _quoted(column: str) -> str:
    return column if is_name(column) else f'"{column}"'


def _over_data(name: str, key: str, along: str | None, fit: Estimation) -> Figure:
    seen, words, fitted = fit.seen, _words(key, fit.seen), f"fitted.{key}"
    kind, column = seen.settings.size_columns().get(key, ("", ""))
    per_trial = f"/{_quoted(column)}" if kind == "trials" else ""
    words += " per trial" * bool(per_trial)
    grouped = _by_group(seen)
    data = {
        "kind": "points",
        "from": name,
        "x": along or fitted,
        "y": _quoted(key) + per_trial if per_trial else key,
    }
    data |= grouped or {"label": "Data"}
    if along is None:
        same = {"kind": "lines", "from": name, "x": fitted, "y": fitted, "label": "Fitted"}
        return {"x_label": f"{words}, fitted", "y_label": words, "layers": [same, data]}
    source = f"{name}.curve" if seen.axis else name
    layers = [
        {"kind": "lines", "from": source, "x": along, "y": fitted, **(grouped or {"label": "Fitted"})},
        data,
    ]
    if seen.settings.draws:
        low, high = (_quoted(f"{word}.{key}") + per_trial for word in ("lower", "upper"))
        band = {"kind": "band", "from": source if fit.tables.curve_has_band else name, "x": along}
        layers.insert(0, band | {"low": low, "high": high, "label": "", **grouped})
    return {"y_label": words, "layers": layers}


def _residuals(name: str, key: str, along: str | None, seen: Observations) -> Figure:
    settings, words = seen.settings, _words(key, seen)
    points = {"kind": "points", "from": name, "x": along or f"fitted.{key}", "y": f"residual.{key}"}
    label = _RESIDUALS.get(settings.errors_by_series()[key], "Deviance residual")
    if key in seen.size_columns and label in _RESIDUALS.values():
        label = "Weighted residual"
    return {
        **({"title": words} if len(settings.observe) > 1 else {}),
        **({} if along else {"x_label": f"{words}, fitted"}),
        "y_label": "One-step-ahead residual" if settings.process_noise else label,
        "layers": [{"kind": "mark", "y": 0, "label": ""}, points | _by_group(seen)],
    }


def _states(name: str, key: str, seen: Observations) -> Figure:
    band = {"kind": "band", "low": f"lower.{key}", "high": f"upper.{key}", "label": ""}
    layers = [layer | _by_group(seen) for layer in (band, {"kind": "lines", "y": key})]
    return {"from": f"{name}.states", "x": "time", "y_label": _words(key, seen), "layers": layers}


def _two_lines(rows: Figure, solid: tuple[str, str], dashed: tuple[str, str]) -> list[Figure]:
    """Each is a column with its label."""
    return [
        {"kind": "lines", **rows, "x": "value", "y": solid[0], "label": solid[1]},
        {
            "kind": "lines",
            **rows,
            "x": "value",
            "y": dashed[0],
            "label": dashed[1],
            "colour": "grey",
            "style": "dashed",
        },
    ]


def _rows_of(table: str, key: str) -> Figure:
    return {"from": table, "where": f"parameter == '{key}'"}


def _profile(name: str, key: str, seen: Observations) -> Figure:
    layers = _two_lines(_rows_of(f"{name}.profiles", key), ("deviance", "Profile"), ("cutoff", "95% level"))
    return {"x_label": _estimate_words(key, seen), "y_label": "Deviance", "layers": layers}


def _densities(name: str, key: str, seen: Observations) -> Figure:
    layers = _two_lines(_rows_of(f"{name}.densities", key), ("posterior", "Posterior"), ("prior", "Prior"))
    return {
        "x_label": _estimate_words(key, seen),
        "y_label": "Density",
        "y_range": [0, None],
        "layers": layers,
    }


def _pairs(name: str, keys: list[str], seen: Observations) -> Figure:
    panels = [
        {"x": x, "y": y, "x_label": _estimate_words(x, seen), "y_label": _estimate_words(y, seen)}
        for x, y in itertools.combinations(keys, 2)
    ]
    return {
        "title": "The joint posterior",
        "caption": "Each dot is a draw. A narrow cloud means that the data fix a combination of two values better "
        "than either one.",
        "kind": "points",
        "from": f"{name}.draws",
        "columns": min(len(panels), 3),
        "panels": panels,
    }
