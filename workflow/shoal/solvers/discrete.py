"""The steppers with whole steps: the iteration of a map, and the fixed-step methods for an ODE."""

from __future__ import annotations

from collections.abc import Sequence

from shoal.engine.program import ProgramBuilder
from shoal.expression.arrays import constant, stack, total
from shoal.expression.requirements import violated
from shoal.expression.tree import ZERO, Expr, apply, as_expr, is_finite, maximum, minimum, name, where
from shoal.model.discretise import step_time
from shoal.model.model import Model
from shoal.solvers.request import START
from shoal.solvers.stepper import (
    STUCK,
    Changes,
    Frame,
    Observation,
    Observer,
    Point,
    Step,
    Stepper,
    Window,
    hermite,
    initial_state,
)

# A time this close to a step, in steps, is on it.
ON_STEP = 1e-7


class MapStepper(Stepper):
    """With a ``stride``, it takes that many steps at once, and observers see only where they end."""

    is_discrete = True

    def __init__(
        self, builder: ProgramBuilder, model: Model, observers: Sequence[Observer], stride: int = 1
    ) -> None:
        super().__init__(builder, model, observers)
        size, self.stride = len(model.states), stride
        self.initial = initial_state(model) if size else ZERO
        self.state = builder.register(self.initial, size)
        self.position = builder.register(self.position_of(START))
        self.steps = self.position - self.position_of(START)
        self.now = Point(self._time(self.position), self.state, Frame(model, size))

    def _time(self, position: Expr) -> Expr:
        return as_expr(step_time(self.model.start, self.model.dt, position))

    def position_of(self, time: Expr) -> Expr:
        steps = (time - self.model.start) / self.model.dt
        nearest = apply("floor", steps + 0.5)
        return where(abs(steps - nearest) <= ON_STEP, nearest, steps)

    def tolerance_in_time(self, time: Expr) -> Expr:
        return as_expr(ON_STEP * self.model.dt)

    def integral(self, window: Window) -> Observation:
        running = self.builder.register(0)
        term = self._term(window.of, self.position_of(window.start), self.position_of(window.stop))
        return Observation({"total": running}, {running: running + term})

    def _term(self, tree: Expr, first: Expr, last: Expr) -> Expr:
        return where((self.position >= first) & (self.position <= last), self.now.of(tree), 0)

    def attempt(self, stops: Sequence[Expr]) -> Step:
        builder, frame, rates = self.builder, self.now.frame, stack(self.model.rates)
        if self.stride == 1:
            new = self.now.of(rates)
        else:
            new = builder.copy(self.state)
            position = self.position if self.model.is_autonomous else builder.copy(self.position)
            with builder.repeat(self.stride):
                counted = {} if self.model.is_autonomous else {position: position + 1}
                builder.assign({new: Point(self._time(position), new, frame).of(rates), **counted})
        after = Point(self._time(self.position + self.stride), new, frame)
        sound = is_finite(total(new, self.state.size))
        if (broken := violated(self.model.rates)) is not ZERO:
            sound &= ~self.now.of(broken)
        return Step(after, as_expr(self.stride * self.model.dt), sound)

    def conclude(self, step: Step, going: Expr, share: Expr) -> tuple[Expr, Changes]:
        accepted = going & step.sound
        return accepted, {
            self.state: where(accepted, step.after.state, self.state),
            self.position: self.position + where(accepted, self.stride, 0),
            self.failure: where(going & ~step.sound, STUCK, 0),
        }


class FixedStepper(MapStepper):
    """``model.discretise`` has made the method's step a map, whose stages also give the integrals."""

    interpolant_terms = 4

    def interpolant(self, step: Step) -> list[Expr]:
        """A straight line is enough for a method of order 2, and for a path with noise."""
        new, model = step.after.state, self.model
        if len(model.stages) > 1 and not all(
            moves := [name(key) in model.stages[-1].point for key in model.states]
        ):
            new = where(constant(moves), new, self.state)  # a conveyor's slats hold still during the stages
        if not model.slopes:
            return [self.state, new - self.state]
        others = [ZERO] * (self.state.size - len(model.slopes[0]))
        ends = (
            stack([*(self.model.dt * self.now.of(rate) for rate in own), *others])
            for own in self.model.slopes
        )
        return hermite(self.state, new, *ends)

    def _term(self, tree: Expr, first: Expr, last: Expr) -> Expr:
        weight = minimum(self.position + 1, last) - maximum(self.position, first)
        return where(weight > 0, weight * self.now.of(self.model.over_step(tree)), 0)
