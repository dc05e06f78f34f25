"""The expectation over the draws of one step, by a product of quadrature rules.

Each draw is replaced by a name, which takes all its nodes along an axis of its own. Where a comparison or ``floor``
makes the outcome jump with a draw, the rule is split at the jump, so that a chance such as ``uniform(0, 1) < p`` is
exact. The cases, each a state with a choice, lie along the last axis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from shoal.expression.derivative import tangent
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.functions import COUNTS
from shoal.expression.tree import ONE, Expr, apply, dependents, name, names_in, number, replace_nodes, walk
from shoal.numerics.scan import narrow

# A normal draw is followed this many standard deviations out, beyond which lies a chance of 2e-9.
_REACH = 6.0
# With more nodes, evenly spaced ones do better than Gauss and Hermite's on a value with a bend.
_MOST_HERMITE = 11
# A piece of a normal draw needs this many nodes to follow the density.
_FEWEST_IN_PIECE = 20
# Jumps at fixed places are sought among so many points. With more of them than this, none is worth a split.
_JUMP_SCAN, _MOST_JUMPS = 4097, 64
_BISECTIONS = 26
# A count has up to this many times the nodes of another draw. One with more likely values skips some.
_COUNT_FACTOR = 3
_ORDERINGS = ("lt", "le", "gt", "ge")


class Draw(NamedTuple):
    key: str
    kind: str
    """``uniform`` or ``normal``, in their standard forms, or that of a count."""
    arguments: tuple[Expr, ...] = ()
    """Those of a count, which may hold earlier draws."""

    @property
    def middle(self) -> Expr:
        """The draw without its noise."""
        if self.kind not in COUNTS:
            return number(0.5 if self.kind == "uniform" else 0)
        size, shape = self.arguments[0], self.arguments[-1]
        return apply("floor", (size * shape if self.kind == "binomial" else size) + 0.5)


def name_draws(trees: Sequence[Expr]) -> tuple[list[Expr], list[Draw]]:
    """The trees with a name in place of each draw, and the draws, each after those that it depends on."""
    nodes = list(walk(trees))
    present, draws, named = set(nodes), list[Draw](), dict[Expr, Expr]()

    def add(tree: Expr, kind: str, arguments: Sequence[Expr] = ()) -> None:
        draws.append(Draw(f"$draw {len(draws)}", kind, tuple(replace_nodes(arguments, named))))
        named[tree] = name(draws[-1].key)

    for tree in nodes:
        if tree.op == "random" and tree.args[-1].op == "number":  # the two factors of Box and Muller's normal
            other = apply("random", *tree.args[:-1], tree.args[-1] + 1)
            radius, angle = apply("sqrt", -2 * apply("log", tree)), apply("cos", 2 * math.pi * other)
            if radius in present and angle in present:
                add(radius, "normal")
                named[angle] = ONE
        elif tree.op == "gaussian":
            add(tree, "normal")
    for tree in list(walk(trees, stop=named.__contains__)):
        if tree.op == "random" and tree.args[2].op != "number":
            add(tree, "uniform")
    for tree in nodes:
        if tree.op in COUNTS:
            add(tree, tree.op, tree.args[1:])
    return replace_nodes(trees, named), draws


def without_noise(tree: Expr, draws: Sequence[Draw]) -> Expr:
    for draw in reversed(draws):
        (tree,) = replace_nodes([tree], {name(draw.key): draw.middle})
    return tree


class Quadrature:
    """For trees that ``name_draws`` has made, with about ``order`` nodes for each draw."""

    def __init__(self, trees: Sequence[Expr], draws: Sequence[Draw], order: int) -> None:
        roots = [*trees, *(tree for draw in draws for tree in draw.arguments)]
        self._rules = [
            _Count(draw, order)
            if draw.kind in COUNTS
            else _Continuous(draw, order, roots, [later.key for later in draws[k + 1 :]])
            for k, draw in enumerate(draws)
        ]
        self.size = math.prod(rule.size for rule in self._rules)
        """The number of outcomes of one case, at most."""

    def __call__(self, values: Mapping[str, Array]) -> tuple[dict[str, Array], Array]:
        """The values with those of the draws added, and the probability of each outcome."""
        found, weights = dict(values), np.ones(1)
        for rule in self._rules:
            found[rule.key], own = rule.nodes(found, weights.ndim)
            weights = weights * own
        return found, weights


def expectation(values: Array, weights: Array) -> Array:
    """By case. An outcome that cannot happen does not count, even if it has no value."""
    if values.ndim <= 1:
        return values
    terms = values * weights if weights.all() else np.where(weights == 0, 0.0, values * weights)
    return np.asarray(terms.reshape(-1, terms.shape[-1]).sum(axis=0))


def _leading(values: Array, axes: int) -> Array:
    """Along a new axis, before so many others."""
    return values.reshape(-1, *[1] * axes)


@cache
def _legendre(order: int) -> tuple[Array, Array]:
    """On [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


@cache
def _normal(order: int) -> tuple[Array, Array]:
    if order <= _MOST_HERMITE:
        points, weights = np.polynomial.hermite_e.hermegauss(order)
    else:
        points = np.linspace(-_REACH, _REACH, order)
        weights = np.exp(-points * points / 2)
    return points, weights / weights.sum()


def _is_jump(tree: Expr) -> bool:
    return tree.op in (*_ORDERINGS, "floor") or (tree.op == "lookup" and tree.value.shape == "hold")


class _Continuous:
    def __init__(self, draw: Draw, order: int, roots: Sequence[Expr], later: Sequence[str]) -> None:
        self.key, self._is_normal, self._order = draw.key, draw.kind == "normal", order
        self._ends = np.array([-_REACH, _REACH] if self._is_normal else [0.0, 1.0])
        self._fixed = self._ends
        self._moving: list[tuple[Evaluator, bool]] = []
        """The differences whose signs make jumps that move with the case, and whether each is linear in the draw."""
        own = name(draw.key)
        unsplit = {own}  # the nodes that change with the draw within a piece
        for tree in walk(roots):
            if not unsplit.isdisjoint(tree.args) and not (_is_jump(tree) and self._split_at(tree, later)):
                unsplit.add(tree)
        pieces = len(self._fixed) + len(self._moving) - 1
        if unsplit.isdisjoint(roots) and all(is_linear for _, is_linear in self._moving):
            self._order = 1
        elif pieces > 1:
            self._order = max(-(-order // pieces), _FEWEST_IN_PIECE if self._is_normal else min(order, 5))
        self._is_whole, self.size = pieces == 1, pieces * self._order

    def _split_at(self, jump: Expr, later: Sequence[str]) -> bool:
        used = set(names_in(jump))
        if used == {self.key}:
            evaluator, points = Evaluator([jump]), np.linspace(self._ends[0], self._ends[1], _JUMP_SCAN)

            def side(x: Array) -> Array:
                return np.nan_to_num(evaluator({self.key: x})[0])

            changes = np.flatnonzero(np.diff(side(points)))
            if len(changes) <= _MOST_JUMPS:
                self._fixed = np.union1d(self._fixed, narrow(side, points[changes], points[changes + 1])[1])
            return len(changes) <= _MOST_JUMPS
        if jump.op not in _ORDERINGS or not used.isdisjoint(later):
            return False
        gap = jump.args[0] - jump.args[1]
        (slope,) = tangent([gap], {self.key: ONE})
        inner = dependents([gap], [name(self.key)])
        self._moving.append(
            (Evaluator([gap]), self.key not in names_in(slope) and not any(map(_is_jump, inner)))
        )
        return True

    def _root(self, gap: Evaluator, is_linear: bool, values: Mapping[str, Array]) -> Array:
        """Where the gap changes sign, or else an end."""
        low, high = self._ends
        first, last = (gap({**values, self.key: end})[0] for end in (low, high))
        if is_linear:
            return np.asarray(np.fmin(np.fmax(low + (high - low) * first / (first - last), low), high))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            same = (gap({**values, self.key: middle})[0] > 0) == (first > 0)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return np.asarray(high)

    def nodes(self, values: Mapping[str, Array], axes: int) -> tuple[Array, Array]:
        if self._is_whole:
            points, weights = (_normal if self._is_normal else _legendre)(self._order)
            return _leading(points, axes), _leading(weights, axes)
        cuts = [*_leading(self._fixed, axes), *(self._root(*moving, values) for moving in self._moving)]
        edges = np.sort(np.broadcast_arrays(*cuts), axis=0)[:, None]
        shares, weights = (_leading(part, axes) for part in _legendre(self._order))
        points, chances = edges[:-1] + np.diff(edges, axis=0) * shares, np.diff(edges, axis=0)
        if self._is_normal:
            from scipy.special import ndtr

            weights = weights * np.exp(-points * points / 2)
            weights /= weights.sum(axis=1, keepdims=True)
            chances = np.diff(ndtr(np.where(np.abs(edges) < _REACH, edges, edges * np.inf)), axis=0)
        shape = (-1, *points.shape[2:])
        return points.reshape(shape), (weights * chances).reshape(shape)


class _Count:
    """Every likely value with its probability. Of too many, some are skipped, and the others stand for them."""

    def __init__(self, draw: Draw, order: int) -> None:
        self.key, self._kind, self.size = draw.key, draw.kind, _COUNT_FACTOR * order
        self._arguments = Evaluator(draw.arguments)

    def nodes(self, values: Mapping[str, Array], axes: int) -> tuple[Array, Array]:
        from scipy.special import gammaln, xlog1py, xlogy

        given = self._arguments(values)
        size, shape = given[0], given[-1]
        scale: Array | float
        most: Array | float
        # The scale is that of the upper tail, which falls off more slowly than a normal one.
        if self._kind == "binomial":
            mean, variance, scale, most = size * shape, size * shape * (1 - shape), 0.5, size
        elif self._kind == "poisson":
            mean, variance, scale, most = size, size, 0.5, np.inf
        else:
            mean, variance, scale, most = size, size * (1 + size / shape), 0.5 + size / shape, np.inf
        reach = _REACH * np.sqrt(variance) + 2 * _REACH * scale * (variance > 0)
        low = np.maximum(np.floor(mean - reach), 0)
        width = np.minimum(np.ceil(mean + reach), most) - low
        count = int(min(np.nan_to_num(width).max() + 1, self.size))
        steps = _leading(np.arange(-1.0, count + 1), axes)
        stretch = np.maximum(width - (count - 1), 0) * (np.clip(steps / max(count - 1, 1), 0, 1)) ** 2
        padded = low + steps + np.floor(stretch)
        k = np.minimum(padded[1:-1], low + width)
        if self._kind == "binomial":
            logs = xlogy(k, shape) + xlog1py(size - k, -shape) - gammaln(size - k + 1)
        elif self._kind == "poisson":
            logs = xlogy(k, mean)
        else:
            logs = gammaln(k + shape) + xlogy(k, mean / (mean + shape))
        logs = logs - gammaln(k + 1)
        weights = np.exp(logs - logs.max(axis=0)) * (padded[2:] - padded[:-2]) * ~(padded[1:-1] > k)
        return k, weights / weights.sum(axis=0)
