"""Binding a definition for all values of its indices at once, as arrays, so that it stays one loop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal import limits
from shoal.errors import StudyError
from shoal.expression import arrays, functions
from shoal.expression.evaluate import Array, evaluate
from shoal.expression.tree import Expr, fold, name, names_in, node, walk, where
from shoal.model.namespace import Binder, Namespace, element
from shoal.model.subscripts import Point, chosen

Shape = tuple[int, ...]
Mask = NDArray[np.bool_]


def free_indices(subscripts: Sequence[str | int]) -> list[str]:
    return list(dict.fromkeys(s for s in subscripts if isinstance(s, str)))


def term_count(space: Namespace, tree: Expr, free: Sequence[str]) -> int:
    """How often the innermost term of a parsed tree occurs once it is written out, or 0 if it draws noise."""
    if any(
        n.op == "call" and n.value in functions.NOISE and n.value not in space.lookups for n in walk([tree])
    ):
        return 0

    def count(current: Expr, counts: list[int]) -> int:
        summed = current.args[1:] if current.op == "call" and current.value == "sum" else ()
        return max(counts, default=1) * math.prod(space.indices.get(arg.value, 1) for arg in summed)

    return fold([tree], count)[0] * math.prod(space.indices.get(index, 1) for index in free)


def bind_array(space: Namespace, tree: Expr, free: Sequence[str], used: Mask) -> Expr | None:
    """An array over the ``free`` indices, the last changing fastest, of which the ``used`` elements must be valid.

    It is None if there is a mistake that only binding element by element can name.
    """
    binder = _AxisBinder(space)
    try:
        symbolic = binder.bind(tree, {index: binder.new_axis(index) for index in free})
    except StudyError:
        return None
    lowering = _Lowering(space, binder.lengths)
    shape = lowering.shape_of(range(len(free)))
    (term,) = fold([symbolic], lowering.lower)
    if len(faults := np.flatnonzero(np.broadcast_to(term.invalid, shape).ravel() & used)):
        point = np.unravel_index(faults[0], [space.indices[index] for index in free] or [1])
        space.bind(tree, at={index: int(k) + 1 for index, k in zip(free, point, strict=False)})
        return None
    return term.over(shape)


class _AxisBinder(Binder):
    """Leaves indices as ``axis`` nodes. ``at`` gives each index the number of its axis."""

    def __init__(self, space: Namespace) -> None:
        super().__init__(space, None, None, ())
        self.lengths: list[int] = []

    def new_axis(self, index: str) -> int:
        self.lengths.append(self.space.indices[index])
        return len(self.lengths) - 1

    def index_value(self, value: int) -> Expr:
        return node("axis", (), value)

    def constant(self, bound: Expr) -> float | None:
        return (
            None
            if any(n.op in ("axis", "subscripted", "sum") for n in walk([bound]))
            else super().constant(bound)
        )

    def element(self, base: str, subscripts: Sequence[Expr], at: Mapping[str, int]) -> Expr:
        return node("subscripted", [self.bind(arg, at) for arg in subscripts], base)

    def add_over(self, term: Expr, over: Sequence[str], at: Mapping[str, int]) -> Expr:
        axes = [self.new_axis(index) for index in over]
        return node("sum", [self.bind(term, {**at, **dict(zip(over, axes, strict=True))})], tuple(axes))


class _Term(NamedTuple):
    tree: Expr
    shape: Shape
    """With 1 for each axis that it does not vary along."""
    invalid: Mask
    """Where a subscript is out of range."""

    def over(self, shape: Shape) -> Expr:
        if shape == self.shape or not self.tree.size:
            return self.tree
        if self.tree.op == "constant":
            return arrays.constant(np.broadcast_to(self.tree.value.table.reshape(self.shape), shape))
        return arrays.take(self.tree, _positions(self.shape, shape))


def _positions(shape: Shape, within: Shape) -> arrays.Index:
    return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), within).ravel()


class _Lowering:
    """Each term is an array over just the axes that it varies along."""

    def __init__(self, space: Namespace, lengths: Sequence[int]) -> None:
        self._space, self._lengths = space, lengths

    def shape_of(self, axes: Sequence[int]) -> Shape:
        return tuple(length if axis in axes else 1 for axis, length in enumerate(self._lengths))

    def _known(self, term: _Term) -> Array | None:
        """The values of a term that depends on indices and their sizes alone."""
        if any(key not in self._space.sizes for key in names_in(term.tree)):
            return None
        return np.broadcast_to(evaluate(term.tree, self._space.sizes), math.prod(term.shape)).reshape(
            term.shape
        )

    def lower(self, tree: Expr, args: list[_Term]) -> _Term:
        valid = np.zeros(self.shape_of(()), dtype=bool)
        if tree.op == "axis":
            values = np.arange(1, self._lengths[tree.value] + 1)
            return _Term(arrays.constant(values), self.shape_of([tree.value]), valid)
        own = self.shape_of(tree.value if tree.op == "sum" else ())
        shape = np.broadcast_shapes(own, *(arg.shape for arg in args))
        limits.ARRAY_ELEMENTS.check(math.prod(shape))
        invalid = valid
        for arg in args:
            invalid = invalid | arg.invalid
        if tree.op == "subscripted":
            return self._subscripted(tree.value, args, shape, invalid)
        if tree.op == "sum":
            return self._sum(args[0], shape, tree.value)
        if tree.op == "if" and (test := self._known(args[0])) is not None:
            invalid = args[0].invalid | np.where(test != 0, args[1].invalid, args[2].invalid)
            taken = where(
                arrays.constant(np.broadcast_to(test, shape)), *(arg.over(shape) for arg in args[1:])
            )
            return _Term(taken, shape, invalid)
        found = node(tree.op, [arg.over(shape) for arg in args], tree.value) if args else tree
        if found.size and all(arg.op in ("constant", "number") for arg in found.args):
            found = arrays.constant(evaluate(found))
        return _Term(found, shape, invalid)

    def _sum(self, term: _Term, shape: Shape, axes: Shape) -> _Term:
        kept = tuple(1 if axis in axes else length for axis, length in enumerate(shape))
        # The summed axes change slowest, so that one addition need not wait for the last.
        order = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axes, range(len(axes))).ravel()
        terms = _reordered(term.over(shape), order)
        found = arrays.scatter(terms, _positions(kept, shape)[order], math.prod(kept))
        return _Term(
            found if math.prod(kept) > 1 else arrays.element(found, 0),
            kept,
            np.asarray(term.invalid.any(axes, keepdims=True)),
        )

    def _subscripted(self, base: str, subscripts: Sequence[_Term], shape: Shape, invalid: Mask) -> _Term:
        lengths, flat, computed = self._space.shapes[base], np.zeros(shape, dtype=np.intp), {}
        for position, (subscript, length) in enumerate(zip(subscripts, lengths, strict=True)):
            if (known := self._known(subscript)) is None:
                computed[position], known = subscript.over(shape), np.ones(shape)
            inside = (known >= 1) & (known <= length) & (known == np.floor(known))
            flat, invalid = flat * length + np.where(inside, known - 1, 0).astype(np.intp), invalid | ~inside
        limits.ARRAY_ELEMENTS.check(flat.size * math.prod(lengths[position] for position in computed))
        whole, exists = self._whole(base)

        def candidate(point: Point) -> Expr:
            nonlocal invalid
            places = flat + sum((k - 1) * math.prod(lengths[position + 1 :]) for position, k in point.items())
            invalid = invalid if exists is None else invalid | ~exists[places]
            return (
                arrays.take(whole, places.ravel()) if flat.size > 1 else arrays.element(whole, places.item())
            )

        return _Term(chosen(base, lengths, computed, candidate), shape, invalid)

    def _whole(self, base: str) -> tuple[Expr, Mask | None]:
        """An indexed name as one array, and which of its elements are defined, unless all are."""
        space = self._space
        if base in space.unnamed:
            return space.unnamed[base](), None
        points = itertools.product(*(range(1, length + 1) for length in space.shapes[base]))
        keys = [element(base, point) for point in points]
        exists = np.array([key in space.roles for key in keys])
        filler = keys[exists.argmax()]
        whole = arrays.stack(name(key if there else filler) for key, there in zip(keys, exists, strict=True))
        return whole, None if exists.all() else exists


def _reordered(tree: Expr, order: arrays.Index) -> Expr:
    """``take``, moved inside a product, where it costs nothing for a factor that does not change during a run."""
    if tree.op == "mul" and tree.size:
        return node("mul", [arrays.take(arg, order) for arg in tree.args])
    return arrays.take(tree, order)
