"""What a reader must know of a solution: the errors of its mesh, its search and its quadrature, and its limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.policy.bellman import Bellman, Cases
from shoal.analysis.policy.iteration import Solution, unmet_requirement
from shoal.analysis.policy.quadrature import without_noise
from shoal.analysis.policy.step import Step
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME, ZERO
from shoal.solvers.request import describe_state, select

# A note is due if half the points change the value, or a choice, by these shares on average.
_COARSE_VALUE, _COARSE_CHOICE = 0.01, 0.03
# It is due if a step leaves the mesh with this chance, or if anything else may change a value by this share.
_LEAVING, _NOTED = 0.01, 2e-3
# A choice is moved by this share of its range to see whether a state would then fall below zero.
_MOVE = 1e-3
# The search is repeated at up to this many nodes, with a scan that is this many times finer.
_MOST_REPEATED, _FINER = 64, 4


def _size(values: Array) -> float:
    """That against which errors are measured."""
    return float(np.abs(values[np.isfinite(values)]).mean()) or 1.0


def _place(solution: Solution, node: int) -> str:
    return describe_state(solution.bellman.step.states, [x[node] for x in solution.bellman.mesh.nodes()])


def _regular(solution: Solution, position: int = 0) -> tuple[Cases, NDArray[np.intp]]:
    """The cases at one time whose nodes have a value, and those nodes."""
    nodes = np.flatnonzero(np.isfinite(reported_values(solution, position)))
    return select(solution.rules[position], nodes), nodes


def reported_values(solution: Solution, position: int) -> Array:
    """Empty where the node itself has none, even if one just beside it stood in."""
    bellman, cases, values = solution.bellman, solution.rules[position], solution.values[position]
    own = [cases[key] == x for key, x in zip(bellman.step.states, bellman.mesh.nodes(), strict=True)]
    return np.where(np.all(own, axis=0) & np.isfinite(values), values, np.nan)


def grid_error(solution: Solution, coarse: Solution | None, initial: list[Array]) -> tuple[float, list[str]]:
    """The share by which half the points change the value, on average or at the initial state; and notes."""
    bellman = solution.bellman
    if not any(bellman.between):
        return 0.0, []
    if coarse is None:
        return np.nan, ["The grid is too coarse for its error to be estimated. Give it more points."]

    def change(fine: Array, rough: Array, points: list[Array]) -> Array:
        own, other = (
            each.bellman.mesh.interpolate(
                np.where(np.isfinite(reported_values(each, 0)), x, np.nan), points, extend=False
            )
            for each, x in ((solution, fine), (coarse, rough))
        )
        return np.asarray(np.abs(own - other))

    def mean(changes: Array) -> float:
        return float(changes[np.isfinite(changes)].mean()) if np.isfinite(changes).any() else np.nan

    nodes, values = bellman.mesh.nodes(), (solution.values[0], coarse.values[0])
    error = np.fmax(mean(change(*values, nodes)), mean(change(*values, initial))) / _size(
        reported_values(solution, 0)
    )
    changes = {"the value": (error, _COARSE_VALUE)}
    for choice in bellman.step.choices:
        fine, rough = solution.rules[0][choice.key], coarse.rules[0][choice.key]
        largest = np.abs(fine[np.isfinite(solution.values[0])]).max() or 1.0
        changes[choice.key] = (mean(change(fine, rough, nodes)) / largest, _COARSE_CHOICE)
    large = [
        f"{word} changes by about {share:.1%}" for word, (share, most) in changes.items() if share > most
    ]
    note = (
        f"The grid is too coarse: with half as many points, {', and '.join(large)}. Give 'over' more points."
    )
    return float(error), [note] * bool(large)


def edge_notes(solution: Solution) -> list[str]:
    bellman, worst = solution.bellman, (0.0, 0, 0, 0)
    for position in range(
        len(solution.rules) - (len(solution.rules) > 1 and not np.ptp(solution.values[-1]))
    ):
        cases, nodes = _regular(solution, position)
        if len(nodes):
            chances = bellman.chances_of_leaving(cases)
            k, end, case = map(int, np.unravel_index(chances.argmax(), chances.shape))
            worst = max(worst, (float(chances.max()), k, end, int(nodes[case])))
    chance, k, end, node = worst
    both = np.isfinite(solution.level) & np.isfinite(reported_values(solution, 0))
    effect = np.abs(solution.values[0] - solution.level)[both].max(initial=0) / _size(solution.values[0])
    if not chance or (bellman.extend and chance < _LEAVING and effect < _NOTED):
        return []
    verb = ("falls below", "rises above")[end] if bellman.extend else "reaches the end at"
    edge = f"{verb} {bellman.mesh.axes[k][-end]:g}"
    odds = f", with a chance of {100 * chance:.2g}% in one step" * (chance < 0.995)
    treatment = (
        f"The value is continued in a straight line there, which accounts for up to {100 * effect:.2g}% of a "
        "typical value."
        if bellman.extend
        else "The value is held level beyond it, so the rule and its value may be wrong."
    )
    return [
        f"The dynamics leave the grid: from {_place(solution, node)}, {bellman.step.states[k]} {edge}{odds}. "
        f"{treatment} Widen 'over'."
    ]


def valueless_notes(solution: Solution) -> list[str]:
    empty = np.flatnonzero(np.isnan(reported_values(solution, 0)))
    if not len(empty):
        return []
    return [
        f"At {len(empty):,} of the {solution.bellman.mesh.size:,} states, such as {_place(solution, empty[0])}, no "
        "choice has a finite reward now and later, so the value is left empty."
    ]


def requirement_notes(solution: Solution) -> list[str]:
    """Whether a choice is ruled out by a subscript that leaves its range, or by a draw that cannot be made."""
    for rule in (solution.rules[0], solution.rules[-1]):
        if cause := unmet_requirement(solution.bellman, float(rule[TIME.value])):
            return [
                f"Some choices cannot be computed and are left out, so the best one may be missing: {cause}. For a "
                "choice in whole numbers use 'among', and bound it with 'within'."
            ]
    return []


def overdraft_notes(solution: Solution) -> list[str]:
    """Whether a choice stops short of its bound only because a state would fall below zero."""
    bellman = solution.bellman

    def overdraws(cases: Cases) -> Array:
        found = np.zeros(bellman.count(cases))
        for outcomes in bellman.outcomes(cases):
            found[outcomes.rows] = outcomes.lowest < 0
        return found

    for position in {0, len(solution.rules) - 1}:
        cases, nodes = _regular(solution, position)
        for k, choice in enumerate(bellman.step.choices):
            (low, high), chosen = bellman.bounds(k, cases), cases[choice.key]
            moved = [np.clip(chosen + sign * _MOVE * (high - low), low, high) for sign in (-1, 1)]
            beside = sum(overdraws(cases | {choice.key: own}) for own in moved)
            held = np.flatnonzero((beside == 1) & (overdraws(cases) == 0) & (low < chosen) & (chosen < high))
            if len(held) and choice.options is None:
                return [
                    f"In some states, such as {_place(solution, nodes[held[-1]])}, {choice.key} is limited only by the "
                    "rule that no state may fall below zero. Write that limit as a bound, or list a state that may "
                    "be negative under the model's 'signed'."
                ]
    return []


def search_notes(solution: Solution, steps: float) -> list[str]:
    """From one step repeated more finely. Its error may recur in each of so many ``steps``."""
    bellman, later = solution.bellman, solution.values[1]
    cases, nodes = _regular(solution)
    if not len(nodes):
        return []
    search, size, notes = bellman.search, _size(solution.values[0][nodes]) / steps, []
    found = bellman.worth(cases, later)
    if bellman.step.draws:
        finer = replace(bellman, search=search._replace(nodes=2 * search.nodes + 1))
        changes = np.abs(finer.worth(cases, later) - found)
        if (error := changes[np.isfinite(changes)].sum() / len(nodes) / size) > _NOTED:
            notes.append(
                f"The expectation over the noise is rough: twice as many nodes may change the value by {error:.1%}. "
                f"Raise 'nodes' above {search.nodes}."
            )
    sample = np.unique(np.linspace(0, len(nodes) - 1, _MOST_REPEATED).astype(np.intp))
    finer = replace(bellman, search=search._replace(scan=_FINER * search.scan))
    better = finer.choose(select(cases, sample), later)[0]
    gains = np.maximum(bellman.worth(better, later) - found[sample], 0)
    if (gain := gains.mean() / size) > _NOTED:
        notes.append(
            f"A finer search finds better choices, as at {_place(solution, nodes[sample[gains.argmax()]])}, which may "
            f"add {gain:.1%} to the value. Raise 'scan' above {search.scan}, or narrow the bounds."
        )
    return notes


def step_notes(solution: Solution, half: Step, dt: float) -> list[str]:
    """Whether two half steps of an ODE end where one whole step does, without noise."""
    bellman, (cases, _) = solution.bellman, _regular(solution)

    def calm(step: Step) -> Bellman:
        following = tuple(without_noise(tree, step.draws) for tree in step.following)
        return replace(bellman, step=replace(step, reward=ZERO, following=following, draws=()))

    def after(own: Bellman, start: Cases) -> Cases:
        found = np.empty((len(half.states), own.count(start)))
        for outcomes in own.outcomes(start):
            for k, x in enumerate(outcomes.following):
                found[k, outcomes.rows] = x
        return start | dict(zip(half.states, found, strict=True))

    halves = calm(half)
    whole, middle = after(calm(bellman.step), cases), after(halves, cases)
    twice = after(halves, middle | {TIME.value: cases[TIME.value] + dt / 2})
    errors = (
        np.abs(whole[key] - twice[key]) / np.ptp(axis)
        for key, axis in zip(half.states, bellman.mesh.axes, strict=True)
    )
    if (error := max(np.nan_to_num(own, nan=1).max(initial=0) for own in errors)) <= _NOTED:
        return []
    return [
        f"A dt of {dt:g} is too long: two half steps end up to {100 * error:.2g}% of the grid away from one whole "
        "step. Shorten 'dt', and adjust 'discount' and 'reward' to it."
    ]
