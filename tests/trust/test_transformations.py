"""A model in other units, with other names or from another start gives the same answers, transformed.

More draws: `SHOAL_DRAWS=20 pytest tests/trust/test_transformations.py`.
"""

import os
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

import shoal
from shoal.analysis.registry import kind_names


@dataclass(frozen=True)
class Form:
    seed: int
    T: float = 1.0
    """The length of the unit of time."""
    Q: float = 1.0
    """The size of the unit of the states."""
    start: int = 0
    prey: str = "N"
    reordered: bool = False
    longer: int = 1
    """Lengthens the run, and the time between rows."""


CHANGES = {
    "time": {"T": 365.0},
    "states": {"Q": 1e9},
    "small": {"T": 1 / 365, "Q": 1e-9},
    "start": {"start": 1990},
    "names": {"prey": "zebra", "reordered": True},
    "length": {"longer": 3},
}


def models(form):
    random, n = np.random.default_rng(form.seed), form.prey
    r, k, m = (float(random.uniform(*span)) for span in ((0.9, 1.2), (1.6, 2.2), (0.4, 0.5)))
    shared = {
        "T": form.T,
        "Q": form.Q,
        "t0": form.start,
        "r": r,
        "K": k,
        "m": m,
        "E": 0.1,
        "others": 0,
        "x": 0.5,
    }

    def model(kind, equations, **more):
        order = list(equations)[:: -1 if form.reordered else 1]
        initial = {key: {n: "0.8*Q", "P": "0.3*Q"}[key] for key in order}
        equations = {key: equations[key] for key in order}
        return {
            "kind": kind,
            "start": form.start,
            "parameters": shared,
            "initial": initial,
            "equations": equations,
        } | more

    eaten = f"{n}*P/(Q + {n})"
    cycle = {n: f"(r*{n}*(1 - {n}/K/Q) - {eaten} - (E + others)*{n})/T", "P": f"({eaten} - m*P)/T"}
    season = f"0.5*{n}*(sin(2*pi*(time - t0)/T) > 0.9)/T"
    return {
        "ode": model("ode", cycle),
        "forced": model("ode", {**cycle, n: f"{cycle[n]} - {season}"}),
        "map": model("map", {n: f"{n}*exp(2*r*(1 - {n}/K/Q) - 0.1*P/Q)", "P": f"0.5*P + 0.1*{n}"}),
        "linear": model("ode", {n: f"(r*P - m*{n})/T", "P": f"(0.3*{n} - P)/T"}),
        "trait": model("ode", {n: f"{n}*(r*x - x^2 - crowd)/T"}, variables={"crowd": f"0.1*{n}/Q"}),
    }


def analyses(form):
    """Each with a function that gives its answers in the plain units."""
    n, t, q, t0 = form.prey, form.T, form.Q, form.start
    until, end = {"until": t0 + 20 * t * form.longer}, "t0 + 20*T"
    trait = {"model": "trait", "trait": "x", "environment": ["crowd"]}
    measures = {
        "end": f"at({n}, {end})/Q",
        "sum": f"total(P, t0, {end})/Q/T",
        "when": "(peak_time(P, t0, t0 + 15*T) - t0)/T",
        "first": f"(first_time({n} > 0.9*Q) - t0)/T",
    }

    def summary(*keys):
        return lambda result: [result.summary[key] for key in keys]

    def columns(*keys):
        return lambda result: result.table[list(keys)].to_numpy().ravel()

    return {
        "simulate": (
            {"model": "forced", "every": t * form.longer, **until},
            lambda r: r.table[n][[18 // form.longer]] / q,
        ),
        "sweep": (
            {"model": "forced", "over": {"E": [0, 0.1]}, "measures": measures, **until},
            columns(*measures),
        ),
        "values": (
            {"values": {"a": "steady(P)/Q", "b": "lyapunov()*T", "c": "rare_growth_rate()*T"}},
            summary(*"abc"),
        ),
        "optimise": (
            {"maximise": f"total(E*{n}, t0, {end})", "within": {"E": [0, 1]}, "scan": 21},
            summary("best.E"),
        ),
        "solve": ({"zero": "steady(P) - 0.5*Q", "within": {"E": [0, 1]}, "scan": 21}, summary("root")),
        "game": (
            {
                "players": [2],
                "within": {"E": [0, 0.4]},
                "rivals": "others",
                "payoff": f"at(E*{n}, t0 + 5*T)",
                "scan": 11,
            },
            columns("E"),
        ),
        "equilibria": ({"within": {n: [0, 5 * q]}, "starts": 100}, lambda r: np.sort(r.table["leading"]) * t),
        "continuation": ({"within": {"K": [0.3, 4]}, "points": 20}, summary("first.branch", "first.hopf")),
        "regimes": ({"over": {"K": [1.5, 5]}}, lambda r: [*r.table["period"] / t, *r.table["lyapunov"] * t]),
        "orbits": ({"model": "forced", "transient": 10, "keep": 3}, lambda r: r.table["P"] / q),
        "attractor": ({"model": "map"}, summary("period", "multiplier")),
        "matrix": ({"model": "linear"}, lambda r: [r.summary["growth_rate"] * t, r.summary["stable.P"]]),
        "risk": (
            {"event": f"{n} > Q and time < {end}", "within": {"E": [0, 0.6]}, "runs": 100, **until},
            summary("probability"),
        ),
        "ensemble": (
            {"measures": {"end": measures["end"]}, "within": {"E": [0, 0.2]}, "runs": 50, **until},
            summary("mean.end", "se.end", "q95.end"),
        ),
        "sensitivity": (
            {"measure": f"at(P, {end})", "within": {"E": [0, 0.2], "m": [0.4, 0.5]}, "samples": 32},
            summary("total.E", "first_order.m"),
        ),
        "fit": (
            {"data": "seen.csv", "observe": {"seen": "P"}, "estimate": {"m": [0.3, 0.6]}},
            summary("estimate.m", "upper.m"),
        ),
        "compare": ({"fits": ["fit"]}, lambda r: r.table["aicc"] - 16 * np.log(form.Q)),
        "invasion": (
            {**trait, "residents": {"from": 0.1, "to": 0.8, "count": 8}},
            lambda r: r.table["fitness"] * t,
        ),
        "evolve": (
            {
                **trait,
                "strategies": {"from": 0.1, "to": 0.8, "count": 8},
                "mutation": min(0.001 / t, 1),
                "until": t0 + 100 * t,
            },
            summary("mean"),
        ),
        "policy": (
            {
                "over": {n: {"from": 0, "to": 3 * q, "count": 31}},
                "freeze": ["P"],
                "within": {"E": [0, 1]},
                "dt": t / 4,
                "reward": f"E*{n}/Q - E^2",
                "discount": 0.95,
                "until": t0 + 2 * t,
            },
            summary("initial.E", "initial.value"),
        ),
        "threshold": (
            {"when": "values.a > 0.5", "within": {"E": [0, 0.7]}, "tolerance": 0.01},
            summary("value"),
        ),
    }


@cache
def study_of(form):
    steps = np.arange(1, 9)
    seen = pd.DataFrame(
        {"time": form.start + steps * form.T, "seen": form.Q * (0.3 + 0.02 * steps + 0.01 * np.cos(steps))}
    )
    listed = {kind: {"kind": kind, "model": "ode", **keys} for kind, (keys, _) in analyses(form).items()}
    return shoal.load({"models": models(form), "analyses": listed}, data={"seen.csv": seen})


@cache
def answers(form, kind):
    result = study_of(form).run(kind)
    return np.array(analyses(form)[kind][1](result), dtype=float), len(result.notes)


def test_every_kind_is_covered():
    assert sorted(analyses(Form(0))) == sorted(kind_names())


@pytest.mark.parametrize("kind", analyses(Form(0)))
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", range(int(os.environ.get("SHOAL_DRAWS", "1"))))
def test_the_answers_follow_the_change(seed, change, kind):
    (plain, plain_notes), (changed, changed_notes) = (
        answers(Form(seed), kind),
        answers(Form(seed, **CHANGES[change]), kind),
    )
    assert len(plain) and np.isfinite(plain).all()
    # evolve halves its step until the mean strategy holds to 1e-4.
    assert changed == pytest.approx(plain, rel=1e-5, abs=1e-4 if kind == "evolve" else 1e-8)
    assert changed_notes == plain_notes
