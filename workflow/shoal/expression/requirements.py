"""Values that must meet a condition while a model runs, such as a probability or a subscript."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from shoal.expression.arrays import REARRANGING, largest
from shoal.expression.evaluate import Evaluator
from shoal.expression.tree import ZERO, Expr, Requirement, add_up, fold, rebuild, walk, where


def requirements_in(trees: Sequence[Expr]) -> list[Expr]:
    return [tree for tree in walk(trees) if isinstance(tree.value, Requirement)]


def violated(trees: Sequence[Expr], among: Sequence[Expr] | None = None) -> Expr:
    """Above zero where one of the trees rests on an unmet requirement. A branch that is not taken does not count.

    An unmet requirement is NaN, but a comparison would turn that into a number.
    """
    flags = _flags(trees, set(requirements_in(trees) if among is None else among))
    return add_up(largest(flag) if flag.size else flag for flag in dict.fromkeys(flags))


def nan_where_violated(trees: Sequence[Expr]) -> list[Expr]:
    flags = _flags(trees, set(requirements_in(trees)))
    return [own if flag is ZERO else where(flag, np.nan, own) for own, flag in zip(trees, flags, strict=True)]


def _flags(trees: Sequence[Expr], wanted: set[Expr]) -> list[Expr]:
    if not wanted:
        return [ZERO] * len(trees)

    def rule(tree: Expr, flags: list[Expr]) -> Expr:
        if tree in wanted:
            return flags[1] + ~tree.args[0]
        if all(flag is ZERO for flag in flags):
            return ZERO
        if tree.op == "if":
            return flags[0] + where(tree.args[0], flags[1], flags[2])
        if tree.op in ("and", "or"):
            return flags[0] + where(tree.args[0], *((flags[1], 0) if tree.op == "and" else (0, flags[1])))
        return rebuild(tree, flags) if tree.op in REARRANGING else add_up(flags)

    return fold(trees, rule)


def unmet(trees: Sequence[Expr], values: Mapping[str, ArrayLike], cells: int) -> dict[int, str]:
    """For each cell in which the trees rest on an unmet requirement, its message."""
    found: dict[int, str] = {}
    listed = requirements_in(trees)
    for tree, holds in zip(listed, Evaluator(tree.args[0] for tree in listed)(values), strict=True):
        if holds.all():
            continue
        flag, value = Evaluator([violated(trees, [tree]), tree.args[1]])(values)
        shape = (cells, max(tree.size, 1))
        holds, value = (
            np.broadcast_to(own if arg.size else own[..., None], shape)
            for own, arg in zip((holds, value), tree.args, strict=False)
        )
        for cell in np.flatnonzero(np.broadcast_to(flag, cells)).tolist():
            shown = value[cell, holds[cell].argmin()]
            found.setdefault(cell, tree.value.message.replace("{}", f"{shown:.10g}"))
        if len(found) == cells:
            break
    return found
