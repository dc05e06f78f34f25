"""From the chains of a posterior to its tables, summary values and notes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from shoal.analysis.fitting.intervals import OK, UNDETERMINED
from shoal.analysis.fitting.priors import Prior
from shoal.analysis.fitting.unknowns import Unknowns
from shoal.errors import listing
from shoal.expression.evaluate import Array
from shoal.numerics.convergence import LEAST_ESS, MOST_RHAT, Diagnosis, diagnose

STATISTICS = ("mean", "sd", "median", "lower", "upper", "ess", "rhat")
ESTIMATE_COLUMNS = ("parameter", "prior", "estimate", *STATISTICS, "status")
DENSITY_COLUMNS = ("parameter", "value", "prior", "posterior")
CENTRAL = (0.025, 0.975)
NOT_CONVERGED = "not converged"
# A posterior is cut short if a strip beside a bound, this share of its central interval wide, has this share of it.
_STRIP, _PRESSING = 0.05, 0.015
# A density is drawn over all but these tails, and this many bins further each way.
_SHOWN_TAILS, _BINS, _MARGIN_BINS = (0.002, 0.998), 20, 4


class Marginal(NamedTuple):
    statistics: dict[str, float]
    diagnosis: Diagnosis
    missing: float
    """The share of the draws at which it has no value."""


def _marginal_of(chains: Array, kept: Any) -> Marginal:
    draws = chains.ravel()[kept]
    diagnosis = diagnose(chains)
    lower, upper = np.quantile(draws, CENTRAL)
    ess = min(diagnosis.ess, len(draws))
    values = (draws.mean(), draws.std(ddof=1), np.median(draws), lower, upper, ess, diagnosis.rhat)
    return Marginal(
        dict(zip(STATISTICS, map(float, values), strict=True)), diagnosis, float(np.isnan(draws).mean())
    )


def _pressed_bound(unknowns: Unknowns, label: str, draws: Array) -> str:
    """The bound that cuts a posterior short, unless the study meant it: zero, or the end of a prior."""
    bounds, prior = unknowns.bounds[label], unknowns.prior(label)
    scale = np.log if bounds[0] > 0 else np.positive
    width = _STRIP * np.ptp(np.quantile(scale(draws), CENTRAL))
    for side, bound, end in zip(("lower", "upper"), bounds, prior.support, strict=True):
        if bound not in (0, end) and np.mean(np.abs(scale(draws) - scale(bound)) < width) > _PRESSING:
            return f"its {side} bound, {bound:.3g}"
    return ""


def _verdicts(
    unknowns: Unknowns, marginals: Mapping[str, Marginal], draws: Mapping[str, Array], *, misses_modes: bool
) -> tuple[bool, dict[str, str], list[str]]:
    """Whether the sample has converged, the status of each column, and the notes."""
    status, notes = dict.fromkeys(marginals, OK), []
    for label, marginal in marginals.items():
        if marginal.missing:
            status[label] = UNDETERMINED
            notes.append(
                f"{label} has no value at {marginal.missing:.1%} of the draws, so it has no summary."
            )
        elif label in unknowns.bounds and (bound := _pressed_bound(unknowns, label, draws[label])):
            status[label] = UNDETERMINED
            notes.append(
                f"The posterior of {label} reaches {bound}, so that bound shapes the result. "
                f"Move it, or give {label} a prior that says what is known."
            )
    lagging = {label: one.diagnosis for label, one in marginals.items() if not one.diagnosis.converged}
    status |= dict.fromkeys(lagging, NOT_CONVERGED)
    alarm = "THE SAMPLE HAS NOT CONVERGED: do not rely on its draws, means or intervals."
    if lagging:
        rhat = max(one.rhat for one in lagging.values())
        ess = min(min(one.ess, one.tail_ess) for one in lagging.values())
        notes.insert(
            0,
            f"{alarm} For {listing(lagging)}, R-hat is up to {rhat:.3f} and the effective sample size is down to "
            f"{ess:.0f}; they should be at most {MOST_RHAT} and at least {LEAST_ESS}. Narrow the bounds, add priors, "
            "estimate fewer parameters, or raise 'draws'.",
        )
    if misses_modes:
        notes.insert(
            0,
            f"{alarm} The posterior has more modes than the chains have visited. Narrow the bounds, or raise 'starts'.",
        )
    return not (lagging or misses_modes), status, notes


def _density_rows(
    label: str, draws: Array, prior: Prior, bounds: tuple[float, float]
) -> list[tuple[Any, ...]]:
    """The prior and the posterior in the same bins, with the columns ``DENSITY_COLUMNS``."""
    low, high = np.quantile(draws, _SHOWN_TAILS)
    if not low < high or math.isinf(high - low):
        return []
    margin = (high - low) / _BINS * _MARGIN_BINS
    edges = np.linspace(
        max(low - margin, bounds[0]), min(high + margin, bounds[1]), _BINS + 2 * _MARGIN_BINS + 1
    )
    masses = np.diff(prior.below(edges)) / np.diff(prior.below(np.array(bounds)))
    shares, widths = np.histogram(draws, edges)[0] / len(draws), np.diff(edges)
    return [
        (label, *row) for row in zip(edges[:-1] + widths / 2, masses / widths, shares / widths, strict=True)
    ]


def table_from(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, list[Any]]:
    return {key: [row[i] for row in rows] for i, key in enumerate(columns)}


def summarise(
    unknowns: Unknowns,
    chains: Mapping[str, Array],
    kept: Any,
    best: Mapping[str, float],
    *,
    misses_modes: bool,
) -> tuple[dict[str, Any], dict[str, dict[str, Any]], list[str]]:
    """Summary values, tables and notes. ``kept`` picks the draws from the ``chains``, which are by step and chain."""
    marginals = {key: _marginal_of(values, kept) for key, values in chains.items()}
    draws = {key: values.ravel()[kept] for key, values in chains.items()}
    converged, status, notes = _verdicts(unknowns, marginals, draws, misses_modes=misses_modes)
    priors, densities = {label: str(prior) for label, prior in unknowns.stated.items()}, []
    for label, (low, high) in unknowns.bounds.items():
        priors[label] = f"{unknowns.prior(label)} from {low:.4g} to {high:.4g}"
        densities += _density_rows(label, draws[label], unknowns.prior(label), (low, high))
    rows = [
        (key, priors.get(key, ""), best[key], *marginals[key].statistics.values(), status[key])
        for key in chains
    ]
    summary: dict[str, Any] = {
        **{f"{word}.{key}": value for key in chains for word, value in marginals[key].statistics.items()},
        **{f"estimate.{key}": value for key, value in best.items()},
        "converged": int(converged),
        "determined": UNDETERMINED not in status.values() if converged else None,
    }
    tables = {"estimates": table_from(ESTIMATE_COLUMNS, rows), "draws": draws}
    return summary, tables | {"densities": table_from(DENSITY_COLUMNS, densities)}, notes
