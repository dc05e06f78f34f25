"""What a model does in the long run, over a grid of parameters or initial values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from shoal import limits
from shoal.analysis.base import check_columns, check_one_structure
from shoal.analysis.batch import Batched
from shoal.analysis.fields import Count, Over, Whole
from shoal.analysis.result import Columns, Outline, Result, runs_in, stack
from shoal.analysis.self_check import repeats, sample_of
from shoal.analysis.shown import shown_names
from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.conservation import running_total_notes
from shoal.dynamics.finder import Lengths
from shoal.dynamics.fixed_points import check_states
from shoal.dynamics.lags import check_no_lags
from shoal.dynamics.regimes import CHAOTIC, DIVERGED, QUASIPERIODIC, REGIMES, Attractors
from shoal.dynamics.seasons import long_run
from shoal.dynamics.signatures import MOST_ATTRACTORS, signatures, tell_apart
from shoal.dynamics.steady_state import underflow_notes
from shoal.errors import StudyError, under
from shoal.numerics import grids
from shoal.solvers.request import START
from shoal.solvers.system import Changes, System

_NAMES = np.array(REGIMES, dtype=object)
# A superstable cycle has the exponent minus infinity.
_LOWEST_EXPONENT = -5.0
# Steps over which the means of an orbit with no period are taken.
_LEAST_WINDOW = 2000


class Regimes(Batched):
    """The regime, period and largest Lyapunov exponent at each point of a grid. An ODE's period is a time.

    If initial values are swept, the column `attractor` tells coexisting attractors apart, and the table
    `attractors` describes them. With one cell only, the summary has its `regime`, `period` and `lyapunov`.
    """

    chunk: ClassVar[int] = 262_144
    cut_for_threads: ClassVar[bool] = False

    over: Over = {}
    """Parameters, or states for their initial values, with grids."""
    transient: Whole = 5000
    """The number of steps to discard; for an ODE, steps of the adaptive method."""
    steps: Count = 5000
    """The number of steps over which to measure."""

    def _starts(self, system: System) -> list[str]:
        space = system.blueprint.namespace
        return [
            key for key in self.over if space.roles[space.elements(key, "parameter", "state")[0]] == "state"
        ]

    def check(self, system: System) -> None:
        check_no_lags(
            system.model, "'regimes'", "Use 'continuation' for stability, or 'orbits' to see the long run."
        )
        check_one_structure(system, self.over)
        if system.model.stages:
            raise StudyError(
                "a model that needs fixed steps, as a conveyor does, has no regime",
                "Sweep lyapunov() or steady(...).",
            )
        if system.model.kind == "ode" or not system.model.states:
            check_states(system.model, "regime")
        if system.model.draws_noise:
            raise StudyError(
                "a map that draws noise has no regime", "Use a model without the noise, or 'risk'."
            )
        with under("steps" if self.steps > self.transient else "transient"):
            limits.STEPS.check(self.transient + self.steps)
        with under("over"):
            check_columns(self.outline(system).columns)

    def outline(self, system: System) -> Outline:
        columns = [*self.over, "regime", "period", "lyapunov"]
        summary = [*(f"count.{regime}" for regime in REGIMES), *columns[-3:] * (self.cell_count(system) == 1)]
        if not (starts := self._starts(system)):
            return Outline(columns, summary)
        described = [key for key in self.over if key not in starts] + [
            "attractor",
            "regime",
            "period",
            "share",
        ]
        means = [f"mean.{state}" for state in shown_names(system.model)]
        return Outline([*columns, "attractor"], [*summary, "attractors"], {"attractors": described + means})

    def cell_count(self, system: System) -> int:
        return grids.cell_count(self.over)

    def row_grid(self) -> list[int]:
        return [len(grid) for grid in self.over.values()]

    def compute(self, system: System, cells: range) -> Columns:
        points = grids.product(self.over, cells)
        model = system.model
        found = self._find(system, points, len(cells))
        period, exponent = (
            np.where(found.orbits.periodic & (found.regime > 0), found.orbits.period, 0),
            found.orbits.exponent,
        )
        if model.kind == "map":
            period, exponent = period.astype(np.int64), np.maximum(exponent, _LOWEST_EXPONENT)
        part = {**points, "regime": _NAMES[found.regime], "period": period, "lyapunov": exponent}
        if self._starts(system):
            window = np.maximum(found.window, _LEAST_WINDOW * (model.kind == "map"))
            signature = signatures(
                long_run(model).model,
                found.orbits,
                {**system.values(points, model), START.value: found.time},
                window,
            )
            part["$signature"] = signature.reshape(len(cells), -1)
        return part

    def gather(self, system: System, parts: Sequence[Columns]) -> Result:
        counts: Counter[str] = Counter()
        for part in parts:
            for regime, length in zip(*runs_in(part["regime"]), strict=True):
                counts[regime] += int(length)
        summary: dict[str, Any] = {f"count.{regime}": counts[regime] for regime in REGIMES}
        if self.cell_count(system) == 1:
            summary |= {key: parts[0][key][0] for key in ("regime", "period", "lyapunov")}
        notes = self._divergence_notes(system, parts) if counts["diverged"] else []
        notes += self._doubts(system) if system.model.kind == "ode" else []
        result = (
            self._with_basins(system, stack(parts), summary)
            if self._starts(system)
            else Result(parts, summary)
        )
        result.notes = list(dict.fromkeys([*result.notes, *notes]))
        return result

    def _find(self, system: System, points: Changes, cells: int) -> Attractors:
        values = system.values(points, system.model)
        return find_attractors(system.model, values, cells, Lengths(self.transient, self.steps), exact=False)

    def _divergence_notes(self, system: System, parts: Sequence[Columns]) -> list[str]:
        """The causes that are no property of the populations."""
        if (totals := running_total_notes(system.model, None)) or system.model.kind == "ode":
            return [f"A state that keeps growing makes the regime 'diverged'. {note}" for note in totals]
        cells = np.flatnonzero(np.concatenate([part["regime"] == "diverged" for part in parts]))
        cells = cells[sample_of(len(cells))]
        return underflow_notes(self._find(system, grids.at(self.over, cells), len(cells)))

    def _doubts(self, system: System) -> list[str]:
        """Whether some cells of an ODE have the same regime when they are repeated more strictly."""
        points = grids.at(self.over, cells := sample_of(self.cell_count(system)))
        first = self._find(system, points, len(cells))
        unsure = first.unsettled & (first.regime != DIVERGED)
        if system.model.is_autonomous and not system.model.events and len(system.model.states) <= 2:
            unsure |= np.isin(first.regime, (QUASIPERIODIC, CHAOTIC))  # neither exists in a plane
        for own in repeats(system, points)[:1]:
            again = self._find(system, own, len(cells)).regime
            unsure |= (again != first.regime) & (
                again != QUASIPERIODIC
            )  # its shorter steps may miss a long cycle
        note = (
            f"In {unsure.sum()} of {len(cells)} cells that were repeated more strictly, the regime changed or the "
            "orbit had not settled. Raise 'transient' and 'steps'; near a bifurcation they must be long."
        )
        return [note] * bool(unsure.any()) + underflow_notes(first)

    def _with_basins(self, system: System, table: Columns, summary: dict[str, Any]) -> Result:
        signature, starts = table.pop("$signature"), self._starts(system)
        parameters = [key for key in self.over if key not in starts]
        cells = np.arange(len(signature)).reshape([len(grid) for grid in self.over.values()])
        cells = cells.transpose([list(self.over).index(key) for key in (*parameters, *starts)])
        table["attractor"] = np.empty(len(signature), dtype=object)
        firsts, shares, most = [], [], 0
        for group in cells.reshape(grids.cell_count({key: self.over[key] for key in parameters}), -1):
            numbers = tell_apart(
                table["regime"][group], table["period"][group], signature[group].reshape(len(group), 3, -1)
            )
            most = max(most, int(numbers.max()) + 1)
            for number in range(numbers.max() + 1):
                members = group[numbers == number]
                table["attractor"][members] = _label(
                    number, table["regime"][members[0]], table["period"][members[0]]
                )
                if number < MOST_ATTRACTORS:
                    firsts.append(members[0])
                    shares.append(len(members) / len(group))
        described = {key: table[key][firsts] for key in (*parameters, "attractor", "regime", "period")}
        means = np.where((described["regime"] == "diverged")[:, None], np.nan, signature[firsts])
        described |= {
            "share": np.array(shares),
            **{f"mean.{x}": means[:, system.model.states.index(x)] for x in shown_names(system.model)},
        }
        crowded = most > MOST_ATTRACTORS
        notes = [
            f"There are more than {MOST_ATTRACTORS} attractors; the rest are labelled 'others'."
        ] * crowded
        return Result(
            table, summary | {"attractors": most - crowded}, more={"attractors": described}, notes=notes
        )

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        axes = [key for key, grid in self.over.items() if len(grid) > 1]
        kind = "attractor" if axes and set(axes) <= set(self._starts(system)) else "regime"
        if len(axes) == 1:
            return {name: {"kind": "points", "from": name, "x": axes[0], "y": "lyapunov", "by": kind}}
        cells = {"kind": "heatmap", "from": name, "x": axes[0], "y": axes[1]} if len(axes) == 2 else None
        return {name: {"panels": [cells | {"colour": kind}, cells | {"colour": "lyapunov"}]}} if cells else {}


def _label(number: int, regime: str, period: float) -> str:
    if number >= MOST_ATTRACTORS:
        return "others"
    return f"{chr(ord('A') + number)}: {f'period {period:.6g}' if regime == 'periodic' else regime.replace('_', ' ')}"


KIND = Regimes
