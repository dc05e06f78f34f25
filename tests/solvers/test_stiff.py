"""The stiff method: its answers, its order, and that it is chosen."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import shoal
from shoal.solvers.solve import solve, states_in
from shoal.solvers.stiffness import STIFF
from shoal.study.study import Study

ROBERTSON = {
    "kind": "ode",
    "parameters": {"k": 0.04},
    "initial": {"a": 1, "b": 0, "c": 0},
    "equations": {"a": "-k*a + 1e4*b*c", "b": "k*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
}
# Prothero and Robinson's problem, whose solution is 2 + cos(time) for any k.
FORCED = {
    "kind": "ode",
    "parameters": {"k": 1},
    "initial": {"y": 3},
    "equations": {"y": "-k*(y - 2 - cos(time)) - sin(time)"},
}


def solved(write, model, until, changes, cells=1):
    study = Study(write({"models": {"m": model}, "analyses": {"it": {"kind": "simulate", "until": until}}}))
    system = study.ready("it").cases[0].system
    values = system.values(changes)
    return solve(system.stepped, values, states_in(system.stepped, values, cells), []).outputs


def test_robertsons_reactions_agree_with_radau(run):
    table = run(
        ROBERTSON, kind="sweep", until=1e5, over={"k": [0.01, 0.04]}, measures={"b_end": "final(b)"}
    ).table
    for k, found in zip(table["k"], table["b_end"], strict=True):

        def rates(_, y, k=k):
            made, lost = k * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return -made, made - lost, lost

        exact = solve_ivp(rates, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-18).y[1, -1]
        assert found == pytest.approx(exact, rel=1e-7, abs=0)


def test_each_cell_gets_the_method_that_suits_it(write):
    ends = solved(write, FORCED, 100, {"k": np.array([1, 1e9])}, 2)
    assert list(ends["stiff"]) == [0, 1]
    assert ends["steps"].max() < 20_000
    assert ends["state"][:, 0] == pytest.approx(2 + np.cos(100), rel=1e-8)


def test_the_method_is_of_fifth_order(write):
    circle = {"kind": "ode", "initial": {"x": 3, "y": 2}, "equations": {"x": "y - 2", "y": "2 - x"}}
    ends = solved(write, circle, 10, {STIFF: 1, "$rtol": np.array([1e-5, 1e-8])}, 2)
    errors = np.hypot(*(ends["state"] - 2 - [np.cos(10), -np.sin(10)]).T)
    assert list(ends["stiff"]) == [1, 1]
    assert np.log(errors[0] / errors[1]) / np.log(ends["steps"][1] / ends["steps"][0]) > 4.5


def test_a_stiff_model_is_fitted():
    mixed = {"A": "r*A*(1 - A/K) + 1e8*(B - A)", "B": "r*B*(1 - B/K) + 1e8*(A - B)"}
    model = {"kind": "ode", "parameters": {"r": 1, "K": 50}, "initial": {"A": 2, "B": 0}, "equations": mixed}
    times = np.arange(1.0, 21)
    seen = pd.DataFrame(
        {"time": times, "seen": 80 / (1 + 79 * np.exp(-0.4 * times)) + 1e-4 * np.cos(times**2)}
    )
    fit = {
        "kind": "fit",
        "data": "seen.csv",
        "observe": {"seen": "A"},
        "estimate": {"r": [0.05, 3], "K": [10, 500]},
    }
    found = (
        shoal.load({"models": {"m": model}, "analyses": {"it": fit}}, data={"seen.csv": seen})
        .run("it")
        .summary
    )
    assert (found["estimate.r"], found["estimate.K"]) == pytest.approx((0.4, 80), rel=1e-5)
