"""Limits on what a study may ask for. Each is far above real use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from shoal.errors import StudyError

_POINTS = ContextVar("points", default=1)


@dataclass(frozen=True)
class Limit:
    what: str
    most: int
    remedy: str
    adds_up: bool = False
    """Whether it holds for all the points of a ``for_each`` together."""

    @property
    def cause(self) -> str:
        return f"this passes the limit of {self.most:,} {self.what}"

    def check(self, amount: float) -> None:
        if amount > self.most:
            raise StudyError(self.cause, self.remedy)
        if self.adds_up and amount * _POINTS.get() > self.most:
            raise StudyError(f"over the {_POINTS.get():,} points of for_each, {self.cause}", self.remedy)


@contextmanager
def repeated(points: int) -> Iterator[None]:
    """Check one point of a ``for_each`` as if all were its size, so that the first is refused and not the last."""
    token = _POINTS.set(points)
    try:
        yield
    finally:
        _POINTS.reset(token)


STUDY_BYTES = Limit("bytes in a study file", 2_000_000, "Move long lists to data files, or split the study.")
DATA_BYTES = Limit("bytes in a data or model file", 50_000_000, "Keep only what the study uses.")
YAML_NESTING = Limit("levels of nesting in a study file", 30, "Check the indentation and the brackets.")
YAML_VALUES = Limit(
    "values in a study file, aliases expanded", 300_000, "Use fewer aliases or shorter lists."
)
EXPRESSION_LENGTH = Limit("characters in an expression", 50_000, "Name its parts as variables.")
EXPRESSION_NESTING = Limit("levels of nesting in an expression", 100, "Name its parts as variables.")
MODEL_TERMS = Limit("terms in a model, indices expanded", 500_000, "Use smaller indices or fewer sums.")
STATES = Limit("states in a model, belt slats included", 20_000, "Use smaller indices or a longer dt.")
ARRAY_ELEMENTS = Limit(
    "elements in one indexed term or Jacobian", 10_000_000, "Use smaller indices, or fewer in one term."
)
GRID_CELLS = Limit("cells in a grid", 100_000_000, "Use coarser grids.", adds_up=True)
GRID_POINTS = Limit("points along one grid", 10_000_000, "Use a coarser grid.")
MATRIX_STATES = Limit(
    "states in a matrix, as for eigenvalues and equilibria", 2_500, "Use smaller indices or a longer dt."
)
CYCLE_STATES = Limit("states in a model whose limit cycles are followed", 100, "Use smaller indices.")
FORWARD_REFERENCES = Limit("forward references in a chain", 30, "Put each analysis after those it uses.")
CASES = Limit("cases in an analysis", 2_000, "Use fewer cases, or a sweep.")
CASE_TERMS = Limit(
    "terms in all copies of a model", 5_000_000, "Use 'over', which builds the model once.", adds_up=True
)
RUNS = Limit("random runs in an analysis", 100_000_000, "Use fewer runs or samples.", adds_up=True)
POLICY_ROWS = Limit(
    "rows of a policy, which are its states times its steps", 4_000_000, "Use coarser grids or fewer steps."
)
SHARDS = Limit("shards in an analysis", 1_000, "Use fewer shards.")
STEPS = Limit("steps in a run", 1_000_000_000, "Shorten the run or lengthen dt.")
HISTORY = Limit(
    "numbers in the history of a delay", 4_000_000, "Loosen rtol, lengthen dt or shorten the delay."
)
TABLE_VALUES = Limit(
    "values kept from trajectories", 200_000_000, "Keep fewer rows, runs or columns.", adds_up=True
)
