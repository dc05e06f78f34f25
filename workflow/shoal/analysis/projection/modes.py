"""The eigenvalues of a population's matrix in order of dominance, with their vectors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shoal.dynamics.fixed_points import dominance
from shoal.engine.threads import thread_count, using_threads
from shoal.expression.evaluate import Array
from shoal.model.model import Model
from shoal.numerics.arnoldi import leading_eigenvectors
from shoal.numerics.eigenvalues import COMPLEX, Spectrum, balancing, eigenvectors

# What rounding leaves of zero in a vector of length 1.
_ZERO_ENTRY = 1e-12
# Eigenvalues are equally dominant if they differ by less than this share of the largest.
_TIE = 1e-10
MOST_IN_FULL = 2000
"""Of a matrix with more states, only the leading modes are sought, and only the entries that are not zero listed."""


class Modes(NamedTuple):
    values: Spectrum
    right: Array
    """By mode and state; NaN for a complex or repeated eigenvalue."""
    left: Array


def _eigensystem(matrix: Array, *, by_real_part: bool) -> tuple[Spectrum, Spectrum, Spectrum]:
    if len(matrix) > MOST_IN_FULL:
        import scipy.sparse.linalg  # noqa: F401 (its BLAS must be loaded to be held to one thread)

        with using_threads(thread_count()):
            if leading := leading_eigenvectors(matrix, by_real_part=by_real_part):
                return leading
    logs = balancing(matrix)
    (values, right), (transposed, left) = eigenvectors(matrix, logs), eigenvectors(matrix.T, -logs)
    return values, right, left[:, np.abs(values[:, None] - transposed).argmin(axis=1)]


def modes_of(matrix: Array, *, by_real_part: bool) -> Modes:
    values, vectors, covectors = _eigensystem(matrix, by_real_part=by_real_part)
    size = np.abs(values).max() or 1.0
    rank = values.real.copy() if by_real_part else np.abs(values)
    # The cycle of an imprimitive matrix ties with its positive root, up to rounding.
    rank[rank >= rank.max() - _TIE * size] = rank.max()
    order = np.lexsort((-values.imag, -values.real, -rank))
    values, vectors, covectors = values[order], vectors[:, order], covectors[:, order]
    right, left = np.full((2, len(values), len(matrix)), np.nan)
    for k, value in enumerate(values):
        if value.imag or np.count_nonzero(np.abs(values - value) <= COMPLEX * size) > 1:
            continue
        vector, covector = vectors[:, k].real, covectors[:, k].real
        # The dominant vector sums to 1; in the others, the first entry that is not zero is 1.
        first = vector[np.abs(vector) > _ZERO_ENTRY][0]
        right[k] = vector / (vector.sum() if k == 0 and abs(vector.sum()) > _ZERO_ENTRY else first) + 0.0
        if overlap := covector @ right[k]:
            left[k] = covector / overlap + 0.0
    return Modes(values, right, left)


def mode_notes(model: Model, modes: Modes) -> list[str]:
    leading, rank = modes.values[0], dominance(model, modes.values)
    if np.isnan(modes.right[0]).any():
        what = "complex" if abs(leading.imag) > COMPLEX * abs(leading) else "repeated"
        return [
            f"The dominant eigenvalue is {what}, so there is no single stable structure and there are no sensitivities."
        ]
    if model.kind == "map" and leading.real < 0:
        return [f"The dominant eigenvalue, {leading.real:.6g}, is negative; the growth rate is its modulus."]
    ties = np.count_nonzero(rank >= rank[0] - _TIE * np.abs(modes.values).max())
    if model.kind == "map" and ties > 1:
        return [
            f"The matrix is imprimitive: {ties} eigenvalues share the largest modulus. The structure cycles for "
            "ever, and the stable structure is its average over a cycle, with growth taken out."
        ]
    return []
