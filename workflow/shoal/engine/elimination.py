"""Sparse linear systems inside a program, by LU factorisation within the matrix's envelope.

The order of elimination is fixed beforehand, so that all lanes do the same work. There is no pivoting: it is meant
for the matrices of implicit steps, whose diagonal dominates once the step is short enough.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shoal import limits
from shoal.expression.arrays import Index, Tabulated, scatter, spread
from shoal.expression.tree import Expr, node

SCALE, INVERT = 0, -1
# Up to this size any order is quick, and SciPy need not be imported to find a better one.
_LARGEST_UNORDERED = 30


class RowOperations(Tabulated):
    """Changes a copy of an array ``v``, with factors from a second array ``s``, or else from ``v`` itself.

    A row (t, a, b, count) of the table means ``v[t:t+count] -= s[a]*v[b:b+count]``. In place of the count,
    ``SCALE`` means ``v[t] *= s[a]`` and ``INVERT`` means ``v[t] = 1/v[t]``.
    """

    def __call__(self, *args: Expr) -> Expr:
        return node("row_operations", args, self, self.size)

    @property
    def work(self) -> int:
        return int(np.maximum(2 * self.table[:, 3], 1).sum())

    def unroll(self, *args: Any) -> Any:
        values = list(spread(args[0], self.size))
        factors = args[1] if args[1:] else values
        for target, factor, source, count in self.table.tolist():
            if count <= 0:
                values[target] = values[target] * factors[factor] if count == SCALE else 1 / values[target]
            for k in range(count):
                values[target + k] = values[target + k] - factors[factor] * values[source + k]
        return values

    def evaluate(self, *args: Any) -> Any:
        first = np.broadcast_to(args[0], (*args[0].shape[:-1], self.size))
        found = self.unroll(*(list(np.moveaxis(arg, -1, 0)) for arg in (first, *args[1:])))
        return np.stack(np.broadcast_arrays(*found), axis=-1)


class Elimination:
    """The plan for matrices ``shift*I - A``, where A has entries in these rows and columns."""

    def __init__(self, rows: Index, columns: Index, size: int) -> None:
        is_narrow = size <= _LARGEST_UNORDERED or np.abs(rows - columns).max(initial=0) <= 1
        orders = [np.arange(size)] + ([] if is_narrow else [_narrow_order(rows, columns, size)])
        self._order = min(orders, key=lambda order: _work(*_envelope(rows, columns, order)))
        self._first, self._last = _envelope(rows, columns, self._order)
        self.work = _work(self._first, self._last)
        """The number of operations in one factorisation."""
        widths = self._last - self._first + 1
        limits.ARRAY_ELEMENTS.check(widths.sum())
        # Entry (i, j) of the reordered matrix is stored at base[i] + j.
        self._base, self._stored = widths.cumsum() - widths - self._first, int(widths.sum())
        self._rank = np.argsort(self._order)
        self._places = self._base[self._rank[rows]] + self._rank[columns]

    def factorise(self, shift: Expr, entries: Expr) -> Expr:
        """L and U in one array, with the reciprocals of the pivots on the diagonal."""
        base, rows = self._base, np.arange(len(self._order))
        diagonal, (i, k) = base + rows, _ranges(self._first, rows)
        at = base[i] + k
        both = [at, diagonal[k], 0 * k, 0 * k + SCALE, at + 1, at, diagonal[k] + 1, self._last[k] - k]
        steps = np.stack(both, axis=1).reshape(-1, 4)
        needed = (np.arange(len(steps)) % 2 == 0) | (steps[:, 3] > 0)
        pivots = np.stack([diagonal, 0 * rows, 0 * rows, 0 * rows + INVERT], axis=1)
        table = np.concatenate([steps[needed], pivots])[
            np.argsort(np.r_[i.repeat(2)[needed], rows], kind="stable")
        ]
        matrix = scatter(shift, diagonal, self._stored) - scatter(entries, self._places, self._stored)
        return RowOperations.of(table, self._stored)(matrix)

    def solver(self) -> RowOperations:
        """Gives the solution from the right side and the factors."""
        base, order, rows = self._base, self._order, np.arange(len(self._order))

        def subtract(i: Index, k: Index) -> Index:
            return np.stack([order[i], base[i] + k, order[k], 0 * k + 1], axis=1)

        i, k = _ranges(rows + 1, self._last + 1)
        pivots = np.stack([order, base + rows, 0 * rows, 0 * rows + SCALE], axis=1)
        backwards = np.concatenate([subtract(i, k), pivots])[np.argsort(-np.r_[i, rows], kind="stable")]
        return RowOperations.of(
            np.concatenate([subtract(*_ranges(self._first, rows)), backwards]), len(order)
        )


def _ranges(starts: Index, stops: Index) -> tuple[Index, Index]:
    """Each row i, with each k from ``starts[i]`` up to ``stops[i]``."""
    counts = stops - starts
    i = np.repeat(np.arange(len(counts)), counts)
    return i, np.arange(len(i)) + (starts - (counts.cumsum() - counts))[i]


def _envelope(rows: Index, columns: Index, order: Index) -> tuple[Index, Index]:
    """The first and last column of each reordered row, with the entries that elimination fills in."""
    rank = np.argsort(order)
    first, last = np.arange(len(order)), np.arange(len(order))
    np.minimum.at(first, rank[rows], rank[columns])
    np.maximum.at(last, rank[rows], rank[columns])
    for i in range(len(order)):
        last[i] = last[first[i] : i + 1].max()
    return first, last


def _work(first: Index, last: Index) -> int:
    index = np.arange(len(first))
    so_far = np.r_[0, (2 * (last - index) + 1).cumsum()]
    return int((so_far[index] - so_far[first]).sum() + (last - first + 1).sum())


def _narrow_order(rows: Index, columns: Index, size: int) -> Index:
    """Reverse Cuthill-McKee, with the few unknowns that are coupled to most others put last."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    degree = np.bincount(np.r_[rows, columns], minlength=size)
    is_hub = degree > max(4 * np.median(degree), _LARGEST_UNORDERED)
    kept = ~is_hub[rows] & ~is_hub[columns]
    graph = csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape=(size, size))
    order = reverse_cuthill_mckee(graph).astype(np.intp)
    return order[np.argsort(is_hub[order], kind="stable")]
