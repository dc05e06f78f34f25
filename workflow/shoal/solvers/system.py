"""A model together with the way in which an analysis runs it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shoal import limits
from shoal.errors import StudyError
from shoal.expression.evaluate import Array, Evaluator
from shoal.expression.functions import RUN, SEED
from shoal.expression.tree import ZERO, Expr, name
from shoal.model.blueprint import Blueprint
from shoal.model.delays import with_delays
from shoal.model.discretise import discretise
from shoal.model.model import Model, Stepping, initial_parameter, inline_definitions
from shoal.model.subscripts import unseen_faults
from shoal.model.zeroed import with_mean_counts, with_zeros
from shoal.solvers.request import ATOL, END, RTOL, Outcome, select
from shoal.solvers.runs import end_to_cover, run_model
from shoal.solvers.sample import Sample
from shoal.solvers.solve import LIKE

# Values for the cells of a batch: by parameter or state, one number for all cells or one for each.
Changes = Mapping[str, ArrayLike]
DEFAULT_RTOL = 1e-10
NUDGE = "$nudge"
"""Among the changes: the share by which every initial state is raised."""
# A large model is run for so few cells at a time that their terms together stay below this.
_VALUES_AT_ONCE = 20_000_000
# With more elements, handling each as an input of its own would take longer than the run.
_LARGE_ARRAY = 400
# Changes that replace no definition.
_SETTINGS = frozenset([NUDGE, LIKE, *(own.value for own in (END, RTOL, ATOL, SEED, RUN))])


def _inlined(model: Model) -> Model:
    """With the variables substituted into its events, jumps and requirements. An ODE fails if a subscript does."""
    if model.kind == "ode" and (faults := unseen_faults(model.rates)) is not ZERO:
        model = replace(model, equations={**model.equations, model.states[0]: model.rates[0] + faults})
    if not (model.events or model.requirements):
        return model
    rates = model.inline(jump.rate for jump in model.jumps)
    return replace(
        model,
        events=tuple(event.mapped(model.inline) for event in model.events),
        jumps=tuple(jump._replace(rate=rate) for jump, rate in zip(model.jumps, rates, strict=True)),
        requirements=tuple(model.inline(model.requirements)),
    )


@dataclass(frozen=True, eq=False)
class System:
    blueprint: Blueprint
    stepping: Stepping = field(default_factory=Stepping)
    until: float | None = None
    rtol: float = DEFAULT_RTOL
    atol: float | None = None
    seed: int = 0
    structure: tuple[tuple[str, float], ...] = ()
    """Values of structural parameters that differ from the blueprint's."""
    varied: frozenset[str] | None = None
    """The names, without subscripts, that the analysis may change between cells; None for all."""
    zeroed: frozenset[str] = frozenset()
    """The parameters and variables that are held at zero in the equations."""
    mean_counts: bool = False
    """Whether each draw of whole individuals is replaced by its mean."""
    sample: Sample | None = None
    """The random runs of which a measure is the mean."""
    resumed: float | None = None
    """A later time than the model's start, at which the initial values hold."""

    @cached_property
    def stepped(self) -> Model:
        """What is run: a map, an ODE for the adaptive method, or the map that a fixed-step method makes."""
        model = self._lowered(self.stepping)
        if model.kind == "ode" and self.stepping.is_fixed and self.stepping.dt:
            model = discretise(model, self.stepping.method, self.stepping.dt, halved=self.stepping.halved)
        limits.STATES.check(len(model.states))
        return _inlined(model)

    @cached_property
    def model(self) -> Model:
        """The dynamics themselves: an ODE stays one, without noise, under any method, unless it has belts."""
        if (self.stepping.method == "auto" and not self.blueprint.noise) or self.blueprint.needs_steps:
            return self.stepped
        return _inlined(replace(self._lowered(replace(self.stepping, method="auto", dt=None)), diffusion=()))

    def _lowered(self, stepping: Stepping) -> Model:
        structure = self._structure(dict(self.structure)) if self.blueprint.structural else {}
        values = {key: float(value) for key, value in structure.items()}
        model = with_zeros(self.blueprint.lower(stepping, values), self.zeroed)
        model = with_mean_counts(model) if self.mean_counts else model
        model = model.frozen(stepping.freeze).with_fixed(self._fixed)
        model = with_delays(model, values) if self.blueprint.delays else model
        return model if self.resumed is None else model.resumed(self.resumed)

    @cached_property
    def _fixed(self) -> frozenset[str]:
        """The elements of the large arrays of parameters that do not vary. Each array is then one value."""
        arrays: dict[str, list[str]] = {}
        for key in () if self.varied is None or self.blueprint.needs_steps else self.blueprint.parameters:
            arrays.setdefault(key.partition("[")[0], []).append(key)
        large = (
            keys
            for base, keys in arrays.items()
            if len(keys) > _LARGE_ARRAY and base not in (self.varied or ())
        )
        return frozenset(key for keys in large for key in keys)

    @cached_property
    def _resolvers(self) -> dict[tuple[object, ...], tuple[list[str], Evaluator]]:
        return {}

    def _resolve(self, model: Model | None, changes: Changes) -> dict[str, Array]:
        """Evaluate the definitions, with those in ``changes`` replaced and the others following them."""
        key = (model, *(word for word in changes if word not in _SETTINGS))
        if key not in self._resolvers:
            definitions = (
                self.blueprint.parameters if model is None else {**model.parameters, **model.initial}
            )
            kept = {k: tree for k, tree in definitions.items() if k not in changes}
            whole = inline_definitions(kept)
            self._resolvers[key] = (list(kept), Evaluator(whole[name(k)] for k in kept))
        names, evaluator = self._resolvers[key]
        given = {k: np.asarray(value, dtype=np.float64) for k, value in changes.items()}
        return {**given, **dict(zip(names, evaluator(given), strict=True))}

    def _structure(self, changes: Changes) -> dict[str, Array]:
        values = self._resolve(None, changes)
        return {key: values[key] for key in sorted(self.blueprint.structural)}

    def _plain(self, changes: Changes) -> dict[str, ArrayLike]:
        space = self.blueprint.namespace
        plain: dict[str, ArrayLike] = {}
        for word, value in changes.items():
            known = word in space.roles or word.startswith("$")
            plain.update(
                dict.fromkeys([word] if known else space.elements(word, "parameter", "state"), value)
            )
        return plain

    def values(self, changes: Changes | None = None, model: Model | None = None) -> dict[str, Array]:
        """Every input of a run of ``model`` (by default ``stepped``): parameters, initial states and settings.

        The name of an indexed parameter changes all its elements.
        """
        model = model or self.stepped
        settings: dict[str, ArrayLike] = {
            END.value: np.nan if self.until is None else self.until,
            RTOL.value: self.rtol,
            ATOL.value: self.atol or 0.0,
            SEED.value: self.seed,
            RUN.value: 0,
            **dict(self.structure),
        }
        for key, value in self._plain(changes or {}).items():
            settings[initial_parameter(key) if initial_parameter(key) in model.parameters else key] = value
        values = self._resolve(model, settings)
        if NUDGE in settings:
            values |= {key: values[key] * (1 + values[NUDGE]) for key in model.states}
        return values

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The values of the parameters that users see."""
        values = self._resolve(None, dict(self.structure))
        return {key: float(values[key]) for key in self.blueprint.parameters if not key.startswith("$")}

    @cached_property
    def _variants(self) -> dict[tuple[tuple[str, float], ...], System]:
        return {}

    def groups(self, changes: Changes, cells: int) -> Iterator[tuple[System, Any, Changes, int]]:
        """Split a batch into parts that share their equations: the system, cells, changes and size of each.

        There is one part unless a structural parameter changes.
        """
        if self._fixed and not self._fixed.isdisjoint(self._plain(changes)):
            yield from replace(self, varied=None).groups(changes, cells)
            return
        structure = (
            self._structure({**dict(self.structure), **self._plain(changes)})
            if self.blueprint.structural
            else {}
        )
        if all(v.ndim == 0 and v == self.parameters.get(key) for key, v in structure.items()):
            yield self, slice(None), changes, cells
            return
        table = np.column_stack([np.broadcast_to(value, (cells,)) for value in structure.values()])
        distinct, which = np.unique(table, axis=0, return_inverse=True)
        for i, row in enumerate(distinct.tolist()):
            key = tuple(zip(structure, row, strict=True))
            if key not in self._variants:
                self._variants[key] = replace(self, structure=key)
            chosen = np.flatnonzero(which.ravel() == i)
            yield self._variants[key], chosen, select(changes, chosen), len(chosen)

    def trajectories(
        self, trees: Sequence[Expr], times: ArrayLike, changes: Changes | None = None, cells: int = 1
    ) -> tuple[Array, dict[int, str]]:
        """Bound trees at rising times, as an array by tree, cell and time, and the cells that failed.

        Between fixed steps, values lie on a straight line.
        """
        times = np.asarray(times, dtype=np.float64)

        def record(system: System, part: Changes, count: int) -> Outcome:
            model = system.stepped
            values = system.values({**part, END.value: end_to_cover(model, times[-1])})
            return run_model(model, values, count, recorded=model.inline(trees), times=times)

        outcome = self.by_group(record, changes or {}, cells, 0, (len(trees), cells, len(times)))
        assert outcome.records is not None
        return outcome.records, outcome.failures

    def by_group(
        self,
        work: Callable[[System, Changes, int], Outcome],
        changes: Changes,
        cells: int,
        count: int,
        record_shape: tuple[int, ...] | None = None,
    ) -> Outcome:
        """Join ``work(system, changes, cells)`` over the groups. A group that cannot be lowered fails alone."""
        groups = list(self.groups(changes, cells))
        if groups[0][0] is self:
            model = self.stepped
            piece = max(_VALUES_AT_ONCE // (model.work + len(model.parameters) + 1), 1)
            if cells <= piece:
                return work(self, changes, cells)
            pieces = np.array_split(np.arange(cells), -(-cells // piece))
            groups = [(self, chosen, select(changes, chosen), len(chosen)) for chosen in pieces]
        records = None if record_shape is None else np.full(record_shape, np.nan)
        joined = Outcome([np.full(cells, np.nan) for _ in range(count)], {}, records)
        for system, chosen, part, size in groups:
            try:
                outcome = work(system, part, size)
            except StudyError as error:
                if system is self:
                    raise
                joined.failures.update(dict.fromkeys(chosen.tolist(), error.cause))
                continue
            joined.failures.update({int(chosen[cell]): why for cell, why in outcome.failures.items()})
            for column, values in zip(joined.values, outcome.values, strict=True):
                column[chosen] = values
            if records is not None:
                records[:, chosen] = outcome.records
        return joined
