"""Where a branch of limit cycles starts: at a Hopf point, or on the cycle that a run reaches."""

from __future__ import annotations

import numpy as np

from shoal.dynamics.attractors import find_attractors
from shoal.dynamics.continuation.branch import LONGEST_STEP, Branch, Point
from shoal.dynamics.continuation.mesh import cut_anew
from shoal.dynamics.continuation.shooting import Cycle, CycleBranch, precise
from shoal.dynamics.regimes import PERIODIC
from shoal.dynamics.tolerances import ARRIVED, RETURNED
from shoal.expression.evaluate import Array
from shoal.numerics.eigenvalues import LARGEST_LOG, eigenvectors

_FIRST_NODES = 12
# The amplitudes that are tried for the first cycle, as shares of the states' sizes. The cycle must differ from the
# linear swing by less than the second, in units.
_FIRST_AMPLITUDES, _LINEAR = 3e-3 * 0.1 ** np.arange(8), LONGEST_STEP / 10


class Hopf:
    """A Hopf point, which is a cycle of no size."""

    def __init__(self, branch: Branch, point: Point) -> None:
        self.state, self.value, found = point.place[:-1], float(point.place[-1]), point.eigenvalues
        swinging = found[found.imag > 0]
        critical = swinging[np.argmin(np.abs(swinging.real / swinging.imag))]
        self.is_multiple = np.count_nonzero(np.abs(swinging - critical) < RETURNED * abs(critical)) > 1
        self.cycle = Cycle(self.state[None], np.array([2 * np.pi / critical.imag]), self.value)
        values, vectors = eigenvectors(branch.linearise(point.place)[1])
        self.mode = vectors[:, np.abs(values - critical).argmin()]
        sizes = np.where(np.abs(self.state) > ARRIVED * branch.sizes, np.abs(self.state), branch.sizes)
        self.branch = Branch(branch.family, branch.problem, 1, sizes, branch.points)
        pair = [np.abs(found - own).argmin() for own in (critical, critical.conjugate())]
        logs = np.append(np.delete(found, pair) * self.cycle.period, 0)
        logs = logs[np.argsort(-logs.real, kind="stable")]
        self.multipliers = np.exp(np.minimum(logs.real, LARGEST_LOG) + 1j * logs.imag)

    def first_cycle(self) -> tuple[CycleBranch, Point] | None:
        swing = (self.mode * np.exp(2j * np.pi * np.arange(_FIRST_NODES) / _FIRST_NODES)[:, None]).real
        swing /= np.abs(swing / self.branch.sizes).max()
        swing[:, np.abs(swing / self.branch.sizes).max(axis=0) < ARRIVED] = 0.0
        durations = np.full(_FIRST_NODES, self.cycle.period / _FIRST_NODES)
        for amplitude in _FIRST_AMPLITUDES:
            cycle = Cycle(self.state + amplitude * swing, durations, self.value)
            branch = CycleBranch(self.branch, cycle)
            point = branch.correct(guess := branch.place(cycle), branch.heading(cycle, swing, 0.0))
            if point is not None and branch.length(point.place - guess) < _LINEAR:
                return branch, point
        return None


def reached_cycle(
    parent: Branch, value: float, sense: int, state: Array | None = None
) -> tuple[CycleBranch, Point] | None:
    """The stable cycle that a state reaches, by default the initial one, heading up or down the parameter."""
    family, model = parent.family, parent.model
    if not family.low <= value <= family.high:
        return None
    values, rates = family.with_rates(value)
    start = {} if state is None else dict(zip(model.states, map(np.asarray, state), strict=True))
    found = find_attractors(model, {**precise(values), **start}, 1)
    if found.regime[0] != PERIODIC:
        return None
    nodes, durations = [found.orbits.point], np.full(_FIRST_NODES, found.orbits.period[0] / _FIRST_NODES)
    while len(nodes) < _FIRST_NODES:
        nodes.append(parent.problem.advance(nodes[-1], precise(values), durations[:1], rates)[0])
    branch = CycleBranch(parent, cycle := Cycle(np.vstack(nodes), durations, value))
    cut = cut_anew(branch, branch.place(cycle), branch.heading(cycle, 0 * cycle.nodes, sense))
    if cut is None or not cut[1].stable:
        return None
    cut[1].place[-1] = value
    return cut
