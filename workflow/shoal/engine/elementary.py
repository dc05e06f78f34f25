"""``log``, ``sin`` and ``cos`` in vector code, with the very bits that the GNU C library gives.

Each is computed to a small fraction of the last digit, as the sum of two doubles. The library's error is little over
half that digit, so unless the value lies near the midpoint between two doubles, both round alike. The few lanes that
do lie near it call the library. The test is Ziv's, from "Fast evaluation of elementary mathematical functions with
correctly rounded last bit".
"""

from __future__ import annotations

import math
from fractions import Fraction

from shoal.expression.special import polynomial
from shoal.expression.tree import Expr, Operand, apply, equal, where

LN2_HIGH = 0.693145751953125  # its product with a small whole number is exact
LN2_LOW = 1.4286068203094173e-06
_HALF_PI_LOW = 6.123233995736766e-17
_SIXTH_LOW = float(Fraction(1, 6) - Fraction(1 / 6))
# What the library may be off by, in units of the last place. A test compares the bits of both.
_LOG_ERROR, _WAVE_ERROR = 0.525, 0.56
# The part of a series that is summed in plain doubles may be off by this share.
_SERIES_ERROR = 4 * 2.0**-53
# Two doubles of pi are enough for angles up to the first, which are no nearer a multiple of pi/2 than the second.
_LARGEST_ANGLE, _SMALLEST_REST = 1e5, 1e-6
_LOG_TERMS, _WAVE_TERMS = 12, 10


def _fused(a: Operand, b: Operand, c: Operand) -> Expr:
    return apply("fma", a, b, c)


def _rounded(high: Expr, low: Expr, series: Expr, library_error: float) -> tuple[Expr, Expr]:
    value = high + low
    rest = (high - value) + low
    margin = (abs(rest) + _SERIES_ERROR * abs(series)) * (0.5 / (1 - library_error))
    return value, equal(value + margin, value) & equal(value - margin, value)


def _log(x: Expr) -> tuple[Expr, Expr]:
    whole = apply("exponent", x * math.sqrt(2))
    above_one = x * apply("exp2i", -whole) - 1
    bottom = 2 + above_one
    inverse = 1 / bottom
    ratio = above_one * inverse
    ratio_low = (_fused(-ratio, bottom, above_one) - ratio * ((2 - bottom) + above_one)) * inverse
    square = ratio * ratio
    series = ratio * square * polynomial([2 / (2 * k + 1) for k in range(1, _LOG_TERMS)], square)
    high = whole * LN2_HIGH + 2 * ratio
    low = (whole * LN2_HIGH - high) + 2 * ratio + (whole * LN2_LOW + 2 * ratio_low * (1 + square))
    value, sure = _rounded(high, low + series, series, _LOG_ERROR)
    return value, sure & (x > 1e-300) & (x < 1e300)


def _wave(x: Expr, quarter_turns: int) -> tuple[Expr, Expr]:
    """sin(x) after so many turns of pi/2. It is a + a r^2 (c1 + c2 r^2 + ...), where a is the rest r, or 1."""
    turns = apply("floor", x * (2 / math.pi) + 0.5)
    rough, correction = _fused(-turns, math.pi / 2, x), turns * _HALF_PI_LOW
    rest = rough - correction
    rest_low = (rough - rest) - correction
    halves = apply("floor", (turns + quarter_turns) * 0.5)
    is_cosine, is_negative = turns + quarter_turns > 2 * halves, halves > 2 * apply("floor", halves * 0.5)
    first, *others = (
        where(is_cosine, (-1) ** k / math.factorial(2 * k), (-1) ** k / math.factorial(2 * k + 1))
        for k in range(1, _WAVE_TERMS + 1)
    )
    a, a_low, square = where(is_cosine, 1, rest), where(is_cosine, 0, rest_low), rest * rest
    b, series = a * square, square * polynomial(others, square)
    b_low = _fused(a, square, -b) + a * (_fused(rest, rest, -square) + 2 * rest * rest_low) + a_low * square
    factor = first + series
    factor_low = (first - factor) + series + where(is_cosine, 0, -_SIXTH_LOW)
    term = b * factor
    high = a + term
    low = (a - high) + term + (_fused(b, factor, -term) + b * factor_low + b_low * factor + a_low)
    value, sure = _rounded(high, low, b * series, _WAVE_ERROR)
    return where(is_negative, -value, value), sure & (abs(x) < _LARGEST_ANGLE) & (abs(rest) > _SMALLEST_REST)


def attempt(op: str, x: Expr) -> tuple[Expr, Expr]:
    """The value of ``log``, ``sin`` or ``cos``, and whether it is sure to be the library's."""
    return _log(x) if op == "log" else _wave(x, op == "cos")
