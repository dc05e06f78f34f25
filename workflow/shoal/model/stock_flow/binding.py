"""From the stocks and flows that a study writes to a bound network."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from shoal.errors import StudyError, listing, shorten, suggest, under
from shoal.expression.evaluate import evaluate
from shoal.expression.functions import check_arguments
from shoal.expression.tree import ZERO, Expr, add_up, fold, name, names_in, node, rebuild, replace_nodes
from shoal.model.blueprint import Blueprint
from shoal.model.common import ModelSpec, bind_model, check_labels, signed_states
from shoal.model.declarations import (
    Declaration,
    Override,
    Value,
    declare,
    expand,
    overridden,
    parse_scalar,
    parse_value,
    read_value,
    split_key,
)
from shoal.model.diffusion import bind_noise
from shoal.model.events import EventBinder, read_events
from shoal.model.model import inline_definitions
from shoal.model.namespace import Bind
from shoal.model.stock_flow.conveyors import Conveyor, Leak, slat_name
from shoal.model.stock_flow.lowering import StockFlowBlueprint, time_varying_input
from shoal.model.stock_flow.network import Network, Stock, base_name, dependencies_of
from shoal.model.stock_flow.sections import ConveyorSpec, FlowSpec, StockSpec
from shoal.model.stock_flow.structure import structure_of

# A conveyor's list of initial amounts is wrapped in this call, so that binding does not spread it over an index.
_LIST = "$list"


def build_blueprint(
    spec: ModelSpec,
    stocks: Mapping[str, StockSpec],
    flows: Mapping[str, FlowSpec],
    overrides: Sequence[Override],
    folder: Path,
) -> Blueprint:
    return _Builder(spec, stocks, flows, overrides, folder).blueprint()


class _Builder:
    def __init__(
        self,
        spec: ModelSpec,
        stocks: Mapping[str, StockSpec],
        flows: Mapping[str, FlowSpec],
        overrides: Sequence[Override],
        folder: Path,
    ) -> None:
        self.spec, self.stock_specs, self.flow_specs = spec, stocks, flows
        self.reads: dict[str, tuple[str, int]] = {}
        initial, rates = self._declare_stocks(folder), self._declare_flows()
        self.belt_bases = {d.base: d for d in initial if self.stock_specs[str(d.key[1])].conveyor}
        self.declarations = overridden(
            [
                *declare("parameter", "parameters", spec.parameters, folder),
                *initial,
                *rates,
                *declare("variable", "variables", spec.variables),
            ],
            [self._packed_override(override) for override in overrides],
            spec.indices,
        )
        self.bound = bind_model(spec, self.declarations, folder, extension=self._extension)
        self.space = self.bound.namespace
        check_labels(spec, self.space)
        self.stocks, self.flows = (expand(part, self.space.indices)[0] for part in (initial, rates))
        self.network = Network(
            parameters=self.bound.trees["parameter"],
            variables=dict(self.bound.trees["variable"]),
            flows=list(self.flows),
            shown=(*self.bound.trees["initial"], *self.bound.trees["variable"]),
            start=spec.start,
        )

    def _declare_stocks(self, folder: Path) -> list[Declaration]:
        found = []
        for text, entry in self.stock_specs.items():
            key = ("stocks", text, "initial")
            with under("stocks", text):
                base, subscripts = split_key(text)
            with under(*key):
                value, source = read_value(entry.initial, folder)
            value = _packed(value, subscripts) if entry.conveyor else value
            found.append(Declaration("initial", base, subscripts, value, key, source=source))
        return found

    def _declare_flows(self) -> list[Declaration]:
        found = []
        for text, entry in self.flow_specs.items():
            with under("flows", text):
                base, subscripts = split_key(text)
                with under("rate"):
                    rate = ZERO if entry.rate is None else parse_value(entry.rate)
            found.append(Declaration("variable", base, subscripts, rate, ("flows", text, "rate")))
        return found

    def _packed_override(self, override: Override) -> Override:
        belt = self.belt_bases.get(override.name.partition("[")[0].strip())
        if belt is None:
            return override
        with under(*override.key):
            subscripts = split_key(override.name)[1] or belt.subscripts
        return replace(override, value=_packed(override.value, subscripts))

    def _extension(self, tree: Expr, bind: Bind) -> Expr | None:
        if tree.op != "call" or tree.value not in (_LIST, "slat") or tree.value in self.spec.lookups:
            return None
        args = [bind(arg) for arg in tree.args]
        if tree.value == _LIST:
            return node(_LIST, args)
        check_arguments("slat(conveyor, position)", len(args), 2, 2)
        stock, position = args
        if stock.op != "name" or base_name(stock.value) not in self.belt_bases:
            raise StudyError(
                "slat(...) reads a conveyor",
                f"Name one first: {listing(self.belt_bases) or 'there is none'}.",
            )
        place = 0.0 if names_in(position) else float(evaluate(position))
        if not (place >= 1 and place.is_integer()):
            raise StudyError(
                "the position of a slat must be a whole number", "Count from 1, the slat at the exit."
            )
        self.reads[key := slat_name(stock.value, int(place))] = (stock.value, int(place))
        return name(key)

    def _bind(self, raw: object, at: Mapping[str, int], *key: str | int) -> Expr:
        with under(*key):
            return self.space.bind(parse_scalar(raw), at=at, extension=self._extension)

    def _value(self, tree: Expr) -> float:
        """A tree's value with the parameters as they stand; NaN if it is no constant."""
        whole = inline_definitions(dependencies_of([tree], self.network.parameters | self.network.variables))
        tree = replace_nodes([tree], whole)[0]
        return float("nan") if names_in(tree) else float(evaluate(tree))

    def blueprint(self) -> Blueprint:
        spec, network = self.spec, self.network
        conveyors: dict[str, ConveyorSpec] = {}
        for key, tree in self.bound.initial_as_written.items():
            if key not in self.stocks:
                raise StudyError(f"the model has no stock '{key}'", "Set only the stocks that it declares.")
            entry = self.stock_specs[str(self.stocks[key].declaration.key[1])]
            network.stocks[key] = Stock(_totalled(tree), non_negative=entry.non_negative)
            conveyors |= {key: entry.conveyor} if entry.conveyor else {}
        entries = {flow: self.flow_specs[str(d.declaration.key[1])] for flow, d in self.flows.items()}
        for flow, definition in self.flows.items():
            with under(*definition.declaration.key[:2]):
                self._connect(flow, entries[flow], conveyors)
        for key, conveyor in conveyors.items():
            network.components[key] = self._belt(key, conveyor, entries)
        self._check_initial_values(conveyors)
        two_way = [flow for flow, entry in entries.items() if entry.direction == "two_way"]
        carried = {self.flows[f].declaration.key for f, entry in entries.items() if entry.rate is None}
        events = read_events(spec.events)
        binder = EventBinder(
            self.space, network.variables, spec.start, extension=self.bound.extension, conveyors=conveyors
        )
        network.events = tuple(map(binder.bind, events))
        noise = tuple(declare("equation", "noise", spec.noise))
        network.noise = bind_noise(self.space, noise, self.bound.extension)
        for key in network.noise.keys() & conveyors:
            raise StudyError(
                f"the conveyor '{key}' cannot have noise", "Give it to a stock that feeds it.", key=("noise",)
            )
        return StockFlowBlueprint(
            noise=noise,
            delays=tuple(self.bound.extension.times),
            events=events,
            signed=signed_states(spec, self.space),
            kind="stock_flow",
            namespace=self.space,
            parameters=network.parameters,
            start=spec.start,
            defaults=spec.run,
            labels=spec.labels,
            units=spec.units,
            declarations=tuple(
                replace(d, value=_unpacked(d.value)) for d in self.declarations if d.key not in carried
            ),
            structure=structure_of(network, two_way, {k: [name(v[0])] for k, v in self.reads.items()}),
            files=self.bound.files,
            network=network,
        )

    def _end(self, text: str | None, flow: str, key: str) -> str | None:
        if text is None:
            return None
        stocks = [base_name(stock) for stock in self.stocks]
        if text.partition("[")[0].strip() not in stocks:
            remedy = suggest(
                text, stocks, f"Or add it to 'stocks', or leave '{key}' out for the outside world."
            )
            raise StudyError(f"there is no stock '{shorten(text)}'", remedy, key=(key,))
        tree = self._bind(text, self.flows[flow].at, key)
        if tree.op != "name":
            raise StudyError(f"'{shorten(text)}' is not one stock", "Write a stock's name.", key=(key,))
        return str(tree.value)

    def _connect(self, flow: str, entry: FlowSpec, conveyors: Collection[str]) -> None:
        network = self.network
        source, target = self._end(entry.source, flow, "from"), self._end(entry.to, flow, "to")
        if source is None and target is None:
            raise StudyError("the flow joins no stock", "Add 'from' or 'to', or move it to 'variables'.")
        if source in conveyors:
            if entry.rate is not None:
                raise StudyError(
                    f"the conveyor '{source}' decides what leaves it, so this flow cannot have a rate",
                    "Remove 'rate' to make it the belt's exit, or write 'leak: true' in its place.",
                    key=("rate",),
                )
            del network.variables[flow]
        elif entry.leak is not False:
            raise StudyError("only a conveyor leaks", "Give the flow a 'rate' instead.", key=("leak",))
        elif entry.rate is None:
            raise StudyError("the key 'rate' is missing", "Add it: only a flow from a conveyor has none.")
        if source in conveyors or target in conveyors:
            if entry.direction == "two_way":
                raise StudyError("a conveyor cannot run backwards", "Remove this key.", key=("direction",))
            network.one_way.add(flow)
        elif entry.direction == "one_way":
            network.one_way.add(flow)
        if source == target and source not in conveyors:
            if not self.flows[flow].at:
                raise StudyError(f"the flow leads from '{source}' to itself", "Change 'from' or 'to'.")
            return  # the diagonal of a flow between every pair of elements
        if source is not None:
            network.stocks[source].outflows.append(flow)
        if target is not None:
            network.stocks[target].inflows.append(flow)

    def _size(self, raw: object, at: Mapping[str, int], key: str) -> Expr:
        tree = self._bind(raw, at, key)
        if (moving := time_varying_input(tree, self.network)) is not None:
            raise StudyError(
                f"this depends on '{moving}', which changes during a run",
                "Use numbers and parameters: a belt keeps its length.",
                key=(key,),
            )
        return tree

    def _belt(self, key: str, conveyor: ConveyorSpec, entries: Mapping[str, FlowSpec]) -> Conveyor:
        stock, at = self.network.stocks[key], self.stocks[key].at
        exits = [flow for flow in stock.outflows if entries[flow].leak is False]
        shares = {
            flow: self._bind(
                entries[flow].leak, self.flows[flow].at, *self.flows[flow].declaration.key[:2], "leak"
            )
            for flow in stock.outflows
            if not isinstance(entries[flow].leak, bool)
        }
        plain = [flow for flow in stock.outflows if entries[flow].leak is True]
        with under(*self.stocks[key].declaration.key[:2], "conveyor"):
            if len(exits) != 1:
                raise StudyError(
                    f"the conveyor '{key}' has {f'the exits {listing(exits)}' if exits else 'no exit'}",
                    f"Give it exactly one flow with 'from: {key}' and neither 'rate' nor 'leak'.",
                )
            transit, no_leak = (
                self._size(conveyor.transit, at, "transit"),
                self._size(conveyor.no_leak, at, "no_leak"),
            )
            share = ZERO if conveyor.leak is None else self._bind(conveyor.leak, at, "leak")
            if plain and conveyor.leak is None:
                raise StudyError(
                    f"'{plain[0]}' is a leak, but the conveyor has none", "Add 'leak: SHARE' here."
                )
            if len(plain) > 1 or (not plain and share is not ZERO):
                raise StudyError(
                    f"{f'the flows {listing(plain)} all take' if plain else 'no flow takes'} this leak",
                    f"Write exactly one flow as '{{from: {key}, leak: true}}'; further leaks take "
                    "'leak: SHARE'.",
                    key=("leak",),
                )
            shares = dict.fromkeys(plain, share) | shares
            values = [self._value(tree) for tree in shares.values()]
            if any(value < 0 for value in values) or sum(values) > 1 + 1e-12:
                raise StudyError(
                    f"a share of {min(values) if min(values) < 0 else sum(values):g} cannot leak",
                    "Give a fraction from 0 to 1, such as 0.1 for 10%.",
                    key=("leak",),
                )
        written = self.bound.initial_as_written[key]
        return Conveyor(
            key,
            stock,
            transit,
            exits[0],
            {
                flow: Leak(tree, no_leak, transit, time_varying_input(tree, self.network) is not None)
                for flow, tree in shares.items()
            },
            listed=written.args if written.op == _LIST else (),
            read=[position for belt, position in self.reads.values() if belt == key],
            chained=frozenset(flow for flow in stock.inflows if entries[flow].rate is None),
        )

    def _check_initial_values(self, conveyors: Collection[str]) -> None:
        places = {d.base: d.key for d in self.declarations if d.part == "initial"}
        for stock, position in self.reads.values():
            if stock not in conveyors:
                raise StudyError(f"'{stock}' is no conveyor, so it has no slat {position}", "Read the stock.")
        for key, tree in self.bound.initial_as_written.items():
            if key in conveyors or self.network.stocks[key].non_negative:
                for amount in tree.args if tree.op == _LIST else [_totalled(tree)]:
                    if (value := self._value(amount)) < 0:
                        raise StudyError(
                            f"'{key}' cannot be negative, but it starts with {value:g}",
                            "Give an initial value of 0 or more.",
                            key=places[base_name(key)],
                        )


def _packed(value: Value, subscripts: Sequence[str | int]) -> Value:
    """Wrap each list that is nested deeper than the stock has indices in a ``_LIST`` call."""

    def pack(item: Value, depth: int) -> Value:
        if isinstance(item, Expr):
            return item
        if depth == 0 and all(isinstance(amount, Expr) for amount in item):
            return node("call", [amount for amount in item if isinstance(amount, Expr)], _LIST)
        return [pack(inner, max(depth - 1, 0)) for inner in item]

    return pack(value, len({subscript for subscript in subscripts if isinstance(subscript, str)}))


def _unpacked(value: Value) -> Value:
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    return list(value.args) if value.op == "call" and value.value == _LIST else _totalled(value)


def _totalled(tree: Expr) -> Expr:
    """The tree with each list replaced by its sum."""

    def combine(current: Expr, args: list[Expr]) -> Expr:
        is_list = current.op == _LIST or (current.op == "call" and current.value == _LIST)
        return add_up(args) if is_list else rebuild(current, args)

    return fold([tree], combine)[0]
