"""Batches of fixed points and cycles: making them exact, their stability, and the points along them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from shoal.dynamics import watching
from shoal.dynamics.fixed_points import FixedPointProblem
from shoal.dynamics.segments import SCALE, first_return
from shoal.dynamics.tolerances import ARRIVED, LONGEST_PERIOD, NEUTRAL, RETURNED, VANISHED
from shoal.expression.evaluate import Array
from shoal.numerics.batches import put_rows, rows
from shoal.numerics.eigenvalues import Spectrum
from shoal.numerics.newton import Mask
from shoal.solvers.request import Values, select

# Integration leaves a multiplier of 1 on an ODE's cycle this far off, at most.
_NEUTRAL_ON_A_CYCLE = 1e-5
# One that is further off must be this much closer to 1 than any other.
_APART = 0.1
# Steps that an ODE may take in one turn of a cycle.
_LONGEST_TURN = 100_000
# The default limit on Newton steps is low, since the guesses are close to their orbits.
_NEWTON_STEPS = 12
# A return time divides a period if their ratio is whole to within one part in this many. That is ten times finer than
# the gap between two fractions with denominators up to the longest period.
_RATIO_RESOLUTION = 10 * LONGEST_PERIOD**2


@dataclass(frozen=True)
class Orbits:
    """One orbit for each cell."""

    point: Array
    """By cell and state; NaN where there is no orbit."""
    period: Array
    """A map's steps or an ODE's time for one turn, 0 at an ODE's equilibrium, and NaN if there is no period."""
    multiplier: Array
    """What a small disturbance is multiplied by in a turn, or in unit time at an ODE's equilibrium. Directions
    that are exactly neutral are left out: along a cycle, and across a conserved quantity."""
    exponent: Array
    """The largest Lyapunov exponent."""
    attracts: Mask
    """Whether no disturbance grows among the states that are not zero."""

    @classmethod
    def of(cls, point: Array, period: Array | float = np.nan) -> Orbits:
        """With the stability unknown."""
        cells = len(point)
        return cls(
            np.array(point, order="F"),
            np.full(cells, period, dtype=float),
            np.full(cells, np.nan),
            np.full(cells, np.nan),
            np.zeros(cells, dtype=bool),
        )

    @classmethod
    def missing(cls, cells: int, states: int) -> Orbits:
        return cls.of(np.broadcast_to(np.nan, (cells, states)))

    @classmethod
    def joined(cls, parts: Sequence[Orbits]) -> Orbits:
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def __getitem__(self, cells: Any) -> Orbits:
        at = np.flatnonzero(cells) if isinstance(cells, np.ndarray) and cells.dtype == bool else cells
        return Orbits(*(rows(getattr(self, f.name), at) for f in fields(self)))

    def __setitem__(self, cells: Any, other: Orbits) -> None:
        for f in fields(self):
            put_rows(getattr(self, f.name), cells, getattr(other, f.name))

    @property
    def periodic(self) -> Mask:
        return ~np.isnan(self.period)

    @property
    def aperiodic(self) -> Mask:
        return np.asarray(np.isnan(self.period) & np.isfinite(self.point).all(axis=1))

    @property
    def stable(self) -> Mask:
        return self.multiplier < 1


def refine(problem: FixedPointProblem, guess: Orbits, values: Values, steps: int = _NEWTON_STEPS) -> Orbits:
    """The periodic orbits near these, stable or not, with their least periods; missing where none is found."""
    model, found = problem.model, Orbits.missing(*guess.point.shape)
    for group in (guess.period == 0, guess.period > 0):
        if not len(cells := np.flatnonzero(group & np.isfinite(guess.point).all(axis=1))):
            continue
        start, period, own = guess.point[cells], guess.period[cells], select(values, cells)
        sizes = np.minimum(own[SCALE], np.abs(start).max(axis=1, keepdims=True) + ARRIVED * own[SCALE])
        if period[0] and model.kind == "ode" and model.is_autonomous:
            places, solved, _ = problem.shoot(
                start, own, np.maximum(own[SCALE], np.abs(start)), period, steps
            )
            points, period = places[:, :-1], places[:, -1]
        else:
            points, solved, _ = problem.solve(start, own, sizes, period, steps)
        if solved.any():
            points, period, own = points[solved], period[solved], select(own, solved)
            found[cells[solved]] = with_stability(
                problem, points, _least_period(problem, points, period, own), own
            )
    return found


def _least_period(problem: FixedPointProblem, points: Array, period: Array, values: Values) -> Array:
    model, least = problem.model, period.copy()
    if len(cells := np.flatnonzero(period > problem.resting_period)):
        own = select(values, cells)
        own[watching.slack(0).value] = np.where(points[cells] > 0, VANISHED, ARRIVED) * own[SCALE]
        turns = np.rint(
            ratio := period[cells] / first_return(model, own, points[cells], RETURNED, _LONGEST_TURN)[0]
        )
        divides = (turns > 1) & (np.abs(ratio - turns) < turns / _RATIO_RESOLUTION)
        least[cells[divides]] /= turns[divides]
    return least


def with_stability(problem: FixedPointProblem, points: Array, period: Array, values: Values) -> Orbits:
    """The orbits through these points, which all have the period 0, or none has."""
    matrix, cycling = problem.linearise(points, values, period)[1], bool(period.any())
    found = from_spectrum(problem, points, period, problem.eigenvalues(matrix, cycling=cycling))
    unfed = np.einsum("cij,cj->ci", np.abs(matrix), points != 0) == 0
    if (absent := (points == 0) & unfed & ~found.attracts[:, None]).any():
        among_present = problem.eigenvalues(matrix, absent, cycling=cycling)
        found.attracts[:] |= from_spectrum(problem, points, period, among_present).attracts
    return found


def from_spectrum(problem: FixedPointProblem, points: Array, period: Array, spectrum: Spectrum) -> Orbits:
    """The same from the eigenvalues of their monodromy matrices."""
    model, resting = problem.model, not period.any()
    cycling = model.kind == "ode" and not resting
    with np.errstate(all="ignore"):
        if resting:
            slack = NEUTRAL * np.abs(spectrum).max(axis=1)
            logs, offset = spectrum.real, np.abs(spectrum)
        else:
            slack = np.full(len(points), _NEUTRAL_ON_A_CYCLE if cycling else NEUTRAL)
            logs, offset = np.log(np.abs(spectrum)), np.abs(spectrum - 1)
        neutral = offset <= slack[:, None]
        if cycling and model.is_autonomous and offset.shape[1] > 1:
            neutral |= offset < _APART * np.partition(offset, 1, axis=1)[:, 1:2]
        transverse = np.where(neutral.all(axis=1), 0.0, np.where(neutral, -np.inf, logs).max(axis=1))
        exponent = np.maximum(
            np.where(neutral, 0.0, logs).max(axis=1), 0.0 if len(problem.laws.rows) else -np.inf
        )
        found = Orbits(
            points,
            period,
            np.exp(transverse),
            exponent / np.where(period, period * model.dt, 1),
            transverse <= slack,
        )
    # The multiplier along a cycle is 1. A spiral round an equilibrium may also come back, but has a pair instead.
    if cycling and model.is_autonomous and (spiral := ~neutral.any(axis=1)).any():
        found = found[np.arange(len(points))]
        found[spiral] = Orbits.missing(1, problem.size)
    return found
