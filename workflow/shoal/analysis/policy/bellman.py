"""Bellman's equation on a mesh: the best choices for given values of the next state, and what choices are worth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.policy.quadrature import Quadrature, expectation
from shoal.analysis.policy.step import Step
from shoal.engine.threads import in_parallel, stop_if_cancelled
from shoal.expression.evaluate import Array, Evaluator, evaluate
from shoal.expression.tree import TIME
from shoal.numerics.golden_section import best_among, higher, maximise
from shoal.numerics.interpolation import Mesh
from shoal.solvers.request import select

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Cases = dict[str, Array]
"""Time, and for each case the states and the choices that have been made."""
# So many outcomes are computed at once, which keeps them in the processor's cache; and so many cases are searched.
_OUTCOMES_AT_ONCE, _SCANNED_AT_ONCE = 40_000, 1_000_000
# A choice that takes a state below zero ranks under all others, and the further below the lower.
_OVERDRAWN = -1e200
# A smaller chance of reaching a state that has no value is rounding.
_NEGLIGIBLE = 1e-9
# A node at which no choice has a value, as with log(x) at zero, is tried this share of a cell further in.
_NUDGE = 1e-3


class Search(NamedTuple):
    """How closely choices are sought, and expectations taken."""

    scan: int
    tolerance: float
    """As a share of the range of a choice."""
    nodes: int


class Outcomes(NamedTuple):
    """Of some cases, which lie along the last axis."""

    rows: slice
    reward: Array
    """The expected one."""
    lowest: Array
    following: list[Array]
    weights: Array


@dataclass(frozen=True, eq=False)
class Bellman:
    """Values are by node, and minus infinity where every choice is, or may lead to, one with no reward."""

    step: Step
    mesh: Mesh
    discount: float
    search: Search
    extend: bool = False
    """Whether values carry on in straight lines beyond the mesh, or stay level."""
    between: tuple[bool, ...] = ()
    """For each state, whether it takes values between its nodes."""

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature([self.step.reward, *self.step.following], self.step.draws, self.search.nodes)

    @cached_property
    def _outcome(self) -> Evaluator:
        return Evaluator([self.step.reward, self.step.lowest, *self.step.following])

    @cached_property
    def _bounds(self) -> list[Evaluator]:
        return [Evaluator([choice.low, choice.high]) for choice in self.step.choices]

    def nodes(self, time: float) -> Cases:
        return {TIME.value: np.asarray(time), **dict(zip(self.step.states, self.mesh.nodes(), strict=True))}

    def terminal_values(self, time: float) -> Array:
        values = np.broadcast_to(evaluate(self.step.terminal, self.nodes(time)), self.mesh.size)
        return np.where(np.isfinite(values), values, -np.inf)

    def count(self, cases: Cases) -> int:
        return len(cases[self.step.states[0]])

    def bounds(self, position: int, cases: Cases) -> list[Array]:
        return [np.broadcast_to(end, self.count(cases)) for end in self._bounds[position](cases)]

    def outcomes(self, cases: Cases) -> Iterator[Outcomes]:
        total, size = self.count(cases), max(_OUTCOMES_AT_ONCE // max(self._quadrature.size, 4), 1)
        for start in range(0, total, size):
            rows = slice(start, start + size)
            given, weights = self._quadrature({key: x[rows] if x.ndim else x for key, x in cases.items()})
            reward, lowest, *following = self._outcome(given)
            stop_if_cancelled()
            # Every interpolation then has the shape of all outcomes.
            shape = np.broadcast_shapes((min(size, total - start),), *(x.shape for x in following))
            if len(following) == 1 or not following[0].ndim or following[0].shape[-1] != shape[-1]:
                following[0] = np.broadcast_to(following[0], shape)
            yield Outcomes(rows, expectation(reward, weights), lowest, following, weights)

    def worth(self, cases: Cases, values: Array, *, ranked: bool = False) -> Array:
        """The reward plus the discounted value of the next state, both expected. ``ranked`` puts overdrafts last."""
        found, is_lost = np.empty(self.count(cases)), np.isneginf(values)
        lost, values = (
            (is_lost.astype(np.float64), np.where(is_lost, 0, values)) if is_lost.any() else (None, values)
        )
        for rows, reward, lowest, following, weights in self.outcomes(cases):
            later = self.mesh.interpolate(values, following, extend=self.extend)
            own = reward + self.discount * expectation(later, weights)
            is_sound = np.isfinite(own)
            if lost is not None:
                is_sound &= (
                    expectation(self.mesh.interpolate(lost, following, extend=False), weights) < _NEGLIGIBLE
                )
            if ranked:
                own = np.where(lowest < 0, _OVERDRAWN * (1 - lowest), own)
            found[rows] = np.where(is_sound, own, -np.inf)
        return found

    def choose(self, cases: Cases, values: Array, position: int = 0) -> tuple[Cases, Array]:
        """The best choices from this position on, and their rank. For each value of one, the next is sought anew."""
        choice, count = self.step.choices[position], self.count(cases)
        is_last = position == len(self.step.choices) - 1
        low, high = self.bounds(position, cases)

        def taking(rows: NDArray[np.intp], shares: Array) -> Cases:
            if choice.options is not None:
                return select(cases, rows) | {choice.key: shares}
            a, b = low[rows], high[rows]
            return select(cases, rows) | {
                choice.key: np.where(shares < 1, np.minimum(a + shares * (b - a), b), b)
            }

        def rank(rows: NDArray[np.intp], shares: Array) -> Array:
            own = taking(rows, shares)
            found = (
                self.worth(own, values, ranked=True) if is_last else self.choose(own, values, position + 1)[1]
            )
            return np.where((low[rows] <= own[choice.key]) & (own[choice.key] <= high[rows]), found, -np.inf)

        if choice.options is None:
            shares, ranks = maximise(rank, count, self.search.scan, self.search.tolerance)
        else:
            shares, ranks = best_among(rank, count, choice.options)
        chosen = taking(np.arange(count), shares)
        return (chosen if is_last else self.choose(chosen, values, position + 1)[0]), ranks

    def improve(
        self, time: float, values: Array, known: Cases | None = None
    ) -> tuple[Cases, NDArray[np.bool_]]:
        """The best choices at each node, and where there is one. ``known`` choices stay where they do better."""
        cases, ranks = self._choose_all(self.nodes(time), values)
        if any(self.between) and len(stuck := np.flatnonzero(np.isneginf(ranks))):
            nudged, ranks[stuck] = self._choose_all(self._nudged(select(self.nodes(time), stuck)), values)
            for key in (*self.step.states, *(choice.key for choice in self.step.choices)):
                cases[key][stuck] = nudged[key]
        if known is not None:
            before = self.worth(known, values, ranked=True)
            stays, ranks = higher(before, ranks), np.maximum(before, ranks)
            cases = {key: np.where(stays, known[key], x) if x.ndim else x for key, x in cases.items()}
        return cases, ranks > -np.inf

    def without_ties(self, cases: Cases, values: Array) -> Cases:
        """Where a choice makes no difference, as effort on no fish, it is that of a state just beside the node."""
        settled, best = dict(cases), self.worth(cases, values, ranked=True)
        for position, choice in enumerate(self.step.choices if any(self.between) else ()):
            low, high = self.bounds(position, cases)
            ends = [self.worth(cases | {choice.key: end}, values, ranked=True) for end in (low, high)]
            if len(
                tied := np.flatnonzero((low < high) & np.isfinite(best) & ~higher(best, np.minimum(*ends)))
            ):
                own = select(settled, tied)
                beside = self._choose_all(self._nudged(own), values)[0][choice.key]
                kept = ~higher(best[tied], self.worth(own | {choice.key: beside}, values, ranked=True))
                settled[choice.key] = cases[choice.key].copy()
                settled[choice.key][tied[kept]] = beside[kept]
        return settled

    def _choose_all(self, cases: Cases, values: Array) -> tuple[Cases, Array]:
        size = max(_SCANNED_AT_ONCE // tries(self.step, self.search.scan), 1)

        def block(start: int) -> tuple[Cases, Array]:
            with np.errstate(all="ignore"):
                return self.choose(
                    select(cases, np.arange(start, min(start + size, self.count(cases)))), values
                )

        parts, ranks = zip(*in_parallel(block, range(0, self.count(cases), size)), strict=True)
        joined = {
            key: np.concatenate([part[key] for part in parts]) if x.ndim else x for key, x in parts[0].items()
        }
        return joined, np.concatenate(ranks)

    def _nudged(self, cases: Mapping[str, Array]) -> Cases:
        moved = dict(cases)
        for k, (key, axis) in enumerate(zip(self.step.states, self.mesh.axes, strict=True)):
            cell = self.mesh.locate(k, cases[key])[0]
            gap = np.diff(axis)[cell] * np.where(cases[key] < axis[-1], 1, -1)
            moved[key] = cases[key] + _NUDGE * self.between[k] * gap
        return moved

    def transition(self, cases: Cases) -> tuple[Array, csr_array]:
        """The expected reward of each case, and its weights on the nodes that may come next."""
        from scipy.sparse import csr_array, vstack

        rewards, blocks = np.empty(self.count(cases)), []
        for rows, reward, _, following, weights in self.outcomes(cases):
            rewards[rows], count = reward, len(rewards[rows])
            corners = [
                np.broadcast_arrays(nodes, np.where(weights == 0, 0.0, weights * shares))
                for nodes, shares in self.mesh.weights(following, extend=self.extend)
            ]
            nodes, entries = (
                np.concatenate([corner[k].reshape(-1, count) for corner in corners]).T for k in (0, 1)
            )
            starts = np.arange(count + 1) * nodes.shape[1]
            blocks.append(csr_array((entries.ravel(), nodes.ravel(), starts), shape=(count, self.mesh.size)))
            blocks[-1].sum_duplicates()
        return rewards, vstack(blocks, format="csr")

    def chances_of_leaving(self, cases: Cases) -> Array:
        """By state, end of its axis (low, then high) and case.

        Where values stay level beyond the mesh, a rule has no reason to pass an end, so reaching one counts too,
        unless that end is zero.
        """
        found = np.empty((len(self.mesh.axes), 2, self.count(cases)))
        for rows, _, _, following, weights in self.outcomes(cases):
            for k, (axis, x) in enumerate(zip(self.mesh.axes, following, strict=True)):
                for end, sign in enumerate((-1, 1)):
                    slack = _NEGLIGIBLE if self.extend or not axis[-end] else -_NUDGE
                    found[k, end, rows] = expectation(
                        (sign * (x - axis[-end]) > slack * np.ptp(axis)) * 1.0, weights
                    )
        return found


def tries(step: Step, points: int) -> int:
    """The number of choices in one state, with so many points for each continuous one."""
    sizes = (points if choice.options is None else len(choice.options) for choice in step.choices)
    return math.prod(sizes)
