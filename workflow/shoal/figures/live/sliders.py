"""The sliders of a figure: those that it declares, or the default ones of a simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shoal.errors import AnalysisError, StudyError, shorten, suggest, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import name, names_in
from shoal.figures.context import Context, Run
from shoal.figures.rows import Formula
from shoal.numerics import grids
from shoal.solvers.system import System

MOST_SLIDERS = 8
_USUAL_INTERVALS, _MOST_FRAMES = 10, 41
"""Each frame repeats the figure's analyses, and adds about 30 kB to the page."""


class Slider(NamedTuple):
    name: str
    label: str
    low: float
    high: float
    step: float | None
    value: float
    """That of the figure's first run."""
    varies: bool
    """Whether its runs differ in this value."""

    def frames(self) -> Array:
        """Its values, where each needs a picture of its own."""
        step = self.step or grids.round_step(self.high - self.low, _USUAL_INTERVALS)
        if (self.high - self.low) / step >= _MOST_FRAMES:
            raise StudyError(
                f"this figure is drawn for each step of its slider, and may have at most {_MOST_FRAMES}",
                "Give a longer step.",
                key=("sliders", self.name),
            )
        return grids.by_step(self.low, self.high, step)


def keys_of(system: System, word: str) -> list[str]:
    """The parameters or states that a slider's name stands for in a model, if any."""
    try:
        return system.blueprint.namespace.elements(word, "parameter", "state")
    except StudyError:
        return []


def _values(systems: Sequence[System], word: str) -> list[float]:
    found = []
    for system in systems:
        if keys := keys_of(system, word):
            values = system.parameters if keys[0] in system.parameters else system.values()
            found.append(float(values.get(keys[0], math.nan)))
    return found


def _label(context: Context, system: System, word: str) -> str:
    """The model's words, with the name unless they hold it."""
    quantity, symbol = context.quantity(word, blueprint=system.blueprint), context.symbol(word)
    has_name = symbol in quantity.words.replace(",", " ").split()
    return str(quantity._replace(words=quantity.words if has_name else f"{quantity.words}, {symbol}"))


def _whole_step(system: System, word: str, span: float) -> float | None:
    """For a name that takes only whole multiples, as a count of individuals does."""
    if (multiple := system.blueprint.step_multiples(system.stepping).get(word)) is None or math.isnan(span):
        return None
    if word not in system.blueprint.structural:
        return multiple
    return multiple * max(round(grids.round_step(span, _USUAL_INTERVALS) / multiple), 1)


def declared(
    ranges: Mapping[str, list[Formula]], shown: Sequence[System], systems: Sequence[System], context: Context
) -> list[Slider]:
    """A slider starts at its value in the runs that are ``shown``, or else in any that the figure uses."""
    sliders = []
    for word, written in ranges.items():
        with under("sliders", word):
            if not (values := _values(shown, word) or _values(systems, word)):
                known = [key for s in systems for key in s.blueprint.namespace.having("parameter", "state")]
                raise StudyError(
                    f"no model of this figure has a parameter or state '{shorten(word)}'",
                    suggest(word, known),
                )
            try:
                low, high, *step = numbers = [context.number(number) for number in written]
            except AnalysisError:
                continue
            if low >= high or min(step, default=1) <= 0 or any(map(math.isinf, numbers)):
                raise StudyError("this is no range", "Write [low, high] or [low, high, step].")
        if not any(map(math.isnan, numbers)):  # a result that it refers to has no value
            system = next(system for system in systems if keys_of(system, word))
            label, stride = (
                _label(context, system, word),
                step[0] if step else _whole_step(system, word, high - low),
            )
            value = values[0] if math.isfinite(values[0]) else low
            sliders.append(Slider(word, label, low, high, stride, value, len(set(values)) > 1))
    return sliders


def by_default(runs: Sequence[Run], context: Context) -> list[Slider]:
    """For the numbers that the runs share: parameters, then initial values. Each goes from zero to its double."""
    system, settings = runs[0].system, runs[0].settings
    model, space = system.stepped, system.blueprint.namespace
    definitions = {**model.parameters, **model.initial}
    used = set(names_in(*model.rates, *model.inline(map(name, model.shown)), *definitions.values()))
    swept = {key for word in (*getattr(settings, "over", ()), *runs[0].tags) for key in keys_of(system, word)}
    sliders: list[Slider] = []
    for word in (*space.having("parameter"), *space.having("state")):
        is_free = word in used and word in definitions and definitions[word].op == "number"
        if not is_free or word in swept or word in system.blueprint.structural:
            continue
        values = set(_values([run.system for run in runs], word))
        if len(values) == 1 and math.isfinite(value := values.pop()) and (value or word in model.parameters):
            low, high = sorted((0.0, 2 * value or 1.0))
            sliders.append(
                Slider(
                    word,
                    _label(context, system, word),
                    low,
                    high,
                    _whole_step(system, word, high - low),
                    value,
                    False,
                )
            )
        if len(sliders) == MOST_SLIDERS:
            break
    return sliders
