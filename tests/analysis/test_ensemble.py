"""Ensembles against closed forms, with empty and failed runs."""

import math

import numpy as np
import pytest
from scipy import stats

import shoal

WALK = {"kind": "map", "parameters": {"sd": 1}, "initial": {"x": 0}, "equations": {"x": "x + normal(0, sd)"}}


def test_a_random_walk_has_its_normal_law(run):
    result = run(WALK, kind="ensemble", runs=40_000, until=9, measures={"end": "final(x)"})
    table, summary = result.table, result.summary
    assert list(table) == ["run", "end", "status"] and list(table["run"]) == list(range(1, 40_001))
    assert stats.kstest(table["end"], stats.norm(0, 3).cdf).pvalue > 0.001 and not result.notes
    expected = [
        table["end"].mean(),
        table["end"].sem(),
        table["end"].std(),
        *table["end"].quantile([0.5, 0.05, 0.95]),
    ]
    found = [summary[f"{word}.end"] for word in ("mean", "se", "sd", "median", "q05", "q95")]
    assert found == pytest.approx(expected, rel=1e-12)
    assert list(result.tables["statistics"].iloc[0]) == ["end", *found, 40_000]
    fan = result.tables["fan"]
    np.testing.assert_allclose(fan["q75.x"], stats.norm.ppf(0.75) * np.sqrt(fan["time"]), rtol=0.2)
    assert fan["mean.x"].iloc[-1] == pytest.approx(table["end"][:1000].mean())


def test_an_ensemble_a_risk_and_a_mean_share_their_runs(run):
    keys = {"runs": 3000, "until": 9, "seed": 4}
    share = run(WALK, kind="risk", event="x < -2", **keys).summary["probability"]
    ensemble = run(WALK, kind="ensemble", measures={"low": "trough(x) < -2"}, **keys).summary
    mean = run(WALK, kind="values", values={"low": "trough(x) < -2"}, **keys).summary
    assert share == ensemble["mean.low"] == mean["low"]
    assert ensemble["se.low"] == pytest.approx(mean["se.low"]) == math.sqrt(share * (1 - share) / 2999)


def test_a_time_that_does_not_always_come_is_counted_and_noted(run):
    result = run(
        WALK, kind="ensemble", until=2, measures={"when": "first_time(x < 0)", "no": "first_time(x > 99)"}
    )
    # Sparre Andersen: the walk first turns negative at step 1 with probability 1/2, and at step 2 with 1/8.
    assert result.summary["count.when"] == result.table["when"].count() == pytest.approx(6250, abs=150)
    assert result.summary["mean.when"] == pytest.approx(1.2, abs=0.02)
    assert f"other {result.summary['count.when']:,} runs only" in result.notes[0]
    assert result.summary["mean.no"] is None and "no value in 10,000 of 10,000" in result.notes[1]


def test_failed_runs_are_labelled_and_too_many_are_an_error(run):
    model = {
        "kind": "map",
        "parameters": {"top": 9},
        "initial": {"x": 1},
        "equations": {"x": "sqrt(uniform(-1, top))"},
    }
    keys = {"kind": "ensemble", "until": 1, "measures": {"x": "final(x)"}}
    with pytest.raises(shoal.AnalysisError, match="of 10,000 runs failed"):
        run(model, **keys)
    result = run(model, set={"top": 499}, **keys)
    assert result.summary["failed"] == (result.table["status"] != "ok").sum() > 0
    assert "leaves them out" in result.notes[0]


def test_an_ode_with_an_uncertain_start_needs_no_end(run):
    model = {"kind": "ode", "initial": {"N": 1}, "equations": {"N": "-N"}}
    result = run(model, kind="ensemble", runs=50, within={"N": [1, 2]}, measures={"N": "1e200*at(N, 1)"})
    np.testing.assert_allclose(result.table["N"], 1e200 * result.table["initial.N"] / math.e)
    assert result.summary["sd.N"] == pytest.approx(1e200 * result.table["initial.N"].std() / math.e)
    assert list(result.tables) == ["table", "statistics"]


def test_runs_without_noise_are_pointed_out(run):
    result = run(WALK, kind="ensemble", until=3, set={"sd": 0, "x": 0.1}, measures={"x": "final(x)"})
    assert (result.summary["mean.x"], result.summary["sd.x"]) == (0.1, 0) and "same in all" in result.notes[0]


@pytest.mark.parametrize(
    "analysis",
    [
        {"kind": "ensemble", "runs": 5001, "within": {"sd": [1, 2]}},
        {"kind": "sweep", "runs": 70_001, "over": {"sd": [1, 2, 3]}},
        {"kind": "sweep", "runs": 333, "over": {"sd": {"from": 1, "to": 2, "count": 600}}},
    ],
    ids=["ensemble", "long means", "many means"],
)
def test_results_depend_on_the_seed_and_not_on_threads_or_shards(result_files, analysis):
    def files(threads, shards, seed):
        keys = analysis | {"until": 3, "seed": seed, "measures": {"a": "final(x)", "b": "peak(x)"}}
        return result_files(WALK, keys, threads, shards)

    assert files(1, 0, 5) == files(3, 0, 5) == files(2, 7, 5) != files(1, 0, 6)
