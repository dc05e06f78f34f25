"""What the model, made linear about the most probable path, says of the states and of each forecast."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from shoal.analysis.fitting.grouping import GROUP
from shoal.analysis.fitting.state_space.likelihood import StateSpaceObjective
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr


def every_stage(objective: StateSpaceObjective, *, first: int = 1) -> StateSpaceObjective:
    """With a row for each stage of each group from ``first`` on."""
    start = objective.passes.equations.start
    times = [np.arange(first - 1, round(last - start) + 1) + start for last in objective.last_times]
    group = np.repeat(np.arange(len(times)), [len(own) for own in times])
    return objective.at_rows(np.concatenate(times), {GROUP: group.astype(np.float64)})


def _with_slopes(objective: StateSpaceObjective, trees: Sequence[Expr], best: Array) -> tuple[Array, Array]:
    """Values by row and tree, and their derivatives by row, tree and unknown."""
    slopes = [tree for row in objective.passes.equations.gradients(trees) for tree in row]
    planes = objective.read([*trees, *slopes], best)[0].reshape(-1, len(trees), len(objective.times))
    return planes[0].T, planes[1:].transpose(2, 1, 0)


def smoothed(objective: StateSpaceObjective, trees: Sequence[Expr], best: Array) -> tuple[Array, Array]:
    """Values and standard deviations given all the data, by tree and row of ``every_stage``."""
    passes, stages = objective.passes, every_stage(objective, first=0)
    count, size = len(passes.equations.draws), len(passes.equations.unknowns)
    values, slopes = _with_slopes(stages, [*passes.equations.transition, *trees], best)
    gains = objective.modes(objective.inputs(best), 1).gains[:, stages.group, stages.stage]
    # A stage's unknowns follow from independent normal values and its states, through a triangular system.
    system, variances = np.tile(np.eye(size), (len(values), 1, 1)), np.zeros((len(values), size, size))
    for j, rows in enumerate(passes.gain_rows):
        variances[:, j, j], system[:, j, j + 1 :] = 1 / gains[rows][0], gains[rows][2:].T
    slopes = slopes @ np.linalg.inv(system)
    moves, slopes = slopes[:, : size - count], slopes[:, size - count :]
    for row in np.flatnonzero(stages.stage):
        variances[row, count:, count:] = moves[row - 1] @ variances[row - 1] @ moves[row - 1].T
    spreads = np.sqrt(np.abs(np.einsum("rti,rij,rtj->tr", slopes, variances, slopes)))
    return values.T[size - count :, stages.stage > 0], spreads[:, stages.stage > 0]


def innovations(objective: StateSpaceObjective, best: Array) -> tuple[Array, Array]:
    """Standardised residuals by series and row: about the path, and of the forecast from all earlier data.

    The second come from Kalman's filter, and are independent and standard normal if the model is right.
    """
    equations, terms, stages = (
        objective.passes.equations,
        objective.passes.terms,
        every_stage(objective, first=0),
    )
    count, size = len(equations.draws), len(equations.unknowns)
    draws, moves = _with_slopes(stages, [*equations.draws, *equations.transition], best)
    parts = objective.read([tree for term in terms for tree in (term.cost, term.slope, term.weight)], best)
    costs, slopes, weights = parts.reshape(len(terms), 3, -1).transpose(1, 0, 2)
    residuals = np.where(np.isnan(objective.data), np.nan, -np.sign(slopes) * np.sqrt(2 * np.abs(costs)))
    links = _with_slopes(objective, [term.link for term in terms], best)[1] * np.sqrt(weights.T)[..., None]
    due: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for row, series in np.argwhere(~np.isnan(objective.data.T)).tolist():
        due.setdefault((objective.group[row], objective.stage[row]), []).append((row, series))
    found, mean, variance = np.full(residuals.shape, np.nan), np.zeros(size), np.zeros((size, size))
    for at, place in enumerate(zip(stages.group, stages.stage, strict=True)):
        move = (
            np.vstack([np.zeros((count, size)), moves[at - 1, count:]])
            if place[1]
            else np.zeros((size, size))
        )
        mean, variance = move @ mean, move @ variance @ move.T
        mean[:count], variance[:count, :count] = -draws[at, :count], np.eye(count)
        for row, series in due.get(place, ()):
            shared = variance @ links[row, series]
            surprise, total = (
                residuals[series, row] - links[row, series] @ mean,
                1 + links[row, series] @ shared,
            )
            found[series, row] = surprise / np.sqrt(total)
            mean, variance = mean + shared * surprise / total, variance - np.outer(shared, shared) / total
    return residuals, found
