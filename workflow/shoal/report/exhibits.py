"""What the cells of a notebook call."""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import shoal
from shoal.analysis.result import Result, Scalar
from shoal.report import parts, verdicts
from shoal.report.analyses import describe, estimates, headlines
from shoal.report.compose import title_of
from shoal.report.display import display
from shoal.report.inline import unknown
from shoal.report.listing import source_of
from shoal.report.models import Description
from shoal.report.parts import MIME, PICTURES, Part
from shoal.report.stored import Stored
from shoal.report.templates import render
from shoal.study.study import Study

if TYPE_CHECKING:
    from shoal.api import LoadedStudy


class Chapter:
    """A study with the results that were built from it. Each directive of a chapter is one of its methods."""

    def __init__(self, study_file: str, results_folder: str, changes: Mapping[str, object]) -> None:
        self._changes = changes
        self._study = Study(Path(study_file).absolute(), changes, stored=Path(results_folder).absolute())
        self._stored = Stored(self._study, Path(results_folder).absolute())
        self.folder = self._study.path.parent
        """The folder of the study file."""

    def __repr__(self) -> str:
        return f"<Chapter {self._study.title!r}>"

    @cached_property
    def study(self) -> LoadedStudy:
        """As ``shoal.load`` gives it, to run analyses afresh."""
        return shoal.load(self._study.path, set=self._changes)

    def result(self, analysis: str) -> Result:
        """An analysis's stored tables, summary and notes."""
        return self._study.query().result(analysis)

    def value(self, expression: str) -> Scalar:
        """An expression over results, as between ``{{ }}``."""
        return self._study.query().value(expression)

    def figure(self, id: str, *beside: str) -> None:
        """Several are set side by side, two to a row."""
        for name in (id, *beside):
            self._figure(_pick("figure", name, self._stored.figures) | {"group": id if beside else ""})

    def _figure(self, part: Part) -> None:
        picture = self._stored.folder / part["preview"]
        contents = picture.read_bytes()
        kind = PICTURES[picture.suffix]
        shown = contents.decode() if picture.suffix == ".svg" else base64.b64encode(contents).decode()
        bundle = {kind: shown, "text/plain": part["alt"], MIME: {"parts": []}}
        display(bundle, {kind: {"width": round(100 * part["width"])}})
        _show(part)

    def table(self, id: str, *beside: str) -> None:
        group = {"group": id if beside else ""}
        _show(*(_pick("table", name, self._stored.tables) | group for name in (id, *beside)))

    def equations(self, model: str) -> None:
        _show(*self._description(model).equations())

    def parameters(self, model: str) -> None:
        _show(*self._description(model).parameters(estimates(self._study, model)))

    def _description(self, model: str) -> Description:
        return Description(self._study.models.build(self._study.models.choose(model)))

    def listing(self, model: str) -> None:
        _show(parts.source(source_of(self._study, str(self._study.models.choose(model))), "yaml"))

    def analysis(self, analysis: str) -> None:
        tables = [table for table in self._stored.tables.values() if analysis in table["analyses"]]
        has_own_table = any(not table["declared"] for table in tables)
        tabled = {value for table in tables for value in self._stored.numbers_in(table)}
        values = [] if has_own_table else headlines(self._study, analysis, tabled)
        _show(describe(self._study, analysis), *self._notes(analysis), *values)

    def notes(self, analysis: str) -> None:
        _show(*self._notes(analysis))

    def _notes(self, analysis: str) -> list[Part]:
        notes = _without_repeats(self.result(analysis).notes)
        title = title_of(self._study, "analyses", analysis)
        return (
            [{"part": "notes", "analysis": analysis, "title": f"“{title}”", "notes": notes}] if notes else []
        )

    def errata(self) -> None:
        _show({"part": "errata", "errata": self._stored.errata})

    def claims(self) -> None:
        claims = self._stored.claims
        _show({"part": "claims", "claims": claims, "legend": verdicts.legend(claims)})


def _without_repeats(notes: Sequence[str]) -> list[str]:
    """A last sentence that all the notes share is said once, after them."""
    cut = [note.rpartition(". ") for note in notes]
    if len(notes) > 1 and all(first and last == cut[0][2] for first, _, last in cut):
        return [*(f"{first}." for first, _, _ in cut), cut[0][2]]
    return list(notes)


def _pick(what: str, word: str, choices: Mapping[str, Part]) -> Part:
    if word not in choices:
        raise unknown(what, word, choices)
    return choices[word]


def _show(*shown: Part) -> None:
    if shown:
        markdown = "\n\n".join(render("parts.md", part=part, fence=_fence(part)).strip() for part in shown)
        display({"text/markdown": markdown, MIME: {"parts": list(shown)}}, {})


def _fence(part: Part) -> str:
    """Longer than any run of backticks in the text that it encloses."""
    return "`" * max([3, *(len(run) + 1 for run in re.findall("`+", part.get("listing", "")))])
