"""Markov chain Monte Carlo without derivatives or tuning, for a density that is cheap to evaluate in batches.

A mixture is fitted to the density by sequential Monte Carlo. Many chains then run side by side. In each sweep a
chain makes one elliptical slice move within a component of the mixture (Nishihara, Murray and Adams, "Parallel MCMC
with generalized elliptical slice sampling"), which copes with a poor fit, and then a few independent
Metropolis-Hastings jumps, which cross between modes. All the points of a sweep are evaluated in one batch.

The density may be a noisy but unbiased estimate that depends on a random *key*. Slice moves hold the key and
jumps draw a new one, so that the chains still have the exact density.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array
from shoal.numerics.convergence import LEAST_ESS, diagnose
from shoal.numerics.mixture import Mixture, blend, refitted

Target = Callable[[Array, Array], Array]
"""The log density at some points with their keys; minus infinity where there is none."""

# A covariance needs more points the more entries it has, and a mixture the more components.
_FEWEST_PARTICLES, _PARTICLES_PER_ENTRY, _PARTICLES_PER_COMPONENT, _MOST_PARTICLES = 600, 3, 25, 10_000
# Each stage of the warm-up goes as far as leaves this share of the particles effective.
_EFFECTIVE_SHARE, _MOST_STAGES, _BISECTIONS = 0.5, 60, 50
# The proposal keeps these shares for a wider copy of itself and for the first guess, so that no mode is forgotten.
_WIDE_SHARE, _WIDENING, _GUESS_SHARE = 0.04, 2.5, 0.08
# R-hat needs chains of some length, and a batch needs some width. More draws get more chains.
_FEWEST_CHAINS, _MOST_CHAINS, _SHORTEST_CHAIN, _USUAL_CHAIN = 32, 256, 64, 125
# Sweeps that are dropped at the start of a round, for each that is kept in turn.
_SETTLING = 4
# A round that falls short is followed by one that keeps fewer of its sweeps, up to these limits.
_MOST_ROUNDS, _MOST_THINNING, _THINNING_GROWTH = 6, 32, 4
# A round is the last once this share of its draws is effective.
_ENOUGH = 0.4
_MOST_FITTED = 8000
# The arc of a slice move is a full turn, halved this many times on average, so that some moves are very short.
_MEAN_HALVINGS = 1.5


class Moves(NamedTuple):
    tries: int
    """The points that a slice move may try before the chain stays where it is."""
    jumps: int


_WARMING, _EASY, _HARD = Moves(3, 2), Moves(2, 4), Moves(6, 4)


class Chains(NamedTuple):
    points: Array
    keys: Array
    values: Array

    def only(self, chosen: NDArray[np.intp]) -> Chains:
        return Chains(*(part[chosen] for part in self))


class Warmed(NamedTuple):
    particles: Chains
    fitted: Mixture
    guess: Mixture

    @property
    def proposal(self) -> Mixture:
        wide = (_WIDE_SHARE, self.fitted.widened(_WIDENING))
        return blend([(1 - _WIDE_SHARE - _GUESS_SHARE, self.fitted), wide, (_GUESS_SHARE, self.guess)])


def _keys(count: int, random: np.random.Generator) -> Array:
    return random.integers(2**52, size=count).astype(np.float64)


def _on_ellipses(proposal: Mixture, points: Array, tries: int, random: np.random.Generator) -> Array:
    """By try and chain, the points of a slice move. Each is where the move goes if those before it are refused."""
    (count, size), (parts, squares) = points.shape, proposal.parts(points)
    own = (parts + random.gumbel(size=parts.shape)).argmax(axis=0)
    spread = (proposal.freedom + squares[own, np.arange(count)]) / random.chisquare(
        proposal.freedom + size, count
    )
    normal = random.standard_normal((count, size)) * np.sqrt(spread)[:, None]
    across, centres = np.einsum("cij,cj->ci", proposal.factors[own], normal), proposal.means[own]
    arc = 2 * math.pi * 0.5 ** random.exponential(_MEAN_HALVINGS, count)
    high = arc * random.random(count)
    low, angles = high - arc, random.random((tries, count))
    for angle in angles:
        angle[:] = low + (high - low) * angle
        low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
    return np.asarray(
        centres + (points - centres) * np.cos(angles)[..., None] + across * np.sin(angles)[..., None]
    )


def _sweep(
    target: Target, proposal: Mixture, chains: Chains, moves: Moves, random: np.random.Generator
) -> Chains:
    count, size = chains.points.shape
    slices = _on_ellipses(proposal, chains.points, moves.tries, random).reshape(-1, size)
    points = np.concatenate([chains.points, slices, proposal.sample(moves.jumps * count, random)])
    keys = np.concatenate([*[chains.keys] * (1 + moves.tries), _keys(moves.jumps * count, random)])
    values = np.concatenate([chains.values, target(points[count:], keys[count:])])
    ratios = (values - proposal.log_density(points)).reshape(-1, count)
    slack, each = random.exponential(size=(1 + moves.jumps, count)), np.arange(count)
    inside = ratios[1 : 1 + moves.tries] > ratios[0] - slack[0]
    at = np.where(inside.any(axis=0), 1 + inside.argmax(axis=0), 0)
    for row, allowed in enumerate(slack[1:], 1 + moves.tries):
        at = np.where(ratios[row] > ratios[at, each] - allowed, row, at)
    return Chains(points, keys, values).only(at * count + each)


def _next_power(ratios: Array, left: float) -> float:
    """How much further the density may be tempered in, with ``left`` to go."""
    gaps = ratios[np.isfinite(ratios)] - ratios.max()

    def is_gentle(power: float) -> bool:
        weights = np.exp(power * gaps)
        return bool(weights.sum() ** 2 >= _EFFECTIVE_SHARE * len(gaps) * (weights @ weights))

    if is_gentle(left):
        return left
    low, high = 0.0, left
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_gentle(middle) else (low, middle)
    return high


def warm_up(target: Target, guess: Mixture, random: np.random.Generator) -> Warmed | None:
    """Particles carried from the guess to the target through the densities in between. None if all are lost."""
    components, size = guess.means.shape
    count = max(_PARTICLES_PER_ENTRY * size**2, _PARTICLES_PER_COMPONENT * components, _FEWEST_PARTICLES)
    count = min(count, _MOST_PARTICLES)
    points, keys = guess.sample(count, random), _keys(count, random)
    ratios, power = target(points, keys) - guess.log_density(points), 0.0
    if not np.isfinite(ratios).any():
        return None
    warmed = Warmed(Chains(points, keys, ratios), guess, guess)

    def tempered(points: Array, keys: Array) -> Array:
        return power * target(points, keys) + (1 - power) * guess.log_density(points)

    for stage in range(_MOST_STAGES, -1, -1):
        step = _next_power(ratios, 1 - power) if stage else 1 - power
        power = 1.0 if step == 1 - power else power + step
        weights = np.cumsum(np.exp(step * (ratios - ratios.max())))
        chosen = weights.searchsorted((np.arange(count) + random.random()) / count * weights[-1])
        particles = warmed.particles._replace(values=ratios).only(chosen)
        particles = particles._replace(values=power * particles.values + guess.log_density(particles.points))
        # The fit comes after a move, since resampling leaves many copies of few points.
        for _ in range(2 if power == 1 else 1):
            particles = _sweep(tempered, warmed.proposal, particles, _WARMING, random)
            warmed = Warmed(particles, refitted(warmed.fitted, particles.points), guess)
        if power == 1:
            break
        ratios = (particles.values - guess.log_density(particles.points)) / power
    return warmed


def sample(
    target: Target,
    warmed: Warmed,
    draws: int,
    derived: Callable[[Chains], Iterable[Array]],
    random: np.random.Generator,
) -> tuple[Chains, Mixture]:
    """At least so many draws, by step and chain, and their proposal. They may not have converged.

    Rounds that fall short count as warm-up: the mixture is fitted to them, and is fixed during the next.
    ``derived`` gives further quantities that must converge, likewise by step and chain.
    """
    count = min(max(draws // _USUAL_CHAIN, _FEWEST_CHAINS), _MOST_CHAINS)
    length = max(2 * -(-draws // (2 * count)), _SHORTEST_CHAIN)
    chains = warmed.particles.only(random.permutation(len(warmed.particles.keys))[:count])
    chains = chains._replace(values=target(chains.points, chains.keys))
    thinning, moves = 1, _EASY
    for left in range(_MOST_ROUNDS - 1, -1, -1):
        proposal, visited = warmed.proposal, []
        for _ in range((_SETTLING + length) * thinning):
            visited.append(chains := _sweep(target, proposal, chains, moves, random))
        kept = Chains(*map(np.array, zip(*visited[::-thinning][length - 1 :: -1], strict=True)))
        found = [diagnose(column) for column in kept.points.transpose(2, 0, 1)]
        wanted, least = max(_ENOUGH * count * length, LEAST_ESS), min(one.ess for one in found)
        if not left or thinning == _MOST_THINNING:
            break
        is_enough = least >= wanted and all(one.converged for one in found)
        if is_enough and all(diagnose(column).converged for column in derived(kept)):
            break
        cloud = np.stack([one.points for one in visited], axis=1).reshape(-1, chains.points.shape[1])
        warmed = warmed._replace(fitted=refitted(warmed.fitted, cloud[:: -(-len(cloud) // _MOST_FITTED)]))
        growth = min(max(1.5 * wanted / least, 2), _THINNING_GROWTH)
        thinning, moves = min(round(thinning * growth), _MOST_THINNING), _HARD
    return kept, proposal
