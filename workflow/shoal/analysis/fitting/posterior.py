"""A sample from a fit's posterior: its modes, the space in which chains move, and the chains themselves."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shoal.analysis.fitting.levenberg_marquardt import levenberg_marquardt
from shoal.analysis.fitting.objective import Objective
from shoal.analysis.fitting.priors import Prior
from shoal.analysis.fitting.profile import ROUGH, trace_profiles
from shoal.analysis.fitting.search import MODE_MARGIN, Optima
from shoal.errors import AnalysisError
from shoal.expression.evaluate import Array
from shoal.numerics import mcmc
from shoal.numerics.mixture import Mixture

# The curvature, in the sampler's space, of an even prior between two bounds.
_FLAT_CURVATURE = 0.4
# An optimum on a bound is moved inwards by at most one over this, as a share of the range.
_LEAST_PULL = 4
# An optimum belongs to a known mode if its squared Mahalanobis distance from that is less than this.
_SAME_MODE = 9
# Modes within this much log mass of the largest matter. The first guess has at most so many components.
_MATTERS, _MOST_MODES = 8, 80
# With several modes, waves go on until two in a row bring no new one, and one more for each so many modes.
_QUIET_WAVES, _MODES_PER_WAVE, _MOST_WAVES = 2, 5, 20
# Profiles are followed up to this height, where the density has fallen by a factor of 25,000.
_RIDGE_HEIGHT = 4.5
# Where the posterior over the guess is this much higher than at the best fit, in logs, the guess is extended;
# but only if the posterior squared over the guess, which is what slows a sampler, is somewhere higher by the second.
_UNCOVERED, _HARMFUL = 2.0, 3.0
# Each step of a profile is then cut into this many parts, which are refitted with these rounds and this tolerance.
_RIDGE_PARTS, _RIDGE_ROUNDS, _RIDGE_TOLERANCE = 4, 10, 0.01
# This share of the first guess is spread evenly over the modes, since their masses are only estimates.
_EVEN_SHARE = 0.3
# A mode is missed if the posterior over the proposal is this much higher there, in logs, than at nearly all draws.
_MISSED, _NEARLY_ALL, _COMPARED_STEPS = 3.0, 0.99, 4
# A looser tolerance serves if it changes no log density among so many points of the first guess by more than this.
_LOOSE_RTOL, _HARMLESS, _TRIED = 1e-6, 0.005, 64


@dataclass(frozen=True, eq=False)
class Space:
    """A point is the logit of each value's share of its range, in logarithms if the range is above zero."""

    objective: Objective
    priors: Sequence[Prior]

    def _ends(self) -> tuple[Array, Array, Array]:
        least, most = self.objective.coordinates.least, self.objective.coordinates.most
        logged = least > 0
        return np.where(logged, np.log(least), least), np.where(logged, np.log(most), most), logged * 1.0

    def shares(self, values: Array) -> Array:
        low, high, logged = self._ends()
        return np.asarray((np.where(logged, np.log(values), values) - low) / (high - low))

    def values(self, points: Array) -> Array:
        low, high, logged = self._ends()
        even = low + (high - low) / (1 + np.exp(-points))
        return np.asarray(np.where(logged, np.exp(even), even))

    def places(self, points: Array) -> Array:
        return self.objective.coordinates.places(self.values(points))

    def log_volume(self, points: Array) -> Array:
        """What turns the objective into a density of points: the Jacobian, and the flat priors, which it lacks."""
        log_uniform = np.array([prior.is_flat and prior.word == "loguniform" for prior in self.priors])
        tilted = (self._ends()[2] > 0) & ~log_uniform
        logistic = -np.abs(points) - 2 * np.log1p(np.exp(-np.abs(points)))
        return np.asarray(logistic.sum(axis=1) + np.log(self.values(points)[:, tilted]).sum(axis=1))

    def log_density(self, points: Array, keys: Array | None = None) -> Array:
        """With keys, an exact likelihood is estimated where the objective has an approximation."""
        places, objective = self.places(points), self.objective
        costs = objective.likelihood(places, keys) + objective.penalties(objective.named, places)
        found = self.log_volume(points) - costs
        return np.where(np.isfinite(found), found, -np.inf)

    def around(self, places: Array, stiffness: Array | float = 0.0) -> tuple[Array, Array]:
        """The centre and the precision matrix of a normal approximation at each of some optima.

        ``stiffness`` is added to the curvature along each coordinate.
        """
        (low, high, logged), space = self._ends(), self.objective.coordinates
        values, (gradient, curvature) = space.values(places), self.objective.linearised(places)
        np.einsum("cii->ci", curvature)[...] += stiffness
        slopes = space.slopes(places) / np.where(logged, values, 1) / (high - low)
        margins = 1 / ((np.abs(gradient) + np.sqrt(np.einsum("cii->ci", curvature))) / slopes + _LEAST_PULL)
        shares = np.clip(self.shares(values), margins, 1 - margins)
        stretch = shares * (1 - shares) / slopes
        precisions = curvature * stretch[:, None] * stretch[..., None]
        # The share keeps a matrix positive definite where its entries differ by many orders of magnitude.
        raised = _FLAT_CURVATURE + 1e-12 * np.einsum("cii->ci", precisions)
        return np.log(shares / (1 - shares)), precisions + raised[:, None] * np.eye(len(low))


class _Mode(NamedTuple):
    centre: Array
    precision: Array
    log_mass: float

    def lies_in(self, other: _Mode) -> bool:
        """The distance is taken in the shape of each, since a narrow mode may lie within a broad one."""
        apart = self.centre - other.centre
        return bool(max(apart @ self.precision @ apart, apart @ other.precision @ apart) < _SAME_MODE)


def _log_masses(space: Space, centres: Array, precisions: Array, values: Array) -> Array:
    return np.asarray(space.log_volume(centres) - values - np.linalg.slogdet(precisions)[1] / 2)


class _Modes:
    """The first guess at a posterior: a normal approximation at each mode, and along each ridge."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._known: list[_Mode] = []

    def add(self, places: Array) -> int:
        """Take in the optima that lie in no known mode. Gives how many of them matter."""
        if not len(places):
            return 0
        space, before = self._space, len(self._known)
        values = space.objective(places)
        order = np.argsort(values, kind="stable")[: np.count_nonzero(values <= values.min() + MODE_MARGIN)]
        centres, precisions = space.around(places[order])
        for mode in map(_Mode, centres, precisions, _log_masses(space, centres, precisions, values[order])):
            if np.isfinite(mode.log_mass) and not any(map(mode.lies_in, self._known)):
                self._known.append(mode)
        largest = max(mode.log_mass for mode in self._known)
        return sum(mode.log_mass > largest - _MATTERS for mode in self._known[before:])

    def that_matter(self) -> Array:
        """Their centres."""
        largest = max(mode.log_mass for mode in self._known)
        return np.array([mode.centre for mode in self._known if mode.log_mass > largest - _MATTERS])

    def add_ridges(self, optima: Optima) -> None:
        """Chains may never find a long, thin, curved tail, but a profile runs along it."""
        space, guess, size = self._space, self.mixture(), optima.places.shape[1]
        halves, _ = trace_profiles(
            space.objective, optima.places[:1], optima.values[:1], range(size), _RIDGE_HEIGHT, ROUGH
        )
        steps = [
            (half.axis, near.place, far.place)
            for half in halves
            for near, far in itertools.pairwise([*half.inside, *half.outside])
        ]
        if not steps:
            return
        axes, starts, ends = map(np.array, zip(*steps, strict=True))
        places = np.vstack([optima.places[:1], ends])
        points = space.around(places)[0]
        posterior = space.log_volume(points) - space.objective(places)
        ratios = posterior - guess.log_density(points)
        bare = ratios[1:] > ratios[0] + _UNCOVERED
        if not (bare & (ratios[1:] + posterior[1:] > ratios[0] + posterior[0] + _HARMFUL)).any():
            return
        shares = ((np.arange(_RIDGE_PARTS) + 0.5) / _RIDGE_PARTS)[:, None, None]
        places = (starts[bare] + shares * (ends - starts)[bare]).reshape(-1, size)
        held = np.tile(np.eye(size, dtype=bool)[axes[bare]], (_RIDGE_PARTS, 1))
        places, values = levenberg_marquardt(space.objective, places, _RIDGE_ROUNDS, _RIDGE_TOLERANCE, held)
        lengths = np.tile(
            np.abs(ends - starts)[bare].max(axis=1, where=held[: bare.sum()], initial=0), _RIDGE_PARTS
        )
        # Each covers its own part of the ridge only.
        centres, precisions = space.around(places, held * (2 * _RIDGE_PARTS / lengths[:, None]) ** 2)
        for parts in zip(centres, precisions, _log_masses(space, centres, precisions, values), strict=True):
            if np.isfinite(parts[-1]):
                self._known.append(_Mode(*parts))

    def mixture(self) -> Mixture:
        largest = sorted(self._known, key=lambda mode: -mode.log_mass)[:_MOST_MODES]
        kept = [mode for mode in largest if mode.log_mass > largest[0].log_mass - MODE_MARGIN]
        centres, precisions, log_masses = map(np.array, zip(*kept, strict=True))
        masses, scales = np.exp(log_masses - log_masses[0]), np.linalg.inv(precisions)
        weights = (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / len(kept)
        return Mixture(weights, centres, (scales + scales.transpose(0, 2, 1)) / 2)


class Sample(NamedTuple):
    objective: Objective
    places: Array
    """By step and chain."""
    keys: Array
    """They fix the path of each draw of a state-space fit."""
    misses_modes: bool
    given_up: float
    """The share of the chains' runs that reached the limit on steps."""


def _loosened(space: Space, optima: Array, random: np.random.Generator) -> Space:
    options = space.objective.options
    if options.rtol >= _LOOSE_RTOL or space.objective.predictor.system.stepped.kind != "ode":
        return space
    loose = replace(space, objective=replace(space.objective, options=options._replace(rtol=_LOOSE_RTOL)))
    modes = _Modes(space)
    modes.add(optima)
    points = modes.mixture().sample(_TRIED, random)
    strict, rough = space.log_density(points), loose.log_density(points)
    near = strict > strict.max() - MODE_MARGIN
    return loose if near.any() and np.abs(rough - strict)[near].max() < _HARMLESS else space


def sample_posterior(
    optima: Optima,
    priors: Sequence[Prior],
    further: Callable[[], Array],
    columns_at: Callable[[Objective, Array, Array], Mapping[str, Array]],
    draws: int,
    random: np.random.Generator,
) -> Sample:
    """``further`` gives the optima of one more wave of the search, and ``columns_at`` all that places and keys give."""
    space = Space(optima.objective, priors)
    space = _loosened(space, optima.places, random)
    modes = _Modes(space)
    count, quiet = modes.add(optima.places), 0
    for _ in range(_MOST_WAVES * (count > 1)):
        new = modes.add(further())
        count, quiet = count + new, 0 if new else quiet + 1
        if quiet >= _QUIET_WAVES + count // _MODES_PER_WAVE:
            break
    else:
        quiet = 0
    is_open, centres = count > 1 and not quiet, modes.that_matter()
    modes.add_ridges(optima)
    guess = modes.mixture()

    def approximate(points: Array, keys: Array) -> Array:
        return space.log_density(points)

    if (warmed := mcmc.warm_up(approximate, guess, random)) is None:
        raise AnalysisError(
            "the model can give the data only at its best fit, and at no values near it", "Remove 'draws'."
        )
    particles = warmed.particles
    space = replace(
        space, objective=space.objective.for_sampling(space.places(particles.points), particles.keys)
    )
    given_up = []

    def target(points: Array, keys: Array) -> Array:
        found = space.log_density(points, keys)
        given_up.append(space.objective.predictor.unfinished)
        return found

    def derived(chains: mcmc.Chains) -> list[Array]:
        places = space.places(chains.points.reshape(-1, len(priors)))
        columns = list(columns_at(space.objective, places, chains.keys.ravel()).values())
        return [column.reshape(chains.keys.shape) for column in columns[len(priors) :]]

    chains, proposal = mcmc.sample(target, warmed, draws, derived, random)
    # The proposal must reach every mode that is known; and if more kept turning up, those of a fresh wave too.
    if is_open and len(places := further()):
        centres = np.vstack([centres, space.around(places)[0]])
    drawn = chains.points[-_COMPARED_STEPS:].reshape(-1, len(priors))
    usual, there = (space.log_density(at) - proposal.log_density(at) for at in (drawn, centres))
    misses = count > 1 and bool(there.max() > np.quantile(usual, _NEARLY_ALL) + _MISSED)
    return Sample(space.objective, space.places(chains.points), chains.keys, misses, float(np.mean(given_up)))
