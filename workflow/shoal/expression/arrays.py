"""Arrays in trees, which keep an equation with a large index as one loop.

An array is flat and has a fixed length. Primitives act on each element, and five operations do the rest:
``constant``, ``stack`` (scalars to an array), ``element``, ``take`` (gather) and ``scatter`` (add up by position).
A scalar may stand wherever an array can, and then counts for every element.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal.expression.tree import (
    ZERO,
    ArrayOperation,
    Expr,
    add_up,
    maximum,
    node,
    number,
    rebuild,
    walk,
    where,
)

Index = NDArray[np.intp]
REARRANGING = ("stack", "element", "take", "scatter")
"""The operations that are linear in their arguments."""
# Fewer elements than this from one array are copied one by one, which is no slower than a loop.
_SHORTEST_LOOP = 8
# About this many rows of a long table go into its hash.
_HASHED = 500


class Tabulated(ArrayOperation):
    """An operation that is defined by a table and a length."""

    def __init__(self, table: NDArray[Any], size: int) -> None:
        self.table, self.size = table, size
        self._hash = hash((size, len(table), table[:: len(table) // _HASHED | 1].tobytes()))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, type(self))
            and self.size == other.size
            and np.array_equal(self.table.view(np.int64), other.table.view(np.int64))
        )

    @property
    def work(self) -> int:
        return len(self.table)

    @classmethod
    def of(cls, index: ArrayLike, size: int | None = None) -> Self:
        table = np.asarray(index, dtype=np.intp)
        return cls(table, len(table) if size is None else size)


class _Constant(Tabulated):
    def __call__(self, *args: Expr) -> Expr:
        return node("constant", (), self, self.size)

    def evaluate(self, *args: Any) -> Any:
        return self.table

    def unroll(self, *args: Any) -> Any:
        return [number(value) for value in self.table.tolist()]


class _Take(Tabulated):
    def __call__(self, *args: Expr) -> Expr:
        (source,) = args
        if not source.size or (source.size == self.size and _counts_up(self.table)):
            return source
        if source.op == "constant":
            return constant(source.value.table[self.table])
        if source.op == "take":
            return take(source.args[0], source.value.table[self.table])
        return node("take", args, self, self.size)

    def evaluate(self, *args: Any) -> Any:
        return args[0].take(self.table, axis=-1)

    def unroll(self, *args: Any) -> Any:
        return [args[0][k] for k in self.table.tolist()] if isinstance(args[0], list) else args[0]


class _Scatter(Tabulated):
    def __call__(self, *args: Expr) -> Expr:
        if args[0] is ZERO or not len(self.table):
            return ZERO
        if len(self.table) == self.size and _counts_up(self.table):
            return args[0]
        return node("scatter", args, self, self.size)

    def evaluate(self, *args: Any) -> Any:
        batch = args[0].shape[:-1]
        terms = np.broadcast_to(args[0], (*batch, len(self.table))).reshape(-1, len(self.table))
        places = self.table if len(terms) == 1 else self.table + self.size * np.arange(len(terms))[:, None]
        return np.bincount(places.ravel(), terms.ravel(), len(terms) * self.size).reshape(*batch, self.size)

    def unroll(self, *args: Any) -> Any:
        sums = [ZERO] * self.size
        for k, term in zip(self.table.tolist(), spread(args[0], len(self.table)), strict=True):
            sums[k] = sums[k] + term
        return sums


class _Largest(Tabulated):
    def __call__(self, *args: Expr) -> Expr:
        return node("largest", args, self, 1) if args[0].size else args[0]

    def evaluate(self, *args: Any) -> Any:
        return args[0].max(axis=-1, keepdims=True, initial=0)

    def unroll(self, *args: Any) -> Any:
        return [maximum(*dict.fromkeys(spread(args[0], 1)))]


@dataclass(frozen=True)
class _Element(ArrayOperation):
    position: int

    def __call__(self, *args: Expr) -> Expr:
        (source,) = args
        match source.op:
            case "stack":
                return source.args[self.position]
            case "constant":
                return number(source.value.table[self.position])
            case "take":
                return element(source.args[0], int(source.value.table[self.position]))
        return node("element", args, self, 0) if source.size else source

    def evaluate(self, *args: Any) -> Any:
        return args[0][self.position] if args[0].ndim == 1 else args[0][..., self.position]

    def unroll(self, *args: Any) -> Any:
        return args[0][self.position] if isinstance(args[0], list) else args[0]


@dataclass(frozen=True)
class _Stack(ArrayOperation):
    def __call__(self, *args: Expr) -> Expr:
        if all(arg.op == "number" for arg in args):
            return constant([arg.value for arg in args])
        by_source: dict[Expr | None, list[int]] = {}
        for k, arg in enumerate(args):
            by_source.setdefault(arg.args[0] if arg.op == "element" else None, []).append(k)
        loose, parts = by_source.pop(None, []), []
        for source, places in by_source.items():
            if source is None or len(places) < min(_SHORTEST_LOOP, len(args)):
                loose += places
            else:
                taken = take(source, [args[k].value.position for k in places])
                parts.append(scatter(taken, places, len(args)))
        if not parts:
            return node("stack", args, self, len(args))
        return add_up([*parts, scatter(stack([args[k] for k in loose]), loose, len(args))])

    def evaluate(self, *args: Any) -> Any:
        shapes = {arg.shape for arg in args}
        if shapes == {()}:
            return np.array(args)
        # Each element's values lie together in memory, which is what sums over a short array need to be quick.
        joined = np.empty((len(args), *np.broadcast_shapes(*shapes)))
        for k, arg in enumerate(args):
            joined[k] = arg
        return joined.transpose(*range(1, joined.ndim), 0)

    def unroll(self, *args: Any) -> Any:
        return list(args)


def _counts_up(index: Index) -> bool:
    return bool(index[0] == 0 and index[-1] == len(index) - 1 and (np.diff(index) == 1).all())


def array_name(text: str, size: int) -> Expr:
    return node("name", (), text, size)


def constant(values: ArrayLike) -> Expr:
    table = np.ravel(np.asarray(values, dtype=np.float64))
    if not len(table) or (table == table[0]).all():
        return number(table[0]) if len(table) else ZERO
    return _Constant(table, len(table))()


def stack(scalars: Iterable[Expr]) -> Expr:
    return _Stack()(*scalars)


def element(array: Expr, position: int) -> Expr:
    return _Element(position)(array)


def elements(array: Expr, size: int) -> list[Expr]:
    return [element(array, k) for k in range(size)]


def take(array: Expr, index: ArrayLike) -> Expr:
    """The array whose element k is ``array[index[k]]``."""
    operation = _Take.of(index)
    return operation(array) if operation.size else ZERO


def scatter(array: Expr, index: ArrayLike, size: int) -> Expr:
    """The array whose element m is the sum, in order, of each ``array[k]`` with ``index[k] == m``."""
    return _Scatter.of(index, size)(array)


def total(array: Expr, size: int) -> Expr:
    return element(scatter(array, np.zeros(size), 1), 0)


def largest(array: Expr) -> Expr:
    """Of an array with no negative element. It has no derivative, and is meant for the solvers' own tests."""
    return element(_Largest.of(np.zeros(array.size), 1)(array), 0)


def spread(value: Expr | list[Expr], size: int) -> list[Expr]:
    return value if isinstance(value, list) else [value] * size


def work(roots: Iterable[Expr], *, arrays_only: bool = False) -> int:
    """The number of operations on single numbers that the trees take."""
    return sum(
        n.value.work if isinstance(n.value, Tabulated) else max(n.size, not arrays_only)
        for n in walk(roots)
        if n.args and n.op != "element"
    )


def unrolled(roots: Iterable[Expr]) -> list[Any]:
    """The trees in scalar nodes alone: a list of them for each array."""
    tops = list(roots)
    done: dict[Expr, Any] = {}
    for tree in walk(tops):
        args = [done[arg] for arg in tree.args]
        if not tree.size and tree.op != "element":
            done[tree] = rebuild(tree, args)
        elif tree.op == "name":
            done[tree] = elements(tree, tree.size)
        elif isinstance(tree.value, ArrayOperation):
            done[tree] = tree.value.unroll(*args)
        else:
            columns = zip(*(spread(arg, tree.size) for arg in args), strict=True)
            done[tree] = [_simplified(tree, own) for own in columns]
    return [done[root] for root in tops]


def _simplified(like: Expr, args: Sequence[Expr]) -> Expr:
    match like.op:
        case "add":
            return args[0] + args[1]
        case "sub":
            return args[0] - args[1]
        case "mul":
            return args[0] * args[1]
        case "if" if like.value is None:
            return where(*args)
    return node(like.op, args, like.value)
