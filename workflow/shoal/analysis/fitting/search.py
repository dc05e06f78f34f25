"""The global optimum: multistart in seeded waves of starts, until several waves have found the same best value."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shoal.analysis.fitting.coordinates import SAME_PLACE
from shoal.analysis.fitting.levenberg_marquardt import levenberg_marquardt
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.prediction import SolverOptions
from shoal.expression.evaluate import Array

# The search ends when the first number of waves agree on the best value within _SAME_VALUE, or after the second.
_FEWEST_WAVES, _MOST_WAVES, _SAME_VALUE = 3, 10, 0.01
# The search only has to find the basins, so it uses few rows of each series, a loose rtol and a coarse resolution.
_SEARCHED_ROWS, _SEARCH_RTOL, _SEARCH_RESOLUTION = 200, 1e-6, 1e-4
# At first a run may take this many steps, and this many more for each row, so that hard runs cost little.
_BASE_STEPS, _STEPS_PER_ROW = 400, 5
# While that limit holds the search back and is below _MOST_STEPS, it grows by this factor.
_STEPS_GROWTH, _MOST_STEPS = 6, 10_000
# The final fit has a tighter rtol, so it may take this many times the steps, up to a limit.
_FINAL_STEPS_FACTOR, _MOST_FINAL_STEPS = 20, 10 * _MOST_STEPS
# One evaluation is far cheaper than a descent, so this many random places are tried for each start.
_DRAWS_PER_START, _DRAWS_PER_HORIZON_START = 32, 16
# The starts that are not the very best come from the best places up to this many times the size of a wave.
_POOL_PER_START = 8
# A wave descends in three stages of these rounds. The later two keep only the few best, which saves runs.
_STAGE_ROUNDS, _FEW_BEST, _WAVE_TOLERANCE = (12, 20, 60), 6, 1e-4
# The first horizon has more points than unknowns by this factor, and at least these rows. Each next one is longer.
_POINTS_PER_UNKNOWN, _SHORTEST_HORIZON, _HORIZON_GROWTH = 1.5, 4, 1.6
# A horizon only prepares the next, so its descent is short and loose.
_HORIZON_ROUNDS, _HORIZON_TOLERANCE = 12, 1e-2
# Longer horizons cost more, so each keeps only this share of the starts, but at least this many.
_HORIZON_SHARE_KEPT, _FEWEST_HORIZON_STARTS = 0.75, 8
# One start in this many is the best place with, on average, this many coordinates drawn afresh, to leave plateaus.
_PERTURBED_ONE_IN, _REDRAWN_COORDINATES = 4, 1.5
# This many optima are kept between waves. Only those within this much log-likelihood of the best can be rivals.
_KEPT_OPTIMA, _RIVAL_MARGIN = 60, 10
# Rounds and tolerances of the refinement: of all optima, and then of the best, which gives the estimates.
_REFINE_ROUNDS, _REFINE_TOLERANCE, _FINAL_ROUNDS, _FINAL_TOLERANCE = 60, 1e-5, 300, 1e-12
# For a posterior, optima this far apart in coordinates are all kept, down to this far below the best in log density.
_APART, MODE_MARGIN = 0.01, 25


class Optima(NamedTuple):
    objective: Objective
    """With the options that the model turned out to need."""
    places: Array
    """The best first. There are none if the model fails wherever it was tried."""
    values: Array
    confirmed: bool
    """Whether more than one wave found the best."""


def _best(places: Array, values: Array, count: int) -> tuple[Array, Array]:
    order = np.argsort(values, kind="stable")[:count]
    order = order[np.isfinite(values[order])]
    return places[order], values[order]


def _distinct(places: Array, values: Array, count: int, apart: float) -> tuple[Array, Array]:
    """The best, less those that lie close to a better one."""
    places, values = _best(places, values, len(places))
    kept: list[int] = []
    for i, place in enumerate(places):
        if len(kept) < count and (np.abs(places[kept] - place).max(axis=1) > apart).all():
            kept.append(i)
    return places[kept], values[kept]


def _rough(objective: Objective, random: np.random.Generator) -> Objective:
    """A cheaper objective with the same basins: fewer rows, a looser tolerance, and few steps to a run."""
    rows = objective.some_rows(_SEARCHED_ROWS, random)
    options = SolverOptions(
        max(objective.options.rtol, _SEARCH_RTOL), _BASE_STEPS + _STEPS_PER_ROW * len(rows)
    )
    return replace(objective.on_rows(rows), options=options, resolution=_SEARCH_RESOLUTION)


def _with_steps(objective: Objective, steps: int) -> Objective:
    return replace(objective, options=objective.options._replace(steps=steps))


def _needs_more_steps(rough: Objective, best: Array, guess: Array) -> bool:
    """Whether the limit on steps is what holds the search back."""
    _with_steps(rough, rough.options.steps // 2)(best[:1] if len(best) else guess[None])
    return rough.predictor.unfinished > 0


def _by_horizons(objective: Objective, count: int, random: np.random.Generator) -> Array:
    """Starts fitted to ever more of the first rows. This finds a cycle's period, which a fit to all rows can miss."""
    rows = len(objective.times)
    fewest = _POINTS_PER_UNKNOWN * len(objective.names) * rows / np.count_nonzero(~np.isnan(objective.data))
    horizon = max(fewest, _SHORTEST_HORIZON) * random.uniform(1, _HORIZON_GROWTH)
    places = objective.coordinates.scatter(_DRAWS_PER_HORIZON_START * count, random)
    places = _best(places, objective.on_rows(slice(int(horizon)))(places), count)[0]
    while horizon < rows and len(places):
        count = max(int(count * _HORIZON_SHARE_KEPT), _FEWEST_HORIZON_STARTS)
        early = objective.on_rows(slice(int(horizon)))
        places = _best(*levenberg_marquardt(early, places, _HORIZON_ROUNDS, _HORIZON_TOLERANCE), count)[0]
        horizon *= _HORIZON_GROWTH
    return places


def _wave(
    objective: Objective, given: Array, count: int, random: np.random.Generator, *, all_modes: bool
) -> tuple[Array, Array]:
    scattered = objective.coordinates.scatter(_DRAWS_PER_START * count, random)
    ranked = _best(scattered, objective(scattered), len(scattered))[0]
    # The best of a scatter are much alike, so half the starts come from further down.
    starts = [
        given,
        ranked[: count // 2],
        random.permutation(ranked[count // 2 : _POOL_PER_START * count])[: count // 2],
    ]
    if objective.strays:
        starts.append(_by_horizons(objective, count, random))
    places, values = np.concatenate(starts), np.empty(0)
    for rounds, kept in zip(_STAGE_ROUNDS, (count // 2, _FEW_BEST, _FEW_BEST), strict=True):
        if len(places):
            places, values = levenberg_marquardt(objective, places, rounds, _WAVE_TOLERANCE)
            if all_modes:  # copies of the best must not crowd out a lesser mode
                near = int(np.count_nonzero(values < values.min() + MODE_MARGIN))
                places, values = _distinct(places, values, max(kept, min(near, count)), _APART)
            else:
                places, values = _best(places, values, kept)
    return places, values


def further_optima(objective: Objective, starts: int, random: np.random.Generator) -> Array:
    """Those that one more wave finds."""
    rough = replace(_rough(objective, random), options=objective.options)
    places, _ = _wave(rough, np.empty((0, len(objective.names))), starts, random, all_modes=True)
    return (
        levenberg_marquardt(objective, places, _REFINE_ROUNDS, _WAVE_TOLERANCE)[0] if len(places) else places
    )


def refine(objective: Objective, places: Array) -> tuple[Array, Array]:
    """The optima near these places to full precision, the best first."""
    places, values = _best(
        *levenberg_marquardt(objective, places, _REFINE_ROUNDS, _REFINE_TOLERANCE), len(places)
    )
    if len(places):
        places[:1], values[:1] = levenberg_marquardt(
            replace(objective, central=True), places[:1], _FINAL_ROUNDS, _FINAL_TOLERANCE
        )
    return places, values


def search(
    objective: Objective, guess: Array, starts: int, random: np.random.Generator, *, all_modes: bool = False
) -> Optima:
    """``guess`` is the place of the model's own values, and ``starts`` the size of a wave.

    With ``all_modes``, it keeps more of the lesser optima, which a posterior may need.
    """
    rough = _rough(objective, random)
    places, values, wave_minima = guess[None][:0], np.empty(0), []
    for wave in range(_MOST_WAVES):
        given = guess[None]
        if len(places):
            fresh = objective.coordinates.scatter(starts // _PERTURBED_ONE_IN, random)
            given = np.where(random.random(fresh.shape) < _REDRAWN_COORDINATES / len(guess), fresh, places[0])
            given = given[(given != places[0]).any(axis=1)]
        found, heights = _wave(rough, given, starts, random, all_modes=all_modes)
        wave_minima.append(heights.min(initial=np.inf))
        places, values = _best(
            np.concatenate([places, found]), np.concatenate([values, heights]), _KEPT_OPTIMA
        )
        repeats = int(np.sum(np.array(wave_minima) < min(wave_minima) + _SAME_VALUE))
        held_back = wave > 0 and _needs_more_steps(rough, places, guess)
        if held_back and rough.options.steps < _MOST_STEPS:
            rough = _with_steps(rough, _STEPS_GROWTH * rough.options.steps)
        elif repeats >= _FEWEST_WAVES:
            break
    objective = _with_steps(objective, min(_FINAL_STEPS_FACTOR * rough.options.steps, _MOST_FINAL_STEPS))
    near = values < values.min(initial=np.inf) + (MODE_MARGIN if all_modes else _RIVAL_MARGIN)
    limits = (_KEPT_OPTIMA, _APART) if all_modes else (_FEW_BEST, SAME_PLACE)
    distinct, _ = _distinct(places[near], values[near], *limits)
    return Optima(objective, *refine(objective, np.vstack([distinct, guess])), repeats > 1)
