"""The keys that say what evolves in a model."""

from __future__ import annotations

from functools import lru_cache
from typing import Annotated

from pydantic import WithJsonSchema

from shoal.analysis.base import Analysis
from shoal.analysis.fields import Parameter, States, read_name, read_with
from shoal.analysis.scope import Scope
from shoal.dynamics.evolution.mutant import Mutant, derive_mutant
from shoal.dynamics.fixed_points import check_no_events
from shoal.errors import StudyError
from shoal.model.model import Model
from shoal.solvers.system import System


def _read_environment(raw: object, scope: Scope) -> tuple[str, ...]:
    if raw == []:
        raise StudyError("the list is empty", "Name the variables through which residents affect a mutant.")
    space = scope.blueprint.namespace
    words = [
        read_name(w, scope, "variable", "state", "parameter")
        for w in (raw if isinstance(raw, list) else [raw])
    ]
    return tuple(
        dict.fromkeys(k for word in words for k in space.elements(word, "variable", "state", "parameter"))
    )


@lru_cache(maxsize=32)
def _derived(model: Model, trait: str, environment: tuple[str, ...], population: tuple[str, ...]) -> Mutant:
    return derive_mutant(model.unrolled(), trait, environment, population)


class Evolving(Analysis):
    """The keys of the analyses in which a trait evolves."""

    trait: Parameter
    """The parameter in which mutants differ from residents. Parameters that are defined by it follow it."""
    environment: Annotated[
        tuple[str, ...],
        read_with(_read_environment),
        WithJsonSchema({"title": "names", "type": ["array", "string"], "items": {"type": "string"}}),
    ]
    """The variables, states or parameters through which residents affect a mutant. With these held at the
    residents' values, the model's equations are the mutant's."""
    population: States = ()
    """The states that carry the trait; by default those that renew each other at rates that it changes."""

    def mutant(self, system: System) -> Mutant:
        space = system.blueprint.namespace
        check_no_events(system.model)
        if system.blueprint.delays:
            raise StudyError(
                "a mutant's growth cannot be found in a model with a delay",
                "Write the past as states of their own, such as age classes.",
            )
        if self.trait not in space.roles:
            raise StudyError(
                f"'{self.trait}' has an index, but a trait is one number",
                f"Name one element, as in {self.trait}[1], or define all of them by one parameter.",
                key=("trait",),
            )
        if self.trait in self.environment:
            raise StudyError(
                f"the trait '{self.trait}' is in the environment",
                f"For the residents' own strategy, add a variable such as 'usual: {self.trait}' and name that.",
                key=("environment",),
            )
        if self.trait in system.blueprint.structural:
            raise StudyError(
                f"'{self.trait}' changes the model's structure, so it cannot evolve", key=("trait",)
            )
        return _derived(system.model, self.trait, self.environment, self.population)
