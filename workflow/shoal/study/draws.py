"""``draws_from``: the joint draws of a fit, as the values of an analysis's runs."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shoal.analysis.query import Query
from shoal.analysis.result import Scalar
from shoal.errors import AnalysisError, Key, StudyError, listing, shorten
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import Expr, name, number, walk
from shoal.model.blueprint import Blueprint
from shoal.model.declarations import Override
from shoal.solvers.sample import Sample
from shoal.solvers.system import System

_ESTIMATE, _LAST, _INPUT = "estimate.", "last.", "input_until."
# With more runs than this for each effective draw, the error of the sample far outweighs that of the runs.
_MOST_RUNS_FOR_A_DRAW = 25


@dataclass(frozen=True)
class Draws:
    """While a study is checked, each column is one NaN."""

    source: str
    columns: Mapping[str, Array]
    """By the names of the model that takes them."""
    last_states: frozenset[str]
    """Those of the columns that are the states at the end of the data."""
    summary: Mapping[str, Scalar]
    """That of the fit."""
    notes: tuple[str, ...]

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values())))

    def medians(self, key: Key) -> list[Override]:
        """The values of the model outside its runs, as in the bounds of a search."""
        return [
            Override(word, number(float(np.median(column))), key) for word, column in self.columns.items()
        ]

    def given_to(self, system: System, own: Sequence[Override], *, same_model: bool) -> System:
        """``own`` are the values that the analysis sets. They win, but in ``r: 0.9*r`` the name means the draw."""
        assert system.sample is not None
        space, columns, runs = system.blueprint.namespace, dict(self.columns), system.sample.runs
        changed = {}
        for word, value in ((override.name, override.value) for override in own):
            base, whole = _base(word).strip(), space.canonical(word)
            keys = [key for key in columns if (key == whole if whole in space.roles else _base(key) == base)]
            if keys and isinstance(value, Expr) and name(base) in walk([value]):
                if keys != [base]:
                    raise StudyError(
                        f"'{base}' is drawn, and has an index, so it cannot be set in terms of itself",
                        "Give the model a factor for it, and set that.",
                        key=("set", word),
                    )
                changed[base] = value
            else:
                columns = {key: column for key, column in columns.items() if key not in keys}
                changed.pop(base, None)
        for key, tree in changed.items():
            column = evaluate(space.bind(tree), system.values(columns))
            columns[key] = np.broadcast_to(column, (self.count,))
        # A chain's neighbours are alike, so that a few runs must not take the first rows.
        order = np.random.default_rng(system.seed).permutation(self.count)
        notes = [*self.notes, *self._sample_notes(runs)]
        if self.last_states & columns.keys():
            system, remarks = self._from_last_time(system, same_model=same_model)
            notes += remarks
        else:
            notes += self._input_notes(system)
        drawn = {key: column[order] for key, column in columns.items()}
        return replace(system, sample=Sample(runs, drawn, tuple(notes)))

    def _from_last_time(self, system: System, *, same_model: bool) -> tuple[System, list[str]]:
        """Another model keeps its own start, unless its run spans the end of the data."""
        last, start = self.summary.get("last_time"), system.blueprint.start
        if not isinstance(last, int | float) or last == start:
            return system, []
        goes_on = system.until is None or system.until > last
        if same_model and not goes_on:
            raise StudyError(
                f"the runs start from the last states of '{self.source}', at time {last:g}, and must end after that",
                "Give a later time.",
                key=("until",),
            )
        if start < last and goes_on:
            note = f"The runs start at time {last:g}, from the last states of '{self.source}', and not at {start:g}."
            return replace(system, resumed=float(last)), [note] * (not same_model)
        return system, [
            f"The runs start at time {start:g}, but from the states that '{self.source}' found for time {last:g}. "
            f"For a projection from the end of the data, give the model 'start: {last:g}'."
        ]

    def _input_notes(self, system: System) -> list[str]:
        """For runs that go over the time of the data again, with a constant in place of one of its columns."""
        start, roles = system.blueprint.start, system.blueprint.namespace.roles
        ends = {key.removeprefix(_INPUT): end for key, end in self.summary.items() if key.startswith(_INPUT)}
        return [
            f"'{self.source}' read '{key}' from its data, but these runs start at time {start:g} and hold it constant, "
            f"so they do not go on from where the data end, at {end:g}. For a projection, add that state to the fit, "
            f"as in 'derived: {{last_N: final(N)}}', and start a second model from it at that time."
            for key, end in ends.items()
            if roles.get(key) == "parameter" and isinstance(end, int | float) and start < end
        ]

    def _sample_notes(self, runs: int) -> list[str]:
        if not self.summary["converged"]:
            return [
                f"THE SAMPLE OF '{self.source}' HAS NOT CONVERGED: do not rely on this result, which takes its draws. "
                "That fit's notes say what to do."
            ]
        sizes = (value for key, value in self.summary.items() if key.startswith("ess."))
        effective = min((size for size in sizes if isinstance(size, int | float)), default=self.count)
        note = (
            f"The {runs:,} runs share about {effective:,.0f} effective draws of '{self.source}'. Standard errors and "
            "intervals count the runs only, so they are too small. Raise the fit's 'draws'."
        )
        return [note] * (runs > _MOST_RUNS_FOR_A_DRAW * effective)


def read_draws(source: object, query: Query, blueprint: Blueprint, held: Collection[str]) -> Draws:
    """The draws of ``FIT`` or ``FIT.CASE`` for the names of a model. The analysis sets those that are ``held``."""
    if not isinstance(source, str) or not source:
        raise StudyError(f"found '{shorten(source, 40)}'", "Write the name of one 'fit' analysis.")
    analysis, _, case = source.partition(".")
    result, prefix = query.result(analysis), f"{case}." * bool(case)
    summary = {
        key.removeprefix(prefix): value for key, value in result.summary.items() if key.startswith(prefix)
    }
    if not (estimated := [key.removeprefix(_ESTIMATE) for key in summary if key.startswith(_ESTIMATE)]):
        raise StudyError(
            f"'{shorten(source)}' is not one fit",
            "Name a 'fit' analysis; if it has cases, write ANALYSIS.CASE.",
        )
    if "converged" not in summary:
        raise StudyError(f"the fit '{source}' makes no draws", "Add 'draws: 4000' to that fit.")
    table = query.table(f"{analysis}.draws")
    rows = table["case"] == case if case and not query.checking else slice(None)
    space = blueprint.namespace
    settable = set(space.having("parameter", "state"))
    columns: dict[str, Array] = {}
    for word in estimated:
        if word in settable or (word in space.shapes and _base(word) in map(_base, settable)):
            columns |= dict.fromkeys(space.elements(word, "parameter", "state"), table[word][rows])
        elif _base(word) in settable and _base(word) not in held:
            raise StudyError(
                f"'{source}' has several values of '{_base(word)}', and the model has one",
                f"Choose one in the fit, as in 'derived: {{NAME: \"{word}\"}}', or 'set' it here.",
            )
    last = {key.removeprefix(_LAST): table[key][rows] for key in table if key.startswith(_LAST)}
    last = last if "last_time" in summary else {}
    states = {key: column for key, column in last.items() if space.roles.get(key) == "state"}
    if not (columns := columns | states):
        raise StudyError(
            f"the model has none of the names that '{source}' draws",
            f"Use its names in the model: {listing([*estimated, *last])}.",
        )
    for key, column in columns.items():
        if not (query.checking or (len(column) and np.isfinite(column).all())):
            raise AnalysisError(f"some draws of '{key}' have no value", f"See the notes of '{source}'.")
    notes = [
        f"The model has none of the states of '{source}' ({listing(last)}), so the runs start from its own "
        "initial values, and not from the end of the data."
    ] * bool(last and not states)
    return Draws(source, columns, frozenset(states), summary, tuple(notes))


def _base(word: str) -> str:
    return word.partition("[")[0]


def with_range_notes(system: System, within: object, fits: Collection[str]) -> System:
    """For independent ranges, as they are written, that are made from the intervals of some of these fits."""
    assert system.sample is not None
    notes = [
        f"'within' draws each name on its own from the intervals of '{fit}'. Estimates are correlated, so most such "
        "runs do not fit the data, and a risk can be far off. For joint draws, add 'draws: 4000' to the fit, and "
        f"write 'draws_from: {fit}' here."
        for fit in fits
        if re.search(rf"(?<![\w.]){re.escape(fit)}\.([\w-]+\.)?(lower|upper)\b", str(within))
    ]
    return replace(system, sample=replace(system.sample, notes=(*system.sample.notes, *notes)))
