"""The leading eigenvalues of a large matrix, by Arnoldi's method, where their error can be shown to be small."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import Spectrum

_WANTED, _BASIS, _MOST_RESTARTS = 12, 60, 200
# The most by which an eigenvalue may be off, as a share of the largest entry; and the dominant vector, of length 1.
_VALUE_ERROR, _VECTOR_ERROR = 1e-10, 1e-8


def leading_eigenvectors(matrix: Array, *, by_real_part: bool) -> tuple[Spectrum, Spectrum, Spectrum] | None:
    """Two or more leading eigenvalues, with their right and left vectors as columns of length 1.

    It is None unless the dominant one is simple, and ahead of the last one found. An error is bounded, to first order,
    by the residual over the product of the two vectors, which is small for a matrix that is far from normal.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import ArpackError, eigs

    sparse, starts = csr_array(matrix), np.random.default_rng(0).uniform(1, 2, (3, len(matrix)))
    rank, slack = np.real if by_real_part else np.abs, _VALUE_ERROR * np.abs(matrix).max()

    def found(own: Any, start: Array) -> tuple[Spectrum, Spectrum]:
        which: Literal["LR", "LM"] = "LR" if by_real_part else "LM"
        values, vectors = eigs(own, _WANTED, which=which, v0=start, ncv=_BASIS, maxiter=_MOST_RESTARTS)
        order = np.lexsort((-values.imag, -rank(values)))
        return values[order], vectors[:, order] / np.linalg.norm(vectors[:, order], axis=0)

    try:
        (values, right), (_, again), (transposed, left) = map(found, (sparse, sparse, sparse.T), starts)
    except ArpackError:
        return None
    left = left[:, np.abs(values[:, None] - transposed).argmin(axis=1)]
    residuals = np.linalg.norm(matrix @ right - right * values, axis=0)
    residuals += np.linalg.norm(matrix.T @ left - left * values, axis=0)
    count = np.logical_and.accumulate(residuals <= slack * np.abs((left * right).sum(axis=0))).sum()
    # A repeated eigenvalue may be found only once, but its vector then depends on the start.
    is_simple = np.linalg.norm(again[:, 0] - np.vdot(right[:, 0], again[:, 0]) * right[:, 0]) < _VECTOR_ERROR
    if count < 2 or not is_simple or rank(values[-1]) >= rank(values[0]) - slack:
        return None
    return values[:count], right[:, :count], left[:, :count]
