"""Saying why a run failed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from shoal import limits
from shoal.expression.evaluate import Evaluator
from shoal.expression.requirements import unmet
from shoal.expression.tree import TIME
from shoal.model.model import Model, present
from shoal.solvers.request import Values, describe_state, select
from shoal.solvers.solve import MOST_STEPS, Solution
from shoal.solvers.stepper import ENDLESS_EVENTS, OUT_OF_MEMORY, OUT_OF_STEPS, UNMET, UNMET_IN_EVENT

# A run that stops with states this many times their largest initial size has blown up.
_BLOWN_UP = 1e3
# A run that crosses a switch in more than this share of its steps chatters.
_CHATTER = 0.1


def _among(messages: dict[int, str], chosen: NDArray[np.bool_]) -> dict[int, str]:
    return {cell: message for cell, message in messages.items() if chosen[cell]}


def failures_in(model: Model, solution: Solution, values: Values) -> dict[int, str]:
    outputs, found = solution.outputs, {}
    if not len(failed := np.flatnonzero(outputs["failure"])):
        return {}
    ends = {
        key: outputs[key][failed]
        for key in ("failure", "time", "steps", "event", "crossings")
        if key in outputs
    }
    state = outputs["state"].reshape(len(outputs["time"]), -1)[failed, : len(model.states)]
    first = np.abs(solution.initial[failed]).max(axis=1, initial=0)
    grown = np.abs(state).max(axis=1, initial=0) / _BLOWN_UP > np.where(first > 0, first, 1)
    given = {**select(values, failed), TIME.value: ends["time"]}
    plain = model.without_lags  # the past is no longer known
    rates = plain.field(state, given) if model.states else state
    given |= dict(zip(model.states, state.T, strict=True))
    broken = unmet(
        [*model.requirements, *plain.rates, *(jump.rate for jump in model.jumps)], given, len(failed)
    )
    measured = present(tree for own in solution.observers for tree in own.measured())
    broken = _among(unmet(measured, given, len(failed)), ends["failure"] == UNMET) | broken
    for position, event in enumerate(plain.events):
        blocked = (ends["failure"] == UNMET_IN_EVENT) & (ends["event"] == position)
        broken |= _among(unmet(event.trees, given, len(failed)), blocked)
    flows = np.array(
        [np.broadcast_to(rate, len(failed)) for rate in Evaluator(jump.rate for jump in model.jumps)(given)]
    )
    for k, cell in enumerate(failed.tolist()):
        shown = describe_state(model.states, state[k].tolist())
        place = f"time {ends['time'][k]:.8g}" + (f", where {shown}" if shown else "")
        when = "in the step after" if model.kind == "map" else "at"
        if ends["failure"][k] == ENDLESS_EVENTS:
            found[cell] = (
                f"the event '{model.events[int(ends['event'][k])].name}' fires without end at {place}; "
                "give it a period above zero, or let it move the state well away from its condition"
            )
        elif ends["failure"][k] == OUT_OF_MEMORY:
            remedy = "lengthen dt" if model.stages else "loosen rtol"
            found[cell] = f"at {place}, {limits.HISTORY.cause}; {remedy} or shorten the delay"
        elif ends["failure"][k] == OUT_OF_STEPS and model.jumps:
            found[cell] = (
                f"the run takes over {MOST_STEPS:,} events: it reached only {place}, and the flow "
                f"{model.jumps[flows[:, k].argmax()].name} has the rate {flows[:, k].max():.3g}; shorten the run, or "
                "use 'method: auto' for so many individuals"
            )
        elif ends["failure"][k] == OUT_OF_STEPS:
            chatters = ends["crossings"][k] > _CHATTER * ends["steps"][k]
            found[cell] = f"the solver took {MOST_STEPS:,} steps and reached only {place}" + (
                "; several switches keep turning on and off there, so use a fixed-step method"
                * bool(chatters)
                or "; a delay keeps the steps short, so shorten the run, or leave out a very short delay"
                * bool(model.lags)
            )
        elif k in broken:
            found[cell] = f"at {place}, {broken[k]}"
        elif grown[k] or np.isinf(rates[k]).any():
            found[cell] = f"the solution blew up or became undefined {when} {place}"
        else:
            undefined = [
                key.lstrip("$") for key, rate in zip(model.states, rates[k], strict=True) if np.isnan(rate)
            ]
            what = f"the equation for {undefined[0]}" if undefined else "an equation or a measure"
            found[cell] = (
                f"{what} became undefined{' or infinitely steep' * (model.kind == 'ode')} {when} {place}, "
                "as by a division by zero, or a root or logarithm of a negative number"
            )
    return found
