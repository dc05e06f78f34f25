"""Noise in ODEs and Gillespie's method, against exact moments and the master equation."""

import math
from random import Random

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import shoal
from shoal.expression.evaluate import Evaluator
from shoal.expression.intervals import Interval, enclosures
from shoal.expression.special import normal_cdf
from shoal.expression.tree import PRIMITIVES, TIME, LookupTable, apply, lookup, name, number, walk
from shoal.model.model import Stepping
from shoal.solvers import failures, runs
from shoal.solvers.system import System
from shoal.study.study import Study

RUNS = 40_000
GROWTH = {
    "kind": "ode",
    "parameters": {"mu": 0.3, "sigma": 0.4},
    "initial": {"X": 2},
    "equations": {"X": "mu*X"},
}
GROWTH |= {"noise": {"X": "sigma*X"}}


def individuals(stocks, **flows):
    """Each flow is its source, its target and its rate."""
    keyed = {
        key: {
            word: value for word, value in zip(("from", "to", "rate"), flow, strict=True) if value is not None
        }
        for key, flow in flows.items()
    }
    return {"stocks": stocks, "flows": keyed, "run": {"method": "gillespie"}}


@pytest.fixture
def sample(run):
    def values(model, *measures, **settings):
        named = {f"m{i}": measure for i, measure in enumerate(measures)}
        table = run(model, **{"kind": "ensemble", "runs": RUNS, "measures": named} | settings).table
        return [table[key].to_numpy() for key in named]

    return values


def has_moments(values, mean, variance):
    """Within four standard errors."""
    for own, expected in ((values, mean), ((values - mean) ** 2, variance)):
        assert own.mean() == approx(expected, abs=4 * own.std() / math.sqrt(len(own)))


@pytest.mark.parametrize("settings", [{"dt": 0.002}, {"method": "rk4", "dt": 0.005}])
def test_geometric_brownian_motion(sample, settings):
    (x,) = sample(GROWTH, "final(X)", until=1, **settings)
    has_moments(x, 2 * math.exp(0.3), 4 * math.exp(0.6) * math.expm1(0.16))
    has_moments(np.log(x), math.log(2) + 0.3 - 0.08, 0.16)


@pytest.mark.parametrize(
    "analysis",
    [
        {"kind": "ensemble", "measures": {"X": "final(X)"}, "fan": 0},
        {"kind": "values", "values": {"X": "final(X)"}},
        {"kind": "sweep", "over": {"mu": [0, 1]}, "measures": {"X": "final(X)"}},
    ],
)
def test_a_step_that_biases_a_mean_is_noted(run, analysis):
    """The mean of Euler's method is 2 (1 + dt)^(2/dt)."""
    (note,) = run(GROWTH, **analysis, set={"mu": 1}, runs=4000, until=2, dt=0.5).notes
    assert float(note.split("rises by about ")[1].split(",")[0]) == approx(2 * (1.25**8 - 1.5**4), abs=0.1)
    assert not run(GROWTH, **analysis, set={"mu": 1}, runs=4000, until=2, dt=0.002).notes


def test_half_steps_share_the_noise_of_whole_ones(run, write):
    """Brownian motion has no error at its steps, but a long step misses a brief dip."""
    model = {"kind": "ode", "start": 0.7, "initial": {"x": 0}, "equations": {"x": 0}, "noise": {"x": 1}}
    assert "biases the probability" in run(model, kind="risk", event="x < -1", until=2.7, dt=0.1).notes[0]
    blueprint = Study(write({"models": {"m": model}})).models.build("m")
    whole, halves = (
        System(blueprint, stepping).trajectories([name("x")], 0.7 + np.arange(30) * 0.3)[0]
        for stepping in (Stepping("euler", 0.3), Stepping("euler", 0.15, halved=True))
    )
    assert halves == approx(whole, abs=1e-13)


def test_each_element_has_a_wiener_process_of_its_own(sample):
    model = {
        "kind": "ode",
        "indices": {"i": 3},
        "initial": {"x[i]": 0},
        "equations": {"x[i]": 0},
        "noise": {"x": 2},
    }
    first, whole, later = sample(model, "at(x[1], 1)", "at(sum(x[i], i), 1)", "final(x[1])", until=2, dt=0.25)
    has_moments(whole, 0, 12)
    has_moments(first * (later - first), 0, 16)
    assert stats.kstest(first / 2, "norm").pvalue > 1e-3


def test_demographic_noise_stops_at_zero(run):
    """Feller's diffusion dies out by time t with probability exp(-2 x/t)."""
    model = GROWTH | {"initial": {"X": 1}, "equations": {"X": 0}, "noise": {"X": "sqrt(X)"}}
    found = run(model, kind="ensemble", runs=10_000, until=2, dt=0.001, measures={"lost": "final(X) == 0"})
    assert found.summary["mean.lost"] == approx(math.exp(-1), abs=0.02)
    assert any("has a root" in note for note in found.notes)


def test_noise_with_a_delay_and_in_stocks(sample):
    model = {"stocks": {"x": 1}, "flows": {"back": {"from": "x", "rate": "delay(x, 1)"}}, "noise": {"x": 0.5}}
    (x,) = sample(model, "final(x)", until=2, dt=0.002, runs=10_000)
    has_moments(x, -0.5, 0.25 * (1 + 1 / 3))


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {}, "run in fixed steps.*Add 'dt'"),
        ({"kind": "map"}, {}, "noise.*write the draw in the equation"),
        ({"noise": {"mu": 1}}, {"dt": 1}, "'mu' is a parameter, not a state"),
        ({"noise": {}}, {"method": "gillespie"}, "Write the model with 'stocks' and 'flows'"),
    ],
)
def test_refusals(change, settings, message):
    analyses = {"it": {"kind": "simulate", "until": 1, **settings}}
    with pytest.raises(shoal.StudyError, match=f"(?s){message}"):
        shoal.load({"models": {"m": GROWTH | change}, "analyses": analyses})


def test_birth_and_death(sample):
    model = individuals({"N": 10}, birth=(None, "N", "N"), death=("N", None, "0.8*N"))
    n, lived = sample(model, "final(N)", "total(N)", until=3)
    grown = math.exp(0.6)
    has_moments(n, 10 * grown, 10 * 9 * grown * (grown - 1))
    lost = (0.8 * (grown - 1) / (grown - 0.8)) ** 10
    has_moments(n == 0, lost, lost * (1 - lost))
    assert lived.mean() == approx(50 * (grown - 1), abs=4 * lived.std() / math.sqrt(RUNS))


def test_dimerisation(sample):
    model = individuals({"D": 0}, bind=(None, "D", "0.0005*P*(P - 1)"), split=("D", None, "0.01*D"))
    (found,) = sample(model | {"variables": {"P": "100 - 2*D"}}, "final(D)", until=20)
    d = np.arange(51.0)
    generator = np.diag((0.0005 * (100 - 2 * d) * (99 - 2 * d))[:-1], 1) + np.diag(0.01 * d[1:], -1)
    law = expm(20 * (generator - np.diag(generator.sum(axis=1))))[0]
    has_moments(found, law @ d, law @ d**2 - (law @ d) ** 2)


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("8", lambda t: 8),
        ("8*(1 + sin(3*time))", lambda t: 8 * (1 + math.sin(3 * t))),
        ("1e5*pulse(4, 1e-4)", None),
        ("900*exp(-((time - 4)/0.005)^2)", lambda t: 900 * math.exp(-(((t - 4) / 0.005) ** 2))),
        ("season(mod(time, 2))", lambda t: np.interp(t % 2, [0, 0.9, 1, 1.1], [0, 0, 200, 0])),
    ],
)
def test_immigration_and_death_give_a_poisson_count(sample, rate, function):
    model = individuals({"N": 0}, arrive=(None, "N", rate), die=("N", None, "0.5*N"))
    model["lookups"] = {"season": {"x": [0, 0.9, 1, 1.1], "y": [0, 0, 200, 0]}}
    (n,) = sample(model, "final(N)", until=5, runs=20_000)
    bends = [0.9, 1, 1.1, 2.9, 3, 3.1, 3.97, 4.03, 4.9]
    mean = quad(lambda t: function(t) * math.exp((t - 5) / 2), 0, 5, points=bends)[0] if function else 6.0655
    has_moments(n, mean, mean)


def test_events_and_measures_that_read_the_time(sample):
    model = individuals({"N": 1}, die=("N", None, "N"))
    first, discounted = sample(model, "first_time(N < 1 or time > 2)", "total(N*exp(-time))", until=2.5)
    assert first.max() == approx(2, rel=1e-12)
    early = first < 1.99
    assert discounted[early] == approx(-np.expm1(-first[early]), abs=1e-10)
    has_moments(first, 1 - math.exp(-2), 2 - 6 * math.exp(-2) - (1 - math.exp(-2)) ** 2)
    stocked = model | {"events": {"stock": {"every": 1, "set": {"N": "N + 20"}}}}
    (n,) = sample(stocked, "final(N)", until=2.5)
    shares, counts = np.exp([-2.5, -1.5, -0.5]), np.array([1, 20, 20])
    has_moments(n, counts @ shares, counts @ (shares * (1 - shares)))
    rescued = individuals({"N": 1, "C": 0}, die=("N", None, "N"))
    rescued["events"] = {"rescue": {"when": "N < 1", "set": {"N": 1, "C": "C + 1"}}}
    count, lowest = sample(rescued, "final(C)", "trough(N)", until=3)
    has_moments(count, 3, 3)
    assert (lowest == 1).all()


def test_an_event_draws_anew_at_each_firing(sample, run):
    model = individuals({"N": 100}, die=("N", None, "0.1*N"))
    (n,) = sample(
        model | {"events": {"cull": {"every": 1, "set": {"N": "binomial(N, 0.5)"}}}}, "final(N)", until=2
    )
    share = math.exp(-0.2) / 4
    has_moments(n, 100 * share, 100 * share * (1 - share))
    clock = {"kind": "ode", "initial": {"x": 0, "y": 0}, "equations": {"x": 1, "y": 0}}
    clock["events"] = {"kick": {"when": "x > 0.3", "set": {"x": 0, "y": "y + normal(1, 2)"}}}
    has_moments(*sample(clock, "final(y)", until=1), 3, 12)
    found = [
        run(clock, kind="simulate", until=1, **own)
        for own in ({}, {"every": 0.5}, {"method": "euler", "dt": 0.01})
    ]
    assert len({own.summary["final.y"] for own in found}) == 1
    assert not found[0].notes


SIR = individuals({"S": 95, "I": 5, "R": 0}, infection=("S", "I", "S*I/200"), recovery=("I", "R", "0.2*I"))


def test_a_path_is_the_same_whatever_is_read_and_its_ledger_counts_events(run):
    fine, coarse = (run(SIR, kind="simulate", until=30, every=every, seed=4) for every in (0.01, 10))
    assert fine.summary == coarse.summary
    assert fine.summary["ledger.moved.recovery"] == fine.summary["final.R"] > 0
    assert (fine.table["S"] + fine.table["I"] + fine.table["R"] == 100).all()
    assert not fine.notes
    assert (
        run(SIR, kind="values", until=60, seed=4, values={"R": "at(R, 30)"}).summary["R"]
        == fine.summary["final.R"]
    )


def test_the_same_model_is_an_ode(run):
    found = run(SIR, kind="simulate", method="auto", until=300).summary["final.S"]
    assert math.log(found / 95) == approx(2.5 * (found - 100) / 100, rel=1e-8)


def test_equilibria_leave_chance_out_and_say_so(run):
    model = individuals({"N": 0}, arrive=(None, "N", 7), die=("N", None, "2*N"))
    found = run(model, kind="values", values={"N": "steady(N)"})
    assert found.summary["N"] == approx(3.5)
    assert "without chance" in found.notes[0]
    with pytest.raises(shoal.StudyError, match="whole individuals"):
        run(model, kind="values", values={"rate": "lyapunov()"})


def test_an_empty_stock_gives_nothing(run):
    found = run(individuals({"N": 3}, catch=("N", None, 5)), kind="simulate", until=10)
    assert (found.summary["final.N"], found.summary["ledger.moved.catch"]) == (0, 3)
    assert "not zero when N is empty" in found.notes[0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (individuals({"N": 2.5}, die=("N", None, "N")), "the stock N is 2.5"),
        (individuals({"N": 20}, grow=(None, "N", "N*(1 - N/10)")), "the rate of the flow grow is -20"),
        (individuals({"N": 20}, grow=(None, "N", "9*cos(time)")), "the rate of the flow grow is -"),
        (SIR | {"events": {"half": {"at": 0, "set": {"S": "S/2"}}}}, "the stock S is 47.5"),
    ],
)
def test_what_is_not_whole_individuals_is_named(run, model, message):
    with pytest.raises(shoal.AnalysisError, match=message):
        run(model, kind="simulate", until=10)


def test_too_many_events_name_the_flow(run, monkeypatch):
    monkeypatch.setattr(runs.record, "__defaults__", (1000, 0))
    monkeypatch.setattr(failures, "MOST_STEPS", 1000)
    with pytest.raises(shoal.AnalysisError, match=r"over 1,000 events.*the flow birth"):
        run(individuals({"N": 20}, die=("N", None, "N"), birth=(None, "N", "3*N")), kind="simulate", until=50)


def test_an_explosion_is_reported_from_the_first_runs(run, monkeypatch):
    monkeypatch.setattr(runs.record, "__defaults__", (1000, 0))
    model = individuals({"N": 20}, birth=(None, "N", "b*N")) | {"parameters": {"b": 1}}
    for analysis in ({"kind": "ensemble", "measures": {"N": "final(N)"}}, {"kind": "risk", "event": "N < 1"}):
        with pytest.raises(shoal.AnalysisError, match=r"16 of the first 16 runs failed.*the flow birth"):
            run(model, **analysis, until=50)
    table = run(
        model, kind="sweep", over={"b": [1, 0.01]}, runs=1000, until=50, measures={"N": "final(N)"}
    ).table
    assert table["status"][0].startswith("in a first trial, 16 of 16 runs failed")
    assert table["N"][1] == approx(20 * math.exp(0.5), abs=4 * table["se.N"][1])


def test_a_varied_stock_is_whole(run):
    model = individuals({"N": "N0"}, die=("N", None, "0*N")) | {"parameters": {"N0": 1}}
    table = run(model, kind="sweep", over={"N": [0.07 * 100]}, until=1, measures={"n": "final(N)"}).table
    assert table["n"][0] == 7
    found = run(model, kind="optimise", within={"N0": [1, 20]}, until=1, minimise="(final(N) - 7.3)^2")
    assert found.summary["best.N0"] == 7


def test_a_conveyor_is_refused(refusal):
    model = individuals({"N": {"initial": 1, "conveyor": {"transit": 2}}}, leave=("N", None, None))
    assert "gillespie" in refusal(
        {"models": {"m": model}, "analyses": {"it": {"kind": "simulate", "until": 1}}}
    )


def random_tree(random, depth):
    if not depth:
        return random.choice([TIME, TIME, number(2), number(-0.3)])
    op = random.choice(
        [*(op for op in PRIMITIVES if op not in ("exponent", "exp2i", "random", "mix")), "", " "]
    )
    args = [random_tree(random, random.randrange(depth)) for _ in range(PRIMITIVES.get(op, 1))]
    table = LookupTable(
        (-1.0, 0.0, 0.5, 2.0), (4.0, 1.0, 2.0, -1.0), random.choice(["linear", "hold", "extrapolate"])
    )
    return apply(op, *args) if op in PRIMITIVES else lookup(table, *args) if op else normal_cdf(*args)


def test_an_enclosure_holds_every_value():
    random = Random(1)
    trees = [random_tree(random, 3) for _ in range(1000)]
    low = np.linspace(-4, math.pi, 41)[:, None] + 1e-3  # off the ties, which rounding decides
    high = low + np.array([0.01, 0.3, 2.5])
    times = low + (high - low) * np.linspace(0, 1, 9)[:, None, None]
    for tree, bounds in zip(trees, enclosures(trees, Interval(name("low"), name("high"))), strict=True):
        value, least, most = Evaluator([tree, *bounds])({"$time": times, "low": low, "high": high})
        inner = Evaluator(walk([tree]))({"$time": times})
        defined = np.isfinite(np.broadcast_arrays(times, *inner)).all(axis=(0, 1))
        with np.errstate(invalid="ignore"):
            slack = 1e-7 * (1 + np.abs(value))  # the root of rounding, as where asin is steep
            assert not (defined & ((value < least - slack) | (value > most + slack))).any(), list(
                walk([tree])
            )
