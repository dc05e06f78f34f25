"""Exact draws of whole numbers. Each is a function of one uniform draw, and is NaN if an argument is.

A small mean is drawn by inversion. A large one is drawn by the methods PTRS and BTRS of Hörmann, "The transformed
rejection method for generating Poisson random variables" and "The generation of binomial random variates".
"""

from __future__ import annotations

from shoal.expression.routines import Iteration, Routine, carried, iterate
from shoal.expression.special import gaussian, log1p, log_poisson, positive_log
from shoal.expression.tree import ONE, Expr, apply, equal, is_finite, minimum, where

# The rejection methods hold from this mean on.
_LARGE_MEAN = 10
# Inversion stops at a count this unlikely, since rounding may keep the probabilities from adding up to 1.
_NEGLIGIBLE = 1e-20


def _uniforms(u: Expr, attempt: Expr) -> tuple[Expr, Expr]:
    return apply("mix", attempt, u), apply("mix", attempt + 0.5, u)


def _rejection(needed: Expr, attempt: Expr, candidate: Expr, accepted: Expr) -> Iteration:
    """``attempt`` is the second carried name. It counts from 1, and is 0 once a candidate is accepted."""
    result = carried(1)[0]
    return iterate(
        {result: (0, candidate), attempt: (needed, where(accepted, 0, attempt + 1))}, going=attempt > 0
    )


@Routine
def _inversion(u: Expr, first: Expr, ratio: Expr, decline: Expr) -> Iteration:
    """``first`` is the probability of 0, and that of k + 1 is (ratio - decline k)/(k + 1) times that of k."""
    k, left, term = carried(3)
    following = term * (ratio - decline * k) / (k + 1)
    return iterate(
        {k: (0, k + 1), left: (u - first, left - following), term: (first, following)},
        going=(left > 0) & (following > _NEGLIGIBLE),
    )


@Routine
def _large_poisson(u: Expr, mean: Expr) -> Iteration:
    attempt = carried(2)[1]
    place, height = _uniforms(u, attempt)
    b = 0.931 + 2.53 * apply("sqrt", mean)
    a, inside = -0.059 + 0.02483 * b, 0.5 - abs(place - 0.5)
    k = apply("floor", (2 * a / inside + b) * (place - 0.5) + mean + 0.43)
    hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (inside * inside) + b)
    accepted = (k >= 0) & (positive_log(height * hat) <= log_poisson(k, mean, k - mean))
    sure = (inside >= 0.07) & (height <= 0.9277 - 3.6224 / (b - 2))
    return _rejection((mean >= _LARGE_MEAN) & is_finite(mean), attempt, k, accepted | sure)


@Routine
def poisson(u: Expr, mean: Expr) -> Expr:
    small = mean < _LARGE_MEAN
    inverted = _inversion(u * small, apply("exp", -mean), mean, 0)
    return where(small, inverted, _large_poisson(u, mean)) + (mean - mean)  # NaN if the mean is not finite


@Routine
def _large_binomial(u: Expr, n: Expr, p: Expr) -> Iteration:
    attempt = carried(2)[1]
    place, height = _uniforms(u, attempt)
    mean, spread = n * p, apply("sqrt", n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, inside = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(place - 0.5)
    k = apply("floor", (2 * a / inside + b) * (place - 0.5) + mean + 0.5)

    def log_weight(count: Expr) -> Expr:
        """Successes and failures are two Poisson counts with a given sum."""
        return log_poisson(count, mean, count - mean) + log_poisson(n - count, n - mean, mean - count)

    hat = (2.83 + 5.1 / b) * spread / (a / (inside * inside) + b)
    under = positive_log(height * hat) <= log_weight(k) - log_weight(apply("floor", (n + 1) * p))
    sure = (inside >= 0.07) & (height <= 0.92 - 4.2 / b)
    return _rejection((mean >= _LARGE_MEAN) & is_finite(mean), attempt, k, sure | (k >= 0) & (k <= n) & under)


@Routine
def binomial(u: Expr, n: Expr, p: Expr) -> Expr:
    mirrored, rarer = p > 0.5, minimum(p, 1 - p)
    small, odds = n * rarer < _LARGE_MEAN, rarer / (1 - rarer)
    inverted = _inversion(where(mirrored, 1 - u, u) * small, apply("exp", n * log1p(-rarer)), n * odds, odds)
    count = where(small, inverted, _large_binomial(u, n, rarer)) + (n * p - n * p)
    return where(mirrored, n - count, count)


@Routine
def _gamma_from_one(u: Expr, shape: Expr) -> Iteration:
    """By Marsaglia and Tsang, "A Simple Method for Generating Gamma Variables". The shape is 1 or more."""
    attempt = carried(2)[1]
    place, height = _uniforms(u, attempt)
    z, d = gaussian(place), shape - 1 / 3
    w = z / apply("sqrt", 9 * d)
    cubed = w * (3 + w * (3 + w))  # (1 + w)^3 - 1
    under = (w > -1) & (positive_log(height) < 0.5 * z * z + d * (3 * log1p(w) - cubed))
    sure = height < 1 - 0.0331 * z**4
    return _rejection((shape >= 1) & is_finite(shape), attempt, d * (1 + w) ** 3, under | sure)


@Routine
def negative_binomial(u: Expr, mean: Expr, phi: Expr) -> Expr:
    """A Poisson count whose mean is a gamma draw."""
    first, second = _uniforms(u, -ONE)
    raised = phi < 1
    gamma = _gamma_from_one(first, phi + raised) * where(raised, apply("exp", positive_log(second) / phi), 1)
    return poisson(u, where(equal(mean, 0), phi - phi, gamma / phi * mean))
