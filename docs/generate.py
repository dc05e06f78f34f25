"""Writes the pages of the manual that follow from the code: run `.venv/bin/python docs/generate.py [FOLDER]`."""

# ruff: noqa: E402

from __future__ import annotations

import inspect
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from shoal.schema import Section

# Reading the docstrings of the keys would slow every start of shoal, so it is asked for here, before any is defined.
Section.model_config["use_attribute_docstrings"] = True

from shoal import limits
from shoal.analysis.base import Analysis
from shoal.analysis.batch import Batched
from shoal.analysis.measures import READINGS
from shoal.analysis.measuring import Measuring
from shoal.analysis.prose import fill
from shoal.analysis.random_runs import RandomRuns
from shoal.analysis.registry import analysis_class, kind_names
from shoal.data import workbooks
from shoal.data.options import TableOptions
from shoal.expression.functions import FUNCTIONS, NOISE
from shoal.figures.layer import Layer, SeriesLayer, TableLayer, layer_class
from shoal.figures.layer import kind_names as layer_names
from shoal.figures.spec import FigureSpec, PanelSpec
from shoal.model.array_files import ArraySpec
from shoal.model.blueprint import RunSettings
from shoal.model.common import ModelSpec
from shoal.model.events import EventSpec
from shoal.model.kinds import spec_class
from shoal.model.lookups import LookupSpec
from shoal.model.stock_flow.sections import ConveyorSpec, FlowSpec, StockSpec
from shoal.model.xmile import document, symbols
from shoal.report import verdicts
from shoal.study.claims import ClaimSpec, declared_claims
from shoal.study.spec import StudySpec
from shoal.study.study import Study
from shoal.study.tables import TableSpec

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by generate.py. Edit the docstrings or the claims, and run it again. -->"
ANALYSES = {kind: analysis_class(kind) for kind in kind_names()}
LAYERS = {kind: layer_class(kind) for kind in layer_names()}
# Groups of keys that several sections share, each listed once under this heading.
SHARED = {
    ModelSpec: "Keys of every written model",
    TableOptions: "Keys for reading a table",
    Analysis: "Keys of every analysis",
    Batched: "Keys of a batch",
    Measuring: "Keys of an analysis with measures",
    RandomRuns: "Keys of random runs",
    Layer: "Keys of every layer",
    TableLayer: "Keys of a layer with rows",
    SeriesLayer: "Keys of a layer with series",
}


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _link(heading: str) -> str:
    return f"[{heading[0].lower()}{heading[1:]}](#{heading.lower().replace(' ', '-')})"


def _default(section: type[Section], key: str, field: Any) -> str:
    # The kind chooses the section before any default applies, unless a file does.
    if field.is_required() or (key == "kind" and section is not spec_class("file")):
        return "required"
    if not isinstance(field.default, str | int | float) or field.default == "":
        return ""
    return f"`{json.dumps(field.default)}`".replace('"', "")


def _choices(schema: Any) -> list[Any]:
    return [*schema.get("enum", []), *(c for option in schema.get("anyOf", []) for c in _choices(option))]


def _section(heading: str, section: type[Section]) -> Iterator[str]:
    bases = [base for base in SHARED if issubclass(section, base) and base is not section]
    yield from (f"### {heading}", "")
    if section not in SHARED:
        yield from (inspect.getdoc(section).replace("``", "`"), "")
    if bases:
        *others, last = (f"the {_link(SHARED[base])}" for base in bases)
        yield from (f"It also takes {', '.join(others)}{' and ' * bool(others)}{last}.", "")
    properties, rows = _own_schema(section)["properties"], []
    for name, field in section.model_fields.items():
        if not any(
            field.description == getattr(base.model_fields.get(name), "description", 0) for base in bases
        ):
            key = field.alias or name
            choices = ", ".join(f"`{choice}`" for choice in _choices(properties[key]))
            meaning = _cell(field.description) + (f" One of {choices}." if "," in choices else "")
            rows.append(f"| `{key}` | {_default(section, key, field)} | {meaning} |")
    if rows:
        yield from ("| key | default | meaning |", "|---|---|---|", *rows, "")


def reference() -> str:
    chapters = {
        "The study": {"Top level": StudySpec},
        "Models": {
            SHARED[ModelSpec]: ModelSpec,
            "Map or ODE": spec_class("map"),
            "Stocks and flows": spec_class("stock_flow"),
            "Stock": StockSpec,
            "Conveyor": ConveyorSpec,
            "Flow": FlowSpec,
            "XMILE file": spec_class("file"),
            "Event": EventSpec,
            "Lookup": LookupSpec,
            "Values from a file": ArraySpec,
            "Run settings": RunSettings,
            SHARED[TableOptions]: TableOptions,
        },
        "Analyses": {SHARED[base]: base for base in (Analysis, Batched, Measuring, RandomRuns)}
        | {f"`{kind}`": section for kind, section in ANALYSES.items()},
        "Figures": {"Figure": FigureSpec, "Panel": PanelSpec}
        | {SHARED[base]: base for base in (Layer, TableLayer, SeriesLayer)}
        | {f"Layer `{kind}`": section for kind, section in LAYERS.items()},
        "Tables and claims": {"Table": TableSpec, "Claim": ClaimSpec},
    }
    usages = [*(function.usage for function in FUNCTIONS.values()), *NOISE.values()]
    usages += ["delay(e, tau)", "slat(conveyor, k)", "sum(e, index)"]
    lines = [
        *("# Reference: every key of a study", "", NOTICE, ""),
        "[The language of studies](language.md) explains expressions, grids, measures and references. For completion",
        "in an editor with a YAML extension, copy [study.schema.json](study.schema.json) beside your study, and",
        "start the study with `# yaml-language-server: $schema=study.schema.json`.",
        "",
        f"- Analyses: {', '.join(f'[{kind}](#{kind})' for kind in ANALYSES)}.",
        f"- Functions: {', '.join(f'`{usage}`' for usage in usages)}.",
        f"- Measures: {', '.join(f'`{usage}`' for r in READINGS.values() for usage in r.usage.split(' or '))}.",
        "",
    ]
    for title, sections in chapters.items():
        lines += [f"## {title}", "", *(line for entry in sections.items() for line in _section(*entry))]
    lines += ["## Limits", "", "Past one of these, `shoal check` refuses the study and names the limit."]
    lines += ["Cells (the points of a grid), runs and kept values count over a whole `for_each`.", ""]
    lines += ["| at most | of |", "|---:|---|"]
    lines += [
        f"| {limit.most:,} | {limit.what} |"
        for module in (limits, workbooks, document, symbols)
        for limit in vars(module).values()
        if isinstance(limit, limits.Limit)
    ]
    return "\n".join(lines) + "\n"


def _own_schema(section: type[Section]) -> dict[str, Any]:
    schema = section.model_json_schema()
    return _for_editors(schema, schema.get("$defs", {}))


def _for_editors(schema: dict[str, Any], definitions: dict[str, Any]) -> dict[str, Any]:
    """Keys, descriptions and choices. Types are left to `shoal check`, as most values have several spellings."""
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], {}) | schema
    kept = {key: schema[key] for key in ("description", "enum") if key in schema}
    if "description" in kept:
        kept["description"] = " ".join(kept["description"].split())
    if "properties" in schema:
        kept["properties"] = {
            key: _for_editors(entry, definitions) for key, entry in schema["properties"].items()
        }
    others = schema.get("additionalProperties", True)
    if others is False or (others is not True and (others := _for_editors(others, definitions))):
        kept["additionalProperties"] = others
    options = [_for_editors(o, definitions) for o in schema.get("anyOf", []) if o.get("type") != "null"]
    telling = [option for option in options if option]
    return (
        telling[0] if len(telling) == 1 and (len(options) == 1 or "enum" not in telling[0]) else {}
    ) | kept


def _by_kind(sections: dict[str, type[Section]]) -> dict[str, Any]:
    cases = [
        {"if": {"properties": {"kind": {"const": kind}}, "required": ["kind"]}, "then": _own_schema(section)}
        for kind, section in sections.items()
    ]
    return {"properties": {"kind": {"enum": list(sections)}}, "allOf": cases}


def json_schema() -> str:
    model = _by_kind({kind: spec_class(kind) for kind in ("map", "ode", "stock_flow")})
    model["allOf"].append({"if": {"required": ["file"]}, "then": _own_schema(spec_class("file"))})
    keys: dict[str, Any] = {}
    for section in (FigureSpec, PanelSpec, *LAYERS.values()):
        keys = {
            key: {"description": e["description"]} for key, e in _own_schema(section)["properties"].items()
        } | keys
    nested = {key: keys[key] | {"items": {"$ref": "#/definitions/figure"}} for key in ("panels", "layers")}
    figure = {"properties": keys | nested | {"kind": {"enum": list(LAYERS)}}, "additionalProperties": False}
    entries = {
        "models": model,
        "analyses": _by_kind(ANALYSES) | {"required": ["kind"]},
        "figures": {"$ref": "#/definitions/figure"},
        "tables": _own_schema(TableSpec),
        "claims": _own_schema(ClaimSpec),
    }
    study = _own_schema(StudySpec)
    for key, entry in entries.items():
        study["properties"][key]["additionalProperties"] = entry
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A shoal study", "type": "object"}
    return json.dumps(head | study | {"definitions": {"figure": figure}}, indent=1, ensure_ascii=False) + "\n"


def errata() -> str:
    lines = [
        *("# Errata of the sources", "", NOTICE, ""),
        "Each mistake is listed once, with its rank and the first claim that shows it. Every build checks those",
        "claims. A value of the source is *printed* only if it stands there. Otherwise it is the source's formula,",
        "evaluated at a point of our choosing, or our reading of a sentence. Our copies of the slides and of both",
        "theses have no pictures. The chapters give the reasoning, and the slips of wording that no number shows.",
    ]
    for path in sorted((DOCS.parent / "config/studies").glob("*.yaml")):
        study = Study(path)
        specs = {claim.id: claim.spec for claim in declared_claims(study)}
        claims = [
            spec.model_dump() | {"id": key, "severity": spec.severity or ""} for key, spec in specs.items()
        ]
        if entries := verdicts.errata(claims):
            lines += ["", f"## {study.title}", "", _cell(study.spec.source), ""]
            lines += [f"{verdicts.count_mistakes(entries)}.", ""]
            lines += ["| rank | where | what | claim |", "|---|---|---|---|"]
            for entry in entries:
                first = entry["claims"][0]
                values = f"`{first['id']}`: {verdicts.BASES[first['basis']]} {first['published']}"
                values += f"; we find {first['expected']}" * bool(first["erratum"])
                cells = [entry["rank"], entry["where"], fill(entry["text"], study.query()), values]
                lines.append(f"| {' | '.join(map(_cell, cells))} |")
    return "\n".join(lines) + "\n"


PAGES = {"reference.md": reference, "study.schema.json": json_schema, "errata.md": errata}

if __name__ == "__main__":
    for page, write in PAGES.items():
        Path(sys.argv[1] if sys.argv[1:] else DOCS, page).write_text(write(), encoding="utf-8")
