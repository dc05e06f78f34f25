"""The IR of functions that trees define: routines, and those of ``elementary``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from shoal.engine.elementary import attempt
from shoal.engine.jit import can_match_library
from shoal.engine.vector_ir import SHARED, Vector, VectorIR
from shoal.expression.routines import Routine
from shoal.expression.tree import Expr, fold, name

# A batch with fewer lanes is small, and is over before ``elementary`` would be compiled.
_FEWEST_FOR_ELEMENTARY = 8
# The end of a function from ``elementary``: the library's value for each lane that has a bit in ``unsure``.
_BY_LIBRARY = """store {doubles} %x, ptr %given
store {doubles} {value}, ptr %found
br label %top
top:
%left = phi i64 [{unsure}, %entry], [%rest, %next]
%more = icmp ne i64 %left, 0
br i1 %more, label %next, label %end
next:
%lane = call i64 @llvm.cttz.i64(i64 %left, i1 true)
%from = getelementptr double, ptr %given, i64 %lane
%to = getelementptr double, ptr %found, i64 %lane
%argument = load double, ptr %from
%result = call double @{op}(double %argument)
store double %result, ptr %to
%below = sub i64 %left, 1
%rest = and i64 %left, %below
br label %top
end:
%all = load {doubles}, ptr %found
ret {doubles} %all"""


class RoutineIR(VectorIR):
    """One that loops is written once in a module, and called."""

    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._routines: set[Routine | str] = set()

    def operate(self, like: Expr, args: Sequence[Vector]) -> Vector:
        """What a node does, to these arguments."""
        routine = like.value
        if like.op in ("log", "sin", "cos") and self.lanes >= _FEWEST_FOR_ELEMENTARY and can_match_library():
            return Vector(self._elementary(like.op, self.number(args[0])))
        if not isinstance(routine, Routine):
            return self.apply(like.op, args)
        body, names = routine.body, dict(zip(routine.arguments, args, strict=True))
        firsts = self._trees(body.start, names)
        if not body.following:
            return firsts[0]
        if routine not in self._routines:
            self._routines.add(routine)
            self._define_iteration(routine, like.op)
        (going,) = self._trees([body.going], names | dict(zip(body.carried, firsts, strict=True)))
        unchanged, needed, before = self.number(firsts[0]), self._any(going), self.block
        with self.when(needed, rare=True):
            given = ", ".join(f"{self.doubles} {self.number(arg)}" for arg in (*args, *firsts))
            result, inside = (
                self.emit(f"call {self.doubles} @routine.{like.op}({SHARED}, {given})"),
                self.block,
            )
        return Vector(self.emit(f"phi {self.doubles} [{unchanged}, %{before}], [{result}, %{inside}]"))

    def _any(self, test: Vector) -> str:
        return self.emit(f"icmp ne i64 {self.lane_bits(test)}, 0")

    def _trees(self, trees: Sequence[Expr], names: Mapping[Expr, Vector]) -> list[Vector]:
        def emit(tree: Expr, args: list[Vector]) -> Vector:
            return self.operate(tree, args) if args else names.get(tree) or self.constant(tree.value)

        return fold(trees, emit)

    def _define_iteration(self, routine: Routine, word: str) -> None:
        """It takes the arguments and the first values, and loops while any lane is going. The others keep theirs."""
        body = routine.body
        names = {key: Vector(self.fresh("%given")) for key in (*routine.arguments, *body.carried)}
        listed = ", ".join(f"{self.doubles} {value.text}" for value in names.values())
        with self.function(f"internal {self.doubles} @routine.{word}", listed):
            firsts, held = (
                [names[key] for key in body.carried],
                [Vector(self.fresh("%carried")) for _ in body.carried],
            )
            names |= dict(zip(body.carried, held, strict=True))
            self.lines.append("br label %top")
            self.label("top")
            top, (going,) = len(self.lines), self._trees([body.going], names)
            self.lines.append(f"br i1 {self._any(going)}, label %step, label %end")
            self.label("step")
            for old, first, value in zip(held, firsts, self._trees(body.following, names), strict=True):
                sources = (
                    f"[{first.text}, %entry], [{self.apply('if', [going, value, old]).text}, %{self.block}]"
                )
                self.lines.insert(top, f"{old.text} = phi {self.doubles} {sources}")
            self.lines.append(f"br label %top\nend:\nret {self.doubles} {held[0].text}")

    def _elementary(self, op: str, x: str) -> str:
        if op not in self._routines:
            self._routines.add(op)
            self.declarations[f"declare double @{op}(double)"] = None
            self.declarations["declare i64 @llvm.cttz.i64(i64, i1)"] = None
            with self.function(f"internal {self.doubles} @vector.{op}", f"{self.doubles} %x"):
                self.lines.append(f"%given = alloca {self.doubles}\n%found = alloca {self.doubles}")
                value, sure = self._trees(attempt(op, name("x")), {name("x"): Vector("%x")})
                unsure = self.lane_bits(self.apply("not", [sure]))
                self.lines.append(
                    _BY_LIBRARY.format(op=op, doubles=self.doubles, value=value.text, unsure=unsure)
                )
        return self.emit(f"call {self.doubles} @vector.{op}({SHARED}, {self.doubles} {x})")
