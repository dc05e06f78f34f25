"""Fixed-step methods, applied to the equations themselves: an ODE in fixed steps is a map."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

from shoal.expression.arrays import elements, stack
from shoal.expression.functions import uniform
from shoal.expression.special import gaussian
from shoal.expression.tree import (
    TIME,
    Expr,
    Operand,
    add_up,
    apply,
    as_expr,
    fold,
    maximum,
    minimum,
    name,
    rebuild,
    where,
)
from shoal.model.diffusion import term_of, with_noise
from shoal.model.model import Method, Model, Stage

# For each stage: how far into the step it lies, along the slope of the stage before, and its weight.
_METHODS = {
    "euler": ((0.0, 1.0),),
    "rk2": ((0.0, 1 / 2), (1.0, 1 / 2)),  # Heun's method
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
}
# A stage at the end of a step reads switches in time this share of a step earlier, so they act in the next step.
_BEFORE_END = 1e-6
# A step is a simple ratio up to this denominator, which takes in every number with nine decimals.
_LARGEST_DENOMINATOR = 10**9


def discretise(model: Model, method: Method, dt: float, *, halved: bool = False) -> Model:
    states = [name(state) for state in model.states]
    stages: list[Stage] = []
    slopes: list[list[Expr]] = []
    for reach, weight in _METHODS[method]:
        point = {}
        if slopes:
            point = dict(zip(states, _moved(states, reach * dt, [(1.0, slopes[-1])]), strict=True))
            point[TIME] = TIME + reach * dt
        stages.append(Stage(weight, point, TIME + dt * (1 - _BEFORE_END) if reach == 1 else None))
        slopes.append(stages[-1].of(model.rates))
    stepped = replace(model, kind="map", dt=dt, stages=tuple(stages), updates={}, diffusion=())

    def expand(current: Expr, args: list[Expr]) -> Expr:
        if current.op == "integral":
            return stepped.over_step(args[0])
        return stages[-1].of(args)[0] if current.op == "last_stage" else rebuild(current, args)

    def release(current: Expr, args: list[Expr]) -> Expr:
        return args[0] if current.op == "held" else rebuild(current, args)

    moved = _moved(states, dt, [(stage.weight, row) for stage, row in zip(stages, slopes, strict=True)])
    if model.diffusion:
        terms = model.inline(name(term_of(state)) for state in model.diffusion)
        drifted = dict(zip(model.states, moved, strict=True))
        draw = partial(_half_draw, model.start, dt) if halved else lambda stream: gaussian(uniform(stream))
        moved = list(with_noise(drifted, dict(zip(model.diffusion, terms, strict=True)), dt, draw).values())
    following = [
        maximum(new, minimum(x, 0)) if x.value in model.non_negative else new
        for x, new in zip(states, moved, strict=True)
    ]
    others = fold(model.inline([*model.updates.values(), *model.variables.values()]), expand)
    keys = [*model.states, *model.updates, *model.variables]
    expanded = dict(zip(keys, fold([*following, *others], release), strict=True))
    is_smooth = model.lags and method == "rk4" and not model.diffusion
    return replace(
        stepped,
        slopes=tuple(tuple(fold(slopes[k], release)) for k in (0, -1)) if is_smooth else (),
        equations={state: expanded[state] for state in (*model.states, *model.updates)},
        variables={key: expanded[key] for key in model.variables},
    )


def _half_draw(start: float, dt: float, stream: int) -> Expr:
    """By a Brownian bridge: the noise of two steps adds up to that of one step of twice the length."""
    step = apply("floor", (TIME - start) / dt + 0.5)
    pair = apply("floor", step / 2)
    whole, split = (gaussian(uniform(stream + k, as_expr(step_time(start, 2 * dt, pair)))) for k in (0, 1))
    return (whole + where(step > 2 * pair, -split, split)) / math.sqrt(2)


def _moved(states: list[Expr], dt: float, slopes: list[tuple[float, list[Expr]]]) -> list[Expr]:
    """The states after a step along the weighted slopes. Arrays stay arrays."""
    if any(tree.op == "element" for _, row in slopes for tree in row):
        return elements(
            stack(states) + dt * add_up(weight * stack(row) for weight, row in slopes), len(states)
        )
    return [x + dt * add_up(weight * row[i] for weight, row in slopes) for i, x in enumerate(states)]


def step_time(start: float, dt: float, steps: Expr) -> Operand:
    """The time after some steps, rounded once only, so that three steps of 0.3 make exactly 0.9."""
    top, bottom = as_ratio(dt)
    return (start * bottom + steps * top) / bottom


def as_ratio(step: float) -> tuple[float, float]:
    """A step as a ratio of whole numbers, if it is the double nearest to a simple one."""
    ratio = Fraction(step).limit_denominator(_LARGEST_DENOMINATOR)
    return (float(ratio.numerator), float(ratio.denominator)) if float(ratio) == step else (step, 1.0)
