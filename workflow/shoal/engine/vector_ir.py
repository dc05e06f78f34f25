"""Vector LLVM IR for trees. No fast-math, and no operations are fused, so the lane count never changes a bit."""

from __future__ import annotations

import math
import struct
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from shoal.engine.elementary import LN2_HIGH, LN2_LOW
from shoal.expression.evaluate import HASH_INCREMENT, HASH_ROUNDS

SHARED = "ptr %frame, ptr %data, ptr %tables"
"""The first arguments of every call."""


class Vector(NamedTuple):
    """An IR value: doubles, or truth values kept as a mask."""

    text: str
    is_mask: bool = False


_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
# Adding this to a small whole number leaves that number in the low bits of the sum.
_TO_BITS = 2.0**52
# (exp(r) - 1 - r)/r^2 for |r| <= ln(2)/2: the polynomial of degree 9 with the least relative error in exp(r).
_EXP_TERMS = (
    *(0.5000000000000011, 0.16666666666666413, 0.04166666666653018, 0.008333333333494435),
    *(0.0013888888943622926, 0.00019841269506617334, 2.4801493107203773e-05, 2.755758635581197e-06),
    *(2.763024515091599e-07, 2.5000061964736085e-08),
)


class VectorIR:
    """Writes a module. The first arguments of each function are ``%frame``, ``%data`` and ``%tables``."""

    def __init__(self, lanes: int) -> None:
        self.set_lanes(lanes)
        self.lines: list[str] = []
        self.block = "entry"
        self.declarations: dict[str, None] = {}
        self._functions: list[str] = []
        self.loaded: set[int | str] = set()
        """The slots that are read from the frame."""
        self._count = 0

    def set_lanes(self, lanes: int) -> None:
        self.lanes = lanes
        self.doubles, self.integers, self.masks = (f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1"))

    def module(self, left_out: Container[str] = ()) -> str:
        return "\n".join(line for line in [*self.declarations, *self._functions] if line not in left_out)

    @contextmanager
    def function(self, head: str, arguments: str = "") -> Iterator[None]:
        outer = self.lines, self.block
        listed = ", ".join(filter(None, ("ptr noalias %frame, ptr %data, ptr %tables", arguments)))
        self.lines = [f"define {head}({listed}) nounwind alignstack(64) {{"]
        self.label("entry")
        yield
        self._functions += [*self.lines, "}"]
        self.lines, self.block = outer

    def label(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    @contextmanager
    def loop(self, first: int | str, end: int | str, stride: int = 1) -> Iterator[str]:
        """Yields the counter. The body runs at least once."""
        top, before = self.fresh("loop"), self.block
        self.lines.append(f"br label %{top}")
        self.label(top)
        self.lines.append(f"%{top}.i = phi i64 [{first}, %{before}], [%{top}.next, %{top}.tail]")
        yield f"%{top}.i"
        self.lines += [
            f"br label %{top}.tail\n{top}.tail:\n%{top}.next = add i64 %{top}.i, {stride}",
            f"%{top}.more = icmp slt i64 %{top}.next, {end}",
            f"br i1 %{top}.more, label %{top}, label %{top}.end",
        ]
        self.label(f"{top}.end")

    @contextmanager
    def when(self, test: str, *, rare: bool = False) -> Iterator[None]:
        """If the block is ``rare``, registers are saved inside it and not on the way past."""
        top, weights = self.fresh("when"), ', !prof !{!"branch_weights", i32 1, i32 1000}' * rare
        self.lines.append(f"br i1 {test}, label %{top}, label %{top}.end{weights}")
        self.label(top)
        yield
        self.lines.append(f"br label %{top}.end")
        self.label(f"{top}.end")

    def offset(self, position: str, by: int | str) -> str:
        return self.emit(f"add i64 {position}, {by}")

    def word(self, position: str, by: int) -> str:
        """The whole number at ``position + by`` in the tables."""
        address = self.emit(f"getelementptr i32, ptr %tables, i64 {self.offset(position, by)}")
        return self.emit(f"sext i32 {self.emit(f'load i32, ptr {address}')} to i64")

    def fresh(self, stem: str) -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def emit(self, instruction: str) -> str:
        result = self.fresh("%v")
        self.lines.append(f"{result} = {instruction}")
        return result

    def constant(self, value: float) -> Vector:
        return Vector(f"splat (double 0x{struct.pack('>d', value).hex()})")

    def load(self, slot: int | str) -> Vector:
        self.loaded.add(slot)
        return Vector(self.emit(f"load {self.doubles}, ptr {self.address(slot)}"))

    def store(self, slot: int | str, value: Vector) -> None:
        # Volatile, or LLVM turns a choice and a store into a masked store, which is very slow on AMD processors.
        self.lines.append(f"store volatile {self.doubles} {self.number(value)}, ptr {self.address(slot)}")

    def address(self, slot: int | str) -> str:
        return self.emit(f"getelementptr {self.doubles}, ptr %frame, i64 {slot}")

    def number(self, value: Vector | float) -> str:
        if not isinstance(value, Vector):
            return self.constant(value).text
        return self._select(value.text, self.number(1.0), self.number(0.0)) if value.is_mask else value.text

    def mask(self, value: Vector) -> str:
        return value.text if value.is_mask else self._compare("une", value.text, self.number(0.0))

    def lane_bits(self, value: Vector) -> str:
        """An i64 with one bit for each lane in which ``value`` is true."""
        packed = self.emit(f"bitcast {self.masks} {self.mask(value)} to i{self.lanes}")
        return self.emit(f"zext i{self.lanes} {packed} to i64")

    def apply(self, op: str, args: Sequence[Vector]) -> Vector:
        if op in ("and", "or"):
            return Vector(self.emit(f"{op} {self.masks} {self.mask(args[0])}, {self.mask(args[1])}"), True)
        if op == "not":
            return Vector(self.emit(f"xor {self.masks} {self.mask(args[0])}, splat (i1 true)"), True)
        if op == "if":
            return Vector(self._select(self.mask(args[0]), self.number(args[1]), self.number(args[2])))
        operands = [self.number(arg) for arg in args]
        if op in _COMPARISONS:
            return Vector(self._compare(_COMPARISONS[op], *operands), True)
        return Vector(self._numeric(op, operands))

    def _numeric(self, op: str, operands: Sequence[str]) -> str:
        x = operands[0]
        match op:
            case "add" | "sub" | "mul" | "div":
                return self._float(op, x, operands[1])
            case "neg":
                return self.emit(f"fneg {self.doubles} {x}")
            case "min" | "max":  # NaN in either argument gives NaN, as in NumPy
                best = self._select(self._compare("olt" if op == "min" else "ogt", *operands), *operands)
                return self._select(self._compare("uno", x, x), x, best)
            case "exp":
                return self._exp(x)
            case "exponent":
                field = self._integer("and", self._integer("lshr", self._bits(x), 52), 0x7FF)
                return self._float(
                    "sub", self._from_bits(self._integer("or", field, 0x433 << 52)), _TO_BITS + 1023
                )
            case "exp2i":
                return self._from_bits(
                    self._integer("shl", self._bits(self._float("add", x, _TO_BITS + 1023)), 52)
                )
            case "random" | "mix":
                return self._random(operands)
            case "fetch":
                return self._fetch(x)
            case "recall":
                arguments = (
                    f"{self._in_memory(x)}, i32 8, {self.masks} splat (i1 true), {self.doubles} poison"
                )
                return self.emit(self._scattered("gather", self.doubles, arguments))
        function = f"@llvm.{'fabs' if op == 'abs' else op}.v{self.lanes}f64"
        self.declarations[
            f"declare {self.doubles} {function}({', '.join([self.doubles] * len(operands))})"
        ] = None
        return self.emit(
            f"call {self.doubles} {function}({', '.join(f'{self.doubles} {a}' for a in operands)})"
        )

    def _float(self, op: str, a: str | float, b: str | float) -> str:
        left, right = (x if isinstance(x, str) else self.number(x) for x in (a, b))
        return self.emit(f"{_ARITHMETIC[op]} {self.doubles} {left}, {right}")

    def _integer(self, op: str, a: str, b: str | int) -> str:
        right = b if isinstance(b, str) else f"splat (i64 {b - (b >> 63 << 64)})"
        return self.emit(f"{op} {self.integers} {a}, {right}")

    def _compare(self, predicate: str, a: str, b: str) -> str:
        return self.emit(f"fcmp {predicate} {self.doubles} {a}, {b}")

    def _select(self, test: str, a: str, b: str) -> str:
        return self.emit(f"select {self.masks} {test}, {self.doubles} {a}, {self.doubles} {b}")

    def _bits(self, x: str) -> str:
        return self.emit(f"bitcast {self.doubles} {x} to {self.integers}")

    def _from_bits(self, bits: str) -> str:
        return self.emit(f"bitcast {self.integers} {bits} to {self.doubles}")

    def _exp(self, x: str) -> str:
        """exp(x) = 2^k exp(r) with |r| <= ln(2)/2, and exp(r) from a polynomial, to about one ulp."""
        for predicate, bound in (("olt", self.number(-746.0)), ("ogt", self.number(710.0))):
            x = self._select(self._compare(predicate, x, bound), bound, x)
        # The offset rounds to a whole number, and biases it twice for the two halves of the power below.
        offset = 1.5 * _TO_BITS + 2 * 1023
        biased = self._float("add", self._float("mul", x, 1 / math.log(2)), offset)
        k = self._float("sub", biased, offset)
        r = self._float("sub", x, self._float("mul", k, LN2_HIGH))
        r = self._float("sub", r, self._float("mul", k, LN2_LOW))
        # Terms are taken in pairs, which halves the chain of dependence.
        square = self._float("mul", r, r)
        tail, *pairs = (
            self._float("add", _EXP_TERMS[i], self._float("mul", _EXP_TERMS[i + 1], r))
            for i in (8, 6, 4, 2, 0)
        )
        for pair in pairs:
            tail = self._float("add", pair, self._float("mul", tail, square))
        result = self._float("add", 1.0, self._float("add", r, self._float("mul", square, tail)))
        # 2^k in two halves, so that results overflow and underflow as they should.
        bits = self._bits(biased)
        half = self._integer("lshr", bits, 1)
        for part in (half, self._integer("sub", bits, half)):
            result = self._float("mul", result, self._from_bits(self._integer("shl", part, 52)))
        return result

    def _random(self, keys: Sequence[str]) -> str:
        state = "zeroinitializer"
        for key in keys:
            state = self._integer("xor", state, self._bits(self._float("add", key, 0.0)))
            state = self._integer("add", state, HASH_INCREMENT)
            for shift, multiplier in HASH_ROUNDS:
                state = self._integer("xor", state, self._integer("lshr", state, shift))
                state = self._integer("mul", state, multiplier)
        whole = self._from_bits(self._integer("or", self._integer("lshr", state, 12), 0x433 << 52))
        return self._float("mul", self._float("add", self._float("sub", whole, _TO_BITS), 0.5), 2.0**-52)

    def _in_memory(self, position: str, further: str = "0") -> str:
        """A vector of addresses. The lanes' memories are interleaved, and lie backwards from the start of the frame."""
        whole = f"<{self.lanes} x i32>"
        rows = self.emit(
            f"mul {whole} {self.emit(f'fptosi {self.doubles} {position} to {whole}')}, splat (i32 -{self.lanes})"
        )
        places = self.emit(
            f"add {whole} {rows}, <{', '.join(f'i32 {k - self.lanes}' for k in range(self.lanes))}>"
        )
        first = self.address(self.emit(f"sub i64 0, {further}"))
        return f"<{self.lanes} x ptr> " + self.emit(f"getelementptr double, ptr {first}, {whole} {places}")

    def _scattered(self, way: str, result: str, arguments: str) -> str:
        """The line that calls LLVM's gather or scatter."""
        function = f"{result} @llvm.masked.{way}.v{self.lanes}f64.v{self.lanes}p0"
        shared = f"<{self.lanes} x ptr>, i32, {self.masks}"
        types = f"{shared}, {self.doubles}" if way == "gather" else f"{self.doubles}, {shared}"
        self.declarations[f"declare {function}({types})"] = None
        return f"call {function}({arguments})"

    def remember(self, position: Vector, further: str, value: Vector) -> None:
        places = self._in_memory(position.text, further)
        arguments = f"{self.doubles} {value.text}, {places}, i32 8, {self.masks} splat (i1 true)"
        self.lines.append(self._scattered("scatter", "void", arguments))

    def _fetch(self, position: str) -> str:
        positions = self.emit(f"fptosi {self.doubles} {position} to <{self.lanes} x i32>")
        result = "poison"
        for lane in range(self.lanes):
            at = self.emit(f"extractelement <{self.lanes} x i32> {positions}, i32 {lane}")
            address = self.emit(f"getelementptr double, ptr %data, i32 {at}")
            value = self.emit(f"load double, ptr {address}")
            result = self.emit(f"insertelement {self.doubles} {result}, double {value}, i32 {lane}")
        return result
