"""Mixtures of multivariate Student distributions, fitted to a cloud of points as a sampler's proposal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shoal.expression.evaluate import Array

# The degrees of freedom are the dimension, so that radii spread alike in any, but at least this, for heavy tails.
_LEAST_FREEDOM = 5
# A fit only has to be near, since the sampler corrects for it.
_EM_ROUNDS, _LAST_ROUNDS, _MOST_COMPONENTS = 8, 3, 32
# More components are kept if they raise the mean log density of points that were held out by this much.
_WORTHWHILE = 0.03
# The two halves of a split component lie this many standard deviations from its centre.
_SPLIT = 0.7
# The diagonal of a covariance is raised by this share, which keeps it positive definite under rounding.
_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Mixture:
    """Points are rows."""

    weights: Array
    means: Array
    scales: Array
    """The scale matrix of each component."""

    @property
    def freedom(self) -> int:
        return max(int(self.means.shape[1]), _LEAST_FREEDOM)

    @cached_property
    def factors(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.scales * (1 + _RIDGE * np.eye(self.means.shape[1]))), float)

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """The inverse factors one below the other, and what they make of the means."""
        inverses = np.asarray(np.linalg.inv(self.factors), float)
        return inverses.reshape(-1, self.means.shape[1]), (inverses @ self.means[..., None]).reshape(-1, 1)

    @cached_property
    def _log_heights(self) -> Array:
        size, freedom = self.means.shape[1], self.freedom
        constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
        volumes = np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        return np.asarray(np.log(self.weights) - volumes + constant - size / 2 * math.log(freedom * math.pi))

    def parts(self, points: Array) -> tuple[Array, Array]:
        """By component and point: the log of the weighted density, and the squared Mahalanobis distance."""
        white = self._whitening[0] @ points.T
        white -= self._whitening[1]
        white = white.reshape(*self.means.shape, -1)
        squares = np.einsum("kdn,kdn->kn", white, white)
        power = (self.freedom + points.shape[1]) / 2
        return self._log_heights[:, None] - power * np.log1p(squares / self.freedom), squares

    def log_density(self, points: Array) -> Array:
        parts = self.parts(points)[0]
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def sample(self, count: int, random: np.random.Generator) -> Array:
        chosen = np.cumsum(self.weights)[:-1].searchsorted(random.random(count))
        stretch = np.sqrt(self.freedom / random.chisquare(self.freedom, (count, 1)))
        offsets = random.standard_normal((count, self.means.shape[1])) * stretch
        for component in np.unique(chosen):
            offsets[chosen == component] @= self.factors[component].T
        return np.asarray(self.means[chosen] + offsets)

    def widened(self, factor: float) -> Mixture:
        return Mixture(self.weights, self.means, self.scales * factor**2)


def blend(parts: Sequence[tuple[float, Mixture]]) -> Mixture:
    """Mixtures, each with its share of the whole."""
    return Mixture(
        np.concatenate([share * part.weights for share, part in parts]),
        np.concatenate([part.means for _, part in parts]),
        np.concatenate([part.scales for _, part in parts]),
    )


def _improved(mixture: Mixture, points: Array, rounds: int) -> Mixture:
    """Expectation-maximisation. A component's old shape counts as a few points, so that it cannot collapse."""
    size = points.shape[1]
    for _ in range(rounds):
        parts, squares = mixture.parts(points)
        shares = np.exp(parts - parts.max(axis=0))
        shares /= shares.sum(axis=0)
        alive = shares.sum(axis=1) >= 1
        counts = shares[alive].sum(axis=1)
        pulls = shares[alive] * (mixture.freedom + size) / (mixture.freedom + squares[alive])
        means = pulls @ points / pulls.sum(axis=1, keepdims=True)
        apart = points - means[:, None]
        scatter = (apart * pulls[..., None]).transpose(0, 2, 1) @ apart
        scales = (scatter + (size + 2) * mixture.scales[alive]) / (counts + size + 2)[:, None, None]
        mixture = Mixture(counts / counts.sum(), means, scales)
    return mixture


def _split(mixture: Mixture) -> Mixture:
    """Each component as two, along its longest axis."""
    variances, axes = np.linalg.eigh(mixture.scales)
    offsets = _SPLIT * axes[..., -1] * np.sqrt(variances[:, -1:])
    scales = mixture.scales - offsets[:, :, None] * offsets[:, None]
    return blend(
        [(0.5, Mixture(mixture.weights, mixture.means + side * offsets, scales)) for side in (-1, 1)]
    )


def refitted(mixture: Mixture, points: Array) -> Mixture:
    """The mixture moved to the points. It has more components if the second half of the points bears them out."""
    if 2 * len(mixture.weights) <= _MOST_COMPONENTS:
        first, second = np.array_split(points, 2)
        best = _improved(mixture, first, _EM_ROUNDS)
        while 2 * len(best.weights) <= _MOST_COMPONENTS:
            finer = _improved(_split(best), first, _EM_ROUNDS)
            if not finer.log_density(second).mean() > best.log_density(second).mean() + _WORTHWHILE:
                break
            best = finer
        # A mode that the first half lacks must not be lost.
        mixture = best if len(best.weights) >= len(mixture.weights) else mixture
    return _improved(mixture, points, _LAST_ROUNDS)
