"""An ODE with delays at rest: its linear equations there, and what cannot take a delay."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from shoal.dynamics.conservation import ConservationLaws, conservation_laws, general_laws
from shoal.dynamics.seasons import long_run
from shoal.dynamics.tolerances import scales
from shoal.errors import StudyError
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.tree import Expr, fold, name, rebuild
from shoal.expression.vector_field import VectorField
from shoal.model.model import Model
from shoal.solvers.request import Values

UNRESOLVED = "the delay is so long, against the fastest oscillation, that stability cannot be decided"
_SAMPLES = 199


def check_no_lags(model: Model, what: str, remedy: str) -> None:
    if model.lags:
        raise StudyError(
            f"{what} cannot take a delay in an ODE, and the model delays {model.lags[0].value}", remedy
        )


def check_lags(model: Model, values: Values) -> None:
    """Refuse delays whose effect on stability cannot be found, at any of these values."""
    if model.stages:
        check_no_lags(
            model, "a search for equilibria in fixed steps", "Use a model without conveyors, or a long run."
        )
    if model.lags and (shortest := np.nanmin(lags_of(model).lengths(values), initial=0)) < 0:
        raise StudyError(f"a delay cannot be {shortest:g}", "Give a time of 0 or more.")


class Lags:
    """A model's equations in the long run, with a name of its own for each delayed state."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._names = {lag: f"$lag {k}" for k, lag in enumerate(model.lags)}
        self._sources = [model.states.index(lag.value) for lag in model.lags]
        lengths = list(dict.fromkeys(lag.args[0] for lag in model.lags))
        self._lengths, self._which = Evaluator(lengths), [lengths.index(lag.args[0]) for lag in model.lags]

        def rule(tree: Expr, args: list[Expr]) -> Expr:
            return name(self._names[tree]) if tree.op == "delay" else rebuild(tree, args)

        equations = dict(zip(model.states, fold(model.rates, rule), strict=True))
        self._apart = long_run(replace(model, equations=equations, variables={}, events=(), lags=())).unforced

    @cached_property
    def _field(self) -> VectorField:
        return VectorField(self._apart.rates, [*self.model.states, *self._names.values()])

    def lengths(self, values: Values) -> Array:
        """The distinct delays, along the last axis."""
        return np.stack(np.broadcast_arrays(*self._lengths(values)), axis=-1)

    def matrices(self, points: Array, values: Values) -> Array:
        """By cell: the Jacobian by the present states, and then that by the states of each of the ``lengths`` ago."""
        size = len(self.model.states)
        jacobian = self._field.value_and_jacobian(np.hstack([points, points[:, self._sources]]), values)[1]
        matrices = np.zeros((len(points), 1 + len(self._lengths.roots), size, size))
        matrices[:, 0] = jacobian[..., :size]
        for column, (which, source) in enumerate(zip(self._which, self._sources, strict=True), start=size):
            matrices[:, 1 + which, :, source] = jacobian[..., column]
        return matrices

    def laws(self, values: Values | None = None, varied: Values | None = None) -> ConservationLaws:
        """The totals that hold whatever the past was: at these values, or else at all."""
        if values is None:
            return general_laws(self._apart)
        sizes = scales(np.array([values[key] for key in self.model.states]))[self._sources, None]
        past = sizes * 10 ** np.random.default_rng(0).uniform(-1, 1, (len(sizes), _SAMPLES))
        samples = dict(zip(self._names.values(), past, strict=True))
        first = {key: np.asarray(own[0]) for key, own in samples.items()}
        return conservation_laws(self._apart, {**values, **first}, {**(varied or {}), **samples})


@lru_cache(maxsize=64)
def lags_of(model: Model) -> Lags:
    return Lags(model)
