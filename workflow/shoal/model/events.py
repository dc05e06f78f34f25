"""Events as a study writes them: sudden changes of the states, at set times or when a condition turns true."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pydantic import Field

from shoal.errors import StudyError, suggest, under
from shoal.expression.tree import Expr, is_condition, names_in, number
from shoal.model.declarations import Declaration, declare, expand, parse_scalar
from shoal.model.model import Event, inline_definitions
from shoal.model.namespace import Extension, Namespace
from shoal.schema import Section


class EventSpec(Section):
    """A sudden change of some states. It has one of `at`, `every` and `when`."""

    at: Any = None
    """A time, or a list of times: numbers, or expressions of parameters."""
    every: Any = None
    """The time from one firing to the next."""
    first: Any = Field(None, alias="from")
    """With `every`, the first time; by default one period after the start."""
    when: Any = None
    """A condition. The event fires each time that it turns from false to true."""
    set: dict[str, Any] = Field(min_length=1)
    """The new values of states, all computed from the state before the event."""


class WrittenEvent(NamedTuple):
    """The parsed trees of an event, for typesetting."""

    name: str
    at: tuple[Expr, ...]
    every: Expr | None
    first: Expr | None
    when: Expr | None
    changes: tuple[Declaration, ...]


def read_events(specs: Mapping[str, EventSpec]) -> tuple[WrittenEvent, ...]:
    events = []
    for key, spec in specs.items():
        with under("events", key):
            if sum(trigger is not None for trigger in (spec.at, spec.every, spec.when)) != 1 or spec.at == []:
                raise StudyError(
                    "an event needs exactly one of 'at', 'every' and 'when'", "Write one event for each."
                )
            if spec.first is not None and spec.every is None:
                raise StudyError(
                    "'from' is the first time of an event with 'every'", "Remove it.", key=("from",)
                )
            with under("at"):
                at = tuple(
                    map(
                        parse_scalar,
                        spec.at if isinstance(spec.at, list) else [spec.at] * (spec.at is not None),
                    )
                )
            every, first, when = (
                _parsed(*entry)
                for entry in (("every", spec.every), ("from", spec.first), ("when", spec.when))
            )
            events.append(
                WrittenEvent(key, at, every, first, when, tuple(declare("equation", "set", spec.set)))
            )
    return tuple(events)


def _parsed(key: str, raw: object) -> Expr | None:
    with under(key):
        return None if raw is None else parse_scalar(raw)


class EventBinder(NamedTuple):
    space: Namespace
    variables: Mapping[str, Expr]
    start: float
    noise: bool = False
    """Whether a condition may draw noise. New values always may."""
    extension: Extension | None = None
    conveyors: Collection[str] = ()

    def bind(self, written: WrittenEvent) -> Event:
        with under("events", written.name):
            at = tuple(self._time("at", tree) for tree in written.at)
            every = first = when = None
            if written.every is not None:
                every = self._time("every", written.every)
                if every.op == "number" and every.value <= 0:
                    raise StudyError(f"found {every.value:g}", "Give a time above zero.", key=("every",))
                first = (
                    number(self.start) + every if written.first is None else self._time("from", written.first)
                )
            if written.when is not None:
                with under("when"):
                    when = self._condition(written.when, f"the event {written.name}")
            return Event(written.name, at, every, first, when, self._changes(written))

    def _time(self, key: str, tree: Expr) -> Expr:
        with under(key):
            bound = self.space.bind(tree)
            for used in names_in(bound):
                if self.space.roles.get(used) != "parameter":
                    raise StudyError(
                        f"this depends on '{used.lstrip('$')}', which is no parameter",
                        "Use numbers and parameters, or write a condition under 'when'.",
                    )
            return bound

    def _condition(self, tree: Expr, stream: str) -> Expr:
        bound = self.space.bind(tree, extension=self.extension, noise_for=stream if self.noise else None)
        whole = inline_definitions({**self.variables, "$condition": bound})
        if not is_condition(list(whole.values())[-1]):
            raise StudyError("this is not a condition", "Write a comparison, such as N < 100.")
        return bound

    def _changes(self, written: WrittenEvent) -> tuple[tuple[str, Expr], ...]:
        space, changes = self.space, {}
        for key, (tree, at, declaration) in expand(written.changes, space.indices)[0].items():
            with under(*declaration.key):
                if space.roles.get(key) not in (None, "state"):
                    raise StudyError(
                        f"'{key}' is a {space.roles[key]}, and an event can set only states",
                        "Make it a state whose equation leaves it unchanged.",
                    )
                if key not in space.roles and key not in space.shapes:
                    raise StudyError(f"the model has no state '{key}'", suggest(key, space.having("state")))
                for state in space.elements(key, "state"):
                    if state in self.conveyors:
                        raise StudyError(
                            f"an event cannot set the conveyor '{state}'", "Set a stock that feeds it."
                        )
                    stream = f"{state} in the event {written.name}"
                    changes[state] = space.bind(tree, at=at, extension=self.extension, noise_for=stream)
        return tuple(changes.items())
