"""A model that is fitted may use the data's columns without declaring them. Here they are declared for it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from shoal.data.options import TableOptions
from shoal.errors import StudyError, under
from shoal.expression.functions import CONSTANTS
from shoal.expression.parser import is_name, parse
from shoal.expression.tree import names_in
from shoal.schema import read_section

_SECTIONS = ("parameters", "variables", "initial", "equations", "stocks", "flows", "lookups", "indices")


def with_columns(models: Mapping[str, Any], analyses: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With states a column becomes a function of time; in a curve or with groups, a parameter at its mean."""
    completed = dict(models)
    for word, raw in analyses.items():
        if not isinstance(raw, dict) or raw.get("kind") != "fit":
            continue
        for own in _mapping(raw.get("cases")).values() or [None]:
            fit = raw | _mapping(own)
            key = str(fit.get("model", next(iter(models)) if len(models) == 1 else None))
            if isinstance(completed.get(key), dict) and isinstance(fit.get("data"), str):
                with under("analyses", word):
                    completed[key] = _completed(completed[key], fit, folder)
    return completed


def _mapping(raw: object) -> dict[str, Any]:
    return raw if isinstance(raw, dict) else {}


def _names_under(raw: object) -> Iterator[str]:
    if isinstance(raw, list) or (isinstance(raw, dict) and "file" not in raw):
        for entry in raw.values() if isinstance(raw, dict) else raw:
            yield from _names_under(entry)
    elif isinstance(raw, str):
        with suppress(StudyError):  # the model itself will say what is wrong
            yield from names_in(parse(raw))


def _completed(model: dict[str, Any], fit: dict[str, Any], folder: Path) -> dict[str, Any]:
    sections = {key: _mapping(model.get(key)) for key in _SECTIONS}
    declared = {key.split("[")[0].strip() for section in sections.values() for key in section} | set(
        CONSTANTS
    )
    used = _names_under(
        [*(sections[key] for key in _SECTIONS if key not in ("lookups", "indices")), fit.get("set")]
    )
    unknown = [key for key in dict.fromkeys(used) if key not in declared and is_name(key)]
    if not unknown or "file" in model or any(model.get(key) and not sections[key] for key in _SECTIONS):
        return model
    from shoal.data.table import read_table

    options = {key: fit[key] for key in TableOptions.model_fields if key in fit}
    time = str(fit.get("time", "time"))
    settings = read_section(TableOptions, options)
    with under("data"):
        table = read_table(folder / fit["data"], [*_mapping(fit.get("observe")), *unknown, time], settings)
        for key in filter(table.has, unknown):
            if (sections["equations"] or sections["stocks"]) and not fit.get("groups"):
                source = {"file": fit["data"], "x": time, "y": key, "shape": "hold", **options}
                sections["lookups"] = sections["lookups"] | {f"{key}_data": source}
                sections["variables"] = sections["variables"] | {key: f"{key}_data(time)"}
            else:
                values = np.sort(table.numbers(key))
                mean = values[~np.isnan(values)].mean() if not np.isnan(values).all() else 0.0
                sections["parameters"] = sections["parameters"] | {key: float(f"{mean:.6g}")}
    return model | {key: section for key, section in sections.items() if section}
