"""A model with some of its terms switched off, such as its births."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from shoal.expression.tree import ZERO, Expr, dependents, name, replace_nodes
from shoal.model.model import Model, inline_definitions


def with_zeros(model: Model, keys: Collection[str]) -> Model:
    """With these parameters and variables held at zero in the equations. The initial state stays as it is."""
    if not keys:
        return model

    def zeroed(trees: Mapping[str, Expr]) -> dict[str, Expr]:
        return {key: ZERO if key in keys else tree for key, tree in trees.items()}

    whole = inline_definitions({key: tree for key, tree in model.parameters.items() if key not in keys})
    moved = dependents(whole.values(), map(name, keys))
    following = {
        key: tree for key, tree in model.parameters.items() if key in keys or whole[name(key)] in moved
    }
    new = inline_definitions(zeroed(following))

    def changed(trees: Mapping[str, Expr]) -> dict[str, Expr]:
        return dict(zip(trees, replace_nodes(trees.values(), new), strict=True))

    return replace(
        model,
        variables=changed(zeroed(model.variables)),
        equations=changed(model.equations),
        updates=changed(model.updates),
    )
