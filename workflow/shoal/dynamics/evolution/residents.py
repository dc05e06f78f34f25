"""Residents with given strategies: the orbits that they settle on, and the selection that acts there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shoal.dynamics import watching
from shoal.dynamics.attractors import after_transient, find_attractors
from shoal.dynamics.evolution.fitness import FITNESS, GRADIENT, fitness
from shoal.dynamics.evolution.mutant import MUTANT, Mutant
from shoal.dynamics.finder import Lengths
from shoal.dynamics.fixed_points import problem_of
from shoal.dynamics.orbits import Orbits, refine
from shoal.dynamics.patterns import patterns
from shoal.dynamics.seasons import long_run
from shoal.dynamics.segments import first_return, with_scale
from shoal.dynamics.signatures import signatures
from shoal.dynamics.tolerances import scales
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME
from shoal.expression.vector_field import VectorField
from shoal.numerics.eigenvalues import eigenvalues
from shoal.solvers.request import Values, select
from shoal.solvers.solve import states_in
from shoal.solvers.system import System

# Defaults for the transient and the window of the mean: a map's steps, or an ODE's swings or periods of its forcing.
_TRANSIENT = {"map": 5000, "ode": 1000}
_WINDOW = {"map": 5000, "ode": 200}
# With fewer, it is quicker to compile the equations once for all values of the parameters.
_MANY_PARAMETERS = 100
# An orbit that takes more steps to find was not nearby.
_NEWTON_STEPS = 9
# Distances are measured against at least this share of a state's scale.
_LEAST_SIZE = 1e-2
# A point is flat if its fastest rate is below this share of that at states this many times larger.
_FLAT, _BESIDE = 1e-3, 1.01
# How far inside the range of strategies a limit is taken, as a share of that range.
_INSIDE = 1e-7


def fastest_mode(field: VectorField, points: Array, values: Values) -> float:
    """The largest modulus of an eigenvalue at the points, or beside one that happens to be flat; or else 1."""
    matrices = [field.value_and_jacobian(points * factor, values)[1] for factor in (1, _BESIDE)]
    here, beside = np.abs(eigenvalues(np.nan_to_num(matrices, posinf=0, neginf=0))).max(axis=(1, 2))
    return float(here if here > _FLAT * beside else beside or 1.0)


class Residents(NamedTuple):
    strategy: Array
    orbits: Orbits
    window: Array
    """The time over which growth is averaged, if the orbit is aperiodic."""

    def only(self, cells: NDArray[np.intp] | NDArray[np.bool_]) -> Residents:
        return Residents(self.strategy[cells], self.orbits[cells], self.window[cells])

    @classmethod
    def joined(cls, parts: list[Residents]) -> Residents:
        strategies, orbits, windows = zip(*parts, strict=True)
        return cls(np.concatenate(strategies), Orbits.joined(orbits), np.concatenate(windows))


class Community:
    """A model with a trait, whose residents have strategies from ``low`` to ``high``."""

    def __init__(
        self,
        system: System,
        mutant: Mutant,
        low: float,
        high: float,
        transient: float | None,
        window: float | None,
    ) -> None:
        self.system, self.mutant, self.low, self.high = system, mutant, low, high
        self.span = high - low or abs(high) or 1.0
        ends = system.values({mutant.trait: np.array([low, high])}, system.model)
        constants = {k: float(v) for k, v in ends.items() if not v.ndim and k in system.model.parameters}
        self._written_in = constants if len(constants) > _MANY_PARAMETERS else {}
        if self._written_in:
            self.mutant = mutant.with_numbers(constants)
        self.model = model = self.mutant.resident
        starts = states_in(model, ends, 2)
        self.scale = scales(np.abs(starts).max(axis=0))
        self.speed = (
            1.0
            if model.kind == "map"
            else fastest_mode(model.field, starts, {**ends, TIME.value: np.asarray(model.start)})
        )
        self._swing = model.dt
        if model.kind == "ode" and not model.is_autonomous:
            period = long_run(model).forcing_period(ends, 2).max()
            self._swing = float(period) if period > 0 else 1 / self.speed
        self._transient = transient or _TRANSIENT[model.kind] * self._swing / model.dt
        self._window = window

    def values(self, strategies: Array) -> dict[str, Array]:
        values = self.system.values({self.mutant.trait: strategies}, self.system.model)
        kept = {key: value for key, value in values.items() if key not in self._written_in}
        return with_scale(self.model, kept, len(strategies))

    def settled(self, strategies: Array) -> Residents:
        """Each from the model's initial state."""
        model, values, cells = self.model, self.values(strategies), len(strategies)
        swing = np.full(cells, self._swing)
        if not model.is_autonomous:
            orbits = after_transient(model, values, cells, self._transient * model.dt)
        else:
            lengths = (
                Lengths(int(self._transient), int(self._transient)) if model.kind == "map" else Lengths()
            )
            orbits = find_attractors(model, values, cells, lengths).orbits
            if model.kind == "ode" and len(at := np.flatnonzero(orbits.aperiodic)):
                given = {**select(values, at), watching.slack(0).value: np.zeros(orbits.point[at].shape)}
                swing[at] = first_return(model, given, orbits.point[at], -1, lengths.steps)[1]
        return Residents(
            strategies, orbits, np.full(cells, self._window) if self._window else swing * _WINDOW[model.kind]
        )

    def continued(self, residents: Residents, strategies: Array) -> Residents:
        """Each periodic orbit carried to a strategy nearby. It is missing where it becomes one of another period."""
        orbits = refine(problem_of(self.model), residents.orbits, self.values(strategies), _NEWTON_STEPS)
        if self.model.kind == "map":
            orbits[orbits.period != residents.orbits.period] = Orbits.missing(1, len(self.scale))
        return Residents(strategies, orbits, residents.window)

    def alive(self, residents: Residents) -> NDArray[np.bool_]:
        return np.asarray(residents.orbits.point[:, self.mutant.positions].sum(axis=1) > 0)

    def patterns(self, residents: Residents) -> NDArray[np.object_]:
        return patterns(self.model, residents.orbits, self.values(residents.strategy), self.mutant.positions)

    def signatures(self, residents: Residents) -> Array:
        """NaN for the orbits that are not periodic."""
        found = np.full((len(residents.strategy), 3, len(self.scale)), np.nan)
        if (known := residents.orbits.periodic).any():
            found[known] = signatures(
                self.model, residents.orbits[known], self.values(residents.strategy[known])
            )
        return found

    def distance(self, first: Array, second: Array) -> Array:
        """Between signatures, as a share of each state's size."""
        size = np.maximum(np.abs(first), np.abs(second)).max(axis=1, keepdims=True) + _LEAST_SIZE * self.scale
        return np.asarray((np.abs(first - second) / size).max(axis=(1, 2)))

    def _fitness(self, residents: Residents, mutants: Array, *, derivatives: bool) -> Array:
        model, orbits = self.mutant.resident, residents.orbits[np.arange(len(mutants))]
        orbits[~self.alive(residents)] = Orbits.missing(1, len(model.states))
        values = self.values(residents.strategy) | {MUTANT.value: mutants}
        start = model.start + (0 if model.is_autonomous else self._transient * model.dt)
        return fitness(
            self.mutant, orbits, values, start=start, window=residents.window, derivatives=derivatives
        )

    def fitness(self, residents: Residents, mutants: Array) -> Array:
        """Of one mutant for each resident; NaN where the resident does not persist."""
        found: Array = self._fitness(residents, mutants, derivatives=False)[FITNESS]
        return found

    def selection(self, residents: Residents) -> Array:
        """The rows of ``fitness`` with derivatives, for mutants like their residents.

        Where a population falls apart into equal parts, as without any dispersal, it is the limit from inside.
        """
        found = self._fitness(residents, residents.strategy, derivatives=True)
        if (
            split := np.isnan(found[GRADIENT]) & np.isfinite(found[FITNESS]) & residents.orbits.periodic
        ).any():
            edge = residents.only(split)
            inwards = np.where((edge.strategy >= self.high) & (self.high > self.low), -1, 1)
            near = self.continued(edge, edge.strategy + _INSIDE * self.span * inwards)
            found[GRADIENT:, split] = self._fitness(near, near.strategy, derivatives=True)[GRADIENT:]
        return found
