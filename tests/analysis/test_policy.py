"""Dynamic programming against closed forms, and runs that follow its rules."""

import math

import numpy as np
import pytest
from scipy import stats

import shoal
from shoal.study.study import Study


def grid(low, high, count):
    return {"from": low, "to": high, "count": count}


def stock(equation="g*lognormal(-sd^2/2, sd)", **parameters):
    return {
        "kind": "map",
        "parameters": {"r": 0.5, "sd": 0, "h": 0, **parameters},
        "variables": {"s": "x - h", "g": "s + r*s*(1 - s/1000)"},
        "initial": {"x": 1000},
        "equations": {"x": equation},
    }


HARVEST = {
    "kind": "policy",
    "over": {"x": grid(0, 2000, 201)},
    "within": {"h": [0, "x"]},
    "reward": "h",
    "discount": "1/1.1",
}
WHALES = {
    "kind": "ode",
    "parameters": {"r": 0.08, "K": 400_000, "c": 40_000, "h": 0},
    "initial": {"x": "K"},
    "equations": {"x": "r*x*(1 - x/K) - h"},
}
WHALING = {
    "over": {"x": grid(0, "K", 801)},
    "within": {"h": [0, 40_000]},
    "reward": "0.5*(1 - c/x)*h",
    "dt": 0.5,
}


def text(model, more=None, **keys):
    rule = {key: value for key, value in (HARVEST | keys).items() if value is not None}
    return {"models": {"model": model}, "analyses": {"rule": rule, **(more or {})}}


def load(model, more=None, **keys):
    return shoal.load(text(model, more, **keys))


def solve(model, **keys):
    return load(model, **keys).run("rule", threads=1)


@pytest.mark.parametrize("choice", [{"within": {"cut": [0, 1]}}, {"within": None, "among": {"cut": [0, 1]}}])
def test_the_forest_of_pymdptoolbox(choice):
    forest = {
        "kind": "map",
        "parameters": {"cut": 0, "old": 4},
        "initial": {"age": 0},
        "equations": {"age": "if(cut > 0.5, 0, if(uniform(0, 1) < 0.9, min(age + 1, 2), 0))"},
    }
    keys = {
        "over": {"age": [0, 1, 2]},
        "reward": "if(cut > 0.5, age, old*(age == 2))",
        "discount": 0.9,
    } | choice
    result = solve(forest, **keys)
    assert result.table["value"].tolist() == pytest.approx([26.244, 29.484, 33.484], rel=1e-12)
    assert (result.table["cut"].tolist(), result.notes, result.summary["grid_error"]) == ([0, 0, 0], [], 0)
    assert solve(forest, set={"old": 0}, **keys).table["cut"].tolist() == [0, 0, 1]


def test_constant_escapement_without_noise():
    result = solve(stock())
    np.testing.assert_allclose(result.table["h"], np.maximum(result.table["x"] - 400, 0), atol=1e-3)
    assert result.summary["initial.value"] == pytest.approx(1800, rel=1e-10)
    assert result.notes == []


def escapement_by_marginal_values(sd):
    """One more fish is worth its price, or what it grows into: whichever is more."""
    z = np.linspace(-7, 7, 701)
    factors, weights = np.exp(sd * z - sd * sd / 2), stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    s = np.geomspace(1, 600, 800)
    marginal = np.ones_like(s)
    for _ in range(60):
        later = np.interp((s + 0.5 * s * (1 - s / 1000))[:, None] * factors, s, marginal)
        kept = (1.5 - s / 1000) / 1.1 * ((later * factors) @ weights)
        marginal = np.maximum(kept, 1)
    return np.interp(-1, -kept, s)


@pytest.mark.parametrize(("sd", "escapement", "value"), [(0.2, 404, 1798.7), (0.4, 426, 1768.0)])
def test_reeds_escapement_with_noise(sd, escapement, value):
    result = solve(stock(sd=sd), over={"x": grid(0, 2500, 501)})
    left = 1000 - result.summary["initial.h"]
    assert left == pytest.approx(escapement_by_marginal_values(sd), abs=0.3)
    assert (left, result.summary["initial.value"]) == (
        pytest.approx(escapement, abs=1),
        pytest.approx(value, abs=0.3),
    )
    assert result.notes == []


def test_thirty_harvests(root):
    study = shoal.load(root / "config/examples/harvest-path.yaml")
    plan, path = study.run("plan"), study.run("path")
    assert list(plan.table) == ["time", "x", "h", "value"]
    assert plan.summary["initial.value"] == pytest.approx(1800 - 800 / 1.1**29, rel=1e-9)
    assert path.table["h"].tolist() == pytest.approx([600, *[120] * 28, 520, 0], abs=1e-3)
    assert plan.notes == path.notes == []


def test_a_rule_beats_the_best_constant_rate(root):
    study = shoal.load(root / "config/examples/harvest-rule.yaml")
    value, worth, risk = (
        study.run("rule").summary["initial.value"],
        study.run("worth").summary,
        study.run("collapse"),
    )
    assert worth["responsive.mean.income"] == pytest.approx(value, abs=4 * worth["responsive.se.income"])
    assert worth["constant.mean.income"] < 0.95 * value
    assert risk.summary["responsive.upper"] < risk.summary["constant.lower"]


def test_a_terminal_value_can_stand_for_the_future():
    result = solve(stock(), over={"x": grid(400, 1000, 61)}, until=3, terminal="x + 800")
    np.testing.assert_allclose(result.table["value"], result.table["x"] + 800, rtol=1e-9)


def test_a_price_that_changes_with_time():
    result = solve(stock(r=0), reward="h*(1 + (time == 2))", discount=1, until=4)
    np.testing.assert_array_equal(result.table["h"], result.table["x"] * (result.table["time"] >= 2))
    assert result.summary["initial.value"] == pytest.approx(2000)


@pytest.mark.parametrize("rate", [0, 0.05, 0.2])
def test_clarks_golden_rule(rate):
    b = 0.1 + 1 - rate / 0.08
    best = 100_000 * (b + math.sqrt(b * b + 8 * 0.1 * rate / 0.08))
    more = {"run": {"kind": "values", "policy": "rule", "values": {"x": "at(x, 50)"}}}
    study = load(
        WHALES, more, **WHALING | {"dt": 2}, discount=math.exp(-2 * rate), until=None if rate else 100
    )
    assert study.run("run").summary["x"] == pytest.approx(best, abs=500)


def test_the_value_of_an_ode_is_the_integral_of_its_discounted_income():
    income = {"income": "total((1 - c/x)*h*exp(-0.05*time), 0, 400)"}
    more = {
        "held": {"kind": "values", "policy": "rule", "values": income | {"x": "steady(x)"}},
        "finer": {"kind": "values", "policy": "rule", "dt": 0.125, "values": income},
    }
    study = load(WHALES, more, **WHALING, discount="exp(-0.025)")
    value = study.run("rule").summary["initial.value"]
    assert [study.run(name).summary["income"] for name in more] == pytest.approx([value, value], rel=1e-5)
    assert study.run("held").summary["x"] == pytest.approx(132_684, abs=500)


FLOWS = {
    "kind": "stock_flow",
    "parameters": {"boats": 0, "E": "boats/100"},
    "stocks": {"x": 1000, "landed": 0},
    "flows": {
        "births": {"to": "x", "rate": "0.5*x"},
        "deaths": {"from": "x", "rate": "0.5*x*x/1000"},
        "catch": {"from": "x", "to": "landed", "rate": "E*x"},
    },
}
FISHING = {"within": {"boats": [0, 100]}, "reward": "catch/4", "dt": 0.25, "discount": "exp(-0.1/4)"}


def test_a_stock_and_flow_model_and_a_parameter_that_follows_the_choice():
    more = {"run": {"kind": "simulate", "policy": "rule", "until": 40}}
    more["counted"] = more["run"] | {"method": "gillespie"}
    study = load(FLOWS, more, **FISHING)
    run, counted = study.run("run"), study.run("counted").table
    assert [run.summary["final.x"], run.summary["final.boats"]] == pytest.approx([400, 30], rel=1e-4)
    assert run.notes == []
    assert counted["x"][counted["time"] > 10].mean() == pytest.approx(400, abs=10)


def test_an_ode_with_noise():
    model = {
        "kind": "ode",
        "parameters": {"u": 0},
        "initial": {"x": 1},
        "equations": {"x": "u"},
        "noise": {"x": 0.5},
    }
    keys = {"over": {"x": grid(-3, 3, 301)}, "within": {"u": [-9, 9]}, "reward": "-(x^2 + u^2)/4", "dt": 0.25}
    cost = {"cost": "total((x^2 + u^2)*0.9^(4*time))"}
    more = {"runs": {"kind": "ensemble", "policy": "rule", "until": 25, "runs": 4000, "measures": cost}}
    study, p = load(model, more, **keys, discount=0.9), 0.0
    for _ in range(300):  # Riccati's equation for Euler's steps
        p = 0.25 + 0.9 * p - (0.9 * p * 0.25) ** 2 / (0.25 + 0.9 * p / 16)
    exact, runs = p + 9 * p * 0.25 / 4, study.run("runs").summary
    assert study.run("rule").summary["initial.value"] == pytest.approx(-exact, rel=1e-3)
    assert runs["mean.cost"] == pytest.approx(exact, abs=4 * runs["se.cost"])


@pytest.mark.parametrize(("low", "sd"), [(0, 0), (0, 0.1), (0.1, 0.1)])
def test_log_utility_in_brock_and_mirmans_model(low, sd):
    model = {
        "kind": "map",
        "parameters": {"c": 0.1},
        "variables": {"y": "k^0.36"},
        "initial": {"k": 0.2},
        "equations": {"k": f"(y - c)*lognormal(0, {sd})"},
    }
    result = solve(
        model, over={"k": grid(low, 0.5, 201)}, within={"c": [0, "y"]}, reward="log(c)", discount=0.95
    )
    saved, table = 0.36 * 0.95, result.table[result.table["k"] > 0]
    constant = (math.log(1 - saved) + saved / (1 - saved) * math.log(saved)) / 0.05
    np.testing.assert_allclose(table["c"], (1 - saved) * table["k"] ** 0.36, atol=0.5 / 200)
    np.testing.assert_allclose(table["value"], constant + 0.36 / (1 - saved) * np.log(table["k"]), rtol=2e-4)
    assert result.table["value"].isna().sum() == len(result.notes) == (low == 0)


def test_a_regulator_with_several_draws():
    model = {
        "kind": "map",
        "parameters": {"u": 0},
        "initial": {"x": 1},
        "equations": {"x": "x + u + normal(0, 0.3) + uniform(-0.6, 0.6) + normal(0, 0.2)"},
    }
    result = solve(
        model, over={"x": grid(-4, 4, 201)}, within={"u": [-9, 9]}, reward="-x^2 - u^2", discount=0.9
    )
    p = (0.8 + math.sqrt(0.64 + 3.6)) / 1.8  # the root of Riccati's equation
    assert result.summary["initial.u"] == pytest.approx(-0.9 * p / (1 + 0.9 * p), abs=0.01)
    assert result.summary["initial.value"] == pytest.approx(-p - 9 * p * (0.09 + 0.12 + 0.04), rel=1e-3)


def test_two_stocks_with_a_choice_for_each():
    model = {
        "kind": "map",
        "indices": {"i": 2},
        "parameters": {"h[i]": 0, "r": [0.5, 0.25]},
        "variables": {"s[i]": "x[i] - h[i]"},
        "initial": {"x[i]": 1000},
        "equations": {"x[i]": "s[i] + r[i]*s[i]*(1 - s[i]/1000)"},
    }
    keys = {"over": {"x": grid(0, 1000, 41)}, "reward": "h[1] + h[2]"}
    within = {"h[1]": [0, "x[1]"], "h[2]": [0, "min(x[2], 5000 - h[1])"]}
    more = {"run": {"kind": "simulate", "policy": "rule", "until": 5}}
    study = load(model, more, **keys, within=within)
    assert study.run("rule").summary["initial.value"] == pytest.approx(1800 + 700 + 525, rel=1e-3)
    run = study.run("run").summary
    assert [run["final.s[1]"], run["final.s[2]"]] == pytest.approx([400, 300], abs=25)


def test_three_states():
    model = {
        "kind": "map",
        "parameters": {"u": 0},
        "initial": {"a": 0.3, "b": 0.6, "c": 0.9},
        "equations": {"a": "u", "b": "a", "c": "b"},
    }
    over = dict.fromkeys("abc", grid(0, 1, 5))
    summary = solve(model, over=over, within={"u": [0, 1]}, reward="c - u^2", discount=0.9).summary
    best = 0.9**3 / 2
    assert summary["initial.u"] == pytest.approx(best, abs=1e-6)
    assert summary["initial.value"] == pytest.approx(0.9 + 0.54 + 0.243 + best**2 / 0.1, rel=1e-9)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        ("uniform(0, 1) < 0.937*x", 0.937 * 0.5),
        ("uniform(0, 1) < 1e-6", 1e-6),
        ("abs(normal(0, 1)) > 1.5", 2 * stats.norm.sf(1.5)),
        ("x*lognormal(0, 0.4) < 0.4", stats.norm.cdf(math.log(0.8) / 0.4)),
        ("normal(0, 1) + normal(0, 2) < x", stats.norm.cdf(0.5 / math.sqrt(5))),
        ("ceil(uniform(0, 3))^2", 14 / 3),
        ("lognormal(0, 0.5)*uniform(1, 2)", 1.5 * math.exp(0.125)),
        ("poisson(7*x)^2", 3.5 + 3.5**2),
        ("binomial(poisson(3), x) == 0", math.exp(-1.5)),
        ("binomial(20, x) > 12", stats.binom.sf(12, 20, 0.5)),
        ("negative_binomial(4*x, 2)^2", 2 + 2 + 4),
    ],
)
def test_the_mean_over_each_kind_of_draw(draw, mean):
    model = {
        "kind": "map",
        "parameters": {"u": 0},
        "variables": {"w": draw},
        "initial": {"x": 0.5},
        "equations": {"x": "x"},
    }
    keys = {"over": {"x": [0.5, 1]}, "within": None, "among": {"u": [0, 1]}, "reward": "u*w", "until": 1}
    assert solve(model, **keys).summary["initial.value"] == pytest.approx(mean, rel=1e-4)


def test_whole_animals_against_value_iteration():
    sizes = np.arange(61)
    chances = stats.poisson.pmf(sizes, (2 * sizes / (1 + sizes / 15))[:, None])
    values = np.zeros(61)
    for _ in range(300):
        worth = np.maximum.accumulate(chances @ values / 1.1 - sizes)
        values = sizes + worth
    keys = {"over": {"x": grid(0, 60, 61)}, "among": {"h": grid(0, 60, 61)}, "set": {"x": 30}}
    result = solve(stock("poisson(2*s/(1 + s/15))"), **keys)
    np.testing.assert_allclose(result.table["value"], values, rtol=1e-7, atol=1e-9)


def test_a_rule_that_jumps_is_not_followed_by_a_mixture():
    """With a convex reward the best effort is all or nothing, and a steady effort in between earns less."""
    model = {
        "kind": "ode",
        "parameters": {"E": 0},
        "initial": {"x": 0.5},
        "equations": {"x": "0.48*x*(1 - x) - E*x"},
    }
    keys = {"over": {"x": grid(0, 1, 101)}, "within": {"E": [0, 1.5]}, "reward": "(E*x)^2/4", "dt": 0.25}
    more = {
        "run": {"kind": "values", "policy": "rule", "values": {"sum": "total((E*x)^2*0.95^(4*time), 0, 80)"}}
    }
    study = load(model, more, **keys, discount=0.95)
    assert study.run("run").summary["sum"] == pytest.approx(
        study.run("rule").summary["initial.value"], rel=2e-3
    )


def test_a_stock_that_grows_more_slowly_than_money_is_fished_out():
    model = {
        "kind": "ode",
        "parameters": {"E": 0},
        "initial": {"x": 1},
        "equations": {"x": "0.1*x*(1 - x) - E*x"},
    }
    keys = {"over": {"x": grid(0, 1, 51)}, "within": {"E": [0, 1]}, "reward": "E*x/4", "dt": 0.25}
    study = load(
        model, {"run": {"kind": "simulate", "policy": "rule", "until": 50}}, **keys, discount="exp(-0.2/4)"
    )
    assert study.run("run").summary["final.x"] < 1e-15


def test_states_that_must_be_avoided():
    more = {"run": {"kind": "simulate", "policy": "rule", "until": 9}}
    more["lost"] = more["run"] | {"set": {"x": 100}}
    study = load(stock(), more, reward="h + 0*sqrt(x - 600)")
    assert study.run("run").summary["final.x"] == pytest.approx(600)
    assert "At 60 of the 201 states" in study.run("rule").notes[0]
    with pytest.raises(shoal.AnalysisError, match="the policy has no value of h for this state"):
        study.run("lost")
    with pytest.raises(shoal.AnalysisError, match="in no state of the grid"):
        solve(stock(), reward="log(-h)")


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (stock(sd=0.2), {"over": {"x": grid(0, 2000, 11)}}, "The grid is too coarse"),
        (stock(sd=0.4), {"over": {"x": grid(0, 1000, 201)}}, "x rises above 1000, with a chance of 4.9%"),
        (stock(), {"over": {"x": grid(0, 300, 101)}, "set": {"x": 200}}, "x reaches the end at 300"),
        (stock(), {"over": {"x": grid(0, 900, 91)}}, "The initial state, x = 1000, lies beyond the grid"),
        (stock(), {"within": {"h": [0, 3000]}, "until": 2}, "no state may fall below zero"),
        (stock(sd=0.4), {"nodes": 2}, "Raise 'nodes' above 2"),
        (stock(), {"reward": "h + 500*(abs(h/x - 0.3) < 0.03)", "scan": 5}, "Raise 'scan' above 5"),
        (stock(), {"discount": 0.05}, "write 1/1.05"),
        (
            WHALES,
            WHALING | {"over": {"x": grid(1e5, "K", 201)}, "within": {"h": [0, 9000]}, "dt": 25},
            "dt of 25",
        ),
    ],
)
def test_notes(model, keys, words):
    assert any(words in note for note in solve(model, **keys).notes)


def test_values_carry_on_beyond_the_grid_and_so_does_the_rule():
    more = {"run": {"kind": "simulate", "policy": "rule", "until": 1, "set": {"x": 3000}}}
    study = load(stock(sd=0.4), more, over={"x": grid(0, 1000, 201)})
    assert study.run("rule").summary["initial.value"] == pytest.approx(1768, abs=0.3)
    run = study.run("run")
    assert run.table["s"][0] == pytest.approx(425.2, abs=3)
    assert "beyond the policy's grid" in run.notes[0]


def test_cases_and_points_each_have_their_rule():
    each = {"for_each": {"r": [0.3, 0.5]}}
    more = {"run": {"kind": "values", "policy": "rule.patient", "values": {"s": "steady(s)"}, **each}}
    study = load(
        stock("g"),
        more,
        cases={"hasty": {"discount": 0.5}, "patient": {}},
        over={"x": grid(0, 1000, 501)},
        **each,
    )
    assert study.run("run").tables["cases"]["s"].tolist() == pytest.approx([1000 / 3, 400], abs=2)


def test_a_run_depends_on_its_rule(write):
    more = {"run": {"kind": "simulate", "policy": "rule", "until": 5}}
    first, second = (Study(write(text(stock(), more, discount=d))) for d in (0.9, 0.8))
    assert first.needs("run") == ["rule"]
    assert first.fingerprint("run") != second.fingerprint("run")


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr("shoal.analysis.policy.bellman._SCANNED_AT_ONCE", 1000)
    one, two = (load(stock(sd=0.3)).run("rule", threads=count).table for count in (1, 2))
    assert one.equals(two)


EVENT = stock() | {"events": {"cull": {"every": 2, "set": {"x": "x/2"}}}}
PAIR = stock() | {"initial": {"x": 1, "y": 1}, "equations": {"x": "g*y", "y": "y"}}


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (stock(), {"discount": 1}, "rule.discount: with a discount of 1 and no horizon"),
        (stock(), {"discount": None}, "Give a 'discount' below 1, such as 1/1.05, or a horizon with 'until'"),
        (stock() | {"run": {"until": 9}}, {"discount": 1}, "no horizon"),
        (stock(), {"discount": 1.05}, "not a factor above 0 and up to 1"),
        (stock(), {"reward": "h*time"}, "depends on time"),
        (stock(), {"within": None}, "nothing is chosen"),
        (stock(), {"within": {"h": [0, "x - 9"]}}, "within.h: at x = 0, the low bound is above the high one"),
        (stock(), {"within": {"h": [0, "s"]}}, "a bound depends on the choice of h"),
        (stock(z=1), {"within": {"z": [0, 1]}}, "'z' changes neither the reward nor the states"),
        (stock(), {"terminal": "x"}, "without a horizon"),
        (stock(), {"over": {"x": 5}}, "only one value"),
        (PAIR, {}, "rule.over: the outcome also depends on y"),
        (EVENT, {}, "a model with events, such as 'cull'"),
        (WHALES, {}, "Give 'dt'"),
        (stock("delay(g, 2)"), {}, "a model with a delay"),
        (FLOWS | {"run": {"method": "gillespie"}}, FISHING, "cannot be found under gillespie"),
    ],
)
def test_refusals(refusal, model, keys, words):
    assert words in refusal(text(model, **keys))


@pytest.mark.parametrize(
    ("keys", "run", "words"),
    [
        ({"until": 5}, {}, "the run ends at 9, but the policy ends at 5"),
        ({"cases": {"a": {}, "b": {}}}, {}, "Choose from: rule.a, rule.b"),
        ({"for_each": {"r": [0.3, 0.5]}}, {}, "the same 'for_each'"),
        ({}, {"policy": "other"}, "'other' finds no rule"),
        ({}, {"over": {"h": [0, 1]}}, "'h' is a variable"),
    ],
)
def test_refusals_to_follow(refusal, keys, run, words):
    plain = {"kind": "simulate", "until": 9}
    assert words in refusal(text(stock(), {"other": plain, "run": plain | {"policy": "rule"} | run}, **keys))


COUNTED = {
    "kind": "map",
    "parameters": {"h": 0, "price": [1, 2, 3]},
    "initial": {"x": 3},
    "equations": {"x": "min(3, binomial(x - h, 0.8) + 1)"},
}


def test_choices_that_cannot_be_computed_are_not_left_out_in_silence():
    keys = {"over": {"x": [1, 2, 3]}}
    (note,) = solve(COUNTED, **keys).notes
    assert "at x = 1, h = 0.37, the n of binomial" in note
    assert solve(COUNTED, among={"h": [0, 1, 2, 3]}, **keys).notes == []
    for reward in ("h*price[x + 1]", "h*(price[x + 1] > 1)"):
        result = solve(COUNTED, among={"h": [0, 1, 2, 3]}, reward=f"if(h > 0, {reward}, -1)", **keys)
        assert "the subscript of 'price' is 4" in result.notes[0]
        assert result.summary["initial.h"] == 0
    with pytest.raises(shoal.AnalysisError, match=r"at time 3 no choice .* subscript of 'price' is 4"):
        solve(COUNTED, among={"h": [0, 1]}, reward="h*price[time + 1]", until=4, **keys)


@pytest.mark.parametrize("dt", [0.02, 0.5])
def test_the_step_of_an_ode_with_noise_is_checked(dt):
    model = {"kind": "ode", "parameters": {"h": 0}, "initial": {"x": 0.5}}
    model |= {"equations": {"x": "x*(1 - x) - h*x"}, "noise": {"x": "0.05*x"}}
    notes = solve(model, over={"x": grid(0, 1.5, 151)}, within={"h": [0, 1]}, reward="h*x", dt=dt).notes
    assert any("is too long" in note for note in notes) == (dt == 0.5)
    assert not any("without chance" in note for note in notes)


def test_a_total_that_passes_the_last_choice_is_noted():
    totals = {"all": "total(h/1.1^time)", "chosen": "total(h/1.1^time, 0, 4)", "other": "total(x)"}
    more = {key: {"kind": "values", "policy": "rule", "values": {"it": own}} for key, own in totals.items()}
    study = load(stock("g + 50"), more, until=5)
    assert "write total(..., 0, 4)" in study.run("all").notes[0]
    assert study.run("chosen").summary["it"] == pytest.approx(
        study.run("rule").summary["initial.value"], rel=1e-4
    )
    assert study.run("chosen").notes == study.run("other").notes == []
