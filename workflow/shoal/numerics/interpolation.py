"""Values on a product of grids, read between its nodes along straight lines in each direction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr

T = TypeVar("T", Array, Expr)
# An axis whose gaps differ by less than this share is even, which spares a search.
_EVEN = 1e-9


class Mesh:
    """Each axis rises, and has at least two points. The nodes are numbered with the last axis changing fastest."""

    def __init__(self, axes: Sequence[Array]) -> None:
        self.axes, self.shape = list(axes), [len(axis) for axis in axes]
        self.size = math.prod(self.shape)
        self.strides = [math.prod(self.shape[k + 1 :]) for k in range(len(axes))]
        self._gaps = [np.diff(axis) for axis in axes]
        self._is_even = [np.ptp(gaps) <= _EVEN * gaps[0] for gaps in self._gaps]

    def nodes(self) -> list[Array]:
        return [plane.ravel() for plane in np.meshgrid(*self.axes, indexing="ij")]

    def locate(self, k: int, x: Array) -> tuple[NDArray[np.intp], Array]:
        """The nearest cell along an axis, and the share of the way across it, which beyond the ends leaves [0, 1]."""
        axis, gaps = self.axes[k], self._gaps[k]
        if not self._is_even[k]:
            cell = np.searchsorted(axis[1:-1], x, side="right")
            return cell, (x - axis.take(cell)) / gaps.take(cell)
        position = np.atleast_1d(x - axis[0])
        position *= len(gaps) / (axis[-1] - axis[0])
        first = np.fmax(position, 0.0)  # which gives NaN a cell too
        np.floor(np.fmin(first, len(gaps) - 1.0, out=first), out=first)
        position -= first
        return first.astype(np.intp), position

    def _cells(self, points: Sequence[Array], extend: bool) -> tuple[Any, list[Array]]:
        first, shares = None, []
        for k, (x, stride) in enumerate(zip(points, self.strides, strict=True)):
            cell, share = self.locate(k, x)
            cell = cell * stride if stride > 1 else cell
            first = cell if first is None else first + cell
            shares.append(share if extend else np.clip(share, 0.0, 1.0))
        return first, shares

    def interpolate(self, values: Array, points: Sequence[Array], *, extend: bool) -> Array:
        """Beyond the ends the lines carry on, or without ``extend`` the values stay level."""
        first, shares = self._cells(points, extend)

        def along(k: int, table: Array) -> Array:
            if k == len(shares):
                return np.asarray(table.take(first))
            low, high = along(k + 1, table), along(k + 1, table[self.strides[k] :])
            high -= low
            high *= shares[k]
            high += low
            return high

        return along(0, values)

    def weights(self, points: Sequence[Array], *, extend: bool) -> list[tuple[NDArray[np.intp], Array]]:
        """The nodes that ``interpolate`` reads, each with its weight."""
        first, shares = self._cells(points, extend)
        return [(first + offset, weight) for offset, weight in self.corners(shares)]

    def corners(self, shares: Sequence[T]) -> list[tuple[int, T]]:
        """For each corner of a cell, how far its number is from the first corner's, and its weight."""
        found: list[tuple[int, Any]] = [(0, 1.0)]
        for share, stride in zip(shares, self.strides, strict=True):
            sides = ((0, 1 - share), (stride, share))
            found = [(offset + step, weight * part) for offset, weight in found for step, part in sides]
        return found

    def halved(self, which: Sequence[bool]) -> Mesh:
        """With about every second point along these axes, and the same ends."""

        def half(k: int, axis: Array) -> Array:
            if self._is_even[k]:
                return np.linspace(axis[0], axis[-1], len(axis) // 2 + 1)
            return np.union1d(axis[::2], axis[-1])

        return Mesh([half(k, axis) if which[k] else axis for k, axis in enumerate(self.axes)])
