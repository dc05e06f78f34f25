"""Replicates and treatments: which rows form a run, and what each run has of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal.data.table import Table
from shoal.errors import StudyError, suggest
from shoal.expression.evaluate import Array

GROUP = "$group"
"""Among the columns of the data and the inputs of a run: the number of the group, from 0."""
# A group's name goes into figures' expressions and labels, where these marks have a meaning.
_PLAIN = str.maketrans("'\"{}", "\u2019\u201d()")


@dataclass(eq=False)
class Grouping:
    """Data without groups are one run. In a batch, the runs of one place lie side by side."""

    labels: Sequence[str] = ()
    own: Sequence[str] = ()
    """The estimates of which each group has one."""
    constants: dict[str, Array] = field(default_factory=dict)
    """The parameters and initial values that the data give, by group."""

    @property
    def count(self) -> int:
        return max(len(self.labels), 1)

    def names(self, key: str) -> list[str]:
        """What each group's value of something is called."""
        return [f"{key}[{label}]" for label in self.labels] or [key]

    def by_run(self, changes: Mapping[str, ArrayLike], cells: int) -> dict[str, ArrayLike]:
        """The changes of each run, from those of each place."""
        given = {GROUP: np.arange(self.count), **self.constants}
        if not self.labels:
            return {**changes, **{key: values[0] for key, values in self.constants.items()}}
        runs: dict[str, ArrayLike] = {key: np.tile(values, cells) for key, values in given.items()}
        shared = dict(changes)
        for key in self.own:
            runs[key] = np.column_stack([shared.pop(word) for word in self.names(key)]).ravel()
        return runs | {key: np.repeat(v, self.count) if np.ndim(v) else v for key, v in shared.items()}


def read_groups(table: Table, columns: Sequence[str], wanted: NDArray[np.bool_]) -> tuple[list[str], Array]:
    """The labels of the groups that have data, in order, and the group of each row, or -1."""
    if not columns:
        return [], np.zeros(len(wanted))
    cells = [table.labels(word) for word in columns]
    for word, column in zip(columns, cells, strict=True):
        for row in np.flatnonzero(wanted & (np.array(column, dtype=object) == ""))[:1]:
            raise table.error(
                row, f"this row has data, but '{word}' is empty", "Name its group in every row."
            )
    keys = list(zip(*cells, strict=True))
    order = {key: i for i, key in enumerate(sorted({keys[row] for row in np.flatnonzero(wanted)}))}
    labels = [",".join(part if isinstance(part, str) else f"{part:.12g}" for part in key) for key in order]
    labels = [label.translate(_PLAIN) for label in labels]
    if len(set(labels)) < len(labels):
        raise StudyError("two groups would have the same name", "Give the groups plainer names.")
    return labels or [""], np.array([order.get(key, -1) for key in keys], dtype=np.float64)


def own_estimates(by_group: Sequence[str], estimated: Sequence[str], *, grouped: bool) -> list[str]:
    """The estimates that ``by_group`` names. An indexed name stands for those of its elements."""
    if by_group and not grouped:
        raise StudyError("the data have no groups", "Add 'groups' with the column that names them.")
    found = []
    for word in by_group:
        if not (keys := [key for key in estimated if word in (key, key.partition("[")[0])]):
            raise StudyError(
                f"'{word}' is not estimated", suggest(word, estimated, "Or add it to 'estimate'.")
            )
        found += keys
    return list(dict.fromkeys(found))
