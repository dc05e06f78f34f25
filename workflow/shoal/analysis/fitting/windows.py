"""Observations that read the model at other times than their row's: totals and means over an interval."""

from __future__ import annotations

from collections.abc import Sequence

from shoal.errors import StudyError
from shoal.expression.functions import check_arguments
from shoal.expression.tree import Expr, fold, name, node, rebuild, walk
from shoal.model.model import Model
from shoal.model.namespace import Bind

USAGES = {"total": "total(e, t0, t1)", "mean": "mean(e, t0, t1)", "at": "at(e, t)"}


def is_window(tree: Expr) -> bool:
    return tree.op == "window"


def bind_window(call: Expr, bind: Bind) -> Expr:
    count = USAGES[call.value].count(",") + 1
    check_arguments(USAGES[call.value], len(call.args), count, count)
    args = [bind(arg) for arg in call.args]
    if any(map(is_window, walk(args))):
        raise StudyError(f"{call.value}(...) holds another reading of other times", "Keep one of them.")
    return node("window", args, call.value)


def with_running_totals(trees: Sequence[Expr], model: Model) -> tuple[list[Expr], dict[str, Expr]]:
    """The trees with ``at`` as their only window, and the further states that they read, with what each adds up.

    As in a measure, a map's total takes in both ends.
    """
    totals: dict[Expr, Expr] = {}
    is_sum = model.kind == "map" and not model.stages

    def rule(tree: Expr, args: list[Expr]) -> Expr:
        if not is_window(tree) or tree.value == "at":
            return rebuild(tree, args)
        term, start, stop = args
        running = totals.setdefault(term, name(f"$total {len(totals)}"))
        whole = node("window", (running + term if is_sum else running, stop), "at")
        total = whole - node("window", (running, start), "at")
        return total if tree.value == "total" else total / (stop - start + float(is_sum))

    return fold(trees, rule), {running.value: term for term, running in totals.items()}
