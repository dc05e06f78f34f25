"""Non-negative stocks: their outflows are limited to what is available, so that mass is conserved.

A two-way flow is split into a forward and a backward flow, each limited by the stock that it drains. Available
are the stock's contents and its inflows during the step. Those inflows may be limited too, which can make the
equations circular. A cycle is broken by discounting one inflow in it: first to the amount that the contents of its
source can supply, and then, if the cycle remains, to zero.
"""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from shoal.expression.tree import ZERO, Expr, add_up, equal, fold, maximum, minimum, name, names_in, where
from shoal.model.model import in_order, inline_definitions
from shoal.model.stock_flow.network import ModelBuilder, Network, Stock, base_name, dependencies_of

_IN_FULL, _FROM_CONTENTS, _NOT_COUNTED = range(3)


class _DirectedFlow(NamedTuple):
    flow: str
    forwards: bool

    def name(self, what: str) -> Expr:
        return name(f"${what} {self.forwards:d}: {self.flow}")


def limit_outflows(network: Network, builder: ModelBuilder) -> list[str]:
    """Replace the flows' rates in ``builder`` by the limited ones. Returns the stocks that may limit a flow."""
    limiter = _OutflowLimiter(network, builder)
    while limiter.drains:
        variables = builder.variables | limiter.variables()
        try:
            TopologicalSorter({key: names_in(tree) for key, tree in variables.items()}).prepare()
        except CycleError as error:
            limiter.break_cycle(error.args[1])
        else:
            builder.variables = variables
            break
    return list(limiter.drains)


class _OutflowLimiter:
    def __init__(self, network: Network, builder: ModelBuilder) -> None:
        self.network, self.rates = network, builder.variables
        self.dt = None if builder.stepping.method == "auto" else builder.dt
        self.counted: dict[str, int] = {}
        """The discounted inflows, by base name: ``_FROM_CONTENTS`` or ``_NOT_COUNTED``."""
        self.reordered: set[str] = set()
        self.drains: dict[str, list[_DirectedFlow]] = {}
        limited_stocks = {
            key: stock
            for key, stock in network.stocks.items()
            if stock.non_negative and key in builder.initial and key not in builder.stepping.freeze
        }
        self.rank = {key: i for i, key in enumerate(in_order(self.rates))} if limited_stocks else {}
        whole = inline_definitions(self.rates) if limited_stocks and self.dt is None else {}
        for key, stock in limited_stocks.items():
            parts = [part for part in self._parts(stock, leaving=True) if part.flow in network.variables]
            if whole:
                stops = vanish_with(name(key), [whole[name(part.flow)] for part in parts])
                parts = [part for part, stopped in zip(parts, stops, strict=True) if not stopped]
            if parts:
                self.drains[key] = parts
        self.sources = {part: key for key, parts in self.drains.items() for part in parts}

    def _parts(self, stock: Stock, *, leaving: bool) -> list[_DirectedFlow]:
        forward, opposite = (stock.outflows, stock.inflows) if leaving else (stock.inflows, stock.outflows)
        two_way = [f for f in opposite if f in self.network.variables and f not in self.network.one_way]
        parts = [_DirectedFlow(flow, True) for flow in forward]
        backflows = [_DirectedFlow(flow, False) for flow in two_way]
        return backflows + parts if leaving and self.network.backflows_first else parts + backflows

    def _rate(self, flow: str) -> Expr:
        return name(f"$rate: {flow}")

    def _demand(self, part: _DirectedFlow) -> Expr:
        cut = (
            _DirectedFlow(part.flow, True) in self.sources or _DirectedFlow(part.flow, False) in self.sources
        )
        rate = self._rate(part.flow) if cut else name(part.flow)
        if part.flow in self.network.one_way:
            return rate
        return maximum(rate if part.forwards else -rate, 0)

    def _supply(self, part: _DirectedFlow, *, in_full: bool) -> Expr:
        level = self.counted.get(base_name(part.flow), _IN_FULL)
        if level == _NOT_COUNTED:
            return ZERO
        if part not in self.sources:
            return self._demand(part)
        return part.name("part" if in_full and part.forwards and level == _IN_FULL else "covered part")

    def _limited(self, key: str, demand: Expr, spare: Expr) -> Expr:
        """``spare`` is the inflow minus the demand of the flows with higher priority."""
        if self.dt is not None:
            return minimum(demand, maximum(name(key) / self.dt + spare, 0))
        most = maximum(spare, 0)
        return where((name(key) <= 0) & (demand > most), most, demand)

    def variables(self) -> dict[str, Expr]:
        found: dict[str, Expr] = {}

        def narrow(target: Expr, tree: Expr) -> None:  # an imported flow may drain several stocks
            found[target.value] = minimum(found[target.value], tree) if target.value in found else tree

        for key, parts in self.drains.items():
            feeding = self._parts(self.network.stocks[key], leaving=False)
            for forwards in (True, False):
                supply = add_up(self._supply(part, in_full=forwards) for part in feeding)
                found[f"$supply {forwards:d} of {key}"] = supply
            earlier = ZERO
            for part in parts:
                demand, supply = self._demand(part), name(f"$supply {part.forwards:d} of {key}")
                found[before := f"$served before {part.forwards:d} {part.flow} by {key}"] = earlier
                narrow(part.name("part"), self._limited(key, demand, supply - name(before)))
                narrow(part.name("covered part"), self._limited(key, demand, -name(before)))
                earlier = name(before) + demand
        for flow in dict.fromkeys(part.flow for part in self.sources):
            forward, backward = (
                part.name("part") if part in self.sources else self._demand(part)
                for part in (_DirectedFlow(flow, True), _DirectedFlow(flow, False))
            )
            rate = self._rate(flow)
            found[rate.value] = self.rates[flow]
            # Written so that a flow which is not cut has the derivatives of its rate, at zero too.
            uncut = equal(forward - backward, rate)
            found[flow] = forward if flow in self.network.one_way else where(uncut, rate, forward - backward)
        return found

    def break_cycle(self, cycle: list[str]) -> None:
        """Discount an inflow or reorder the outflows. Each variable of ``cycle`` is used by the next."""
        supplies = [
            used.partition(": ")[2] if used.startswith("$") else used
            for used, user in pairwise(cycle)
            if user.startswith("$supply")
        ]
        if supplies:
            flow = min(supplies, key=self._discount_order)
            self.counted[base_name(flow)] = self.counted.get(base_name(flow), _IN_FULL) + 1
            return
        for key, parts in self.drains.items():  # an outflow reads one that is served after it
            if any(word.startswith("$served") and word.endswith(f" by {key}") for word in cycle):
                if key in self.reordered:  # the cycle runs through other stocks: take one order for all
                    parts.sort(key=lambda part: self.rank[part.flow])
                else:
                    parts[:] = self._readers_last(parts)
                    self.reordered.add(key)

    def _readers_last(self, parts: list[_DirectedFlow]) -> list[_DirectedFlow]:
        """The same order, except that a flow waits for the flows that its rate reads."""
        reads = {part: dependencies_of([self.rates[part.flow]], self.rates) for part in parts}
        waiting, ordered = list(parts), []
        while waiting:
            ordered.append(next(p for p in waiting if not any(other.flow in reads[p] for other in waiting)))
            waiting.remove(ordered[-1])
        return ordered

    def _discount_order(self, flow: str) -> tuple[int, bool]:
        source = self.sources.get(_DirectedFlow(flow, True))
        starts_empty = source is None or self.network.stocks[source].initial is ZERO
        return self.counted.get(base_name(flow), _IN_FULL), starts_empty


def vanish_with(stock: Expr, trees: list[Expr]) -> list[bool]:
    """For each tree, whether it is zero whenever the stock is zero. Such a flow needs no limit."""

    def is_zero(current: Expr, args: list[bool]) -> bool:
        if current.op in ("add", "sub", "min", "max", "neg", "abs", "sqrt"):
            return all(args)
        if current.op in ("mul", "div", "if"):
            return {"mul": any(args), "div": args[0] and not args[1], "if": all(args[1:])}[current.op]
        return current is stock or current is ZERO

    return fold(trees, is_zero)
