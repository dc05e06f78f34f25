"""The error models, each as residuals whose squares add up to the deviance."""

from __future__ import annotations

from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array

Errors = Literal["normal", "lognormal", "poisson", "negative_binomial", "binomial", "none"]
SPREADS: dict[Errors, str] = {"normal": "sigma", "lognormal": "sigma", "negative_binomial": "phi"}
COUNTS = ("poisson", "negative_binomial", "binomial")
# A solver may undershoot zero by the first amount. Such a mean count is raised to the second, which has a logarithm.
UNDERSHOOT, LEAST_MEAN = 1e-6, 1e-12
# A count may differ from a whole number by this share, which allows for rounding.
_WHOLE_TOLERANCE = 1e-9
# A random count has at most this mean, which NumPy can still draw.
_LARGEST_MEAN = 1e18


class Points(NamedTuple):
    values: Array
    sizes: Array
    """For binomial errors the trials; for others what the spread is multiplied by."""


class ErrorModel(NamedTuple):
    """Series that share their errors and spread. Arrays have the points along their last axis."""

    errors: Errors
    series: tuple[int, ...]
    spread: str | None
    """The name of its sigma or phi, unless it has none or the data give it."""

    @property
    def counts(self) -> bool:
        return self.errors in COUNTS

    def residuals(self, points: Points, fitted: Array, spread: Array | None) -> Array:
        """Differences, differences of logarithms, or for counts deviance residuals. NaN where impossible."""
        data, sizes = points
        if not self.counts:
            return np.asarray(
                (np.log(data / fitted) if self.errors == "lognormal" else data - fitted) / sizes
            )
        mean = _as_mean(fitted) * sizes
        half = _excess(data, mean)
        if self.errors == "binomial":
            half = half + _excess(sizes - data, _as_mean(1 - fitted) * sizes)
        elif spread is not None:
            half = half - _excess(data + spread, mean + spread)
        return np.asarray(np.copysign(np.sqrt(2 * np.maximum(half, 0)), data - mean))

    def sigma(self, points: Points, residuals: Array, spread: Array | None, resolution: float) -> Array:
        """What the residuals are divided by. Left free, it takes its best value, which is never quite zero."""
        if self.counts or not self.spread:
            return np.ones(1)
        if spread is not None:
            return spread
        least = resolution * self.scale(points)
        return np.asarray(np.sqrt(np.mean(residuals**2, axis=-1, keepdims=True) + least**2))

    def scale(self, points: Points) -> float:
        """The size of a residual that would be large."""
        data, sizes = points
        size = 1.0 if self.errors == "lognormal" else float(data.std() or abs(data[0]) or 1.0)
        return size / float(sizes.mean())

    def value(self, points: Points, fitted: Array, spread: Array | None, resolution: float) -> Array:
        """The negative log-likelihood. Under lognormal errors it is that of the logarithms."""
        residuals = self.residuals(points, fitted, spread)
        if self.counts:
            return np.asarray((residuals**2 / 2 + self.at_own_mean(points, spread)).sum(axis=-1))
        sigma = self.sigma(points, residuals, spread, resolution)
        squares = 1.0 if self.spread and spread is None else np.mean((residuals / sigma) ** 2, axis=-1)
        terms = np.log(2 * np.pi * sigma[..., 0] ** 2) + squares
        return np.asarray(len(points.values) / 2 * terms + np.log(points.sizes).sum())

    def at_own_mean(self, points: Points, phi: Array | None) -> Array:
        """The negative log-probability of each count when the mean equals it."""
        from scipy.special import betaln, gammaln, xlog1py, xlogy

        def poisson(count: Array) -> Array:
            return np.asarray(gammaln(count + 1) + count - xlogy(count, count))

        count, trials = points
        if self.errors == "binomial":
            return poisson(count) + poisson(trials - count) - poisson(trials)
        if phi is None:
            return poisson(count)
        arrangements = -np.log(count + phi) - betaln(count + 1, phi)
        return np.where(
            count > 0, phi * np.log1p(count / phi) + xlog1py(count, phi / count) - arrangements, 0.0
        )

    def impossible(self, points: Points) -> tuple[NDArray[np.bool_], str]:
        """The data that these errors cannot give, and what they do give."""
        data = points.values
        if self.errors == "binomial":
            return (data < 0) | is_fractional(data) | (
                data > points.sizes
            ), "whole numbers from zero up to 'trials'"
        if self.counts:
            return (data < 0) | is_fractional(data), "whole numbers from zero up"
        return (data <= 0) & (self.errors == "lognormal"), "values above zero"

    def simulated(
        self, fitted: Array, sizes: Array, spread: Array | None, random: np.random.Generator
    ) -> Array:
        """New data about predictions, by draw and point. Points share even normal scores, for a smooth band."""
        if not self.counts:
            if self.errors == "none":
                return fitted
            shares = (random.permutation(len(fitted)) + 0.5) / len(fitted)
            scores = np.array(list(map(NormalDist().inv_cdf, shares)))[:, None]
            noise = scores * sizes * (1 if spread is None else spread)
            return np.asarray(fitted + noise if self.errors == "normal" else fitted * np.exp(noise))
        mean = np.nan_to_num(_as_mean(fitted))
        if self.errors == "binomial":
            counts = random.binomial(np.rint(np.nan_to_num(sizes)).astype(np.int64), np.minimum(mean, 1))
        else:
            mean = mean if spread is None else random.gamma(spread, mean / spread)
            counts = random.poisson(np.minimum(mean, _LARGEST_MEAN))
        return np.where(np.isnan(fitted + sizes), np.nan, counts)


def is_fractional(data: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(data - np.rint(data)) > _WHOLE_TOLERANCE * np.abs(data))


def _as_mean(fitted: Array) -> Array:
    return np.where(fitted > -UNDERSHOOT, np.maximum(fitted, LEAST_MEAN), np.nan)


def _excess(count: Array, mean: Array) -> Array:
    """Half the Poisson deviance, without cancellation where the mean is near the count."""
    gap = mean - count
    logarithm = np.where(np.abs(gap) < count / 2, np.log1p(gap / count), np.log(mean / count))
    return np.where(count > 0, gap - count * logarithm, mean)
