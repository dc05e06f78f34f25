"""Noise and risk against closed forms, and their independence of threads and shards."""

import math

import numpy as np
import pytest
from scipy import stats

import shoal
from shoal.expression.tree import name
from shoal.study.study import Study

WALK = {"kind": "map", "parameters": {"sd": 1}, "initial": {"x": 0}, "equations": {"x": "x + normal(0, sd)"}}


def test_draws_have_their_distributions_and_are_independent(write):
    variables = {"n": "normal(2, 3)", "m": "normal(2, 3)", "l": "lognormal(1, 0.5)", "u": "uniform(-1, 3)"}
    model = {"kind": "map", "variables": variables | {"d": "normal(0, 1) - normal(0, 1)"}}
    path = write({"models": {"m": model}, "analyses": {"it": {"kind": "simulate", "until": 1}}})
    system, runs = Study(path).checked("it").cases[0].system, np.arange(20_000)
    draws, reseeded = (
        system.trajectories([*map(name, "nmlud")], [0, 1], {"$run": runs, "$seed": seed}, len(runs))[0]
        for seed in (0, 1)
    )
    laws = [stats.norm(2, 3)] * 2 + [
        stats.lognorm(0.5, 0, math.e),
        stats.uniform(-1, 4),
        stats.norm(0, 2**0.5),
    ]
    for plane, law in zip(draws, laws, strict=True):
        assert stats.kstest(plane.ravel(), law.cdf).pvalue > 0.001
    streams = np.vstack([*draws[..., 0], *draws[..., 1], *reseeded[..., 0], np.roll(draws[0, :, 0], 1)])
    for values in (streams, (streams - streams.mean(axis=1, keepdims=True)) ** 2):
        assert np.abs(np.corrcoef(values) - np.eye(len(values))).max() < 4.5 / math.sqrt(len(runs))


def test_a_symmetric_walk_follows_sparre_andersen(run):
    result = run(WALK, kind="risk", event="x < 0", until=20, runs=100_000)
    exact = [1 - math.comb(2 * n, n) / 4**n for n in range(21)]
    assert list(result.table["time"]) == list(range(21))
    np.testing.assert_allclose(result.table["probability"], exact, atol=0.005)
    wilson = stats.binomtest(round(result.summary["probability"] * 100_000), 100_000).proportion_ci(
        method="wilson"
    )
    assert (result.summary["lower"], result.summary["upper"]) == pytest.approx(tuple(wilson))
    last = result.tables["fan"].iloc[-1]
    quantiles = stats.norm.ppf([0.05, 0.25, 0.5, 0.75, 0.95], scale=math.sqrt(20))
    np.testing.assert_allclose(last.iloc[1:], quantiles, atol=0.3)


def test_an_event_between_rows_counts_and_its_aftermath_does_not(run):
    model = {"kind": "map", "initial": {"x": 1}, "equations": {"x": "0*log(x) + uniform(-1, 9)"}}
    result = run(model, kind="risk", event="x < 0", until=10, every=5, runs=50_000)
    np.testing.assert_allclose(result.table["probability"], [0, 1 - 0.9**5, 1 - 0.9**10], atol=0.008)
    assert result.summary["failed"] == 0 and "The fan leaves out" in result.notes[0]


@pytest.mark.parametrize("method", [{}, {"method": "rk4", "dt": 0.1}])
def test_an_ode_with_an_uncertain_rate(run, method):
    model = {"kind": "ode", "parameters": {"k": 1}, "initial": {"N": 1}, "equations": {"N": "-k*N"}}
    table = run(
        model, kind="risk", event="N < exp(-1)", until=4, every=1, within={"k": [0, 2]}, **method
    ).table
    np.testing.assert_allclose(table["probability"], [0, *(1 - 0.5 / np.arange(1, 5))], atol=0.02)


def test_runs_that_fail_are_never_passed_over(run):
    model = {
        "kind": "map",
        "parameters": {"top": 9},
        "initial": {"x": 1},
        "equations": {"x": "sqrt(uniform(-1, top))"},
    }
    with pytest.raises(shoal.AnalysisError, match="runs failed before the event"):
        run(model, kind="risk", event="x < 0", until=1)
    result = run(model, kind="risk", event="x < 0", until=1, set={"top": 499})
    assert result.summary["upper"] > result.summary["failed"] / 10_000 > 0 and "failed" in result.notes[0]


def test_runs_without_noise_are_pointed_out(run):
    result = run(WALK, kind="risk", event="x < 1", until=3, set={"sd": 0})
    assert list(result.table["probability"]) == [1] * 4 and "alike" in result.notes[0]


@pytest.mark.parametrize(("event", "words"), [("x", "not a condition"), ("trough(x) < 0", "at every step")])
def test_an_event_must_be_a_condition(refusal, event, words):
    assert words in refusal(
        {"models": {"m": WALK}, "analyses": {"it": {"kind": "risk", "event": event, "until": 1}}}
    )


@pytest.mark.parametrize(
    "analysis",
    [
        {"kind": "risk", "event": "x < -2", "runs": 5001},
        {"kind": "sensitivity", "measure": "final(x^2)", "samples": 1024},
    ],
    ids=lambda analysis: analysis["kind"],
)
def test_results_depend_on_the_seed_and_not_on_threads_or_shards(result_files, analysis):
    def files(threads, shards, seed):
        keys = analysis | {"until": 9, "within": {"sd": [1, 2]}, "seed": seed}
        return result_files(WALK, keys, threads, shards)

    assert files(1, 0, 5) == files(3, 0, 5) == files(2, 7, 5) != files(1, 0, 6)
