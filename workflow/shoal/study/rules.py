"""The rule that an analysis's key ``policy`` names."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from shoal.analysis.policy.following import Rule, RuleFinder
from shoal.analysis.query import Query
from shoal.analysis.result import row_count
from shoal.errors import AnalysisError, StudyError, listing, shorten
from shoal.study.cases import Case


def rule_of(
    source: str, point: Mapping[str, float], query: Query, cases_of: Callable[[str], Sequence[Case]]
) -> Rule:
    """``source`` is ``ANALYSIS`` or ``ANALYSIS.CASE``. Of a ``for_each``, the rule is that of the same ``point``."""
    analysis, _, label = source.partition(".")
    table, cases = query.table(analysis), cases_of(analysis)
    if not isinstance(cases[0].settings, RuleFinder):
        raise StudyError(f"'{analysis}' finds no rule", "Name an analysis of 'kind: policy'.")
    if not (named := [case for case in cases if (case.label or "") == label]):
        choices = dict.fromkeys(f"{analysis}.{case.prefix}".rstrip(".") for case in cases)
        raise StudyError(f"'{shorten(source)}' is not one rule", f"Choose from: {listing(choices)}.")
    for case in named:
        # While the study is checked, a value that waits for another analysis is NaN.
        if all(key in point and not abs(point[key] - value) > 0 for key, value in case.point.items()):
            break
    else:
        raise StudyError(
            f"'{analysis}' has a rule for each point of its for_each",
            "Give this analysis the same 'for_each'.",
        )
    assert isinstance(case.settings, RuleFinder)
    if query.checking:
        return case.settings.rule(case.system, None)
    rows = np.ones(row_count(table), dtype=bool)
    for key, tag in case.tags.items():
        rows &= table[key] == tag
    if not rows.any():
        raise AnalysisError(f"'{analysis}' has found no rule for {case}", "See its notes.")
    return case.settings.rule(case.system, {key: column[rows] for key, column in table.items()})
