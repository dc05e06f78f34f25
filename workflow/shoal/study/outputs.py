"""What a study shows: its figures and tables, declared or by default, and its claims."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shoal.analysis.result import MAIN, columns_of, parts_of
from shoal.errors import StudyError, listing, shorten, suggest, under
from shoal.expression.tree import number
from shoal.figures.cache import FORMATS, PictureCache
from shoal.figures.context import Context
from shoal.figures.defaults import fitted, own_words
from shoal.figures.packing import packed
from shoal.figures.picture import Picture, compose
from shoal.figures.spec import read_figure
from shoal.figures.wording import analysis_title, default_alt, default_title
from shoal.files import write_whole
from shoal.model.blueprint import Blueprint
from shoal.model.declarations import Override
from shoal.schema import read_section
from shoal.study import tabular
from shoal.study.cases import CASES, Case
from shoal.study.claims import claims_file, declared_claims, read_claims, write_claims
from shoal.study.study import Study
from shoal.study.tables import Column, TableSpec, brief_table, summary_columns, summary_words, tabulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["MANIFEST", "Output", "Outputs", "read_claims", "write_claims", "write_figures"]

MANIFEST = "outputs.json"
_CACHE = ".drawn"


@dataclass(frozen=True)
class Output:
    """A figure or a table, before any result is read."""

    raw: dict[str, Any]
    analyses: tuple[str, ...] = ()
    """Those that it shows."""
    title: str = ""
    """For one that has no title of its own."""
    declared: bool = False
    fitted: bool = False
    """Whether it is an analysis's default figure, which is fitted to the results."""
    summary: bool = False
    """Whether it is the table of an analysis's summary."""
    listed: str | None = None
    """For a summary, the table that the report shows beside it."""


class _Source:
    def __init__(self, study: Study) -> None:
        self._study, self.models = study, study.models.names
        self._ready: dict[str, list[Case]] = {}

    def blueprint(self, model: str | None) -> Blueprint:
        """That of ``""`` has no names."""
        if model is None and len(self.models) != 1:
            raise StudyError("no model is named", f"Add 'model:' with one of: {listing(self.models)}.")
        forced = [Override(k, number(v), ("figures",), optional=True) for k, v in self._study.forced.items()]
        return self._study.models.build(None if model == "" else self._study.models.choose(model), forced)

    def runs(self, analysis: str, *, checking: bool) -> list[Case]:
        if checking:
            return self._study.checked(analysis).cases
        if analysis not in self._ready:
            self._ready[analysis] = self._study.ready(analysis).cases
        return self._ready[analysis]

    def needs(self, analysis: str) -> list[str]:
        return self._study.needs(analysis)


class Outputs:
    def __init__(self, study: Study) -> None:
        self._study, self._source = study, _Source(study)

    @property
    def files(self) -> list[Path]:
        """The files that it reads, besides the study and the results."""
        return list(filter(None, [claims_file(self._study)]))

    @property
    def claims(self) -> list[str]:
        return [claim.id for claim in declared_claims(self._study)]

    @cached_property
    def figures(self) -> dict[str, Output]:
        """By id: the declared ones, diagrams of stocks and flows, and default ones."""
        found = dict(self._declared_figures)
        drawn = [
            getattr(layer, "model", None)
            for output in found.values()
            for layer in read_figure(output.raw).layers
            if layer.kind == "diagram"
        ]
        for model in self._source.models:
            name = f"{model}-diagram"
            wanted = None not in drawn and model not in drawn and name not in self._study.spec.figures
            if wanted and self._source.blueprint(model).structure is not None:
                found[_unused(name, found)] = Output({"kind": "diagram", "model": model})
        for analysis in self._unshown:
            for name, raw in self._default_figures(analysis).items():
                title = self._study.checked(analysis).settings.title * (name == analysis)
                found[_unused(name, found)] = Output(raw, (analysis,), title, fitted=True)
        return found

    @cached_property
    def tables(self) -> dict[str, Output]:
        """By id: the declared ones, then default ones."""
        found = dict(self._declared_tables)
        for analysis in self._unshown:
            for name, output in self._default_tables(analysis).items():
                found[_unused(name, found)] = output
        return found

    def check(self) -> None:
        """Raise a StudyError for the first mistake in the figures, tables and claims."""
        _ = self.figures, self.tables
        query = self._study.query(checking=True)
        for claim in declared_claims(self._study):
            claim.row(query)

    def draw(self, name: str) -> Figure:
        """One figure, from results that are computed if they are not stored."""
        from shoal.figures.paint import paint

        return paint(self.picture(name)[0])

    def picture(self, name: str) -> tuple[Picture, dict[str, Any]]:
        """What a figure draws, and its title, caption, alt text and analyses."""
        if name not in self.figures:
            remedy = suggest(name, self.figures)
            raise StudyError(f"there is no figure '{shorten(name)}'", remedy, file=str(self._study.path))
        output, context = self.figures[name], self._context()
        with self._locating("figures", name, output):
            figure = read_figure(fitted(output.raw, context) if output.fitted else output.raw)
            picture = compose(figure, context)
            texts = _texts(figure.spec, context, "title", "caption", "alt")
        return picture, {
            "title": texts["title"] or output.title or default_title(picture),
            "caption": texts["caption"],
            "alt": texts["alt"] or default_alt(picture),
            "analyses": list(dict.fromkeys([*output.analyses, *context.query.used])),
            "declared": output.declared,
        }

    def sliders(self, name: str, cache: PictureCache) -> dict[str, Any] | None:
        """The sliders of a figure and all that the page needs to follow them, if it has any."""
        output, context = self.figures[name], self._context()
        kinds = [self._study.checked(analysis).settings.kind for analysis in output.analyses]
        simulation = output.analyses[0] if output.fitted and kinds == ["simulate"] else None
        if not (simulation or output.raw.get("sliders")):
            return None
        from shoal.figures.live.payload import payload

        def redraw(word: str, value: float) -> Picture:
            return Outputs(self._study.forcing({word: value})).picture(name)[0]

        with self._locating("figures", name, output):
            figure = read_figure(fitted(output.raw, context) if output.fitted else output.raw)
            return payload(figure, compose(figure, context), context, simulation, redraw, cache)

    def table(self, name: str) -> tuple[list[Column], dict[str, Any]]:
        """The columns of a table, and its title, caption and analyses."""
        output, context = self.tables[name], self._context()
        with self._locating("tables", name, output):
            spec = read_section(TableSpec, output.raw)
            if output.summary:
                columns = summary_columns(output.analyses[0], context, output.listed)
            else:
                columns = tabulate(spec, context)
            texts = _texts(spec, context, "title", "caption")
        about = {"analyses": list(output.analyses), "declared": output.declared}
        return columns, {**texts, "title": texts["title"] or output.title or name, **about}

    def summary_words(self, analysis: str, keys: Sequence[str]) -> list[str]:
        """The words and unit for each of some keys of a summary."""
        context = replace(self._context(), labels=own_words(self._study.spec.analyses[analysis]))
        cases, words = {case.label for case in self._study.checked(analysis).cases}, []
        for key in keys:
            case, _, rest = key.partition(".")
            quantity = summary_words(context, analysis, rest if case in cases else key)
            words.append(f"{context.category(case)}: " * (case in cases) + quantity)
        return words

    def _context(self, *, checking: bool = False) -> Context:
        return Context(self._source, self._study.query(checking=checking))

    def _locating(self, section: str, name: str, output: Output) -> AbstractContextManager[None]:
        key = (section, name) if output.declared or not output.analyses else ("analyses", output.analyses[0])
        return self._study.document.locating(*key)

    @cached_property
    def _declared_figures(self) -> dict[str, Output]:
        found = {}
        for name, raw in self._study.spec.figures.items():
            with self._study.document.locating("figures", name):
                if raw is False:
                    self._check_hidden(name)
                    continue
                by_default = isinstance(raw, dict) and not {"kind", "panels", "layers"} & set(raw)
                by_default = by_default and ("from" in raw or name in self._study.analyses)
                whole = self._restyled(name, raw) if by_default else raw
                figure, context = read_figure(whole), self._context(checking=True)
                picture = compose(figure, context)
                if figure.spec.sliders:
                    from shoal.figures.live.payload import check

                    check(figure, picture, context)
                _texts(figure.spec, context, "title", "caption", "alt")
            shown = dict.fromkeys(analysis for layer in figure.layers for analysis in layer.shown())
            found[name] = Output(whole, tuple(shown), declared=True, fitted=by_default)
        return found

    def _check_hidden(self, name: str) -> None:
        known = [*self._study.analyses, *(f"{model}-diagram" for model in self._source.models)]
        if name not in known:
            raise StudyError(f"there is no analysis '{shorten(name)}' to hide", suggest(name, known))

    def _restyled(self, name: str, raw: dict[str, Any]) -> dict[str, Any]:
        """An analysis's default figure, with the keys that the study gives."""
        analysis = str(raw.get("from", name))
        with under("from"):
            if "." not in analysis:
                self._study.query(checking=True).result(analysis)
        defaults = {} if "." in analysis else self._default_figures(analysis)
        if not defaults:
            raise StudyError(f"'{shorten(analysis)}' has no default figure", "Add 'kind' and what to draw.")
        default = defaults.get(name) or next(iter(defaults.values()))
        own = {key: value for key, value in raw.items() if key != "from"}
        if isinstance(own.get("labels"), dict):
            own["labels"] = default["labels"] | own["labels"]
        return default | own

    @cached_property
    def _declared_tables(self) -> dict[str, Output]:
        found = {}
        for name, raw in self._study.spec.tables.items():
            with self._study.document.locating("tables", name):
                spec, context = read_section(TableSpec, raw), self._context(checking=True)
                tabulate(spec, context)
                found[name] = Output(raw, tuple(context.query.used), declared=True)
                _texts(spec, context, "title", "caption")
        return found

    @cached_property
    def _unshown(self) -> list[str]:
        outputs = [*self._declared_figures.values(), *self._declared_tables.values()]
        shown = {analysis for output in outputs for analysis in output.analyses}
        hidden = {name for name, raw in self._study.spec.figures.items() if raw is False}
        return [name for name in self._study.analyses if name not in shown | hidden]

    def _default_figures(self, analysis: str) -> dict[str, dict[str, Any]]:
        first = self._study.checked(analysis).cases[0]
        figures = first.settings.default_figures(analysis, first.system)
        words = own_words(self._study.spec.analyses[analysis])
        return {name: raw | {"labels": words | raw.get("labels", {})} for name, raw in figures.items()}

    def _default_tables(self, analysis: str) -> dict[str, Output]:
        """The table that the kind wants listed, or else the main one if no figure shows it; and the summary."""
        first = self._study.checked(analysis).cases[0]
        blank = self._study.query(checking=True).result(analysis)
        title = first.settings.title or analysis_title(analysis, first.settings.kind)
        outline = first.settings.outline(first.system)
        repeats_summary = list(outline.columns) == ["name", "value"]
        found = {}
        undrawn = not (self._default_figures(analysis) or repeats_summary)
        if listed := first.settings.listed or MAIN * undrawn:
            columns = columns_of(blank, listed) if listed in parts_of(blank) else {}
            found[analysis] = Output(brief_table(f"{analysis}.{listed}", columns), (analysis,), title)
        name = analysis if repeats_summary else f"{analysis}-summary"
        summary = Output({}, (analysis,), title if repeats_summary else f"{title} (summary)")
        if outline.summary and CASES in parts_of(blank) and len(columns_of(blank, CASES)) <= 9:
            found[name] = replace(summary, raw={"from": f"{analysis}.{CASES}"})
        elif outline.summary:
            found[name] = replace(summary, summary=True, listed=f"{analysis}.{listed}" if listed else None)
        return found


def _unused(name: str, taken: dict[str, Output]) -> str:
    while name.casefold() in map(str.casefold, taken):
        name += "-default"
    return name


def _texts(spec: object, context: Context, *keys: str) -> dict[str, str]:
    texts = {}
    for key in keys:
        with under(key):
            texts[key] = context.text(getattr(spec, key)).strip()
    return texts


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """A scratch folder that takes the place of ``folder``, with all that was in it, if the block succeeds."""
    scratch = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True)
    try:
        yield scratch
        shutil.rmtree(folder, ignore_errors=True)
        scratch.replace(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_figures(
    study: Study, folder: Path, formats: Sequence[str] = ("svg", "png"), *, drawn: Path | None = None
) -> None:
    """Write ``figures/``, ``tables/`` and ``outputs.json``. Unchanged figures come from the cache in ``drawn``."""
    for ending in formats:
        if ending not in FORMATS:
            raise StudyError(f"unknown figure format '{shorten(ending)}'", suggest(ending, FORMATS))
    outputs, cache = Outputs(study), PictureCache(drawn or folder / _CACHE)
    manifest: dict[str, dict[str, Any]] = {"figures": {}, "tables": {}, "page": {}}
    with _filling(folder / "figures") as figures, _filling(folder / "tables") as tables:
        for name in outputs.figures:
            picture, about = outputs.picture(name)
            size = cache.save(picture, figures / name, formats)
            with (figures / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                tabular.write_csv(file, [picture.data()])
            files = {ending: f"figures/{name}.{ending}" for ending in (*formats, "csv")}
            remarks = list(dict.fromkeys(remark for plot in picture.plots for remark in plot.remarks))
            manifest["figures"][name] = {**about, "size": size, "files": files, "remarks": remarks}
            narrow = cache.narrow_svg(picture)
            manifest["page"][name] = {
                "narrow": narrow and packed(narrow.encode()),
                "sliders": outputs.sliders(name, cache),
            }
        for name in outputs.tables:
            columns, about = outputs.table(name)
            lines = zip(*([column.heading, *column.values] for column in columns), strict=True)
            text = "".join((",".join(map(tabular.csv_cell, line)) or '""') + "\n" for line in lines)
            (tables / f"{name}.csv").write_bytes(text.encode())
            manifest["tables"][name] = about | {
                "files": {"csv": f"tables/{name}.csv"},
                "headings": [column.heading for column in columns],
                "numeric": [column.is_numeric for column in columns],
                "rows": list(zip(*(column.shown for column in columns), strict=True)),
                "row_count": len(columns[0].values) if columns else 0,
            }
    cache.prune()
    write_whole(folder / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
