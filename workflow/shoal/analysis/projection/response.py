"""A life-table response experiment: the difference in growth between two matrices, split by its causes.

Each difference is weighted by the sensitivities of the mean matrix (Caswell, "Matrix Population Models").
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shoal.analysis.projection.linearisation import Linearisation
from shoal.analysis.projection.modes import modes_of
from shoal.dynamics.fixed_points import dominance
from shoal.expression.evaluate import Array
from shoal.expression.tree import names_in
from shoal.numerics.eigenvalues import leading_eigenvalue

# Contributions that miss their total by more than this share of their sizes get a note.
_POOR = 0.05


class Response(NamedTuple):
    difference: float
    by_entry: Array
    by_parameter: Array
    """NaN for one that only follows from others, whose contributions include it."""
    notes: list[str]


def response(case: Linearisation, baseline: Linearisation, growth_rate: float) -> Response:
    model, change = case.model, case.matrix - baseline.matrix
    follows = np.array([_only_follows(key, case, baseline) for key in case.parameters], dtype=bool)
    if not change.any():
        return Response(0.0, change, np.where(follows, np.nan, 0.0), [])
    leading = leading_eigenvalue(baseline.matrix[None], by_real_part=model.kind == "ode")
    difference = growth_rate - dominance(model, leading.astype(np.complex128))[0]
    mean = modes_of((case.matrix + baseline.matrix) / 2, by_real_part=model.kind == "ode")
    left, right = mean.left[0] * case.growth_per_eigenvalue(mean.values[0].real), mean.right[0]
    by_entry = change * np.outer(left, right) + 0.0
    if np.isnan(by_entry).any():
        note = (
            "The mean of the two matrices has no single dominant eigenvalue, so there are no contributions."
        )
        return Response(difference, by_entry, np.full(len(follows), np.nan), [note])
    theirs = dict(zip(baseline.parameters, baseline.by_parameter(left, right), strict=True))
    by_parameter = np.array(
        [
            (case.values[key] - baseline.values.get(key, np.nan)) * (ours + theirs.get(key, np.nan)) / 2 + 0.0
            for key, ours in zip(case.parameters, case.by_parameter(left, right), strict=True)
        ]
    )
    by_parameter[follows] = np.nan
    notes, slack = [], _POOR * np.abs(by_entry).sum()
    if abs(by_entry.sum() - difference) > slack:
        notes.append(
            f"The contributions add up to {by_entry.sum():.4g}, but the difference is {difference:.4g}: the matrices "
            "are too far apart for this linear approximation."
        )
    if not np.nan_to_num(by_parameter).any():
        by_parameter[:] = np.nan  # the cases differ by a subscript, a switch or a large array
    elif abs(np.nansum(by_parameter) - by_entry.sum()) > slack:
        notes.append(
            f"The contributions of the parameters add up to {np.nansum(by_parameter):.4g}, and those of the entries "
            f"to {by_entry.sum():.4g}. Trust those of the entries."
        )
    return Response(difference, by_entry, by_parameter, notes)


def _only_follows(key: str, case: Linearisation, baseline: Linearisation) -> bool:
    tree = case.model.parameters[key]
    return tree is baseline.model.parameters.get(key) and bool(names_in(tree))
