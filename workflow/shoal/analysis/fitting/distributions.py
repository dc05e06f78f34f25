"""The families of prior distributions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_POSITIVE, _ALL = (0.0, math.inf), (-math.inf, math.inf)


class Family(NamedTuple):
    """The functions take a value within the support, and then the family's arguments."""

    usage: str
    log_density: Callable[..., Any]
    """Up to a constant."""
    below: Callable[..., Any]
    """The distribution function; for a flat family, up to a linear change."""
    support: tuple[float, float]
    positive: tuple[int, ...] = ()
    """The arguments that must be above zero."""
    is_flat: bool = False
    """Whether its arguments, which are optional, only cut the range."""

    @property
    def argument_count(self) -> int:
        return self.usage.count(",") + 1


def _normal_below(z: Any) -> Any:
    return np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2)) / 2


def _special(function: str, *args: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, function)(*args)


def _times_log(factor: float, x: Any) -> Any:
    return factor * np.log(x) if factor else 0 * x


FAMILIES = {
    "normal": Family(
        "normal(mean, sd)",
        lambda x, mean, sd: -(((x - mean) / sd) ** 2) / 2,
        lambda x, mean, sd: _normal_below((x - mean) / sd),
        _ALL,
        (1,),
    ),
    "lognormal": Family(
        "lognormal(mu, sd)",
        lambda x, mu, sd: -(((np.log(x) - mu) / sd) ** 2) / 2 - np.log(x),
        lambda x, mu, sd: _normal_below((np.log(x) - mu) / sd),
        _POSITIVE,
        (1,),
    ),
    "uniform": Family("uniform(low, high)", lambda x, *_: 0 * x, lambda x, *_: x, _ALL, is_flat=True),
    "loguniform": Family(
        "loguniform(low, high)",
        lambda x, *_: -np.log(x),
        lambda x, *_: np.log(x),
        _POSITIVE,
        (0,),
        is_flat=True,
    ),
    "gamma": Family(
        "gamma(shape, rate)",
        lambda x, shape, rate: _times_log(shape - 1, x) - rate * x,
        lambda x, shape, rate: _special("gammainc", shape, rate * x),
        _POSITIVE,
        (0, 1),
    ),
    "inverse_gamma": Family(
        "inverse_gamma(shape, scale)",
        lambda x, shape, scale: -(shape + 1) * np.log(x) - scale / x,
        lambda x, shape, scale: _special("gammaincc", shape, scale / x),
        _POSITIVE,
        (0, 1),
    ),
    "beta": Family(
        "beta(a, b)",
        lambda x, a, b: _times_log(a - 1, x) + _times_log(b - 1, 1 - x),
        lambda x, a, b: _special("betainc", a, b, x),
        (0.0, 1.0),
        (0, 1),
    ),
    "cauchy": Family(
        "cauchy(centre, scale)",
        lambda x, centre, scale: -np.log1p(((x - centre) / scale) ** 2),
        lambda x, centre, scale: np.arctan2(scale, centre - x) / math.pi,
        _ALL,
        (1,),
    ),
    "exponential": Family(
        "exponential(rate)", lambda x, rate: -rate * x, lambda x, rate: -np.expm1(-rate * x), _POSITIVE, (0,)
    ),
}
