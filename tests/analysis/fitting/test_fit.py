"""Fits against closed forms, SciPy and known parameters."""

import numpy as np
import pytest
from scipy import optimize, stats

import shoal

X = np.arange(1.0, 13.0)
NOISE = np.random.default_rng(4).normal(size=(2, len(X)))
LINE = {"parameters": {"a": 1, "b": 1}}
DECAY = {"kind": "ode", "parameters": {"k": 1}, "initial": {"N": 1}, "equations": {"N": "-k*N"}}
STOCK = {"kind": "map", "start": 1, "parameters": {"r": 1}, "initial": {"B": 100}}
CATCH = np.array([5.0, 30, 2, 18, 0, 25, 7, 12, 3, 28, 9, 1])


def estimates(result, word="estimate"):
    return {
        key.removeprefix(f"{word}."): v for key, v in result.summary.items() if key.startswith(f"{word}.")
    }


def test_a_line_has_the_estimates_and_intervals_of_linear_regression(table, fit):
    y = 3 - 0.5 * X + NOISE[0]
    table(x=X + 1990, y=y)
    result = fit(LINE, observe={"y": "a + b*x"}, estimate={"a": [-1e5, 1e5], "b": [-100, 100]})
    line, t = stats.linregress(X + 1990, y), stats.t.ppf(0.975, len(X) - 2)
    for word, side in (("lower", -1), ("estimate", 0), ("upper", 1)):
        exact = {
            "a": line.intercept + side * t * line.intercept_stderr,
            "b": line.slope + side * t * line.stderr,
        }
        assert estimates(result, word) == pytest.approx(exact, rel=1e-5)
    residuals = y - line.intercept - line.slope * (X + 1990)
    likelihood = -stats.norm.logpdf(residuals, scale=residuals.std()).sum()
    assert result.summary["sum_of_squares"] == pytest.approx(np.sum(residuals**2))
    assert result.summary["negative_log_likelihood"] == pytest.approx(likelihood)
    assert result.summary["aic"] == pytest.approx(2 * likelihood + 6)
    assert list(result.table) == ["x", "y", "fitted.y", "residual.y"]
    np.testing.assert_allclose(result.table["residual.y"], residuals, atol=1e-6)
    assert result.summary["determined"] and not result.notes


def test_a_poisson_mean_has_the_interval_of_the_likelihood_ratio(table, fit):
    counts = np.array([0, 3, 1, 0, 2, 5])
    table(n=counts)
    result = fit(LINE, observe={"n": "a"}, estimate={"a": [0, 1000]}, errors="poisson")

    def cost(mean):
        return -stats.poisson.logpmf(counts, mean).sum()

    assert result.summary["negative_log_likelihood"] == pytest.approx(cost(counts.mean()))
    for end in ("lower.a", "upper.a"):
        assert 2 * (cost(result.summary[end]) - cost(counts.mean())) == pytest.approx(3.84146, abs=1e-3)


@pytest.mark.parametrize("listed", [{}, {"phi": [0.01, 1000]}])
def test_negative_binomial_errors_match_scipy(table, fit, listed):
    counts = np.array([0, 13, 1, 0, 22, 5, 7, 3, 40, 2])
    table(n=counts)
    result = fit(LINE, observe={"n": "a"}, estimate={"a": [0, 1000], **listed}, errors="negative_binomial")
    best = optimize.minimize_scalar(
        lambda phi: -stats.nbinom.logpmf(counts, phi, phi / (phi + counts.mean())).sum(), bounds=(0.1, 10)
    )
    assert result.summary["phi"] == pytest.approx(best.x, rel=1e-4)
    assert result.summary["aic"] == pytest.approx(2 * best.fun + 4)
    assert estimates(result) == pytest.approx({"a": counts.mean()} | dict.fromkeys(listed, best.x), rel=1e-4)


def test_series_may_have_their_own_errors_and_spreads(table, fit):
    u, v = 100 + 10 * NOISE[0], np.exp(0.1 * NOISE[1])
    table(u=u, v=v)
    result = fit(
        LINE,
        observe={"u": "a", "v": "b"},
        estimate={"a": [0, 1e3], "b": [0, 1e3]},
        errors={"u": "normal", "v": "lognormal"},
    )
    assert (result.summary["sigma.u"], result.summary["sigma.v"]) == pytest.approx((u.std(), np.log(v).std()))
    density = stats.norm.logpdf(u, u.mean(), u.std()) + stats.lognorm.logpdf(
        v, np.log(v).std(), 0, stats.gmean(v)
    )
    assert result.summary["comparable_aic"] == pytest.approx(8 - 2 * density.sum())


def test_an_ode_with_late_repeated_unsorted_and_missing_rows(table, fit):
    times = np.r_[X[::-1], 4, 4] + 2.5
    y = 50 * np.exp(-0.3 * times + 0.1 * np.r_[NOISE[0], 1, -1])
    keys = {
        "time": "t",
        "observe": {"y": "N"},
        "estimate": {"k": [0, 100], "N": [1e-3, 1e6]},
        "errors": "lognormal",
    }
    table(t=[*times, 99], y=[*y, "NA"])
    result, line = fit(DECAY, **keys), stats.linregress(times, np.log(y))
    assert estimates(result) == pytest.approx({"k": -line.slope, "N": np.exp(line.intercept)}, rel=1e-6)
    table(y=y[::-1], t=times[::-1])
    again = fit(DECAY, **keys)
    assert again.summary == result.summary and again.table.equals(result.table)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (LINE, {"observe": {"R": "a*S*exp(-b*S)"}}),
        (LINE, {"observe": {"log(R/S)": "log(a) - b*S"}, "errors": "normal"}),
        (LINE, {"observe": {"R": "a*time*exp(-b*time)"}, "time": "S"}),
        ({**LINE, "kind": "map", "variables": {"R": "a*S*exp(-b*S)"}}, {}),
        ({"parameters": {"a": 1, "b": 1, "S": 0}, "variables": {"R": "a*S*exp(-b*S)"}}, {}),
        ({"parameters": {"a": 1, "b": 1, "n": "S/10", "R": "10*a*n*exp(-10*b*n)"}}, {}),
        (
            {"parameters": {"a": 1, "b": 1, "n": 0}, "variables": {"R": "a*n*exp(-b*n)"}},
            {"inputs": {"n": "S"}},
        ),
        ({"parameters": {"a": 1, "b": 1, "n": 0}, "variables": {"R": "a*n*exp(-b*n)"}}, {"set": {"n": "S"}}),
        (
            {**LINE, "lookups": {"S": {"file": "data.csv", "x": "year", "y": "S"}}},
            {"observe": {"R": "a*S(time)*exp(-b*S(time))"}, "time": "year"},
        ),
    ],
)
def test_every_way_to_write_a_curve(table, fit, model, keys):
    recruits = 3 * X * np.exp(-0.2 * X + 0.1 * NOISE[0])
    table(
        year=[1989, *(1990 + X)],
        S=["" if "time" not in keys or keys["time"] == "year" else 1, *X],
        R=[5 if keys.get("time") != "S" else "", *recruits],
    )
    keys = {
        "observe": {"R": "R"},
        "estimate": {"a": [1e-3, 1e3], "b": [-1, 1]},
        "errors": "lognormal",
        **keys,
    }
    line = stats.linregress(X, np.log(recruits / X))
    assert estimates(fit(model, **keys)) == pytest.approx(
        {"a": np.exp(line.intercept), "b": -line.slope}, rel=1e-6
    )


@pytest.mark.parametrize(
    "model",
    [
        {"equations": {"B": "r*B - catch"}},
        {"parameters": {"r": 1, "catch": 0, "taken": "catch"}, "equations": {"B": "r*B - taken"}},
        {"lookups": {"c": {"file": "data.csv", "x": "t", "y": "catch"}}, "equations": {"B": "r*B - c(time)"}},
        {"equations": {"B": "(r*B - catch)*lognormal(0, 0.5) + uniform(-1, 1)"}},
    ],
)
def test_a_map_forced_by_a_column(table, fit, model):
    biomass = [100.0]
    for catch in CATCH[:-1]:
        biomass.append(1.15 * biomass[-1] - catch)
    table(t=X, catch=CATCH, y=biomass)
    result = fit(STOCK | model, time="t", observe={"y": "B"}, estimate={"r": [0.01, 10]})
    assert result.summary["estimate.r"] == pytest.approx(1.15, rel=1e-9)
    assert result.summary["lower.r"] < result.summary["estimate.r"] < result.summary["upper.r"] < 1.15 + 1e-6
    assert any("without its noise" in note for note in result.notes) == ("uniform" in str(model))


@pytest.mark.parametrize("method", [{}, {"method": "rk4", "dt": 0.125}])
def test_stocks_and_flows_forced_by_a_column_with_dates(table, fit, method):
    level = [40.0]
    for inflow in CATCH[:-1]:
        level.append(inflow / 0.4 + (level[-1] - inflow / 0.4) * np.exp(-0.4))
    table(date=[f"2024-05-{day:02.0f}" for day in X], supply=CATCH, lost=0.4 * np.array(level))
    model = {
        "kind": "stock_flow",
        "parameters": {"k": 1, "supply": 0},
        "stocks": {"W": {"initial": 1}},
        "flows": {"gain": {"to": "W", "rate": "supply"}, "loss": {"from": "W", "rate": "k*W"}},
    }
    result = fit(
        model, time="date", observe={"lost": "loss"}, estimate={"k": [0.01, 5], "W": [0, 1e4]}, **method
    )
    assert estimates(result) == pytest.approx({"k": 0.4, "W": 40}, rel=1e-5)


BELT = {
    "kind": "stock_flow",
    "parameters": {"supply": 1, "T": 4},
    "stocks": {"C": {"initial": 1, "conveyor": {"transit": "T"}}},
    "flows": {"on": {"to": "C", "rate": "supply"}, "off": {"from": "C"}},
    "run": {"method": "euler", "dt": 1},
}


def test_a_belt_is_fitted_and_its_transit_time_compared(table, fit):
    table(t=X, y=20 * np.maximum(1 - X / 4, 0) + 3 * np.minimum(X, 4))
    keys = {"time": "t", "observe": {"y": "C"}, "estimate": {"supply": [0, 100], "C": [0, 1000]}}
    cases = fit(BELT, **keys, for_each={"T": [3, 4]}).tables["cases"].sort_values("aic").iloc[0]
    assert list(cases[["T", "estimate.supply", "estimate.C"]]) == pytest.approx([4, 3, 20])
    with pytest.raises(shoal.StudyError, match="for_each"):
        fit(BELT, **keys | {"estimate": {"T": [1, 9]}})


def test_an_imported_model(table, fit, write):
    write(
        """<xmile version="1.0" xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0">
        <sim_specs><start>0</start><stop>5</stop><dt>0.5</dt></sim_specs><model><variables>
        <stock name="Fish Stock"><eqn>1</eqn><inflow>births</inflow></stock>
        <flow name="births"><eqn>birth_rate*Fish_Stock</eqn></flow>
        <aux name="birth rate"><eqn>1</eqn></aux></variables></model></xmile>""",
        "model.xmile",
    )
    table(t=X, y=7 * 1.1 ** (2 * X))
    bounds = {"birth_rate": [0, 5], "Fish_Stock": [0.1, 1000]}
    result = fit({"file": "model.xmile"}, time="t", observe={"y": "Fish_Stock"}, estimate=bounds)
    assert list(estimates(result).values()) == pytest.approx([0.2, 7])


def test_eight_parameters_over_many_orders_of_magnitude(table, fit):
    from scipy.integrate import solve_ivp

    truth = {"r": 1.1, "K": 5000, "a": 0.002, "h": 0.6, "e": 0.3, "m": 0.25, "N": 1500, "P": 200}

    def rates(time, state):
        eaten = 0.002 * state[0] * state[1] / (1 + 0.0012 * state[0])
        return [1.1 * state[0] * (1 - state[0] / 5000) - eaten, 0.3 * eaten - 0.25 * state[1]]

    times = np.arange(0.0, 50, 2)
    prey, predators = solve_ivp(rates, (0, 50), [1500, 200], t_eval=times, rtol=1e-10, atol=1e-10).y
    table(t=times, prey=prey.round(2), predators=predators.round(2))
    model = {
        "kind": "ode",
        "parameters": dict.fromkeys("rKahem", 1),
        "variables": {"eaten": "a*N*P/(1 + a*h*N)"},
        "initial": {"N": 1, "P": 1},
        "equations": {"N": "r*N*(1 - N/K) - eaten", "P": "e*eaten - m*P"},
    }
    bounds = {key: [value / 3000, value * 50] for key, value in truth.items()}
    result = fit(
        model, time="t", observe={"prey": "N", "predators": "P"}, estimate=bounds, errors="lognormal"
    )
    assert estimates(result) == pytest.approx(truth, rel=1e-3)


def test_warnings_for_a_bound_and_for_what_the_data_do_not_determine(table, fit):
    table(x=X, y=6 * X + NOISE[0])
    bound = fit(LINE, observe={"y": "a*x"}, estimate={"a": [0, 5]})
    assert bound.summary["estimate.a"] == 5 and bound.summary["on_bound"]
    assert "a is on a bound" in bound.notes[0]
    product = fit(LINE, observe={"y": "a*b*x"}, estimate={"a": [1e-3, 1e3], "b": [1, 10]})
    assert product.summary["determined"] is False
    assert product.summary["lower.a"] < 0.61 and product.summary["upper.a"] > 5.9
    assert list(product.tables["estimates"]["status"]) == ["not determined"] * 2
    unused = fit(LINE, observe={"y": "a*x"}, estimate={"a": [0, 50], "b": [1, 10]})
    assert unused.notes == ["The data do not determine b: its interval reaches both bounds."]


def test_an_interval_takes_in_a_rival_optimum(table, fit):
    table(x=X, y=4 * X + NOISE[0])
    result = fit(LINE, observe={"y": "a^2*x"}, estimate={"a": [-10, 10]})
    assert result.summary["lower.a"] == pytest.approx(-result.summary["upper.a"], rel=1e-5)
    assert "fit about as well" in result.notes[0]


def test_a_model_that_cannot_give_the_data_is_no_result(table, fit):
    table(x=X, y=X)
    with pytest.raises(shoal.AnalysisError, match="zero or less"):
        fit(LINE, observe={"y": "-a*x"}, estimate={"a": [1, 2]}, errors="lognormal")


@pytest.mark.parametrize(
    ("contents", "keys", "words"),
    [
        ("t,n\n1,2\n", {}, "observe.y: 'data.csv' has no column 'y'. Its columns are: t, n."),
        ("t,y\n1,2\n2,many\n3,1\n", {}, "data.csv:3: the column 'y' holds 'many'"),
        ("t,y\n1,2\n2,0\n3,1\n", {"errors": "lognormal"}, "data.csv:3: 'y' is zero here, but lognormal"),
        ("t,y\n1,2\n2,1.5\n3,1\n", {"errors": "poisson"}, "data.csv:3: 'y' is 1.5 here"),
        ("t,y\n1,2\n2,\n", {}, "fewer points than parameters: 1 to estimate 2"),
        ("t,y\n1,\n2,\n", {}, "no usable values"),
        ("t,y\n1,2\n,3\n", {}, "data.csv:3: this row has data, but 't' is empty"),
        ("t,y\n-1,2\n2,3\n", {}, "data.csv:2: the time -1 is before the model's start"),
        ("t,y\n1990,2\n1991,3\n", {}, "'start: 1990'"),
        ("t,y\n1,2\n2.5,3\n", {}, "data.csv:3: the time 2.5 lies between two steps"),
        ("t,y\n2024-01-01,2\n2024-01-08,3\n", {}, "'time_unit'"),
        ("t,y\n1,2\n2,3\n", {"time": None}, "the key 'time' is missing"),
        ("t,y,catch\n0,2,1\n1,3,\n2,4,1\n", {}, "data.csv:3: 'catch' is empty here"),
        ("t,y,catch\n0,2,1\n2,4,1\n", {}, "needs 'catch' at time 1"),
        ("t,y,R\n0,2,1\n2,4,1\n", {"estimate": {"B": [0, 9]}}, "may or may not be the column 'R'"),
    ],
)
def test_mistakes_in_the_data_are_found_when_the_study_is_checked(refusal, write, contents, keys, words):
    write(contents, "data.csv")
    model = STOCK | {"start": 0, "parameters": {"r": 1, "catch": 0}, "equations": {"B": "r*B - catch"}}
    analysis = {
        "kind": "fit",
        "data": "data.csv",
        "time": "t",
        "observe": {"y": "B"},
        "estimate": {"r": [0, 2]},
    }
    assert words in refusal({"models": {"model": model}, "analyses": {"it": analysis | keys}})


def test_a_very_stiff_model_is_fitted(table, fit):
    times = np.array([1e-7, 3e-7, 1e-6, 10])
    table(t=times, y=1 - np.exp(-1e6 * times))
    model = {"kind": "ode", "parameters": {"k": 1}, "initial": {"N": 0}, "equations": {"N": "k*(1 - N)"}}
    keys = {"time": "t", "observe": {"y": "N"}, "estimate": {"k": [1e5, 1e8]}, "errors": "lognormal"}
    keys |= {"starts": 8, "intervals": "none"}
    assert estimates(fit(model, **keys)) == pytest.approx({"k": 1e6}, rel=1e-6)
