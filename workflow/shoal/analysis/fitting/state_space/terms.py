"""The cost of one observation as trees. Each error model is convex in its *link*: the prediction, its log or logit."""

from __future__ import annotations

import math
from typing import NamedTuple

from shoal.analysis.fitting.likelihood import LEAST_MEAN, UNDERSHOOT, Errors
from shoal.expression.tree import Expr, Operand, apply, equal, maximum, where

# A count of zero has no logarithm, so a first path aims at this.
_HALF = 0.5


class Term(NamedTuple):
    """All are zero where there is no datum."""

    link: Expr
    cost: Expr
    """Half the deviance."""
    slope: Expr
    weight: Expr
    """The cost's first and second derivatives by the link."""
    miss: Expr
    """The link less the one that fits the datum."""
    precision: Expr
    """The weight there."""


def _log(x: Expr) -> Expr:
    return apply("log", x)


def _as_mean(x: Expr) -> Expr:
    return where(x > -UNDERSHOOT, maximum(x, LEAST_MEAN), math.nan)


def term_of(errors: Errors, predicted: Expr, datum: Expr, size: Expr, spread: Expr) -> Term:
    """Under lognormal errors the datum is a logarithm. A missing one is NaN."""
    parts: tuple[Operand, ...]
    count = maximum(datum, _HALF)
    if errors in ("normal", "lognormal"):
        link = predicted if errors == "normal" else _log(predicted)
        miss, weight = link - datum, 1 / (spread * size) ** 2
        parts = (link, weight * miss * miss / 2, weight * miss, weight, miss, weight)
    elif errors == "binomial":
        hits, misses, left = (
            size * _as_mean(predicted),
            size * _as_mean(1 - predicted),
            maximum(size - datum, _HALF),
        )
        cost = datum * _log(count / hits) + (size - datum) * _log(left / misses)
        link = _log(hits / misses)
        parts = (
            link,
            cost,
            hits - datum,
            hits * misses / size,
            link - _log(count / left),
            count * left / size,
        )
    else:
        link = _log(mean := _as_mean(predicted))
        miss = link - _log(count)
        if errors == "poisson":
            parts = (link, mean - datum - datum * miss, mean - datum, mean, miss, count)
        else:
            cost = (datum + spread) * _log((mean + spread) / (datum + spread)) - datum * miss
            share = spread / (mean + spread)
            weight = share * mean * (datum + spread) / (mean + spread)
            parts = (link, cost, share * (mean - datum), weight, miss, count * spread / (count + spread))
    return Term(*(where(equal(datum, datum), part, 0) for part in parts))
