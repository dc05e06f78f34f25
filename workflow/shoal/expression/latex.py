"""Parsed expressions as LaTeX, in pieces between which a line may break."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from shoal.expression.tree import COMPARISONS, TIME, Expr, node

# Nothing wider than this many characters is set as one piece, a single name aside.
WIDEST = 52
_OR, _AND, _NOT, _COMPARISON, _SUM, _SIGN, _SERIES, _PRODUCT, _FRACTION, _POWER, _ATOM = range(11)
_GREEK = dict(
    zip(
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
            "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        strict=True,
    )
)
_ACCENTS = {"hat": r"\hat{%s}", "bar": r"\bar{%s}", "tilde": r"\tilde{%s}", "star": "%s^{*}"}
_RELATIONS = dict(zip(COMPARISONS, ("<", r"\le", ">", r"\ge", "=", r"\ne"), strict=True))
_OPERATORS = {word: f"\\{word}" for word in ("exp", "sin", "cos", "tan", "tanh", "min", "max")} | {
    "log": r"\ln",
    "log10": r"\log_{10}",
    "asin": r"\arcsin",
    "acos": r"\arccos",
    "atan": r"\arctan",
}
_FENCES = {"abs": ("|", "|"), "floor": (r"\lfloor ", r"\rfloor "), "ceil": (r"\lceil ", r"\rceil ")}
_SPECIAL = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


def text(words: str) -> str:
    """Any text, upright and with no meaning to LaTeX."""
    line = " ".join(words.split())
    return (
        r"\text{" + re.sub(r"[\\^~{}$%&_#]", lambda sign: _SPECIAL.get(sign[0], f"\\{sign[0]}"), line) + "}"
    )


def numeral(shown: str) -> str:
    """A number as it is printed in text, such as ``−1.5e−7`` or ``12.5%``; other text stays text."""
    found = re.fullmatch(r"([-−+]?[0-9.\u202f]+)(?:e\+?([-−]?)0*([0-9]+))?(%?)", shown)
    if not found:
        return text(shown)
    digits = found[1].replace("−", "-").replace("\u202f", r"\,")
    if found[3]:
        digits = ("" if digits == "1" else rf"{digits}\times ") + f"10^{{{'-' * len(found[2])}{found[3]}}}"
    return digits + r"\%" * len(found[4])


@dataclass(frozen=True)
class _Set:
    """A typeset expression, with what its neighbours need to know of it."""

    pieces: tuple[str, ...]
    width: float
    strength: int = _ATOM
    """How tightly its outermost operator binds."""
    tall: bool = False
    wordy: tuple[bool, bool] = (False, False)
    """Whether a product needs a dot before it, and after it."""

    @property
    def whole(self) -> str:
        return " ".join(piece.removeprefix("{}") for piece in self.pieces)


def _joined(parts: Sequence[_Set], signs: Sequence[str], strength: int) -> _Set:
    pieces = list(parts[0].pieces)
    for sign, part in zip(signs, parts[1:], strict=True):
        if sign in (",", r"\,"):
            pieces[-1] += sign + r"\," * (sign == ",")
            pieces += part.pieces
        else:
            pieces += [f"{{}}{sign} {part.pieces[0]}", *part.pieces[1:]]
    width = sum(part.width for part in parts) + sum(0.4 if sign == r"\," else 2.2 for sign in signs)
    tall, wordy = any(part.tall for part in parts), (parts[0].wordy[0], parts[-1].wordy[1])
    found = _Set(tuple(pieces), width, strength, tall, wordy)
    return replace(found, pieces=(found.whole,)) if width <= WIDEST / 3 else found


def _fenced(inner: _Set, left: str = "(", right: str = ")", before: _Set | None = None) -> _Set:
    head = before or _Set(("",), 0)
    width = head.width + inner.width + 1.6
    if width <= WIDEST:
        grow = (r"\left", r"\right") if inner.tall or left != "(" else ("", "")
        pieces = [f"{head.whole}{grow[0]}{left}{inner.whole}{grow[1]}{right}"]
    else:
        pieces = [head.whole + left + inner.pieces[0], *inner.pieces[1:]]
        pieces[-1] += right
    return _Set(tuple(pieces), width, _ATOM, inner.tall, (head.wordy[0], False))


def _at_least(strength: int, part: _Set) -> _Set:
    return part if part.strength >= strength else _fenced(part)


def _prefixed(sign: str, part: _Set, strength: int, width: float) -> _Set:
    pieces = (sign + part.pieces[0], *part.pieces[1:])
    return _Set(pieces, part.width + width, strength, part.tall, (False, part.wordy[1]))


def _spine(tree: Expr, *ops: str) -> tuple[Expr, list[Expr]]:
    """The first operand of a chain such as ``a + b - c``, and its operators from the left."""
    operators = []
    while tree.op in ops:
        operators.append(tree)
        tree = tree.args[0]
    return tree, operators[::-1]


def _letter(word: str) -> str | None:
    return _GREEK.get(word, word if re.fullmatch("[A-Za-zΑ-Ωα-ωϑϕϵ]", word) else None)


def _split(word: str) -> tuple[str, tuple[str, ...]] | None:
    """A name such as ``beta_max``, ``x1`` or ``SSB_0`` as a letter or abbreviation, and its subscripts."""
    found = re.fullmatch(r"([^\W\d_]+)([0-9]*)((?:_[^\W_]+){0,2})", word)
    if not found:
        return None
    is_abbreviation = found[3] and re.fullmatch("[A-Z]{2,3}", found[1])
    if (letter := text(found[1]) if is_abbreviation else _letter(found[1])) is None:
        return None
    parts = [part for part in (found[2], *found[3].split("_")) if part]
    for accent in [part for part in parts if part in _ACCENTS][:1]:
        letter = _ACCENTS[accent] % letter
        parts.remove(accent)
    if sum(len(part) > 3 and part not in _GREEK for part in parts) > 1:
        return None
    return letter, tuple(
        part if re.fullmatch("[0-9]+", part) else _letter(part) or text(part) for part in parts
    )


class Typesetter:
    """Sets the expressions of one model.

    ``names`` are all its own, of which no two may look alike; ``indexed`` take subscripts; ``timed`` are
    written as functions of time; ``limits`` give the last value of each index; ``spaced`` have spaces for
    their underscores.
    """

    def __init__(
        self,
        names: Collection[str] = (),
        *,
        indexed: Collection[str] = (),
        timed: Collection[str] = (),
        spaced: Collection[str] = (),
        limits: Mapping[str, Expr] | None = None,
    ) -> None:
        self._names, self._indexed, self._timed, self._limits = set(names), indexed, timed, limits or {}
        self._spaced = spaced
        self._looks = Counter(_split(word) for word in self._names)
        self.time = text("time") if "t" in self._names else "t"

    def pieces(self, tree: Expr) -> list[str]:
        return list(self._set(tree).pieces)

    def latex(self, tree: Expr) -> str:
        return self._set(tree).whole

    def symbol(self, word: str, subscripts: Sequence[str] = ()) -> str:
        """A name with these subscripts, which are LaTeX."""
        return self._symbol(word, subscripts).whole

    def _symbol(self, word: str, subscripts: Sequence[str] = ()) -> _Set:
        split = _split(word)
        if split and split[1] and word.partition("_")[0].rstrip("0123456789") in self._indexed:
            # Beside x[i], x1 must not pass for its first element.
            split = None if all(len(part) == 1 or part.isdigit() for part in split[1]) else split
        if split is not None and self._looks[split] > 1 and len(word) > 1:
            split = None
        head, own = split or (text(word.replace("_", " ") if word in self._spaced else word), ())
        below = ",".join([*own, *subscripts])
        width = (1.2 if split else 0.95 * len(word)) + 0.7 * len(re.sub(r"\\[a-z]+|[{}]", "", below))
        is_word = not split or r"\text{" in head
        strength = _POWER if head.endswith("^{*}") else _ATOM
        return _Set((head + f"_{{{below}}}" * bool(below),), width, strength, wordy=(is_word, is_word))

    def _set(self, tree: Expr, small: bool = False) -> _Set:
        """In ``small`` type, as in an exponent or a list of cases, a fraction is written with a stroke."""
        op = tree.op
        if op == "number":
            return self._number(tree.value)
        if op == "text":
            return _Set((text(tree.value),), len(tree.value), wordy=(True, True))
        if op in ("name", "index"):
            return self._named(tree)
        if op in ("add", "sub"):
            first, operators = _spine(tree, "add", "sub")
            terms = [_at_least(_SUM, self._set(first, small))]
            terms += [_at_least(_SERIES, self._set(o.args[1], small)) for o in operators]
            return _joined(terms, ["+" if o.op == "add" else "-" for o in operators], _SUM)
        if op in ("mul", "div"):
            return self._product(tree, small)
        if op in ("and", "or", *COMPARISONS):
            return self._condition(tree, small)
        if op == "neg":
            inner = _at_least(_SERIES, self._set(tree.args[0], small))
            return _prefixed("-", inner, _SUM if inner.strength == _SERIES else _SIGN, 1.5)
        if op == "not":
            return _prefixed(r"\text{not}\;", _at_least(_SUM, self._set(tree.args[0], small)), _NOT, 4)
        if op == "pow":
            return self._power(
                _at_least(_ATOM, self._set(tree.args[0], small)), self._set(tree.args[1], True)
            )
        return self._call(tree.value if op == "call" else op, tree, small)

    def _number(self, value: float) -> _Set:
        shown = f"{value:.15g}"
        strength = _SIGN if shown.startswith("-") else _PRODUCT if "e" in shown else _ATOM
        return _Set((numeral(shown),), len(shown) + 2 * ("e" in shown), strength, wordy=(True, False))

    def _named(self, tree: Expr, at: _Set | None = None) -> _Set:
        word = tree.value
        if tree is TIME or (word == "time" and word not in self._names):
            return _Set((self.time,), 1, wordy=(self.time != "t",) * 2)
        subscripts = [self._set(arg, True).whole for arg in tree.args]
        if element := re.fullmatch(r"(.+)\[([^\[\]]+)\]", word):
            word, subscripts = element[1], [numeral(subscript) for subscript in element[2].split(",")]
        found = self._symbol(word.lstrip("$") or word, subscripts)
        return _fenced(at or _Set((self.time,), 1), before=found) if at or word in self._timed else found

    def _product(self, tree: Expr, small: bool) -> _Set:
        first, operators = _spine(tree, "mul", "div")
        factors = [self._set(first, small)]
        for operator in operators:
            right = self._set(operator.args[1], small)
            if operator.op == "mul":
                factors.append(right)
                continue
            top = self._factors(factors)
            if small or top.strength == _FRACTION or max(top.width, right.width) > WIDEST:
                stroke = _joined([_at_least(_PRODUCT, top), _at_least(_FRACTION, right)], ["/"], _SERIES)
                factors = [stroke]
            else:
                fraction = rf"\frac{{{top.whole}}}{{{right.whole}}}"
                factors = [
                    _Set((fraction,), max(top.width, right.width) + 1, _FRACTION, True, (False, False))
                ]
        return self._factors(factors)

    def _factors(self, factors: Sequence[_Set]) -> _Set:
        if len(factors) == 1:
            return factors[0]
        negative = factors[0].strength == _SIGN
        # A sum over an index reaches to the end of its term, so only the last factor may be one.
        series = factors[-1].strength == _SERIES and factors[-1].whole.startswith(r"\sum")
        parts = [
            part
            if (negative and at == 0) or (series and at == len(factors) - 1)
            else _at_least(_PRODUCT, part)
            for at, part in enumerate(factors)
        ]
        signs = [
            r"\cdot" if left.wordy[1] or right.wordy[0] or self._is_mixed(left, right) else r"\,"
            for left, right in pairwise(parts)
        ]
        return _joined(parts, signs, _SIGN if negative else _SERIES if series else _PRODUCT)

    @staticmethod
    def _is_mixed(left: _Set, right: _Set) -> bool:
        """Whether the two would read as a mixed number."""
        return left.whole[-1].isdigit() and right.strength == _FRACTION

    def _condition(self, tree: Expr, small: bool) -> _Set:
        if tree.op in COMPARISONS:
            sides = [_at_least(_SUM, self._set(arg, small)) for arg in tree.args]
            return _joined(sides, [_RELATIONS[tree.op]], _COMPARISON)
        before, operators = _spine(tree, tree.op)
        parts, signs = [_at_least(_NOT, self._set(before, small))], []
        for test in (operator.args[1] for operator in operators):
            both = before.op in COMPARISONS and test.op in COMPARISONS
            if tree.op == "and" and both and before.args[1] is test.args[0]:  # a < b < c
                signs.append(_RELATIONS[test.op])
                parts.append(_at_least(_SUM, self._set(test.args[1], small)))
            else:
                signs.append(rf"\;\text{{{tree.op}}}\;")
                parts.append(_at_least(_NOT, self._set(test, small)))
            before = test
        return _joined(parts, signs, _AND if tree.op == "and" else _OR)

    def _power(self, base: _Set, exponent: _Set) -> _Set:
        if 0.7 * exponent.width > WIDEST / 2:
            return _fenced(_joined([base, exponent], [","], _OR), before=_Set((text("power"),), 5))
        pieces = (*base.pieces[:-1], f"{base.pieces[-1]}^{{{exponent.whole}}}")
        return _Set(pieces, base.width + 0.7 * exponent.width, _POWER, base.tall, base.wordy)

    def _call(self, word: str, tree: Expr, small: bool) -> _Set:
        built_in = tree.op != "call" or word not in self._names
        if built_in and word == "sum" and len(tree.args) > 1 and all(a.op == "name" for a in tree.args[1:]):
            return self._series(tree, small)
        if built_in and word == "if" and len(tree.args) == 3 and not small:
            return self._cases(tree)
        if (
            built_in
            and word == "delay"
            and len(tree.args) == 2
            and tree.args[0].op in ("name", "index")
            and tree.args[0].value not in ("time", TIME.value)
        ):
            return self._named(tree.args[0], self._set(node("sub", (TIME, tree.args[1])), small))
        args = [self._set(arg, small) for arg in tree.args] or [_Set(("",), 0)]
        inner = _joined(args, [","] * (len(args) - 1), _OR)
        if built_in and word in _FENCES:
            return _fenced(inner, *_FENCES[word])
        if built_in and word == "sqrt" and inner.width <= WIDEST:
            return _Set((rf"\sqrt{{{inner.whole}}}",), inner.width + 2, _POWER, inner.tall)
        if built_in and word in _OPERATORS:
            return _fenced(inner, before=_Set((_OPERATORS[word],), len(word)))
        return _fenced(inner, before=self._symbol(word))

    def _series(self, tree: Expr, small: bool) -> _Set:
        signs = ""
        for index in tree.args[1:]:
            letter, last = self.symbol(index.value), self._limits.get(index.value)
            signs += (
                rf"\sum_{{{letter}}} "
                if last is None
                else rf"\sum_{{{letter}=1}}^{{{self._set(last, True).whole}}} "
            )
        term = _at_least(_SERIES, self._set(tree.args[0], small))
        return replace(_prefixed(signs, term, _SERIES, 3 * (len(tree.args) - 1)), tall=True)

    def _cases(self, tree: Expr) -> _Set:
        rows = []
        while (tree.op == "if" or (tree.op == "call" and tree.value == "if")) and len(tree.args) == 3:
            rows.append((self._set(tree.args[1], True), self._set(tree.args[0], True)))
            tree = tree.args[2]
        last = self._set(tree, True)
        width = max(last.width, *(row[0].width for row in rows)) + max(6, *(row[1].width for row in rows)) + 7
        if width > WIDEST or len(rows) > 12:
            parts = [part for value, test in rows for part in (value, _at_least(_COMPARISON, test))]
            signs = [r"\;\text{if}\;", r"\text{, else}\;"] * len(rows)
            return _fenced(_joined([*parts, last], signs, _OR))
        lines = [rf"{value.whole} & \;\text{{if}}\; {test.whole}" for value, test in rows]
        body = r" \\ ".join([*lines, rf"{last.whole} & \;\text{{otherwise}}"])
        return _Set((rf"\begin{{cases}} {body} \end{{cases}}",), width, _SUM - 1, True)
