"""Which parameters matter: Sobol indices."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from shoal import limits
from shoal.analysis.batch import OK, Batched, status_column
from shoal.analysis.fields import Count, Measure, Within
from shoal.analysis.measures import check_measure, estimate, measure
from shoal.analysis.measuring import Measuring
from shoal.analysis.result import Columns, Outline, Result
from shoal.analysis.self_check import measure_notes, noisy_values, repeated, sample_size
from shoal.errors import AnalysisError, StudyError, listing, under
from shoal.expression.evaluate import Array
from shoal.expression.functions import RUN
from shoal.expression.tree import Expr
from shoal.solvers.request import select
from shoal.solvers.solve import LIKE
from shoal.solvers.system import System

_INDICES = ("first_order", "total")
# The bootstrap's resamples are drawn a few at a time, to bound memory. These quantiles give a 95% interval.
_RESAMPLES, _RESAMPLES_AT_ONCE, _INTERVAL = 400, 20, (0.025, 0.975)
# Beyond this many samples, the bootstrap draws this many and its spread is scaled down to match.
_LARGEST_RESAMPLE = 8192
_FEWEST_SAMPLES = 16
_WIDE = 0.25
# A standard error of this share of the spread may hold a twentieth of the variance.
_BLURRED = 0.22
# A measure is constant if it varies by less than this share, or by less than this many times the solver's error.
_ROUNDING, _WITHIN_ERROR = 1e-13, 5
# With a spread of this many times that error, the error holds under a thousandth of the variance.
_CLEAR_OF_ERROR = 32
# Each name costs one more run for every sample, so their number is limited.
_MOST_NAMES = 1000


class Sensitivity(Batched, Measuring):
    """The shares of a measure's variance that are due to each parameter: alone, and with its interactions.

    The estimators are those of Saltelli and others (2010), from SciPy, with 95% bootstrap intervals. With `runs`,
    `se.measure` is the typical standard error of the mean at one point.
    """

    chunk: ClassVar[int] = 2048

    within: Within
    """Parameters or initial values, each spread evenly and independently between its bounds."""
    measure: Measure
    """The measure whose variance is shared out."""
    samples: Count = 4096
    """The size of the Sobol sample, rounded up to a power of two. Each costs two runs and one for each name."""

    def measured(self) -> list[Expr]:
        return [self.measure]

    def check(self, system: System) -> None:
        with under("measure"):
            check_measure(system, self.measure)
        with under("samples"):
            limits.RUNS.check(self.cell_count(system) * (len(self.within) + 2))
        self.check_runs(self.cell_count(system) * (len(self.within) + 2))
        if len(self.within) > _MOST_NAMES:
            raise StudyError(
                f"{len(self.within)} names are too many", f"Keep at most {_MOST_NAMES}.", key=("within",)
            )

    def outline(self, system: System) -> Outline:
        ends = [f"{index}_{end}" for index in _INDICES for end in ("lower", "upper")]
        summary = [f"{index}.{key}" for index in _INDICES for key in self.within]
        summary += ["mean", "standard_deviation", *["se.measure"] * bool(self.runs), "samples"]
        return Outline(["parameter", *_INDICES, *ends], summary)

    def cell_count(self, system: System) -> int:
        return 1 << (max(self.samples, _FEWEST_SAMPLES) - 1).bit_length()

    def _points(self, system: System, cells: range) -> Array:
        """By cell, run and name. A cell's runs are A, B, and then A with each name in turn taken from B."""
        from scipy.stats import qmc

        size = len(self.within)
        sequence = qmc.Sobol(2 * size, rng=np.random.default_rng(self.seed))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # the whole is a power of two
            shares = (sequence.fast_forward(cells.start) if cells.start else sequence).random(len(cells))
        from_b = np.vstack([np.zeros(size), np.ones(size), np.eye(size)]) > 0
        low, high = np.array(list(self.within.values())).T
        points = low + (high - low) * np.where(from_b, shares[:, None, size:], shares[:, None, :size])
        return system.blueprint.snapped(points.reshape(-1, size), self.within, system.stepping).reshape(
            points.shape
        )

    def compute(self, system: System, cells: range) -> Columns:
        points = self._points(system, cells)
        runs = points.shape[1]
        points = points.reshape(-1, len(self.within))
        changes = dict(zip(self.within, points.T, strict=True))
        if not self.runs:  # noise is one more factor, which only B draws afresh
            changes[RUN.value] = (2 * np.array(cells)[:, None] + (np.arange(runs) == 1)).ravel()
        (values,), failures, _ = measure(system, [self.measure], changes, len(points))
        if failures:
            first = min(failures)
            place = listing(
                f"{key} = {value:.6g}" for key, value in zip(self.within, points[first], strict=True)
            )
            failures = {0: f"with {place}, {failures[first]}"}
        return {"values": values.reshape(-1, runs), "status": status_column(failures, 1)}

    def gather(self, system: System, parts: Sequence[Columns]) -> Result:
        values = np.concatenate([part["values"] for part in parts]).T
        if failed := np.count_nonzero(np.isnan(values)):
            first = next(part["status"][0] for part in parts if part["status"][0] != OK)
            raise AnalysisError(
                f"{failed:,} of {values.size:,} runs failed, so there are no indices; {first}",
                "Narrow 'within' to where the measure has a value.",
            )
        count, size = values.shape[1], np.abs(values).max() or 1.0
        scaled = values / size
        # A Sobol sequence is evenly spread from its start, so its first cells are a fair sample.
        first_points = self._points(system, range(sample_size(count)))[:, 0]
        changes = {**dict(zip(self.within, first_points.T, strict=True)), LIKE: count * len(values)}
        reported = values[:1, : len(first_points)]
        again = repeated(system, [self.measure], changes, len(first_points))
        error = (
            np.sqrt(np.mean(np.nan_to_num(again[0] - reported) ** 2)) if len(again) else 0.0
        )  # the solver's
        constant = np.ptp(scaled) < _ROUNDING or scaled.std() < _WITHIN_ERROR * error / size
        indices, lower, upper = np.zeros((3, 2, len(self.within))) if constant else self._estimates(scaled)
        table: dict[str, Any] = {"parameter": list(self.within), **dict(zip(_INDICES, indices, strict=True))}
        for index, low, high in zip(_INDICES, lower, upper, strict=True):
            table |= {f"{index}_lower": low, f"{index}_upper": high}
        summary = {
            f"{index}.{key}": table[index][i] for index in _INDICES for i, key in enumerate(self.within)
        }
        summary |= {"mean": size * scaled[:2].mean(), "standard_deviation": size * scaled[:2].std()}
        noisy = noisy_values(system, self.measure, select(changes, [0]))
        remarks = {
            "The measure is the same everywhere within the bounds, so every index is zero.": constant,
            f"The sample was rounded up to {count:,}, a power of two.": count != self.samples,
            "Some intervals are wide: raise 'samples'.": (upper - lower).max() > _WIDE,
            "The model has noise. Its share of the variance is part of no first-order index.": noisy
            is not None,
        }
        notes = [note for note, due in remarks.items() if due]
        if not constant and scaled.std() < _CLEAR_OF_ERROR * error / size:
            notes.append(
                "The measure varies little more than the solver's error, which blurs the indices. Lower 'rtol'."
            )
        if self.runs:
            errors = estimate(system, [self.measure], changes, len(first_points)).errors
            summary["se.measure"] = np.sqrt(np.mean(errors**2))
            if not constant and summary["se.measure"] > _BLURRED * summary["standard_deviation"]:
                notes.append(
                    "The mean varies little more than its standard error, which blurs the indices. Raise 'runs'."
                )
        notes += measure_notes(system, {"measure": self.measure}, changes, len(first_points), reported, again)
        return Result(table, summary | {"samples": count}, notes=notes)

    def _estimates(self, values: Array) -> Array:
        """The indices and the ends of their intervals, each by index and name."""
        random, count = np.random.default_rng([self.seed, 1]), values.shape[1]
        drawn = min(count, _LARGEST_RESAMPLE)
        indices = _indices(np.stack([values] * 2, axis=1))[..., 0]  # SciPy fails on one name in one set
        resampled = [
            _indices(values[:, random.integers(count, size=(_RESAMPLES_AT_ONCE, drawn))])
            for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE)
        ]
        ends = np.quantile(np.concatenate(resampled, axis=-1), _INTERVAL, axis=-1)
        return np.array([indices, *(indices + (ends - indices) * np.sqrt(drawn / count))])

    def default_figures(self, name: str, system: System) -> dict[str, dict[str, Any]]:
        labels = {"first_order": "Alone (first order)", "total": "With interactions (total)"}
        bars = {
            "kind": "bars",
            "from": name,
            "x": "parameter",
            "y": list(_INDICES),
            "low": [f"{index}_lower" for index in _INDICES],
            "high": [f"{index}_upper" for index in _INDICES],
        }
        words = {
            "title": "Sobol indices, with 95% intervals",
            "x_label": "",
            "y_label": "Share of the variance",
        }
        return {name: bars | words | {"labels": {**system.blueprint.labels, **labels}}}


def _indices(values: Array) -> Array:
    """From values by run, sample set and cell, to indices by kind, name and sample set."""
    from scipy.stats import sobol_indices

    runs, sets, count = values.shape
    own = values.copy()  # SciPy centres them in place
    with np.errstate(all="ignore"):
        found = sobol_indices(func={"f_A": own[0], "f_B": own[1], "f_AB": own[2:]}, n=count)
    return np.reshape([found.first_order, found.total_order], (2, sets, runs - 2)).transpose(0, 2, 1)


KIND = Sensitivity
