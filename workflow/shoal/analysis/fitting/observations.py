"""A fit's data set against its model. Every mistake in the data is found here, before anything runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.fitting import windows
from shoal.analysis.fitting.data_checks import RowChecks, file_lookups, treatment_notes
from shoal.analysis.fitting.grouping import GROUP, Grouping, own_estimates, read_groups
from shoal.analysis.fitting.likelihood import ErrorModel
from shoal.analysis.fitting.prediction import Predictor, by_row, column, fed_system, is_column
from shoal.analysis.fitting.settings import FitSettings
from shoal.data.dates import Calendar
from shoal.data.header import matches
from shoal.data.table import Table, read_table
from shoal.errors import StudyError, listing, shorten, under
from shoal.expression import functions
from shoal.expression.evaluate import Array, Evaluator, evaluate
from shoal.expression.parser import parse
from shoal.expression.tree import TIME, Expr, LookupTable, equal, lookup, name, names_in, walk, where
from shoal.model.namespace import Bind, Namespace
from shoal.solvers.system import System

_ONE_RUN = (
    "Every group is fitted with the same run: no column gives a parameter, and nothing is in 'by_group'. If the groups "
    "start from different values, list that state in 'estimate' and 'by_group', or take it from a parameter's column."
)


def _formula(text: str) -> Expr:
    """A column's name as it stands, unless it reads as an expression."""
    try:
        return parse(text)
    except StudyError:
        return name(text)


def table_of(settings: FitSettings, texts: Iterable[str]) -> Table:
    wanted = dict.fromkeys(word for text in texts for word in (text, *names_in(_formula(text))))
    return read_table(settings.data, list(wanted), settings)


@dataclass(eq=False)
class Observations:
    """Once made, it holds the rows that count, in an order that does not depend on the file's."""

    settings: FitSettings
    plain: System
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        settings, model = self.settings, self.plain.stepped
        with under("data"):
            self.table = table_of(settings, [*settings.observe, *filter(None, [settings.time])])
        self._sources: dict[str, str] = {}
        """For each name that changes from row to row, its column."""
        series, trees = [], []
        for key, tree in settings.observe.items():
            with under("observe", key):
                series.append(self._values(key))
                trees.append(self._bind(tree))
            if any(map(self.table.repeats_merged_cells, (key, *names_in(_formula(key))))):
                self.notes.append(f"A merged cell of '{key}' counts as one observation in each of its rows.")
        self.windows = list(filter(windows.is_window, walk(trees)))
        self._shown, self._driving, starting = self.reached_from(trees), [], []
        lagged = not set(model.lags).isdisjoint(walk(model.inline(trees)))
        if self.windows or lagged or any(key in model.equations for key in self._shown):
            self._driving = self.reached_from([*model.trees, *(window.args[0] for window in self.windows)])
            starting = self.reached_from(model.initial.values())
        self.reached = [*self._shown, *self._driving, *starting]
        """The names on which the predictions depend."""
        self.errors = [self._named(model) for model in settings.error_models()]
        timed = bool(self._driving or starting or self.windows) or TIME.value in self._shown
        self.time_column = self._time_column(needed=timed)
        self.times, self.calendar = self._times()
        self.data = np.array(series)
        wanted = self._timely(~np.asarray(np.isnan(self.data).all(axis=0)))
        with under("groups"):
            labels, self.group = read_groups(self.table, settings.groups, wanted)
        with under("by_group"):
            own = own_estimates(settings.by_group, list(settings.estimate), grouped=bool(labels))
        self.grouping = Grouping(labels, own)
        self.forced: list[str] = []
        """The parameters that follow a column as time passes."""
        with under("inputs"):
            feeds = {
                key: feed
                for key, text in self._inputs().items()
                if (feed := self._feed(key, text, key in starting, wanted)) is not None
            }
        if len(labels) > 1 and self._driving and not (own or feeds or self.grouping.constants):
            self.notes += [_ONE_RUN] * (not settings.process_noise)
        whole, totals = windows.with_running_totals(trees, model)
        fed = fed_system(self.plain, feeds, settings.estimate, totals, keeps_noise=settings.process_noise)
        self.predictor = Predictor(fed, whole, self.grouping)
        self.columns = {key: self._values(text) for key, text in self._sources.items()}
        rows = np.flatnonzero(self._complete(wanted))
        self.size_columns = {key: self._sizes(*pair) for key, pair in settings.size_columns().items()}
        """For each series that has them, its trials, weights or standard errors."""
        order = (*self.size_columns.values(), *self.data, *list(self.columns.values())[::-1], self.group)
        self._keep(rows)
        self._check(RowChecks(settings, model, self.table, self.calendar, rows), trees)
        self._keep(np.lexsort([*(values[rows] for values in order), self.times]))

    def _named(self, model: ErrorModel) -> ErrorModel:
        """A spread is called after its first column if the study does so, or if the model has taken its name."""
        settings, word = self.settings, model.spread
        if word is None or "." in word:
            return model
        longer = f"{word}.{list(settings.observe)[model.series[0]]}"
        taken = word in self.plain.blueprint.namespace.roles and (
            word in self.reached or word not in settings.estimate
        )
        return model._replace(spread=longer) if taken or longer in settings.estimate else model

    def _keep(self, rows: NDArray[np.intp]) -> None:
        self.times, self.data, self.group = self.times[rows], self.data[:, rows], self.group[rows]
        self.columns = {key: values[rows] for key, values in self.columns.items()}
        self.size_columns = {key: values[rows] for key, values in self.size_columns.items()}

    def _sizes(self, key: str, text: str) -> Array:
        with under(key):
            return self._values(text)

    @property
    def sizes(self) -> Array:
        """By series and row, as ``Points`` have them."""
        sizes, keys = np.ones(self.data.shape), list(self.settings.observe)
        for series, (key, _) in self.settings.size_columns().items():
            given = np.where(self.size_columns[series] > 0, self.size_columns[series], np.nan)
            sizes[keys.index(series)] = given**-0.5 if key == "weights" else given
        return sizes

    @property
    def row_inputs(self) -> dict[str, Array]:
        """The columns that the predictor needs."""
        return self.columns | ({GROUP: self.group} if self.grouping.labels else {})

    @property
    def axis(self) -> str | None:
        """The one thing along which each group's predictions change, if there is only one."""
        timed = self.predictor.is_dynamic or TIME.value in names_in(*self.predictor.trees)
        axes = [*["time"] * timed, *self.columns]
        return axes[0] if len(axes) == 1 and axes[0] not in self.settings.observe else None

    def _check(self, checks: RowChecks, trees: list[Expr]) -> None:
        keys, system = list(self.settings.observe), self.predictor.system
        for series, pair in self.settings.size_columns().items():
            checks.sizes(*pair, self.data[keys.index(series)], self.size_columns[series])
        checks.values(self.data, self.sizes)
        if self.predictor.is_dynamic and len(self.times):
            checks.times(self.times)
        for key, tree, series in zip(keys, trees, self.data, strict=True):
            for window in filter(windows.is_window, walk([tree])):
                term, *moments = system.stepped.inline(window.args)
                unfixed = {*self.settings.estimate, *system.stepped.states, *self.grouping.constants}
                bases = {word.partition("[")[0] for word in self.reached_from(moments)}
                if any(map(is_column, walk([term]))) or unfixed & {*self.reached_from(moments), *bases}:
                    raise StudyError(
                        f"{window.value}(...) must read the model alone, at times that the data fix",
                        "Move any column out of its first argument, and build its times from 'time' and columns.",
                        key=("observe", key),
                    )
                found = Evaluator(moments)({**system.values(), **by_row(self.times, self.columns)})
                checks.window(ends := [np.where(np.isnan(series), np.nan, moment) for moment in found])
                self.notes += windows.overlap_notes(key, window, ends, self.group, system.stepped)
        read = [*self.predictor.trees, *self.plain.stepped.trees * self.predictor.is_dynamic]
        self.notes += checks.lookups(read, self.times)

    def _values(self, text: str) -> Array:
        """A column, or an expression of columns."""
        table, tree = self.table, _formula(text)
        words = names_in(tree)
        if table.has(text) or not any(map(table.has, words)):
            return table.numbers(text)
        columns = {word: table.numbers(word) for word in words if word != "pi"}
        values = evaluate(Namespace(roles=dict.fromkeys(columns, "parameter")).bind(tree), columns)
        empty = np.isnan(list(columns.values())).any(axis=0)
        for row in np.flatnonzero(~empty & ~np.isfinite(values))[:1]:
            raise table.error(row, f"'{shorten(text)}' is not a finite number here", "Leave the cell empty.")
        return np.where(empty, np.nan, values)

    def _bind(self, tree: Expr) -> Expr:
        space = self.plain.blueprint.namespace

        def in_table(leaf: Expr, bind: Bind) -> Expr | None:
            word = space.canonical(str(leaf.value))
            if leaf.op == "call" and word in windows.USAGES and word not in space.lookups:
                return windows.bind_window(leaf, bind)
            if leaf.op != "name" or any(
                word in known for known in (space.roles, space.shapes, space.lookups)
            ):
                return None
            if word in functions.CONSTANTS or not self.table.has(leaf.value):
                return None
            self._sources[leaf.value] = leaf.value
            return column(leaf.value)

        return space.bind(tree, extension=in_table, hints=[*self.table.names, *windows.USAGES])

    def reached_from(self, trees: Iterable[Expr]) -> list[str]:
        model = self.plain.stepped
        reached = dict.fromkeys(waiting := names_in(*model.inline(trees)))
        while waiting:
            if (key := waiting.pop()) in model.parameters and key not in self.settings.estimate:
                waiting += [used for used in names_in(model.parameters[key]) if used not in reached]
                reached.update(dict.fromkeys(waiting))
        return list(reached)

    def _time_column(self, *, needed: bool) -> str | None:
        if self.settings.time or not needed:
            return self.settings.time
        if not self.table.has("time"):
            columns = listing(filter(None, self.table.names))
            raise StudyError("the key 'time' is missing", f"Add 'time:' with one of the columns: {columns}.")
        return "time"

    def _times(self) -> tuple[Array, Calendar | None]:
        text, model = self.time_column, self.plain.stepped
        if text is None:
            return np.zeros(len(self.table.rows)), None
        with under("time"):
            if not self.table.has(text):
                return self._values(text), None
            times, calendar = self.table.times(text, model.start)
        if calendar:
            self.notes.append(f"Dates are counted in {calendar}.")
        return times, calendar

    def _timely(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        for row in np.flatnonzero(wanted & np.isnan(self.times))[:1]:
            raise self.table.error(
                row,
                f"this row has data, but '{self.time_column}' is empty",
                f"Fill it in, or delete the row.{self.table.codes_hint}",
            )
        until = self.settings.until
        if until is not None and (late := wanted & (self.times > until)).any():
            self.notes.append(f"Rows after 'until', {until:g}, are left out: {late.sum()} of them.")
            return wanted & ~late
        return wanted

    def _inputs(self) -> Mapping[str, str]:
        settings, table, space = self.settings, self.table, self.plain.blueprint.namespace
        if settings.inputs is not None:
            for key in settings.inputs:
                if key in settings.estimate:
                    raise StudyError(
                        f"'{key}' is both estimated and read from the data", "Choose one.", key=(key,)
                    )
            given = {
                k: text for key, text in settings.inputs.items() for k in space.elements(key, "parameter")
            }
            return {key: text for key, text in given.items() if key in self.reached}
        taken = [*settings.estimate, *settings.set, *settings.for_each]
        # With groups, a column that the model uses without declaring it is a parameter, even an observed one.
        observed = [table.position(key) for key in settings.observe if table.has(key) and not settings.groups]
        found = {}
        for key in space.having("parameter"):
            if key in taken or key not in self.reached or names_in(self.plain.blueprint.parameters[key]):
                continue
            if not table.has(key) or table.position(key) in observed:
                continue
            header = table.names[table.position(key)]
            if header != key and header in space.roles:
                continue
            if header != key and len(key) == 1:
                raise StudyError(
                    f"the parameter '{key}' may or may not be the column '{header}'",
                    f"Add 'inputs: {{{key}: {header}}}' to read it from the data, or else 'inputs: {{}}'.",
                )
            found[key] = key
        if found:
            self.notes.append(f"Read from the data's columns of the same name: {listing(found)}.")
        return found

    def _feed(self, key: str, text: str, starts: bool, wanted: NDArray[np.bool_]) -> Expr | None:
        """What stands for a parameter. With one value for each group it stays a parameter, and there is nothing.

        One that drives the dynamics holds each value until the next. One that does not goes row by row.
        """
        if not (starts or key in self._driving):
            self._sources[key] = text
            return column(key)
        table, labels = self.table, self.grouping.labels
        if (found := matches(text, table.names)) and found == matches(str(self.time_column), table.names):
            return TIME
        with under(key):
            values = self._values(text)
        members = [self.group == i for i in range(self.grouping.count)]
        given = [np.flatnonzero(rows & ~np.isnan(values)) for rows in members]
        others = [rows[values[rows] != values[rows[:1]]] for rows in given]
        for label, rows, differing in zip(labels or [""], given, others, strict=True):
            if labels and not len(rows) and wanted.any():
                raise StudyError(
                    f"the column '{text}' is empty for the group '{label}'", "Fill it in.", key=(key,)
                )
            if len(differing) and key not in (*self._driving, *self._shown):
                raise table.error(
                    differing[0],
                    f"'{text}' sets an initial value, but changes from {values[rows[0]]:g} to {values[differing[0]]:g}"
                    + (f" within the group '{label}'" if labels else ""),
                    "Give each group one value, or add to 'groups' a column that tells these runs apart."
                    if labels
                    else f"If the rows are separate runs, add 'groups: {text}', or name their own column.",
                )
        if labels and not any(map(len, others)):
            self.grouping.constants[key] = np.array([values[rows].max(initial=-np.inf) for rows in given])
            return None
        self.forced += [key] * any(map(len, others))
        feed, *rest = (
            self._forcing(key, text, np.where(rows, values, np.nan), wanted, rows) for rows in members
        )
        for i, forcing in enumerate(rest, 1):
            feed = where(equal(name(GROUP), i), forcing, feed)
        self.notes += [] if labels else treatment_notes(text, values[given[0]])
        return feed

    def _forcing(
        self, key: str, text: str, values: Array, wanted: NDArray[np.bool_], rows: NDArray[np.bool_]
    ) -> Expr:
        """A column as a function of time, in the ``rows`` of one run."""
        table, model, times = self.table, self.plain.stepped, self.times
        with under(key):
            forcing = LookupTable(*table.points(times, values, str(self.time_column), text), "hold")
        last = times[wanted & rows].max(initial=model.start)
        due = rows & ((times >= model.start) & (times < last) | wanted & (key in self._shown))
        for row in np.flatnonzero(due & ~np.isin(times, forcing.x))[:1]:
            raise table.error(
                row,
                f"'{text}' is empty here, but the model needs it",
                f"Fill it in, with 0 if there was none.{table.codes_hint}",
            )
        first_only = model.kind == "ode" or bool(model.stages)
        steps = model.start + np.arange(min(last - model.start, 1 if first_only else len(times) + 1))
        for time in steps[(steps < forcing.x[0]) if first_only else ~np.isin(steps, forcing.x)][:1]:
            group = "".join(
                f" of the group '{label}'" for label in self.grouping.labels[int(self.group[rows][0]) :][:1]
            )
            raise StudyError(
                f"the model needs '{text}' at time {time:g}, for which '{table.path.name}' has no row{group}",
                "Add the row, change the model's 'start', or bridge the gap with a lookup.",
            )
        return lookup(forcing, TIME)

    def _complete(self, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The rows, less the points whose prediction needs an empty cell."""
        before = np.count_nonzero(~np.isnan(self.data[:, wanted]))
        for series, tree in zip(self.data, self.predictor.trees, strict=True):
            for key, values in self.columns.items():
                if column(key).value in names_in(tree):
                    series[np.isnan(values)] = np.nan
            for table in file_lookups([] if self.predictor.is_dynamic else [tree]):
                if table.path == self.table.path:
                    series[~np.isin(self.times, table.x)] = np.nan
        if lost := before - np.count_nonzero(~np.isnan(self.data[:, wanted])):
            self.notes.append(f"Points whose prediction needs an empty cell are left out: {lost} of them.")
        complete: NDArray[np.bool_] = wanted & ~np.isnan(self.data).all(axis=0)
        return complete
