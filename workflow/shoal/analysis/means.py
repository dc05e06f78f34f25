"""Means over random runs, with their standard errors, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shoal.expression.evaluate import Array
from shoal.solvers.request import Outcome, select
from shoal.solvers.sample import Sample
from shoal.solvers.solve import LIKE
from shoal.solvers.system import Changes

CLEAR = 2
"""A mean differs clearly from a value that lies more than this many standard errors away."""
# The most runs that are held at once. A cell's runs are summed in blocks of this size, whatever its batch.
_AT_ONCE = 65_536
PILOT_RUNS, PILOT_SHARE = 16, 16
"""Under ``gillespie``, so many runs are tried first, if that is at most one in so many."""


class Censored(str):
    """Why a mean is empty although no run failed: a ``first_time`` did not come in every run."""


class Means(NamedTuple):
    values: Array
    """By measure and cell. It is NaN unless every run has a value, as the others alone would be a biased sample."""
    errors: Array
    failures: dict[int, str]


def piloted_means(
    work: Callable[[Changes, int], Outcome], count: int, sample: Sample, changes: Changes, cells: int
) -> Means:
    """As ``means_of``, for runs that take long to fail. A cell is given up if one of its first runs fails."""
    if sample.runs < PILOT_RUNS * PILOT_SHARE:
        return means_of(work, count, sample, changes, cells)
    like = min(int(np.asarray(changes.get(LIKE, cells))) * sample.runs, _AT_ONCE)
    first = means_of(
        work, count, replace(sample, runs=PILOT_RUNS), {**changes, LIKE: like // PILOT_RUNS}, cells
    )
    # Only where every measure is lost: one that is merely not finite leaves the others their means.
    spoilt = np.asarray(np.isnan(first.values).all(axis=0))
    lost = {
        cell: f"in a first trial, {why}"
        for cell, why in first.failures.items()
        if spoilt[cell] and not isinstance(why, Censored)
    }
    hopeful = np.setdiff1d(np.arange(cells), list(lost))
    rest = means_of(work, count, sample, {LIKE: cells, **select(changes, hopeful)}, len(hopeful))
    values, errors = np.full((2, count, cells), np.nan)
    values[:, hopeful], errors[:, hopeful] = rest.values, rest.errors
    return Means(values, errors, lost | {int(hopeful[cell]): why for cell, why in rest.failures.items()})


def means_of(
    work: Callable[[Changes, int], Outcome], count: int, sample: Sample, changes: Changes, cells: int
) -> Means:
    """The means of the ``count`` values that ``work(changes, cells)`` gives for single runs."""
    runs = sample.runs
    totals, squares, shifted, origins = np.zeros((4, count, cells))
    failed, empty = np.zeros((2, cells), dtype=np.int64)
    causes: dict[int, str] = {}
    like = min(int(np.asarray(changes.get(LIKE, cells))) * runs, _AT_ONCE)
    together = max(_AT_ONCE // runs, 1)
    for start in range(0, cells, together):
        own = np.arange(start, min(start + together, cells))
        for first in range(0, runs, _AT_ONCE):
            numbers = np.arange(first, min(first + _AT_ONCE, runs))
            drawn = sample.changes(np.tile(numbers, len(own)))
            given: Changes = {**drawn, **select(changes, own.repeat(len(numbers))), LIKE: like}
            columns, failures, _ = work(given, len(own) * len(numbers))
            values = np.reshape(columns, (count, len(own), len(numbers)))
            if not first:
                origins[:, own] = values[..., 0]
            with np.errstate(over="ignore", invalid="ignore"):
                away = values - origins[:, own, None]  # so that a small spread keeps its digits
                totals[:, own] += values.sum(axis=2)
                shifted[:, own] += away.sum(axis=2)
                squares[:, own] += (away * away).sum(axis=2)
            empty[own] += np.isnan(values).any(axis=0).sum(axis=1)
            lost = np.sort(np.fromiter(failures, np.intp))
            places, firsts, counts = np.unique(lost // len(numbers), return_index=True, return_counts=True)
            failed[own[places]] += counts
            for cell, run in zip(own[places].tolist(), lost[firsts].tolist(), strict=True):
                causes.setdefault(cell, failures[run])
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.maximum(squares - shifted * shifted / runs, 0) / (runs - 1) / runs)
    reasons = {
        cell: f"{failed[cell]:,} of {runs:,} runs failed, so there is no mean; in the first, {causes[cell]}"
        if failed[cell]
        else Censored(
            f"first_time(...) does not come in {empty[cell]:,} of {runs:,} runs, so it has no mean; raise 'until', "
            "or write min(first_time(...), T), or first_time(...) <= T for the share of runs"
        )
        for cell in np.flatnonzero(failed + empty).tolist()
    }
    alike = (squares == 0) & (shifted == 0)
    return Means(np.where(alike, origins, totals / runs), errors, reasons)
