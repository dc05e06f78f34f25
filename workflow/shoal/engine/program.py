"""Programs: the form in which a loop is handed to the engine.

A program describes the work on one cell of a batch. It has registers, which start from trees of the inputs,
and a body of statements. The body runs in rounds, at least once, until ``done`` holds. The kernel runs many
cells side by side in the lanes of a vector, and refills a lane as soon as its cell is done.

    builder = ProgramBuilder()
    x, count = builder.register(name("x0")), builder.register(0)
    with builder.repeat(8):
        builder.assign({x: name("r") * x * (1 - x)})
    builder.assign({count: count + 8})
    program = builder.finish(done=count >= 1000, outputs={"x": x})
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from shoal.expression.arrays import array_name, work
from shoal.expression.tree import Expr, Operand, as_expr, name, node, replace_nodes, where

# A function with more operations is compiled once and called; a dozen copies of it would be slow to compile.
_LARGEST_INLINED = 150


@dataclass(frozen=True)
class Assign:
    """All values are computed before any target changes."""

    targets: tuple[Expr, ...]
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class Repeat:
    times: int
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Skippable:
    """A body that changes nothing where the register ``test`` is false, and so may be skipped."""

    test: Expr
    body: tuple[Statement, ...]


@dataclass(frozen=True)
class Call:
    """An assignment that is compiled once, however often it occurs."""

    body: tuple[Assign]


@dataclass(frozen=True)
class Record:
    """Keep the ``count`` elements of ``values`` as the cell's row number ``row``, if there is such a row."""

    row: Expr
    values: Expr
    count: int


@dataclass(frozen=True)
class Write:
    """Put scalars in the cell's memory, one after another from ``position``."""

    position: Expr
    values: tuple[Expr, ...]


Statement: TypeAlias = Assign | Repeat | Skippable | Call | Record | Write
MEMORY = name("$memory")
"""The input that says how many numbers a cell's memory holds. It starts with any contents, and is lost at a pause."""


@dataclass(frozen=True, eq=False)
class Program:
    initial: Assign
    """The registers. Any other target is scratch space, which a round writes before it reads it."""
    body: tuple[Statement, ...]
    done: Expr
    outputs: Mapping[str, Expr]
    """Trees of the inputs and of the registers at the end."""


def item(position: Operand) -> Expr:
    """An entry of the array ``items`` that is passed with the inputs. The position is clamped to it."""
    return node("item", (as_expr(position),))


def recall(position: Expr) -> Expr:
    """A number in the cell's memory. The position depends on a register, and the program must keep it in range."""
    return node("recall", (position,))


class ProgramBuilder:
    def __init__(self) -> None:
        self._initial: dict[Expr, Expr] = {}
        self._scratch_count, self._calls = 0, False
        self._blocks: list[list[Statement]] = [[]]
        self._tests: list[Expr] = []

    def register(self, initial: Operand, size: int = 0) -> Expr:
        """With ``size``, an array."""
        register = array_name(f"$register {len(self._initial)}", size)
        self._initial[register] = as_expr(initial)
        return register

    def registers(self, initial: Iterable[Operand]) -> list[Expr]:
        return [self.register(value) for value in initial]

    def _scratch(self, size: int) -> Expr:
        self._scratch_count += 1
        return array_name(f"$scratch {self._scratch_count}", size)

    def copy(self, value: Expr, size: int | None = None) -> Expr:
        """The value as it is now, for the rest of this round."""
        target = self._scratch(value.size if size is None else size)
        self._blocks[-1].append(Assign((target,), (value,)))
        return target

    def shared(self, value: Expr) -> Expr:
        """A value that is used on both sides of a call. Statements share no work, so it is copied if need be."""
        return self.copy(value) if self._calls and value.args else value

    def assign(self, changes: Mapping[Expr, Operand] | Iterable[tuple[Expr, Operand]]) -> None:
        new = {target: as_expr(value) for target, value in dict(changes).items() if value is not target}
        values = [where(self._tests[-1], v, target) if self._tests else v for target, v in new.items()]
        if new:
            self._blocks[-1].append(Assign(tuple(new), tuple(values)))

    def function(self, tree: Expr, arguments: Sequence[Expr], *, inline: bool = True) -> Callable[..., Expr]:
        """A tree as a function of some names. A result holds until the registers in its arguments change."""
        if inline and work([tree]) <= _LARGEST_INLINED:
            return lambda *values: replace_nodes([tree], dict(zip(arguments, values, strict=True)))[0]
        given, result = (
            tuple(self._scratch(argument.size) for argument in arguments),
            self._scratch(tree.size),
        )
        routine = Call(
            (Assign((result,), tuple(replace_nodes([tree], dict(zip(arguments, given, strict=True))))),)
        )

        self._calls = True

        def call(*values: Expr) -> Expr:
            self._blocks[-1] += [Assign(given, values), routine]
            return self.copy(result)

        return call

    def record(self, when: Expr, row: Expr, values: Expr, count: int) -> None:
        with self.when(when):
            self._blocks[-1].append(Record(where(self._tests[-1], row, -1), values, count))

    def write(self, position: Expr, values: Sequence[Expr]) -> None:
        """Inside ``when``, it may also act on the other cells."""
        self._blocks[-1].append(Write(position, tuple(values)))

    @contextmanager
    def repeat(self, times: int) -> Iterator[None]:
        self._blocks.append([])
        yield
        body = tuple(self._blocks.pop())
        if times > 0:
            self._blocks[-1].append(Repeat(times, body))

    @contextmanager
    def when(self, test: Expr) -> Iterator[None]:
        """The block acts only on cells for which ``test`` holds at its start."""
        flag = self.copy(test & self._tests[-1] if self._tests else test)
        self._blocks.append([])
        self._tests.append(flag)
        yield
        self._tests.pop()
        body = tuple(self._blocks.pop())
        self._blocks[-1].append(Skippable(flag, body))

    def finish(self, done: Expr, outputs: Mapping[str, Expr]) -> Program:
        initial = Assign(tuple(self._initial), tuple(self._initial.values()))
        return Program(initial, tuple(self._blocks[0]), done, dict(outputs))


def statements_in(body: Iterable[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, Repeat | Skippable | Call):
            yield from statements_in(statement.body)
