"""Every equilibrium in a box."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shoal import limits
from shoal.analysis.base import Analysis, check_columns
from shoal.analysis.fields import Within
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.shown import shown_at, shown_names
from shoal.dynamics.conservation import running_total_notes
from shoal.dynamics.equilibria import MOST_FOUND, find_all, neutral_within, type_of
from shoal.dynamics.fixed_points import (
    FixedPointProblem,
    check_autonomous,
    dominance,
    found_roots,
    growth,
    problem_at,
)
from shoal.dynamics.lags import UNRESOLVED, check_lags
from shoal.dynamics.sliding import sliding_equilibria
from shoal.errors import AnalysisError, StudyError, listing
from shoal.expression.evaluate import Array
from shoal.numerics import grids
from shoal.numerics.eigenvalues import conditioning_notes
from shoal.solvers.request import Values
from shoal.solvers.system import System

_SAMPLE_OF_CONTINUUM = 25
_SLIDING = (
    "An equilibrium of the type 'sliding' lies on a switch, which holds the state there from both sides. It is "
    "reached in a finite time, so one of its eigenvalues is minus infinity."
)
# With a delay, polynomials of this degree give about a dozen roots.
_LISTED_DEGREE = 40
# By default the starts' Jacobians have about this many entries in all, which bounds the work for a large model.
_JACOBIAN_ENTRIES, _FEWEST_STARTS, _MOST_STARTS = 1_000_000, 10, 3000
# Points along each axis of the table `flow`, for one state and for two: enough to draw smooth curves.
_LINE_POINTS, _PLANE_POINTS = 401, 81
# The default figure plots at most this many states against the first, so that its panels stay readable.
_MOST_STATE_PANELS = 3


class Equilibria(Analysis):
    """Every equilibrium within the bounds of the states, or on them, with its `type`.

    The table `eigenvalues` lists those of each; with a delay, the rightmost characteristic roots. With one or two
    states and no delay, the table `flow` has their rates of change on a grid. The summary has
    `count` and `count.stable`.
    """

    listed: ClassVar[str | None] = "table"

    within: Within
    """States with their bounds. One that is left out may have any value from zero up."""
    starts: int | None = Field(None, ge=10, le=1_000_000)
    """The number of points from which to search: by default 3000, or fewer for over 18 states."""

    def _bounds(self, system: System) -> dict[str, tuple[float, float]]:
        bounds = {}
        for word, interval in self.within.items():
            for key in system.blueprint.namespace.elements(word, "parameter", "state"):
                if key not in shown_names(system.model):
                    raise StudyError(
                        f"'{key}' is not a state that moves",
                        f"Give bounds for {listing(shown_names(system.model))}; vary a parameter with 'for_each'.",
                        key=("within", word),
                    )
                bounds[key] = interval
        return bounds

    def check(self, system: System) -> None:
        check_autonomous(system.model)
        check_lags(system.model, system.values(model=system.model))
        self._bounds(system)
        check_columns([*shown_names(system.model), "stable", "leading"])

    def _in_plane(self, system: System) -> bool:
        """With a delay, a point in the plane does not say where the state goes next."""
        model = system.model
        return len(model.states) <= 2 and list(model.states) == shown_names(model) and not model.lags

    def outline(self, system: System) -> Outline:
        states = shown_names(system.model)
        more = {"eigenvalues": ["equilibrium", "real", "imaginary", "modulus"]}
        if self._in_plane(system):
            more["flow"] = [*states, *(f"change.{key}" for key in states)]
        columns = list(dict.fromkeys([*states, "stable", "leading", "type", "equilibrium"]))
        return Outline(columns, ["count", "count.stable"], more)

    def _box(self, system: System, values: Values) -> tuple[Array, Array, Array]:
        """The low and high ends, and whether they were given."""
        bounds, states = self._bounds(system), system.model.states
        widest = max(max(-low, high) for low, high in bounds.values())
        ends = [bounds.get(key, (0.0, max(widest, 2 * abs(float(values[key]))))) for key in states]
        return *np.array(ends).T, np.array([key in bounds for key in states])

    def run(self, system: System) -> Result:
        model, values = system.model.without_lags, system.values(model=system.model)
        problem, (low, high, given) = problem_at(system.model, values), self._box(system, values)
        starts = self.starts or min(max(_JACOBIAN_ENTRIES // problem.size**2, _FEWEST_STARTS), _MOST_STARTS)
        limits.TABLE_VALUES.check(starts * problem.size**2)
        points = find_all(problem, values, low, high, given, starts, self.seed)
        jacobians = problem.linearise(points, values)[1]
        eigenvalues = problem.spectrum(points, values, jacobians, degree=_LISTED_DEGREE)
        if problem.lags and (np.isnan(eigenvalues[:, 0]) & np.isfinite(jacobians).all(axis=(1, 2))).any():
            raise AnalysisError(f"at an equilibrium, {UNRESOLVED}", "Check its stability with a run.")
        neutral = neutral_within(problem, values, points, eigenvalues)
        words = [type_of(problem, *pair) for pair in zip(eigenvalues, neutral, strict=True)]
        held, along = sliding_equilibria(problem, values, (low, high, given), starts, self.seed)
        if problem.lags and len(held):
            raise AnalysisError(
                "a switch may hold the state, and with a delay the stability of such a point is not known",
                "Use a smooth rule, as with tanh, or bounds that leave the switch out.",
            )
        points, eigenvalues = (
            np.vstack([points, held]),
            np.array([*eigenvalues, *along]).reshape(-1, eigenvalues.shape[1]),
        )
        neutral, types = (
            np.pad(neutral, (0, len(held))),
            np.array(words + ["sliding"] * len(held), dtype=object),
        )
        shown, kept = shown_at(model, points, values), np.ones(len(points), dtype=bool)
        for key, (least, most) in self._bounds(system).items():  # a conveyor's bounds are on its total
            kept &= (shown[key] >= least) & (shown[key] <= most)
        notes = _total_notes(problem, values) + running_total_notes(model, problem.laws)
        notes += conditioning_notes(jacobians) + [_SLIDING] * bool(len(held))
        rows = np.flatnonzero(kept)
        if len(loose := np.flatnonzero(kept & (types == "non-hyperbolic"))) > _SAMPLE_OF_CONTINUUM:
            sample = loose[np.linspace(0, len(loose) - 1, _SAMPLE_OF_CONTINUUM).astype(int)]
            rows = np.union1d(np.setdiff1d(rows, loose), sample)
            notes.append(
                f"The equilibria are not isolated but form a continuum, of which {_SAMPLE_OF_CONTINUUM} points are "
                "listed. steady(...) gives the one that the initial state reaches."
            )
        elif len(points) == MOST_FOUND:
            notes.append(f"Only {MOST_FOUND:,} equilibria are listed. Search a smaller box.")
        elif not len(rows):
            box = " and ".join(f"{key} from {a:g} to {b:g}" for key, (a, b) in self.within.items())
            notes.append(f"No equilibrium was found with {box}. Try a larger box.")
        eigenvalues, numbers = eigenvalues[rows], np.arange(1, len(rows) + 1)
        stable = growth(model, eigenvalues).max(axis=1) < -neutral[rows]
        ours = {
            "stable": stable,
            "leading": dominance(model, eigenvalues).max(axis=1),
            "type": types[rows],
            "equilibrium": numbers,
        }
        theirs = {key: column[rows] for key, column in shown.items()}
        listed = [found_roots(own) for own in eigenvalues] if problem.lags else list(eigenvalues)
        in_order = (own[np.argsort(-growth(model, own), kind="stable")] for own in listed)
        ranked = np.concatenate([np.empty(0, dtype=complex), *in_order])
        more: dict[str, Columns] = {
            "eigenvalues": {
                "equilibrium": np.repeat(numbers, list(map(len, listed))),
                "real": ranked.real + 0.0,
                "imaginary": ranked.imag + 0.0,
                "modulus": np.abs(ranked),
            }
        }
        if self._in_plane(system):
            more["flow"] = _flow(problem, values, low, high)
        return Result(
            theirs | ours | theirs, {"count": len(rows), "count.stable": stable.sum()}, more=more, notes=notes
        )

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        x, *others = shown_names(system.model)
        marks = {"kind": "points", "from": name, "x": x, "filled": "stable", "colour": "black"}
        if not self._in_plane(system):
            spectrum = {"kind": "points", "from": f"{name}.eigenvalues", "x": "real", "y": "imaginary"}
            words = {"real": "Eigenvalue, real part", "imaginary": "Imaginary part"}
            panels = [
                marks | {"y": y, "text": "equilibrium"} for y in others[:_MOST_STATE_PANELS] or ["leading"]
            ]
            title = "The equilibria, by number, and their eigenvalues"
            return {
                name: {"title": title, "labels": words, "panels": [*panels, spectrum | {"by": "equilibrium"}]}
            }
        flow = {"from": f"{name}.flow", "x": x}
        if others:
            plane = flow | {
                "kind": "phase_plane",
                "y": others[0],
                "dx": f"change.{x}",
                "dy": f"change.{others[0]}",
            }
            return {name: {"height": 3.6, "layers": [plane, marks | {"y": others[0], "text": "type"}]}}
        layers = [flow | {"kind": "lines", "y": f"change.{x}"}, {"kind": "mark", "y": 0}, marks | {"y": "0"}]
        title = f"The change of {x} and its equilibria"
        return {name: {"title": title, "y_label": f"Change of {x}", "layers": layers}}


def _flow(problem: FixedPointProblem, values: Values, low: Array, high: Array) -> Columns:
    states = problem.model.states
    count = _LINE_POINTS if len(states) == 1 else _PLANE_POINTS
    grid = grids.product(
        {key: grids.by_count(a, b, count) for key, a, b in zip(states, low, high, strict=True)}
    )
    changes = problem.rates(np.column_stack(list(grid.values())), values)
    return grid | {f"change.{key}": column for key, column in zip(states, changes.T, strict=True)}


def _total_notes(problem: FixedPointProblem, values: Values) -> list[str]:
    notes = []
    for weights in problem.laws.weights:
        terms = zip(problem.model.states, weights, strict=True)
        total = " + ".join(key if weight == 1 else f"{weight:.6g} {key}" for key, weight in terms if weight)
        total = "A total of the stocks" if "$" in total else total.replace("+ -", "- ")
        notes.append(
            f"{total} never changes, so it is held at its initial value, {weights @ problem.initial(values)[0]:.6g}."
        )
    return notes


KIND = Equilibria
