"""The LLVM IR of a program's rounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from shoal.engine.array_loops import ArrayLoop
from shoal.engine.elimination import INVERT, SCALE
from shoal.engine.interpreter import Interpreter
from shoal.engine.layout import (
    DONE_SLOT,
    ArrayStore,
    Eliminate,
    IfAny,
    Keep,
    Layout,
    Loop,
    Remember,
    Step,
    Store,
    Subroutine,
)
from shoal.engine.routine_ir import RoutineIR
from shoal.engine.vector_ir import SHARED, Vector
from shoal.expression.tree import Expr, fold


class KernelIR:
    """``i64 @rounds(frame, data, tables, job, keep, active, most)`` runs the body until an active lane is done, or
    ``most`` times, and returns how many rounds it has left."""

    def __init__(self, layout: Layout, lanes: int, *, interpreted: bool) -> None:
        self._ir = ir = RoutineIR(lanes)
        self._interpreted, self._eliminates = interpreted, False
        self._stored: dict[int, list[str]] = {}
        """The lines that store each slot."""
        self._array_tables = layout.tables
        self._subroutines: dict[Subroutine, str] = {}
        self.interpreter = Interpreter(layout.slot_count, len(layout.tables))
        with ir.function("i64 @rounds", "ptr %job, ptr %keep, i64 %active, i64 %most"):
            with ir.loop(0, "%most") as count:
                known = self._steps(layout.body)
                done = known.get(DONE_SLOT) or ir.load(DONE_SLOT)
                with ir.when(self._any_active(done)):
                    ir.store(DONE_SLOT, done)
                    left = ir.emit(f"sub i64 %most, {ir.offset(count, 1)}")
                    ir.lines.append(f"ret i64 {left}")
                    ir.label(ir.fresh("unreached"))
            ir.lines.append("ret i64 0")
        if self._eliminates:
            self._define_elimination()
        self.interpreter.define(ir)
        unread = self._stored.keys() - ir.loaded - {*range(1, 1 + layout.register_slots)}
        self.text = ir.module(
            ()
            if layout.has_loops or interpreted
            else {line for slot in unread for line in self._stored[slot]}
        )
        self.tables = np.concatenate([layout.tables, np.array(self.interpreter.words, dtype=np.int32)])

    def _any_active(self, flag: Vector) -> str:
        ir = self._ir
        return ir.emit(f"icmp ne i64 {ir.emit(f'and i64 {ir.lane_bits(flag)}, %active')}, 0")

    def _steps(self, steps: Sequence[Step]) -> dict[int, Vector]:
        """Gives the slots whose values are still at hand, from the stores at its end."""
        ir, known = self._ir, dict[int, Vector]()
        for step in steps:
            before, known = known, {}
            match step:
                case Store() if self._interpreted:
                    ir.lines.append(self.interpreter.call(step))
                case Store(slots, values):
                    known = before | dict(zip(slots, self._computed(values, before), strict=True))
                    for slot in slots:
                        ir.store(slot, known[slot])
                        self._stored.setdefault(slot, []).append(ir.lines[-1])
                case ArrayStore():
                    ArrayLoop(ir, step, self._array_tables).write()
                case Eliminate(first, factors, table, count):
                    self._eliminates = True
                    places = f"i64 {first}, i64 {factors}, i64 {table}, i64 {table + 4 * count}"
                    ir.lines.append(f"call void @eliminate({SHARED}, {places})")
                case Keep(slot, count):
                    ir.loaded.update(range(slot, slot + 1 + count))
                    ir.lines.append(f"call void %keep(ptr %job, ptr {ir.address(slot)}, i64 {count})")
                case Remember(slot, count):
                    ir.loaded.update(range(slot, slot + 1 + count))
                    with ir.loop(0, count) as k:
                        ir.remember(ir.load(slot), k, ir.load(ir.offset(k, slot + 1)))
                case Loop(times, (Store() as store,)) if not self._interpreted:
                    self._tight_loop(times, store)
                case Loop(times, body):
                    with ir.loop(0, times):
                        self._steps(body)
                case IfAny(slot, body):
                    with ir.when(self._any_active(before.get(slot) or ir.load(slot))):
                        self._steps(body)
                case Subroutine(body):
                    if step not in self._subroutines:
                        self._subroutines[step] = ir.fresh("@subroutine")
                        with ir.function(f"internal void {self._subroutines[step]}"):
                            self._steps(body)
                            ir.lines.append("ret void")
                    ir.lines.append(f"call void {self._subroutines[step]}({SHARED})")
        return known

    def _computed(self, values: Sequence[Expr], held: Mapping[int, Vector] | None = None) -> list[Vector]:
        """``held`` has slots whose values are not in the frame."""
        ir = self._ir

        def emit(tree: Expr, args: list[Vector]) -> Vector:
            match tree.op:
                case "number":
                    return ir.constant(tree.value)
                case "slot":
                    return held[tree.value] if held and tree.value in held else ir.load(tree.value)
            return ir.operate(tree, args)

        return fold(values, emit)

    def _tight_loop(self, times: int, store: Store) -> None:
        """A loop of one assignment, whose values stay out of the frame until it ends."""
        ir = self._ir
        firsts, before = [ir.load(slot).text for slot in store.slots], ir.block
        held = {slot: Vector(ir.fresh("%held")) for slot in store.slots}
        with ir.loop(0, times):
            top, tail = len(ir.lines), f"{ir.block}.tail"
            values = [ir.number(value) for value in self._computed(store.values, held)]
            ir.lines[top:top] = [
                f"{carried.text} = phi {ir.doubles} [{first}, %{before}], [{value}, %{tail}]"
                for carried, first, value in zip(held.values(), firsts, values, strict=True)
            ]
        for slot, value in zip(store.slots, values, strict=True):
            ir.store(slot, Vector(value))

    def _define_elimination(self) -> None:
        ir = self._ir
        with ir.function("internal void @eliminate", "i64 %first, i64 %factors, i64 %table, i64 %end"):
            with ir.loop("%table", "%end", 4) as row:
                target, count = ir.offset(ir.word(row, 0), "%first"), ir.word(row, 3)
                factor = ir.load(ir.offset(ir.word(row, 1), "%factors"))
                source = ir.offset(ir.word(row, 2), "%first")
                with ir.when(ir.emit(f"icmp sgt i64 {count}, 0")), ir.loop(0, count) as k:
                    product, slot = (
                        ir.apply("mul", [factor, ir.load(ir.offset(source, k))]),
                        ir.offset(target, k),
                    )
                    ir.store(slot, ir.apply("sub", [ir.load(slot), product]))
                with ir.when(ir.emit(f"icmp eq i64 {count}, {SCALE}")):
                    ir.store(target, ir.apply("mul", [ir.load(target), factor]))
                with ir.when(ir.emit(f"icmp eq i64 {count}, {INVERT}")):
                    ir.store(target, ir.apply("div", [ir.constant(1.0), ir.load(target)]))
            ir.lines.append("ret void")
