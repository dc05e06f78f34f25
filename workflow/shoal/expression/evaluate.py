"""The NumPy evaluator: the reference for what every primitive means."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal.errors import StudyError
from shoal.expression.routines import Routine
from shoal.expression.tree import ArrayOperation, Expr, LookupTable, walk

Array = NDArray[np.float64]

# The increment and multipliers of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom number
# generators", with Stafford's constants).
HASH_INCREMENT = 0x9E3779B97F4A7C15
HASH_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def _random(*keys: Array) -> Any:
    state: Any = np.uint64(0)
    for key in keys:
        state = (state ^ np.asarray(key + 0.0).view(np.uint64)) + np.uint64(HASH_INCREMENT)
        for shift, multiplier in HASH_ROUNDS:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(multiplier)
    return ((state >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def _exponent(x: Array) -> Any:
    return ((np.asarray(x).view(np.int64) >> 52) & 0x7FF) - 1023.0


def _exp2i(k: Array) -> Any:
    return np.asarray(np.asarray(k + (2.0**52 + 1023)).view(np.int64) << 52).view(np.float64)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": np.float_power,
    "neg": operator.neg,
    "abs": abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "gt": _truth(np.greater),
    "ge": _truth(np.greater_equal),
    "eq": _truth(np.equal),
    "ne": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "if": lambda test, a, b: np.where(test != 0, a, b),
    "exponent": _exponent,
    "exp2i": _exp2i,
    "random": _random,
    "mix": _random,
}


@cache
def _routine(routine: Routine) -> Callable[..., Any]:
    body = routine.body
    start, step = Evaluator(body.start), Evaluator([body.going, *body.following])

    def run(*args: Array) -> Any:
        given = {key.value: arg for key, arg in zip(routine.arguments, args, strict=True)}
        held = start(given)
        while body.following:
            going, *new = step(given | {key.value: old for key, old in zip(body.carried, held, strict=True)})
            if not going.any():
                break
            held = [np.where(going, *pair) for pair in zip(new, held, strict=True)]
        return np.broadcast_to(held[0], np.broadcast_shapes(*map(np.shape, args)))

    return run


def _look_up(table: LookupTable, xs: Array, ys: Array, slopes: Array, x: Array) -> Any:
    if table.shape != "extrapolate":
        x = np.minimum(np.maximum(x, xs[0]), xs[-1])
    at = np.maximum(np.searchsorted(xs, x, side="right") - 1, 0)
    return ys[at] + slopes[at] * (x - xs[at])


class Evaluator:
    """Trees made ready to be evaluated many times. Values broadcast; nothing warns or raises.

    The value of an array has its elements along a further, last axis.
    """

    def __init__(self, roots: Iterable[Expr]) -> None:
        self.roots = tops = list(roots)
        nodes = list(walk(tops))
        last_use = {arg: current for current in nodes for arg in current.args} | dict.fromkeys(tops)
        self._blank: list[Any] = []
        self._names, self._steps, place, free = [], [], dict[Expr, int](), list[int]()
        for current in nodes:
            is_leaf = current.op in ("name", "number")
            # A result takes the place of one that is spent, so that large arrays are freed early.
            free += [
                place[arg] for arg in dict.fromkeys(current.args) if arg.args and last_use[arg] is current
            ]
            place[current] = at = free.pop() if free and not is_leaf else len(self._blank)
            self._blank += [np.float64(current.value) if current.op == "number" else None] * (
                at == len(self._blank)
            )
            if current.op == "name":
                self._names.append((at, current.value))
            elif not is_leaf:
                self._steps.append((at, _operation(current), _getter([place[arg] for arg in current.args])))
        self._results = [place[root] for root in tops]

    def __call__(self, values: Mapping[str, ArrayLike]) -> list[Array]:
        slots = self._blank.copy()
        for at, key in self._names:
            slots[at] = np.asarray(values[key], dtype=np.float64)[
                ()
            ]  # scalars are far quicker than arrays of one
        with np.errstate(all="ignore"):
            for at, operation, arguments in self._steps:
                slots[at] = operation(*arguments(slots))
        return [np.asarray(slots[at]) for at in self._results]


def _getter(places: Sequence[int]) -> Callable[[list[Any]], Sequence[Any]]:
    if len(places) > 1:
        return operator.itemgetter(*places)
    return operator.itemgetter(slice(places[0], places[0] + 1) if places else slice(0))


def _operation(current: Expr) -> Callable[..., Any]:
    operation: Callable[..., Any]
    if current.op in OPERATIONS:
        operation = OPERATIONS[current.op]
    elif isinstance(current.value, Routine):
        operation = _routine(current.value)
    elif isinstance(current.value, ArrayOperation):
        operation = current.value.evaluate
    elif current.op == "delay":
        raise StudyError(
            "this cannot be computed for a model with a delay, whose rates depend on its past",
            "Run the model with 'simulate', or take measures such as final, mean or peak.",
        )
    else:
        table = current.value
        operation = partial(_look_up, table, np.array(table.x), np.array(table.y), np.array(table.slopes()))
    if not current.size or current.op == "stack" or all(arg.size for arg in current.args):
        return operation
    sizes = [arg.size for arg in current.args]
    return lambda *args: operation(
        *[arg if size else np.asarray(arg)[..., None] for arg, size in zip(args, sizes, strict=True)]
    )


def evaluate(tree: Expr, values: Mapping[str, ArrayLike] | None = None) -> Array:
    return Evaluator([tree])(values or {})[0]
