"""Delays, against the method of steps."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import shoal
from shoal import limits

LINEAR = {
    "kind": "ode",
    "parameters": {"a": -1, "b": 0, "tau": 1, "lag": 0.7},
    "initial": {"x": 1},
    "equations": {"x": "a*delay(x, tau) + b*delay(x, lag)"},
}
LOGISTIC = {
    "kind": "ode",
    "parameters": {"r": 1.2, "tau": 1.5},
    "initial": {"N": 0.5},
    "equations": {"N": "r*N*(1 - delay(N, tau))"},
}


def response(t, a=-1, tau=1, b=0, lag=0.7, integrated=0):
    """Of the linear equation to a unit jump at time 0, by the method of steps in exact fractions."""
    t, a, tau, b, lag = map(Fraction, (t, a, tau, b, lag))
    return float(
        sum(
            math.comb(i + j, i) * a**i * b**j * left**n / math.factorial(n)
            for i, j in itertools.product(range(45), range(45 if b else 1))
            if (left := t - i * tau - j * lag) >= 0 and (n := i + j + integrated) >= 0
        )
    )


def exact(t, a=-1, tau=1, b=0, lag=0.7):
    return 1 + (a + b) * response(t, a, tau, b, lag, integrated=1)


def test_two_delays(run):
    found = run(LINEAR, kind="simulate", until=8, every=0.5, set={"b": 0.4})
    assert not found.notes
    assert list(found.table["x"]) == approx([exact(t, b=0.4) for t in found.table["time"]], abs=1e-10)


def test_a_swept_delay_from_zero_up(run):
    lengths = [0, 1e-9, 1e-4, 0.003, 0.1, 0.77, 2, 50]
    found = run(LINEAR, kind="sweep", until=4, over={"tau": lengths}, measures={"x": "final(x)"})
    assert not found.notes
    assert list(found.table["x"]) == approx([exact(4, tau=tau) for tau in lengths], rel=2e-9)


@pytest.mark.parametrize("start", [0, 2000])
def test_the_error_control_holds_late_in_a_run(run, start):
    """The delayed logistic with deep troughs, against fixed steps."""
    model = {"kind": "ode", "start": start, "initial": {"N": 0.1}, "equations": {"N": "N*(1 - delay(N, 3))"}}
    adaptive, fixed = (
        run(model, kind="simulate", until=start + 160, every=20, **settings).table.N.to_numpy()
        for settings in ({}, {"method": "rk4", "dt": 0.002})
    )
    assert adaptive == approx(fixed, rel=1e-6)


def test_the_delayed_logistic(run):
    assert run(LOGISTIC, kind="simulate", until=20).summary["final.N"] == approx(1.527351, abs=1e-6)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4)])
def test_the_order_of_a_fixed_step(run, method, order):
    errors = [
        abs(run(LINEAR, kind="simulate", until=8, method=method, dt=dt).summary["final.x"] - exact(8))
        for dt in (0.05, 0.025)
    ]
    assert math.log2(errors[0] / errors[1]) == approx(order, abs=0.15)


def test_the_error_follows_the_tolerance(run):
    for rtol in (1e-4, 1e-7, 1e-12):
        found = run(LINEAR, kind="values", until=30, rtol=rtol, set={"a": -1.5}, values={"x": "final(x)"})
        assert found.summary["x"] == approx(exact(30, a=-1.5), abs=10 * rtol)


@pytest.mark.parametrize("settings", [{}, {"method": "rk4", "dt": 0.01}])
def test_the_jump_of_an_event_comes_back(run, settings):
    model = LINEAR | {"events": {"kick": {"at": [0, 1.3], "set": {"x": "x + 2"}}}}
    found = run(model, kind="simulate", until=6, every=0.1, **settings).table
    times = [Fraction(k, 10) for k in range(61)]
    expected = [exact(t) + 2 * response(t) + 2 * response(t - Fraction(13, 10)) for t in times]
    assert list(found["x"]) == approx(expected, abs=1e-9)


def test_a_switch_on_the_past(run):
    """A saw tooth of period 4, between -1 and 1."""
    model = LINEAR | {"equations": {"x": "if(delay(x, tau) > 0, -1, 1)"}}
    values = {"end": "final(x)", "low": "trough(x)", "zero": "first_time(x < 0)", "area": "total(x^2, 1, 9)"}
    found = run(model, kind="values", until=20.5, values=values).summary
    assert list(found.values()) == approx([0.5, -1, 1, 8 / 3], abs=1e-9)


def test_a_delayed_expression_of_time_and_a_delay_of_a_delay(run):
    variables = {"y": "delay(x*time + 1, 2)", "z": "delay(y, 0.5)"}
    model = {"kind": "ode", "start": 1, "initial": {"x": 1}, "equations": {"x": "x"}, "variables": variables}
    table = run(model, kind="simulate", until=6, every=0.25).table
    for column, lag in (("y", 2), ("z", 2.5)):
        then = np.maximum(table["time"] - lag, 1)
        assert list(table[column]) == approx(list(np.exp(then - 1) * then + 1), rel=1e-9)


def test_indexed_delays_and_a_delayed_flow(run):
    patches = {"kind": "ode", "indices": {"i": 30}, "parameters": {"tau[i]": "0.5 + mod(i, 3)/2"}}
    patches |= {"initial": {"x[i]": 1}, "equations": {"x[i]": "-delay(x[i], tau[i])"}}
    found = run(patches, kind="simulate", until=3, every=3).summary
    assert [found[f"final.x[{i}]"] for i in (1, 2, 30)] == approx(
        [exact(3, tau=t) for t in (1, 1.5, 0.5)], abs=1e-9
    )
    flows = {"born": {"to": "J", "rate": "A/2"}, "grown": {"from": "J", "to": "A", "rate": "delay(born, 1)"}}
    found = run({"stocks": {"J": 1, "A": 1}, "flows": flows}, kind="simulate", until=5)
    assert found.summary["final.A"] == approx(exact(5, a=0.5), rel=1e-9)
    assert not found.notes


def test_a_long_history_gets_more_memory_and_a_long_run_needs_none(run, monkeypatch):
    model = LOGISTIC | {"equations": {"N": "cos(40*time) - N + 0.5*delay(N, 12)"}}
    found = run(model, kind="values", until=20, values={"N": "final(N)"}).summary["N"]
    options = {"rtol": 1e-12, "atol": 1e-14, "method": "DOP853", "dense_output": True}
    first = solve_ivp(lambda t, n: np.cos(40 * t) - n + 0.25, (0, 12), [0.5], **options).sol
    second = solve_ivp(lambda t, n: np.cos(40 * t) - n + 0.5 * first(t - 12), (12, 20), first(12), **options)
    assert found == approx(second.y[0, -1], rel=1e-8)
    monkeypatch.setattr(limits, "HISTORY", limits.Limit("numbers in the history", 5_000, ""))
    settled = run(LOGISTIC, kind="values", until=1e4, set={"r": 1}, values={"N": "final(N)"})
    assert settled.summary["N"] == approx(1, abs=1e-8)
    with pytest.raises(shoal.AnalysisError, match="5,000 numbers in the history"):
        run(model, kind="values", until=20, values={"N": "final(N)"})


def test_a_delay_is_fitted(run, write):
    write("time,x\n" + "".join(f"{t / 2},{exact(t / 2, tau=1.23)}\n" for t in range(1, 14)), "data.csv")
    found = run(
        LINEAR, kind="fit", data="data.csv", time="time", observe={"x": "x"}, estimate={"tau": [0, 3]}
    )
    assert found.summary["estimate.tau"] == approx(1.23, rel=1e-6)


def test_a_map_remembers_whole_steps(run):
    model = LOGISTIC | {"kind": "map", "equations": {"N": "N*exp(r*(1 - delay(N, tau)))"}}
    model["parameters"] = {"r": 1.2, "tau": 2}
    found = run(model, kind="sweep", until=12, over={"tau": [0, 1, 3, 0.5]}, measures={"N": "final(N)"}).table
    for tau, value in zip((0, 1, 3), found["N"], strict=False):
        past = [0.5] * (tau + 1)
        for _ in range(12):
            past.append(past[-1] * math.exp(1.2 * (1 - past[-1 - tau])))
        assert value == approx(past[-1], rel=1e-10)
    assert math.isnan(found["N"][3])


def test_a_map_remembers_its_draws(run):
    model = {
        "kind": "map",
        "initial": {"x": 0},
        "variables": {"e": "normal(0, 1)"},
        "equations": {"x": "delay(e, 2)"},
    }
    table = run(model, kind="simulate", until=8).table
    assert list(table["x"][1:]) == approx([table["e"][0]] * 2 + list(table["e"][:6]), rel=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": {"N": "delay(N, -1)"}}, r"equations\.N.*a delay cannot be -1"),
        ({"equations": {"N": "delay(N, N)"}}, "depends on 'N', which is no parameter"),
        ({"equations": {"N": "delay(N, v)"}, "variables": {"v": "N/2"}}, "equation for N depends on 'N'"),
        ({"equations": {"N": "delay(N)"}}, r"Write delay\(e, tau\)"),
        ({"kind": "map"}, "the delay in the equation for N is 1.5.*whole number of steps"),
    ],
)
def test_refusals(run, change, message):
    with pytest.raises(shoal.StudyError, match=f"(?s){message}"):
        run(LOGISTIC | change, kind="simulate", until=5)


@pytest.mark.parametrize("settings", [{}, {"method": "euler", "dt": 0.1}])
def test_a_negative_delay_names_its_equation(run, settings):
    with pytest.raises(shoal.AnalysisError, match="the delay in the equation for N is -2"):
        run(LOGISTIC, kind="simulate", until=5, set={"tau": -2}, **settings)


@pytest.mark.parametrize("kind", ["ode", "map"])
def test_a_constant_variable_is_a_delay(run, kind):
    model = LINEAR | {"kind": kind, "variables": {"wait": "2*tau"}, "equations": {"x": "-delay(x, wait)"}}
    found = run(model, kind="sweep", until=3, over={"tau": [0.5, 1, -1]}, measures={"x": "final(x)"}).table
    assert list(found["x"][:2]) == approx([exact(3), exact(3, tau=2)] if kind == "ode" else [1, -1])
    assert "the delay in the equation for x is -2" in found["status"][2]


def test_a_brief_episode_in_the_past_is_not_stepped_over(run):
    """x falls from 1 to 0 along a bell curve."""
    equations = {"x": "-200*time*exp(-(time/0.1)^2)", "y": "delay(x*(1 - x), 33)"}
    model = {"kind": "ode", "initial": {"x": 1, "y": 1}, "equations": equations}
    found = run(model, kind="values", until=1000, values={"y": "final(y)"})
    assert found.summary["y"] == approx(1 + 0.05 * math.sqrt(math.pi) * (1 - 0.5**0.5), rel=1e-7)


def test_a_stiff_model(run):
    """y follows x so closely that this is the linear equation."""
    model = LINEAR | {"initial": {"x": 1, "y": 1}, "equations": {"x": "-delay(y, tau)", "y": "1e10*(x - y)"}}
    found = run(model, kind="simulate", until=8, every=1)
    assert list(found.table["x"]) == approx([exact(t) for t in range(9)], abs=2e-9)
    assert not found.notes
    model = {"kind": "ode", "initial": {"y": 1}, "equations": {"y": "1e10*(cos(time) - y)"}}
    table = run(model | {"variables": {"z": "delay(y, 2.3)"}}, kind="simulate", until=200, every=10).table
    assert list(table["z"][1:]) == approx(list(np.cos(table["time"][1:] - 2.3)), abs=2e-9)


@pytest.mark.parametrize("method", ["euler", "rk2", "rk4"])
def test_a_delayed_conveyor(run, method):
    stocks = {"A": {"initial": 0, "conveyor": {"transit": 2}}, "B": 0, "C": 0}
    flows = {"load": {"to": "A", "rate": "time"}, "leave": {"from": "A", "to": "B"}}
    flows["echo"] = {"to": "C", "rate": "delay(leave, 1.5)"}
    table = run({"stocks": stocks, "flows": flows}, kind="simulate", until=10, method=method, dt=0.25).table
    assert list(table["C"][6:]) == approx(list(table["B"][:-6]), abs=1e-12)


def test_an_unstable_step_is_noted(run):
    model = LINEAR | {"equations": {"x": "delay(x, tau) - 25*x"}}
    assert "too long for euler" in run(model, kind="simulate", until=3, method="euler", dt=0.1).notes[0]
    assert not run(model, kind="simulate", until=3, method="euler", dt=0.01).notes


def test_a_map_s_past_is_named_as_it_is_written(run):
    model = {"kind": "map", "initial": {"N": 2}, "variables": {"root": "sqrt(N)"}}
    with pytest.raises(shoal.AnalysisError, match=r"the equation for delay\(root, 1\) became undefined"):
        run(model | {"equations": {"N": "N - delay(root, 2)"}}, kind="simulate", until=9)
    found = run(model | {"equations": {"N": "N/2 + 3*delay(N, 1)"}}, kind="matrix").summary
    assert (found["growth_rate"], found["stable.delay(N, 1)"]) == approx((2, 1 / 3))
