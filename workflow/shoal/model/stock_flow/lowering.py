"""From stocks and flows to the neutral model form."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from shoal.errors import StudyError
from shoal.expression.evaluate import Array
from shoal.expression.tree import (
    TIME,
    ZERO,
    Expr,
    add_up,
    fold,
    maximum,
    name,
    names_in,
    number,
    rebuild,
    replace_nodes,
    where,
)
from shoal.model.blueprint import Blueprint
from shoal.model.diffusion import term_of
from shoal.model.model import Model, Stepping, in_order, inline_definitions
from shoal.model.stock_flow.individuals import gated, in_individuals, sources_of
from shoal.model.stock_flow.ledger import add_ledger, ledger_entries, ledger_warnings, with_ledger
from shoal.model.stock_flow.network import DT, ModelBuilder, Network, dependencies_of
from shoal.model.stock_flow.non_negative import limit_outflows, vanish_with

# A net flow below this share of the throughput is the rounding error of a few dozen additions.
_ROUNDING = 1e-14


@dataclass(kw_only=True, eq=False)
class StockFlowBlueprint(Blueprint):
    network: Network

    def __post_init__(self) -> None:
        components = self.network.components.values()
        self.needs_steps = any(component.needs_steps for component in components)
        sizes = replace_nodes(
            [size for component in components for size in component.sizes()], self._constants
        )
        self.structural = frozenset(names_in(*sizes)) - {DT.value}

    @cached_property
    def _constants(self) -> dict[Expr, Expr]:
        sizes = [size for component in self.network.components.values() for size in component.sizes()]
        return inline_definitions(dependencies_of(sizes, self.network.variables))

    def lower(self, stepping: Stepping, values: Mapping[str, float]) -> Model:
        network, adaptive = self.network, not stepping.is_fixed
        if counted := stepping.method == "gillespie":
            self._check_countable()
        for component in network.components.values():
            if adaptive and component.needs_steps:
                raise StudyError(
                    f"{component.description} needs fixed steps, so the adaptive method cannot run it",
                    "Give 'method: euler', 'rk2' or 'rk4', with a 'dt'.",
                )
        builder = ModelBuilder(
            stepping,
            stepping.dt or self.defaults.dt or 1.0,
            values,
            self._constants,
            dict(network.parameters),
            {k: maximum(tree, 0) if k in network.one_way else tree for k, tree in network.variables.items()},
            dict(network.at_start),
        )
        for key, stock in network.stocks.items():
            if key not in network.components:
                builder.initial[key] = stock.initial
                builder.equations[key] = add_up(map(name, stock.inflows)) - add_up(map(name, stock.outflows))
        for component in network.components.values():
            component.add_to(builder)
            if any(math.isnan(builder.size(size)) for size in component.sizes()):
                # The size is not known yet. The model can be checked, but this NaN state makes any run fail.
                builder.initial["$no size"] = builder.equations["$no size"] = number(math.nan)
        builder.variables |= {term_of(key): term for key, term in network.noise.items()}
        if ledger := stepping.ledger and not network.noise:
            add_ledger(network, builder)
        self._inline_initial_values(builder)
        if counted:
            builder.variables = gated(builder.variables, self._sources(stepping))
        for key in () if counted else limit_outflows(network, builder):
            if adaptive:
                builder.equations[key] = _zero_when_balanced(key, builder.equations[key], network)
        step = {DT: number(builder.dt)}
        variables, equations, updates = (
            with_values(part, step, keep_held=not adaptive)
            for part in (builder.variables, builder.equations, builder.updates)
        )
        guarded = [key for key, stock in network.stocks.items() if stock.non_negative and key in equations]
        model = Model(
            kind="ode",
            diffusion=tuple(network.noise),
            parameters=builder.parameters,
            initial=builder.initial,
            variables=variables,
            equations=equations,
            shown=network.shown,
            start=network.start,
            updates=updates,
            events=tuple(
                with_ledger(network, stepping, event) if ledger else event for event in network.events
            ),
            non_negative=frozenset(guarded),
            belts=frozenset(key for key in network.stocks if key in network.components),
        )
        return in_individuals(model, network, stepping.freeze, self.signed or ()) if counted else model

    def _check_countable(self) -> None:
        obstacles = [component.description for component in self.network.components.values()]
        obstacles += ["a delay"] * bool(self.delays) + ["'noise'"] * bool(self.noise)
        if obstacles:
            raise StudyError(
                f"gillespie moves individuals by flows alone, so it cannot run {obstacles[0]}",
                "Write it with further stocks and flows, or give 'method: euler', 'rk2' or 'rk4', with a 'dt'.",
            )

    def _sources(self, stepping: Stepping) -> dict[str, str]:
        return sources_of(self.network, {*stepping.freeze, *(self.signed or ())})

    def cautions(self, stepping: Stepping, sample: Callable[[Sequence[Expr]], Sequence[Array]]) -> list[str]:
        if stepping.method != "gillespie":
            return []
        whole = inline_definitions(self.network.variables)
        return [
            f"The rate of '{flow}' is not zero when {key} is empty. Under gillespie the flow stops there, whereas in "
            f"the differential equations it would take {key} below zero."
            for flow, key in self._sources(stepping).items()
            if not self.network.stocks[key].non_negative
            and not vanish_with(name(key), [whole[name(flow)]])[0]
        ][:1]

    def _inline_initial_values(self, builder: ModelBuilder) -> None:
        """Substitute the variables into the initial values. Flows are not limited there, which would be circular."""
        given = {**builder.parameters, **builder.initial}
        try:
            whole = inline_definitions(dependencies_of(given.values(), builder.variables | builder.at_start))
            given = dict(zip(given, replace_nodes(given.values(), whole), strict=True))
            given = with_values(given, {TIME: number(self.start), DT: number(builder.dt)}, keep_held=False)
            in_order(given)
        except StudyError as error:
            raise StudyError(
                f"the initial values have a {error.cause.replace('$', '')}", error.remedy
            ) from None
        builder.parameters = {key: given[key] for key in builder.parameters}
        builder.initial = {key: given[key] for key in builder.initial}

    def step_multiples(self, stepping: Stepping) -> Mapping[str, float]:
        found: dict[str, float] = {}
        if stepping.method == "gillespie":
            for key, stock in self.network.stocks.items():
                if key not in stepping.freeze:
                    found |= dict.fromkeys([key, *[stock.initial.value] * (stock.initial.op == "name")], 1.0)
        for component in self.network.components.values():
            multiple = stepping.dt if component.needs_steps else 1.0
            for size in replace_nodes(component.sizes(), self._constants):
                while size.op == "name" and self.parameters.get(size.value, ZERO).op == "name":
                    size = self.parameters[size.value]  # an input that a module takes over
                if size.op == "name" and multiple:
                    found[size.value] = multiple
        return found

    def remarks(self, stepping: Stepping) -> Mapping[str, Expr]:
        return ledger_entries(self.network, stepping) if stepping.ledger and not self.noise else {}

    def warnings(self, summary: Mapping[str, float], stepping: Stepping) -> list[str]:
        return ledger_warnings(summary, stepping)


def time_varying_input(tree: Expr, network: Network) -> str | None:
    """A stock, flow or the like through which ``tree`` changes during a run, if there is one."""
    trees = [tree, *dependencies_of([tree], network.variables).values()]
    for key in names_in(*trees):
        known = key in network.parameters or key in network.variables or key == DT.value
        if not known or key in network.flows:
            return key.lstrip("$")
    return None


def with_values(
    trees: Mapping[str, Expr], values: Mapping[Expr, Expr], *, keep_held: bool
) -> dict[str, Expr]:
    def combine(current: Expr, args: list[Expr]) -> Expr:
        if current.op == "held" and not keep_held:
            return args[0]
        return values.get(current, rebuild(current, args))

    return dict(zip(trees, fold(trees.values(), combine), strict=True))


def _zero_when_balanced(key: str, net: Expr, network: Network) -> Expr:
    """Set a net flow of rounding size to zero in an empty stock. Otherwise the limit would switch on and off."""
    stock = network.stocks[key]
    throughput = add_up(abs(name(flow)) for flow in (*stock.inflows, *stock.outflows))
    return where((name(key) <= 0) & (abs(net) < _ROUNDING * throughput), 0, net)
