"""A state-space fit from start to end: what it adds to an ordinary one."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from shoal.analysis.fitting.derived import Derived
from shoal.analysis.fitting.estimation import Estimation, Findings
from shoal.analysis.fitting.grouping import GROUP
from shoal.analysis.fitting.intervals import NORMAL_QUANTILE, OK
from shoal.analysis.fitting.levenberg_marquardt import levenberg_marquardt
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.posterior_summary import CENTRAL
from shoal.analysis.fitting.search import Optima
from shoal.analysis.fitting.state_space.equations import Equations, equations_of
from shoal.analysis.fitting.state_space.likelihood import (
    LEAST_ERROR,
    Series,
    StateSpaceObjective,
    passes_for,
    rows_within,
)
from shoal.analysis.fitting.state_space.passes import FLATTEST, Passes
from shoal.analysis.fitting.state_space.smoothing import every_stage, innovations, smoothed
from shoal.analysis.fitting.tables import FittedTables, band_draws
from shoal.analysis.fitting.unknowns import Unknowns, usual_change
from shoal.analysis.measures import readings_in
from shoal.analysis.result import Outline
from shoal.errors import AnalysisError, StudyError, listing, under
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import Expr, name, number, replace_nodes

# A spread's profile is scanned at this many points, to the second tolerance, for the ridge beside its spike.
_SCAN_POINTS, _SCAN_TOLERANCE, _SCAN_ROUNDS, _FALL = 30, 1e-5, 40, 1e-2
# An exact observation is missed if its residual is above this many of the errors that stand for none.
_MISSED = 0.5
# Laplace's method is checked with this many random paths, which tell something if this share of them is effective.
_CHECKED_PATHS, _TELLING, _NOTICEABLE = 200, 0.05, 0.5
# However few are effective, they overstate the log-likelihood by this at most one time in 20 (Markov's inequality).
_BEYOND_CHANCE = 3.0
# A path that ends at a sharp bend is never quite found. It is no result if a step still promises this gain.
_UNFINISHED = 1.0
# A free spread within this factor of its lower bound counts as zero.
_NEARLY_NONE = 3
# An exact observation of one of these functions of a state gives that state.
_INVERSES = {"exp": np.log, "log": np.exp}
# An initial value within this share of an exact first observation is that observation, rounded.
_SAME_START = 1e-3


def _own(objective: Objective) -> StateSpaceObjective:
    assert isinstance(objective, StateSpaceObjective)
    return objective


class _Tables(FittedTables):
    def _residuals(self, objective: Objective, best: Array, plain: Array) -> Array:
        about_path, forecasts = innovations(_own(objective), best)
        for key, series, residuals in zip(
            self.seen.settings.observe, _own(objective).series, about_path, strict=True
        ):
            if series.errors.errors == "none" and (missed := np.abs(residuals) > _MISSED).any():
                raise AnalysisError(
                    f"the model's noise cannot make it match '{key}' exactly at time {objective.times[missed][0]:g}",
                    "Give that column errors, or give the states that it observes noise of their own.",
                )
        return forecasts


class StateSpaceEstimation(Estimation):
    def __init__(self, unknowns: Unknowns) -> None:
        super().__init__(unknowns)
        self._notes: list[str] = []
        self._is_spiked = False
        self._counted = self.seen.data.copy()
        """The data, less exact first observations, which are the initial state."""
        with under("process_noise"):
            if self.seen.windows or not self.seen.predictor.is_dynamic:
                raise StudyError(
                    "a state-space fit observes the states at the time of each row",
                    "Keep an earlier value or a total in a state of its own, and observe that."
                    if self.seen.windows
                    else "Name a state under 'observe', or remove 'process_noise'.",
                )
            self._equations = self._read_equations()
        for i, errors in enumerate(self.settings.errors_by_series().values()):
            if errors == "none":
                self._start_from_exact(i)
        self._equations = self._read_equations()
        for quantity in unknowns.derived:
            with under("derived", quantity.label.partition("[")[0]):
                self._readings(quantity)

    def _read_equations(self) -> Equations:
        space, model = self.seen.plain.blueprint.namespace, self.seen.predictor.system.stepped
        estimated = [key for key in self.settings.estimate if key not in self.unknowns.spreads]
        given = [key for word in estimated for key in space.elements(word, "parameter", "state")]
        return equations_of(model, self.seen.predictor.trees, [*given, *self.seen.grouping.constants])

    def _start_from_exact(self, series: int) -> None:
        """An exact observation that no noise precedes has no density. It gives the initial state."""
        seen, key, tree = self.seen, list(self.settings.observe)[series], self._equations.observed[series]
        known = ~np.isnan(seen.data[series])
        if rows_within(seen.times[known], seen.group[known]).any():
            raise StudyError(
                f"'{key}' has several values at one time, so it cannot be exact",
                "Give it errors; or, if the rows are separate runs, add 'groups'.",
                key=("errors",),
            )
        first = known & (seen.times == self._equations.start)
        if self._equations.is_noisy_at_start(tree) or not first.any():
            return
        values = seen.data[series, first]
        if tree.op in _INVERSES:
            with np.errstate(all="ignore"):
                tree, values = tree.args[0], _INVERSES[tree.op](values)
        is_whole = np.isfinite(values).sum() == seen.grouping.count
        if tree not in self._equations.states or not is_whole:
            raise StudyError(
                f"the first value of '{key}' is exact, so it must give the initial state of every run",
                "Observe a state itself, as in 'log(count): X', from the model's start; or give the initial state "
                "a draw.",
                key=("errors",),
            )
        if {tree.value, tree.value.partition("[")[0]} & {*self.settings.estimate}:
            raise StudyError(
                f"the first value of '{key}' is exact, so it is the initial value of {tree.value}",
                f"Remove {tree.value} from 'estimate'.",
                key=("estimate",),
            )
        written = seen.plain.values()[tree.value]
        if not seen.grouping.labels and not np.allclose(values, written, rtol=_SAME_START, atol=0):
            seen.notes.append(
                f"The first value of '{key}' is exact, so {tree.value} starts at {values[0]:g}, and not at the "
                "model's initial value."
            )
        seen.grouping.constants[tree.value] = values
        self._counted[series, first] = np.nan

    def _readings(self, quantity: Derived) -> dict[Expr, tuple[Expr, float]]:
        """For each reading of a derived quantity's run: what it reads, and the time."""
        found, seen = {}, self.seen
        for reading in readings_in([quantity.tree]):
            if (
                not self.settings.draws
                or quantity.label in self.unknowns.stated
                or reading.value not in ("at", "final")
            ):
                raise StudyError(
                    "the states of a state-space fit are random, so only at(...) and final(...) can read them, "
                    "with 'draws' and without a prior",
                    "Add 'draws: 4000'; or name the quantity as a variable of the model, and see the table 'states'.",
                )
            last = seen.times[seen.group == quantity.group].max(initial=-np.inf)
            moment = seen.plain.stepped.inline(reading.args[1:])[0] if reading.args[1:] else number(last)
            is_fixed = not any(
                self.unknowns.stands_for(key, seen.reached_from([moment])) for key in self.unknowns.listed
            )
            time = float(evaluate(moment, seen.plain.values()))
            if not is_fixed or time > last > -np.inf:
                raise StudyError(
                    f"the data end at time {last:g}"
                    if is_fixed
                    else "the time in at(...) depends on an estimate",
                    "Project further with 'draws_from'." if is_fixed else "Give a fixed time.",
                )
            found[reading] = (reading.args[0], time)
        return found

    @cached_property
    def tables(self) -> FittedTables:
        return _Tables(self.seen)

    @cached_property
    def _series(self) -> list[Series]:
        seen, found = self.seen, []
        for i, (key, tree) in enumerate(zip(self.settings.observe, self._equations.observed, strict=True)):
            (errors,) = (model for model in seen.errors if i in model.series)
            is_ratio = (
                errors.errors == "none"
                and self._equations.is_multiplied(tree)
                and not (seen.data[i] <= 0).any()
            )
            logged = errors.errors == "lognormal" or is_ratio
            least = LEAST_ERROR * usual_change(seen, errors, logged=logged)
            found.append(Series(errors, logged, key in seen.size_columns, least))
        return found

    @cached_property
    def _passes(self) -> Passes:
        rows = rows_within(self.seen.times, self.seen.group).max(initial=0) + 1
        return passes_for(self._equations, self._series, list(self.seen.columns), int(rows))

    @property
    def points(self) -> int:
        return int(np.count_nonzero(~np.isnan(self._counted)))

    def objective(self) -> Objective:
        plain = self.unknowns.objective()
        scales = self.seen.reached_from(self._equations.scales)
        return StateSpaceObjective(
            **{field.name: getattr(plain, field.name) for field in fields(plain)} | {"data": self._counted},
            passes=self._passes,
            series=self._series,
            noise_scales=[label for label in self.unknowns.listed if self.unknowns.stands_for(label, scales)],
        )

    @property
    def states(self) -> list[str]:
        return [key for key in self._equations.shown if name(key) in self._equations.states]

    @property
    def _last_labels(self) -> list[str]:
        return [f"last.{label}" for key in self.states for label in self.seen.grouping.names(key)]

    @property
    def drawn(self) -> list[str]:
        return [*super().drawn, *self._last_labels]

    @cached_property
    def _tabled(self) -> list[str]:
        """The names in the table of states."""
        taken = ("time", *["group"] * bool(self.seen.grouping.labels))
        return [key for key in self._equations.shown if key not in taken]

    def outline(self) -> Outline:
        columns, summary, more = super().outline()
        own = [f"{word}{key}" for key in self._tabled for word in ("", "lower.", "upper.")]
        states = ["time", *self.tables.groups(np.zeros(0)), *own]
        return Outline(columns, [*summary, "last_time"], {**more, "states": states})

    def _search(self) -> Optima:
        """If a first observation can be matched exactly, the likelihood grows without limit as its spread falls to
        zero. Where a ridge parts that spike from a proper maximum, the spread is kept above the ridge."""
        optima, seen, equations = super()._search(), self.seen, self._equations
        for model in seen.errors:
            first = [
                i for i in model.series if not np.isnan(self._counted[i, seen.times == equations.start]).all()
            ]
            if (
                model.counts
                or not model.spread
                or all(equations.is_noisy_at_start(equations.observed[i]) for i in first)
            ):
                continue
            objective, axis = optima.objective, optima.objective.names.index(model.spread)
            space, places = objective.coordinates, np.repeat(optima.places[:1], _SCAN_POINTS, axis=0)
            places[:, axis] = np.linspace(space.low[axis], space.high[axis], _SCAN_POINTS)
            held = np.broadcast_to(np.arange(places.shape[1]) == axis, places.shape)
            _, values = levenberg_marquardt(objective, places, _SCAN_ROUNDS, _SCAN_TOLERANCE, held)
            ridge = int(np.append(np.diff(values) < -_FALL, True).argmax())
            if not values[ridge] > values[0] + _FALL:
                continue
            cause = (
                "The first observation can be matched exactly, so the likelihood grows without limit as "
                f"{model.spread} falls to zero."
            )
            if ridge < _SCAN_POINTS - 1 and not self.settings.draws:
                least = float(space.value(axis, places[ridge]))
                self.unknowns.bounds[model.spread] = (least, self.unknowns.bounds[model.spread][1])
                self._notes.append(
                    f"{cause} This fit is the proper maximum, with {model.spread} above {least:.3g}."
                )
                optima = super()._search()
            elif values[0] < optima.values[0] + _FALL:
                self._is_spiked = True
                self._notes.append(
                    f"{cause} The estimates are those without errors of observation, and have no AIC. Write "
                    "'errors: none' if that is meant, or else give the initial state a draw, or the spread a prior."
                )
        return optima

    def _criteria(self, objective: Objective, best: Array) -> dict[str, float]:
        found = super()._criteria(objective, best)
        return {key: math.nan if self._is_spiked and "aic" in key else value for key, value in found.items()}

    def _columns_at(self, objective: Objective, places: Array, keys: Array | None) -> dict[str, Array]:
        own, values = _own(objective), objective.named(places)
        readings = {
            (q, call): pair for q in self.unknowns.derived for call, pair in self._readings(q).items()
        }
        wanted = [(name(key), time, i) for key in self.states for i, time in enumerate(own.last_times)]
        wanted += [(tree, time, quantity.group) for (quantity, _), (tree, time) in readings.items()]
        trees, times, group = zip(*wanted, strict=True)
        shown = {name(key): tree for key, tree in self._equations.shown.items()}
        rows = own.at_rows(np.array(times), {GROUP: np.array(group, dtype=np.float64)})
        distinct = list(dict.fromkeys(trees))
        planes = rows.read(replace_nodes(distinct, shown), places, keys)
        read = [planes[:, distinct.index(tree), row] for row, tree in enumerate(trees)]
        last = dict(zip(self._last_labels, read, strict=False))
        slots = {pair: name(f"$path {i}") for i, pair in enumerate(readings)}
        inputs = values | {
            slot.value: column for slot, column in zip(slots.values(), read[len(last) :], strict=True)
        }
        for quantity in self.unknowns.derived:
            calls = {call: slot for (owner, call), slot in slots.items() if owner is quantity}
            values[quantity.label] = replace(quantity, tree=replace_nodes([quantity.tree], calls)[0])(inputs)
        return values | last

    def _state_table(self, found: Findings) -> dict[str, Any]:
        objective, trees = _own(found.optima.objective), [self._equations.shown[key] for key in self._tabled]
        rows = every_stage(objective)
        if found.sample:
            chosen = slice(band_draws(len(trees) * len(rows.times)))
            paths = rows.read(trees, found.sample.places[chosen], found.sample.keys[chosen])
            middle, lower, upper = np.quantile(paths, (0.5, *CENTRAL), axis=0)
        else:
            middle, spreads = smoothed(objective, trees, found.optima.places[:1])
            logged = np.array([self._equations.is_multiplied(tree) for tree in trees])[:, None] & (middle > 0)
            lower, upper = (
                np.where(logged, middle * np.exp(side * spreads / middle), middle + side * spreads)
                for side in (-NORMAL_QUANTILE, NORMAL_QUANTILE)
            )
        table = {"time": rows.times, **self.tables.groups(rows.group)}
        for i, key in enumerate(self._tabled):
            table |= {key: middle[i], f"lower.{key}": lower[i], f"upper.{key}": upper[i]}
        return table

    def _finish(self, found: Findings) -> None:
        objective, best = _own(found.optima.objective), found.optima.places[:1]
        found.more["states"] = self._state_table(found)
        found.summary["last_time"] = objective.last_times.max()
        found.notes += self._notes or self._idle_spreads(objective.named(best))
        estimates = found.more["estimates"]
        vague = [
            key
            for key, status in zip(estimates["parameter"], estimates["status"], strict=True)
            if key in objective.noise_scales and status != OK
        ]
        if vague and not found.sample:
            found.notes.append(
                f"The intervals of the states take {listing(vague)} as known, and so are too narrow here. "
                "With 'draws' they allow for every estimate."
            )
        if not (found.sample and _own(found.sample.objective).is_corrected):
            found.notes += self._doubts(found)
        if found.sample and any(key.startswith("$") for key in self.seen.predictor.system.stepped.states):
            found.notes.append(
                "The last states leave out the earlier values that a delay holds, so a projection from them takes "
                "those to equal the last. Keep them in states of their own to carry them on."
            )

    def _idle_spreads(self, values: dict[str, Array]) -> list[str]:
        sigmas = [model.spread for model in self.seen.errors if not model.counts]
        least = {key: self.unknowns.bounds[key][0] for key in self.unknowns.free if key in sigmas}
        idle = [key for key in least if values[key] < _NEARLY_NONE * least[key]]
        return [
            f"The best fit puts all the scatter down to the model's noise, with {listing(idle)} at zero."
        ] * bool(idle)

    def _doubts(self, found: Findings) -> list[str]:
        """Laplace's method is checked at the estimates, and at the ends of their intervals."""
        objective, best = _own(found.optima.objective), found.optima.places[:1]
        modes = objective.modes(objective.inputs(np.vstack([best, *found.ends])), 1 + len(found.ends))
        is_found = modes.found.reshape(1 + len(found.ends), -1)
        if not modes.gain.reshape(is_found.shape)[0].sum() < _UNFINISHED:
            raise AnalysisError(
                "at the best values no most probable path of the states could be found, so there is no likelihood",
                "The noise must move the states smoothly near the data. Where it ends at a limit such as max(N, 0), "
                "let it multiply the state, as in N*lognormal(0, sd).",
            )
        notes = ["The draws rest on Laplace's approximation, which could not be corrected here."] * bool(
            found.sample
        )
        advice = " With 'draws', this is corrected where it can be." * (not found.sample)
        is_clear: Any = (is_found & (modes.least_pivot >= FLATTEST).reshape(is_found.shape)).all(axis=1)
        if not np.all(is_clear):
            ends = (self.unknowns.listed[i // 2] for i in np.flatnonzero(~is_clear[1:]))
            where = (
                f"the ends of the intervals of {listing(dict.fromkeys(ends))}"
                if is_clear[0]
                else "the estimates"
            )
            notes.append(
                f"At {where} the states have no clear most probable path, so Laplace's approximation is rough, and "
                f"those values may be off.{advice}"
            )
        keys = np.arange(_CHECKED_PATHS, dtype=np.float64)
        errors = objective.likelihood(best) - objective.likelihood(best.repeat(len(keys), axis=0), keys)
        weights = np.exp(errors - errors.max())
        error = errors.max() + np.log(weights.mean())
        is_telling = weights.mean() ** 2 > _TELLING * np.mean(weights**2)
        if (is_telling and abs(error) > _NOTICEABLE) or error > _BEYOND_CHANCE:
            notes.append(
                f"Laplace's approximation of the log-likelihood is off by about {abs(error):.1f} at the estimates, "
                f"so they and the AIC are approximate.{advice}"
            )
        elif not (is_telling or notes):
            notes.append(
                "Laplace's approximation could not be checked, since the series is long or its states are far from "
                f"normal. The estimates and the AIC are approximate.{advice}"
            )
        return notes
