"""The equations that an equilibrium or a cycle satisfies, and their solution by Newton's method.

Points are by cell and state.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from shoal import limits
from shoal.dynamics.conservation import ConservationLaws, conservation_laws, general_laws
from shoal.dynamics.lags import Lags, lags_of
from shoal.dynamics.segments import section_normal
from shoal.dynamics.tangents import disturbance, monodromy
from shoal.errors import StudyError
from shoal.expression.derivative import ROUNDING
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME, ZERO, dependents, name, replace_nodes
from shoal.model.model import Model
from shoal.numerics.characteristic_roots import characteristic_roots
from shoal.numerics.eigenvalues import Spectrum, eigenvalues
from shoal.numerics.newton import Cells, Linear, Mask, Roots, newton
from shoal.solvers.request import RTOL, START, Values, select
from shoal.solvers.solve import states_in

INITIAL = "$initial state"
"""Among the values, if the states there are not those that set the conserved totals."""
_SHIFT = name("$shift")
# Newton's method takes a state for zero once one step cuts it to the first share, and below the second of its size.
_SHARP_DROP, _NEGLIGIBLE = 1e-3, 1e-12
# At a multiple root it stops sooner, at about this share.
_NEGLIGIBLE_AT_MULTIPLE_ROOT = 1e-4
# The error in one turn of an ODE's cycle, in tolerances.
_TURN_ERROR = 30
# A step towards an ODE's cycle is rejected if it changes a state or the period by this share.
_LONGEST_STEP = 0.7
# The rounding that each further step of a map's cycle adds, in roundings of the states that it carries on.
_STEP_ROUNDINGS = 8
# The default limit on Newton steps is high, since convergence to a multiple root is only linear.
_NEWTON_STEPS = 90
# Of a delay equation's roots, this many more than it has states are kept.
_FURTHER_ROOTS = 24
NOISE_MARGIN = 4
"""A residual within this many times its rounding bound cannot be told from zero, since the bound is an estimate."""


def check_states(model: Model, lacks: str) -> None:
    """Refuse a model that has no states, or whose matrices would be too large."""
    if not model.states:
        raise StudyError(f"the model has no states, so it has no {lacks}", "Add 'initial' and 'equations'.")
    limits.MATRIX_STATES.check(len(model.states))


def forced_state(model: Model) -> str:
    """The first state whose equation depends on time."""
    timed = dependents(model.rates, [TIME])
    return next(key for key, rate in zip(model.states, model.rates, strict=True) if rate in timed).lstrip("$")


def check_no_events(model: Model) -> None:
    if model.events:
        raise StudyError(
            f"this analysis cannot take events, and the model has '{model.events[0].name}'",
            "Use a model without them, or use 'regimes', 'orbits' or a sweep of measures.",
        )


def check_autonomous(model: Model) -> None:
    check_states(model, "equilibrium")
    check_no_events(model)
    if not model.is_autonomous:
        raise StudyError(
            f"the equation for {forced_state(model)} depends on time or draws noise, so it has no equilibrium",
            "Put a parameter in place of what varies, or use mean(e, t0, t1) over a long run.",
        )


def growth(model: Model, spectrum: Spectrum) -> Array:
    """For each eigenvalue a number that is above zero if its mode grows."""
    return np.abs(spectrum) - 1 if model.kind == "map" else spectrum.real


def dominance(model: Model, spectrum: Spectrum) -> Array:
    """What results rank eigenvalues by: the modulus for a map, the real part for an ODE."""
    if model.stages:  # a map that stands for an ODE
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.abs(spectrum)) / model.dt)
    return np.asarray(np.abs(spectrum) if model.kind == "map" else spectrum.real)


@lru_cache(maxsize=64)
def _with_shift(model: Model, moving: tuple[str, ...]) -> Model:
    """The model with one more state, which is constant and moves each of these parameters at its ``$rate``."""
    shifted = {name(key): name(key) + name(f"$rate {key}") * _SHIFT for key in moving}
    equations = dict(zip(model.states, replace_nodes(model.rates, shifted), strict=True))
    return replace(
        model, equations=equations | {_SHIFT.value: _SHIFT if model.kind == "map" else ZERO}, variables={}
    )


@dataclass(frozen=True, eq=False)
class FixedPointProblem:
    """f(x) = 0 for an ODE's equilibrium, whose period is 0, and otherwise a return to x after the period.

    The equations that the ``laws`` make redundant give way to those totals, at their level in the initial state.
    """

    model: Model
    laws: ConservationLaws
    lags: Lags | None = None
    """The delays that ``model`` leaves out. They move no equilibrium, but change its stability."""

    @property
    def run_as(self) -> Model:
        """The model with its delays."""
        return self.lags.model if self.lags else self.model

    @property
    def size(self) -> int:
        return len(self.model.states)

    @property
    def resting_period(self) -> int:
        return int(self.model.kind == "map")

    def initial(self, values: Values, cells: int = 1) -> Array:
        return values[INITIAL] if INITIAL in values else states_in(self.model, values, cells)

    def rates(self, points: Array, values: Values) -> Array:
        """An ODE's derivatives, or the change in one step of a map."""
        image = self.model.field(points, values)
        return image - points if self.model.kind == "map" else image

    def orbit(self, points: Array, values: Values, period: int) -> Array:
        """The points of a map's cycle, along a new first axis."""
        visited = [points]
        for _ in range(period - 1):
            visited.append(self.model.field(visited[-1], values))
        return np.stack(visited)

    def advance(
        self, points: Array, values: Values, period: Array, by: Mapping[str, Array] | None = None
    ) -> tuple[Array, Array]:
        """Where each point is after its period, and the Jacobian of that, with a further column for ``by``."""
        model, size = self.model, self.size
        if by is None:
            image, jacobian, log_scale = monodromy(disturbance(model), points, period, values)
        else:
            moving = {key: rate for key, rate in by.items() if key not in model.equations}
            given = {**values, **{f"$rate {key}": rate for key, rate in moving.items()}}
            linear = disturbance(_with_shift(model.dynamics, tuple(moving)))
            image, jacobian, log_scale = monodromy(
                linear, np.hstack([points, np.zeros((len(points), 1))]), period, given
            )
            image, jacobian = image[:, :size], jacobian[:, :size]
        return image, jacobian * np.exp(log_scale)[:, None, None] if log_scale.any() else jacobian

    def linearise(
        self, points: Array, values: Values, period: Array | int = 0, by: Mapping[str, Array] | None = None
    ) -> tuple[Linear, Array]:
        """The equations, and the monodromy matrix. All cells have the period 0, or none has.

        ``by`` adds a column to the Jacobian: the one for these rates of change of parameters and initial values.
        """
        model, size, cells = self.model, self.size, len(points)
        period = np.full(cells, np.maximum(period, self.resting_period))
        image, jacobian = self.advance(points, values, period, by)
        matrix, now = jacobian[..., :size], {TIME.value: values.get(START.value, model.start), **values}
        noise = ROUNDING * model.field.rounding_bound(points, now)
        if model.kind == "map" and period.max(initial=0) <= 1:
            image, jacobian = image - points, jacobian - np.eye(*jacobian.shape[1:])
        elif period.any():
            carried = np.abs(points) + np.einsum("cij,cj->ci", np.abs(matrix), np.abs(points))
            if model.kind == "map":
                noise = noise + (period[:, None] - 1) * (noise + _STEP_ROUNDINGS * ROUNDING * carried)
            else:
                noise = _TURN_ERROR * values[RTOL.value][..., None] * carried + noise * period[:, None]
            image, jacobian = image - points, jacobian - np.eye(*jacobian.shape[1:])
        if len(self.laws.rows):
            (rows, weights), image, jacobian = self.laws, np.array(image), jacobian.copy()
            image[:, rows] = ((points - self.initial(values, cells))[:, None] * weights).sum(axis=-1)
            noise[:, rows] = ROUNDING * np.abs(points[:, None] * weights).sum(axis=-1)
            jacobian[:, rows, :size] = weights
            if by is not None:
                jacobian[:, rows, size] = -weights @ [by.get(state, 0.0) for state in model.states]
        return Linear(image, jacobian, noise), matrix

    def eigenvalues(self, matrix: Array, absent: Mask | None = None, *, cycling: bool = False) -> Spectrum:
        """Those of the directions that keep the totals. ``cycling`` says that the matrix is that of an ODE's cycle.

        A state that is ``absent`` cannot invade: its eigenvalue is replaced by one that decays.
        """
        return eigenvalues(self._reduced(matrix, absent, decays=self.model.kind == "ode" and not cycling))

    def spectrum(
        self,
        points: Array,
        values: Values,
        matrix: Array | None = None,
        absent: Mask | None = None,
        degree: int = 0,
    ) -> Spectrum:
        """The ``eigenvalues`` at rest, from the ``matrix`` there if that is known.

        With delays, they are the rightmost characteristic roots, from polynomials of at least this ``degree``. Each
        row is filled up with a real number further left.
        """
        if self.lags is None:
            return self.eigenvalues(self.linearise(points, values)[1] if matrix is None else matrix, absent)
        whole = self.lags.matrices(points, values).swapaxes(0, 1)
        matrices = np.stack([self._reduced(own, absent, decays=not k) for k, own in enumerate(whole)], axis=1)
        lengths = np.broadcast_to(self.lags.lengths(values), (len(points), len(whole) - 1))
        found = np.empty((len(points), self.size + _FURTHER_ROOTS + 1), dtype=complex)
        for row, own, delays in zip(found, matrices, lengths, strict=True):
            roots = characteristic_roots(own, delays, degree)[: len(row) - 1]
            row[:] = -2 * np.maximum(np.abs(roots).max(), np.abs(own.diagonal(0, 1, 2)).max()) or -1
            row[: len(roots)] = roots
        return found

    def _reduced(self, matrix: Array, absent: Mask | None, *, decays: bool) -> Array:
        if absent is not None and absent.any():
            matrix = np.where(absent[..., None] | absent[..., None, :], 0.0, matrix)
            if decays:
                fastest = np.abs(matrix.diagonal(0, -2, -1)).max(axis=-1, keepdims=True)
                matrix = matrix - np.eye(self.size) * (absent * np.where(fastest > 0, fastest, 1))[..., None]
        return self.laws.restrict(matrix) if len(self.laws.rows) else matrix

    def solve(
        self, start: Array, values: Values, sizes: Array, period: Array | int = 0, steps: int = _NEWTON_STEPS
    ) -> Roots:
        """Newton's method with the periods held. A state that vanishes against its size becomes exactly 0."""
        negligible = _NEGLIGIBLE * np.broadcast_to(sizes, start.shape)
        periods = np.broadcast_to(period, len(start))
        level = np.zeros(start.shape, dtype=bool)

        def linearise(points: Array, cells: Cells) -> Linear:
            own = values if len(cells) == len(start) else select(values, cells)
            local = self.linearise(points, own, periods[cells])[0]
            level[cells] = np.abs(local.jacobian.diagonal(0, 1, 2) * points) < NOISE_MARGIN * local.noise
            return local

        roots = newton(
            linearise,
            start,
            np.where(start == 0, negligible, 0),
            steps,
            lambda *step: _zeroed(negligible, *step),
        )
        points, found = roots.points, roots.found
        small = (
            np.abs(points)
            <= np.where(found[:, None] & level, _NEGLIGIBLE_AT_MULTIPLE_ROOT / _NEGLIGIBLE, 1) * negligible
        )
        if len(cells := np.flatnonzero((small & (points != 0)).any(axis=1))):
            cleared = np.where(small[cells], 0.0, points[cells])
            with np.errstate(all="ignore"):
                halfway = linearise((points[cells] + cleared) / 2, cells)
                same = (np.abs(halfway.residual) <= NOISE_MARGIN * halfway.noise).all(axis=1) | ~found[cells]
                same &= linearise(cleared, cells).is_solved
            points[cells[same]], found[cells[same]] = cleared[same], True
        return roots

    def shoot(self, start: Array, values: Values, sizes: Array, period: Array, steps: int) -> Roots:
        """Newton's method for the cycles of an autonomous ODE. The period is the last unknown."""
        across = section_normal(self.model, start, values)

        def linearise(places: Array, cells: Cells) -> Linear:
            points, own = places[:, :-1], select(values, cells)
            local = self.linearise(points, own, places[:, -1])[0]
            flow = np.array(self.model.field(points + local.residual, own))
            flow[:, self.laws.rows] = 0
            # The point may not slide along the cycle.
            edge = np.c_[across[cells], np.zeros(len(cells))]
            jacobian = np.concatenate([np.dstack([local.jacobian, flow]), edge[:, None]], axis=1)
            return Linear(
                np.c_[local.residual, np.zeros(len(cells))],
                jacobian,
                np.c_[local.noise, np.zeros(len(cells))],
            )

        def restrict(old: Array, new: Array, local: Linear, cells: Cells) -> Array:
            too_long = np.abs(new - old) > _LONGEST_STEP * (np.abs(old) + reach[cells])
            too_long[:, -1] |= np.abs(new[:, -1] - period[cells]) > _LONGEST_STEP * period[cells]
            return np.where(
                too_long, np.nan, _zeroed(_NEGLIGIBLE * reach / _SHARP_DROP, old, new, local, cells)
            )

        reach = np.c_[_SHARP_DROP * np.broadcast_to(sizes, start.shape), np.zeros(len(start))]
        return newton(
            linearise, np.c_[start, period], np.where(np.c_[start, period] == 0, reach, 0), steps, restrict
        )


@lru_cache(maxsize=64)
def problem_of(model: Model) -> FixedPointProblem:
    """With the totals that hold at all values of the parameters."""
    size = len(model.states)
    none = ConservationLaws(np.empty(0, dtype=np.intp), np.empty((0, size)))
    return FixedPointProblem(model, general_laws(model) if size <= limits.MATRIX_STATES.most else none)


def problem_at(model: Model, values: Values, varied: Values | None = None) -> FixedPointProblem:
    """With the totals that hold at these single values, and at each sample of the ``varied`` ones."""
    if model.lags:
        return FixedPointProblem(model.without_lags, lags_of(model).laws(values, varied), lags_of(model))
    return FixedPointProblem(model, conservation_laws(model, values, varied))


def found_roots(spectrum: Spectrum) -> Spectrum:
    """One row of a delay equation's ``spectrum``, without what fills it up."""
    return np.asarray(spectrum[~(spectrum.real <= spectrum.real.min())])


def _zeroed(negligible: Array, old: Array, new: Array, local: Linear, cells: Cells) -> Array:
    drops = np.where(old == 0, local.residual == 0, np.abs(new) <= _SHARP_DROP * np.abs(old))
    return np.where(drops & (np.abs(new) <= negligible[cells]), 0.0, new)
