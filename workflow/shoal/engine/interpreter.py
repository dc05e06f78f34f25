"""Very long straight code as a table of instructions, since compile time grows faster than code size.

It gives the same bits as compiled code.
"""

from __future__ import annotations

from shoal.engine.layout import Store
from shoal.engine.routine_ir import RoutineIR
from shoal.expression.tree import ZERO, Expr, node, walk

_COPY = node("copy", [ZERO])
_WIDTH = 6  # of an instruction: operation, target and four sources


class Interpreter:
    """Instructions follow ``first_word`` other numbers in ``%tables``, and use slots from ``slot_count`` on."""

    def __init__(self, slot_count: int, first_word: int) -> None:
        self.slot_count, self._first_word = slot_count, first_word
        self.constants: dict[Expr, int] = {}
        """Numbers that it expects in slots."""
        self.words: list[int] = []
        self._operations: dict[str, tuple[int, Expr]] = {}
        """Each with its number, and a node that has it."""
        self._free: list[int] = []

    def call(self, store: Store) -> str:
        """Add the instructions of a store, and give the line of IR that runs them."""
        first = self._first_word + len(self.words)
        nodes = list(walk(store.values))
        last_use = {arg: tree for tree in nodes for arg in tree.args if arg.args}
        kept = set(store.values)
        place: dict[Expr, int] = {}
        for tree in nodes:
            if tree.op == "slot":
                place[tree] = tree.value
            elif tree.op == "number":
                if tree not in self.constants:
                    self.constants[tree] = self._new_slot()
                place[tree] = self.constants[tree]
            else:
                self._free += [
                    place[a] for a in dict.fromkeys(tree.args) if last_use.get(a) is tree and a not in kept
                ]
                place[tree] = self._scratch(tree, [place[arg] for arg in tree.args])
        # A source that an earlier target overwrites is saved first.
        order = {slot: i for i, slot in enumerate(store.slots)}
        sources = [place[value] for value in store.values]
        saved = {i: self._scratch(_COPY, [s]) for i, s in enumerate(sources) if order.get(s, i) < i}
        for i, slot in enumerate(store.slots):
            self._instruction(_COPY, slot, [saved.get(i, sources[i])])
        self._free += [
            *saved.values(),
            *(place[value] for value in dict.fromkeys(store.values) if value.args),
        ]
        end = self._first_word + len(self.words)
        return f"call void @interpret(ptr %frame, ptr %data, ptr %tables, i64 {first}, i64 {end})"

    def _new_slot(self) -> int:
        self.slot_count += 1
        return self.slot_count - 1

    def _scratch(self, like: Expr, sources: list[int]) -> int:
        target = self._free.pop() if self._free else self._new_slot()
        self._instruction(like, target, sources)
        return target

    def _instruction(self, like: Expr, target: int, sources: list[int]) -> None:
        number, _ = self._operations.setdefault(like.op, (len(self._operations), like))
        self.words += [number, target, *sources, *[0] * (_WIDTH - 2 - len(sources))]

    def define(self, ir: RoutineIR) -> None:
        """Write the function ``@interpret``, if it is called."""
        if not self.words:
            return
        with ir.function("internal void @interpret", "i64 %first, i64 %end"):
            with ir.loop("%first", "%end", _WIDTH) as at:
                cases = " ".join(
                    f"i64 {number}, label %do.{op}" for op, (number, _) in self._operations.items()
                )
                ir.lines.append(f"switch i64 {ir.word(at, 0)}, label %never [{cases}]\nnever:\nunreachable")
                for op, (_, like) in self._operations.items():
                    ir.label(f"do.{op}")
                    args = [ir.load(ir.word(at, 2 + i)) for i in range(len(like.args))]
                    ir.store(ir.word(at, 1), args[0] if op == "copy" else ir.operate(like, args))
                    ir.lines.append("br label %next")
                ir.label("next")
            ir.lines.append("ret void")
