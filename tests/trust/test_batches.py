"""A cell's result never depends on its batch, and all analyses that name an attractor agree."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shoal
from shoal.analysis.batch import Batched
from shoal.analysis.registry import analysis_class, kind_names
from shoal.study import shards, store
from shoal.study.study import Study

MODELS = {
    "map": {
        "kind": "map",
        "parameters": {"r": 1},
        "initial": {"N": 0.5, "P": 0.2},
        "equations": {"N": "N*exp(r*(1 - N/(1 + 0.01*N)) - 0.2*P)", "P": "0.5*P + 0.1*N/(1 + N)"},
    },
    "ode": {
        "kind": "ode",
        "parameters": {"r": 1},
        "initial": {"N": 0.5, "P": 0.2},
        "equations": {"N": "N*(1 - N/r) - N*P/(1 + N)", "P": "N*P/(1 + N) - 0.3*P"},
    },
}
MEASURES = {"a": "final(N)", "b": "peak(P)", "c": "steady(N)", "d": "lyapunov()", "e": "total(N)"}
OVER_A_GRID = {
    "sweep": {"until": 30, "measures": MEASURES},
    "regimes": {},
    "orbits": {"transient": 20, "keep": 2},
    "simulate": {"until": 4, "every": 2},
    "attractor": {},
}
SAMPLED = {
    "risk": {"event": "N > 0.9", "runs": 50, "until": 5, "within": {"r": [0.3, 3]}},
    "ensemble": {"measures": {"a": "final(N)"}, "runs": 50, "until": 5, "within": {"r": [0.3, 3]}},
    "sensitivity": {
        "measure": "final(N)",
        "samples": 32,
        "until": 5,
        "within": {"r": [0.3, 3], "N": [0.1, 1]},
    },
}
RATES = st.integers(5, 350).map(lambda n: n / 100 + 0.003)


def result(model, kind, **keys):
    return shoal.load({"models": {"m": MODELS[model]}, "analyses": {"it": {"kind": kind, **keys}}}).run("it")


def test_every_batched_kind_is_covered():
    assert {kind for kind in kind_names() if issubclass(analysis_class(kind), Batched)} <= {
        *OVER_A_GRID,
        *SAMPLED,
    }


@pytest.mark.parametrize(
    ("model", "kind"),
    [(m, kind) for m in MODELS for kind in OVER_A_GRID if (m, kind) != ("ode", "attractor")],
)
@settings(max_examples=2)
@given(rate=RATES, others=st.lists(RATES, min_size=2, max_size=4), start=st.sampled_from([1e-12, 1e3]))
def test_a_cell_has_the_same_bits_in_any_company(model, kind, rate, others, start):
    alone = result(model, kind, over={"r": [rate], "N": [0.5]}, **OVER_A_GRID[kind]).table
    grid = {"r": [rate, *sorted(set(others) - {rate})], "N": [0.5, start]}
    among = result(model, kind, over=grid, **OVER_A_GRID[kind]).table[: len(alone)]
    own = [key for key in alone if (kind, key) != ("regimes", "attractor")]  # letters are given by comparison
    pd.testing.assert_frame_equal(alone[own], among[own], check_exact=True, check_dtype=False)


def test_a_huge_neighbour_does_not_make_a_cell_extinct(run):
    model = {"kind": "map", "initial": {"x": 0.5}, "equations": {"x": "2*x/(1 + x)"}}
    assert (
        list(run(model, kind="attractor", over={"x": [0.5, 1e12]}).table["attractor"]) == ["fixed-point"] * 2
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", SAMPLED)
def test_sampled_runs_are_the_same_in_any_shards(write, tmp_path, model, kind):
    study = Study(
        write({"models": {"m": MODELS[model]}, "analyses": {"it": {"kind": kind, **SAMPLED[kind]}}})
    )
    paths = [tmp_path / f"{i}.zip" for i in range(7)]
    for i, path in enumerate(paths):
        shards.write_shard(study, "it", i, len(paths), path)
    shards.write_result(study, "it", tmp_path / "it", paths)
    gathered, whole = store.read(tmp_path / "it"), study.compute("it")
    assert (gathered.summary, gathered.notes) == (whole.summary, whole.notes)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=3)
@given(rates=st.lists(RATES, min_size=6, max_size=12, unique=True))
def test_all_analyses_name_the_same_attractor(model, rates):
    over = {"over": {"r": sorted(rates)}}
    regimes = result(model, "regimes", **over).table
    measured = result(model, "sweep", measures={"rest": "steady(N)", "exponent": "lyapunov()"}, **over).table
    rests, repeats = regimes["regime"] == "fixed_point", regimes["period"] > 0
    assert list(measured["rest"].notna()) == list(rests)
    assert np.allclose(measured["exponent"][rests | repeats], regimes["lyapunov"][rests | repeats], atol=1e-5)
    assert (measured["exponent"][regimes["regime"] == "chaotic"] > 0).all()
    if model == "map":
        assert list(result(model, "attractor", **over).table["period"].fillna(0)) == list(regimes["period"])
    branch = result(model, "continuation", within={"r": [0.05, 3.6]}).summary
    assert list(rests) == [rate < branch["stable_until"] for rate in sorted(rates)]


def test_invasion_stands_on_the_same_residents(run):
    model = {"kind": "map", "parameters": {"r": 1}, "initial": {"N": 0.5}, "variables": {"crowd": "N"}}
    model["equations"] = {"N": "N*exp(r - crowd)"}
    rates = [1.5, 2.3, 2.6, 3.0]
    named = run(model, kind="attractor", over={"r": rates}).table["attractor"]
    residents = run(model, kind="invasion", trait="r", environment=["crowd"], residents=rates).tables[
        "residents"
    ]
    assert list(residents["attractor"]) == list(named)
