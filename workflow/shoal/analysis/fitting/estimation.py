"""One fit from start to end: the search, then profiles or a posterior sample, and the result."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from shoal.analysis.fitting import intervals
from shoal.analysis.fitting.derived import profile_of
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.posterior import Sample, sample_posterior
from shoal.analysis.fitting.posterior_summary import (
    DENSITY_COLUMNS,
    ESTIMATE_COLUMNS,
    STATISTICS,
    summarise,
    table_from,
)
from shoal.analysis.fitting.search import Optima, further_optima, refine, search
from shoal.analysis.fitting.tables import FittedTables
from shoal.analysis.fitting.unknowns import PHI, Unknowns
from shoal.analysis.result import Outline, Result
from shoal.analysis.self_check import notes_of, path_doubts
from shoal.errors import AnalysisError
from shoal.expression.evaluate import Array
from shoal.expression.functions import RUN, SEED
from shoal.expression.tree import name, names_in

# Within this factor of the upper bound of a free phi, the counts are as good as Poisson.
_NEARLY_POISSON = 100
# Binomial data scatter too much if the root of their deviance is this far above that of their degrees of freedom.
_OVERDISPERSED = 3.0
# The limit on steps may shape a posterior if more than this share of the sampler's runs reach it.
_MOST_GIVEN_UP = 0.01
# The default size of a wave of starts grows with the number of estimates.
_STARTS_PER_ESTIMATE, _FEWEST_STARTS = 8, 16
_ESTIMATES = ("parameter", "estimate", "lower", "upper", "status")
_QUALITY = ("sum_of_squares", "negative_log_likelihood", "aic", "aicc", "comparable_aic")


@dataclass
class Findings:
    """The parts of a result, as they are gathered."""

    optima: Optima
    summary: dict[str, Any] = field(default_factory=dict)
    more: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    ends: list[Array] = field(default_factory=list)
    """The places at which the profiles end."""
    sample: Sample | None = None
    """With its draws in one row."""


class Estimation:
    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.seen, self.settings = unknowns, unknowns.seen, unknowns.seen.settings
        self._random = np.random.default_rng(self.settings.seed)
        self._starts = self.settings.starts or max(
            _STARTS_PER_ESTIMATE * len(unknowns.listed), _FEWEST_STARTS
        )

    @cached_property
    def tables(self) -> FittedTables:
        return FittedTables(self.seen)

    def objective(self) -> Objective:
        """For the search."""
        return self.unknowns.objective()

    @property
    def points(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.seen.data)))

    @property
    def _derived_labels(self) -> list[str]:
        return [quantity.label for quantity in self.unknowns.derived]

    @property
    def drawn(self) -> list[str]:
        """The columns of the table of draws."""
        return [*self.unknowns.bounds, *self._derived_labels]

    @property
    def _spread_keys(self) -> dict[str, str]:
        """The summary keys of the spreads. One that is called after its column also has its plain name."""
        pairs = zip(self.settings.error_models(), self.seen.errors, strict=True)
        return {
            str(key): own.spread for plain, own in pairs if own.spread for key in (plain.spread, own.spread)
        }

    @property
    def _forcing_ends(self) -> dict[str, float]:
        """Tells an analysis that takes the draws which parameters followed the data, and until when."""
        return {f"input_until.{key}": self.seen.times.max(initial=-np.inf) for key in self.seen.forced}

    def outline(self) -> Outline:
        columns, more = self.tables.outline()
        estimated = [*self.unknowns.listed, *self._derived_labels]
        summary = [f"estimate.{key}" for key in estimated]
        if self.settings.draws:
            summary += [*(f"{word}.{key}" for word in STATISTICS for key in self.drawn), "converged"]
            summary += self._forcing_ends
            own = {"estimates": ESTIMATE_COLUMNS, "draws": self.drawn, "densities": DENSITY_COLUMNS}
        else:
            summary += [f"{word}.{key}" for word in ("lower", "upper") for key in estimated]
            own = {"estimates": self._estimate_columns, "profiles": intervals.PROFILE_COLUMNS}
        summary += [*_QUALITY, *self._spread_keys, "points", "estimated", "on_bound", "determined"]
        return Outline(columns, summary, {**own, **more})

    @property
    def _estimate_columns(self) -> tuple[str, ...]:
        return (*_ESTIMATES, "prior") if self.settings.priors else _ESTIMATES

    def run(self) -> Result:
        optima = self._search()
        searched = optima.objective
        if self.unknowns.needs_every_spread:
            whole, places = self.unknowns.with_every_spread(searched, optima.places)
            optima = Optima(whole, *refine(whole, places), optima.confirmed)
            if not len(optima.places):
                raise AnalysisError("the priors rule out every fit that was found", "Widen them.")
        found = self._sampled(optima, searched) if self.settings.draws else self._profiled(optima)
        objective, best = found.optima.objective, found.optima.places[:1]
        table, quality = self.tables.main(objective, best)
        if found.sample:
            table |= self.tables.band(*found.sample[:3], self._random)
        if self.seen.axis:
            between = self.tables.between_rows(found.sample.objective if found.sample else objective)
            found.more["curve"] = self.tables.curve(self.tables.between_rows(objective), best)
            if found.sample and self.tables.curve_has_band:
                found.more["curve"] |= self.tables.band(between, *found.sample[1:3], self._random)
        found.summary |= self._criteria(objective, best) | {"sum_of_squares": quality["sum_of_squares"]}
        found.summary |= {key: quality[spread] for key, spread in self._spread_keys.items()}
        found.summary |= self._forcing_ends
        self._finish(found)
        notes = [*found.notes, *self._remarks(found.optima, quality, table), *self.seen.notes]
        return Result(
            table, {key: found.summary[key] for key in self.outline().summary}, more=found.more, notes=notes
        )

    def _search(self) -> Optima:
        guess = self.unknowns.guess(objective := self.objective())
        optima = search(objective, guess, self._starts, self._random, all_modes=bool(self.settings.draws))
        if len(optima.places):
            return optima
        cause, remedy = "it blows up or becomes undefined", "Check the equations, the bounds and 'errors'."
        if np.isfinite(optima.objective.likelihood(guess[None])).all():
            cause, remedy = "the priors rule them out", "Widen the priors of derived quantities."
        elif np.isfinite(optima.objective.fitted(guess[None])).all():
            binomial = any(model.errors == "binomial" for model in self.seen.errors)
            predicted = "no probability from 0 to 1" if binomial else "zero or less"
            cause = f"it predicts {predicted}, which these errors do not allow"
        raise AnalysisError(
            f"no values within the bounds could be found at which the model can give the data: {cause}",
            remedy,
        )

    def _criteria(self, objective: Objective, best: Array) -> dict[str, float]:
        value, size, points = float(objective.likelihood(best)[0]), len(self.unknowns.bounds), self.points
        aic = math.nan if self.unknowns.is_penalised else 2 * value + 2 * size
        logged = [i for model in self.seen.errors if model.errors == "lognormal" for i in model.series]
        return {
            "negative_log_likelihood": value,
            "aic": aic,
            "aicc": aic + small_sample_term(size, points),
            "comparable_aic": aic + 2 * np.nansum(np.log(objective.data[logged])),
            "points": points,
            "estimated": size,
        }

    def _threshold(self, objective: Objective) -> float:
        scales = {*self.unknowns.spreads, *objective.scales}
        others = len(self.unknowns.bounds) - len(scales)
        corrected = self.settings.intervals == "corrected" and any(
            self.unknowns.prior(key).is_flat for key in scales
        )
        return intervals.threshold_for(self.points, others, corrected=corrected and self.points > others)

    def _profiled(self, optima: Optima) -> Findings:
        unknowns, threshold = self.unknowns, self._threshold(optima.objective)
        wanted = self.settings.intervals != "none"
        optima, halves = intervals.profiled(optima, range(len(unknowns.listed) * wanted), threshold)
        estimates, rows, space = [], [], optima.objective.coordinates
        for i, key in enumerate(unknowns.listed):
            own = halves[2 * i : 2 * i + 2]
            estimates.append(intervals.estimate_of(optima, i, own, threshold))
            rows += intervals.profile_rows(key, partial(space.value, i), optima.places[0], own, threshold)
        for quantity in unknowns.derived:
            estimate, more_rows = profile_of(quantity, optima, threshold if wanted else None)
            estimates.append(estimate)
            rows += more_rows
        found = Findings(
            optima,
            notes=[e.note for e in estimates if e.note],
            ends=[half.crossing(threshold) for half in halves],
        )
        if all(e.status != intervals.UNDETERMINED for e in estimates):
            found.notes += intervals.rival_notes(optima, threshold)
        listed = [(*e[:5], str(unknowns.stated.get(e.parameter, ""))) for e in estimates]
        found.more = {
            "estimates": table_from(self._estimate_columns, listed),
            "profiles": table_from(intervals.PROFILE_COLUMNS, rows),
        }
        found.summary = {
            f"{word}.{e.parameter}": getattr(e, word) for word in _ESTIMATES[1:4] for e in estimates
        }
        found.summary["on_bound"] = any(e.on_bound for e in estimates)
        found.summary["determined"] = all(e.status == intervals.OK for e in estimates) if wanted else None
        return found

    def _columns_at(self, objective: Objective, places: Array, keys: Array | None) -> dict[str, Array]:
        """Those of the table of draws."""
        values = objective.named(places)
        return values | {quantity.label: quantity(values) for quantity in self.unknowns.derived}

    def _sampled(self, optima: Optima, searched: Objective) -> Findings:
        unknowns, count = self.unknowns, self.settings.draws or 0

        def further() -> Array:
            places = further_optima(searched, self._starts, self._random)
            return unknowns.with_every_spread(searched, places)[1] if len(places) else places

        priors = [unknowns.prior(label) for label in unknowns.bounds]
        sample = sample_posterior(optima, priors, further, self._columns_at, count, self._random)
        places, keys = sample.places.reshape(-1, len(priors)), sample.keys.ravel()
        # The draws are spread evenly along all chains, and shuffled so that any part of them is a fair sample.
        along_chains = np.arange(len(keys)).reshape(sample.keys.shape).T.ravel()
        kept = along_chains[self._random.permutation(count) * len(keys) // count]
        columns = self._columns_at(sample.objective, places, keys)
        chains = {key: values.reshape(sample.keys.shape) for key, values in columns.items()}
        best = {
            key: float(v[0]) for key, v in self._columns_at(optima.objective, optima.places[:1], None).items()
        }
        summary, more, notes = summarise(unknowns, chains, kept, best, misses_modes=sample.misses_modes)
        bounded = intervals.on_bound(optima.objective.coordinates, optima.places[0])
        summary["on_bound"] = bounded[: len(unknowns.listed)].any()
        if sample.given_up > _MOST_GIVEN_UP:
            notes.append(
                f"{sample.given_up:.0%} of the runs that the sampler tried took too many steps, and their values count "
                "as impossible. Narrow the bounds to where the model is easy to solve, and compare the results."
            )
        return Findings(
            optima, summary, more, notes, sample=sample._replace(places=places[kept], keys=keys[kept])
        )

    def _finish(self, found: Findings) -> None:
        """Check the run at the estimates."""
        seen, objective = self.seen, found.optima.objective
        if not seen.predictor.is_dynamic:
            return
        best = seen.grouping.by_run(objective.changes(found.optima.places[:1]), 1)
        found.notes += notes_of(
            path_doubts(seen.predictor.system, (), np.unique(seen.times), best, seen.grouping.count)
        )
        model, cells = seen.plain.stepped, 2 * seen.grouping.count
        if SEED.value in names_in(*model.trees, *model.initial.values()):
            # Two runs do not differ while the noise is set to zero.
            twice = seen.grouping.by_run(objective.changes(found.optima.places[[0, 0]]), 2)
            changes = {**twice, RUN.value: np.arange(cells)}
            runs, _ = seen.plain.trajectories([*map(name, model.states)], seen.times[-1:], changes, cells)
            if not np.array_equal(runs[:, : cells // 2], runs[:, cells // 2 :], equal_nan=True):
                found.notes.append(
                    "The model is fitted without its noise: each draw is held at its median. If the dynamics are "
                    "noisy, the intervals are too narrow; 'process_noise: true' allows for that."
                )

    def _remarks(self, optima: Optima, quality: dict[str, float], table: dict[str, Any]) -> list[str]:
        notes, keys = [], list(self.settings.observe)
        if not optima.confirmed:
            notes.append(
                "The search found this fit only once, so there may be a better one: narrow the bounds, "
                "or raise 'starts'."
            )
        if any(key.startswith("phi") and value > PHI[1] / _NEARLY_POISSON for key, value in quality.items()):
            notes.append("The counts scatter no more than Poisson counts do, so poisson errors would serve.")
        for model in self.seen.errors:
            if model.errors == "binomial" or (model.errors in ("normal", "lognormal") and not model.spread):
                residuals = np.array([table[f"residual.{keys[i]}"] for i in model.series])
                deviance, freedom = np.nansum(residuals**2), np.count_nonzero(~np.isnan(residuals))
                if math.sqrt(2 * deviance) - math.sqrt(2 * freedom) > _OVERDISPERSED:
                    notes.append(
                        f"The variance of the data about the model is {deviance / freedom:.3g} times what "
                        f"{'binomial errors' if model.counts else 'their standard errors'} allow, "
                        "so the intervals are too narrow."
                        + " The prediction must be a probability, and not an expected count."
                        * model.counts
                    )
        return notes


def small_sample_term(estimated: Any, points: Any) -> Any:
    """What AICc adds to the AIC; NaN with too few points."""
    spare = np.where(points - estimated > 1, points - estimated - 1, np.nan)
    return 2 * estimated * (estimated + 1) / spare
