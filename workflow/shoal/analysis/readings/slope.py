"""The reading ``slope(measure, parameter)``: a derivative, by differences that are extrapolated to a step of zero.

The slopes from above and from below must agree, so a corner or a jump is found and not averaged over.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shoal.analysis import measures
from shoal.errors import StudyError
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.functions import COUNTS
from shoal.expression.tree import Expr, names_in, walk
from shoal.model.model import Model
from shoal.solvers.request import Outcome, select
from shoal.solvers.solve import LIKE
from shoal.solvers.system import Changes, System

# The steps of one attempt, as shares of its longest.
_STEPS = 0.5 ** np.arange(4)
# The longest step of each attempt, as a share of the parameter's value. If that is zero or too small to move the
# measure, shares of the model's own value follow, and then plain numbers.
_SHARES, _PLAIN_STEPS = (1e-2, 1e-4, 1e-6), (1e-2, 1e-5, 1e-8, 1e-11, 1e3)
# Relative errors: no further attempt is made below the first, a note is due above the second, and the third fails.
_GOOD, _NOTED, _USELESS = 1e-7, 1e-5, 1e-2
# The share by which rounding may change a measure.
_ROUNDING = 1e-15
# The two sides disagree if they differ by this many times their errors.
_DISAGREE = 10


class _Estimate(NamedTuple):
    slope: Array
    error: Array
    size: Array
    """The steepest difference quotient, against which a slope near zero is judged."""
    is_corner: Array


def check(system: System, readings: Sequence[Expr]) -> None:
    space = system.blueprint.namespace
    for reading in readings:
        of, by, *at = reading.args
        if by.op != "name" or space.roles.get(by.value) not in ("parameter", "state"):
            raise StudyError(
                "the second argument of slope(...) must be a parameter", "Write slope(measure, parameter)."
            )
        if by.value in space.sizes or by.value in system.blueprint.structural:
            raise StudyError(
                f"'{by.value}' sets a size, so it changes in whole steps and there is no slope",
                "Compare its values with 'for_each'.",
            )
        if not (names_in(of) or measures.readings_in([of])):
            raise StudyError(
                "what slope(...) is given is a plain number",
                "Write the measure itself, and not another's result.",
            )
        if measures.readings_in(at):
            raise StudyError("slope(...) is taken at a measure", "Take it at a number or a parameter.")
        for tree in (of, *at):
            measures.check_measure(system, tree)
        _check_no_counts(system.stepped, of)


def _check_no_counts(model: Model, of: Expr) -> None:
    """With its draws held fixed, a count moves only by jumps, and between them its slope is zero."""
    trees = model.inline([of])
    if runs := bool(measures.readings_in([of])):
        trees += [*model.trees, *model.inline(model.initial.values())]
    sweep = "or sweep the parameter with 'runs'."
    if runs and model.jumps:
        raise StudyError(
            "slope(...) cannot be taken under gillespie, where a run changes by whole individuals",
            f"Use 'method: auto', {sweep}",
        )
    for draw in walk(trees):
        if draw.op in COUNTS:
            raise StudyError(
                f"slope(...) cannot be taken through {draw.op}(...), which draws whole numbers",
                f"Put its mean in place of the draw, {sweep}",
            )


def _extrapolated(quotients: Array, order: int) -> tuple[Array, Array]:
    """Richardson's extrapolation of columns whose error is a series in the step to this power, and its error."""
    before = quotients
    for level in range(1, len(_STEPS)):
        before, quotients = quotients, quotients[:, 1:] + np.diff(quotients) / (2.0 ** (order * level) - 1)
    return quotients[:, 0], np.abs(quotients[:, 0] - before[:, 0])


def _attempt(
    system: System, of: Expr, key: str, changes: Changes, at: Array, longest: Array
) -> tuple[_Estimate, dict[int, str]]:
    cells, count = len(at), 1 + 2 * len(_STEPS)
    points = at[:, None] + longest[:, None] * np.concatenate([[0], _STEPS, -_STEPS])
    own: dict[str, Array] = {**select(changes, np.repeat(np.arange(cells), count)), key: points.ravel()}
    own |= {LIKE: own[LIKE] * count} if LIKE in own else {}
    (values,), failures, _ = measures.measure(system, [of], own, cells * count)
    values = values.reshape(cells, count)
    with np.errstate(all="ignore"):
        quotients = (values[:, 1:] - values[:, :1]) / (points[:, 1:] - points[:, :1])
        above, below = np.split(quotients, 2, axis=1)
        (up, up_error), (down, down_error) = _extrapolated(above, 1), _extrapolated(below, 1)
        slope, error = _extrapolated((above + below) / 2, 2)
        rounding = _ROUNDING * np.abs(values[:, 0]) / (longest * _STEPS[-1])
        size = np.fmax.reduce(np.abs(quotients), axis=1)
        differ = np.abs(up - down) > _DISAGREE * (up_error + down_error + rounding) + _NOTED * size
    # At zero, and where one side is undefined, the parameter is at the end of its range.
    upwards, downwards = np.isnan(down) | (differ & (at == 0)), np.isnan(up)
    # A corner counts as a small error, so that it is not overruled by an attempt too rough to see it.
    slope = np.select([upwards, downwards], [up, down], slope)
    error = (
        np.select(
            [upwards, downwards, differ], [up_error, down_error, np.abs(up - down) / _DISAGREE**2], error
        )
        + rounding
    )
    failed = {cell // count: why for cell, why in failures.items() if cell % count == 0}
    return _Estimate(slope, error, size, 1.0 * (differ & (at != 0))), failed


def _slopes(
    system: System, reading: Expr, changes: Changes, cells: int
) -> tuple[Array, Array, dict[int, str]]:
    """With their relative errors. A cell's attempts depend on that cell alone."""
    of, by, *where = reading.args
    model = system.stepped
    at, usual = (
        np.broadcast_to(evaluate(model.inline([tree])[0], system.values(own)), cells)
        for tree, own in (((where or [by])[0], changes), (by, {}))
    )
    best = _Estimate(np.full(cells, np.nan), np.full(cells, np.inf), np.zeros(cells), np.zeros(cells))
    failures, waiting = dict[int, str](), np.ones(cells, dtype=bool)
    scales = np.abs([at, np.where(np.abs(usual) > np.abs(at), usual, 0)])
    attempts = [share * scale for scale in scales for share in _SHARES]
    attempts += [step * (np.abs(at) < min(step, _SHARES[0])) for step in _PLAIN_STEPS]
    for longest in attempts:
        if not len(own := np.flatnonzero(waiting & (longest > 0))):
            continue
        found, failed = _attempt(system, of, by.value, select(changes, own), at[own], longest[own])
        failures |= {int(own[cell]): why for cell, why in failed.items()}
        better = found.error < best.error[own]
        for whole, part in zip(best, found, strict=True):
            whole[own[better]] = part[better]
        is_flat = (best.size == 0) & (best.slope == 0) & (longest >= _SHARES[0])
        waiting &= ~((best.error <= _GOOD * best.size) | is_flat)
        waiting[list(failures)] = False
    with np.errstate(all="ignore"):
        errors = np.where(best.size == 0, np.where(np.isnan(best.slope), np.inf, 0), best.error / best.size)
    for cell in np.flatnonzero(~(errors <= _USELESS) | (best.is_corner != 0)).tolist():
        failures.setdefault(
            cell,
            f"the measure has no slope at {by.value} = {at[cell]:g}: it has a corner or a jump there, or is too rough",
        )
    best.slope[list(failures)] = np.nan
    return best.slope + 0.0, errors, failures


def read(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> Outcome:
    outcome = Outcome([], {})
    for reading in readings:
        slopes, _, failures = _slopes(system, reading, changes, cells)
        outcome.values.append(slopes)
        outcome.failures.update(failures | outcome.failures)
    return outcome


def cautions(system: System, readings: Sequence[Expr], changes: Changes, cells: int) -> list[str]:
    inner = [reading.args[0] for reading in readings]
    notes = measures.cautions(system, inner, changes, cells)
    if system.stepped.draws_noise and measures.readings_in(inner):
        notes.append(
            "slope(...) holds the random draws fixed and counts a jump as flat. So it is not the slope of a mean if "
            "the model rounds, or the model or the measure tests a threshold. Sweep the parameter instead."
        )
    for reading in readings:
        slopes, errors, _ = _slopes(system, reading, changes, cells)
        if (worst := errors[~np.isnan(slopes)].max(initial=0)) > _NOTED:
            notes.append(
                f"The slope by {reading.args[1].value} may be off by {100 * worst:.1g}%, since the measure is not "
                "smooth enough. Lower 'rtol', or look at a sweep."
            )
    return notes
