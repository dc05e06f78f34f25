"""Ordinary models that are easy to get wrong, each against a closed form or an independent solution."""

import math

import numpy as np
import pytest
from pytest import approx

import shoal


def ode(equations, initial, variables=None, **parameters):
    parts = {
        "parameters": parameters,
        "variables": variables or {},
        "initial": initial,
        "equations": equations,
    }
    return {"kind": "ode", **parts}


def a_map(*parts, **parameters):
    return ode(*parts, **parameters) | {"kind": "map"}


def quiet(result):
    assert result.notes == []
    return result


SIR_WITH_BIRTHS = ode(
    {"S": "mu*N - beta*S*I - mu*S", "I": "beta*S*I - (g + mu)*I"},
    {"S": "N - 10", "I": 10},
    mu="1/70/365", g="1/14", R0=2.5, N=1e9, beta="R0*(g + mu)/N",
)  # fmt: skip
MAY_LEONARD = ode(
    {a: f"{a}*(1 - {a} - 0.8*{b} - p*{c})" for a, b, c in ("xyz", "yzx", "zxy")},
    {"x": 0.6, "y": 0.3, "z": 0.1},
    p=1.3,
)
RIVER = {
    "kind": "ode",
    "indices": {"i": 100},
    "parameters": {"r": 0.4, "d": 1, "u": 0.1},
    "initial": {"N[i]": 0.5},
    "equations": {"N[i]": "r*N[i] - (d + u)*N[i] + d*if(i > 1, N[i-1], 0) + u*if(i < 100, N[i+1], 0)"},
}
RIVER_RATE = 0.4 - 1.1 + 2 * math.sqrt(0.1) * math.cos(math.pi / 101)


def test_an_epidemic_comes_back_from_a_trough_of_1e_minus_100(run):
    values = {"low": "trough(I)", "year": "peak_time(I, 1000, 36500)/365", "height": "peak(I, 1000, 36500)"}
    found = quiet(run(SIR_WITH_BIRTHS, kind="values", until=36500, values=values)).summary
    assert found["low"] == approx(2.26e-100, rel=3e-3, abs=0)
    assert (found["year"], found["height"]) == approx((60.489, 4.4837e7), rel=2e-5)


def test_a_bounded_epidemic_does_not_blow_up(run):
    changes = {"mu": "1/70", "g": 52, "R0": 3, "N": 1, "S": 0.999, "I": 0.001}
    found = run(SIR_WITH_BIRTHS, kind="values", set=changes, values={"year": "peak_time(I, 1, 60)"})
    assert found.summary["year"] == approx(51.445, abs=1e-3)


def test_competitors_stay_positive(run):
    table = run(MAY_LEONARD, kind="sweep", over={"p": [1.3, 1.6]}, measures={"end": "at(x, 4000)"}).table
    assert list(table["end"]) == approx([1, 7.5e-85], rel=2e-3, abs=0)


def test_a_stiff_run_keeps_its_trough(run):
    equations = {"A": "A*(1 - 2*A) - kill*A + m*(B - A)", "B": "B*(1 - 2*B) - 0.5*kill*B + m*(A - B)"}
    model = ode(equations, {"A": 0.5, "B": 0.5}, {"kill": "k*pulse(20, 1)"}, m=1e8, k=40)
    table = quiet(run(model, kind="sweep", over={"k": [40, 60]}, measures={"a": "at(A, 21 + 0.75*k)"})).table
    assert list(table["a"]) == approx(list(0.5 / (1 + (1 + 1 / (0.75 * table["k"] - 1)) / math.e)), rel=1e-5)


def test_a_power_of_a_decaying_state_has_a_value_in_every_row(run):
    model = ode({"N": "-Z*N"}, {"N": 1000}, {"cpue": "N^0.6"}, Z=50)
    table = quiet(run(model, kind="simulate", until=100)).table
    assert np.allclose(table["cpue"], 1000**0.6 * np.exp(-30 * table["time"]), rtol=1e-6, atol=1e-120)


def test_rounding_below_zero_makes_no_nan(run):
    model = ode({"N": "N*(1 - N/10)"}, {"N": 1}, {"room": "sqrt(10 - N)"})
    assert run(model, kind="simulate", until=500).table["room"].between(0, 3).all()
    found = run(model, kind="values", until=500, values={"a": "mean(room, 100, 500)", "b": "steady(room)"})
    assert list(found.summary.values()) == approx([0, 0], abs=1e-3)


def test_a_base_that_is_truly_negative_stays_undefined(run):
    with pytest.raises(shoal.AnalysisError):
        run(ode({"N": "-1"}, {"N": 1}), kind="values", until=2, values={"a": "final(sqrt(N))"})


def test_underflow_in_a_map_is_not_extinction(run):
    ricker = a_map({"N": "N*exp(r*(1 - N))"}, {"N": 0.3}, r=8)
    for kind, key in (("regimes", "regime"), ("attractor", "attractor")):
        result = run(ricker, kind=kind)
        assert result.summary[key] != "extinct"
        assert "underflow" in result.notes[0]
    table = run(ricker, kind="sweep", over={"r": [1, 8]}, measures={"m": "mean(N, 1000, 5000)"}).table
    assert table["m"][0] == approx(1)
    assert "underflow" in table["status"][1]
    assert "underflow" in run(ricker, kind="simulate", until=1000).notes[0]


@pytest.mark.parametrize("equation", ["0.1*N", "max(0, 5*N*(1 - N))", "if(N < 0.9, 0, N)"])
def test_true_extinction_is_not_underflow(run, equation):
    assert quiet(run(a_map({"N": equation}, {"N": 0.5}), kind="simulate", until=500)).summary["final.N"] == 0


def test_underflow_in_an_ode_is_reported_only_if_the_state_comes_back(run):
    model = ode({"N": "N*if(time < 10, -100, g)"}, {"N": 1}, g=100)
    table = run(model, kind="sweep", until=20, over={"g": [-1, 100]}, measures={"end": "final(N)"}).table
    assert (table["end"][0], table["status"][0]) == (0, "ok")
    assert "N fell below 1e-308" in table["status"][1]


def test_a_front_that_rises_from_zero_is_not_underflow(run):
    chain = {"N[i]": "N[i]*(1 - N[i]) + 0.01*if(i > 1, N[i-1], 0)"}
    model = ode(chain, {"N[i]": "i == 1"}) | {"indices": {"i": 200}}
    assert quiet(run(model, kind="values", until=30, values={"n": "final(N[2])"})).summary["n"] > 1


def test_a_short_season_is_never_skipped(run):
    model = ode({"N": "0.5*N*(1 - N/1000) - H"}, {"N": 1000}, {"H": "if(sin(2*pi*time) > c, N, 0)"}, c=0.95)
    measures = {"n": "final(N)", "h": "total(H)"}
    table = quiet(run(model, kind="sweep", over={"c": [0.95, 0.99]}, until=100, measures=measures)).table
    assert table[["n", "h"]].to_numpy() == approx(np.array([[818.22, 8087.6], [920.26, 4101.3]]), rel=2e-5)


def test_a_season_whose_clock_is_a_state_is_not_skipped(run):
    model = ode({"clock": 1, "open": "sin(2*pi*clock) > 0.99"}, {"clock": 0, "open": 0})
    found = quiet(run(model, kind="values", until=100, values={"days": "final(open)"}))
    assert found.summary["days"] == approx(100 * math.acos(0.99) / math.pi, rel=1e-8)


@pytest.mark.parametrize("loss", ["sqrt(N)", "sqrt(max(N, 0))", "N^0.5"])
def test_a_stock_that_reaches_zero_in_a_finite_time_stays_there(run, loss):
    table = quiet(run(ode({"N": f"-{loss}"}, {"N": 1}), kind="simulate", until=5, every=0.3)).table
    assert list(table["N"]) == approx(list(np.maximum(1 - table["time"] / 2, 0) ** 2), rel=1e-8, abs=0)


def test_a_ratio_of_two_rare_states_does_not_underflow(run):
    model = ode({"S": "-2*S*I/(S + I)", "I": "2*S*I/(S + I) - I"}, {"S": 1, "I": 1})
    # Whatever their size, I/S grows at the rate 1. So S falls as the inverse square of 1 + exp(time).
    found = quiet(run(model, kind="values", until=300, values={"s": "final(S)"}))
    assert found.summary["s"] == approx(4 * math.exp(-600), rel=1e-6, abs=0)


def test_a_narrow_smooth_pulse_is_not_stepped_over(run):
    model = ode({"N": "exp(-((time - 613)/0.01)^2)"}, {"N": 1})
    found = quiet(run(model, kind="values", until=5000, values={"n": "final(N)"}))
    assert found.summary["n"] == approx(1 + 0.01 * math.sqrt(math.pi), rel=1e-8)


def test_a_stock_that_is_fished_out_stays_at_zero(run):
    model = ode({"N": "0.5*N*(1 - N/1000) - catch"}, {"N": 800}, {"catch": "if(N > 0, 200, 0)"})
    values = {"end": "final(N)", "rest": "steady(N)", "gone": "first_time(N <= 0)"}
    found = quiet(run(model, kind="values", until=100, values=values)).summary
    assert (found["end"], found["rest"], found["gone"]) == (0, 0, approx(8.11156, abs=1e-5))


def test_a_stock_slides_along_a_threshold(run):
    model = ode({"N": "0.5*N*(1 - N/1000) - catch"}, {"N": 900}, {"catch": "if(N > 400, 200, 0)"})
    values = {"n": "final(N)", "mean": "mean(catch, 10, 50)", "rest": "steady(N)", "yield": "steady(catch)"}
    assert list(quiet(run(model, kind="values", until=50, values=values)).summary.values()) == approx(
        [400, 120] * 2
    )
    table = run(model, kind="equilibria", within={"N": [0, 1200]}).table
    assert table[["N", "stable", "type"]].to_numpy().tolist() == [
        [0, False, "unstable node"],
        [400, True, "sliding"],
    ]


def test_the_motion_along_a_switch_decides_stability(run):
    model = ode({"x": "1 - 2*(x > 1)", "y": "a*(y - 2)"}, {"x": 0, "y": 1}, a=1)
    for a in (-0.5, 0.5):
        table = run(model, kind="equilibria", within={"x": [0, 5]}, set={"a": a}, starts=100).table
        assert table[["x", "y", "leading"]].to_numpy() == approx(np.array([[1, 2, a]]))
        assert list(table["stable"]) == [a < 0]


def test_a_risk_does_not_depend_on_the_rows(run):
    model = ode({"S": "-b*S*I", "I": "b*S*I - 0.5*I"}, {"S": 0.999, "I": 0.001}, b=1.5)
    short, long = (
        quiet(run(model, kind="risk", event="I > 0.3", within={"b": [1, 2]}, runs=500, until=until)).summary
        for until in (100, 3650)
    )
    assert short == long
    assert long["lower"] < 0.5033 < long["upper"]


def test_forcing_that_is_switched_off_leaves_a_steady_state(run):
    equations = {"S": "0.02 - beta*S*I - 0.02*S", "I": "beta*S*I - 100.02*I"}
    model = ode(equations, {"S": 0.06, "I": 0.001}, {"beta": "1800*(1 + b1*cos(2*pi*time))"}, b1=0)
    assert run(model, kind="values", values={"s": "steady(S)"}).summary["s"] == approx(100.02 / 1800)


def test_a_forced_epidemic_has_one_exponent_in_any_unit_of_time(run):
    equations = {"S": "mu - beta*S*I - mu*S", "E": "beta*S*I - (s + mu)*E", "I": "s*E - (g + mu)*I"}
    beta = {"beta": "1800/T*(1 + 0.2*cos(2*pi*time/T))"}
    model = ode(
        equations, {"S": 0.06, "E": 0.001, "I": 0.001}, beta, T=1, mu="0.02/T", s="35.84/T", g="100/T"
    )
    table = quiet(run(model, kind="regimes", over={"T": [1, 52, 365]})).table
    assert list(table["period"] / table["T"]) == approx([2] * 3)
    table = run(model, kind="sweep", over={"T": [1, 52, 365]}, measures={"l": "lyapunov()*T"}).table
    assert list(table["l"]) == approx([-0.148651] * 3, abs=1e-6)


def test_a_forced_map_has_the_period_of_its_forcing(run):
    model = a_map({"N": "N*exp(0.3*(1 - N))*if(mod(time, P) == 0, 0.5, 1)"}, {"N": 0.5}, P=52)
    assert list(run(model, kind="regimes", over={"P": [12, 52, 365]}).table["period"]) == [12, 52, 365]


def test_a_slow_cycle_has_not_diverged(run):
    equations = {"x": "x*exp((1 - x/4 - y/(1 + x))/365)", "y": "y*exp((x/(1 + x) - 0.5)/365)"}
    model = a_map(equations, {"x": 1, "y": 1})
    assert run(model, kind="regimes").summary["regime"] == "quasiperiodic"
    assert run(model, kind="attractor").summary["highest.x"] == approx(3.16075, abs=1e-4)


def test_a_river_population_that_dies_out_has_a_negative_rate(run):
    assert quiet(run(RIVER, kind="values", values={"g": "rare_growth_rate()"})).summary["g"] == approx(
        RIVER_RATE
    )
    assert quiet(run(RIVER, kind="matrix")).summary["growth_rate"] == approx(RIVER_RATE)


def test_a_matrix_that_no_scaling_mends_is_called_ill_conditioned(run):
    mix = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    matrix = mix @ (np.eye(12, k=1) - np.eye(12)) @ mix.T
    model = ode({"N[i]": "sum(A[i,j]*N[j], j)"}, {"N[i]": 1}) | {"indices": {"i": 12, "j": 12}}
    model["parameters"] = {"A[i,j]": matrix.tolist()}
    assert "ill-conditioned" in run(model, kind="values", values={"g": "growth_rate()"}).notes[0]


def test_evolution_is_integrated_until_it_holds(run):
    equations = {"S": "0.2*(1e-5 - S) - mum*S/(Ks + S)*X/1e14", "X": "mum*S/(Ks + S)*X - 0.2*X"}
    model = ode(equations, {"S": 1e-5, "X": 1e3}, x=0.5, mum="1 + x", Ks="1e-7*exp(x)")
    grid = {"from": 0, "to": 1, "count": 21}
    result = run(model, kind="evolve", trait="x", environment=["S"], strategies=grid, until=2000)
    assert result.summary["mean"] == approx(0.33830, abs=1e-5)


def test_continuation_finds_a_stable_branch_that_it_does_not_meet(run):
    result = run(
        ode({"x": "a - 0.6*x + x^8/(1 + x^8)"}, {"x": 0}, a=0.1), kind="continuation", within={"a": [0, 1]}
    )
    upper = result.table.query("curve == 2")
    assert (upper["a"].min(), upper["a"].max(), upper["stable"].all()) == (0, 1, True)
    assert upper["a"].is_monotonic_increasing
    assert np.allclose(upper["a"], 0.6 * upper["x"] - upper["x"] ** 8 / (1 + upper["x"] ** 8))
    assert len(result.notes) == 1


def test_a_guessed_sign_is_noted_and_a_declared_one_is_not(run):
    model, rest = (
        ode({"logN": "-2 - logN"}, {"logN": 5}),
        {"kind": "values", "values": {"it": "steady(logN)"}},
    )
    assert "signed: [logN]" in run(model, **rest).notes[0]
    assert quiet(run(model | {"signed": ["logN"]}, **rest)).summary["it"] == approx(-2)
    with pytest.raises(shoal.AnalysisError, match="signed"):
        run(model | {"signed": []}, **rest)
    with pytest.raises(shoal.AnalysisError, match="falls below zero"):
        run(ode({"logs": "-2 - logs"}, {"logs": 5}), kind="values", values={"it": "steady(logs)"})


def test_an_optimum_for_one_path_of_noise_says_so(run):
    equations = {"x": "(left + 0.5*left*(1 - left/1000))*lognormal(0, sd)"}
    model = a_map(equations, {"x": 1000}, {"left": "min(x, S)"}, S=400, sd=0.2)
    best = {"kind": "optimise", "maximise": "total((x - left)/1.1^time, 0, 60)", "within": {"S": [0, 1000]}}
    assert "one path" in run(model, **best).notes[-1]
    quiet(run(model, **best, set={"sd": 0}))


def test_solver_error_has_no_sobol_indices(run):
    model, within = ode({"N": "r*N*(1 - N/1000)"}, {"N": 100}, r=0.5), {"r": [0.3, 0.8], "N": [50, 200]}
    result = run(model, kind="sensitivity", measure="final(N)", until=200, samples=64, within=within)
    assert result.summary["total.r"] == result.summary["total.N"] == 0
    assert "the same everywhere" in result.notes[0]


@pytest.mark.parametrize(("method", "dt"), [("euler", 0.25), ("rk2", 0.25), ("rk4", 0.3125)])
def test_an_unstable_fixed_step_is_reported_as_it_is_with_a_note(run, method, dt):
    model = ode({"N": "-10*N"}, {"N": 1})
    result = run(model, kind="simulate", until=5, method=method, dt=dt)
    assert abs(result.summary["final.N"]) > 1
    assert "unstable" in result.notes[0]
    quiet(run(model, kind="simulate", until=5, method=method, dt=0.125))
    assert (
        run(model, kind="values", until=5, method=method, dt=dt, values={"n": "final(N)"}).notes
        == result.notes
    )
    quiet(run(model, kind="values", until=5, method=method, dt=dt, values={"n": "steady(N)"}))


@pytest.mark.parametrize("term", ["(time == 3)", "N*(mod(time, 1) == 0)", "pulse(3, 0)"])
def test_a_term_for_an_instant_is_noted(run, term):
    assert "instant" in run(ode({"N": f"N - {term}"}, {"N": 5}), kind="simulate", until=5).notes[0]


@pytest.mark.parametrize("term", ["(floor(time) == 3)", "(mod(floor(time), 2) == 0)", "pulse(3, 1)"])
def test_a_term_that_lasts_is_not(run, term):
    quiet(run(ode({"N": f"N - {term}"}, {"N": 5}), kind="simulate", until=5))


def test_a_running_total_is_named(run):
    model = a_map({"N": "N*exp(1.5*(1 - N))*0.9", "C": "C + 0.1*N"}, {"N": 0.3, "C": 0})
    assert "freeze: [C]" in run(model, kind="regimes").notes[0]
    assert quiet(run(model, kind="regimes", freeze=["C"])).summary["regime"] == "fixed_point"
    model = ode({"N": "0.5*N*(1 - N) - 0.2*N", "C": "0.2*N"}, {"N": 0.1, "C": 0})
    assert run(model, kind="values", values={"l": "lyapunov()"}).summary["l"] == approx(0, abs=1e-6)


def test_a_jump_is_called_a_jump(run):
    model = ode({"N": "1e-8*N*(N/2e8 - 1)*(1 - N/1e9)"}, {"N": 9e8})
    notes = run(model, kind="solve", zero="steady(N) - 5e8", within={"N": [0, 1e9]}, scan=51).notes
    assert notes[0].startswith("At N = 2e+08 the measure jumps")
    assert not any("wider" in note for note in notes)


def test_a_two_sex_model_is_told_how_to_get_its_growth(run):
    model = a_map({"F": "0.5*F + 3*F*M/(F + M)", "M": "0.4*M + 3*F*M/(F + M)"}, {"F": 10, "M": 10})
    for measure, advice in (("rare_growth_rate()", "no slope at zero"), ("lyapunov()", "give an 'until'")):
        with pytest.raises(shoal.AnalysisError, match=advice):
            run(model, kind="values", values={"g": measure})
    assert run(model, kind="values", until=200, values={"g": "exp(lyapunov())"}).summary["g"] == approx(
        1.95, abs=1e-2
    )


@pytest.mark.parametrize("lagged", ["N(time - 2)", "N[time - 1]"])
def test_no_hint_leads_to_a_different_model(refusal, lagged):
    message = refusal({"models": {"m": a_map({"N": lagged}, {"N": 1})}})
    assert "earlier value" in message
    assert "multiply" not in message


def test_the_critical_patch_size_and_coverage(run):
    patches = ode(
        {"u[i]": "u[i]*(1 - u[i]) + (if(i > 1, u[i-1], 0) - 2*u[i] + if(i < 100, u[i+1], 0))*(101/L)^2"},
        {"u[i]": 0.1},
        L=10,
    )
    found = quiet(run(patches | {"indices": {"i": 100}}, kind="continuation", within={"L": [1, 5]})).summary
    assert found["first.branch"] == approx(202 * math.sin(math.pi / 202), rel=1e-8)
    equations = {"S": "(1 - p)*1e9/70 - 5e-7*S*I - S/70", "I": "5e-7*S*I - (52 + 1/70)*I"}
    found = run(
        ode(equations, {"S": 1e8, "I": 1e5}, p=0),
        kind="solve",
        zero="steady(I)",
        within={"p": [0, 1]},
        scan=51,
    )
    assert found.summary["root"] == approx(1 - (52 + 1 / 70) / 500, rel=1e-7)
    assert len(found.notes) == 1
