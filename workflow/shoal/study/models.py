"""The models of a study, built with the values that the command line and each analysis set."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from shoal.errors import StudyError, listing, shorten, suggest, under
from shoal.model.blueprint import Blueprint
from shoal.model.declarations import Override, read_value
from shoal.model.equations import EquationSpec
from shoal.model.kinds import Buildable, read_model
from shoal.model.namespace import UnnamedError
from shoal.study.document import Document

COMMAND_LINE = "--set"


class Models:
    def __init__(
        self,
        document: Document,
        raw: Mapping[str, Any],
        changes: Mapping[str, object],
        wanted: Iterable[str] = (),
    ) -> None:
        """``wanted`` are names whose elements must have names of their own, even if they are many."""
        self._document, self._raw = document, raw
        self.names = list(raw)
        self.changes = {
            word: np.asarray(v).tolist() if isinstance(v, np.ndarray | np.generic | tuple) else v
            for word, v in changes.items()
        }
        """Values for every model that has the name, set before those of any analysis."""
        self.wanted = frozenset(str(word).partition("[")[0].strip() for word in (*changes, *wanted))
        self._specs: dict[str | None, Buildable] = {}
        self._plain: dict[str | None, Blueprint] = {}

    def wanting(self, base: str) -> Models:
        return Models(self._document, self._raw, self.changes, [*self.wanted, base])

    def choose(self, word: object, *, optional: bool = False) -> str | None:
        """The model that an analysis's key ``model`` means."""
        if word is None and (len(self.names) == 1 or optional):
            return self.names[0] if len(self.names) == 1 else None
        if word is None:
            remedy = (
                f"Add 'model:' with one of: {listing(self.names)}."
                if self.names
                else "Add one under 'models'."
            )
            raise StudyError("the analysis names no model", remedy)
        if str(word) not in self.names:
            raise StudyError(
                f"there is no model '{shorten(word)}'", suggest(str(word), self.names), key=("model",)
            )
        return str(word)

    def build(self, model: str | None, overrides: Sequence[Override] = ()) -> Blueprint:
        """The blueprint of a model. That of ``None`` has no names."""
        if not overrides and model in self._plain:
            return self._plain[model]
        with self._document.locating():
            given = []
            for word, value in self.changes.items():
                with under(COMMAND_LINE, word):
                    tree, source = read_value(value, self._document.folder)
                    given.append(Override(word, tree, (COMMAND_LINE, word), optional=True, source=source))
            try:
                if model not in self._specs:
                    self._specs[model] = EquationSpec() if model is None else read_model(self._raw[model])
                spec, folder = self._specs[model], self._document.folder
                if isinstance(spec, EquationSpec):
                    blueprint = spec.build([*given, *overrides], folder, self.wanted)
                else:
                    blueprint = spec.build([*given, *overrides], folder)
            except StudyError as error:
                if error.file is None and (
                    len(error.key) < 2 or error.key[0] not in ("analyses", COMMAND_LINE)
                ):
                    error.key = ("models", str(model), *error.key)
                    if given and not overrides and self._is_sound(model):
                        error.cause = f"with the value set for {listing(self.changes)}, {error.cause}"
                raise
        return blueprint if overrides else self._plain.setdefault(model, blueprint)

    def _is_sound(self, model: str | None) -> bool:
        """Whether it builds as the file has it."""
        try:
            read_model(self._raw[str(model)]).build([], self._document.folder)
        except StudyError:
            return False
        return True

    def changes_for(self, model: str | None) -> dict[str, object]:
        return {word: value for word, value in self.changes.items() if is_settable(self.build(model), word)}

    def check(self) -> None:
        spaces = [self.build(model).namespace for model in self.names]
        for word in self.changes:
            if not any(is_settable(self.build(model), word) for model in self.names):
                known = [key for space in spaces for key in space.having("parameter", "state")]
                raise StudyError(
                    f"no model has a parameter or state '{shorten(word)}'",
                    suggest(word, known),
                    key=(COMMAND_LINE, word),
                )


def is_settable(blueprint: Blueprint, word: str) -> bool:
    space = blueprint.namespace
    for spelling in (word, word.split("[")[0].strip()):
        try:
            return bool(space.elements(spelling, "parameter", "state"))
        except UnnamedError as error:
            return any(d.base == error.base and d.part == "parameter" for d in blueprint.declarations)
        except StudyError:
            continue
    return False
