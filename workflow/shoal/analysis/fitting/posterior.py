"""A sample from a fit's posterior: its modes, the space in which chains move, and the chains themselves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.priors import Prior
from shoal.analysis.fitting.search import MODE_MARGIN, Optima
from shoal.errors import AnalysisError
from shoal.expression.evaluate import Array
from shoal.numerics import mcmc
from shoal.numerics.mixture import Mixture

# The curvature, in the sampler's space, of an even prior between two bounds.
_FLAT_CURVATURE = 0.4
# An optimum on a bound is moved inwards by at most one over this, as a share of the range.
_LEAST_PULL = 4
# An optimum belongs to a known mode if its squared Mahalanobis distance from that is less than this.
_SAME_MODE = 9
# Modes within this much log mass of the largest matter. With several, waves go on until so many bring no new one.
_MATTERS, _QUIET_WAVES, _MOST_WAVES, _MOST_MODES = 8, 2, 16, 100
# This share of the first guess is spread evenly over the modes, since their masses are only estimates.
_EVEN_SHARE = 0.3
# A mode is missed if the posterior over the proposal is this much higher there, in logs, than at nearly all draws.
_MISSED, _NEARLY_ALL = 3.0, 0.99
# A looser tolerance serves if it changes no log density among so many points of the first guess by more than this.
_LOOSE_RTOL, _HARMLESS, _TRIED = 1e-6, 0.005, 64


@dataclass(frozen=True, eq=False)
class Space:
    """A point is the logit of each value's share of its range, in logarithms if the range is above zero."""

    objective: Objective
    priors: Sequence[Prior]

    def _ends(self) -> tuple[Array, Array, Array]:
        least, most = self.objective.coordinates.least, self.objective.coordinates.most
        logged = least > 0
        return np.where(logged, np.log(least), least), np.where(logged, np.log(most), most), logged * 1.0

    def shares(self, values: Array) -> Array:
        low, high, logged = self._ends()
        return np.asarray((np.where(logged, np.log(values), values) - low) / (high - low))

    def values(self, points: Array) -> Array:
        low, high, logged = self._ends()
        even = low + (high - low) / (1 + np.exp(-points))
        return np.asarray(np.where(logged, np.exp(even), even))

    def places(self, points: Array) -> Array:
        return self.objective.coordinates.places(self.values(points))

    def log_volume(self, points: Array) -> Array:
        """What turns the objective into a density of points: the Jacobian, and the flat priors, which it lacks."""
        log_uniform = np.array([prior.is_flat and prior.word == "loguniform" for prior in self.priors])
        tilted = (self._ends()[2] > 0) & ~log_uniform
        logistic = -np.abs(points) - 2 * np.log1p(np.exp(-np.abs(points)))
        return np.asarray(logistic.sum(axis=1) + np.log(self.values(points)[:, tilted]).sum(axis=1))

    def log_density(self, points: Array, keys: Array | None = None) -> Array:
        """With keys, an exact likelihood is estimated where the objective has an approximation."""
        places, objective = self.places(points), self.objective
        costs = objective.likelihood(places, keys) + objective.penalties(objective.named, places)
        found = self.log_volume(points) - costs
        return np.where(np.isfinite(found), found, -np.inf)

    def around(self, places: Array) -> tuple[Array, Array]:
        """The centre and the precision matrix of a normal approximation at each of some optima."""
        (low, high, logged), space = self._ends(), self.objective.coordinates
        values, (gradient, curvature) = space.values(places), self.objective.linearised(places)
        slopes = space.slopes(places) / np.where(logged, values, 1) / (high - low)
        margins = 1 / ((np.abs(gradient) + np.sqrt(np.einsum("cii->ci", curvature))) / slopes + _LEAST_PULL)
        shares = np.clip(self.shares(values), margins, 1 - margins)
        stretch = shares * (1 - shares) / slopes
        precisions = curvature * stretch[:, None] * stretch[..., None]
        # The share keeps a matrix positive definite where its entries differ by many orders of magnitude.
        raised = _FLAT_CURVATURE + 1e-12 * np.einsum("cii->ci", precisions)
        return np.log(shares / (1 - shares)), precisions + raised[:, None] * np.eye(len(low))


class _Modes:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._centres: list[Array] = []
        self._precisions: list[Array] = []
        self._log_masses: list[float] = []

    def add(self, places: Array) -> int:
        """Take in the optima that lie in no known mode. Gives how many of them matter."""
        if not len(places):
            return 0
        space, known = self._space, len(self._centres)
        values = space.objective(places)
        order = np.argsort(values, kind="stable")[: np.count_nonzero(values <= values.min() + MODE_MARGIN)]
        centres, precisions = space.around(places[order])
        masses = space.log_volume(centres) - values[order] - np.linalg.slogdet(precisions)[1] / 2
        for centre, precision, mass in zip(centres, precisions, masses, strict=True):
            # The distance is taken in the shape of each, since a narrow mode may lie within a broad one.
            distances = (
                max((centre - other) @ matrix @ (centre - other) for matrix in (precision, shape))
                for other, shape in zip(self._centres, self._precisions, strict=True)
            )
            if np.isfinite(mass) and min(distances, default=np.inf) > _SAME_MODE:
                self._centres.append(centre)
                self._precisions.append(precision)
                self._log_masses.append(mass)
        return sum(mass > max(self._log_masses) - _MATTERS for mass in self._log_masses[known:])

    def mixture(self) -> Mixture:
        masses = np.array(self._log_masses) - max(self._log_masses)
        kept = np.argsort(-masses, kind="stable")[: min(np.count_nonzero(masses > -MODE_MARGIN), _MOST_MODES)]
        weights = (1 - _EVEN_SHARE) * np.exp(masses[kept]) / np.exp(masses[kept]).sum() + _EVEN_SHARE / len(
            kept
        )
        scales = np.linalg.inv(np.array(self._precisions)[kept])
        return Mixture(weights, np.array(self._centres)[kept], (scales + scales.transpose(0, 2, 1)) / 2)


class Sample(NamedTuple):
    objective: Objective
    places: Array
    """By step and chain."""
    keys: Array
    """They fix the path of each draw of a state-space fit."""
    misses_modes: bool
    is_exact: bool
    """False if the likelihood is an approximation that could not be corrected."""


def _loosened(space: Space, guess: Mixture, random: np.random.Generator) -> Space:
    options = space.objective.options
    if options.rtol >= _LOOSE_RTOL or space.objective.predictor.system.stepped.kind != "ode":
        return space
    loose = replace(space, objective=replace(space.objective, options=options._replace(rtol=_LOOSE_RTOL)))
    points = guess.sample(_TRIED, random)
    strict, rough = space.log_density(points), loose.log_density(points)
    near = strict > strict.max() - MODE_MARGIN
    return loose if near.any() and np.abs(rough - strict)[near].max() < _HARMLESS else space


def sample_posterior(
    optima: Optima,
    priors: Sequence[Prior],
    further: Callable[[], Array],
    draws: int,
    random: np.random.Generator,
) -> Sample:
    """``further`` gives the optima of one more wave of the search."""
    space = Space(optima.objective, priors)
    modes = _Modes(space)
    quiet = _QUIET_WAVES if modes.add(optima.places) == 1 else 0
    for _ in range(_MOST_WAVES):
        if quiet < _QUIET_WAVES:
            quiet = 0 if modes.add(further()) else quiet + 1
    guess = modes.mixture()
    space = _loosened(space, guess, random)

    def approximate(points: Array, keys: Array) -> Array:
        return space.log_density(points)

    if (warmed := mcmc.warm_up(approximate, guess, random)) is None:
        raise AnalysisError(
            "the model can give the data only at its best fit, and at no values near it", "Remove 'draws'."
        )
    particles = warmed.particles
    is_exact = space.objective.can_be_exact(space.places(particles.points), particles.keys)
    chains, proposal = mcmc.sample(space.log_density if is_exact else approximate, warmed, draws, random)
    misses = False
    if quiet < _QUIET_WAVES and len(places := further()):
        drawn, others = chains.points[-1], space.around(places)[0]
        usual, there = (space.log_density(at) - proposal.log_density(at) for at in (drawn, others))
        misses = bool(there.max() > np.quantile(usual, _NEARLY_ALL) + _MISSED)
    return Sample(space.objective, space.places(chains.points), chains.keys, misses, is_exact)
