"""What trajectories and their measures keep from a run. The single result of each is its output ``value``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from shoal.engine.program import item
from shoal.expression.arrays import stack
from shoal.expression.derivative import ROUNDING, rounding_bound, tangent
from shoal.expression.requirements import nan_where_violated, violated
from shoal.expression.tree import ONE, TIME, ZERO, Expr, Operand, equal, maximum, minimum, name, number, where
from shoal.solvers.request import ATOL, END, RTOL, Probe
from shoal.solvers.stepper import Observation, Observer, Point, Review, Step, Stepper, Window

ROW_COUNT, ROW_STRIDE = name("$rows"), name("$stride")
# A peak is located until what is left to gain is this share of the tolerance.
_PEAK_PRECISION = 1e-3
# The gain is only an estimate, so a peak is located if this many times the gain would reach the record.
_GAIN_MARGIN = 4
# A step is cut to a share within these limits, so that it neither vanishes nor stays as it was.
_LEAST_SHARE, _MOST_SHARE = 1e-3, 0.999


def _unmet(run: Stepper, tree: Expr, is_read: Expr) -> Expr:
    return ZERO if (flag := violated([tree])) is ZERO else is_read & run.now.of(flag)


def _is_inside(run: Stepper, window: Window) -> Expr:
    return (run.position >= run.position_of(window.start)) & (run.position <= run.position_of(window.stop))


@dataclass(frozen=True)
class Rows(Observer):
    """Records trees at each position in ``items``, or with ``evenly`` at every ``$stride`` steps from the start."""

    trees: tuple[Expr, ...]
    evenly: bool = False

    def observe(self, run: Stepper) -> Observation:
        row = run.builder.register(0)
        due = (row < ROW_COUNT) & (run.position >= (row * ROW_STRIDE if self.evenly else item(row)))
        shown = stack(map(run.shown, nan_where_violated(self.trees)))
        run.builder.record(due, row, run.now.of(shown), len(self.trees))
        return Observation(changes={row: row + due}, stops=[item(row + due)])


@dataclass(frozen=True)
class At(Observer):
    """Between two fixed steps, the value lies on a straight line."""

    of: Expr
    time: Expr

    def measured(self) -> Sequence[Expr]:
        return [self.of]

    def observe(self, run: Stepper) -> Observation:
        value = run.now.of(run.shown(self.of))
        if self.time is END and run.shown(self.of) is self.of and not run.model.lags:
            return Observation({"value": value}, unmet=_unmet(run, self.of, run.is_over))
        kept, away = run.builder.register(0), run.position - run.position_of(self.time)
        if run.is_discrete:
            is_read = abs(away) < 1
            change = kept + where(is_read, (1 - abs(away)) * value, 0)
        else:
            is_read = equal(away, 0)
            change = where(is_read, value, kept)
        return Observation({"value": kept}, {kept: change}, [self.time], unmet=_unmet(run, self.of, is_read))


@dataclass(frozen=True)
class Total(Observer):
    window: Window

    def windows(self) -> Sequence[Window]:
        return [self.window]

    def observe(self, run: Stepper) -> Observation:
        found = run.integral(self.window)
        is_read = _is_inside(run, self.window)
        if run.model.kind == "ode" or run.model.stages:  # an integral does not depend on its last point
            is_read &= run.position < run.position_of(self.window.stop)
        return found._replace(
            outputs={"value": found.outputs["total"]}, unmet=_unmet(run, self.window.of, is_read)
        )


@dataclass(frozen=True)
class FirstTime(Observer):
    """When a condition first holds, or infinity. With ``ends``, the run stops there."""

    condition: Expr
    ends: bool = False

    def conditions(self) -> Sequence[Expr]:
        return [self.condition]

    def observe(self, run: Stepper) -> Observation:
        first = run.builder.register(math.inf)
        holds = run.now.of(self.condition) | run.now.of(run.smooth(self.condition)) & ~run.is_over
        new = where(holds & (run.now.time < first), run.now.time, first)
        unmet = _unmet(run, self.condition, run.now.time <= first)
        return Observation({"value": first}, {first: new}, done=holds if self.ends else ZERO, unmet=unmet)


@dataclass(frozen=True)
class Peak(Observer):
    """The highest value, and with ``timed`` the output ``time``. An adaptive step is shortened to end on it."""

    window: Window
    timed: bool

    def windows(self) -> Sequence[Window]:
        return [self.window]  # its integral makes the error control follow the tree

    def observe(self, run: Stepper) -> Observation:
        (tree, start, stop), now = self.window, run.now
        height, time = run.builder.registers([-math.inf, start])

        def raised(old: dict[Expr, Expr], counts: Expr, of: Expr, point: Point) -> dict[Expr, Expr]:
            value = point.of(of)
            when = {time: where(counts & (value > old[height]), point.time, old[time])} if self.timed else {}
            return {height: where(counts, maximum(old[height], value), old[height]), **when}

        inside = _is_inside(run, self.window)
        whole_run = start is number(run.model.start) and stop is END
        changes = raised({height: height, time: time}, ONE if whole_run else inside, run.shown(tree), now)

        def review(step: Step) -> Review:
            within, smooth = (now.time >= start) & (step.after.time <= stop), run.smooth(tree)
            sides = changes
            if smooth is not tree or run.model.events or run.model.jumps:  # either side of a jump
                sides = raised(raised(changes, within, smooth, now), within, smooth, step.after)
            return Review(
                sides, where(within & step.sound, _share_to_peak(run, smooth, step, changes[height]), 1)
            )

        outputs = {"value": height, "time": where(equal(height, height), time, height)}
        return Observation(
            outputs, changes, review=None if run.is_discrete else review, unmet=_unmet(run, tree, inside)
        )


def _share_to_peak(run: Stepper, tree: Expr, step: Step, record: Operand) -> Expr:
    """Where in the step a new peak seems to lie, or 1 if it hides none."""
    motion = dict(zip(run.model.states, run.smooth_rates, strict=True))
    (slope,), (terms,) = tangent([tree], {**motion, TIME.value: ONE}), rounding_bound([tree])
    rising, falling = run.now.of(slope), step.after.of(slope)
    share = rising / (rising - falling)
    gain = step.size * minimum(rising * share, -falling * (1 - share))
    higher = maximum(run.now.of(tree), step.after.of(tree))
    matters = gain > _PEAK_PRECISION * (ATOL + RTOL * abs(higher)) + ROUNDING * run.now.of(terms)
    hidden = (rising > 0) & (falling < 0) & matters & (higher + _GAIN_MARGIN * gain >= record)
    return where(hidden, minimum(maximum(share, _LEAST_SHARE), _MOST_SHARE), 1)


def observers_for(probes: Sequence[Probe]) -> list[tuple[Observer, str]]:
    """For each probe, the observer and the name of its output."""
    timed = any(probe.kind == "peak_time" for probe in probes)

    def choose(probe: Probe) -> Observer:
        window = Window(probe.of, probe.start, probe.stop)
        match probe.kind:
            case "at":
                return At(probe.of, probe.start)
            case "total":
                return Total(window)
            case "first_time":
                return FirstTime(probe.of, ends=len(probes) == 1)
        return Peak(window, timed)

    return [(choose(probe), "time" if probe.kind == "peak_time" else "value") for probe in probes]
