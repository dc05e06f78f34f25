"""Running the loop over a batch, with the stepper that suits each cell.

An ODE starts with DOP853. A cell that is still running after a few hundred steps is paused and examined. If a fast
decaying mode holds its steps back, it goes on with the Rosenbrock method, and back again when that no longer pays.
If it chatters at a switch, it goes on with sliding. Each decision rests on the cell's own run alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal import limits
from shoal.engine import kernel
from shoal.engine.program import MEMORY
from shoal.errors import StudyError
from shoal.expression.arrays import stack
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.tree import name
from shoal.model.model import Model
from shoal.solvers.adaptive import BUDGET
from shoal.solvers.discrete import FixedStepper, MapStepper
from shoal.solvers.dop853 import Dop853
from shoal.solvers.history import segment_size
from shoal.solvers.jumps import StillStepper
from shoal.solvers.loop import build_loop
from shoal.solvers.request import END, START, Values, select
from shoal.solvers.rosenbrock import Rosenbrock
from shoal.solvers.stepper import OUT_OF_MEMORY, OUT_OF_STEPS, STUCK, Observer, Stepper, initial_state
from shoal.solvers.stiffness import STIFF, is_stiff
from shoal.solvers.switches import FIRST_STEP, comparisons

MOST_STEPS = 20_000_000
LIKE = "$like"
"""Among the values: the size of the whole batch, whose kernels its parts share."""
# The first step that is tried, as a share of the run.
_FIRST_SHARE = 1e-3
# A cell is first examined after this many attempts, and then each time that their number has doubled.
_FIRST_PAUSE = 400
# A run that crosses a switch in more than this share of its attempts is chattering.
_CHATTER = 0.2
# The history of a run with delays first has room for this many steps.
_FIRST_SEGMENTS = 256


class Solution(NamedTuple):
    outputs: dict[str, Array]
    """Those of ``build_loop``, by cell."""
    records: Array
    observers: tuple[Observer, ...]
    initial: Array

    def of(self, observer: Observer, key: str = "value") -> Array:
        return self.outputs[f"{self.observers.index(observer)}.{key}"]


@lru_cache(maxsize=64)
def _stacked_states(model: Model) -> Evaluator:
    return Evaluator([stack(map(name, model.states))])


def states_in(model: Model, values: Values, cells: int) -> Array:
    """The states among the values, by cell and state."""
    return np.broadcast_to(_stacked_states(model)(values)[0], (cells, len(model.states)))


def check_runnable(model: Model) -> None:
    if model.diffusion:
        raise StudyError("a model with 'noise' is run in fixed steps", "Add 'dt', the step.")


def solve(
    model: Model,
    values: Values,
    state: Array,
    observers: Sequence[Observer],
    *,
    items: ArrayLike = (),
    stride: int = 1,
    most_steps: int = MOST_STEPS,
    like: int = 0,
    brief: bool = False,
) -> Solution:
    """Run from ``state``, by cell and state, between the times ``$start`` and ``$end`` among the values.

    A row may be recorded for each of the ``items``. ``stride`` is for maps; ``like`` and ``brief`` are the kernel's.
    """
    check_runnable(model)
    model, cells, watching = model.dynamics, len(state), tuple(dict.fromkeys(observers))
    inputs = {START.value: np.asarray(model.start), **values, initial_state(model).value: state}
    options: dict[str, Any] = {
        "rows": np.size(items),
        "items": items,
        "brief": brief,
        "like": like or int(values.get(LIKE, 0)),
    }
    if model.kind == "map" and not model.lags:
        program = build_loop(model, FixedStepper if model.stages else MapStepper, watching, stride=stride)
        options["rounds"] = np.max(inputs[END.value] - inputs[START.value], initial=0) / (model.dt * stride)
        return Solution(*kernel.run(program, inputs, cells, **options)[:2], watching, state)

    inputs.setdefault(FIRST_STEP.value, _FIRST_SHARE * (inputs[END.value] - inputs[START.value]))
    if model.lags:
        return Solution(*_with_history(model, inputs, cells, watching, most_steps, options), watching, state)
    if model.jumps:
        program = build_loop(model, StillStepper if StillStepper.suits(model, watching) else Dop853, watching)
        inputs[BUDGET.value] = np.asarray(most_steps + np.size(items))
        return Solution(*kernel.run(program, inputs, cells, **options)[:2], watching, state)

    def advance(given: Values, count: int, way: int, registers: Array | None) -> kernel.Batch:
        """A way is 1 for stiff, plus 2 for sliding."""
        program = build_loop(model, Rosenbrock if way % 2 else Dop853, watching, sliding=way > 1)
        batch = kernel.run(program, {**given, BUDGET.value: budget}, count, resume=registers, **options)
        batch.outputs.update(stiff=np.full(count, way % 2), sliding=np.full(count, way // 2))
        return batch

    def resume(own: NDArray[np.intp], way: int, *, afresh: bool = False) -> None:
        more = advance(select(inputs, own), len(own), way, None if afresh else registers[:, own])
        registers[:, own], records[:, own] = more.registers, more.records + (0 if afresh else records[:, own])
        for key, column in more.outputs.items():
            outputs[key][own] = column

    budget, most_steps = min(_FIRST_PAUSE, most_steps // 3) + np.size(items), most_steps + np.size(items)
    stiff = np.broadcast_to(inputs.get(STIFF, 0) != 0, cells)
    way = int(cells > 0 and stiff.all())
    outputs, records, registers = advance(inputs, cells, way, None)
    if not way and stiff.any():
        resume(np.flatnonzero(stiff), 1, afresh=True)
    while (
        len(paused := np.flatnonzero(np.isin(outputs["failure"], (STUCK, OUT_OF_STEPS))))
        and budget < most_steps
    ):
        ends = {key: column[paused] for key, column in outputs.items()}
        chatters = ends["crossings"] > _CHATTER * (_FIRST_PAUSE + ends["steps"] / 2)
        ways = is_stiff(model, select(inputs, paused), ends) + 2 * ((ends["sliding"] != 0) | chatters)
        going = (ends["failure"] == OUT_OF_STEPS) | (ways > ends["stiff"] + 2 * ends["sliding"])
        if not going.any():
            break
        budget = min(2 * budget, most_steps)
        for way in np.unique(ways[going]).tolist():
            resume(paused[going & (ways == way)], way)
    return Solution(outputs, records, watching, state)


def _with_history(
    model: Model,
    inputs: dict[str, Array],
    cells: int,
    observers: tuple[Observer, ...],
    most_steps: int,
    options: dict[str, Any],
) -> tuple[dict[str, Array], Array]:
    """A run with delays cannot pause. A cell whose history overflows is run again with more memory, and
    with the Rosenbrock method if stiffness has made its steps so short."""
    if np.any(inputs[START.value] != model.start):
        raise StudyError(
            "this needs to restart a run, which a model with a delay cannot do", "Use 'simulate'."
        )
    method: type[Stepper] = FixedStepper if model.stages else Dop853
    settings = {} if model.stages else {"sliding": bool(comparisons(model, model.rates))}
    inputs[BUDGET.value] = np.asarray(most_steps + options["rows"])
    memory = _FIRST_SEGMENTS * segment_size(model, method)
    options["like"] = options["like"] or cells

    def advance(stepper: type[Stepper], given: Values, count: int) -> kernel.Batch:
        program = build_loop(model, stepper, observers, **settings)
        return kernel.run(program, {**given, MEMORY.value: memory}, count, **options)

    outputs, records, _ = advance(method, inputs, cells)
    stiff = np.zeros(cells, dtype=bool)
    while len(again := np.flatnonzero(outputs["overflowed"])) and memory < limits.HISTORY.most:
        if not model.stages and memory > _FIRST_SEGMENTS * segment_size(model, method):
            ends = {key: column[again] for key, column in outputs.items()} | {"stiff": np.zeros(len(again))}
            stiff[again] |= is_stiff(model.without_lags, select(inputs, again), ends)
        memory = min(8 * memory, limits.HISTORY.most)
        for stepper, own in ((method, again[~stiff[again]]), (Rosenbrock, again[stiff[again]])):
            if len(own):
                more = advance(stepper, select(inputs, own), len(own))
                records[:, own] = more.records
                for key, column in more.outputs.items():
                    outputs[key][own] = column
    outputs["failure"][again] = OUT_OF_MEMORY
    return outputs | dict.fromkeys(("stiff", "sliding"), np.zeros(cells)), records
