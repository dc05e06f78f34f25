"""The eigenstructure of a linear model, or of the rare states of any model."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import PrivateAttr, WithJsonSchema

from shoal.analysis.base import Analysis
from shoal.analysis.fields import States, read_name, read_with
from shoal.analysis.projection.generations import check_births, generations
from shoal.analysis.projection.linearisation import Linearisation
from shoal.analysis.projection.modes import MOST_IN_FULL, Modes, mode_notes, modes_of
from shoal.analysis.projection.pictures import contribution_figures, matrix_figures
from shoal.analysis.projection.response import response
from shoal.analysis.result import Outline, Result
from shoal.analysis.scope import Scope
from shoal.dynamics.fixed_points import dominance
from shoal.errors import AnalysisError, StudyError, shorten, suggest, under
from shoal.expression.evaluate import Array
from shoal.expression.functions import COUNTS
from shoal.expression.tree import walk
from shoal.model.blueprint import Blueprint
from shoal.model.model import Model
from shoal.model.namespace import element
from shoal.numerics.eigenvalues import conditioning_notes
from shoal.solvers.system import System

# What rounding leaves of an eigenvalue of zero, as a share of the largest entry.
_ZERO = 1e-13
_MODES = {
    "eigenvalues": ["mode", "real", "imaginary", "modulus", "weight"],
    "modes": ["mode", "state", "right", "left"],
}


def _read_births(raw: object, scope: Scope) -> tuple[str, ...]:
    """An index among the subscripts, as in A[1, j], stands for all its values."""
    space, keys = scope.blueprint.namespace, []
    for word in raw if isinstance(raw, list) else [raw]:
        base, _, rest = str(word).partition("[")
        subscripts = [own.strip() for own in rest.removesuffix("]").split(",")]
        ranges = [range(1, space.indices[own] + 1) if own in space.indices else [own] for own in subscripts]
        for spelling in (
            [element(base.strip(), point) for point in itertools.product(*ranges)] if rest else [word]
        ):
            keys += space.elements(
                read_name(spelling, scope, "parameter", "variable"), "parameter", "variable"
            )
    return tuple(dict.fromkeys(keys))


_Births = Annotated[
    tuple[str, ...],
    read_with(_read_births),
    WithJsonSchema({"title": "names", "type": ["array", "string"], "items": {"type": "string"}}),
]


class Matrix(Analysis):
    """The matrix of a linear map or ODE, with the sensitivity and elasticity of its dominant eigenvalue.

    The stable structure sums to 1, and its product with the reproductive values is 1. The table `eigenvalues` has
    them all, the dominant one first, or with over 2,000 states the leading ones; `modes` has the right and left
    vectors of the real ones; and `parameters` has the sensitivity and elasticity of the growth rate to each parameter.
    A dominant eigenvalue of zero has no elasticities.
    """

    births: _Births = ()
    """The parameters, variables or flows that, held at zero, leave no births or new infections; `A[1, j]` is a row.
    They give `R0`, `generation_time` and `life_expectancy.STATE`."""
    rare: States = ()
    """The states in which any model is linearised, at zero. The others keep their initial values."""
    baseline: str | None = None
    """One of the `cases`. The difference in growth from it is split into a `contribution` of each entry and each
    parameter: a life-table response experiment."""

    _baseline: Linearisation | None = PrivateAttr(None)

    def system(self, blueprint: Blueprint) -> System:
        system = replace(super().system(blueprint), varied=frozenset())
        draws_counts = any(tree.op in COUNTS for tree in walk(system.model.rates))
        return replace(system, mean_counts=True) if draws_counts else system

    def check(self, system: System) -> None:
        linear = Linearisation(system, self.rare)
        linear.check()
        if self.births and np.isfinite(linear.matrix).all():
            with under("births"):
                check_births(linear, self.births)

    def meet(self, cases: Mapping[str | None, tuple[Analysis, System]]) -> None:
        if self.baseline is None:
            return
        with under("baseline"):
            if self.baseline not in cases or len(cases) < 2:
                labels = [label for label in cases if label is not None and len(cases) > 1]
                raise StudyError(
                    f"there is no case '{shorten(self.baseline)}' to compare the others with",
                    suggest(self.baseline, labels) or "Add 'cases', each with the values that it sets.",
                )
            linear = {
                label: Linearisation(system, settings.rare)
                for label, (settings, system) in cases.items()
                if isinstance(settings, Matrix) and (settings is self or label == self.baseline)
            }
            if len({(own.model.kind, own.model.dt, *own.states) for own in linear.values()}) > 1:
                raise StudyError(
                    "the cases have different states or steps", "Compare matrices of one life cycle."
                )
        self._baseline = linear[self.baseline]

    def outline(self, system: System) -> Outline:
        states, contrast = Linearisation(system, self.rare).labels, ["contribution"] * bool(self.baseline)
        kinds = ["stable", "reproductive_value", *["life_expectancy"] * bool(self.births)]
        summary = [
            "growth_rate",
            *["difference", "sum_of_contributions"] * bool(self.baseline),
            *["R0", "generation_time"] * bool(self.births),
            "damping_ratio",
            *(f"{kind}.{state}" for kind in kinds for state in states),
            "trace",
            "determinant",
        ]
        shared = ["value", "sensitivity", "elasticity", *contrast]
        named = ["to_name", "from_name"] * bool(_stage_names(system, states))
        parameters = ["parameter", *shared, *["R0_sensitivity", "R0_elasticity"] * bool(self.births)]
        return Outline(["to", "from", *shared, *named], summary, {**_MODES, "parameters": parameters})

    def run(self, system: System) -> Result:
        linear = Linearisation(system, self.rare)
        model, matrix, count = linear.model, _finite_matrix(linear), len(linear.states)
        states = np.array(linear.labels, dtype=object)
        modes = modes_of(matrix, by_real_part=model.kind == "ode")
        leading, stable, worth = modes.values[0], modes.right[0], modes.left[0]
        growth_rate, sensitivity = dominance(model, modes.values)[0], np.outer(worth, stable)
        level = abs(leading) <= _ZERO * np.abs(matrix).max()
        table = {
            "to": np.repeat(states, count),
            "from": np.tile(states, count),
            "value": matrix.ravel() + 0.0,
            "sensitivity": sensitivity.ravel() + 0.0,
            "elasticity": (matrix * sensitivity).ravel() / (np.nan if level else leading.real) + 0.0,
        }
        given = np.array([linear.values[key] for key in linear.parameters], dtype=np.float64)
        slopes = linear.by_parameter(worth * linear.growth_per_eigenvalue(leading.real), stable)
        with np.errstate(all="ignore"):
            parameters = {
                "parameter": np.array(linear.parameters, dtype=object),
                "value": given,
                "sensitivity": slopes,
                "elasticity": given * slopes / (np.nan if level or not growth_rate else growth_rate) + 0.0,
            }
            summary = {"growth_rate": growth_rate, "damping_ratio": _damping_ratio(model, modes)}
            summary |= {"trace": np.trace(matrix), "determinant": np.linalg.det(matrix)}
        vectors = {"stable": stable, "reproductive_value": worth}
        notes = mode_notes(model, modes) + conditioning_notes(matrix[None]) + linear.notes()
        if self._baseline is not None:
            _finite_matrix(self._baseline)
            found = response(linear, self._baseline, growth_rate)
            table["contribution"], parameters["contribution"] = found.by_entry.ravel(), found.by_parameter
            summary |= {"difference": found.difference, "sum_of_contributions": found.by_entry.sum()}
            notes += found.notes
        if self.births:
            life = generations(linear, self.births, growth_rate)
            summary |= {"R0": life.R0, "generation_time": life.generation_time}
            vectors["life_expectancy"] = life.life_expectancy
            parameters["R0_sensitivity"] = life.by_parameter
            parameters["R0_elasticity"] = given * life.by_parameter / (life.R0 or np.nan) + 0.0
            notes += life.notes
        if names := _stage_names(system, linear.labels):
            words = np.array(names, dtype=object)
            table |= {"to_name": np.repeat(words, count), "from_name": np.tile(words, count)}
        if count > MOST_IN_FULL:
            listed = (table["value"] != 0) | (np.abs(table.get("contribution", 0)) > 0)
            table = {key: column[listed] for key, column in table.items()}
            notes.append(
                f"With over {MOST_IN_FULL:,} states, the tables have {len(modes.values):,} leading eigenvalues, and "
                "only the entries that are not zero. The sensitivity to any entry is the reproductive value of its row "
                "times the stable share of its column."
            )
        for kind, vector in vectors.items():
            summary |= {f"{kind}.{state}": value for state, value in zip(states, vector, strict=True)}
        return Result(
            table,
            {key: summary[key] for key in self.outline(system).summary},
            more={**_mode_tables(linear, modes), "parameters": parameters},
            notes=notes,
        )

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        linear = Linearisation(system, self.rare)
        is_named = bool(_stage_names(system, linear.states))
        if self.baseline is not None:
            return contribution_figures(name, linear, is_named, self.baseline)
        return matrix_figures(name, linear, is_named, bool(self.births))


def _finite_matrix(linear: Linearisation) -> Array:
    if np.isfinite(linear.matrix).all():
        return linear.matrix
    if linear.rare:
        raise AnalysisError(
            "the equations have no finite slope where the rare states are zero",
            "Check the parameters, and look for a root of a rare state or a share that is 0/0 there.",
        )
    raise AnalysisError("the matrix has an entry that is not a finite number", "Check the parameters.")


def _damping_ratio(model: Model, modes: Modes) -> float:
    """The factor by which the dominant mode outgrows the next in a step, or in a unit of time."""
    first, second, *_ = *dominance(model, modes.values[:2]), np.nan
    if model.kind == "map" and not model.stages:
        return float(first / second) if second > _ZERO * first else np.nan
    return float(np.exp(first - second))


def _mode_tables(linear: Linearisation, modes: Modes) -> dict[str, dict[str, Any]]:
    count, states = len(linear.states), np.array(linear.labels, dtype=object)
    numbers, values = np.arange(1, len(modes.values) + 1), modes.values
    with np.errstate(all="ignore"):
        weights = modes.left @ np.array([linear.values[state] for state in linear.states])
    columns = {
        "eigenvalues": [numbers, values.real, values.imag + 0.0, np.abs(values), weights],
        "modes": [
            np.repeat(numbers, count),
            np.tile(states, len(values)),
            modes.right.ravel(),
            modes.left.ravel(),
        ],
    }
    return {key: dict(zip(names, columns[key], strict=True)) for key, names in _MODES.items()}


def _stage_names(system: System, states: list[str]) -> list[str] | None:
    """None if the model names no stages. The name of the state is left out where all are elements of one."""
    found = [system.blueprint.namespace.named_subscripts(key) for key in states]
    if not any(found):
        return None
    bases = [key.partition("[")[0] for key in states]
    form = "{1}" if len(set(bases)) == 1 else "{0}[{1}]"
    return [
        form.format(base, ", ".join(own)) if own else key
        for key, base, own in zip(states, bases, found, strict=True)
    ]


KIND = Matrix
