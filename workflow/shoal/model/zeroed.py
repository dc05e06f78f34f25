"""A model with some of its terms switched off, such as its births or the chance in its counts."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from shoal.expression.functions import COUNTS
from shoal.expression.tree import (
    ZERO,
    Expr,
    Requirement,
    apply,
    dependents,
    fold,
    name,
    rebuild,
    replace_nodes,
)
from shoal.model.model import Model, inline_definitions


def with_zeros(model: Model, keys: Collection[str]) -> Model:
    """With these parameters and variables held at zero in the equations. The initial state stays as it is.

    They are multiplied by zero, and not removed, so that the model keeps the hidden states of its delays.
    """
    if not keys:
        return model
    new = {name(key): apply("mul", ZERO, name(key)) for key in keys}
    others = {key: tree for key, tree in model.parameters.items() if key not in keys}
    whole = inline_definitions(others)
    moved = dependents(whole.values(), new)
    following = {key: tree for key, tree in others.items() if whole[name(key)] in moved}

    def changed(trees: Mapping[str, Expr]) -> dict[str, Expr]:
        return dict(zip(trees, replace_nodes(trees.values(), new), strict=True))

    new |= inline_definitions(changed(following))
    return replace(
        model,
        variables=changed(model.variables),
        equations=changed(model.equations),
        updates=changed(model.updates),
    )


def with_mean_counts(model: Model) -> Model:
    """With its mean in place of each draw of whole individuals, so that states need not be whole."""

    def requirement(tree: Expr) -> Expr:
        return tree if isinstance(tree.value, Requirement) else requirement(tree.args[0])

    def mean(tree: Expr, args: list[Expr]) -> Expr:
        if tree.op == "binomial":
            return requirement(args[1]).args[1] * requirement(args[2])
        return args[1] if tree.op in COUNTS else rebuild(tree, args)

    variables, equations, updates = (
        dict(zip(part, fold(part.values(), mean), strict=True))
        for part in (model.variables, model.equations, model.updates)
    )
    return replace(model, variables=variables, equations=equations, updates=updates)
