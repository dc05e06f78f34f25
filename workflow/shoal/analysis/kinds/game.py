"""Symmetric Nash equilibria of a game between identical players."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shoal import limits
from shoal.analysis.base import Stage, check_columns
from shoal.analysis.fields import Grid, Measure, Parameter, WithinOne
from shoal.analysis.measures import check_measure, check_measures, measure
from shoal.analysis.measuring import Measuring
from shoal.analysis.result import Outline, Result
from shoal.analysis.self_check import measure_notes, noise_notes
from shoal.errors import AnalysisError, StudyError, listing, under
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.numerics.nash import Candidate, Game
from shoal.solvers.request import select
from shoal.solvers.system import System


class HarvestGame(Measuring):
    """Every common choice from which no single player gains by any deviation, for each number of players.

    The table `candidates` also has the choices that withstand small deviations only, with the best `deviation`
    and its `gain`. The summary has `count`, the number of equilibria.
    """

    stage: ClassVar[Stage] = "optimise"
    listed: ClassVar[str | None] = "table"

    players: Grid
    """The numbers of players."""
    within: WithinOne
    """The parameter that holds one player's own choice, with its bounds."""
    rivals: Parameter
    """The parameter that holds the total of the other players' choices."""
    payoff: Measure
    """What one player gains."""
    measures: dict[str, Measure] = {}
    """Further measures by name: columns with their values when all make the common choice."""
    scan: int = Field(301, ge=11, le=100_000)
    """The number of evenly spread choices to scan, both for equilibria and for deviations."""

    def measured(self) -> list[Expr]:
        return [self.payoff, *self.measures.values()]

    def check(self, system: System) -> None:
        if len(odd := self.players[(self.players < 1) | (self.players % 1 > 0)]):
            raise StudyError(
                f"there cannot be {odd[0]:g} players", "Give whole numbers from 1 up.", key=("players",)
            )
        with under("players"):
            limits.CASES.check(len(self.players))
        if self.rivals in self.within:
            raise StudyError(
                f"'{self.rivals}' is the player's own choice",
                "Add a parameter for the others' total, and let the model use the sum of the two.",
                key=("rivals",),
            )
        with under("payoff"):
            check_measure(system, self.payoff)
        with under("measures"):
            check_measures(system, self.measures)
        check_columns(self.outline(system).more["candidates"])

    def outline(self, system: System) -> Outline:
        columns = ["players", *self.within, *self.with_errors(["payoff", *self.measures])]
        return Outline(columns, ["count"], {"candidates": [*columns, "deviation", "gain"]})

    def run(self, system: System) -> Result:
        ((key, (low, high)),) = self.within.items()
        counts, first_failure, computed = np.unique(self.players), "", False

        def payoff(own: Array, players: Array, common: Array) -> Array:
            nonlocal first_failure, computed
            changes = {key: own, self.rivals: (players - 1) * common}
            (values,), failures, _ = measure(system, [self.payoff], changes, len(own))
            first_failure = first_failure or next(iter(failures.values()), "")
            computed |= len(failures) < len(own)
            return values

        game = Game(payoff, low, high, self.scan)
        if self.runs and game.is_jagged(counts[0]):
            raise AnalysisError(
                f"the mean payoff moves in small jumps as {key} changes, as a mean of counts or of a condition does, "
                "so its slope cannot show an equilibrium",
                "Use continuous noise, or compare the choices with a 'sweep'.",
            )
        found, level = game.solve(counts)
        if not computed:
            raise AnalysisError(
                f"the payoff has no value for any choice; at the first, {first_failure}",
                "Check the payoff and the bounds.",
            )
        players, choices, payoffs, deviations, gains, has_undefined = np.reshape(
            found, (-1, len(Candidate._fields))
        ).T
        table = {"players": players.astype(np.int64), key: choices, "payoff": payoffs}
        further = ({"payoff": self.payoff} if self.runs else {}) | self.measures
        table |= {name: np.empty(0) for name in self.with_errors(further)}
        if found and further:
            changes = {key: choices, self.rivals: (players - 1) * choices}
            table |= self.columns(system, further, changes, len(found))[0]
        holds = gains == 0
        remarks = [
            (np.setdiff1d(counts, players[holds]), "there is no symmetric equilibrium"),
            (players[holds & np.isin(choices, (low, high))], f"an equilibrium lies on a bound of {key}"),
            (
                np.intersect1d(level, players[holds]),
                "the payoff is level over a stretch of choices, of which only the ends are tested",
            ),
            (
                players[has_undefined > 0],
                f"some deviations have no payoff, and count as impossible: {first_failure}",
            ),
        ]
        notes = [
            f"When the number of players is {listing(np.unique(numbers).astype(int))}, {remark}."
            for numbers, remark in remarks
            if len(numbers)
        ]
        common = {key: choices[holds], self.rivals: ((players - 1) * choices)[holds]}
        notes += measure_notes(system, {"payoff": self.payoff, **self.measures}, common, holds.sum())
        notes += (
            noise_notes(system, "each equilibrium", self.payoff, select(common, [0])) if holds.any() else []
        )
        return Result(
            {name: column[holds] for name, column in table.items()},
            {"count": holds.sum()},
            more={"candidates": table | {"deviation": deviations, "gain": gains}},
            notes=notes,
        )

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        columns = [*self.within, "payoff", *self.measures]
        return {name: {"panels": [{"kind": "points", "from": name, "x": "players", "y": y} for y in columns]}}


KIND = HarvestGame
