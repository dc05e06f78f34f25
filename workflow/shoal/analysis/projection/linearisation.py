"""The matrix of a linear model, or of the rare states of any model, and how it depends on the parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shoal.analysis.readings.growth import check_constant, check_linear, trial_state
from shoal.errors import StudyError
from shoal.expression.derivative import tangent
from shoal.expression.evaluate import Array
from shoal.expression.requirements import unmet
from shoal.expression.tree import (
    COMPARISONS,
    TIME,
    Expr,
    dependents,
    name,
    names_in,
    number,
    replace_nodes,
    walk,
)
from shoal.expression.vector_field import VectorField
from shoal.model.delays import MEMORY
from shoal.model.model import Model, inline_definitions
from shoal.solvers.request import Values
from shoal.solvers.solve import states_in
from shoal.solvers.system import System

# Slopes are also taken at states of these sizes, which tells the side of a switch at zero that counts.
_JUST_ABOVE_ZERO = (1e-100, 1e-80)
# Slopes agree, and a state is at rest, to within this share of their terms.
_SAME, _AT_REST = 1e-9, 1e-2


@dataclass(frozen=True, eq=False)
class Linearisation:
    system: System
    rare: tuple[str, ...] = ()
    """Without any, the model must be linear."""
    like: Linearisation | None = None
    """Another, whose states it shares."""

    @property
    def model(self) -> Model:
        return self.system.model

    def _with_slats(self, keys: Iterable[str]) -> NDArray[np.bool_]:
        """Which of the model's states these are. A conveyor stands for its slats."""
        model = self.model
        return np.isin(model.states, names_in(*model.inline(map(name, keys))))

    @cached_property
    def _is_memory(self) -> NDArray[np.bool_]:
        """The hidden states that hold earlier values, and no individuals."""
        return np.char.startswith(self.model.states, "$") & ~self._with_slats(self.model.belts)

    @cached_property
    def _chosen(self) -> NDArray[np.intp]:
        """The rare states, and the memories that are empty when they are."""
        if self.like is not None:
            return self.like._chosen
        if not self.rare:
            return np.arange(len(self.model.states))
        chosen, start = (
            self._with_slats(self.rare) | self._is_memory,
            states_in(self.model, self.values, 1)[0],
        )
        while (kept := chosen & self._is_memory).any():
            filling = kept & (np.abs(self.model.field(np.where(chosen, 0, start), self._at_start)) > 0)
            if not filling.any():
                break
            chosen &= ~filling
        return np.flatnonzero(chosen)

    @property
    def _at_start(self) -> Values:
        return {**self.values, TIME.value: np.asarray(self.model.start)}

    @property
    def counts_individuals(self) -> NDArray[np.bool_]:
        return ~self._is_memory[self._chosen]

    @cached_property
    def states(self) -> list[str]:
        """Those of the matrix."""
        return [self.model.states[k] for k in self._chosen]

    @property
    def labels(self) -> list[str]:
        """The states as results name them: a map's past as it is written."""
        return [key[1:] if key.startswith(MEMORY) else key for key in self.states]

    @cached_property
    def values(self) -> dict[str, Array]:
        return self.system.values(model=self.model)

    def without(self, births: tuple[str, ...]) -> Linearisation:
        return Linearisation(replace(self.system, zeroed=frozenset(births)), self.rare, self)

    def check(self) -> None:
        check_constant(self.system)
        if not any(np.isnan(self.values[key]) for key in self.model.parameters):
            for message in unmet(self.model.rates, self.values, 1).values():
                raise StudyError(message)
        if not self.rare:
            check_linear(
                self.system, "Name the states that are rare under 'rare', or use an 'equilibria' analysis."
            )
        for key in set(self.rare) - {*self.states, *self.model.belts}:
            raise StudyError(f"'{key}' is frozen, so it cannot be rare", "Remove it here.", key=("rare",))

    def _point(self, values: Values, size: float) -> Array:
        point: Array = states_in(self.model, values, 1)[0].copy()
        point[self._chosen] = size * trial_state(len(self._chosen))
        return point

    def _slopes(self, values: Values, size: float) -> Array:
        whole: Array = self.model.field.value_and_jacobian(self._point(values, size)[None], values)[1][0]
        return whole[np.ix_(self._chosen, self._chosen)] if self.rare else whole

    def matrix_at(self, values: Values) -> Array:
        """NaN where the equations have no slope at zero."""
        if not self.rare:
            return self._slopes(values, 1.0)
        at_zero, near, nearer = (self._slopes(values, size) for size in (0.0, *_JUST_ABOVE_ZERO))
        with np.errstate(all="ignore"):
            slack = _SAME * np.fmax(np.abs(near).max(), _JUST_ABOVE_ZERO[1] ** 0.25)
            one_sided = np.where(np.isfinite(at_zero) & (np.abs(near - nearer) <= slack), near, np.nan)
            return np.where(np.abs(near - at_zero) <= slack, at_zero, one_sided)

    @cached_property
    def matrix(self) -> Array:
        return self.matrix_at(self.values)

    def notes(self) -> list[str]:
        """On what the matrix leaves out."""
        model, point = self.model, self._point(self.values, 0.0)
        rates, terms = model.field(point, self.values), model.field.rounding_bound(point, self.values)
        notes = ["The equations also have constant terms, which the matrix leaves out."] * bool(
            np.any(np.abs(rates[self._chosen]) > _SAME * terms[self._chosen])
        )
        if self.system.mean_counts:
            notes.append(
                "Each draw of whole individuals is replaced by its mean, so the matrix is that of expected numbers. "
                "A small population may die out by chance even if these grow."
            )
        moved = (
            dependents([model.rates[k] for k in self._chosen], map(name, self.states)) if self.rare else ()
        )
        if any(tree.op == "floor" for tree in moved):
            notes.append(
                "The equations round a value that depends on a rare state. A rounded value has no slope, so the "
                "matrix leaves that term out. Take out round, floor and ceil."
            )
        if model.kind == "map":
            rates, terms = rates - point, np.abs(point) * (model.dt if model.stages else 1)
        moving = np.setdiff1d(np.flatnonzero(np.abs(rates) > _AT_REST * terms), self._chosen)
        for k in moving.tolist():
            other = point.copy()
            other[k] += (abs(point[k]) or 1.0) / 2
            own = self.values | dict(zip(model.states, map(np.asarray, other), strict=True))
            if not np.allclose(self.matrix_at(own), self.matrix, rtol=_SAME, atol=0):
                notes.append(
                    f"{model.states[k].lstrip('$')} is not at rest at its initial value, so the matrix holds only "
                    "at the start. For the long run, start the other states at their equilibrium without the rare ones."
                )
                break
        return notes

    @cached_property
    def parameters(self) -> list[str]:
        """Those that can change smoothly. The elements of a large array are not among the model's."""
        blueprint = self.system.blueprint
        fixed = {*blueprint.namespace.sizes, *blueprint.structural}
        return [
            key
            for key in self.model.parameters
            if key in blueprint.parameters and key not in fixed and key[0] != "$"
        ]

    @property
    def smooth_parameters(self) -> list[str]:
        """Without those that the equations leave unused, or use only in switches and subscripts."""
        model = self.model
        definitions, seen, waiting = {**model.parameters, **model.initial}, set[Expr](), list(model.rates)
        while waiting:
            fresh = [
                tree
                for tree in walk(waiting, stop=lambda n: n in seen or n.op in COMPARISONS)
                if tree not in seen
            ]
            seen.update(fresh)
            waiting = [definitions[n.value] for n in fresh if n.op == "name" and n.value in definitions]
        return [key for key in self.parameters if name(key) in seen]

    def growth_per_eigenvalue(self, value: float) -> float:
        """The derivative of the growth rate by the dominant eigenvalue."""
        if self.model.stages:
            return 1 / (value * self.model.dt or np.nan)
        return -1.0 if self.model.kind == "map" and value < 0 else 1.0

    def by_parameter(self, left: Array, right: Array) -> Array:
        """The derivative of left · matrix · right by each parameter. What is defined from one follows it."""
        model, shifts = self.model, {key: name(f"$shift {key}") for key in self.parameters}
        if not shifts or not np.isfinite(left + right).all():
            return np.full(len(shifts), np.nan)
        definitions = {**model.parameters, **model.initial}
        whole = inline_definitions({key: tree + shifts.get(key, 0) for key, tree in definitions.items()})
        point = (_JUST_ABOVE_ZERO[0] if self.rare else 1.0) * trial_state(len(self.states))
        whole |= dict(zip(map(name, self.states), map(number, point), strict=True))
        direction = dict(zip(self.states, map(number, right), strict=True))
        products = replace_nodes(tangent([model.rates[k] for k in self._chosen], direction), whole)
        field = VectorField(products, [shift.value for shift in shifts.values()])
        found = left @ field.value_and_jacobian(np.zeros(len(shifts)), self.values)[1]
        return np.where(np.abs(found) < _JUST_ABOVE_ZERO[0] ** 0.5, 0.0, found) if self.rare else found + 0.0
