"""Estimating parameters from data."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from shoal.analysis.base import Stage, check_columns
from shoal.analysis.fitting.estimation import Estimation
from shoal.analysis.fitting.observations import Observations
from shoal.analysis.fitting.pictures import fit_figures
from shoal.analysis.fitting.settings import FitSettings
from shoal.analysis.fitting.state_space.estimation import StateSpaceEstimation
from shoal.analysis.fitting.unknowns import Unknowns
from shoal.analysis.result import Outline, Result
from shoal.errors import StudyError, under
from shoal.expression.functions import COUNTS
from shoal.expression.tree import walk
from shoal.model.blueprint import Blueprint
from shoal.solvers.system import System


class Fit(FitSettings):
    """Maximum likelihood from many starts, with profile-likelihood 95% intervals; or with `draws`, the posterior.

    Further tables: `estimates`, `profiles`, and `curve` with the fitted model between the data; with `draws` also
    `draws` and `densities`; and with `process_noise`, `states`.
    """

    stage: ClassVar[Stage] = "optimise"
    listed: ClassVar[str | None] = "estimates"
    takes_steps: ClassVar[bool] = True
    offers: ClassVar[str | None] = "estimate"

    def _estimation(self, system: System) -> Estimation:
        return (StateSpaceEstimation if self.process_noise else Estimation)(
            Unknowns(Observations(self, system))
        )

    def system(self, blueprint: Blueprint) -> System:
        if blueprint.noise:
            raise StudyError(
                "a differential equation with 'noise' cannot be fitted",
                "Fit a copy of the model without 'noise'; or write its steps as a map with normal(0, sd), "
                "and add 'process_noise: true'.",
            )
        if (self.method or blueprint.defaults.method) == "gillespie":
            raise StudyError(
                "a fit cannot use the method gillespie, whose runs are random",
                "Write 'method: auto', which fits the model's differential equations, and choose 'errors' for counts.",
                key=("method",) * bool(self.method),
            )
        return super().system(blueprint)

    def _check_counts(self, system: System) -> None:
        model = system.stepped
        for draw in walk([*model.trees, *model.variables.values(), *model.initial.values()]):
            if draw.op in COUNTS:
                raise StudyError(
                    f"the model draws counts with {draw.op}(...), and a fit allows only continuous noise",
                    "Fit a model with the mean in its place, times lognormal(0, sd) if you use 'process_noise'. "
                    "The scatter of counted data belongs under 'errors'.",
                    key=("process_noise",) * self.process_noise,
                )

    def check(self, system: System) -> None:
        self._check_counts(system)
        estimation = self._estimation(system)
        unknowns, points = estimation.unknowns, estimation.points
        # Priors can stand in for data.
        if points < len(unknowns.bounds) - len(unknowns.stated) and not math.isnan(self.until or 0):
            free = unknowns.free
            raise StudyError(
                f"there are fewer points than parameters: {points} to estimate {len(unknowns.bounds)}"
                + f", counting {' and '.join(free)}" * bool(free),
                "Add data, or estimate fewer parameters.",
                key=("estimate",),
            )
        for key, ends in self.estimate.items():
            if key in unknowns.spreads:
                continue
            with under("estimate", key):
                system.blueprint.namespace.elements(key, "parameter", "state")
            if not math.isnan(sum(ends)) and next(system.groups({key: np.array(ends)}, 2))[0] is not system:
                raise StudyError(
                    f"'{key}' sets a whole number of steps, as of a conveyor or a delay, so it cannot be estimated",
                    f"Fit at each value with 'for_each: {{{key}: [...]}}', and compare aic.",
                    key=("estimate", key),
                )
        check_columns(estimation.outline().columns)

    def outline(self, system: System) -> Outline:
        return self._estimation(system).outline()

    def run(self, system: System) -> Result:
        with np.errstate(all="ignore"):
            return self._estimation(system).run()

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        return fit_figures(name, self._estimation(system))


KIND = Fit
