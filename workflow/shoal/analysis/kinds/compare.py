"""Ranking fits to the same data by an information criterion."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import WithJsonSchema

from shoal.analysis.base import Analysis
from shoal.analysis.fields import read_with
from shoal.analysis.fitting.estimation import small_sample_term
from shoal.analysis.result import Outline, Result, columns_of, parts_of
from shoal.analysis.scope import Scope
from shoal.errors import AnalysisError, StudyError, shorten
from shoal.expression.evaluate import Array
from shoal.solvers.system import System

_TAKEN = ("estimated", "points", "comparable_aic")
_COLUMNS = ("fit", "estimated", "negative_log_likelihood", "aic", "aicc", "difference", "weight")


class _Candidate(NamedTuple):
    label: str
    values: Array
    """Those that are ``_TAKEN``."""
    data: Array
    """Its observations, in rising order."""


def _candidates(name: str, result: Result) -> list[_Candidate]:
    """One for each case of a fit."""
    cases = columns_of(result, "cases") if "cases" in parts_of(result) else None
    summaries: Any = cases or {key: [value] for key, value in result.summary.items()}
    if "comparable_aic" not in summaries:
        raise StudyError(f"'{shorten(name)}' is not a fit", "List analyses of the kind 'fit'.")
    table, found = columns_of(result), []
    tags = [key for key in cases or () if key in table and key in columns_of(result, "estimates")]
    series = [key.removeprefix("fitted.") for key in table if key.startswith("fitted.")]
    for row in range(len(summaries["points"])):
        own = {key: summaries[key][row] for key in tags}
        rows = np.all([table[key] == value for key, value in own.items()], axis=0) if own else slice(None)
        data = np.concatenate([table[key][rows] for key in series])
        words = [str(value) if key == "case" else f"{key} = {value:g}" for key, value in own.items()]
        values = np.array([summaries[key][row] for key in _TAKEN], dtype=np.float64)
        found.append(_Candidate(", ".join([name, *words]), values, np.sort(data[~np.isnan(data)])))
    return found


def _fits(raw: object, scope: Scope) -> tuple[_Candidate, ...]:
    names = dict.fromkeys(map(str, raw if isinstance(raw, list) else [raw]))
    found = [one for name in names for one in _candidates(name, scope.query.result(name))]
    if not found:
        raise StudyError("the list is empty", "Name the fits to compare.")
    return tuple(found)


class Compare(Analysis):
    """Fits to the same data, ranked by an information criterion, with Akaike's weights.

    All likelihoods are those of the data themselves, so that fits with different `errors` can be compared.
    """

    needs_model: ClassVar[bool] = False

    fits: Annotated[
        tuple[Any, ...],
        read_with(_fits),
        WithJsonSchema({"title": "names", "type": ["array", "string"], "items": {"type": "string"}}),
    ]
    """The `fit` analyses. Each of their `cases`, and each point of their `for_each`, gets a row."""
    criterion: Literal["aicc", "aic"] = "aicc"
    """What `difference` and `weight` come from: the AIC with its correction for few points, or without."""

    def outline(self, system: System) -> Outline:
        return Outline(_COLUMNS, ["best", "weight"])

    def run(self, system: System) -> Result:
        estimated, points, aic = np.array([one.values for one in self.fits]).T
        aicc = aic + small_sample_term(estimated, points)
        scores = aicc if self.criterion == "aicc" else aic
        for one, score in zip(self.fits, scores, strict=True):
            if np.isnan(score):
                raise AnalysisError(
                    f"'{one.label}' has no {'AIC' + 'c' * (self.criterion == 'aicc')}",
                    "A fit has none if it failed, has priors that are not flat, or has too few points. See its notes.",
                )
        for one, count in zip(self.fits, points, strict=True):
            if count != points[0] or not np.array_equal(one.data, self.fits[0].data):
                raise AnalysisError(
                    f"'{self.fits[0].label}' and '{one.label}' are not fitted to the same values "
                    f"({points[0]:g} and {count:g} points), so their likelihoods cannot be compared",
                    "Observe the same columns and rows in all; use 'errors: lognormal' in place of a logarithm. "
                    "Under 'errors: none' a first value that sets the initial state is not fitted.",
                )
        differences = scores - scores.min()
        weights, labels = np.exp(-differences / 2), np.array([one.label for one in self.fits], dtype=object)
        columns = (
            labels,
            estimated.astype(int),
            aic / 2 - estimated,
            aic,
            aicc,
            differences,
            weights / weights.sum(),
        )
        table = {
            key: column[np.argsort(differences, kind="stable")]
            for key, column in zip(_COLUMNS, columns, strict=True)
        }
        return Result(table, {"best": table["fit"][0], "weight": table["weight"][0]})


KIND = Compare
