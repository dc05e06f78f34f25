"""The ``noise`` of an ODE: Itô terms, added to each fixed step as in the Euler-Maruyama method."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from shoal.errors import StudyError, suggest, under
from shoal.expression.functions import stream_of
from shoal.expression.tree import (
    ONE,
    ZERO,
    Expr,
    dependents,
    equal,
    fold,
    maximum,
    name,
    node,
    rebuild,
    substitute,
    where,
)
from shoal.model.declarations import Declaration, expand
from shoal.model.namespace import Extension, Namespace


def term_of(state: str) -> str:
    """The hidden variable that holds a state's noise term."""
    return f"$noise of {state}"


def bind_noise(
    space: Namespace, written: Sequence[Declaration], extension: Extension | None
) -> dict[str, Expr]:
    """By state. The name of an indexed state stands for each of its elements."""
    terms = {}
    for key, (tree, at, declaration) in expand(written, space.indices)[0].items():
        with under(*declaration.key):
            if key not in space.roles and key not in space.shapes:
                raise StudyError(f"the model has no state '{key}'", suggest(key, space.having("state")))
            for state in space.elements(key, "state"):
                terms[state] = space.bind(tree, at=at, extension=extension)
    return terms


def with_real_roots(term: Expr, states: Sequence[str]) -> Expr:
    """The root of something that a step has taken below zero is zero: the full truncation of Lord, Koekkoek and
    van Dijk, "A comparison of biased simulation schemes for stochastic volatility models"."""
    moving = dependents([term], map(name, states))

    def rule(tree: Expr, args: list[Expr]) -> Expr:
        if tree.op not in ("sqrt", "pow") or tree.args[0] not in moving:
            return rebuild(tree, args)
        is_root = ONE if tree.op == "sqrt" else ~equal(args[1], node("floor", args[1:]))
        base = where(is_root, maximum(args[0], 0), args[0])
        return node(tree.op, [base, *args[1:]])

    return fold([term], rule)[0]


def with_noise(
    following: Mapping[str, Expr], terms: Mapping[str, Expr], dt: float, draw: Callable[[int], Expr]
) -> dict[str, Expr]:
    """The states after a step, from those without noise. A root that vanishes at zero stops its state there.

    ``draw`` gives the standard normal draw of a stream.
    """
    noisy = dict(following)
    for state, term in terms.items():
        real = with_real_roots(term, list(following))
        new = following[state] + real * math.sqrt(dt) * draw(stream_of(term_of(state)))
        if real is not term:
            absorbed = (name(state) >= 0) & equal(substitute([real], {state: ZERO})[0], 0)
            new = where(absorbed, maximum(new, 0), new)
        noisy[state] = new
    return noisy
