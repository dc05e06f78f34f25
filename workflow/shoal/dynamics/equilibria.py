"""All the equilibria in a box, by Newton's method from many starts, and their types."""

from __future__ import annotations

import numpy as np

from shoal.dynamics.fixed_points import NOISE_MARGIN, FixedPointProblem, found_roots, growth
from shoal.dynamics.signs import remembered
from shoal.dynamics.tolerances import ARRIVED, NEARLY_RETURNED, RETURNED
from shoal.expression.derivative import ROUNDING
from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import COMPLEX, Spectrum
from shoal.numerics.newton import Cells, Linear, newton, solve_linear
from shoal.solvers.request import Values

MOST_FOUND = 2000
# Starts near zero lie up to this many powers of ten closer to it than the others.
_DECADES = 7
_FIRST_STEPS, _LAST_STEPS = 12, 120
# A step that would leave the box goes to this share of the way from its face.
_FROM_THE_FACE = 0.2
# Rounding may put an equilibrium on a face this far outside, as a share of the bounds; or make it differ from itself.
_ROUNDED = 1e-12
# In a start near zero, each state is small with this probability, so that small and large states are mixed.
_SHARE_SMALL = 0.8
# In a start on a face, each state is zero with a probability in this range, so that few or many are absent.
_SHARE_ABSENT = (0.1, 0.7)
# The residual between two roots is tested at this share of the way: not halfway, where a third is likeliest to lie.
_BETWEEN_ROOTS = 0.437
# The error in an equilibrium is taken as at most this share of it, since the estimate fails at a singular Jacobian.
_LARGEST_ERROR = NEARLY_RETURNED / 10
# Growth is neutral within this many times the change which that error makes, since the error is only an estimate.
_ERROR_MARGIN = 4


def _starts(low: Array, high: Array, count: int, random: np.random.Generator) -> Array:
    """A third spread evenly, a third on the faces of the box, and a third at every scale near zero."""
    shape, origin, number = (count, len(low)), np.clip(0, low, high), np.arange(count)[:, None]
    points = low + random.random(shape) * (high - low)
    nearer = origin + (points - origin) * 10 ** -(
        random.uniform(0, _DECADES, (count, 1)) * random.uniform(0.5, 1, shape)
    )
    points[1::3] = np.where(random.random(shape) < _SHARE_SMALL, nearer, points)[1::3]
    on_face = (random.random(shape) < random.uniform(*_SHARE_ABSENT, (count, 1))) & (number % 2 == 0)
    return np.where(on_face & (number % 3 > 0), origin, points)


def find_all(
    problem: FixedPointProblem, values: Values, low: Array, high: Array, bounded: Array, count: int, seed: int
) -> Array:
    """The distinct equilibria, sorted. A state that is not ``bounded`` may have any value from its low end up."""
    points, span = _starts(low, high, count, np.random.default_rng(seed)), high - low
    top, low = np.where(bounded, high, np.inf), np.where(remembered(problem.model), -np.inf, low)

    def in_box(old: Array, new: Array, local: Linear, cells: Cells) -> Array:
        new = np.where(np.isfinite(new), new, old)
        below, above = low + (old - low) * _FROM_THE_FACE, top + (old - top) * _FROM_THE_FACE
        return np.where(new < low, below, np.where(new > top, above, new))

    with np.errstate(all="ignore"):
        free, found, _ = problem.solve(points, values, span, steps=_FIRST_STEPS)
        # Steps that stay in the box find what a free step jumps away from.
        points = newton(
            lambda x, _: problem.linearise(x, values)[0], points, ARRIVED * span, _FIRST_STEPS, in_box
        ).points
        held = np.vstack([points, free[~found & ((free >= low - span) & (free <= top + span)).all(axis=1)]])
        held, also, _ = problem.solve(held, values, span, steps=_LAST_STEPS)
        points = np.vstack([free[found], held[also]])
        slack = _ROUNDED * np.maximum(np.abs(high - span), np.abs(high))
        inside = ((points >= low - slack * (low != 0)) & (points <= top + slack * (high != 0))).all(axis=1)
        distinct = _distinct(problem, values, np.clip(points[inside], low, top), span)
    return distinct[np.lexsort(np.rint(distinct / span / _ROUNDED).T[::-1])] + 0.0


def _distinct(problem: FixedPointProblem, values: Values, points: Array, span: Array) -> Array:
    """Close points are one equilibrium if the residual between them stays within rounding, as at a multiple root."""
    points = points[np.argsort((points != 0).sum(axis=1), kind="stable")]
    kept: list[Array] = []
    while len(points) and len(kept) < MOST_FOUND:
        gaps = np.abs(points - points[0])
        same = (gaps <= ARRIVED * np.abs(points[0]) + ROUNDING * span).all(axis=1)
        if (
            near := ~same & (gaps <= NEARLY_RETURNED * np.abs(points[0]) + RETURNED * span).all(axis=1)
        ).any():
            local = problem.linearise(points[0] + _BETWEEN_ROOTS * (points[near] - points[0]), values)[0]
            same[near] = (np.abs(local.residual) <= NOISE_MARGIN * local.noise).all(axis=1)
        kept.append(np.where(points[0] == 0, 0.0, np.median(points[same], axis=0)))
        points = points[~same]
    return np.reshape(kept, (-1, len(span)))


def neutral_within(problem: FixedPointProblem, values: Values, points: Array, spectrum: Spectrum) -> Array:
    """For each equilibrium, the growth that cannot be told from none, given how well its place is known."""
    local = problem.linearise(points, values)[0]
    with np.errstate(all="ignore"):
        shift = np.abs(solve_linear(local.jacobian, local.noise, np.abs(points)))
        shift = np.fmin(shift, _LARGEST_ERROR * np.abs(points))
        turnover = np.where(points != 0, local.noise / ROUNDING / np.abs(points), 0).max(axis=1)
    moved = problem.spectrum(points + shift, values)
    before, after = (np.sort(growth(problem.model, own), axis=1) for own in (spectrum, moved))
    if problem.lags:  # which of the roots further left are found may differ
        before, after = before[:, -1:], after[:, -1:]
    return np.asarray(
        _ROUNDED * np.fmax(np.abs(spectrum).max(axis=1), turnover)
        + _ERROR_MARGIN * np.abs(after - before).max(axis=1)
    )


def type_of(problem: FixedPointProblem, spectrum: Spectrum, neutral: float) -> str:
    """With a delay, as many roots count as there would be without it."""
    if np.isnan(spectrum).any():
        return "not smooth"
    if problem.lags:
        spectrum = found_roots(spectrum)[: problem.size - len(problem.laws.rows)]
    rates = growth(problem.model, spectrum)
    oscillating = np.abs(spectrum.imag) > COMPLEX * np.abs(spectrum).max()
    if (level := np.abs(rates) <= neutral).any():
        return "centre" if level.all() and oscillating.all() else "non-hyperbolic"
    if rates.min() < 0 < rates.max():
        return "saddle-focus" if oscillating.any() else "saddle"
    return f"{'stable' if rates.max() < 0 else 'unstable'} {'focus' if oscillating.any() else 'node'}"
