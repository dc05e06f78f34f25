import math
import re

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from shoal.expression.latex import Typesetter, numeral, text
from shoal.expression.parser import parse


def latex(source, names=(), **options):
    return Typesetter(names, **options).latex(parse(source))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("r*N*(1 - N/K)", r"r\, N\, \left(1 - \frac{N}{K}\right)"),
        ("a - (b - c)", "a - (b - c)"),
        ("(a - b) - c", "a - b - c"),
        ("a + (-b)", "a + (-b)"),
        ("-x^2", "-x^{2}"),
        ("(-x)^2", "(-x)^{2}"),
        ("(-2)^x", "(-2)^{x}"),
        ("(a^b)^c", "(a^{b})^{c}"),
        ("x^(1/3)", "x^{1 / 3}"),
        ("-beta*S*I", r"-β\, S\, I"),
        ("delay(x[i], a + 1)", "x_{i}(t - (a + 1))"),
        ("2*3", r"2 \cdot 3"),
        ("2*(1/3)", r"2 \cdot \frac{1}{3}"),
        ("1.5e-7*x", r"1.5\times 10^{-7}\, x"),
        ("catch*price", r"\text{catch} \cdot \text{price}"),
        ("x1 + w_1 + N_max", r"x_{1} + w_{1} + N_{\text{max}}"),
        ("SSB_0 + TR_hat", r"\text{SSB}_{0} + \hat{\text{TR}}"),
        ("alpha_beta + ρ + x_hat", r"α_{β} + ρ + \hat{x}"),
        ('"Birth Rate" + birth_rate', r"\text{Birth Rate} + \text{birth\_rate}"),
        ("p[i,j]*s1[i-1]", r"p_{i,j}\, s_{1,i - 1}"),
        ("log(x) + abs(y)", r"\ln(x) + \left|y\right|"),
        ("0 < x <= 1", r"0 < x \le 1"),
        ("(a or b) and c", r"(a \;\text{or}\; b) \;\text{and}\; c"),
        ("(x > 1)*y", r"(x > 1)\, y"),
        ("sum(x[j], j)*y", r"\left(\sum_{j} x_{j}\right)\, y"),
        ("y*sum(x[j] + 1, j)", r"y\, \sum_{j} (x_{j} + 1)"),
        (
            "if(x > 1, a, if(x > 0, b, 0))",
            r"\begin{cases} a & \;\text{if}\; x > 1 \\ b & \;\text{if}\; x > 0 \\ "
            r"0 & \;\text{otherwise} \end{cases}",
        ),
    ],
)
def test_expression_is_set(source, expected):
    assert latex(source) == expected


def test_different_names_never_look_alike():
    names = ["x1", "x_1", "rho", "ρ", "t", "y", "y2"]
    shown = [latex(word, names, indexed=["y"]) for word in [*names, "time", "y[2]"]]
    assert len(set(shown)) == len(shown)


def test_a_users_function_wins_over_the_built_in_one():
    assert latex("log(x)", ["log"]) == r"\text{log}(x)"


def test_states_of_a_map_are_functions_of_time():
    assert latex("a*x[i]^2", timed=["x"]) == r"a\, x_{i}(t)^{2}"


def test_a_long_sum_comes_in_short_pieces():
    pieces = Typesetter().pieces(parse("exp(" + " + ".join(f"a{i}*x" for i in range(3000)) + ")/2"))
    assert len(pieces) > 1000
    assert max(map(len, pieces)) < 60


def test_text_and_numbers():
    assert text(r"a} \input{x} $") == r"\text{a\} \textbackslash{}input\{x\} \$}"
    assert [numeral(shown) for shown in ("−1.5e−7", "1e5", "12\u202f345", "2.5%", "yes")] == [
        r"-1.5\times 10^{-7}",
        "10^{5}",
        r"12\,345",
        r"2.5\%",
        r"\text{yes}",
    ]


_OPENERS = {r"\frac{": ("((", ")/"), "{": ("(", "))"), "^{": ("**(", ")")}


def as_python(tex):
    """Read the LaTeX by the rules of school algebra, in which a/b c is too unclear to allow."""
    assert not re.search(r"/ \w(\\,| \\cdot)", tex)
    tex = re.sub(r"\\left|\\right", "", tex).replace(r"\,", "*").replace(r"\cdot", "*")
    closers, python = [], ""
    for token in re.findall(r"\\frac\{|\^\{|.", tex):
        if token == "}":
            python += closers.pop()
        elif token in _OPENERS:
            python += _OPENERS[token][0]
            closers.append(_OPENERS[token][1])
        else:
            python += token
    return python


formulas = st.recursive(
    st.sampled_from(["a", "b", "c", "2", "(-3)"]),
    lambda inner: (
        st.builds("({}{}{})".format, inner, st.sampled_from("+-*/*/"), inner)
        | st.builds("(-{})".format, inner)
        | st.builds("({}^2)".format, inner)
        | st.builds("(c^{})".format, inner)
    ),
    max_leaves=9,
)


@settings(max_examples=400)
@given(formulas)
def test_brackets_keep_the_value(source):
    values = {"a": 1.3, "b": -0.7, "c": 1.1}
    try:
        expected = eval(source.replace("^", "**"), dict(values))
    except ArithmeticError:
        assume(False)
    tex = latex(source)
    assume("power" not in tex)
    assert math.isclose(eval(as_python(tex), dict(values)), expected, rel_tol=1e-6, abs_tol=1e-9)
