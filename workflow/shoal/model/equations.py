"""Models written as equations: maps and ODEs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from shoal.errors import StudyError
from shoal.expression.tree import names_in
from shoal.model.blueprint import Blueprint
from shoal.model.common import ModelSpec, bind_model, check_labels, signed_states
from shoal.model.declarations import Override, declare, overridden
from shoal.model.diffusion import bind_noise, term_of
from shoal.model.events import EventBinder, read_events
from shoal.model.model import Model, Stepping


@dataclass(kw_only=True, eq=False)
class EquationBlueprint(Blueprint):
    model: Model

    def lower(self, stepping: Stepping, values: Mapping[str, float]) -> Model:
        return self.model

    def step_multiples(self, stepping: Stepping) -> Mapping[str, float]:
        return {length.value: 1.0 for length in self.delays if self.kind == "map" and length.op == "name"}


class EquationSpec(ModelSpec):
    """A map or a system of ordinary differential equations. With no states, it is a set of formulas."""

    kind: Literal["map", "ode"] = "map"
    """Whether `equations` give next values or time derivatives. A model with `equations` must say."""
    initial: dict[str, Any] = {}
    """The initial value of each state: a number, an expression of parameters, a list or a file."""
    equations: dict[str, Any] = {}
    """The next value or the derivative of each state."""

    def build(self, overrides: Sequence[Override], folder: Path, wanted: Collection[str] = ()) -> Blueprint:
        declarations = overridden(
            [
                *declare("parameter", "parameters", self.parameters, folder),
                *declare("initial", "initial", self.initial, folder),
                *declare("variable", "variables", self.variables),
                *declare("equation", "equations", self.equations),
            ],
            overrides,
            self.indices,
        )
        bound = bind_model(self, declarations, folder, noise=self.kind == "map", loops=True, wanted=wanted)
        check_labels(self, bound.namespace)
        trees, events = bound.trees, read_events(self.events)
        binder = EventBinder(
            bound.namespace, trees["variable"], self.start, self.kind == "map", bound.extension
        )
        if self.noise and self.kind == "map":
            raise StudyError(
                "'noise' is for differential equations",
                "In a map, write the draw in the equation, as in N*lognormal(0, sigma).",
                key=("noise",),
            )
        noise = tuple(declare("equation", "noise", self.noise))
        terms = bind_noise(bound.namespace, noise, bound.extension)
        model = Model(
            kind=self.kind,
            parameters=trees["parameter"],
            initial=trees["initial"],
            variables=trees["variable"] | {term_of(state): term for state, term in terms.items()},
            diffusion=tuple(terms),
            equations={state: trees["equation"][state] for state in trees["initial"]},
            shown=(*trees["initial"], *trees["variable"]),
            start=self.start,
            events=tuple(map(binder.bind, events)),
        )
        delays = tuple(model.inline(bound.extension.times)) if bound.extension.times else ()
        return EquationBlueprint(
            kind=self.kind,
            namespace=bound.namespace,
            parameters=model.parameters,
            start=self.start,
            defaults=self.run,
            labels=self.labels,
            units=self.units,
            declarations=tuple(declarations),
            events=events,
            noise=noise,
            delays=delays,
            structural=frozenset(model.parameters.keys() & names_in(*delays) if self.kind == "map" else ()),
            signed=signed_states(self, bound.namespace),
            files=bound.files,
            model=model,
        )
