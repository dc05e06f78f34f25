"""The engine's second back end: trees and programs as JavaScript.

All numbers lie in one array ``m``, and every piece of code is a function without arguments that reads and writes
it. Programs that have the same registers share them, so one can resume where another paused.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from shoal.engine.program import Assign, Call, Program, Record, Repeat, Skippable, Statement, statements_in
from shoal.expression.arrays import spread, unrolled, work
from shoal.expression.evaluate import HASH_INCREMENT, HASH_ROUNDS
from shoal.expression.routines import Routine
from shoal.expression.tree import Expr, LookupTable, name, walk

# More operations than this would add over a megabyte of code, which a browser needs seconds to compile.
_MOST_OPERATIONS = 60_000
_TESTS = {
    **{op: f"{{0}}{sign}{{1}}" for op, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items()},
    **{"eq": "{0}==={1}", "ne": "{0}!=={1}", "not": "{0}===0"},
    **{"and": "{0}!==0&&{1}!==0", "or": "{0}!==0||{1}!==0"},
}
_FUNCTIONS = (
    "abs",
    "floor",
    "sqrt",
    "exp",
    "log",
    "log10",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "tanh",
)
# As in ``expression.evaluate.OPERATIONS``.
OPERATIONS = {
    **{op: f"{{0}}{sign}{{1}}" for op, sign in {"add": "+", "sub": "-", "mul": "*", "div": "/"}.items()},
    **{op: f"Math.{op}({{0}})" for op in _FUNCTIONS},
    **{op: f"Math.{op}({{0}},{{1}})" for op in ("min", "max")},
    **{op: f"{test}?1:0" for op, test in _TESTS.items()},
    **{op: f"{op}({{0}})" for op in ("exponent", "exp2i", "item")},
    "pow": "power({0},{1})",
    "neg": "-{0}",
    "if": "{0}!==0?{1}:{2}",
    "random": "random({0},{1},{2},{3})",
    "mix": "random({0},{1})",
}
_MIXING = "".join(f"h=BigInt.asUintN(64,(h^h>>{shift}n)*{factor}n);" for shift, factor in HASH_ROUNDS)
# A lookup with more points would add megabytes to the page.
_LARGEST_LOOKUP = 50_000
_PRELUDE = f"""
const bits=new DataView(new ArrayBuffer(8)),run={{items:[0],rows:0,records:null}};
const exponent=x=>(bits.setFloat64(0,x),(bits.getUint16(0)>>4&2047)-1023);
const exp2i=k=>(bits.setFloat64(0,0),bits.setUint16(0,(k+1023&4095)<<4),bits.getFloat64(0));
const power=(x,y)=>x===1||x===-1&&Math.abs(y)===Infinity?1:x**y;
const item=i=>run.items[Math.max(0,Math.min(i,run.items.length-1))|0];
function random(...keys){{let h=0n;for(const key of keys){{bits.setFloat64(0,key+0);
h=BigInt.asUintN(64,(h^bits.getBigUint64(0))+{HASH_INCREMENT}n);{_MIXING}}}return(Number(h>>12n)+.5)*2**-52}}
function lookup([xs,ys,slopes,extrapolates],x){{if(!extrapolates)x=Math.min(Math.max(x,xs[0]),xs[xs.length-1]);
let low=0,high=xs.length;while(high-low>1){{const at=low+high>>1;if(xs[at]<=x)low=at;else high=at}}
return ys[low]+slopes[low]*(x-xs[low])}}
"""


class NotLive(Exception):
    """Why the browser cannot compute something, as a phrase."""


def _number(value: float) -> str:
    text = (
        repr(float(value))
        if math.isfinite(value)
        else str(value).replace("inf", "Infinity").replace("nan", "NaN")
    )
    return f"({text})" if text[0] == "-" else text


def inputs_of(program: Program) -> list[Expr]:
    """The names that a program reads and never writes."""
    statements = [program.initial, *statements_in(program.body)]
    trees, written = [program.done, *program.outputs.values()], set[Expr]()
    for statement in statements:
        if isinstance(statement, Assign):
            trees += statement.values
            written.update(statement.targets)
        elif isinstance(statement, Record):
            trees += [statement.row, statement.values]
    return [tree for tree in walk(trees) if tree.op == "name" and tree not in written]


class Script:
    """Code being written. Its methods give the position of a function in the list ``f`` that the code returns."""

    def __init__(self) -> None:
        self._slots: dict[Expr, int] = {}
        self._size = self._operations = 0
        self._bodies: dict[str, int] = {}
        self._assignments: dict[Assign, int] = {}
        self._routines: dict[str, str] = {}
        self._tables: dict[LookupTable, int] = {}

    def slot(self, variable: Expr) -> int:
        """Where a name lies in ``m``; for an array, its first element."""
        if variable not in self._slots:
            self._slots[variable] = self._size
            self._size += max(variable.size, 1)
        return self._slots[variable]

    def assign(self, changes: Mapping[Expr, Expr]) -> int:
        """All values are computed before any target changes."""
        return self._assign(Assign(tuple(changes), tuple(changes.values())))

    def start(self, program: Program) -> int:
        """Sets the registers."""
        return self._assign(program.initial)

    def rounds(self, program: Program, outputs: Mapping[Expr, Expr]) -> int:
        """Runs a program from its present registers until it is done, and then assigns ``outputs``."""
        done = name("$done")
        body = self._statements([*program.body, Assign((done,), (program.done,))])
        return self._function(f"do{{{body}}}while(m[{self.slot(done)}]===0);f{self.assign(outputs)}()")

    def text(self) -> str:
        """An expression whose value has ``m``, ``f`` and ``run``, which holds the items and records of a run."""
        tables = ",".join(
            "["
            + "".join(f"[{','.join(map(_number, part))}]," for part in (table.x, table.y, table.slopes()))
            + f"{int(table.shape == 'extrapolate')}]"
            for table in self._tables
        )
        functions = "".join(f"function f{i}(){{{body}}}\n" for body, i in self._bodies.items())
        functions += "".join(self._routines.values())
        listed = ",".join(f"f{i}" for i in self._bodies.values())
        memory = f"const m=new Float64Array({self._size}),tables=[{tables}];"
        return f"(()=>{{{memory}{_PRELUDE}{functions}return{{m,run,f:[{listed}]}}}})()"

    def _function(self, body: str) -> int:
        return self._bodies.setdefault(body, len(self._bodies))

    def _statements(self, body: Sequence[Statement]) -> str:
        parts = []
        for statement in body:
            match statement:
                case Assign():
                    parts.append(f"f{self._assign(statement)}();")
                case Call(inner):
                    parts.append(self._statements(inner))
                case Repeat(times, inner):
                    parts.append(f"for(let i=0;i<{times};i++){{{self._statements(inner)}}}")
                case Skippable(test, inner):
                    parts.append(f"if(m[{self.slot(test)}]!==0){{{self._statements(inner)}}}")
                case Record(row, values, count):
                    lines, (at, *kept) = self._computed([(row, 0), (values, count)])
                    stores = "".join(
                        f"run.records[{i}*run.rows+{at}]={value};" for i, value in enumerate(kept)
                    )
                    parts.append(f"f{self._function(f'{lines}if({at}>=0&&{at}<run.rows){{{stores}}}')}();")
                case _:
                    raise NotLive("the browser lacks one of the engine's statements")
        return "".join(parts)

    def _assign(self, statement: Assign) -> int:
        if statement not in self._assignments:
            pairs = list(zip(statement.targets, statement.values, strict=True))
            lines, values = self._computed([(value, target.size) for target, value in pairs])
            slots = [self.slot(target) + i for target, _ in pairs for i in range(max(target.size, 1))]
            stores = "".join(f"m[{slot}]={value};" for slot, value in zip(slots, values, strict=True))
            self._assignments[statement] = self._function(lines + stores)
        return self._assignments[statement]

    def _computed(self, trees: Sequence[tuple[Expr, int]]) -> tuple[str, list[str]]:
        """Declarations that compute trees of the given sizes, and what then stands for each element."""
        self._operations += work(tree for tree, _ in trees) + sum(size for _, size in trees)
        if self._operations > _MOST_OPERATIONS:
            raise NotLive("the model is too large")
        plain = unrolled(tree for tree, _ in trees)
        scalars = [
            s for tree, (_, size) in zip(plain, trees, strict=True) for s in spread(tree, max(size, 1))
        ]
        return self._declared(scalars, {})

    def _declared(self, scalars: Sequence[Expr], local: Mapping[Expr, str]) -> tuple[str, list[str]]:
        words, lines = dict(local), list[str]()
        for tree in walk(scalars, stop=lambda tree: tree.op == "element"):
            if tree.op == "number":
                words[tree] = _number(tree.value)
            elif tree not in local:
                lines.append(f"t{len(lines)}={self._operation(tree, words)}")
                words[tree] = f"t{len(lines) - 1}"
        return f"const {','.join(lines)};" * bool(lines), [words[tree] for tree in scalars]

    def _routine(self, word: str, routine: Routine) -> str:
        given = {key: f"a{i}" for i, key in enumerate(routine.arguments)}
        held = {key: f"c{i}" for i, key in enumerate(routine.body.carried)}
        setup, firsts = self._declared(routine.body.start, given)
        test, (going,) = self._declared([routine.body.going], given | held)
        step, new = self._declared(routine.body.following, given | held)
        listed = f"[{','.join(held.values())}]"
        loop = f"for(;;){{{{{test}if({going}===0)return c0}}{step}{listed}=[{','.join(new)}]}}"
        return (
            f"function {word}({','.join(given.values())}){{{setup}let{listed}=[{','.join(firsts)}];{loop}}}\n"
        )

    def _operation(self, tree: Expr, words: Mapping[Expr, str]) -> str:
        if tree.op == "name":
            return f"m[{self.slot(tree)}]"
        if tree.op == "element":
            return f"m[{self.slot(tree.args[0]) + tree.value.position}]"
        args = [words[arg] for arg in tree.args]
        if isinstance(tree.value, LookupTable):
            if len(tree.value.x) > _LARGEST_LOOKUP:
                raise NotLive("a lookup or a policy has too many values for the page")
            return f"lookup(tables[{self._tables.setdefault(tree.value, len(self._tables))}],{args[0]})"
        if isinstance(tree.value, Routine):
            if tree.op not in self._routines:
                self._routines[tree.op] = self._routine(tree.op, tree.value)
            return f"{tree.op}({','.join(args)})"
        if tree.op not in OPERATIONS:
            raise NotLive("the browser lacks one of the model's functions")
        return OPERATIONS[tree.op].format(*args)
