"""Special functions for probability. The polynomials were fitted to SciPy's ``erfcx`` and ``ndtri``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest

from shoal.expression.routines import Iteration, Routine, carried, iterate
from shoal.expression.tree import Expr, add_up, apply, equal, minimum, where

# (a + 5) exp(a^2/2) P(Z > a), in powers of (a - 5)/(a + 5). Its relative error is 1e-15.
_TAIL = (
    *(0.769193049750063, -0.6653825028900574, 0.4953056159699711, -0.3135331566712586, 0.16502036617063173),
    *(-0.06911863870773031, 0.020795066796094604, -0.0029933767499111417, -0.0007978693686618223),
    *(0.0005448988995177168, -5.937587351015489e-05, -4.976201038331851e-05, 1.6681710661644588e-05),
    *(3.978428810791357e-06, -2.7705336573458084e-06, -3.3176570173765186e-07, 4.35521820900675e-07),
    *(3.638879164213904e-08, -6.898170447300345e-08, -5.27563429386646e-09, 9.949721402335854e-09),
    *(5.542733561014756e-10, -9.107145615416811e-10),
)
# Beyond this many standard deviations, a tail is below the smallest double.
_END_OF_TAIL = 40
# The normal quantile over 2u - 1, as a ratio of polynomials in sqrt(-log(4u(1 - u))). Its relative error is 1e-11.
_QUANTILE_TOP = (
    *(1.2533141373118561, -1.047687177894234, 0.8986674773039726, -0.44288408381138183, 0.2121670356130115),
    *(-0.06677420505098092, 0.01940747467388214, -0.00261202727762004, 6.957562745476091e-06),
    *(0.00025946540587277854, -7.038600701357089e-05, 1.2891028201461502e-05),
)
_QUANTILE_BOTTOM = (
    *(1.0, -0.8359334241577888, 0.45523352925850363, -0.1345236665104129, 0.03707398501097029),
    *(-0.007170736875938887, 0.0024954989737373152, -0.0006869930287214841, 0.00026234657693373115),
    *(-5.497159286270393e-05, 9.371499958376005e-06, -5.530544395924248e-09),
)
# For all but one draw in 2,000, it is such a ratio in sqrt(4u(1 - u)), which needs no logarithm.
_CENTRE_FROM = 0.03
_CENTRE_TOP = (
    *(5.2694094267411264, 2053.3720610186438, 151350.45057830264, 3386509.8054411495, 26835469.227048825),
    *(76924449.02341567, 71877844.02045564, 15009858.80037302, 93618.11119123914),
)
_CENTRE_BOTTOM = (
    *(1.0, 472.6374625923074, 40809.41043714304, 1080124.0495870123, 10537125.809254028, 40626876.34910271),
    *(62248009.9311888, 35360725.70829407, 5119791.590952791),
)
# With this many terms, the series of the logarithm is exact to rounding between 1/sqrt(2) and sqrt(2).
_LOG_TERMS = 10
# From here on, five terms of Stirling's series are exact to 1e-13.
_STIRLING_FROM = 9


def polynomial(coefficients: Sequence[float | Expr], x: Expr) -> Expr:
    """With the constant term first. By Estrin's scheme, in which few operations wait for each other."""
    pairs = [low + high * x for low, high in zip_longest(coefficients[::2], coefficients[1::2], fillvalue=0)]
    return pairs[0] if len(pairs) == 1 else polynomial(pairs, x * x)


def positive_log(x: Expr) -> Expr:
    """The logarithm of a finite number above 1e-300. Unlike ``log``, it stays in vector code."""
    whole = apply("exponent", x * math.sqrt(2))
    near_one = x * apply("exp2i", -whole)
    ratio = (near_one - 1) / (near_one + 1)
    series = polynomial([2 / (2 * k + 1) for k in range(_LOG_TERMS)], ratio * ratio)
    return whole * math.log(2) + ratio * series


def log1p(x: Expr) -> Expr:
    """log(1 + x), corrected for the rounding of the sum."""
    rounded = 1 + x
    return where(equal(rounded, 1), x, positive_log(rounded) * (x / (rounded - 1)))


def normal_pdf(z: Expr) -> Expr:
    return apply("exp", -0.5 * (z * z)) * (1 / math.sqrt(2 * math.pi))


@partial(Routine, slope=normal_pdf)
def normal_cdf(z: Expr) -> Expr:
    a = minimum(abs(z), _END_OF_TAIL)
    tail = apply("exp", -0.5 * (a * a)) * polynomial(_TAIL, (a - 5) / (a + 5)) / (a + 5)
    return where(z < 0, tail, 1 - tail)


@Routine
def _in_tail(centre: Expr, root: Expr) -> Iteration:
    """A loop of one round, which most vectors skip."""
    value, pending = carried(2)
    depth = apply("sqrt", -2 * positive_log(root))
    tail = polynomial(_QUANTILE_TOP, depth) / polynomial(_QUANTILE_BOTTOM, depth)
    return iterate({value: (centre, tail), pending: (root < _CENTRE_FROM, 0)}, going=pending)


@Routine
def gaussian(u: Expr) -> Expr:
    """The standard normal quantile of a uniform draw."""
    root = apply("sqrt", 4 * u * (1 - u))
    return (2 * u - 1) * _in_tail(polynomial(_CENTRE_TOP, root) / polynomial(_CENTRE_BOTTOM, root), root)


@Routine
def log_poisson(k: Expr, mean: Expr, excess: Expr) -> Expr:
    """The log probability of the count k, which is ``excess`` above the mean.

    No large terms cancel in this form, from Loader, "Fast and Accurate Computation of Binomial Probabilities".
    """
    small = add_up(
        equal(k, j) * (math.lgamma(j + 1) - (j + 0.5) * math.log(j) + j - 0.5 * math.log(2 * math.pi))
        for j in range(1, _STIRLING_FROM)
    )
    series = polynomial((1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188), 1 / (k * k)) / k
    stirling_error = where(k < _STIRLING_FROM, small, series)
    deviance = k * log1p(excess / mean) - excess
    return where(k > 0, -stirling_error - deviance - 0.5 * positive_log(2 * math.pi * k), -mean)
