"""Running an analysis, with the notes that its model has for the values that the analysis uses."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from shoal.analysis.base import Analysis
from shoal.analysis.cautions import cautions
from shoal.analysis.measures import READINGS
from shoal.analysis.policy.following import RuleFinder, horizon_notes
from shoal.analysis.result import Result, Scalar
from shoal.errors import AnalysisError
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.functions import RUN
from shoal.expression.tree import TIME, Expr, names_in, walk
from shoal.numerics import grids
from shoal.solvers.system import System
from shoal.study.models import is_settable

# These keep the check cheap beside a large batch: the points at which a constant is evaluated, the runs in
# which a changing value is followed, and the times at which each such run is read.
_MOST_POINTS, _MOST_RUNS, _MOST_TIMES = 4096, 32, 20_000
# The runs whose steps are examined.
_MOST_EXAMINED = 8
# The points that stand for a range, its ends included.
_POINTS_IN_RANGE = 8
_WITHOUT_CHANCE = (
    "Equilibria, attractors and growth rates are those of the differential equations without chance. Random runs "
    "wander around them, and may leave them."
)


def with_model_notes(settings: Analysis, system: System, run: Callable[[], Result]) -> Result:
    """The result of ``run``. If it fails, the notes join the message, as they may name the real cause."""

    def notes(summary: Mapping[str, Scalar]) -> list[str]:
        own = system.blueprint.cautions(system.stepping, partial(_sample, settings, system, summary))
        drawn = list(system.sample.notes if system.sample else ())
        drawn += horizon_notes(system, settings.measured())
        own += [_WITHOUT_CHANCE] * _leaves_out_chance(settings, system)
        if not takes_steps(settings) and system.stepped.kind != "ode":
            return drawn + own
        return (
            drawn
            + own
            + cautions(
                system,
                *grids.sample(_model_axes(settings, system, summary), _MOST_EXAMINED),
                step_is_noted=bool(own),
            )
        )

    try:
        result = run()
    except AnalysisError as error:
        error.remedy = " ".join([*notes({}), error.remedy])
        raise
    result.notes = list(dict.fromkeys([*notes(result.summary), *result.notes]))
    return result


def _families(settings: Analysis) -> set[str]:
    calls = (tree.value for tree in walk(settings.measured()))
    return {READINGS[word].family for word in calls if isinstance(word, str) and word in READINGS}


def takes_steps(settings: Analysis) -> bool:
    """Equilibria and the like are those of the equations, whatever the method."""
    running = ("trajectory", "lyapunov", "stochastic_growth")
    return settings.takes_steps or not _families(settings).isdisjoint(running)


def _leaves_out_chance(settings: Analysis, system: System) -> bool:
    if not (system.blueprint.noise or system.stepping.method == "gillespie") or settings.takes_steps:
        return False
    if isinstance(settings, RuleFinder):
        return False
    return not _families(settings).isdisjoint(("steady", "growth")) or not settings.measured()


def _axes(settings: Analysis, summary: Mapping[str, Scalar]) -> dict[str, Array]:
    """The values of the names that the analysis varies. A fit or an optimum counts only with its best values."""
    prefix = f"{settings.offers}."
    ranges = {**getattr(settings, "within", {}), **getattr(settings, "estimate", {})}
    axes = dict(getattr(settings, "over", {}))
    for key, (low, high) in ranges.items():
        best = summary.get(prefix + key)
        if isinstance(best, float):
            axes[key] = np.array([best])
        elif settings.offers is None and math.isfinite(high - low):
            axes[key] = np.linspace(low, high, _POINTS_IN_RANGE)
    return axes


def _model_axes(settings: Analysis, system: System, summary: Mapping[str, Scalar]) -> dict[str, Array]:
    """A fit may also estimate its spread, which is no name of the model."""
    return {key: axis for key, axis in _axes(settings, summary).items() if is_settable(system.blueprint, key)}


def _sample(
    settings: Analysis, system: System, summary: Mapping[str, Scalar], trees: Sequence[Expr]
) -> list[Array]:
    model = system.stepped
    axes = _model_axes(settings, system, summary)
    inlined = dict(zip(trees, model.inline(trees), strict=True))
    moving = {TIME.value, *model.states}
    changing = [tree for tree, whole in inlined.items() if not moving.isdisjoint(names_in(whole))]
    found = {}
    if changing:
        steps = 0 if system.until is None else round((system.until - model.start) / model.dt)
        times = model.start + model.dt * np.arange(0, steps + 1, steps // _MOST_TIMES + 1)
        if (runs := getattr(settings, "runs", None)) and model.draws_noise:
            axes = {**axes, RUN.value: np.arange(float(min(runs, _MOST_RUNS)))}
        paths = system.trajectories(changing, times, *grids.sample(axes, _MOST_RUNS))[0]
        found = dict(zip(changing, paths, strict=True))
    values = system.values(grids.sample(axes, _MOST_POINTS)[0])
    return [np.ravel(found[tree] if tree in found else evaluate(inlined[tree], values)) for tree in trees]
