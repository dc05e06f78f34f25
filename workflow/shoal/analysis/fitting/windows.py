"""Observations that read the model at other times than their row's: totals and means over an interval."""

from __future__ import annotations

from collections.abc import Sequence

from shoal.errors import StudyError
from shoal.expression.evaluate import Array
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


def overlap_notes(key: str, window: Expr, ends: Sequence[Array], group: Array, model: Model) -> list[str]:
    """For a map's totals over intervals that meet, given the ends and the group of each row."""
    if window.value != "total" or model.kind != "map" or model.stages:
        return []
    rows = [row for row in zip(group, *ends, strict=True) if row[1] < row[2]]
    shared = {(run, start) for run, start, _ in rows} & {(run, stop) for run, _, stop in rows}
    return [
        f"A map's total takes in both its ends, so two rows of '{key}' count the step at time {time:g}. If each step "
        "belongs to one row, shorten the interval by one: a week is total(e, time - 7, time - 1)."
        for _, time in sorted(shared)[:1]
    ]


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
