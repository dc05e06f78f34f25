"""Data as people have them: groups, counts for each interval, trials, weights, and codes for one column."""

import numpy as np
import pytest
from scipy import optimize, stats

import shoal

X = np.arange(1.0, 13.0)
NOISE = np.random.default_rng(4).normal(size=(2, len(X)))
LINE = {"parameters": {"a": 1, "b": 1}}
CULTURE = {
    "kind": "ode",
    "parameters": {"r": 0.5, "K": 400, "N0": 10},
    "initial": {"N": "N0"},
    "equations": {"N": "r*N*(1 - N/K)"},
}
STOCK = {
    "kind": "map",
    "start": 1,
    "parameters": {"r": 1},
    "initial": {"B": 100},
    "equations": {"B": "r*B - catch"},
}
COUNTED = {"time": "day", "observe": {"count": "N"}, "estimate": {"r": [0.05, 3], "K": [10, 5000]}}
DAYS, STARTS = np.r_[0:12:2, 1:9:2], np.repeat([10, 200], [6, 4])


def logistic(r, start, days):
    return 500 / (1 + (500 / start - 1) * np.exp(-r * days))


def values(result, word="estimate"):
    return {
        key.removeprefix(f"{word}."): v for key, v in result.summary.items() if key.startswith(f"{word}.")
    }


def test_two_cultures_in_one_table(table, fit, refused):
    table(N0=STARTS, day=DAYS, count=logistic(0.6, STARTS, DAYS), flask=["A"] * 10)
    result = fit(CULTURE, **COUNTED, groups="N0")
    assert values(result) == pytest.approx({"r": 0.6, "K": 500})
    assert list(result.table["group"][:2]) == ["10", "200"]
    assert result.tables["curve"].groupby("group")["time"].max().to_dict() == {"10": 10, "200": 7}
    assert "data.csv:8: 'N0' sets an initial value, but changes from 10 to 200. If" in refused(
        CULTURE, **COUNTED
    )
    undeclared = CULTURE | {"parameters": {"r": 0.5, "K": 400}}
    assert "add 'groups: N0'" in refused(undeclared, **COUNTED)
    assert values(fit(undeclared, **COUNTED, groups="N0", intervals="none")) == pytest.approx(
        {"r": 0.6, "K": 500}
    )
    assert "within the group 'A'. Give each group one value" in refused(CULTURE, **COUNTED, groups="flask")


def test_a_treatment_that_the_model_does_not_declare(table, fit):
    dose = (STARTS > 10) * 2
    table(dose=dose, day=DAYS, count=logistic(0.6 - 0.1 * dose, 10, DAYS))
    model = CULTURE | {
        "parameters": {"r": 1, "K": 1, "N0": 10, "e": 0},
        "equations": {"N": "(r - e*dose)*N*(1 - N/K)"},
    }
    keys = COUNTED | {"estimate": COUNTED["estimate"] | {"e": [-1, 1]}, "intervals": "none"}
    assert values(fit(model, **keys, groups="dose")) == pytest.approx({"r": 0.6, "K": 500, "e": 0.1})
    assert any("add 'groups'" in note for note in fit(model, **keys).notes)
    model["parameters"]["dose"] = 0
    assert any("add 'groups'" in note for note in fit(model, **keys).notes)


def test_estimates_by_group_and_their_use(table, write):
    table(
        site=np.where(STARTS > 10, "south", "north"),
        day=DAYS,
        count=logistic(0.6 + STARTS / 1000, STARTS, DAYS),
    )
    keys = COUNTED | {"kind": "fit", "data": "data.csv", "groups": "site", "by_group": ["r", "N"]}
    keys |= {"estimate": COUNTED["estimate"] | {"N": [1, 1000]}, "intervals": "none"}
    keys["derived"] = {"MSY": "r*K/4", "gap": "r[south] - r[north]"}
    later = {"kind": "values", "using": "it", "values": {"rate": "r*K"}}
    with pytest.raises(shoal.StudyError, match="each group has its own estimate of 'r'"):
        shoal.load(write({"models": {"m": CULTURE}, "analyses": {"it": keys, "later": later}}))
    later["set"] = {"r": "it.estimate.r[south]", "N": 1}
    study = shoal.load(write({"models": {"m": CULTURE}, "analyses": {"it": keys, "later": later}}))
    truth = {"r[north]": 0.61, "r[south]": 0.8, "K": 500, "N[north]": 10, "N[south]": 200}
    assert values(study.run("it")) == pytest.approx(
        truth | {"MSY[north]": 76.25, "MSY[south]": 100, "gap": 0.19}
    )
    assert study.run("later").summary["rate"] == pytest.approx(400)


def test_each_group_has_its_own_forcing(table, fit):
    catch, biomass = np.abs(10 * NOISE), np.full((2, 12), 100.0)
    for t in range(11):
        biomass[:, t + 1] = 1.15 * biomass[:, t] - catch[:, t]
    table(stock=np.repeat([1, 2], 12), t=np.tile(X, 2), catch=catch.ravel(), y=biomass.ravel())
    model = STOCK
    result = fit(model, time="t", observe={"y": "B"}, estimate={"r": [0.1, 10]}, groups="stock")
    assert values(result) == pytest.approx({"r": 1.15}, rel=1e-9)


def test_slopes_by_group_have_the_intervals_of_a_linear_model(table, fit):
    y = (2 + np.outer([1, 3], X) + NOISE).ravel()
    table(g=np.repeat(["u", "v"], 12), x=np.tile(X, 2), y=y)
    keys = {"estimate": {"a": [-100, 100], "b": [-100, 100]}, "groups": "g", "by_group": "b"}
    result = fit(
        LINE, observe={"y": "a + b*x"}, derived={"gap": "b[v] - b[u]", "variance": "sigma^2"}, **keys
    )
    design = np.column_stack([np.ones(24), np.kron(np.eye(2), X).T])
    best, (squares,), *_ = np.linalg.lstsq(design, y)
    contrast = np.array([0, -1, 1])
    half = stats.t.ppf(0.975, 21) * np.sqrt(
        squares / 21 * contrast @ np.linalg.solve(design.T @ design, contrast)
    )
    found = [result.summary[f"{word}.gap"] - contrast @ best for word in ("lower", "estimate", "upper")]
    assert found == pytest.approx([-half, 0, half], abs=1e-3 * half)
    assert result.summary["estimate.variance"] == pytest.approx(squares / 24, rel=1e-5)
    assert result.summary["aicc"] == pytest.approx(result.summary["aic"] + 2 * 4 * 5 / 19)


def test_a_derived_interval_is_that_of_the_model_rewritten_in_it(table, fit):
    table(day=X, count=logistic(0.6, 10, X) * np.exp(0.1 * NOISE[0]))
    keys = COUNTED | {"errors": "lognormal"}
    derived = fit(CULTURE, **keys, derived={"MSY": "r*K/4", "start": "at(N, 0)", "end": "final(N)"}).summary
    model = CULTURE | {"parameters": {"MSY": 1, "r": "4*MSY/K", "K": 400, "N0": 10}}
    direct = fit(model, **keys | {"estimate": {"MSY": [1, 1000], "K": [10, 5000]}}).summary
    for word in ("lower", "estimate", "upper"):
        assert derived[f"{word}.MSY"] == pytest.approx(direct[f"{word}.MSY"], rel=1e-4)
        assert derived[f"{word}.start"] == 10
    assert derived["lower.end"] < logistic(0.6, 10, 12) < derived["upper.end"] < derived["upper.K"]


DECAY = {"parameters": {"k": 1}, "initial": {"N": 1000}}


@pytest.mark.parametrize(
    ("model", "keys", "seen", "exact"),
    [
        (
            {"kind": "ode", "equations": {"N": "-k*N"}},
            {},
            "total(k*N, time - 1, time)",
            -np.diff(np.exp(-0.3 * np.arange(13))),
        ),
        (
            {"kind": "ode", "equations": {"N": "-k*N"}},
            {},
            "at(N, begun) - N",
            -np.diff(np.exp(-0.3 * np.arange(13))),
        ),
        (
            {"kind": "ode", "equations": {"N": "-k*N"}},
            {"method": "rk4", "dt": 0.05},
            "mean(N, begun, time)",
            -np.diff(np.exp(-0.3 * np.arange(13))) / 0.3,
        ),
        ({"kind": "map", "equations": {"N": "k*N"}}, {}, "total(N, time - 1, time)", 1.3 * 0.3 ** (X - 1)),
    ],
)
def test_counts_for_each_interval(table, fit, model, keys, seen, exact):
    table(t=X, begun=X - 1, y=1000 * exact)
    result = fit(
        DECAY | model, time="t", observe={"y": seen}, estimate={"k": [0.01, 2]}, intervals="none", **keys
    )
    assert values(result) == pytest.approx({"k": 0.3}, rel=1e-7)
    assert result.summary["sum_of_squares"] < 1e-9


def test_binomial_errors_match_scipy(table, fit):
    offered = np.repeat([5, 10, 20, 40, 80], 3)
    eaten = np.random.default_rng(1).binomial(offered, 0.9 / (1 + 0.04 * offered))
    table(N=offered, eaten=eaten)
    keys = {"errors": "binomial", "trials": "N", "estimate": {"a": [0, 5], "b": [0, 5]}}
    result = fit(LINE, observe={"eaten": "a/(1 + b*N)"}, **keys)
    best = optimize.minimize(
        lambda x: -stats.binom.logpmf(eaten, offered, x[0] / (1 + x[1] * offered)).sum(),
        [0.8, 0.05],
        method="Nelder-Mead",
        tol=1e-10,
    )
    assert list(values(result).values()) == pytest.approx(best.x, rel=1e-4)
    assert result.summary["negative_log_likelihood"] == pytest.approx(best.fun) and not result.notes
    assert "must be a probability" in fit(LINE, observe={"eaten": "a*N/(1 + b*N)"}, **keys).notes[-1]


def test_weights_and_standard_errors(table, fit):
    errors = X / 4
    y = 5 + errors * NOISE[0]
    table(y=y, se=errors, w=errors**-2)
    keys, mean = {"observe": {"y": "a"}, "estimate": {"a": [-100, 100]}}, np.average(y, weights=errors**-2)
    known, relative = fit(LINE, **keys, standard_errors="se").summary, fit(LINE, **keys, weights="w").summary
    error, spread = np.sum(errors**-2) ** -0.5, np.sqrt(np.sum(((y - mean) / errors) ** 2) / 11)
    assert known["upper.a"] == pytest.approx(mean + 1.959964 * error, rel=1e-5) and "sigma" not in known
    assert known["negative_log_likelihood"] == pytest.approx(-stats.norm.logpdf(y, mean, errors).sum())
    assert relative["upper.a"] == pytest.approx(mean + stats.t.ppf(0.975, 11) * spread * error, rel=1e-5)
    likelihood = stats.norm.logpdf(y, mean, relative["sigma"] * errors).sum()
    assert relative["negative_log_likelihood"] == pytest.approx(-likelihood)


def test_a_code_for_one_column(table, fit):
    catch, biomass = [20, 0, 0, 30, 10, 5], [100.0]
    for taken in catch[:-1]:
        biomass.append(1.15 * biomass[-1] - taken)
    table(t=range(1, 7), catch=catch, y=[*biomass[:3], 0, *biomass[4:]])
    model = STOCK
    keys = {"time": "t", "observe": {"y": "B"}, "estimate": {"r": [0.1, 10]}, "errors": "lognormal"}
    assert values(fit(model, **keys, missing={"y": [0]})) == pytest.approx({"r": 1.15})
    assert (
        "in the column 'catch'. The codes under 'missing' hold" in fit(model, **keys, missing=[0]).notes[-1]
    )


def test_an_estimate_for_each_element(table, fit):
    table(u=3 + 0 * X, v=4 + 0 * X, w=5 + 0 * X)
    model = {"indices": {"i": 3}, "parameters": {"m[i]": 1}}
    keys = {"observe": {"u": "m[1]", "v": "m[2]", "w": "m[3]"}, "intervals": "none"}
    found = fit(model, **keys, estimate={"m[3]": [0, 4.5], "m[i]": [0, 10]})
    assert values(found) == pytest.approx({"m[1]": 3, "m[2]": 4, "m[3]": 4.5})
    assert values(fit(model, **keys, estimate={"m": [0, 10]})) == pytest.approx({"m": 4})


def test_an_interval_that_only_a_bound_closes_is_not_determined(table, fit):
    table(age=X, length=20 + 3 * X + 0.02 * X**2 + 0.3 * NOISE[0])
    bounds = {"L": [1, 1000], "K": [1e-6, 5], "t0": [-20, 1]}
    growth = fit(
        {"parameters": {"L": 50, "K": 0.3, "t0": 0}},
        observe={"length": "L*(1 - exp(-K*(age - t0)))"},
        estimate=bounds,
    )
    assert list(growth.tables["estimates"]["status"][:2]) == ["on a bound", "not determined"]
    assert growth.summary["determined"] is False and "held in by the bounds of L" in growth.notes[1]
    # The best fit lies beyond the bound of b, but every value of b is within the interval.
    table(x=X, y=2 * X + NOISE[0])
    flat = fit(LINE, observe={"y": "a*x + 1e-3*b"}, estimate={"a": [0, 10], "b": [1, 2]})
    assert (
        flat.summary["estimate.b"] in (1, 2) and flat.summary["on_bound"] and not flat.summary["determined"]
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": "plot"}, "groups: 'data.csv' has no column 'plot'"),
        ({"groups": "gap"}, "data.csv:3: this row has data, but 'gap' is empty"),
        ({"by_group": "k"}, "the data have no groups"),
        ({"groups": "n", "by_group": "N"}, "'N' is not estimated"),
        ({"groups": "n", "by_group": "sigma"}, "share the spread"),
        ({"errors": "binomial"}, "Add 'trials: COLUMN'"),
        ({"errors": "binomial", "trials": "t"}, "data.csv:2: 'y' is 5 here, but binomial errors need"),
        ({"errors": "binomial", "trials": "gap"}, "data.csv:3: 'gap' is empty here"),
        ({"trials": "n"}, "'trials' goes with binomial errors"),
        ({"errors": "poisson", "weights": "n"}, "multiply the prediction"),
        ({"weights": "n", "standard_errors": "n"}, "Keep one"),
        ({"weights": {"z": "n"}}, "'z' is not observed"),
        ({"errors": "none"}, "Add 'process_noise: true'"),
        ({"missing": {"z": [0]}}, "has no column 'z'"),
        ({"observe": {"y": "total(N, time - 2, time)"}}, "data.csv:2: this row reads the model at time -1"),
        ({"observe": {"y": "total(N, time, time - 1)"}}, "before it begins"),
        ({"observe": {"y": "total(N, time - k, time)"}}, "at times that the data fix"),
        ({"observe": {"y": "total(N*n, 0, time)"}}, "Move any column out"),
        ({"observe": {"y": "total(N)"}}, "Write total(e, t0, t1)"),
        ({"derived": {"k": "2*k"}}, "already estimated"),
        ({"derived": {"half": "N/2"}}, "Write final(N)"),
    ],
)
def test_mistakes(table, refused, keys, words):
    table(t=[1, 2, 3, 4], y=[5, 4, 3, 1], n=[9, 9, 8, 8], gap=[9, "", 9, 9])
    model = DECAY | {"kind": "ode", "equations": {"N": "-k*N"}}
    assert words in refused(model, **{"time": "t", "observe": {"y": "N"}, "estimate": {"k": [0, 2]}} | keys)


def test_a_delay_is_estimated_and_observed(table, fit):
    """With N' = -N(t - tau) and N = 1 before the start, N is a polynomial in each span of tau."""
    times = np.linspace(0.2, 1.4, 7)
    table(t=times, y=1 - times + np.maximum(times - 0.7, 0) ** 2 / 2, z=1 - np.maximum(times - 0.7, 0))
    model = {
        "kind": "ode",
        "parameters": {"tau": 1},
        "initial": {"N": 1},
        "variables": {"before": "delay(N, tau)"},
    }
    model["equations"] = {"N": "-before"}
    for observe in ({"y": "N"}, {"z": "before"}):
        result = fit(model, time="t", observe=observe, estimate={"tau": [0.1, 3]}, intervals="none")
        assert values(result) == pytest.approx({"tau": 0.7}, rel=1e-6)


def test_fits_are_compared_only_on_the_same_data(table, write):
    y = np.exp(1 + 0.2 * X + 0.3 * NOISE[0])
    table(x=X, y=y)
    level = {
        "kind": "fit",
        "data": "data.csv",
        "observe": {"y": "a"},
        "estimate": {"a": [0.1, 100]},
        "intervals": "none",
    }
    rising = level | {"observe": {"y": "a*exp(b*x)"}, "errors": "lognormal", "for_each": {"b": [0.1, 0.2]}}
    analyses = {"level": level, "rising": rising, "logs": level | {"observe": {"log(y)": "a"}}}
    analyses["good"] = {"kind": "compare", "fits": ["level", "rising"], "criterion": "aic"}
    analyses["bad"] = {"kind": "compare", "fits": ["level", "logs"]}
    study = shoal.load(write({"models": {"m": LINE}, "analyses": analyses}))
    ranking, left = study.run("good").table, np.log(y) - 0.2 * X
    assert list(ranking["fit"]) == ["rising, b = 0.2", "rising, b = 0.1", "level"]
    best = stats.lognorm.logpdf(y, left.std(), 0, np.exp(left.mean() + 0.2 * X)).sum()
    assert ranking["difference"][2] == pytest.approx(
        2 * (best - stats.norm.logpdf(y, y.mean(), y.std()).sum())
    )
    with pytest.raises(shoal.AnalysisError, match="not fitted to the same values"):
        study.run("bad")
    analyses["bad"]["fits"] = ["good"]
    with pytest.raises(shoal.StudyError, match="'good' is not a fit"):
        shoal.load(write({"models": {"m": LINE}, "analyses": analyses}))


@pytest.mark.parametrize("own", [[], ["N"]])
def test_groups_that_nothing_tells_apart_are_noted(table, fit, own):
    table(flask=list("aaabbb"), time=[0, 1, 2] * 2, n=[1, 2.1, 3.9, 10, 19, 41])
    model = {"kind": "map", "parameters": {"r": 1}, "initial": {"N": 1}, "equations": {"N": "r*N"}}
    keys = {"observe": {"n": "N"}, "estimate": {"r": [1, 9], "N": [0.1, 99]}, "intervals": "none"}
    notes = fit(model, groups="flask", by_group=own, **keys).notes
    assert any("the same run" in note for note in notes) == (not own)


@pytest.mark.parametrize(("end", "steps"), [("time", 8), ("time - 1", 7)])
def test_a_step_that_two_totals_of_a_map_count_is_noted(table, fit, end, steps):
    table(time=[7, 14, 21], y=[13, 14, 15])
    model = {"kind": "map", "parameters": {"h": 1}, "initial": {"N": 1}, "equations": {"N": "N"}}
    result = fit(model, observe={"y": f"total(h*N, time - 7, {end})"}, estimate={"h": [0.1, 9]})
    assert result.summary["estimate.h"] == pytest.approx(14 / steps)
    assert any("count the step at time 7" in note for note in result.notes) == (steps == 8)


def test_a_prior_for_the_spread_of_each_column_makes_them_separate(table, fit):
    table(u=[0.9, 1.1, 0.9, 1.1], v=[-1, 3, -1, 3])
    priors = {"sigma.u": "loguniform()", "sigma.v": "loguniform()"}
    keys = {"observe": {"u": "a", "v": "a"}, "estimate": {"a": [0, 2]}, "priors": priors}
    found = fit({"kind": "map", "parameters": {"a": 1}}, **keys).summary
    assert [found["sigma.u"], found["sigma.v"]] == pytest.approx([0.1, 2], rel=1e-4)
