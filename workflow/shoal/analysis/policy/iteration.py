"""Solving Bellman's equation: backwards from a horizon, or without one by policy iteration from coarser meshes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.policy.bellman import Bellman, Cases
from shoal.analysis.policy.quadrature import without_noise
from shoal.engine.threads import thread_count, using_threads
from shoal.errors import AnalysisError
from shoal.expression.evaluate import Array
from shoal.expression.requirements import requirements_in, unmet
from shoal.expression.tree import TIME
from shoal.solvers.request import describe_state, select

# Policy iteration ends when no value changes by this share of the values' spread, or by more than their rounding.
_SETTLED, _ROUNDING = 1e-6, 1e-13
# With level values beyond the mesh it always converges. With straight lines it may not, and is soon given up.
_MOST_ROUNDS, _MOST_ROUNDS_EXTENDED = 1000, 25
# Meshes with fewer nodes than this get no coarser one to start from.
_SMALL = 150
# A coarse mesh gives only a start or a comparison, for which this tolerance of a choice is enough.
_ROUGH = 1e-4
# An iterative solver gets so many steps, and must reach this share of each value, before a direct one takes over.
_KRYLOV_STEPS, _RESIDUAL = 300, 1e-10
# A next state this near a node, in cells, is on it. These shares of a choice's range are tried.
_ON_NODE, _TRIED = 1e-9, (0.0, 0.37, 1.0)


class Solution(NamedTuple):
    bellman: Bellman
    rules: list[Cases]
    """For each time, the states at which the choices were made, and those choices."""
    values: list[Array]
    """For each time, and once more for the time after the last."""
    level: Array
    """The first values of the same rules, if a state that leaves the mesh stopped at its edge."""


def solve(bellman: Bellman, times: Array, *, endless: bool) -> tuple[Solution, Solution | None]:
    """The solution, and that on a mesh of half the points unless every next state is a node."""
    tried = _trial_choices(bellman, times[0])
    between = _between_nodes(bellman, tried)
    while True:
        fine, coarse = _on_meshes(replace(bellman, between=between), times, endless=endless)
        tried += fine.rules
        if all(between) or (seen := _between_nodes(bellman, tried)) == between:
            return fine, coarse
        between = seen


def _on_meshes(bellman: Bellman, times: Array, *, endless: bool) -> tuple[Solution, Solution | None]:
    ladder = [bellman]
    while any(bellman.between) and (len(ladder) == 1 or (endless and ladder[-1].mesh.size > _SMALL)):
        mesh = ladder[-1].mesh.halved(bellman.between)
        if mesh.size == ladder[-1].mesh.size:
            break
        search = bellman.search._replace(tolerance=max(bellman.search.tolerance, _ROUGH))
        ladder.append(replace(bellman, mesh=mesh, search=search))
    found: list[Solution] = []
    for own in reversed(ladder):
        try:
            found.append(
                _endless(own, times[0], found[-1] if found else None) if endless else _finite(own, times)
            )
        except AnalysisError:
            if own is bellman:
                raise
    return found[-1], found[-2] if found[1:] and found[-2].bellman.mesh is ladder[1].mesh else None


def unmet_requirement(bellman: Bellman, time: float) -> str | None:
    """Where a subscript leaves its range or a draw cannot be made, if a trial choice shows such a place."""
    step = bellman.step
    trees = [without_noise(tree, step.draws) for tree in (*step.trees, step.terminal)]
    keys = [*step.states, *(choice.key for choice in step.choices)]
    for cases in _trial_choices(bellman, time) if requirements_in(trees) else ():
        inside = np.ones(bellman.mesh.size, dtype=bool)
        for k, choice in enumerate(step.choices):
            low, high = bellman.bounds(k, cases)
            inside &= (low <= cases[choice.key]) & (cases[choice.key] <= high)
        own = select(cases, np.flatnonzero(inside))
        for case, why in sorted(unmet(trees, own, int(inside.sum())).items()):
            return f"at {describe_state(keys, [own[key][case] for key in keys])}, {why}"
    return None


def _trial_choices(bellman: Bellman, time: float) -> list[Cases]:
    """The nodes, with the choices at the ends of their ranges and between them."""
    return [_with_share(bellman, time, share) for share in _TRIED]


def _with_share(bellman: Bellman, time: float, share: float) -> Cases:
    """The nodes, with each choice at this share of its range."""
    cases = bellman.nodes(time)
    for position, choice in enumerate(bellman.step.choices):
        low, high = bellman.bounds(position, cases)
        cases[choice.key] = low + share * (high - low)
        if choice.options is not None:
            cases[choice.key] = choice.options[np.searchsorted(choice.options[:-1], cases[choice.key])]
    return cases


def _between_nodes(bellman: Bellman, tried: list[Cases]) -> tuple[bool, ...]:
    """A state such as an age or a count moves from node to node whatever is chosen, and needs no interpolation."""
    found = [False] * len(bellman.mesh.axes)
    for cases in tried:
        at_nodes = cases | bellman.nodes(float(cases[TIME.value]))
        for outcomes in bellman.outcomes(at_nodes):
            for k, x in enumerate(outcomes.following):
                across = bellman.mesh.locate(k, x)[1]
                found[k] |= bool((np.abs(across - np.rint(across)) > _ON_NODE).any())
    return tuple(found)


def _finite(bellman: Bellman, times: Array) -> Solution:
    """The last of the times is the horizon."""
    for own in (replace(bellman, extend=True), bellman):
        rules, values = [], [bellman.terminal_values(times[-1])]
        level = values[0]
        for time in times[-2::-1]:
            cases, possible = own.improve(time, values[-1])
            _check_some(bellman, time, possible)
            rules.append(cases)
            values.append(np.where(possible, own.worth(cases, values[-1]), -np.inf))
            level = np.where(possible, bellman.worth(cases, level), -np.inf)
        found = Solution(own, rules[::-1], values[::-1], level)
        if _is_plausible(found):
            break
    return found


def _endless(bellman: Bellman, time: float, start: Solution | None) -> Solution:
    extended = replace(bellman, extend=True)
    if start is None:
        start = _iterate(bellman, time, np.zeros(bellman.mesh.size))
        assert start is not None
    elif not start.bellman.extend and start.bellman.mesh.size > _SMALL:
        extended = bellman  # it has failed on a mesh that was fine enough to tell
    known = start.values[0]
    known = np.where(np.isfinite(known), known, known[np.isfinite(known)].min())
    values = start.bellman.mesh.interpolate(known, bellman.mesh.nodes(), extend=False)
    found = _iterate(extended, time, values) or _iterate(bellman, time, values)
    assert found is not None
    return found


def _iterate(bellman: Bellman, time: float, values: Array) -> Solution | None:
    """Howard's policy iteration. None if it fails for the straight lines beyond the mesh."""
    cases = None
    for _ in range(_MOST_ROUNDS_EXTENDED if bellman.extend else _MOST_ROUNDS):
        cases, possible = bellman.improve(time, values, cases)
        possible &= np.isfinite(values)
        _check_some(bellman, time, possible)
        while np.isfinite(values[~possible]).any():  # the choices that lead to such states are impossible too
            values = np.where(possible, values, -np.inf)
            cases, possible = bellman.improve(time, values)
            possible &= np.isfinite(values)
            _check_some(bellman, time, possible)
        before, values = values[possible], _evaluate(bellman, cases, possible, values)
        if not np.isfinite(now := values[possible]).all():
            break
        middle, spread = np.median(now), np.subtract(*np.quantile(now, [0.75, 0.25]))
        slack = _SETTLED * (spread + np.abs(now - middle)) + _ROUNDING * np.abs(now) / (1 - bellman.discount)
        if (np.abs(now - before) <= slack).all():
            level = (
                _evaluate(replace(bellman, extend=False), cases, possible, values)
                if bellman.extend
                else values
            )
            found = Solution(bellman, [cases], [values, values], level)
            return found if _is_plausible(found) else None
    if bellman.extend:
        return None
    raise AnalysisError("the values do not settle", "Lower 'discount', or give a horizon with 'until'.")


def _evaluate(bellman: Bellman, cases: Cases, possible: NDArray[np.bool_], guess: Array) -> Array:
    """The value of keeping to these choices for ever."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import bicgstab, splu

    rewards, weights = bellman.transition({key: x[possible] if x.ndim else x for key, x in cases.items()})
    matrix = eye_array(len(rewards), format="csr") - bellman.discount * weights[:, np.flatnonzero(possible)]
    values, start = np.full(len(possible), -np.inf), guess[possible]
    with using_threads(thread_count()):  # which holds SciPy's own BLAS to one thread
        found = start + bicgstab(matrix, rewards - matrix @ start, rtol=_ROUNDING, maxiter=_KRYLOV_STEPS)[0]
        sizes = (1 - bellman.discount) * _RESIDUAL * (np.abs(found) + np.median(np.abs(found)))
        if not (np.abs(rewards - matrix @ found) <= sizes).all():
            try:
                found = splu(matrix.tocsc()).solve(rewards)
            except RuntimeError:  # singular, which only the straight lines beyond the mesh can make it
                found = np.nan
    values[possible] = found
    return values


def _is_plausible(solution: Solution) -> bool:
    """Whether the straight lines beyond the mesh add less than the values are, so that they have not run away."""
    both = np.isfinite(solution.level)
    return bool(both.any()) and (
        np.abs(solution.values[0] - solution.level)[both].max() <= np.abs(solution.level[both]).max()
    )


def _check_some(bellman: Bellman, time: float, possible: NDArray[np.bool_]) -> None:
    if possible.any():
        return
    if cause := unmet_requirement(bellman, time):
        raise AnalysisError(
            f"at time {time:g} no choice can be computed: {cause}", "Check 'until' and the bounds."
        )
    raise AnalysisError(
        "in no state of the grid is there a choice whose reward, now and later, is a finite number",
        "Check the reward and the equations for a logarithm or root of a negative number, and check the bounds.",
    )
