"""The LLVM IR of a loop over an array.

With one lane, a vector holds neighbouring elements in place of cells. Each element still goes through the same
operations in the same order, so no bit changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from shoal.engine.layout import ArrayStore
from shoal.engine.routine_ir import RoutineIR
from shoal.engine.vector_ir import Vector
from shoal.expression.tree import COMPARISONS, Expr, fold, walk

_WIDTH = 8
# The operations that the processor does on a whole vector, and that read no memory.
_WIDE = frozenset(
    (
        "number",
        "slot",
        "each",
        "at",
        "add",
        "sub",
        "mul",
        "div",
        "neg",
        "abs",
        "sqrt",
        "floor",
        "exp",
        "min",
        "max",
    )
) | {"if", "and", "or", "not", *COMPARISONS}


def _first_run(table: NDArray[np.int32]) -> int:
    """The length of the stretch at its start that repeats a position, or counts up."""
    steps = np.diff(table)
    if not len(steps) or steps[0] not in (0, 1):
        return 1
    return int(np.append(steps != steps[0], True).argmax()) + 1


def _run_length(step: ArrayStore, tables: NDArray[np.int32]) -> int:
    """The length of the runs into which a sum falls, as a matrix times a vector does into columns; or 0.

    In each run the sums lie side by side, and each table that is read repeats a position or counts up.
    """
    assert step.table is not None
    starts = {step.table, *(tree.value[1] for tree in walk([step.value]) if tree.op == "at")}
    read = [tables[start : start + step.count] for start in starts]
    length = math.gcd(step.count, *map(_first_run, read))
    if length < _WIDTH or tables[step.table + 1] == tables[step.table]:
        return 0
    is_regular = all((np.diff(table.reshape(-1, length)) == table[1] - table[0]).all() for table in read)
    return length * is_regular


class ArrayLoop:
    def __init__(self, ir: RoutineIR, step: ArrayStore, tables: NDArray[np.int32]) -> None:
        self._ir, self._step, self._tables = ir, step, tables
        self._operations = {tree.op for tree in walk([step.value])}
        self._width = _WIDTH if ir.lanes == 1 and self._operations <= _WIDE else 1
        self._is_wide = False

    def write(self) -> None:
        ir, step = self._ir, self._step
        if step.table is not None and (length := _run_length(step, self._tables)):
            self._by_runs(length)
        elif step.table is None and 1 < self._width <= step.count and "at" not in self._operations:
            # No value reads its own place, so the last vector may overlap the one before it.
            last = step.count - self._width
            with ir.loop(0, step.count, self._width) as k:
                within = ir.emit(f"select i1 {ir.emit(f'icmp slt i64 {k}, {last}')}, i64 {k}, i64 {last}")
                with self._across(self._width):
                    self._element(within)
        else:
            with ir.loop(0, step.count) as k:
                self._element(k)

    def _by_runs(self, length: int) -> None:
        ir, step, width = self._ir, self._step, self._width
        assert step.table is not None
        read = [tree for tree in walk([step.value]) if tree.op == "at"]
        with ir.loop(0, step.count, length) as first:
            sums = ir.offset(ir.word(first, step.table), step.first)
            starts = {tree: ir.offset(ir.word(first, tree.value[1]), tree.value[0]) for tree in read}
            repeated = [
                tree for tree in read if self._tables[tree.value[1]] == self._tables[tree.value[1] + 1]
            ]
            held = {tree: ir.load(starts[tree]) for tree in repeated}

            def part(k: int | str, size: int) -> None:
                with self._across(size):
                    known = {
                        tree: self._spread(held[tree]) if tree in held else self._load(ir.offset(start, k))
                        for tree, start in starts.items()
                    }
                    value, slot = self._value(ir.offset(first, k), known), ir.offset(sums, k)
                    self._store(slot, ir.apply(step.join, [self._load(slot), value]))

            with ir.loop(0, length - length % width, width) as k:
                part(k, width)
            if rest := length % width:
                part(length - rest, rest)

    def _element(self, k: str) -> None:
        ir, step = self._ir, self._step
        value = self._value(k, {})
        slot = ir.offset(k if step.table is None else ir.word(k, step.table), step.first)
        self._store(slot, value if step.table is None else ir.apply(step.join, [ir.load(slot), value]))

    def _value(self, k: str, known: dict[Expr, Vector]) -> Vector:
        ir = self._ir

        def emit(tree: Expr, args: list[Vector]) -> Vector:
            match tree.op:
                case "number":
                    return ir.constant(tree.value)
                case "slot" if self._is_wide:
                    return self._spread(
                        Vector(ir.emit(f"load <1 x double>, ptr {self._address(tree.value)}"))
                    )
                case "slot":
                    return ir.load(tree.value)
                case "each":
                    return self._load(ir.offset(k, tree.value))
                case "at":
                    return known.get(tree) or ir.load(ir.offset(ir.word(k, tree.value[1]), tree.value[0]))
            return ir.operate(tree, args)

        return fold([self._step.value], emit)[0]

    @contextmanager
    def _across(self, size: int) -> Iterator[None]:
        """Let each vector hold so many neighbouring elements."""
        if size == 1:
            yield
            return
        self._is_wide = True
        self._ir.set_lanes(size)
        yield
        self._is_wide = False
        self._ir.set_lanes(1)

    def _address(self, slot: int | str) -> str:
        return self._ir.emit(f"getelementptr double, ptr %frame, i64 {slot}")

    def _load(self, slot: str) -> Vector:
        ir = self._ir
        if not self._is_wide:
            return ir.load(slot)
        return Vector(ir.emit(f"load {ir.doubles}, ptr {self._address(slot)}, align 8"))

    def _store(self, slot: str, value: Vector) -> None:
        ir = self._ir
        if self._is_wide:
            ir.lines.append(
                f"store volatile {ir.doubles} {ir.number(value)}, ptr {self._address(slot)}, align 8"
            )
        else:
            ir.store(slot, value)

    def _spread(self, value: Vector) -> Vector:
        """One element, for all those in a vector."""
        if not self._is_wide:
            return value
        places = f"<{self._ir.lanes} x i32> zeroinitializer"
        return Vector(
            self._ir.emit(f"shufflevector <1 x double> {value.text}, <1 x double> poison, {places}")
        )
