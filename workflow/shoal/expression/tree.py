"""The expression tree.

Nodes are interned, so equal subtrees are one object and a tree is really a graph without repeats. Every
traversal is iterative, because a long sum is a deep tree. Truth is 1.0 and falsehood 0.0.

The parser makes ``number``, ``name``, ``text``, ``call`` and ``index`` nodes and the operators. Binding to a
model leaves only numbers, names, lookups, routines and the keys of ``PRIMITIVES``, and the nodes of ``arrays`` where
an index is large.
"""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
PRIMITIVES: dict[str, int] = {
    **dict.fromkeys(("neg", "not", "abs", "floor", "sqrt", "exp", "log", "log10"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan", "tanh"), 1),
    # exponent(x) is floor(log2 |x|) and exp2i(k) is 2^k for a whole k: exact rescaling without a logarithm.
    **dict.fromkeys(("exponent", "exp2i"), 1),
    **dict.fromkeys(("add", "sub", "mul", "div", "pow", "min", "max", "and", "or", *COMPARISONS), 2),
    "if": 3,
    # random(seed, run, time, stream) is uniform on (0, 1), and a pure function of its arguments.
    "random": 4,
    # mix(count, draw) is a further such number, from a count and an earlier draw.
    "mix": 2,
}


@dataclass(frozen=True)
class LookupTable:
    """Points with rising x: joined by lines and flat beyond the ends, extrapolated, or held until the next."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    shape: Literal["linear", "extrapolate", "hold"] = "linear"

    def slopes(self) -> tuple[float, ...]:
        """The slope from each point to the next; the last point repeats the one before."""
        if self.shape == "hold" or len(self.x) == 1:
            return (0.0,) * len(self.x)
        inner = [(self.y[i + 1] - self.y[i]) / (self.x[i + 1] - self.x[i]) for i in range(len(self.x) - 1)]
        return (*inner, inner[-1])


@dataclass(frozen=True)
class Requirement:
    """The ``value`` of an ``if`` node that ``required`` has made."""

    message: str


class ArrayOperation(ABC):
    """The ``value`` of a node that makes or rearranges an array. It is hashable."""

    @abstractmethod
    def __call__(self, *args: Expr) -> Expr:
        """The node with these arguments, simplified."""

    @abstractmethod
    def evaluate(self, *args: Any) -> Any:
        """By NumPy. An array has its elements along the last axis, and so does a scalar that stands for one."""

    @abstractmethod
    def unroll(self, *args: Any) -> Any:
        """The same on scalar trees, where an array is a list of them."""


class Expr:
    """A node. Arithmetic, ``< <= > >=`` and ``& | ~`` build new nodes; ``==`` is identity."""

    __slots__ = ("__weakref__", "args", "op", "size", "value")
    __array_ufunc__ = None
    op: str
    args: tuple[Expr, ...]
    value: Any
    size: int
    """The length of an array, or 0 for a scalar. Primitives act on each element, and repeat a scalar."""

    def __repr__(self) -> str:
        return f"<{self.op} {self.value!r}>" if self.value is not None else f"<{self.op}>"

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value until it is evaluated")

    def __add__(self, other: Operand) -> Expr:
        return _arithmetic("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return _arithmetic("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return _arithmetic("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return _arithmetic("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return _arithmetic("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return _arithmetic("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return _arithmetic("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return _arithmetic("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return power(self, other)

    def __neg__(self) -> Expr:
        return number(0.0 - self.value) if self.op == "number" else apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __lt__(self, other: Operand) -> Expr:
        return apply("lt", self, other)

    def __le__(self, other: Operand) -> Expr:
        return apply("le", self, other)

    def __gt__(self, other: Operand) -> Expr:
        return apply("gt", self, other)

    def __ge__(self, other: Operand) -> Expr:
        return apply("ge", self, other)

    def __and__(self, other: Operand) -> Expr:
        return apply("and", self, other)

    def __or__(self, other: Operand) -> Expr:
        return apply("or", self, other)

    def __invert__(self) -> Expr:
        return apply("not", self)


Operand = Expr | float
_INTERNED: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()
_INTERNING = threading.Lock()


def node(op: str, args: Sequence[Expr] = (), value: object = None, size: int | None = None) -> Expr:
    """The one node with these parts, built as given with no simplification."""
    key = (op, value.hex() if isinstance(value, float) else value, size or 0, *args)
    found = _INTERNED.get(key)
    if found is None:
        fresh = Expr()
        fresh.op, fresh.args, fresh.value = op, tuple(args), value
        if size is None:
            size = 0
            for arg in args:
                size = size or arg.size
        fresh.size = size
        with _INTERNING:
            found = _INTERNED.setdefault(key, fresh)
    return found


def number(value: float) -> Expr:
    return node("number", (), float(value))


def name(text: str) -> Expr:
    return node("name", (), text)


def as_expr(operand: Operand) -> Expr:
    return operand if isinstance(operand, Expr) else number(operand)


def apply(op: str, *operands: Operand) -> Expr:
    return node(op, [as_expr(operand) for operand in operands])


def lookup(table: LookupTable, argument: Operand) -> Expr:
    return node("lookup", [as_expr(argument)], table)


ZERO, ONE, TIME = number(0), number(1), name("$time")


def _arithmetic(op: str, left: Operand, right: Operand) -> Expr:
    a, b = as_expr(left), as_expr(right)
    if a.op == b.op == "number" and (op != "div" or b.value != 0):
        x, y = a.value, b.value
        return number(x + y if op == "add" else x - y if op == "sub" else x * y if op == "mul" else x / y)
    if op in ("add", "sub"):
        if b is ZERO:
            return a
        if a is ZERO:
            return b if op == "add" else -b
    elif a is ZERO or (op == "mul" and b is ZERO):
        return ZERO
    elif b is ONE:
        return a
    elif op == "mul" and a is ONE:
        return b
    return node(op, (a, b))


def power(base: Operand, exponent: Operand) -> Expr:
    """``base`` to the ``exponent``; small whole exponents become products."""
    x, n = as_expr(base), as_expr(exponent)
    if n.op != "number" or not n.value.is_integer() or abs(n.value) > 16:
        return node("pow", (x, n))
    if n.value < 0:
        return node("div", (ONE, power(x, -n.value)))
    if n.value < 2:
        return x if n.value else ONE
    half = power(x, n.value // 2)
    return half * half * x if n.value % 2 else half * half


def where(test: Expr, then: Operand, otherwise: Operand) -> Expr:
    a, b = as_expr(then), as_expr(otherwise)
    if a is b or test.op == "number":
        return b if test is ZERO else a
    return node("if", (test, a, b))


def required(condition: Expr, value: Operand, message: str) -> Expr:
    """The value. Where the condition fails it is NaN, and a run fails with the message, which shows it at ``{}``."""
    return node("if", (condition, as_expr(value), number(float("nan"))), Requirement(message))


def _chain(op: str, first: Operand, rest: Iterable[Operand]) -> Expr:
    result = as_expr(first)
    for operand in rest:
        result = apply(op, result, operand)
    return result


def minimum(first: Operand, *rest: Operand) -> Expr:
    return _chain("min", first, rest)


def maximum(first: Operand, *rest: Operand) -> Expr:
    return _chain("max", first, rest)


def any_of(tests: Iterable[Expr]) -> Expr:
    remaining = (test for test in tests if test is not ZERO)
    return _chain("or", next(remaining, ZERO), remaining)


def all_of(tests: Iterable[Expr]) -> Expr:
    remaining = (test for test in tests if test is not ONE)
    return _chain("and", next(remaining, ONE), remaining)


def add_up(terms: Iterable[Operand]) -> Expr:
    result = ZERO
    for term in terms:
        result = result + term
    return result


def equal(a: Operand, b: Operand) -> Expr:
    return apply("eq", a, b)


def is_finite(x: Expr) -> Expr:
    return abs(x) < float("inf")


def is_whole(x: Expr) -> Expr:
    return equal(x - apply("floor", x), 0)


def is_condition(tree: Expr) -> bool:
    """Whether a tree is true or false by its form."""
    if tree.op == "if":
        return all(is_condition(arg) or arg in (ZERO, ONE) for arg in tree.args[1:])
    if tree.op in ("element", "take"):
        return is_condition(tree.args[0])
    return tree.op in (*COMPARISONS, "and", "or", "not")


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Each node once, arguments first. Where ``stop`` holds, the node is given without its arguments."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, ready = stack.pop()
        if ready:
            yield current
        elif current not in seen:
            seen.add(current)
            if not current.args or (stop is not None and stop(current)):
                yield current
            else:
                stack.append((current, True))
                stack.extend([(arg, False) for arg in current.args[::-1] if arg not in seen])


def fold(roots: Iterable[Expr], combine: Callable[[Expr, list[T]], T]) -> list[T]:
    """For each root, ``combine(node, results of its arguments)`` from the leaves up."""
    tops = list(roots)
    done: dict[Expr, T] = {}
    for current in walk(tops):
        done[current] = combine(current, [done[arg] for arg in current.args])
    return [done[root] for root in tops]


def rebuild(current: Expr, args: Sequence[Expr]) -> Expr:
    if tuple(args) == current.args:
        return current
    if current.value is not None and isinstance(current.value, ArrayOperation):
        return current.value(*args)
    return node(current.op, args, current.value)


def replace_nodes(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace whole subtrees at once; the replacements are not searched in turn."""
    tops = list(roots)
    done = dict(replacements)
    for current in walk(tops, stop=replacements.__contains__):
        if current not in done:
            done[current] = rebuild(current, [done[arg] for arg in current.args])
    return [done[root] for root in tops]


def substitute(roots: Iterable[Expr], values: Mapping[str, Operand]) -> list[Expr]:
    return replace_nodes(roots, {name(key): as_expr(value) for key, value in values.items()})


def names_in(*roots: Expr) -> list[str]:
    """The names that the trees use, in order of first appearance."""
    return [current.value for current in walk(roots) if current.op == "name"]


def dependents(roots: Iterable[Expr], sources: Iterable[Expr]) -> set[Expr]:
    """The nodes under ``roots`` whose value depends on one of ``sources``, and those sources."""
    found = set(sources)
    for current in walk(roots):
        if not found.isdisjoint(current.args):
            found.add(current)
    return found
