"""The compiled engine against the NumPy evaluator."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shoal.engine import kernel, layout
from shoal.engine.elimination import Elimination
from shoal.engine.program import ProgramBuilder, item
from shoal.engine.threads import using_threads
from shoal.expression.arrays import array_name, constant, element, scatter, stack, take, total
from shoal.expression.tree import PRIMITIVES, LookupTable, apply, lookup, name, number

# What IEEE 754 or this package defines to the last bit.
INEXACT = ("exp", "log", "log10", "pow", "sin", "cos", "tan", "asin", "acos", "atan", "tanh")
EXACT = [op for op in PRIMITIVES if op not in (*INEXACT, "exp2i", "exponent", "random", "mix")]
TABLES = [
    LookupTable((-1.0, 0.0, 0.5, 2.0, 3.0), (4.0, 1.0, 2.0, -1.0, 0.0), shape)
    for shape in ("linear", "hold", "extrapolate")
]
AWKWARD = [0.0, 1.0, -1.0, 0.5, 2.0, np.inf, -np.inf, np.nan, 1e-310, 1e308, 709.7, 710.0, -745.0, -746.0]
X = np.r_[np.repeat(AWKWARD, len(AWKWARD)), np.random.default_rng(1).normal(0, 3, 200)]
Y = np.r_[np.tile(AWKWARD, len(AWKWARD)), np.random.default_rng(2).normal(0, 3, 200)]
REGISTERS = [name("$register 0"), name("$register 1")]


def branches(inner):
    operation = st.sampled_from(EXACT).flatmap(
        lambda op: st.lists(inner, min_size=PRIMITIVES[op], max_size=PRIMITIVES[op]).map(
            lambda args: apply(op, *args)
        )
    )
    return operation | st.builds(lookup, st.sampled_from(TABLES), inner)


trees = st.recursive(
    st.sampled_from([*REGISTERS, name("p"), number(2), number(-0.3)]), branches, max_leaves=12
)


def once(*expressions):
    builder = ProgramBuilder()
    assert builder.registers([name("x"), name("y")]) == REGISTERS
    results = builder.registers([0] * len(expressions))
    builder.assign(zip(results, expressions, strict=True))
    return builder.finish(number(1), {"all": stack(results)})


@settings(max_examples=60)
@given(st.lists(trees, min_size=4, max_size=4), st.booleans())
def test_random_trees_give_the_same_bits(by_numpy, expressions, interpreted):
    program, inputs = once(*expressions), {"x": X, "y": Y, "p": 0.25}
    compiled = kernel.run(program, inputs, len(X), interpreted=interpreted).outputs["all"]
    np.testing.assert_array_equal(compiled, by_numpy(program, inputs, len(X)).outputs["all"])


@pytest.mark.parametrize("op", INEXACT)
def test_functions_agree_to_rounding(by_numpy, op):
    program, inputs = once(apply(op, *REGISTERS[: PRIMITIVES[op]])), {"x": X, "y": Y}
    expected = by_numpy(program, inputs, len(X)).outputs["all"]
    np.testing.assert_allclose(
        kernel.run(program, inputs, len(X)).outputs["all"], expected, rtol=1e-15, atol=1e-323
    )


@pytest.mark.parametrize("op", ["log", "sin", "cos"])
def test_vector_functions_give_the_bits_of_the_c_library(op):
    random = np.random.default_rng(5)
    near = np.pi / 2 * random.integers(-99, 99, 50_000) if op != "log" else 1
    near = near + random.normal(size=50_000) * 10.0 ** random.uniform(-16, 0, 50_000)
    x = np.r_[X, near, random.uniform(0, 7, 300_000), np.exp(random.uniform(-30, 14, 100_000))]
    x = x[np.isfinite(x) & ((x > 0) | (op != "log"))]
    program, expected = once(apply(op, REGISTERS[0])), list(map(getattr(math, op), x.tolist()))
    for lanes in (4, 16):
        found = kernel.run(program, {"x": x, "y": 0}, len(x), lanes=lanes).outputs["all"][:, 0]
        np.testing.assert_array_equal(found, expected)


def test_exp_is_within_one_unit_in_the_last_place():
    x = np.random.default_rng(3).uniform(-700, 700, 200_000)
    found = kernel.run(once(apply("exp", REGISTERS[0])), {"x": x, "y": 0}, len(x)).outputs["all"][:, 0]
    assert np.max(np.abs(found - np.exp(x.astype(np.longdouble))) / np.spacing(found)) <= 1


def chaotic_program():
    """Cells stop at different times, so lanes are refilled; every statement is used."""
    builder = ProgramBuilder()
    x, count, extra = builder.registers([name("x"), 0, 0])
    with builder.repeat(3):
        builder.assign({x: 4 * x * (1 - x)})
    with builder.when(x > 0.5):
        builder.assign({extra: extra + apply("random", 1, name("x"), count, 0) * item(count)})
    builder.record(x < 0.9, count, stack([x, extra]), 2)
    builder.assign({count: count + 1})
    return builder.finish(count >= name("rounds"), {"all": stack([x, extra * 2])})


@pytest.mark.parametrize(
    ("lanes", "interpreted", "threads"),
    [(4, False, 1), (8, False, 3), (16, False, 1), (16, True, 2), (1, False, 1)],
)
def test_lanes_threads_and_the_interpreter_change_no_bit(by_numpy, lanes, interpreted, threads):
    inputs = {"x": np.linspace(0.01, 0.99, 777), "rounds": np.arange(777) % 40}
    options = {"rows": 30, "items": [3.0, 1.0, 4.0, 1.5]}
    with using_threads(threads):
        batch = kernel.run(chaotic_program(), inputs, 777, lanes=lanes, interpreted=interpreted, **options)
    expected = by_numpy(chaotic_program(), inputs, 777, **options)
    np.testing.assert_array_equal(batch.outputs["all"], expected.outputs["all"])
    np.testing.assert_array_equal(batch.records, expected.records)


def test_a_batch_resumes_from_its_registers():
    program, inputs = chaotic_program(), {"x": np.linspace(0.01, 0.99, 64)}
    first = kernel.run(program, inputs | {"rounds": 7}, 64)
    resumed = kernel.run(program, inputs | {"rounds": 20}, 64, resume=first.registers)
    whole = kernel.run(program, inputs | {"rounds": 20}, 64)
    np.testing.assert_array_equal(resumed.outputs["all"], whole.outputs["all"])


def array_program(size):
    """Every operation on arrays, and a function that is called twice."""
    builder, index = ProgramBuilder(), np.arange(size)
    x, count = builder.register(array_name("x", size), size), builder.register(0)
    y = array_name("y", size)
    mixed = scatter(take(y, np.tile(index, 3)) * constant(np.arange(3 * size) % 5), np.repeat(index, 3), size)
    pair = take(stack([element(y, 0) * name("p"), total(y, size)]), index % 2)
    function = builder.function(lookup(TABLES[0], mixed / 9) + pair / (1 + y * y * size), [y])
    builder.assign({x: function(function(x) - take(x, index[::-1])), count: count + 1})
    builder.record(count < 3, count, x, size)
    return builder.finish(count >= name("rounds"), {"x": x})


@pytest.mark.parametrize(("size", "unrolled"), [(5, True), (5, False), (40, True), (40, False)])
@pytest.mark.parametrize(("lanes", "interpreted"), [(1, False), (4, False), (4, True)])
def test_arrays_give_the_same_bits_as_loops_or_written_out(
    by_numpy, monkeypatch, size, unrolled, lanes, interpreted
):
    monkeypatch.setattr(layout, "_LARGEST_UNROLLED", 10**6 * unrolled)
    inputs = {
        "x": np.random.default_rng(0).normal(size=(9, size)),
        "p": np.arange(9),
        "rounds": np.arange(9) % 5,
    }
    batch = kernel.run(array_program(size), inputs, 9, rows=3, lanes=lanes, interpreted=interpreted)
    expected = by_numpy(array_program(size), inputs, 9, rows=3)
    np.testing.assert_array_equal(batch.outputs["x"], expected.outputs["x"])
    np.testing.assert_array_equal(batch.records, expected.records)


@pytest.mark.parametrize(("size", "density"), [(1, 1), (4, 0.5), (6, 1), (60, 0.04), (60, 1)])
def test_sparse_systems_are_solved_as_lapack_solves_them(size, density):
    random = np.random.default_rng(size)
    rows, columns = np.nonzero(random.random((size, size)) < density)
    entries, right = random.normal(size=(5, len(rows))), random.normal(size=(5, size))
    plan, builder = Elimination(rows, columns, size), ProgramBuilder()
    x, shift = builder.register(array_name("right", size), size), builder.register(size + 3)
    builder.assign({x: plan.solver()(x, plan.factorise(shift, array_name("entries", len(rows))))})
    found = kernel.run(builder.finish(number(1), {"x": x}), {"entries": entries, "right": right}, 5)
    matrices = np.tile(np.eye(size) * (size + 3), (5, 1, 1))
    matrices[:, rows, columns] -= entries
    np.testing.assert_allclose(
        found.outputs["x"], np.linalg.solve(matrices, right[..., None])[..., 0], rtol=1e-9
    )


def test_a_shuffled_ring_with_a_running_total_is_eliminated_in_linear_time():
    order = np.random.default_rng(0).permutation(2000)
    rows = np.r_[order, np.roll(order, 1), np.full(2000, 2000)]
    columns = np.r_[np.roll(order, 1), order, order]
    assert Elimination(rows, columns, 2001).work < 30 * 2000
