"""The rightmost roots of det(z I - A - sum of B[k] exp(-z tau[k])) = 0, which decide a delay equation's stability.

The past of each delayed state is replaced by its values at Chebyshev points, which turns the equation into a matrix
(Breda, Maset and Vermiglio's pseudospectral method). A bound on the frequencies of the roots sets the number of
points, and only those of the matrix's eigenvalues are kept that also solve the equation itself.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import Spectrum, eigenvalues, on_cycles

# A polynomial of the first degree, plus the second for each radian, follows a wave to about twelve digits.
_LEAST_DEGREE, _DEGREE_PER_RADIAN = 16, 0.75
# The past adds at most this many rows to the matrix, unless the least degree already needs more.
_MOST_ROWS = 600
# The frequencies at which the gain is tested rise by this factor. Between them, it may be the second times as high.
_FREQUENCY_RATIO, _GAIN_MARGIN = 1.15, 1.02
# In units of one over the longest delay: how far left of the shift a root is still accurate, and the longest Newton
# step that an eigenvalue may need to be a root.
_REACH, _NEWTON_STEP = 10.0, 1e-6
_MOST_SHIFTS = 12
# Roots beyond this many times the matrices' rates only reflect how short a delay is.
_FAR = 100.0


def characteristic_roots(matrices: Array, delays: Array, least_degree: int = 0) -> Spectrum:
    """``matrices`` are A and then each B. The roots come from the right, or are one NaN if stability is in doubt."""
    if not (np.isfinite(matrices).all() and (np.isfinite(delays) & (delays >= 0)).all()):
        return np.full(1, np.nan, dtype=complex)
    acts = (delays > 0) & matrices[1:].any(axis=(1, 2))
    now, past, delays = matrices[0] + matrices[1:][~acts].sum(axis=0), matrices[1:][acts], delays[acts]
    poles, rate = eigenvalues(now), np.abs(eigenvalues(np.abs(matrices).sum(axis=0))).max()
    if not _feeds_back(now, past):
        return poles[np.argsort(-poles.real, kind="stable")]
    longest, shift, degree, roots = delays.max(), 0.0, 0, poles[:0]
    most = max(_MOST_ROWS // np.count_nonzero(past.any(axis=(0, 1))), _LEAST_DEGREE)
    for _ in range(_MOST_SHIFTS):
        # No root right of the shift is missed. So the shift moves left until it has reached one.
        own = now - shift * np.eye(len(now)), past * np.exp(-shift * delays)[:, None, None]
        radians = _highest_frequency(*own, poles - shift, longest) * longest
        needed = _LEAST_DEGREE + math.ceil(_DEGREE_PER_RADIAN * radians)
        if len(roots) and min(needed, most) <= degree:
            break
        degree = min(max(needed, least_degree), most)
        found = shift + _solving(eigenvalues(_generator(*own, delays, degree)), *own, delays)
        roots = found if len(found) else roots
        leading = roots.real.max(initial=-np.inf)
        if not shift and needed > most and not leading > 0:
            return np.full(1, np.nan, dtype=complex)
        if leading >= shift:
            break
        shift = leading if len(roots) else shift - _REACH / longest
    roots = roots[np.abs(roots) <= _FAR * rate]
    return roots[np.argsort(-roots.real, kind="stable")] if len(roots) else np.full(1, np.nan, dtype=complex)


def _feeds_back(now: Array, past: Array) -> bool:
    """Whether some delayed state acts on a state that acts back on it. If none does, the delays move no root."""
    delayed = past.any(axis=0)
    return bool(on_cycles((np.abs(now) + delayed)[None])[0, delayed].any())


def _highest_frequency(now: Array, past: Array, poles: Spectrum, longest: float) -> float:
    """Of the roots with no negative real part. At one, the gain once round the delayed loops is at least 1."""
    damped = np.abs(now)
    np.fill_diagonal(damped, np.maximum(now.diagonal(), 0))
    top = float(np.abs(eigenvalues(damped + np.abs(past).sum(axis=0))).max())
    if top * longest <= 1:
        return top
    count = math.ceil(math.log(top * longest, _FREQUENCY_RATIO)) + 1
    resonances = poles.imag[poles.imag > 0] * (1 + _NEWTON_STEP)
    waves, columns = np.append(np.geomspace(1 / longest, top, count), resonances), past.any(axis=(0, 1))
    responses = np.linalg.pinv(1j * waves[:, None, None] * np.eye(len(now)) - now, 0)[:, columns]
    gains = np.abs(eigenvalues(sum(np.abs(responses @ own[:, columns]) for own in past))).max(axis=1)
    reached = np.append(waves[~(gains * _GAIN_MARGIN < 1)], poles.imag[poles.real >= 0])
    return float(_FREQUENCY_RATIO * reached.max(initial=1 / longest))


@lru_cache(maxsize=64)
def _chebyshev(degree: int) -> tuple[Array, Array, Array]:
    """The points from 0 down to -1, their barycentric weights, and the matrix that differentiates there."""
    points = (np.cos(np.pi * np.arange(degree + 1) / degree) - 1) / 2
    weights = np.resize([1.0, -1.0], degree + 1)
    weights[[0, -1]] /= 2
    slopes = weights / weights[:, None] / (points[:, None] - points + np.eye(degree + 1))
    return points, weights, slopes - np.diag(slopes.sum(axis=1))


def _generator(now: Array, past: Array, delays: Array, degree: int) -> Array:
    """The rates of the states, and then of each delayed state's values over its own longest delay."""
    (points, weights, slopes), size = _chebyshev(degree), len(now)
    delayed = np.flatnonzero(past.any(axis=(0, 1)))
    matrix = np.zeros((size + len(delayed) * degree,) * 2)
    matrix[:size, :size] = now
    for k, state in enumerate(delayed):
        history, used = size + k * degree + np.arange(degree), past[:, :, state].any(axis=1)
        places, span = np.append(state, history), delays[used].max()
        matrix[np.ix_(history, places)] = slopes[1:] / span
        for effect, delay in zip(past[used, :, state], delays[used], strict=True):
            away = -delay / span - points
            shares = weights / away if away.all() else (away == 0) * 1.0
            matrix[:size, places] += np.outer(effect, shares / shares.sum())
    return matrix


def _solving(guesses: Spectrum, now: Array, past: Array, delays: Array) -> Spectrum:
    """The guesses that one short Newton step on the determinant takes to a root, after that step."""
    guesses, unit = guesses[guesses.real * delays.max() > -_REACH], np.eye(len(now))
    fading = np.exp(-np.outer(guesses, delays))
    matrix = guesses[:, None, None] * unit - now - np.tensordot(fading, past, 1)
    slope, step = unit + np.tensordot(fading * delays, past, 1), np.zeros(len(guesses), dtype=complex)
    regular = np.linalg.slogdet(matrix)[0] != 0
    with np.errstate(all="ignore"):
        step[regular] = 1 / np.linalg.solve(matrix[regular], slope[regular]).trace(axis1=1, axis2=2)
    return np.asarray((guesses - step)[np.abs(step) * delays.max() < _NEWTON_STEP])
