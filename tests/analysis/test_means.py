"""`runs` on the analyses that take measures, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import shoal

# After one step, x is normal with mean a and standard deviation sd.
DRAW = {
    "kind": "map",
    "parameters": {"a": 0, "b": 0, "sd": 1},
    "initial": {"x": 0},
    "equations": {"x": "a + normal(0, sd)"},
}


@pytest.mark.parametrize("runs", [500, 70_000])
def test_a_sweep_has_the_same_draws_at_every_point(run, runs):
    keys = {"measures": {"x": "final(x)"}, "runs": runs, "until": 1}
    table = run(DRAW, kind="sweep", over={"a": [0, 1, 1e9]}, **keys).table
    each = run(DRAW, kind="ensemble", fan=0, **keys).table["x"]
    assert list(table) == ["a", "x", "se.x", "status"]
    np.testing.assert_allclose(table["x"], table["a"] + each.mean(), rtol=1e-13)
    np.testing.assert_allclose(table["se.x"], each.sem(), rtol=1e-6)


def test_a_mean_of_some_of_the_runs_is_never_given(run):
    measures = {"when": "first_time(x > 1)", "capped": "min(first_time(x > 1), 2)"}
    result = run(DRAW, kind="sweep", over={"a": [1, 9]}, measures=measures, runs=2000, until=1)
    assert list(result.table["when"].fillna(-1)) == [-1, 1] and "does not come in" in result.notes[0]
    assert list(result.table["capped"]) == pytest.approx([1.5, 1], abs=0.04)
    result = run(DRAW, kind="values", values=measures, runs=100, until=1)
    assert result.summary["when"] is None and "does not come in" in result.notes[0]
    with pytest.raises(shoal.AnalysisError, match="of 100 runs failed, so there is no mean"):
        run(DRAW, kind="values", values={"root": "sqrt(final(x))"}, runs=100, until=1)


def test_values_carry_the_errors_of_the_means_that_they_use(run):
    values = {
        "m": "final(x)",
        "square": "m^2",
        "shifted": "final(x + 1)",
        "gap": "shifted - m",
        "variance": "(final(x) - m)^2",
        "word": "if(final(x) > 4, 'high', 'low')",
    }
    found = run(DRAW, kind="values", values=values, runs=10_000, until=1, set={"a": 3}).summary
    assert found["se.m"] == pytest.approx(0.01, rel=0.03) and found["m"] == pytest.approx(3, abs=0.04)
    assert found["se.square"] == pytest.approx(2 * found["m"] * found["se.m"])
    assert (found["gap"], found["se.gap"]) == pytest.approx((1, 0), abs=1e-9)
    assert found["se.variance"] == pytest.approx(math.sqrt(2 / 10_000), rel=0.06)
    assert found["word"] == "low"


def test_the_best_mean_is_not_the_best_without_noise(run):
    # The mean of x - exp(x) is a - exp(a + 1/2).
    result = run(
        DRAW, kind="optimise", maximise="final(x - exp(x))", within={"a": [-2, 2]}, runs=5000, until=1
    )
    assert result.summary["best.a"] == pytest.approx(-0.5, abs=0.05) and not result.notes
    assert result.summary["objective"] == pytest.approx(-1.5, abs=3 * result.summary["se.objective"])


def test_a_jagged_mean_has_no_rivals_within_its_error(run):
    result = run(
        DRAW, kind="optimise", maximise="final(abs(x) < 1)", within={"a": [-2, 2]}, runs=1000, until=1
    )
    assert result.summary["rivals"] == 0 and abs(result.summary["best.a"]) < 0.3


@pytest.mark.parametrize(
    ("condition", "best"), [("final(x) <= 1", 1), ("(final(x) > 1) <= 0.05", 1 - stats.norm.ppf(0.95))]
)
def test_a_condition_compares_means(run, condition, best):
    keys = {"maximise": "a", "within": {"a": [-2, 2]}, "subject_to": [condition]}
    assert run(DRAW, kind="optimise", runs=5000, until=1, **keys).summary["best.a"] == pytest.approx(
        best, abs=0.09
    )


@pytest.mark.parametrize("runs", [4000, 4001])
def test_a_share_of_runs_has_one_root_with_its_error(run, runs):
    result = run(DRAW, kind="solve", zero="(final(x) > 0) - 0.1", within={"a": [-3, 3]}, runs=runs, until=1)
    root = stats.norm.ppf(0.1)
    error = math.sqrt(0.09 / runs) / stats.norm.pdf(root)
    assert result.summary["count"] == 1 and not result.notes
    assert result.summary["root"] == pytest.approx(root, abs=3 * error)
    assert result.summary["se.root"] == pytest.approx(error, rel=0.3)


def test_a_game_is_played_for_the_mean_payoff(run):
    # Cournot: the mean payoff is a*(m - a - b), where m is the mean of exp(x - a).
    keys = {"players": [1, 3], "within": {"a": [0, 2]}, "rivals": "b", "runs": 200, "until": 1, "scan": 21}
    table = run(
        DRAW, kind="game", payoff="a*(final(exp(x - a)) - a - b)", measures={"m": "final(exp(x - a))"}, **keys
    ).table
    np.testing.assert_allclose(table["a"], table["m"] / [2, 4], rtol=1e-6)
    np.testing.assert_allclose(table["se.payoff"], table["a"] * table["se.m"])


def test_sensitivity_shares_out_the_variance_of_the_mean(run):
    keys = {"measure": "final(x) + 2*b", "within": {"a": [0, 1], "b": [0, 1]}, "samples": 512, "until": 1}
    result = run(DRAW, kind="sensitivity", runs=100, **keys)
    assert list(result.table["first_order"]) == pytest.approx([0.2, 0.8], abs=0.02)
    assert result.summary["se.measure"] == pytest.approx(0.1, rel=0.2)
    assert not any("noise" in note for note in result.notes)


def test_a_threshold_takes_its_runs_from_the_analysis_that_it_names(refusal):
    analyses = {
        "high": {"kind": "values", "values": {"share": "final(x) > 1"}, "runs": 4000, "until": 1},
        "it": {"kind": "threshold", "when": "high.share > 0.5", "within": {"a": [0, 3]}, "tolerance": 0.01},
    }
    study = {"models": {"m": DRAW}, "analyses": analyses}
    assert shoal.load(study).run("it").summary["value"] == pytest.approx(1, abs=0.07)
    analyses["it"]["runs"] = 10
    assert "Give 'runs' to the analyses that 'when' names" in refusal(study)


def test_runs_without_noise_are_pointed_out(run):
    model = {"kind": "map", "initial": {"x": 0.1}, "equations": {"x": "x"}}
    result = run(model, kind="values", values={"x": "final(x)"}, runs=7, until=1)
    assert result.summary == {"x": 0.1, "se.x": 0} and "draws no noise" in result.notes[0]


def test_a_game_with_a_jagged_payoff_is_refused(run):
    keys = {"players": [2], "within": {"a": [0, 2]}, "rivals": "b", "runs": 500, "until": 1}
    with pytest.raises(shoal.AnalysisError, match="moves in small jumps"):
        run(DRAW, kind="game", payoff="(final(x) > 1) - 0.2*a", **keys)


def test_two_parameters_are_chosen_under_a_condition(run):
    keys = {"maximise": "a - (b - 1)^2", "within": {"a": [-2, 2], "b": [0, 3]}, "runs": 400, "until": 1}
    found = run(DRAW, kind="optimise", subject_to=["final(x) + b <= 1"], **keys).summary
    drawn = run(DRAW, kind="values", values={"x": "final(x)"}, runs=400, until=1).summary["x"]
    assert (found["best.a"], found["best.b"]) == pytest.approx((0.5 - drawn, 0.5), abs=0.005)


def test_means_of_individuals(run):
    # Immigration and death: in the long run, N is Poisson with mean 20/(1 + h).
    flows = {"arrival": {"to": "N", "rate": 20}, "loss": {"from": "N", "rate": "(1 + h)*N"}}
    model = {"kind": "stock_flow", "parameters": {"h": 0}, "stocks": {"N": 10}, "flows": flows}
    keys = {"within": {"h": [0, 3]}, "method": "gillespie", "until": 5, "runs": 200, "scan": 13}
    found = run(model, kind="solve", zero="final(N) - 10", **keys).summary
    assert found["count"] == 1 and found["root"] == pytest.approx(1, abs=3 * found["se.root"])
    assert found["se.root"] == pytest.approx(math.sqrt(10 / 200) / 5, rel=0.4)
