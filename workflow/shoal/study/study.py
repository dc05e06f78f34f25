"""A study file: its analyses checked, ordered by their references, and run."""

from __future__ import annotations

import copy
import hashlib
import json
import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from shoal import limits
from shoal.analysis.query import Query
from shoal.analysis.result import Result, Scalar
from shoal.engine.threads import in_parallel
from shoal.errors import AnalysisError, StudyError, shorten, suggest
from shoal.expression.evaluate import evaluate
from shoal.expression.parser import parse
from shoal.expression.tree import names_in
from shoal.files import missing, read_bytes
from shoal.model.namespace import UnnamedError
from shoal.study import store
from shoal.study.cases import Case, blank_result, join
from shoal.study.columns import with_columns
from shoal.study.document import Document
from shoal.study.model_notes import with_model_notes
from shoal.study.models import Models
from shoal.study.prepare import Prepared, prepare
from shoal.study.spec import read_study

# Keys that change how a result is shown or shared out, never what it is.
_WORDING = ("title", "labels", "units", "shards")


class Study:
    """Each part is read when it is first needed, so a job pays only for its own analysis.

    With ``stored``, the folder of this study's results, references are read from there and not computed.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | Document,
        changes: Mapping[str, object] | None = None,
        *,
        stored: Path | None = None,
    ) -> None:
        self.document = source if isinstance(source, Document) else Document(Path(source))
        self.path = self.document.path
        with self.document.locating():
            spec = read_study(self.document.data)
            models = with_columns(spec.models, spec.analyses, self.document.folder)
            self.spec = spec.model_copy(update={"models": models})
        self.name, self.title = self.path.stem, self.spec.title or self.path.stem
        self.models = Models(self.document, self.spec.models, changes or {}, self._with_sliders())
        self.analyses = list(self.spec.analyses)
        self._stored = stored
        self.forced: dict[str, float] = {}
        self._checked: dict[str, Prepared] = {}
        self._waiting: list[str] = []
        self._blanks: dict[str, Result] = {}
        self._results: dict[str, Result] = {}
        self._fingerprints: dict[str, str] = {}

    def _with_sliders(self) -> list[str]:
        found = (raw.get("sliders") for raw in self.spec.figures.values() if isinstance(raw, dict))
        return [word for sliders in found if isinstance(sliders, dict) for word in sliders]

    def check(self) -> None:
        """Raise a StudyError for the first mistake in the models and analyses."""
        with self.document.locating():
            self.models.check()
        for name in self.analyses:
            self.checked(name)

    def check_file(self, key: str) -> None:
        """Refuse a ``claims`` or ``chapter`` file that is not there, as after copying a study without it."""
        named = getattr(self.spec, key)
        with self.document.locating(key):
            if isinstance(named, str) and not os.path.lexists(path := self.path.parent / named):
                error = missing(path, "Its path starts from the study's folder.")
                error.remedy += f" Copy the file there, or remove '{key}' to do without."
                raise error

    def checked(self, name: str) -> Prepared:
        """An analysis as far as it is known before any has run: every reference is NaN."""
        if name not in self._checked:
            if name not in self.analyses:
                raise StudyError(
                    f"there is no analysis '{shorten(name)}'",
                    suggest(name, self.analyses),
                    file=str(self.path),
                )
            if name in self._waiting:
                circle = " → ".join([*self._waiting[self._waiting.index(name) :], name])
                raise StudyError(f"circular reference: {circle}", "Compute one of these without the others.")
            limits.FORWARD_REFERENCES.check(len(self._waiting))
            self._waiting.append(name)
            try:
                prepared = self._prepare(name, self.query(checking=True), {})
                values = (value for case in prepared.cases for value in case.system.parameters.values())
                if not prepared.needs and any(map(math.isnan, values)):
                    prepared = self._prepare(name, self.query(), {})  # this NaN waits for no reference
                with self.document.locating("analyses", name):
                    self._blanks[name] = blank_result(prepared.cases)
                self._checked[name] = prepared
            finally:
                self._waiting.pop()
        return self._checked[name]

    def ready(self, name: str) -> Prepared:
        """An analysis with the real values of its references."""
        checked = self.checked(name)
        for need in self.needs(name):
            self.result(need)
        return self._prepare(name, self.query(), self.forced) if checked.needs or self.forced else checked

    def needs(self, name: str) -> list[str]:
        """Every analysis that must run before this one, in an order in which they can."""
        wanted = set(self.checked(name).needs)
        for other in reversed(self._checked):  # each was checked after those it refers to
            if other in wanted:
                wanted.update(self._checked[other].needs)
        return [other for other in self._checked if other in wanted]

    def _prepare(self, name: str, query: Query, forced: Mapping[str, float], case: str = "") -> Prepared:
        with self.document.locating("analyses", name):
            raw = self.spec.analyses[name]
            raw = {**raw, "cases": {case: raw["cases"][case]}} if case else raw
            models = self.models
            while True:
                try:
                    return prepare(
                        name, raw, models, query, self.document.folder, self.checked, self.ready, forced
                    )
                except UnnamedError as error:
                    if error.base in models.wanted:
                        raise
                    models = models.wanting(error.base)

    def _unnamed_parameter(self, checking: bool, name: str, key: str) -> float | None:
        """An element of a large array, which results do not list, if it has one value in the analysis or its case."""
        label, _, word = key.rpartition(".")
        values = set()
        for case in (self.checked if checking else self.ready)(name).cases:
            space, parameters = case.system.blueprint.namespace, case.system.parameters
            if label in ("", case.label) and word.partition("[")[0] in space.unnamed:
                tree = space.bind(parse(word))
                values.add(
                    float(evaluate(tree, parameters)) if set(names_in(tree)) <= set(parameters) else None
                )
        return math.nan if checking and values - {None} else values.pop() if len(values) == 1 else None

    def query(self, *, checking: bool = False) -> Query:
        """For expressions over results. While ``checking``, nothing is run and only the names are tested."""
        fetch = self._blank if checking else self.result
        return Query(
            self.analyses,
            fetch,
            checking=checking,
            forcing=lambda changes: self.forcing(changes).query(),
            unnamed=partial(self._unnamed_parameter, checking),
            of_case=self._value_of_case,
        )

    def _value_of_case(self, name: str, key: str) -> Scalar | None:
        """With forced values, as for each step of a slider, ``CASE.KEY`` runs only that case. None means: run all."""
        if not self.forced or name in self._results or name not in self.analyses:
            return None
        case = key.partition(".")[0]
        named = case in (self.spec.analyses[name].get("cases") or ()) and key in self._blank(name).summary
        if not named or len(self.needs(name)) > limits.FORWARD_REFERENCES.most:  # its references recurse
            return None
        if (label := f"{name}.{case}") not in self._results:
            try:
                self._results[label] = self._run(name, self._prepare(name, self.query(), self.forced, case))
            except AnalysisError:
                return None
        return self._results[label].summary.get(key)

    def forcing(self, changes: Mapping[str, float]) -> Study:
        """The same study, computed afresh with these values in every model that has the names.

        They win over each analysis's own ``set``, but not over the names that it varies itself.
        """
        variant = copy.copy(self)
        variant.forced = {**self.forced, **changes}
        variant._stored, variant._results = None, {}
        return variant

    def _blank(self, name: str) -> Result:
        self.checked(name)
        return self._blanks[name]

    def result(self, name: str) -> Result:
        """The result, stored or computed, which is kept for the next call."""
        if name not in self._results:
            self._results[name] = store.read(self._stored / name) if self._stored else self.compute(name)
        return self._results[name]

    def compute(self, name: str, run: Callable[[int, Case], Result] | None = None) -> Result:
        """Run an analysis afresh. ``run`` stands in for the running of each case, given its position."""
        return self._run(name, self.ready(name), run)

    def _run(self, name: str, prepared: Prepared, run: Callable[[int, Case], Result] | None = None) -> Result:
        def attempt(position: int) -> Result | AnalysisError:
            case = prepared.cases[position]
            work = partial(run, position, case) if run else partial(case.settings.run, case.system)
            try:
                with prepared.in_case(case.label):
                    return with_model_notes(case.settings, case.system, work)
            except AnalysisError as error:
                if not case.tags:
                    raise
                return error

        with self.document.locating("analyses", name):
            return join(prepared.cases, list(in_parallel(attempt, range(len(prepared.cases)))))

    def fingerprint(self, name: str) -> str:
        """A hash of all that the result depends on, the package's code aside."""
        for other in (*self.needs(name), name):
            if other not in self._fingerprints:
                prepared = self.checked(other)
                models = dict.fromkeys(case.model for case in prepared.cases if case.model is not None)
                with self.document.locating("analyses", other):
                    files = [
                        hashlib.sha256(read_bytes(f, limits.DATA_BYTES)).hexdigest() for f in prepared.files
                    ]
                inputs = [
                    _substance(prepared.raw),
                    [[_substance(self.spec.models[m]), self.models.changes_for(m)] for m in models],
                    files,
                    [self._fingerprints[need] for need in prepared.needs],
                ]
                self._fingerprints[other] = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()
        return self._fingerprints[name]


def _substance(section: Mapping[str, Any]) -> dict[str, Any]:
    return {key: section[key] for key in sorted(section) if key not in _WORDING}
