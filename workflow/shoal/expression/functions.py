"""The built-in functions, as trees of primitives."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from shoal.errors import StudyError
from shoal.expression import counts
from shoal.expression.special import normal_cdf, normal_pdf
from shoal.expression.tree import (
    TIME,
    Expr,
    Operand,
    apply,
    fold,
    is_finite,
    is_whole,
    maximum,
    minimum,
    name,
    number,
    rebuild,
    required,
    where,
)


class Function(NamedTuple):
    usage: str
    fewest: int
    most: int
    build: Callable[..., Expr]


def _round(x: Expr) -> Expr:
    """Halves go away from zero."""
    below = apply("floor", abs(x))
    size = below + (abs(x) - below >= 0.5)
    return where(x < 0, apply("sub", 0, size), size)


def _spread(sd: Expr) -> Expr:
    if sd.op == "number" and sd.value > 0:
        return sd
    return required(sd >= 0, sd, "the sd of normal_pdf or normal_cdf is {}, and must not be negative")


_OF_ONE = ("exp", "log", "log10", "sqrt", "abs", "floor", "sin", "cos", "tan", "asin", "acos", "atan", "tanh")
FUNCTIONS: dict[str, Function] = {
    **{op: Function(f"{op}(x)", 1, 1, partial(apply, op)) for op in _OF_ONE},
    "ceil": Function("ceil(x)", 1, 1, lambda x: -apply("floor", -x)),
    "round": Function("round(x)", 1, 1, _round),
    "normal_pdf": Function(
        "normal_pdf(x, mean, sd)", 3, 3, lambda x, m, sd: normal_pdf((x - m) / sd) / _spread(sd)
    ),
    "normal_cdf": Function(
        "normal_cdf(x, mean, sd)", 3, 3, lambda x, m, sd: normal_cdf((x - m) / _spread(sd))
    ),
    "mod": Function("mod(a, b)", 2, 2, lambda a, b: a - b * apply("floor", a / b)),
    "min": Function("min(a, b, ...)", 2, 1000, minimum),
    "max": Function("max(a, b, ...)", 2, 1000, maximum),
    "if": Function("if(test, a, b)", 3, 3, where),
    "step": Function("step(t0)", 1, 1, lambda t0: t0 <= TIME),
    "pulse": Function("pulse(t0, width)", 2, 2, lambda t0, width: (t0 <= TIME) & (t0 + width > TIME)),
}
CONSTANTS = {"pi": number(math.pi), "time": TIME}

SEED, RUN = name("$seed"), name("$run")
NOISE = {
    "normal": "normal(mean, sd)",
    "lognormal": "lognormal(mu, sd)",
    "uniform": "uniform(a, b)",
    "poisson": "poisson(mean)",
    "binomial": "binomial(n, p)",
    "negative_binomial": "negative_binomial(mean, phi)",
}
COUNTS = ("poisson", "binomial", "negative_binomial")
"""The draws of whole numbers. Each is one node, with its name as the ``op``."""
# Rounding may take a computed probability this far beyond 0 or 1.
_PROBABILITY_SLACK = 1e-12


def check_arguments(usage: str, given: int, fewest: int, most: int) -> None:
    if not fewest <= given <= most:
        plural = "" if given == 1 else "s"
        raise StudyError(f"{usage.split('(')[0]} is given {given} argument{plural}", f"Write {usage}.")


def call(function: str, args: Sequence[Expr]) -> Expr:
    usage, fewest, most, build = FUNCTIONS[function]
    check_arguments(usage, len(args), fewest, most)
    return build(*args)


def stream_of(owner: str) -> int:
    """The first of the numbers that tell the draws of one definition from all others."""
    return zlib.crc32(owner.encode()) << 16


def uniform(stream: Operand, count: Expr = TIME) -> Expr:
    """A draw on (0, 1) for each ``count``. Most of the hashing is done once for a run."""
    return apply("mix", count, apply("random", SEED, RUN, 0, stream))


def with_draws_numbered(trees: Sequence[Expr], count: Expr) -> list[Expr]:
    """With draws that are fixed by ``count`` in place of the time."""

    def rule(tree: Expr, args: list[Expr]) -> Expr:
        return rebuild(tree, [count if arg is TIME and tree.op in ("random", "mix") else arg for arg in args])

    return fold(trees, rule)


def _count(function: str, args: Sequence[Expr], u: Expr, owner: str) -> Expr:
    def checked(what: str, value: Expr, holds: Expr, wanted: str) -> Expr:
        return required(
            holds, value, f"the {what} of {function} in the equation for {owner} is {{}}, and must {wanted}"
        )

    size, shape = args[0], args[-1]
    if function == "binomial":
        n = checked(
            "n", size, (size >= 0) & is_whole(size), "be a whole number from 0 up; round(...) makes one"
        )
        p = checked("probability", shape, abs(shape - 0.5) <= 0.5 + _PROBABILITY_SLACK, "lie from 0 to 1")
        return counts.binomial(u, n, minimum(maximum(p, 0), 1))
    mean = checked("mean", size, (size >= 0) & is_finite(size), "be finite and not negative")
    if function == "poisson":
        return counts.poisson(u, mean)
    return counts.negative_binomial(
        u, mean, checked("phi", shape, (shape > 0) & is_finite(shape), "be above 0")
    )


def draw(function: str, args: Sequence[Expr], stream: int, owner: str = "") -> Expr:
    """A random value, fixed by the seed, the run, the time and ``stream``. Messages name the definition ``owner``."""
    count = NOISE[function].count(",") + 1
    check_arguments(NOISE[function], len(args), count, count)
    if function in COUNTS:
        return _count(function, args, uniform(2 * stream), owner)
    first, second = (apply("random", SEED, RUN, TIME, 2 * stream + offset) for offset in (0, 1))
    a, b = args
    if function == "uniform":
        return a + (b - a) * first
    normal = a + b * apply("sqrt", -2 * apply("log", first)) * apply("cos", 2 * math.pi * second)
    return normal if function == "normal" else apply("exp", normal)
