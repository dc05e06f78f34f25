"""The draws of whole numbers and the normal distribution's functions, against SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import shoal
from shoal.engine import kernel
from shoal.engine.program import ProgramBuilder
from shoal.expression import functions, special
from shoal.expression.derivative import tangent
from shoal.expression.evaluate import evaluate
from shoal.expression.tree import ONE, name, substitute

A, B = name("a"), name("b")
PROGRAMS = {}


def drawn(word, count, a, b=0.0, **options):
    """By the engine, where the arguments are registers, and the tree and inputs that give the same by NumPy."""
    args = [A] if word == "poisson" else [A, B]
    tree = functions.draw(word, args, 3)
    if word not in PROGRAMS:
        builder = ProgramBuilder()
        first, second, result = builder.registers([A, B, 0])
        builder.assign({result: substitute([tree], {"a": first, "b": second})[0]})
        PROGRAMS[word] = builder.finish(ONE, {"draw": result})
    inputs = {"a": a, "b": b, "$seed": 1, "$run": np.arange(count), "$time": 2}
    return kernel.run(PROGRAMS[word], inputs, count, **options).outputs["draw"], tree, inputs


CASES = [
    *(("poisson", (mean,), stats.poisson(mean)) for mean in (1e-4, 0.3, 9.99, 10, 37.5, 1e4, 1e9)),
    *(
        ("binomial", pair, stats.binom(*pair))
        for pair in [
            (1, 0.5),
            (7, 0.9),
            (19, 0.5),
            (20, 0.5),
            (60, 0.8),
            (1e9, 2e-9),
            (1e9, 2e-8),
            (2e9, 0.5),
        ]
    ),
    *(
        ("negative_binomial", (mean, phi), stats.nbinom(phi, phi / (phi + mean)))
        for mean, phi in [(1e-3, 1), (4, 0.05), (4, 1), (300, 2.5), (1e9, 0.5), (20, 1e8)]
    ),
]


@pytest.mark.parametrize(("word", "args", "law"), CASES, ids=[f"{word}{args}" for word, args, _ in CASES])
def test_counts_have_their_distributions_into_the_tails(word, args, law):
    count, tails = 400_000, np.array([3e-5, 3e-4, 3e-3])
    draws = drawn(word, count, *args)[0]
    assert (draws == np.floor(draws)).all()
    edges = np.unique(law.ppf([*tails, *np.linspace(0.02, 0.98, 49), *(1 - tails)]))
    expected = count * np.diff([0, *law.cdf(edges), 1])
    found = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    possible = expected > 0
    assert not found[~possible].any()
    assert stats.chisquare(found[possible], expected[possible]).pvalue > 1e-3


def test_a_mean_of_one_in_a_million():
    once = 1 - stats.poisson(1e-6).pmf(0)
    tree = functions.counts.poisson(A, 1e-6)
    assert evaluate(tree, {"a": [1 - 1.001 * once, 1 - 0.999 * once, 1 - 4e-13]}).tolist() == [0, 1, 2]


@pytest.mark.parametrize("word", functions.COUNTS)
def test_numpy_and_every_kernel_draw_the_same(word):
    a = np.round(np.geomspace(0.4, 1e9, 200))
    b = np.resize([0.0, 1.0, 0.3, 0.99, 1e-7] if word == "binomial" else [0.2, 7.0], 200)
    draws, tree, inputs = drawn(word, 200, a, b)
    np.testing.assert_array_equal(draws, evaluate(tree, inputs))
    np.testing.assert_array_equal(draws, drawn(word, 200, a, b, lanes=1, interpreted=True)[0])
    if word == "binomial":
        assert (draws[b == 0] == 0).all()
        assert (draws[b == 1] == a[b == 1]).all()


def test_the_normal_distribution():
    z = np.linspace(-37, 8, 901)
    error = np.abs(evaluate(special.normal_cdf(A), {"a": z}) / stats.norm.cdf(z) - 1)
    assert (error < 3e-15 + 3e-16 * z * z).all()  # far out, the rounding of z itself counts
    (slope,) = tangent([special.normal_cdf(A)], {"a": ONE})
    np.testing.assert_allclose(evaluate(slope, {"a": z}), stats.norm.pdf(z), rtol=1e-13)
    u = np.r_[np.geomspace(2.0**-53, 0.5, 500), 1 - np.geomspace(2.0**-53, 0.49, 500)]
    np.testing.assert_allclose(evaluate(special.gaussian(A), {"a": u}), stats.norm.ppf(u), rtol=1e-11)


def test_the_functions_in_a_study(run):
    values = {f"r{i}": f"round({x})" for i, x in enumerate([2.5, -2.5, 0.49999999999999994, -0.2, 7])}
    values |= {"pdf": "normal_pdf(1, 3, 2)", "cdf": "normal_cdf(1, 3, 2)"}
    found = run({"parameters": {"a": 1}}, kind="values", values=values).summary
    assert [found[f"r{i}"] for i in range(5)] == [3, -3, 0, 0, 7]
    assert (found["pdf"], found["cdf"]) == approx(
        (stats.norm(3, 2).pdf(1), stats.norm(3, 2).cdf(1)), rel=1e-14
    )


def test_a_user_s_own_name_wins(run):
    model = {"kind": "map", "parameters": {"round": 2, "poisson": 3}, "initial": {"N": 1}}
    found = run(model | {"equations": {"N": "N*round + poisson"}}, kind="simulate", until=1)
    assert found.summary["final.N"] == 5


def test_demographic_noise_gives_the_risk_of_the_generating_function(run):
    model = {"kind": "map", "initial": {"N": 5}, "equations": {"N": "binomial(N, 0.7) + poisson(0.3*N)"}}
    found = run(model, kind="risk", event="N < 1", until=20, runs=100_000).summary
    assert found["probability"] == approx(0.42248, abs=0.005)


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("binomial(N, 0.5 + time/4)", "at time 3, .*probability of binomial in the equation for N is 1.25"),
        ("if(binomial(N, 1.5) > 0, N, 0)", "probability of binomial in the equation for N is 1.5"),
        ("binomial(N/2, 0.5)", "n of binomial in the equation for N is 2.5, .*round"),
        ("poisson(N - 6)", "mean of poisson in the equation for N is -1"),
        ("negative_binomial(N, 0)", "phi of negative_binomial in the equation for N is 0"),
    ],
)
def test_a_wrong_argument_names_its_equation(run, equation, message):
    with pytest.raises(shoal.AnalysisError, match=message):
        run({"kind": "map", "initial": {"N": 5}, "equations": {"N": equation}}, kind="simulate", until=9)


def test_a_draw_in_a_branch_that_is_not_taken_does_no_harm(run):
    model = {"kind": "map", "initial": {"N": 0}, "equations": {"N": "if(N > 0, binomial(N, 1/N), 0)"}}
    assert run(model, kind="simulate", until=3).summary["final.N"] == 0


COUNTDOWN = {"kind": "map", "initial": {"N": 5}, "equations": {"N": "N - 1"}}
SURVEYED = COUNTDOWN | {"variables": {"seen": "poisson(N)", "found": "seen > 0"}}


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (
            {"at": 3, "set": {"N": "binomial(N, 1.5) > 0"}},
            "time 3, where N = 2, .*N in the event cull is 1.5",
        ),
        ({"at": 4, "set": {"N": "binomial(N, 1.5)"}}, "time 4, where N = 1, .*N in the event cull is 1.5"),
        ({"when": "poisson(2 - time) > 99", "set": {"N": 0}}, "time 3, .*for the event cull is -1"),
    ],
)
def test_a_wrong_argument_in_an_event(run, event, message):
    events = {"later": {"at": 9, "set": {"N": "poisson(time - 8)"}}, "cull": event}
    with pytest.raises(shoal.AnalysisError, match=message):
        run(COUNTDOWN | {"events": events}, kind="simulate", until=4)


@pytest.mark.parametrize(
    "measure", ["final(found)", "at(found, 6)", "total(found)", "peak(found)", "first_time(seen > 99)"]
)
def test_a_wrong_argument_in_a_measure(run, measure):
    with pytest.raises(shoal.AnalysisError, match=r"at time 6, .*in the equation for seen is -1"):
        run(SURVEYED, kind="values", until=6, values={"it": measure})


def test_a_wrong_argument_counts_only_where_it_is_read(run):
    measures = {"it": "at(seen, 5) + total(seen, 5, 5) + peak(seen, 5, 5) + first_time(seen < 99) + final(N)"}
    assert run(SURVEYED, kind="sweep", over={"N": [5]}, until=8, measures=measures).table["it"][0] == -3
    found = run(SURVEYED, kind="simulate", until=7)
    assert list(found.table["found"].isna()) == [False] * 6 + [True] * 2
    assert "'seen' is empty in some rows: at time 6, where N = -1, the mean of poisson" in found.notes[0]
