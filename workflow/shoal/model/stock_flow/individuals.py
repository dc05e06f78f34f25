"""A stock-and-flow model in whole individuals, for ``method: gillespie``: each flow becomes a jump."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from shoal.expression.functions import FUNCTIONS
from shoal.expression.tree import ONE, ZERO, Expr, is_finite, is_whole, name, required, where
from shoal.model.model import Jump, Model
from shoal.model.stock_flow.network import Network

# An amount this near a whole number, as 0.07*100 is, counts as that number.
_ROUNDING = 1e-9


def snapped(amount: Expr) -> Expr:
    whole = FUNCTIONS["round"].build(amount)
    return where(abs(amount - whole) <= _ROUNDING * (1 + abs(whole)), whole, amount)


def sources_of(network: Network, unlimited: Collection[str]) -> dict[str, str]:
    """For each flow, the stock that must hold an individual for it to move one."""
    stocks = ((key, stock) for key, stock in network.stocks.items() if key not in unlimited)
    return {flow: key for key, stock in stocks for flow in stock.outflows}


def gated(rates: Mapping[str, Expr], sources: Mapping[str, str]) -> dict[str, Expr]:
    """The variables, with each flow stopped while its stock is empty."""
    return {
        key: where(name(sources[key]) > 0, rate, 0) if key in sources else rate for key, rate in rates.items()
    }


def in_individuals(model: Model, network: Network, frozen: Collection[str], signed: Collection[str]) -> Model:
    """``model`` is the network's ODE. A ledger in it counts the jumps."""
    moves: dict[str, list[tuple[str, int]]] = {flow: [] for flow in network.flows}
    counted = [key for key in network.stocks if key not in frozen]
    for key in counted:
        for sign, flows in ((1, network.stocks[key].inflows), (-1, network.stocks[key].outflows)):
            for flow in flows:
                moves[flow].append((key, sign))
    for key, rate in model.equations.items():
        if key not in network.stocks and rate.op == "name":
            moves[rate.value].append((key, 1))
    jumps = tuple(Jump(flow, name(flow), tuple(own)) for flow, own in moves.items() if own)
    stocks = (
        required(
            is_whole(name(key)) & (ONE if key in signed else name(key) >= 0),
            name(key),
            f"the stock {key} is {{}}, but gillespie counts whole individuals from 0 up; round(...) makes it whole",
        )
        for key in counted
    )
    rates = (
        required(
            (jump.rate >= 0) & is_finite(jump.rate),
            jump.rate,
            f"the rate of the flow {jump.name} is {{}}, but under gillespie a rate must be finite and not negative; "
            "write a gain and a loss as two flows",
        )
        for jump in jumps
    )
    return replace(
        model,
        equations=dict.fromkeys(model.equations, ZERO),
        events=tuple(
            event._replace(changes=tuple((key, snapped(tree)) for key, tree in event.changes))
            for event in model.events
        ),
        jumps=jumps,
        requirements=(*stocks, *rates),
    )
