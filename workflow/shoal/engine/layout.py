"""Laying a program out for the kernel: every number gets a slot in a frame of vectors.

What does not depend on a register is computed once, by NumPy, and handed to the kernel in a slot. So a kernel
holds no parameter values, and one compilation serves every batch of the same program. Arrays become loops, unless
the whole program is small enough to be written out.
"""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from shoal.engine.data_block import DataBlock
from shoal.engine.program import (
    Assign,
    Call,
    Program,
    Record,
    Repeat,
    Skippable,
    Statement,
    Write,
    statements_in,
)
from shoal.expression.arrays import Index, Tabulated, spread, unrolled, work
from shoal.expression.evaluate import Evaluator
from shoal.expression.routines import Routine
from shoal.expression.tree import ZERO, Expr, dependents, name, node, walk

# Up to this many operations on arrays, straight code is faster than loops and still quick to compile.
_LARGEST_UNROLLED = 2_500


@dataclass(frozen=True)
class Store:
    """Compute trees whose leaves are numbers and slots, then write them to slots."""

    slots: tuple[int, ...]
    values: tuple[Expr, ...]


@dataclass(frozen=True)
class ArrayStore:
    """For each k below ``count``, write a tree to slot ``first + k``, or join it to slot ``first + table[k]``.

    The tree has two more kinds of leaf: ``each`` is slot ``value + k``, and ``at`` is slot ``base + table[k]``.
    """

    first: int
    count: int
    value: Expr
    table: int | None = None
    join: str = "add"


@dataclass(frozen=True)
class Eliminate:
    """The ``count`` rows of a ``RowOperations`` table, on the arrays that start at two slots."""

    first: int
    factors: int
    table: int
    count: int


@dataclass(frozen=True)
class Loop:
    times: int
    body: tuple[Step, ...]


@dataclass(frozen=True)
class IfAny:
    slot: int
    body: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Subroutine:
    body: tuple[Step, ...]


@dataclass(frozen=True)
class Keep:
    """Copy ``count`` slots to the records; the row number is in ``slot`` and they follow it."""

    slot: int
    count: int


@dataclass(frozen=True)
class Remember:
    """Copy ``count`` slots to the memory; the position is in ``slot`` and they follow it."""

    slot: int
    count: int


Step: TypeAlias = Store | ArrayStore | Eliminate | Loop | IfAny | Subroutine | Keep | Remember
DONE_SLOT = 0


class Layout:
    """The frame holds the flag ``done``, the registers, and then all else."""

    def __init__(self, program: Program) -> None:
        body = (*program.body, Assign((name("$done"),), (program.done,)))
        self.slot_count, self.record_count = 0, 0
        self.compiling, self.compiled_lanes = threading.Lock(), 0
        self.data = DataBlock()
        self._slots: dict[Expr, int] = {}
        self._given: list[Expr] = []
        self._tables: dict[Tabulated, int] = {}
        self._subroutines: dict[Call, Subroutine] = {}
        assignments = [s for s in dict.fromkeys(statements_in(body)) if isinstance(s, Assign | Record)]
        targets = [target for s in assignments if isinstance(s, Assign) for target in s.targets]
        for register in (name("$done"), *program.initial.targets, *targets):
            self._slot(register)
        self._changing = list(self._slots)
        trees = [tree for s in assignments for tree in (s.values if isinstance(s, Assign) else [s.values])]
        self.has_loops = work(trees, arrays_only=True) + sum(t.size for t in targets) > _LARGEST_UNROLLED
        self.body = self._steps(body)
        self.registers = {register: self._slots[register] for register in program.initial.targets}
        self.register_slots = sum(max(register.size, 1) for register in self.registers)
        self.initial, self.given = Evaluator(program.initial.values), Evaluator(self._given)
        self.given_slots = [self._slots[tree] for tree in self._given]
        self.outputs = Evaluator(program.outputs.values())
        self.tables = np.concatenate([[0], *(key.table.ravel() for key in self._tables)]).astype(np.int32)

    def reserve(self, count: int) -> int:
        self.slot_count += count
        return self.slot_count - count

    def _slot(self, tree: Expr) -> int:
        if tree not in self._slots:
            self._slots[tree] = self.reserve(max(tree.size, 1))
        return self._slots[tree]

    def leaf(self, tree: Expr) -> Expr:
        """Where a register lies, or a tree that NumPy computes beforehand."""
        if tree not in self._slots:
            self._given.append(tree)
        return node("each" if tree.size else "slot", (), self._slot(tree))

    def table(self, operation: Tabulated) -> int:
        """The position of an operation's table in ``tables``."""
        if operation not in self._tables:
            self._tables[operation] = 1 + sum(known.table.size for known in self._tables)
        return self._tables[operation]

    def _steps(self, body: Sequence[Statement]) -> tuple[Step, ...]:
        steps: list[Step] = []
        for statement in body:
            match statement:
                case Assign(targets, values):
                    steps += self._assign([(self._slots[target], target.size) for target in targets], values)
                case Repeat(times, inner):
                    steps.append(Loop(times, self._steps(inner)))
                case Skippable(test, inner):
                    steps.append(IfAny(self._slots[test], self._steps(inner)))
                case Call(inner):
                    if statement not in self._subroutines:
                        self._subroutines[statement] = Subroutine(self._steps(inner))
                    steps.append(self._subroutines[statement])
                case Record(row, kept, count) if count:
                    first, self.record_count = self.reserve(1 + count), max(self.record_count, count)
                    steps += [
                        *self._assign([(first, 0), (first + 1, count)], (row, kept)),
                        Keep(first, count),
                    ]
                case Write(position, written):
                    first = self.reserve(1 + len(written))
                    places = [(first + k, 0) for k in range(1 + len(written))]
                    steps += [*self._assign(places, (position, *written)), Remember(first, len(written))]
        return tuple(steps)

    def _assign(self, places: Sequence[tuple[int, int]], values: Sequence[Expr]) -> list[Step]:
        """A place is a first slot and a length, which is 0 for a scalar."""
        if not self.has_loops:
            pairs = list(zip(places, unrolled(values), strict=True))
            values = [tree for (_, size), value in pairs for tree in spread(value, max(size, 1))]
            places = [(first + k, 0) for (first, size), _ in pairs for k in range(max(size, 1))]
        values = self.data.expand(values, self._changing)
        sources = [*self._changing, *(tree for tree in walk(values) if tree.op == "fetch")]
        return _Assignment(self, values, dependents(values, sources)).steps(places)


class _Assignment:
    """Arrays are fused into as few loops as can be. One gets slots if it is read twice, or out of order."""

    def __init__(self, layout: Layout, values: Sequence[Expr], varying: set[Expr]) -> None:
        self._layout, self._values = layout, values
        self._steps: list[Step] = []
        self._placed: dict[Expr, Expr] = {}
        nodes = list(walk(values, stop=lambda tree: tree not in varying))
        uses = Counter([*values, *(arg for tree in nodes if tree in varying for arg in tree.args)])
        for tree in nodes:
            if tree.op == "number":
                self._placed[tree] = tree
            elif tree not in varying or tree.op == "name":
                self._placed[tree] = layout.leaf(tree)
            else:
                self._placed[tree] = self._place(tree)
                if tree.size and uses[tree] > 1 and self._placed[tree].args:
                    self._first_slot(tree)
        self._read = {leaf.value for tree in nodes if not (leaf := self._placed[tree]).args}

    def _first_slot(self, tree: Expr) -> int:
        """Make sure that a tree has slots of its own."""
        if self._placed[tree].op not in ("slot", "each"):
            first = self._layout.reserve(max(tree.size, 1))
            self._write(first, tree.size, tree)
            self._placed[tree] = node("each" if tree.size else "slot", (), first)
        return int(self._placed[tree].value)

    def _in_loop(self, tree: Expr) -> Expr:
        if not tree.size and tree.op != "number":
            self._first_slot(tree)
        return self._placed[tree]

    def _write(self, first: int, size: int, tree: Expr) -> None:
        self._steps.append(
            ArrayStore(first, size, self._in_loop(tree)) if size else Store((first,), (self._placed[tree],))
        )

    def _place(self, tree: Expr) -> Expr:
        layout, source = self._layout, tree.args[0]
        if tree.op == "element":
            return node("slot", (), self._first_slot(source) + tree.value.position)
        if tree.op == "take":
            index: Index = tree.value.table
            if (np.diff(index) == 1).all():
                return node("each", (), self._first_slot(source) + int(index[0]))
            return node("at", (), (self._first_slot(source), layout.table(tree.value)))
        if tree.op not in ("stack", "scatter", "largest", "row_operations"):
            return node(
                tree.op, [self._in_loop(a) if tree.size else self._placed[a] for a in tree.args], tree.value
            )
        first = layout.reserve(tree.size)
        if tree.op == "stack":
            slots = tuple(range(first, first + tree.size))
            self._steps.append(Store(slots, tuple(self._placed[arg] for arg in tree.args)))
        elif tree.op != "row_operations":
            table, join = layout.table(tree.value), "add" if tree.op == "scatter" else "max"
            joined = ArrayStore(first, len(tree.value.table), self._in_loop(source), table, join)
            self._steps += [ArrayStore(first, tree.size, ZERO), joined]
        else:
            factors = self._first_slot(tree.args[1]) if tree.args[1:] else first
            self._write(first, tree.size, source)
            self._steps.append(Eliminate(first, factors, layout.table(tree.value), len(tree.value.table)))
        return node("each", (), first)

    def steps(self, places: Sequence[tuple[int, int]]) -> list[Step]:
        scalars, copies = {}, []
        for (first, size), value in zip(places, self._values, strict=True):
            if not size:
                scalars[first] = value
            elif first not in self._read:
                self._write(first, size, value)
            else:
                held = self._layout.reserve(size)
                self._write(held, size, value)
                copies.append(ArrayStore(first, size, node("each", (), held)))
        store = Store(tuple(scalars), tuple(self._placed[value] for value in scalars.values()))
        return [*self._steps, *[store] * bool(scalars), *copies]


def cost(steps: Sequence[Step], *, with_loops: bool) -> int:
    """The number of operations: in one round, or in the code."""
    count = 0
    for step in steps if with_loops else {id(step): step for step in steps}.values():
        match step:
            case Store(slots, values):
                count += len(slots) + _operations(values)
            case ArrayStore(_, times, value):
                count += (times if with_loops else 1) * (1 + _operations([value]))
            case Remember():
                count += 4 * step.count if with_loops else 4
            case Eliminate():
                count += 10 * step.count if with_loops else 1
            case Loop(times, body):
                count += (times if with_loops else 1) * cost(body, with_loops=with_loops)
            case IfAny(_, body) | Subroutine(body):
                count += cost(body, with_loops=with_loops)
    return count


def _operations(trees: Sequence[Expr]) -> int:
    return sum(
        _routine_cost(tree.value) if isinstance(tree.value, Routine) else _COSTS.get(tree.op, 1)
        for tree in walk(trees)
    )


@cache
def _routine_cost(routine: Routine) -> int:
    """One that loops is compiled once, and called."""
    return _operations(routine.body.start) + _CALL_COST * bool(routine.body.following)


_CALL_COST = 20
_COSTS = {"number": 0, "exp": 30, "random": 40, "mix": 20, "fetch": 4, "recall": 4} | dict.fromkeys(
    ("log", "log10", "pow", "sin", "cos", "tan", "asin", "acos", "atan", "tanh"), 12
)
