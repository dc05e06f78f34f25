"""From the optima of a search to estimates with 95% intervals, and what to say about them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from shoal.analysis.fitting.coordinates import SAME_PLACE, Coordinates
from shoal.analysis.fitting.levenberg_marquardt import Surface
from shoal.analysis.fitting.profile import HalfProfile, trace_profiles
from shoal.analysis.fitting.search import Optima, refine
from shoal.errors import listing
from shoal.expression.evaluate import Array

# The upper end of a two-sided 95% interval: its probability, and the normal quantile there.
_UPPER_PROBABILITY, NORMAL_QUANTILE = 0.975, 1.959963984540054
# Profiling starts again at most this often after it finds a better optimum.
_RESTARTS = 3
# A coordinate this close to a bound is on it, which allows for rounding; or within the second, near it.
_BOUND_TOLERANCE, _NEAR_BOUND = 1e-9, 1e-3
# A bound is felt if the log-likelihood would gain more than this from a step of one in coordinates beyond it.
_FELT = 0.01
# The line between two optima is tested for worse fits at these shares of its length.
_BETWEEN_OPTIMA = np.linspace(0.1, 0.9, 9)
PROFILE_COLUMNS = ("parameter", "value", "deviance", "cutoff")
OK, ON_BOUND, UNDETERMINED = "ok", "on a bound", "not determined"


def threshold_for(points: int, parameters: int, *, corrected: bool) -> float:
    """The height at which a profile is cut. Corrected, it gives a linear model exactly Student's interval."""
    if not corrected:
        return NORMAL_QUANTILE
    from scipy.special import stdtrit

    freedom = points - parameters
    return math.sqrt(points * math.log1p(stdtrit(freedom, _UPPER_PROBABILITY) ** 2 / freedom))


def profiled(optima: Optima, axes: range, threshold: float) -> tuple[Optima, list[HalfProfile]]:
    """The optima, with any better one that profiling has found, and the half-profiles."""
    for attempt in range(_RESTARTS + 1):
        halves, better = trace_profiles(optima.objective, optima.places, optima.values, axes, threshold)
        if better is None or attempt == _RESTARTS:
            break
        places, values = refine(optima.objective, np.vstack([better, optima.places]))
        optima = optima._replace(places=places, values=values)
    return optima, halves


class Estimate(NamedTuple):
    parameter: str
    estimate: float
    lower: float
    upper: float
    status: str
    note: str
    on_bound: bool = False


def estimate_of(optima: Optima, axis: int, halves: list[HalfProfile], threshold: float) -> Estimate:
    """``halves`` are the two half-profiles of this axis, or none."""
    space, key, best = optima.objective.coordinates, optima.objective.names[axis], optima.places[0]
    value = float(space.values(best)[axis])
    ends = [float(space.values(h.crossing(threshold))[axis]) if h.end else math.nan for h in halves]
    flat = bool(halves) and all(half.end == "bound" for half in halves)
    doubts = [doubt for half in halves if (doubt := doubt_about(optima, optima.objective, half, threshold))]
    status, note, bounded = OK, "", bool(on_bound(space, best)[axis])
    if bounded and not flat:
        status = ON_BOUND
        note = f"The estimate of {key} is on a bound, {value:g}: wider bounds may hold a better fit."
    elif doubts:
        status, note = UNDETERMINED, undetermined_note(key, "reaches both bounds" if flat else doubts[0])
    lower, upper = ends or (math.nan, math.nan)
    # On a flat profile the descent has no reason to go all the way.
    bounded |= flat and bool(min(best[axis] - space.low[axis], space.high[axis] - best[axis]) < _NEAR_BOUND)
    return Estimate(key, value, lower, upper, status, note, bounded)


def undetermined_note(key: str, doubt: str) -> str:
    return f"The data do not determine {key}: its interval {doubt}."


def on_bound(space: Coordinates, place: Array) -> Any:
    return (place <= space.low + _BOUND_TOLERANCE) | (place >= space.high - _BOUND_TOLERANCE)


def doubt_about(optima: Optima, profiled: Surface, half: HalfProfile, threshold: float) -> str:
    """What closes one end of an interval, unless the data do."""
    side, objective = "upper" if half.side > 0 else "lower", optima.objective
    if half.end == "bound":
        return f"reaches the {side} bound"
    if half.end != "threshold":
        return (
            f"has its {side} end where the model stops running" if half.end else f"has no {side} end in reach"
        )
    end, size = half.crossing(threshold), len(objective.names)
    pinned = on_bound(objective.coordinates, end[:size])
    # A value that has run to a bound near zero is no longer felt, so that this bound holds nothing in.
    if (resting := pinned & on_bound(objective.coordinates, optima.places[0])).any():
        pinned &= ~resting | (np.abs(profiled.linearised(end[None])[0][0, :size]) > _FELT)
    others = [objective.names[i] for i in np.flatnonzero(pinned).tolist() if i != half.axis]
    others = [key for key in others if key not in objective.scales]
    return f"is held in by the bounds of {listing(others)}" if others else ""


def profile_rows(
    key: str, value_at: Callable[[Array], Array], best: Array, halves: Sequence[HalfProfile], threshold: float
) -> list[tuple[str, float, float, float]]:
    """The rows of one profile, with the columns ``PROFILE_COLUMNS``."""
    places, heights = zip(
        (best, 0.0), *(p for half in halves for p in (*half.inside, *half.outside)), strict=True
    )
    found = dict(zip(value_at(np.array(places)).tolist(), heights, strict=True))
    return (
        [(key, value, height**2, threshold**2) for value, height in sorted(found.items())] if halves else []
    )


def rival_notes(optima: Optima, threshold: float) -> list[str]:
    """Another optimum that fits about as well, with a ridge of worse fits in between."""
    objective, best = optima.objective, optima.places[0]
    for place, value in zip(optima.places[1:], optima.values[1:], strict=True):
        if 2 * (value - optima.values[0]) < threshold**2 and np.abs(place - best).max() > SAME_PLACE:
            between = best + (place - best) * _BETWEEN_OPTIMA[:, None]
            if objective(between).max() > value + threshold**2 / 2:
                values = zip(objective.names, objective.coordinates.values(place), strict=True)
                where = listing(f"{key} = {number:.4g}" for key, number in values)
                return [f"Quite other values fit about as well: {where}. The intervals take in both."]
    return []
