"""What a fit estimates: names, bounds and priors, and the objective over them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from shoal.analysis.fitting.coordinates import Coordinates
from shoal.analysis.fitting.derived import read_derived
from shoal.analysis.fitting.likelihood import SPREADS, ErrorModel, Points
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.observations import Observations
from shoal.analysis.fitting.penalties import Penalties
from shoal.analysis.fitting.prediction import SolverOptions
from shoal.analysis.fitting.priors import VALUE, Prior, default_prior, read_prior
from shoal.analysis.fitting.settings import each_element
from shoal.errors import StudyError, shorten, suggest, under
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.parser import parse
from shoal.expression.tree import Expr, names_in, replace_nodes, walk
from shoal.model.model import initial_parameter
from shoal.model.namespace import Namespace, element

PHI = (1e-3, 1e7)
"""The bounds of a free phi."""
# The bounds of a free sigma that needs any, as multiples of a large residual.
_SIGMA = (1e-9, 1e4)
# Beside process noise it may well be zero, and its bounds are multiples of the usual change of the data.
_SIGMA_BESIDE_NOISE = (1e-3, 1e2)
# A spread must be above zero, so its lower bound is at least this share of its upper one.
_LEAST_SPREAD = 1e-12
# The solver's limit on steps, until the search sets its own.
_SOLVER_STEPS = 10_000


def usual_change(seen: Observations, model: ErrorModel, *, logged: bool) -> float:
    """The root mean square of the changes from one observation to the next, in the units of their spread."""
    order, changes = np.argsort(seen.group, kind="stable"), []
    for i in model.series:
        rows = order[~np.isnan(seen.data[i, order])]
        values = np.log(seen.data[i, rows]) if logged else seen.data[i, rows]
        changes += (np.diff(values) / seen.sizes[i, rows[1:]])[np.diff(seen.group[rows]) == 0].tolist()
    return math.sqrt(np.mean(np.square(changes or [0]))) or 1.0


@dataclass(eq=False)
class Unknowns:
    seen: Observations

    def __post_init__(self) -> None:
        seen, settings, grouping = self.seen, self.seen.settings, self.seen.grouping
        self.spreads = [model.spread for model in seen.errors if model.spread]
        self._keys = {
            label: key
            for key in settings.estimate
            for label in (grouping.names(key) if key in grouping.own else [key])
        }
        self.listed = list(self._keys)
        """The estimates that the study asks for, with one for each group where it says so."""
        self.bounds = {label: settings.estimate[key] for label, key in self._keys.items()}
        """Of those, and then of the free spreads."""
        for model in seen.errors:
            if model.spread:
                self.bounds[model.spread] = self._spread_bounds(model, model.spread)
        self.free = [label for label in self.bounds if label not in self.listed]
        self._derived = read_derived(seen)
        self.derived = [quantity for own in self._derived.values() for quantity in own]
        self.stated: dict[str, Prior] = {}
        """The priors that the study gives."""
        # A prior for one element or group overrides that for all.
        for word in sorted(settings.priors, key=lambda word: word in self.bounds):
            with under("priors", word):
                self._read_prior(word, settings.priors[word])

    def _spread_bounds(self, model: ErrorModel, spread: str) -> tuple[float, float]:
        if spread in self.bounds:
            low, high = self.bounds[spread]
            if high <= 0:
                raise StudyError(
                    f"{spread} must be above zero", "Raise its bounds.", key=("estimate", spread)
                )
            return max(low, _LEAST_SPREAD * high), high
        if model.counts:
            return PHI
        if self.seen.settings.process_noise:
            scale = usual_change(self.seen, model, logged=model.errors == "lognormal")
            return _SIGMA_BESIDE_NOISE[0] * scale, _SIGMA_BESIDE_NOISE[1] * scale
        data, sizes = (part[list(model.series)] for part in (self.seen.data, self.seen.sizes))
        known = ~np.isnan(data)
        scale = model.scale(Points(data[known], sizes[known])) if known.any() else math.nan
        return _SIGMA[0] * scale, _SIGMA[1] * scale

    def _labels(self, word: str) -> list[str]:
        """The estimates or derived quantities that a name under ``priors`` stands for."""
        space = self.seen.plain.blueprint.namespace
        word, labels = space.canonical(word), [*self.bounds, *(quantity.label for quantity in self.derived)]
        if word in labels:
            return [word]
        keys = each_element(word, space) or [word]
        found = [label for label, key in self._keys.items() if key in keys or key.partition("[")[0] == word]
        found += [quantity.label for quantity in self._derived.get(word, ())]
        series = list(self.seen.settings.observe)
        for model in self.seen.errors if word not in space.roles else ():
            kind = SPREADS.get(model.errors)
            if model.spread and word in (kind, *(f"{kind}.{series[i]}" for i in model.series)):
                found.append(model.spread)
        return found

    def _read_prior(self, word: str, call: Expr) -> None:
        labels, function = self._labels(word), VALUE
        if not labels:
            leaves = walk([tree := parse(word)], stop=lambda n: n.op == "index")
            named = [n for n in leaves if n.op in ("name", "index") and n.value != "pi"]
            words = [
                element(n.value, [f"{a.value:g}" if a.op == "number" else a.value for a in n.args])
                for n in named
            ]
            if len(named) != 1:
                raise StudyError(
                    "a prior is for one estimate", "Name this under 'derived', and give that the prior."
                )
            if not (labels := self._labels(words[0])):
                raise StudyError(
                    f"'{shorten(words[0])}' is not estimated",
                    suggest(words[0], [*self.bounds, *self._derived]),
                )
            function = Namespace(roles={VALUE.value: "parameter"}).bind(
                replace_nodes([tree], {named[0]: VALUE})[0]
            )
        prior = read_prior(call, self._number, function, word)
        for label in labels:
            if label in self.stated and word not in self.bounds:
                raise StudyError(f"'{label}' has two priors", "Keep one.")
            self.stated[label] = prior
        for label in filter(self.bounds.__contains__, labels):
            if word == label or label not in self.seen.settings.priors:
                self.bounds[label] = prior.within(self.bounds[label], label)

    def _number(self, tree: Expr) -> float:
        system = self.seen.plain
        bound = system.blueprint.namespace.bind(tree)
        for used in self.seen.reached_from([bound]):
            if used not in system.parameters or {used, used.partition("[")[0]} & {
                *self.seen.settings.estimate
            }:
                raise StudyError(
                    f"a prior cannot depend on '{used.lstrip('$')}', which is not fixed",
                    "Use numbers and fixed parameters.",
                )
        value, waits = (
            float(evaluate(bound, system.parameters)),
            any(n.value != n.value for n in walk([bound])),
        )
        if math.isnan(value) and not (waits or names_in(bound)):
            raise StudyError(
                "an argument of this prior is not a number",
                "Check it for the logarithm of a negative number.",
            )
        return value

    def stands_for(self, label: str, names: Sequence[str]) -> bool:
        """Whether an estimate sets one of these names of the model."""
        return any(self._keys[label] in (word, word.partition("[")[0]) for word in names)

    def prior(self, label: str) -> Prior:
        return self.stated.get(label) or default_prior(self.bounds[label])

    @property
    def is_penalised(self) -> bool:
        """Whether priors move the estimates away from those of maximum likelihood."""
        penalties = self._penalties(list(self.bounds))
        return bool(penalties.on_estimates or penalties.on_derived)

    def _penalties(self, names: list[str]) -> Penalties:
        hidden = [label for label in self.bounds if label not in names]
        return Penalties(
            {key: prior.cost for key, prior in self.stated.items() if key in names and not prior.is_flat},
            [
                (quantity, self.stated[quantity.label].cost)
                for quantity in self.derived
                if quantity.label in self.stated and not any(map(quantity.uses, hidden))
            ],
        )

    def objective(self) -> Objective:
        """For the search. A free sigma is no coordinate, where it has a best value in closed form."""
        seen = self.seen
        closed = [
            model.spread for model in seen.errors if not model.counts and model.spread not in self.listed
        ]
        names = [label for label in self.bounds if label not in closed or seen.settings.process_noise]
        return Objective(
            seen.predictor,
            seen.times,
            seen.row_inputs,
            seen.data,
            seen.sizes,
            seen.errors,
            names,
            Coordinates(self.bounds[label] for label in names),
            SolverOptions(seen.settings.rtol, _SOLVER_STEPS),
            self._penalties(names),
        )

    @property
    def needs_every_spread(self) -> bool:
        """Whether the free spreads must be coordinates once the search is over."""
        used = (
            label in self.stated or any(one.uses(label) for one in self.derived) for label in self.spreads
        )
        return bool(self.seen.settings.draws) or any(used)

    def with_every_spread(self, objective: Objective, places: Array) -> tuple[Objective, Array]:
        """The objective over all the unknowns, and the places in it, with each further spread at its best."""
        names, values = list(self.bounds), objective.named(places)
        if len(names) == len(objective.names):
            return objective, places
        for model, points, predicted, spread in objective.parts(places, objective.fitted(places)):
            if model.spread and spread is None:
                residuals = model.residuals(points, predicted, None)
                values[model.spread] = model.sigma(points, residuals, None, objective.resolution)[:, 0]
        space = Coordinates(self.bounds.values())
        whole = replace(objective, names=names, coordinates=space, penalties=self._penalties(names))
        return whole, space.places(np.column_stack([values[label] for label in names]))

    def guess(self, objective: Objective) -> Array:
        """The place of the model's own values."""
        space, own = objective.coordinates, self.seen.plain.values()
        keys = [self._keys.get(label, label) for label in objective.names]
        guess = np.array(
            [own.get(initial_parameter(key), own.get(key, np.nan)) for key in keys], dtype=np.float64
        )
        return space.places(np.where(np.isfinite(guess), guess, space.values((space.low + space.high) / 2)))
