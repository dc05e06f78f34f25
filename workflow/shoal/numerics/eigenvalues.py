"""Eigenvalues of batches of matrices, also of those that are far from normal.

Rounding can move the eigenvalues of a long chain with a drift by more than their size, and LAPACK's own balancing
leaves such a matrix as it is. So entries that lie on no cycle are dropped, and the diagonal scaling with the least
Frobenius norm is applied (the aim of Osborne, "On Pre-Conditioning of Matrices"). Neither changes an eigenvalue.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shoal.expression.evaluate import Array
from shoal.numerics.newton import GOLDEN_ANGLE

Spectrum = NDArray[np.complex128]
# A smaller matrix holds no chain long enough to do harm.
_SMALLEST_BALANCED = 5
# Balancing stops when it would change no ratio of two scales by more than e to this power.
_BALANCED, _MOST_BALANCING_STEPS = 1.0, 60
# From this size on, the Perron root alone is found sooner than all the eigenvalues.
_SMALLEST_FOR_PERRON, _MOST_SQUARINGS, _PERRON_PRECISION = 13, 20, 1e-13
# Matrices are squared in groups of this many entries, which fit the cache.
_ENTRIES_AT_ONCE = 100_000
# Entries are changed by the first share, a few roundings; eigenvalues that move by the second are ill-conditioned.
_PERTURBATION, _ILL_CONDITIONED = 1e-15, 1e-6
# With more entries, solving twice more would take seconds.
_MOST_TRIED = 1_000_000
# Guards against division by zero, and against subtracting infinities.
_TINY, _HUGE = 1e-300, 1e300
# A Laplacian is singular, so its diagonal is raised by this share. A step that fails is divided by the second.
_RIDGE, _BACKTRACKING = 1e-9, 4
# As shares of the largest entry: a shift that keeps the powers from cycling, and the least scale of the root's error.
_PERRON_SHIFT, _LEAST_PERRON_SCALE = 0.1, 0.1
# A round has one product with a vector for this many rows, and at least the second number: products are cheap.
_ROWS_PER_PRODUCT, _FEWEST_PRODUCTS = 4, 8
# This share of the real part is added to a modulus, so that the positive eigenvalue wins a tie.
_TIE_BREAK = 1e-9
# Inverse iteration shifts a singular matrix by the first, and by the second too if it is still exactly singular.
_INVERSE_SHIFT, _SECOND_INVERSE_SHIFT = 1.37e-14, 1e-12
# After this many rounds of orthogonal iteration, groups of eigenvalues whose coupling is below the second are apart.
_ORTHOGONAL_ROUNDS, _DECOUPLED = 3, 1e-12
LARGEST_LOG = np.log(_HUGE)
"""The logarithm of the largest modulus that a multiplier is given."""
COMPLEX = 1e-7
"""An imaginary part below this share of the largest eigenvalue is what rounding makes of a double real one."""
REPEATED = 1e-11
"""Eigenvalues that differ by less than this share of the largest are one."""


def eigenvalues(matrices: Array) -> Spectrum:
    """Along the last axis, in no order; NaN where a matrix is not finite."""
    flat = matrices.reshape(int(np.prod(matrices.shape[:-2])), *matrices.shape[-2:])
    found, sound = np.full(flat.shape[:2], np.nan, dtype=complex), np.isfinite(flat).all(axis=(1, 2))
    if flat.shape[1] < _SMALLEST_BALANCED:
        found[sound] = np.linalg.eigvals(flat[sound]) if flat.shape[1] > 1 else flat[sound, 0]
    else:
        symmetric = sound & (flat == flat.swapaxes(1, 2)).all(axis=(1, 2))
        found[symmetric] = np.linalg.eigvalsh(flat[symmetric])
        found[sound & ~symmetric] = np.linalg.eigvals(balance(on_cycles(flat[sound & ~symmetric]))[0])
    return found.reshape(matrices.shape[:-1])


def balancing(matrix: Array) -> Array:
    """The logarithms of the scales that balance one matrix. Their negatives balance its transpose."""
    if len(matrix) < _SMALLEST_BALANCED:
        return np.zeros(len(matrix))
    return np.asarray(balance(on_cycles(matrix[None]))[1][0])


def eigenvectors(matrix: Array, logs: Array | None = None) -> tuple[Spectrum, Spectrum]:
    """The eigenvalues of one matrix, and its right vectors as columns of length 1. ``logs`` is its ``balancing``."""
    logs = balancing(matrix) if logs is None else logs
    with np.errstate(all="ignore"):
        scaled = np.where(matrix != 0, matrix * np.exp(logs - logs[:, None]), matrix)
    scaled, logs = (scaled, logs) if np.isfinite(scaled).all() else (matrix, 0 * logs)
    values, vectors = np.linalg.eig(scaled)
    with np.errstate(all="ignore"):
        sizes = np.log(np.abs(vectors)) + logs[:, None]
        vectors = np.where(vectors != 0, vectors / np.abs(vectors) * np.exp(sizes - sizes.max(axis=0)), 0)
    return values.astype(np.complex128), (vectors / np.linalg.norm(vectors, axis=0)).astype(np.complex128)


def product_eigenvalues(factors: Array) -> Spectrum:
    """Those of ``factors[-1] @ ... @ factors[0]``, with moduli up to 1e300.

    In the product itself, a huge eigenvalue would swamp the others. Orthogonal iteration through the factors first
    parts those of very different sizes, and each group is multiplied out on its own.
    """
    size = factors.shape[1]
    turn, triangles = np.eye(size), factors.copy()
    if size > 1:
        basis = np.linalg.qr(np.cos(np.arange(size * size).reshape(size, size) ** 2 * GOLDEN_ANGLE))[0]
        for _ in range(_ORTHOGONAL_ROUNDS):
            first = basis
            for i, factor in enumerate(factors):
                basis, triangles[i] = np.linalg.qr(factor @ basis)
            turn = first.T @ basis
    cuts, found = [k for k in range(1, size) if np.abs(turn[k:, :k]).max() < _DECOUPLED], []
    for group in map(slice, [0, *cuts], [*cuts, size]):
        product, log_scale = np.eye(group.stop - group.start), 0.0
        for triangle in triangles[:, group, group]:
            product = triangle @ product
            scale = max(np.abs(product).max(), _TINY)
            product, log_scale = product / scale, log_scale + np.log(scale)
        found.append(eigenvalues(turn[group, group] @ product) * np.exp(min(log_scale, LARGEST_LOG)))
    return np.concatenate(found)


def conditioning_notes(matrices: Array) -> list[str]:
    """A note if rounding the entries could move the largest real part or modulus visibly, as trying it shows."""
    matrices = matrices[np.isfinite(matrices).all(axis=(1, 2))]
    if not 0 < matrices.size <= _MOST_TRIED or matrices.shape[1] < _SMALLEST_BALANCED:
        return []
    perturbed = matrices * (1 + _PERTURBATION * np.random.default_rng(0).uniform(-1, 1, matrices.shape))
    first, second = eigenvalues(matrices), eigenvalues(perturbed.swapaxes(1, 2))
    moved = np.maximum(
        *(np.abs(part(first).max(axis=1) - part(second).max(axis=1)) for part in (np.real, np.abs))
    )
    if not (ill := moved > _ILL_CONDITIONED * np.abs(first).max(axis=1)).any():
        return []
    return [
        f"The eigenvalues are ill-conditioned: rounding moves the leading one by about {moved[ill].max():.1g}. "
        "Do not trust them, or a verdict on stability, more closely than that; check with a run."
    ]


def on_cycles(matrices: Array) -> Array:
    """Without the entries that lead from one strongly connected group to another."""
    reaches = (matrices != 0) | np.eye(matrices.shape[1], dtype=bool)
    while not (reaches == reaches.swapaxes(1, 2)).all():
        paths = reaches.astype(np.float32)
        if ((further := paths @ paths > 0) == reaches).all():
            break
        reaches = further
    return np.where(reaches & reaches.swapaxes(1, 2), matrices, 0.0)


def balance(matrices: Array) -> tuple[Array, Array]:
    """The matrices with entry (i, j) multiplied by exp(x[j] - x[i]), and x, found by Newton's method on the norm."""
    count, unit = len(matrices), np.eye(matrices.shape[1])
    x, active, share = np.zeros(matrices.shape[:2]), np.arange(count), np.ones(count)
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(matrices) * (1 - unit))
        logs -= np.maximum(logs.max(axis=(1, 2), keepdims=True, initial=-np.inf), -_HUGE)
        squares = np.exp(2 * logs)
        for _ in range(_MOST_BALANCING_STEPS):
            own = squares[active]
            weights = own + own.swapaxes(1, 2)
            laplacian = unit * (weights.sum(axis=2) * (1 + _RIDGE) + _TINY)[..., None] - weights
            step = np.linalg.solve(laplacian, (own.sum(axis=2) - own.sum(axis=1))[..., None] / 2)[..., 0]
            step *= share[active, None]
            going = np.ptp(step, axis=1) > _BALANCED
            if not len(active := active[going]):
                break
            trial = x[active] + step[going]
            tried = np.exp(2 * (logs[active] + trial[:, None] - trial[..., None]))
            better = tried.sum(axis=(1, 2)) < own[going].sum(axis=(1, 2))
            x[active[better]], squares[active[better]] = trial[better], tried[better]
            share[active] = np.where(better, 1, share[active] / _BACKTRACKING)
    powers = np.rint(x / np.log(2)).astype(int)  # powers of two scale without rounding
    return np.ldexp(matrices, powers[:, None] - powers[..., None]), powers * np.log(2)


def leading_eigenvalue(matrices: Array, *, by_real_part: bool) -> Array:
    """The largest real part, or else the largest modulus, for matrices along the first axis."""
    found = np.full(len(matrices), np.nan)
    if len(matrices) and matrices.shape[1] >= _SMALLEST_FOR_PERRON:
        groups = np.array_split(matrices, min(matrices.size // _ENTRIES_AT_ONCE + 1, len(matrices)))
        with np.errstate(all="ignore"):
            found = np.concatenate([_perron_root(group) for group in groups])
        if not by_real_part:
            found[(matrices.diagonal(0, 1, 2) < 0).any(axis=1)] = np.nan
    values = eigenvalues(matrices[np.isnan(found)])
    found[np.isnan(found)] = (values.real if by_real_part else np.abs(values)).max(axis=1)
    return found


def _perron_root(matrices: Array) -> Array:
    """The rightmost eigenvalue by repeated squaring; NaN where that fails.

    With no negative entry off the diagonal, it lies between the least and the greatest growth of the entries of
    any positive vector (the Collatz-Wielandt bounds), so a value is given only once it is certain.
    """
    matrices, unit = np.ascontiguousarray(matrices), np.eye(matrices.shape[1])
    found, size = np.full(len(matrices), np.nan), np.abs(matrices).max(axis=(1, 2))
    shift = _PERRON_SHIFT * size - matrices.diagonal(0, 1, 2).min(axis=1)
    power = (matrices + shift[:, None, None] * unit) / size[:, None, None]
    active = np.flatnonzero((power >= 0).all(axis=(1, 2)))
    power = power[active]
    for squarings in range(_MOST_SQUARINGS // 2 if len(active) else 0):
        if squarings:
            power = power @ power
            power = power @ power
        vector = power @ np.ones((len(unit), 1))
        power /= vector.max(axis=1, keepdims=True)
        for _ in range(max(len(unit) // _ROWS_PER_PRODUCT, _FEWEST_PRODUCTS)):
            vector = power @ vector
            vector /= vector[:, :1] + vector[:, -1:] + vector[:, len(unit) // 2, None]
        growth = (matrices[active] @ vector / vector)[..., 0]
        low, high = growth.min(axis=1), growth.max(axis=1)
        done = high - low <= _PERRON_PRECISION * np.maximum(np.abs(high), _LEAST_PERRON_SCALE * size[active])
        found[active[done]] = (low + high)[done] / 2
        active, power = active[~done], power[~done]
        if not len(active):
            break
    return found


def spectral_radius(matrices: Array) -> Array:
    """The largest modulus. Up to three rows it comes from a formula, which is far quicker but has only seven digits
    where eigenvalues coincide."""
    if (size := matrices.shape[1]) > 3:
        return leading_eigenvalue(matrices, by_real_part=False)
    with np.errstate(all="ignore"):
        entries = {(i, j): matrices[:, i, j] for i in range(size) for j in range(size)}
        scale = np.maximum(reduce(np.maximum, map(np.abs, entries.values())), _TINY)
        shrink, zero = 1 / scale, np.zeros(())
        padded = [entries[i, j] * shrink if (i, j) in entries else zero for i in range(3) for j in range(3)]
        return np.asarray(_radius_of_three(padded) * scale)


def _radius_of_three(entries: Sequence[Array]) -> Array:
    """By Cardano's formula. The mean eigenvalue is taken out first, which keeps equal eigenvalues accurate."""
    a, b, c, d, e, f, g, h, i = entries
    mean = (a + e + i) / 3
    a, e, i = a - mean, e - mean, i - mean
    # The eigenvalues are the mean plus the roots of x^3 = 3 p x + 2 q.
    p = (a * a + e * e + i * i) / 6 + (b * d + c * g + f * h) / 3
    q = (a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) / 2
    excess = q * q - p * p * p
    outer = np.zeros_like(p)
    one, three = np.flatnonzero(excess > 0), np.flatnonzero((excess <= 0) & (p > 0))
    cube_root = np.cbrt(np.abs(q[one]) + np.sqrt(excess[one]))
    outer[one] = cube_root + p[one] / cube_root
    root = np.sqrt(p[three])
    outer[three] = 2 * root * np.cos(np.arccos(np.fmin(np.abs(q[three]) / (root * root * root), 1)) / 3)
    outer = np.copysign(outer, q)
    # The other two lie at centre +- sqrt(spread).
    centre, spread = np.abs(mean - outer / 2), 3 * p - 0.75 * outer * outer
    pair = np.where(spread < 0, np.sqrt(centre * centre - spread), centre + np.sqrt(np.abs(spread)))
    return np.asarray(np.maximum(np.abs(mean + outer), pair))


def leading_derivatives(matrix: Array, first: Array, second: Array, *, by_real_part: bool) -> Array:
    """The leading eigenvalue and two derivatives, from those of the matrices. They are NaN for a repeated one."""
    found = np.full((3, len(matrix)), np.nan)
    usable = np.flatnonzero(np.isfinite(matrix + first + second).all(axis=(1, 2)))
    values = eigenvalues(matrix[usable])
    # Of a life cycle's eigenvalues with one modulus, the positive one is taken.
    rank = values.real if by_real_part else np.abs(values) + _TIE_BREAK * values.real
    value = np.take_along_axis(values, rank.argmax(axis=1)[:, None], axis=1)
    size = np.abs(values).max(axis=1)
    found[0, usable] = value[:, 0].real if by_real_part else np.abs(value[:, 0])
    simple = (np.abs(values - value) <= REPEATED * size[:, None]).sum(axis=1) == 1
    usable, value, size = usable[simple], value[simple], size[simple]
    shifted = matrix[usable] - value[..., None] * np.eye(matrix.shape[1])
    first, second = first[usable], second[usable]
    left, right = _null_vectors(shifted, size)
    right = right / np.linalg.norm(right, axis=1, keepdims=True)
    left = left / (left @ right)
    slope = left @ first @ right
    bordered = shifted + np.abs(shifted).max(axis=(1, 2), keepdims=True) * right @ left
    vector_slope, regular = slope * right - first @ right, np.isfinite(np.linalg.slogdet(bordered)[1])
    vector_slope[regular], vector_slope[~regular] = (
        np.linalg.solve(bordered[regular], vector_slope[regular]),
        0,
    )
    curvature = left @ second @ right + 2 * left @ first @ vector_slope
    sign = 1 if by_real_part else np.conj(value[:, 0]) / np.abs(value[:, 0])
    found[1:, usable] = (np.stack([slope, curvature])[..., 0, 0] * sign).real
    return found


def _null_vectors(matrices: NDArray[Any], size: Array) -> tuple[Any, Any]:
    """The rows and columns that singular matrices take to zero, by inverse iteration."""
    count = matrices.shape[1]
    shifted = matrices / np.where(size > 0, size, 1)[:, None, None] - _INVERSE_SHIFT * np.eye(count)
    shifted[np.linalg.slogdet(shifted)[0] == 0] -= _SECOND_INVERSE_SHIFT * np.eye(count)
    inverse = np.linalg.inv(shifted)
    inverse /= np.abs(inverse).max(axis=(1, 2), keepdims=True)
    start = 2 + np.cos(np.arange(count) * GOLDEN_ANGLE)
    return start[None] @ inverse @ inverse @ inverse, inverse @ (inverse @ (inverse @ start[:, None]))
