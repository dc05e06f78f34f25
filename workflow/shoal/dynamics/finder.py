"""The one attractor finder, for maps and ODEs: its rounds and its verdicts.

Each round follows the orbits through a transient and then measures them with a tangent vector. An orbit is done

- at a fixed point or a cycle that it has come back to, or is bound to end at (``approach``);
- when it leaves all bounds, or grows in every round;
- when its range has stopped changing: it is then chaotic or quasiperiodic by its exponent.

Any other goes on to a longer round. A map that still creeps after the last is followed as the ODE that it nearly is.
Lengths are counted in steps, so no unit of time enters. The thresholds are in ``tolerances``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from shoal import limits
from shoal.dynamics import approach, segments, tolerances
from shoal.dynamics.approach import Trend
from shoal.dynamics.fixed_points import problem_of
from shoal.dynamics.orbits import Orbits, refine, with_stability
from shoal.dynamics.pending import Pending
from shoal.dynamics.regimes import (
    CHAOTIC,
    DIVERGED,
    EXTINCT,
    FIXED_POINT,
    PERIODIC,
    QUASIPERIODIC,
    Attractors,
)
from shoal.dynamics.segments import MEASURED, SCALE, Range, Segment
from shoal.dynamics.tangents import disturbance
from shoal.dynamics.tolerances import (
    ARRIVED,
    CHAOS,
    CHAOTIC_STRETCH,
    FADING,
    FEW_STEPS,
    NEARLY_RETURNED,
    RETURNED,
    SHRINKING,
    VANISHED,
)
from shoal.expression.evaluate import Array
from shoal.expression.tree import TIME, name
from shoal.model.model import Model
from shoal.numerics.batches import put_rows, rows
from shoal.numerics.newton import Mask
from shoal.solvers.request import RTOL, START, select
from shoal.solvers.stiffness import STIFF
from shoal.solvers.underflow import underflows_in

# The steps of the transient and of the measurement in the rounds after the first. One turn of a stiff cycle may
# take 20,000.
_LATER_ROUNDS = {
    "map": ((8_000, 4_000), (120_000, 30_000)),
    "ode": ((4_000, 12_000), (8_000, 24_000), (8_000, 100_000)),
}
# An ODE is first examined after this many steps, and then after four times as many, and so on.
_FIRST_SEGMENT = 64
# A stiff transient takes many steps for each digit, and needs few of them, since Newton's method finishes it.
_STIFF_RTOL = 1e-7
# A map has recurred within this distance: in the first round, and later, when those are left that attract slowly.
_RECURRED, _RECURRED_LATER = 1e-7, 1e-10
_FEWEST_MEASURED, _SHORT_PERIOD = 110, 16
# Below this exponent per step, a map is contracting onto something. Closer to zero it may be sampling error.
_CONTRACTING = -1e-4
# An orbit is growing, and not chaotic, if it grows by this share of what a disturbance of it does.
_AS_FAST = 0.5
# On a closed curve, a disturbance may grow by e to this power just by where it was sampled.
_SAMPLING_STRETCH = 2.0
# After a disturbance has shrunk by e to this power, a longer transient changes nothing.
_SETTLED = 16.0
# Numbers that the matrices of one piece may hold, and its most cells.
_VALUES_AT_ONCE, _LARGEST_PIECE = 4_000_000, 16_000


class Lengths(NamedTuple):
    """The steps of the first round."""

    transient: int = 5000
    steps: int = 5000


@lru_cache(maxsize=64)
def _as_ode(model: Model) -> Model:
    changes = {key: rate - name(key) for key, rate in zip(model.states, model.rates, strict=True)}
    return replace(model, kind="ode", equations=changes, variables={}, dt=1.0, stages=())


class Finder:
    def __init__(self, model: Model, found: Attractors, exact: bool) -> None:
        self.model, self.found, self.exact = model, found, exact
        self.problem, self.is_map = problem_of(model), model.kind == "map"
        self.is_plain = model.is_autonomous and not model.events
        self.iterates, self.is_first, self.is_last = self.is_map and self.is_plain, True, False
        self.has_matrix = len(model.states) <= limits.MATRIX_STATES.most

    def search(self, search: Pending, lengths: Lengths) -> None:
        """Cells go in pieces that fit the cache. The few that each leaves over share the next round."""
        rounds, size = [lengths, *_LATER_ROUNDS[self.model.kind]], len(self.model.states)
        piece = min(_VALUES_AT_ONCE // max(size**2 * self.has_matrix, self.model.work, 1) + 1, _LARGEST_PIECE)
        for number, (transient, steps) in enumerate(rounds):
            self.is_first, self.is_last = number == 0, number == len(rounds) - 1
            search = search.in_pieces(piece, self._iterate if self.iterates else self._follow, transient)
            if self.is_first and self.iterates:  # most have ended, and a narrower kernel compiles sooner
                search = replace(search, values={**search.values, MEASURED: np.asarray(float(len(search)))})
            search = search.in_pieces(piece, self._measure, max(steps, lengths.steps, _FEWEST_MEASURED))

    def _moved(self, search: Pending, segment: Segment, *, watched: bool) -> tuple[Pending, Mask]:
        """The cells at the end of a segment, and those of them that are lost."""
        found, cells, lost = self.found, search.cells, segment.lost
        found.steps[cells] += segment.solution.outputs["steps"]
        if watched:
            put_rows(found.lowest, cells, np.minimum(rows(found.lowest, cells), segment.lowest))
        if lost.any():
            found.last.low[cells[lost]] = found.last.high[cells[lost]] = segment.state[lost]
            found.unsettled[cells[lost]] = segment.solution.outputs["failure"][lost] != 0
        values = search.values
        if not self.model.is_autonomous:
            values = {**values, START.value: segment.solution.outputs["time"]}
        if not self.is_map:
            values = {**values, STIFF: segment.solution.outputs["stiff"]}
        return replace(search, state=segment.state, values=values), lost

    def _enter(self, search: Pending, where: Mask, orbits: Orbits, regime: Any = None) -> None:
        """``orbits`` are those of the cells ``where``."""
        cells = search.cells[where]
        if regime is None:
            regime = np.where(orbits.period > self.problem.resting_period, PERIODIC, FIXED_POINT)
        if (
            empty := np.einsum("ci->c", np.abs(orbits.point)) == 0
        ).any():  # a cycle may also pass through zero
            own = select(search.values, np.flatnonzero(where)[empty])
            empty[empty] = ~self.problem.rates(
                orbits.point[empty], {TIME.value: own[START.value], **own}
            ).any(axis=1)
        self.found.regime[cells] = np.where(empty, EXTINCT, regime)
        self.found.orbits[cells] = orbits
        if search.values[START.value].any():
            self.found.time[cells] = np.broadcast_to(search.values[START.value], len(search))[where]

    def _iterate(self, search: Pending, steps: int) -> Pending:
        """The transient of a map, which most orbits end early, on a cycle."""
        tolerance = _RECURRED if self.is_first else _RECURRED_LATER
        segment, recurred = segments.run_to_recurrence(
            self.model, search.values, search.state, steps, tolerance
        )
        left = steps - segment.solution.outputs["steps"]
        search, done = self._moved(search, segment, watched=False)
        if self.has_matrix and (recurred := recurred & ~done).any():
            done[recurred] = self._take_recurring(
                search.only(recurred), tolerance, segments.RECURRENCE_STRIDE
            )
        search, left = search.only(~done), left[~done]
        if (early := left > 0).any():  # they paused near a cycle that repels, or attracts slowly
            paused = search.only(early)
            segment, _ = segments.run_to_recurrence(self.model, paused.values, paused.state, left[early], -1)
            paused, lost = self._moved(paused, segment, watched=False)
            search.state[early], early[early] = paused.state, lost
            search = search.only(~early)
        return search

    def _take_recurring(self, search: Pending, tolerance: float, stride: int = 0) -> Mask:
        """Enter the orbits of a map that have recurred within the tolerance, on a clearly stable cycle."""
        orbits = approach.recurring_cycles(self.model, search.values, search.state, tolerance, stride)
        taken = orbits.periodic
        orbits = orbits[taken]
        if self.exact and taken.any():
            better = refine(self.problem, orbits, own := select(search.values, taken))
            # At a kink Newton's method may fail, and the orbit is then kept as it was reached.
            same = approach.is_close(orbits.point, better.point, ARRIVED * own[SCALE])
            orbits[same] = better[same]
        self._enter(search, taken, orbits)
        return taken

    def _follow(self, search: Pending, steps: int) -> Pending:
        """A transient in ever longer segments, each of which is examined."""
        length = _FIRST_SEGMENT if self.is_first and self.model.is_autonomous else steps
        while steps > 0 and len(search):
            length = min(length, steps)
            rtol = np.maximum(search.values[RTOL.value], _STIFF_RTOL * search.values.get(STIFF, np.zeros(())))
            segment = segments.run_ranges(
                self.model, {**search.values, RTOL.value: rtol}, search.state, length
            )
            search, trend, done = self._watched(search, segment)
            done |= self._take_approaching(search, trend, ~done, ~done, length)
            search, steps, length = replace(search, before=trend.late).only(~done), steps - length, 4 * length
        return search

    def _watched(self, search: Pending, segment: Segment) -> tuple[Pending, Trend, Mask]:
        search, lost = self._moved(search, segment, watched=True)
        if not self.is_map:
            for cell, why in underflows_in(self.model, segment.solution, search.values).items():
                self.found.underflows[int(search.cells[cell])] = why
        early, late = segment.range("early"), segment.range("late")
        search = replace(search, peak=np.maximum(search.peak, np.maximum(early.size, late.size)))
        for whole, end in zip(self.found.last, late, strict=True):
            put_rows(whole, search.cells, np.where(lost[:, None], segment.state, end) if lost.any() else end)
        return search, Trend(search.before or early, early, late, search.peak, segment.elapsed), lost

    def _take_approaching(
        self, search: Pending, trend: Trend, to_rest: Mask, to_cycle: Mask, steps: int
    ) -> Mask:
        """Enter those of these cells that are bound for a fixed point, or for a cycle."""
        taken, is_long = np.zeros(len(search), dtype=bool), self.is_map or steps >= FEW_STEPS

        def attempt(where: Mask, test: Callable[..., Orbits], option: float) -> None:
            if where.any():
                own = search.only(where)
                orbits = test(self.problem, own.values, own.state, trend.only(where), option)
                self._enter(own, orbits.periodic, orbits[orbits.periodic])
                taken[where] = orbits.periodic

        if self.has_matrix and self.is_plain and to_rest.any():
            attempt(
                to_rest & (trend.shrinks | trend.drifts) if self.is_map else to_rest,
                approach.fixed_points,
                is_long,
            )
        if self.has_matrix and is_long and (to_cycle := to_cycle & ~taken).any():
            swings = ~trend.rests & (self.is_map or trend.swings_evenly)
            attempt(
                to_cycle & (swings | trend.vanished.all(axis=1) & (not self.is_plain)), approach.cycles, steps
            )
        return taken

    def _measure(self, search: Pending, steps: int) -> Pending:
        model, values = self.model, search.values
        segment, exponent = segments.run_with_tangent(
            disturbance(model), values, search.state, values[SCALE], steps
        )
        search, trend, done = self._watched(search, segment)
        per_step, stretch = exponent * model.dt, exponent * segment.elapsed
        to_rest = to_cycle = ~done
        if self.is_map:  # in the first round, more iterating is cheaper than Newton's method
            calm = ~done & (per_step <= CHAOS) & (not (self.is_first and self.iterates))
            to_rest, to_cycle = calm, calm & (per_step < _CONTRACTING)
        done |= self._take_approaching(search, trend, to_rest, to_cycle, steps)
        returned = approach.exact_returns(model, search.values, search.state, trend, ~done, steps)
        if self.iterates and self.has_matrix and (back := (returned > 0) & (per_step <= CHAOS)).any():
            done[back] = self._take_recurring(search.only(back), approach.EXACT_RETURN)
        # An orbit stays on a cycle that repels if it starts exactly there, or is symmetric.
        if (
            stays := ~done & ((returned == 0) | (np.abs(returned - search.returned) <= RETURNED * returned))
        ).any():
            stays &= ~trend.moves_on
            for group in (
                group for group in (stays & (returned == 0), stays & (returned > 0)) if group.any()
            ):
                self._enter(
                    search, group, self._as_reached(search.only(group), returned[group], exponent[group])
                )
            done |= stays

        chaotic, slow = (per_step > CHAOS) & self.is_map, ~done
        if self.is_map and (slow := slow & (stretch > 1) & ~chaotic).any():
            slow[slow] = self._is_slow(search.only(slow))
        changing = (trend.growth > _AS_FAST * stretch) & (stretch > _AS_FAST)
        if (calm := ~done & ~chaotic).any():
            own = trend.only(calm)
            contracts = (
                calm
                & (per_step < _CONTRACTING / 10)
                & (-per_step * self.found.steps[search.cells] < _SETTLED)
                & self.is_map
            )
            # So faint a contraction may be the error in a closed curve's exponent, unless a cycle is near.
            if (faint := contracts & (stretch > -1)).any():
                near = search.only(faint)
                contracts[faint] = (
                    segments.first_return(model, near.values, near.state, NEARLY_RETURNED)[0] <= _SHORT_PERIOD
                )
            if (moves := own.drifts | own.shrinks | own.swells).any() and self.iterates:
                moving = search.only(calm).only(moves)
                moves[moves] = approach.is_well_sampled(
                    model, moving.values, moving.state, own.only(moves).late
                )
            changing[calm] |= moves | contracts[calm]
        chaotic |= slow & (stretch > CHAOTIC_STRETCH)
        doubtful = ~chaotic & (np.abs(stretch) > _SAMPLING_STRETCH) & (slow | (stretch > 0))
        doubtful |= ~chaotic & (
            not self.is_map
        )  # an ODE's rounds are too short for its exponent to show a transient
        again = ~done & (changing | doubtful | (returned > 0)) & (not self.is_last)
        rising = trend.rises & (True if search.rising is None else search.rising & trend.keeps_pace)
        if (ends := ~done & ~again).any():
            grows = rising.any(axis=1) & changing & self.is_last
            regime = np.where(grows, DIVERGED, np.where(chaotic, CHAOTIC, QUASIPERIODIC))
            self._end(search, trend, ends, regime, exponent, changing & ~chaotic)
        return replace(search, before=trend.late, rising=rising, returned=returned).only(again)

    def _as_reached(self, search: Pending, period: Array, exponent: Array) -> Orbits:
        if self.has_matrix and (self.model.is_autonomous or period.all()):
            own = with_stability(self.problem, search.state, period, search.values)
            return replace(
                own,
                point=search.state,
                period=period,
                exponent=np.where(np.isnan(own.exponent), exponent, own.exponent),
            )
        return Orbits(
            search.state, period, np.exp(exponent * period * self.model.dt), exponent, exponent <= 0
        )

    def _is_slow(self, search: Pending) -> Mask:
        if not self.is_plain:
            return np.zeros(len(search), dtype=bool)
        change = np.abs(self.problem.rates(search.state, search.values))
        return np.asarray(
            (change <= tolerances.SLOW_STEP * np.abs(search.state) + VANISHED * search.peak).all(axis=1)
        )

    def _end(
        self, search: Pending, trend: Trend, where: Mask, regime: Any, exponent: Array, changing: Mask
    ) -> None:
        """Enter the cells ``where``, whose orbits have no period."""
        dying = dying_out(trend.before, trend.late, search.values[SCALE])
        dying[dying.all(axis=1) & (exponent > 0)] = False  # a deep trough
        orbits = replace(Orbits.of(np.where(dying, 0.0, search.state)), exponent=exponent)[where]
        orbits[regime[where] == DIVERGED] = Orbits.missing(1, self.problem.size)
        self.found.window[search.cells], self.found.unsettled[search.cells[where]] = (
            trend.duration,
            (changing & (regime != DIVERGED))[where],
        )
        self._enter(search, where, orbits, regime[where])
        if self.iterates and self.has_matrix and (creeps := where & changing).any():
            creeps[creeps] = trend.only(creeps).drifts & self._is_slow(search.only(creeps))
            if creeps.any():
                self._follow_as_ode(search.only(creeps))

    def _follow_as_ode(self, search: Pending) -> None:
        found, cells = self.found, search.cells
        flow = Attractors.blank(search.state, 0.0)
        begun = replace(search, cells=np.arange(len(search)), rising=None, before=None)
        Finder(_as_ode(self.model), flow, self.exact).search(begun, Lengths())
        found.lowest[cells] = np.minimum(found.lowest[cells], flow.lowest)
        rests = flow.regime <= FIXED_POINT
        if rests.any():
            orbits = with_stability(
                self.problem, flow.orbits.point[rests], np.ones(rests.sum()), select(search.values, rests)
            )
            rests[rests] = orbits.attracts
            self._enter(search, rests, orbits[orbits.attracts])
        moves = (flow.regime > FIXED_POINT) & (flow.regime < DIVERGED)
        orbits = replace(Orbits.of(search.state[moves]), exponent=flow.orbits.exponent[moves] / self.model.dt)
        self._enter(search, moves, orbits, np.maximum(flow.regime[moves], QUASIPERIODIC))
        found.unsettled[cells[moves]] = flow.unsettled[moves]
        lost = cells[flow.regime == DIVERGED]
        found.regime[lost], found.orbits[lost], found.unsettled[lost] = (
            DIVERGED,
            Orbits.missing(1, self.problem.size),
            False,
        )


def dying_out(before: Range, late: Range, scale: Array) -> Mask:
    """By cell and state, for an orbit with no period: whether its peaks have become tiny, and are not recovering."""
    falling = late.size < (1 - SHRINKING) ** 2 * before.size
    return np.asarray(
        late.size < np.where(falling, FADING, np.where(late.size <= before.size, VANISHED, 0)) * scale
    )
