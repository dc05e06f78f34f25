"""The prior of one estimate or derived quantity: a distribution of its value, or of a function of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shoal.analysis.fitting.coordinates import Coordinates
from shoal.analysis.fitting.distributions import FAMILIES, Family
from shoal.errors import StudyError, shorten, suggest
from shoal.expression.derivative import tangent
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.functions import check_arguments
from shoal.expression.tree import ONE, Expr, name

VALUE = name("$value")
# Bounds that lie this far out in one tail of a prior hold none of its mass.
_NO_MASS = 1e-6
# A function of an estimate is tested for turns at this many points.
_TESTED_POINTS = 200


@dataclass(frozen=True, eq=False)
class Prior:
    word: str
    """The name of its family."""
    args: tuple[float, ...] = ()
    of: Expr = VALUE
    """The function of ``VALUE`` that has the distribution."""
    written: str = ""
    """That function as the study writes it."""

    @property
    def family(self) -> Family:
        return FAMILIES[self.word]

    @property
    def support(self) -> tuple[float, float]:
        return (self.args[0], self.args[1]) if self.family.is_flat and self.args else self.family.support

    @property
    def is_flat(self) -> bool:
        """Whether it is even in the value or its logarithm, and so favours no value in the search for the mode."""
        return self.family.is_flat and self.of is VALUE

    @cached_property
    def _function(self) -> Evaluator:
        return Evaluator([self.of, *tangent([self.of], {VALUE.value: ONE})])

    def cost(self, values: Array) -> Array:
        """The negative log density, up to a constant."""
        x, slope = (values, 1.0) if self.of is VALUE else self._function({VALUE.value: values})
        low, high = self.support
        found = -self.family.log_density(x, *self.args) - np.log(np.abs(slope))
        return np.where((x >= low) & (x <= high) & np.isfinite(found), found, np.inf)

    def below(self, values: Array) -> Array:
        """The mass between two values is in proportion to the difference of these."""
        with np.errstate(all="ignore"):
            x = np.clip(self._function({VALUE.value: values})[0], *self.support)
            return np.asarray(self.family.below(x, *self.args))

    def within(self, bounds: tuple[float, float], label: str) -> tuple[float, float]:
        """The bounds, cut to the support. A prior that has no mass in them is refused."""
        if math.isnan(sum(bounds) + sum(self.args)):
            return bounds
        low, high = bounds
        if self.of is VALUE:
            low, high = max(low, self.support[0]), min(high, self.support[1])
        else:
            space = Coordinates([bounds])
            inner = space.values(np.linspace(space.low, space.high, _TESTED_POINTS))[1:-1]
            x, slopes = self._function({VALUE.value: inner})
            if not (np.isfinite(x).all() and ((slopes > 0).all() or (slopes < 0).all())):
                raise StudyError(
                    f"'{self.written}' must only rise or only fall while {label} goes from {low:g} to {high:g}",
                    f"Narrow the bounds of {label} under 'estimate'.",
                )
        least, most = sorted(self.below(np.array([low, high])))
        if not (low < high and least < most) or not (self.family.is_flat or min(most, 1 - least) > _NO_MASS):
            raise StudyError(
                f"this prior puts no mass within the bounds of {label}, {bounds[0]:g} to {bounds[1]:g}",
                f"Widen the bounds under 'estimate', or check the arguments of {self.family.usage}"
                + ": mu is the logarithm of the median" * (self.word == "lognormal")
                + ".",
            )
        if math.isinf(most - least):
            raise StudyError(
                f"{self.word}() has no end at a bound of {label}", "Give it a lower bound above zero."
            )
        return low, high

    def __str__(self) -> str:
        if self.is_flat and not self.args:
            return "log-uniform" if self.word == "loguniform" else self.word
        call = f"{self.word}({', '.join(f'{arg:.4g}' for arg in self.args)})"
        return call if self.of is VALUE else f"{self.written} ~ {call}"


def default_prior(bounds: tuple[float, float]) -> Prior:
    return Prior("loguniform" if bounds[0] > 0 else "uniform")


def read_prior(call: Expr, number: Callable[[Expr], float], of: Expr, written: str) -> Prior:
    """``number`` gives the value of an argument, which is NaN while it waits for another analysis."""
    if call.op not in ("call", "name") or call.value not in FAMILIES:
        known = call.op in ("call", "name")
        raise StudyError(
            f"unknown distribution '{shorten(call.value)}'" if known else "this is no distribution",
            suggest(call.value if known else "", FAMILIES),
        )
    family = FAMILIES[call.value]
    if call.args or not family.is_flat:
        check_arguments(family.usage, len(call.args), family.argument_count, family.argument_count)
    args: Sequence[float] = [number(arg) for arg in call.args]
    words = family.usage[len(call.value) + 1 : -1].split(", ")
    for position, value in enumerate(args):
        if math.isinf(value) or (value <= 0 and position in family.positive):
            raise StudyError(
                f"'{words[position]}' cannot be {value:g} in {family.usage}",
                "Give a finite number" + " above zero" * (position in family.positive) + ".",
            )
    if family.is_flat and args and args[0] >= args[1]:
        raise StudyError(f"the range from {args[0]:g} to {args[1]:g} is empty", f"Write {family.usage}.")
    return Prior(call.value, tuple(args), of, written)
