"""The measures slope(...) and stochastic_growth_rate()."""

import math
import re

import numpy as np
import pytest

from shoal import AnalysisError, StudyError

DECAY = {
    "kind": "ode",
    "parameters": {"k": 0.3, "rate": "2*k"},
    "initial": {"N": 5},
    "equations": {"N": "-rate*N"},
}


def value(run, model, measure, **keys):
    return run(model, kind="values", values={"it": measure}, **keys).summary["it"]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("slope(at(N, 2), k)", -20 * math.exp(-1.2)),
        ("slope(at(N, 2), N)", math.exp(-1.2)),
        ("slope(at(N, 2), k, 0)", -20),
        ("slope(growth_rate(), k)", -2),
        ("slope(slope(rate^3, k), k)", 14.4),
    ],
)
def test_slopes_of_measures(run, measure, expected):
    assert value(run, DECAY, measure) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e9])
def test_a_slope_at_any_scale_and_at_the_end_of_a_range(run, scale):
    points = scale * np.array([0, 1e-13, 1e-3, 1, 30])
    measures = {"it": f"slope(7 + sin(max(x, 0)/{scale}), x)"}
    result = run(
        {"parameters": {"x": scale}},
        kind="sweep",
        over={"x": points[[0, 2, 3, 4]].tolist()},
        measures=measures,
    )
    assert (result.table.it * scale).tolist() == pytest.approx(np.cos([0, 1e-3, 1, 30]), rel=1e-6)
    assert value(
        run, {"parameters": {"x": 1}}, "slope(7 + sin(x), x)", set={"x": float(points[1])}
    ) == pytest.approx(1)
    assert result.notes == []


def test_a_slope_of_zero_and_one_beside_a_corner(run):
    model = {"parameters": {"x": 1}}
    assert value(run, model, "slope(3 + x*(2 - x), x)") == pytest.approx(0, abs=1e-10)
    assert value(run, model, "slope(abs(x - 1.001), x)") == pytest.approx(-1)
    assert value(run, model, "slope(max(x, 2), x)") == 0


@pytest.mark.parametrize("measure", ["abs(x - 1)", "floor(x)", "sqrt(x - 1)", "abs(x - 1) + 100*x"])
def test_a_corner_or_a_jump_has_no_slope(run, measure):
    with pytest.raises(AnalysisError, match="no slope at x = 1"):
        value(run, {"parameters": {"x": 1}}, f"slope({measure}, x)")


def test_the_slope_of_another_value(run):
    values = {"end": "at(N, 2)", "half": "end/2", "it": "slope(half, k)"}
    assert run(DECAY, kind="values", values=values).summary["it"] == pytest.approx(-10 * math.exp(-1.2))


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("slope(N, k)", "changes during a run"),
        ("slope(k, 2*k)", "must be a parameter"),
        ("slope(3, k)", "plain number"),
    ],
)
def test_mistakes_in_a_slope(run, measure, message):
    with pytest.raises(StudyError, match=message):
        value(run, DECAY, measure)


def noisy(equation, **states):
    equations = {"N": equation} | {key: own[1] for key, own in states.items()}
    initial = {"N": 1} | {key: own[0] for key, own in states.items()}
    return {"kind": "map", "parameters": {"sd": 0.3, "c": 0}, "initial": initial, "equations": equations}


def test_the_stated_error_of_a_stochastic_growth_rate_is_its_real_one(run):
    scores = []
    for seed in range(12):
        result = run(
            noisy("N*lognormal(0.5, sd/3)"),
            kind="values",
            values={"it": "stochastic_growth_rate()"},
            seed=seed,
        )
        error = float(re.search(r"standard error of ([\d.e-]+),", result.notes[0])[1])
        assert error <= 2.5e-4
        scores.append((result.summary["it"] - 0.5) / error)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_an_environment_with_a_memory(run):
    weather = (1, "if(uniform(0, 1) < if(wet, 0.1, 0.3), 1 - wet, wet)")
    found = value(run, noisy("N*if(wet, 1.2, 0.7)", wet=weather), "stochastic_growth_rate()")
    assert found == pytest.approx(0.75 * math.log(1.2) + 0.25 * math.log(0.7), abs=1e-3)


def test_a_slow_transient_is_waited_out(run):
    model = noisy("N*exp(0.1 + weather)", weather=(0.5, "0.999*weather"))
    assert value(run, model, "stochastic_growth_rate()") == pytest.approx(0.1, abs=2.5e-4)


def test_a_rate_does_not_depend_on_its_batch_and_needs_linearity_in_each_cell(run):
    model, measures = noisy("N*lognormal(0, sd)/(1 + c*N)"), {"it": "stochastic_growth_rate()"}
    table = run(model, kind="sweep", over={"c": [0, 1e-6], "sd": [0.1, 0.3]}, measures=measures).table
    assert table.it[1] == value(run, model, "stochastic_growth_rate()")
    assert table.status[2:].tolist() == ["the model is not linear in the population"] * 2


@pytest.mark.parametrize("equation", ["N*lognormal(0, sd) + 1", "min(N*lognormal(0, sd), 1e6)", "poisson(N)"])
def test_a_model_that_is_not_linear_has_no_stochastic_growth_rate(run, equation):
    with pytest.raises(StudyError, match="the equation for N is not linear"):
        value(run, noisy(equation), "stochastic_growth_rate()")


def test_the_chance_of_a_bad_year_at_which_growth_stops(run):
    model = noisy("N*if(uniform(0, 1) < c, 0.9, 1.05)")
    result = run(model, kind="solve", zero="stochastic_growth_rate()", within={"c": [0, 1]}, scan=9)
    assert result.table.c.tolist() == pytest.approx([math.log(1.05) / math.log(1.05 / 0.9)], abs=0.007)
    assert ["standard error" in note for note in result.notes] == [True]


def test_a_population_that_can_be_wiped_out(run):
    with pytest.raises(AnalysisError, match="dies out altogether"):
        value(run, noisy("N*2*(uniform(0, 1) > 0.01)"), "stochastic_growth_rate()")


def test_a_stochastic_growth_rate_is_that_of_the_breeders(run):
    """Neither a start with only old animals nor a running total may hide it."""
    model = noisy("N*lognormal(-0.05, 0.1)", old=(9, "0.5*old + 0.1*N"), catch=(0, "catch + 0.1*N"))
    assert value(run, model, "stochastic_growth_rate()", set={"N": 0}) == pytest.approx(-0.05, abs=1e-3)


@pytest.mark.parametrize("dt", [0.05, 1])
def test_a_step_that_biases_a_stochastic_growth_rate_is_noted(run, dt):
    model = DECAY | {"equations": {"N": "k*N/2"}, "noise": {"N": "0.1*N"}}
    result = run(model, kind="values", values={"it": "stochastic_growth_rate()"}, dt=dt)
    is_right = result.summary["it"] == pytest.approx(0.15 - 0.1**2 / 2, abs=1e-3)
    assert is_right == (dt < 1) != any("biases" in note for note in result.notes)


@pytest.mark.parametrize(
    "parts",
    [
        {"equations": {"N": "poisson(k*N)"}},
        {"initial": {"N": "poisson(50*k)"}},
        {"variables": {"seen": "poisson(N)"}},
    ],
)
def test_a_slope_through_counts_is_refused(run, parts):
    model = DECAY | {"kind": "map", "variables": {"seen": "N"}, "equations": {"N": "k*N"}} | parts
    with pytest.raises(StudyError, match=r"slope\(...\) cannot be taken through poisson"):
        value(run, model, "slope(at(seen, 2), k)", runs=10)
    assert value(run, model, "slope(rate, k)") == pytest.approx(2)


def test_a_slope_under_gillespie_is_refused(run):
    model = {
        "kind": "stock_flow",
        "parameters": {"k": 0.3},
        "stocks": {"N": 50},
        "flows": {"deaths": {"from": "N", "rate": "k*N"}},
    }
    with pytest.raises(StudyError, match="cannot be taken under gillespie"):
        value(run, model, "slope(at(N, 2), k)", method="gillespie", runs=10)
    assert value(run, model, "slope(at(N, 2), k)") == pytest.approx(-100 * math.exp(-0.6), rel=1e-5)
