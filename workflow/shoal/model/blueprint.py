"""A model as a study declares it, ready to be lowered to the neutral form for a way of running it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from shoal.expression.evaluate import Array
from shoal.expression.tree import Expr
from shoal.model.declarations import Declaration
from shoal.model.discretise import as_ratio
from shoal.model.events import WrittenEvent
from shoal.model.model import Method, Model, Stepping
from shoal.model.namespace import Namespace
from shoal.model.structure import Structure
from shoal.schema import Section

# A bound within this share of a step from a whole multiple counts as that multiple, which allows for rounding.
_STEP_TOLERANCE = 1e-9


class RunSettings(Section):
    """What a model's analyses take when they do not say."""

    until: float | None = None
    """The time at which a run ends."""
    method: Method | None = None
    """The integration method."""
    dt: float | None = None
    """The step of a fixed-step method."""
    every: float | None = None
    """The time between rows of a trajectory."""


@dataclass(kw_only=True, eq=False)
class Blueprint(ABC):
    kind: str
    """``map``, ``ode`` or ``stock_flow``."""
    namespace: Namespace
    parameters: Mapping[str, Expr]
    start: float = 0.0
    defaults: RunSettings = field(default_factory=RunSettings)
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    declarations: tuple[Declaration, ...] = ()
    """The parsed equations, for typesetting."""
    events: tuple[WrittenEvent, ...] = ()
    signed: frozenset[str] | None = None
    """The states that may be negative, if the study says."""
    noise: tuple[Declaration, ...] = ()
    """The parsed noise terms."""
    delays: tuple[Expr, ...] = ()
    """The length of each delay. ``lower`` leaves the delays as they are written."""
    chosen: tuple[str, ...] = ()
    """The variables that a policy chooses."""
    structure: Structure | None = None
    """The stocks and flows, if the model is written that way."""
    files: tuple[Path, ...] = ()
    """The files that the model was read from, besides the study."""
    structural: frozenset[str] = frozenset()
    """Parameters whose values change the lowered equations, such as a belt's transit time."""
    needs_steps: bool = False
    """Whether the model has no meaning in continuous time."""

    @abstractmethod
    def lower(self, stepping: Stepping, values: Mapping[str, float]) -> Model:
        """The map or ODE, not yet frozen or discretised, for these values of the structural parameters.

        While a study is being checked, a value that waits for another analysis is NaN.
        """

    def step_multiples(self, stepping: Stepping) -> Mapping[str, float]:
        """The parameters that must be whole multiples of a number, such as a transit time of the step."""
        return {}

    def snapped(self, points: Array, within: Mapping[str, tuple[float, float]], stepping: Stepping) -> Array:
        """Points of a search, with a column for each name, moved to the nearest that the model can take."""
        moved, step_multiples = np.array(points), self.step_multiples(stepping)
        for column, (key, (low, high)) in enumerate(within.items()):
            if key in step_multiples:
                top, bottom = as_ratio(step_multiples[key])
                first, last = (
                    np.ceil(low / step_multiples[key] - _STEP_TOLERANCE),
                    np.floor(high / step_multiples[key] + _STEP_TOLERANCE),
                )
                if first <= last:
                    multiples = np.clip(np.rint(moved[..., column] / step_multiples[key]), first, last)
                    moved[..., column] = multiples * top / bottom
        return moved

    def remarks(self, stepping: Stepping) -> Mapping[str, Expr]:
        """Further summary keys of a run with ``stepping.ledger``, each a tree to evaluate at its end."""
        return {}

    def cautions(self, stepping: Stepping, sample: Callable[[Sequence[Expr]], Sequence[Array]]) -> list[str]:
        """Notes for every analysis of the model. ``sample`` gives values that trees take in the analysis's runs."""
        return []

    def warnings(self, summary: Mapping[str, float], stepping: Stepping) -> list[str]:
        """Notes for the reader of a single run, from its ``remarks``."""
        return []
