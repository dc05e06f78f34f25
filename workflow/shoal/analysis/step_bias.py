"""Whether the step of an ODE with noise is so long that it biases a mean.

The first runs are repeated with half the step and the same noise. The two results of a run are then close, so a few
runs show a bias that independent ones would hide.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from shoal.analysis.measures import measure
from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.solvers.request import select
from shoal.solvers.solve import LIKE
from shoal.solvers.system import Changes, System

# The repeated runs are this share of all, or more if they then take only so many operations.
_SHARE, _CHEAP_WORK, _FEWEST_RUNS, _MOST_RUNS = 0.001, 2e6, 16, 4096
# A shift is real beyond this many of its own standard errors.
_REAL = 4
# It matters if it is above the standard error of the result, and above this share of the values.
_VISIBLE = 1e-3


def bias_notes(
    system: System,
    labels: Sequence[str],
    values_of: Callable[[System, Changes, int], Sequence[Array]],
    changes_of: Callable[[int], Changes],
) -> list[str]:
    """``values_of`` gives a column for each label. ``changes_of`` gives the changes of so many first runs."""
    model, dt = system.stepped, system.stepping.dt
    if not (system.blueprint.noise and system.sample and dt):
        return []
    runs, steps = system.sample.runs, math.inf if system.until is None else (system.until - model.start) / dt
    count = int(
        min(max(_SHARE * runs, _CHEAP_WORK / (steps * model.work + 1), _FEWEST_RUNS), _MOST_RUNS, runs)
    )
    changes, finer = changes_of(count), replace(system.stepping, dt=dt / 2, halved=True)
    # The narrowest kernel is the quickest to compile, which takes longer than these runs.
    again = values_of(replace(system, stepping=finer), {**changes, LIKE: 1}, count)
    for label, *pair in zip(labels, values_of(system, changes, count), again, strict=True):
        long, short = np.array(pair, dtype=np.float64)[:, np.isfinite(pair).all(axis=0)]
        if len(long) < _FEWEST_RUNS:
            continue
        with np.errstate(all="ignore"):
            shift, unsure = (short - long).mean(), (short - long).std(ddof=1) / math.sqrt(len(long))
            least = max(_REAL * unsure, long.std() / math.sqrt(runs), _VISIBLE * np.abs(long).mean())
        if abs(shift) > least:
            return [
                f"A dt of {dt:g} biases {label}. With half that step and the same noise, it "
                f"{'rises' if shift > 0 else 'falls'} by about {abs(shift):.2g}, and shorter steps would move it "
                "further. The error that the number of runs allows does not include it. Shorten dt."
            ]
    return []


def mean_bias_notes(
    system: System, measures: Mapping[str, Expr], changes_of: Callable[[int], Changes]
) -> list[str]:
    def values_of(own: System, changes: Changes, count: int) -> list[Array]:
        return measure(own, list(measures.values()), changes, count).values

    return bias_notes(system, [f"the mean of '{key}'" for key in measures], values_of, changes_of)


def cell_bias_notes(system: System, measures: Mapping[str, Expr], changes: Changes, cells: int) -> list[str]:
    """For cells whose measures are means. The first, the middle and the last one are tried."""

    def changes_of(cell: int, count: int) -> Changes:
        assert system.sample is not None
        drawn = system.sample.changes(np.arange(count))
        return {**drawn, **select(changes, np.full(count, cell)), LIKE: system.sample.runs}

    for cell in dict.fromkeys((0, cells // 2, cells - 1)):
        if notes := mean_bias_notes(system, measures, partial(changes_of, cell)):
            return notes
    return []
