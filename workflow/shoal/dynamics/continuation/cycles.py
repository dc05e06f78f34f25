"""The limit cycles that are born at the Hopf points of a bifurcation diagram."""

from __future__ import annotations

import numpy as np

from shoal import limits
from shoal.dynamics.continuation.bifurcation_diagram import BifurcationDiagram
from shoal.dynamics.continuation.cycle_curve import CycleCurve, Follower
from shoal.dynamics.continuation.first_cycle import Hopf
from shoal.dynamics.lags import check_no_lags
from shoal.dynamics.signs import guess_notes
from shoal.errors import StudyError
from shoal.solvers.system import System


def check_cycles(system: System) -> None:
    if system.blueprint.kind == "map":
        raise StudyError(
            "'cycles' follows the limit cycles of an ODE, and this model is a map",
            "Remove it. To follow a map's cycles, give their 'period'.",
        )
    if system.model.kind == "map":
        raise StudyError(
            "limit cycles cannot be followed in a model that needs fixed steps, as one with conveyors does",
            "Remove 'cycles', and use 'orbits' to see the cycles.",
        )
    check_no_lags(system.model, "'cycles'", "Remove it, and use 'orbits' to see the cycles.")
    limits.CYCLE_STATES.check(len(system.model.states))


def follow_cycles(diagram: BifurcationDiagram) -> list[CycleCurve]:
    """A curve from each Hopf point that no earlier curve has ended at. The diagram gets the notes."""
    family, followers = diagram.family, list[Follower]()
    with np.errstate(all="ignore"):
        hopfs = [Hopf(c.branch, point) for c in diagram.curves for point in c.points if point.event == "hopf"]
        for hopf in hopfs:
            if all(hopf is not earlier.reached for earlier in followers):
                followers.append(Follower(diagram, hopfs, followers[:]))
                followers[-1].from_hopf(hopf)
        if not hopfs:
            followers.append(Follower(diagram, [], []))
            followers[-1].from_an_end(diagram.curves[0].branch)
        curves = [follower.curve() for follower in followers if follower.rows]
    diagram.notes += [f"{own.subject} {own.ending}." for own in followers if own.ending]
    if curves:
        initial = diagram.problem.initial(family.values(family.low))
        lowest = np.vstack([curve.lowest for curve in curves])
        diagram.notes += guess_notes(family.system, diagram.model, initial, lowest)
    return curves
