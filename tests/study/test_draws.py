"""`draws_from`, with a fit whose draws are given, so that every value is known."""

import numpy as np
import pandas as pd
import pytest

import shoal
from shoal.analysis.kinds.fit import Fit
from shoal.analysis.result import Outline, Result
from shoal.study.study import Study

A = np.linspace(1, 3, 1000)
STOCK = {
    "kind": "map",
    "parameters": {"a": 0, "b": 0, "c": "a + b", "sigma": 7},
    "initial": {"N": 0},
    "equations": {"N": "N + c"},
}
FIT = {
    "kind": "fit",
    "model": "m",
    "data": "seen.csv",
    "observe": {"seen": "N"},
    "estimate": {"a": [0, 5], "b": [0, 5]},
}


def study(it, fit=FIT, model=STOCK, **models):
    return {"models": {"m": model, **models}, "analyses": {"it": {"model": "m", **it}, "fit": fit}}


def load(*args, **keys):
    return shoal.load(
        study(*args, **keys),
        data={"seen.csv": pd.DataFrame({"time": [1, 2, 3, 4], "seen": [4, 8.1, 11.9, 16]})},
    )


@pytest.fixture
def posterior(monkeypatch):
    """In every draw a + b is 4."""

    def give(*, converged=1, last_time=None):
        draws = {"a": A, "b": 4 - A, "sigma": A} | ({"last.N": 10 * A} if last_time else {})
        summary = {"estimate.a": 2, "estimate.b": 2, "converged": converged, "ess.a": 1000}
        summary |= {"last_time": last_time} if last_time else {}
        monkeypatch.setattr(
            Fit, "outline", lambda *_: Outline(["time"], list(summary), {"draws": list(draws)})
        )
        monkeypatch.setattr(Fit, "run", lambda *_: Result({"time": [1]}, summary, more={"draws": draws}))

    give()
    return give


def ensemble(measures, **keys):
    return {"kind": "ensemble", "draws_from": "fit", "runs": 1000, "until": 5, "measures": measures, **keys}


def test_each_run_takes_one_joint_draw(posterior):
    result = load(ensemble({"a": "a", "end": "final(N)", "sigma": "sigma"}, using="fit")).run("it")
    assert sorted(result.table["a"]) == list(A) and not result.notes
    np.testing.assert_allclose(result.table["end"], 20)
    assert set(result.table["sigma"]) == {7}  # the spread of the errors is no name of the model
    assert result.table["a"][:100].mean() == pytest.approx(2, abs=0.2)


def test_means_and_risks_take_them_too(posterior):
    keys = {"draws_from": "fit", "until": 5}
    best = load(
        {"kind": "optimise", "minimise": "(sigma - a)^2", "within": {"sigma": [0, "2*a"]}, **keys}
    ).run("it")
    assert (best.summary["best.sigma"], best.summary["objective"]) == pytest.approx((2, A.var()))
    risk = load({"kind": "risk", "event": "a > 2.5 or abs(N - 4*time) > 1e-9", **keys}).run("it")
    assert risk.summary["probability"] == 0.25


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"set": {"a": 0}}, 4 - A),
        ({"set": {"a": "2*a"}}, 4 + A),
        ({"set": {"b": "a"}}, 2 * A),
        ({"for_each": {"b": [1]}}, A + 1),
    ],
)
def test_what_the_analysis_sets_wins(posterior, keys, expected):
    np.testing.assert_allclose(
        np.sort(load(ensemble({"c": "c"}, **keys)).run("it").table["c"]), np.sort(expected)
    )


def test_a_projection_starts_from_the_last_states(posterior):
    posterior(last_time=4)
    events = {
        "gift": {"every": 2, "set": {"N": "N + 100"}},
        "once": {"at": [1, 4, 5], "set": {"N": "N + 1000"}},
    }
    result = load(ensemble({"gain": "final(N) - 10*a"}, until=6), model=STOCK | {"events": events}).run("it")
    np.testing.assert_allclose(result.table["gain"], 2 * 4 + 100 + 1000)
    assert list(result.tables["fan"]["time"]) == [4, 5, 6]
    with pytest.raises(shoal.StudyError, match="at time 4, and must end after that"):
        load(ensemble({"end": "final(N)"}, until=3)).run("it")


@pytest.mark.parametrize(
    ("start", "until", "steps", "note"),
    [(4, 6, 2, ""), (0, 6, 2, "and not at 0"), (0, 3, 3, "found for time 4"), (5, 6, 1, "found for time 4")],
)
def test_another_model_says_where_it_starts(posterior, start, until, steps, note):
    posterior(last_time=4)
    it = ensemble({"gain": "final(N) - 10*a", "a": "a"}, until=until, model="future")
    result = load(it, future=STOCK | {"start": start}).run("it")
    np.testing.assert_allclose(result.table["gain"], 4 * steps)
    assert [note in found for found in result.notes] == [True] * bool(note)


def test_a_poor_sample_is_pointed_out(posterior):
    assert "so they are too small" in load(ensemble({"a": "a"}, runs=30_000)).run("it").notes[0]
    posterior(converged=0)
    for it in (ensemble({"a": "a"}), {"kind": "values", "values": {"x": "a"}, "draws_from": "fit"}):
        assert "HAS NOT CONVERGED" in load(it).run("it").notes[0]


def test_the_fit_runs_first_and_its_change_is_seen(posterior, write):
    write("time,seen\n1,4\n2,8\n3,12\n4,16\n", "seen.csv")
    plain, changed = (Study(write(study(ensemble({"a": "a"}), FIT | {"seed": seed}))) for seed in (0, 1))
    assert plain.needs("it") == ["fit"] and plain.fingerprint("it") != changed.fingerprint("it")


def test_a_model_must_share_a_name_with_the_fit(posterior):
    with pytest.raises(shoal.StudyError, match="none of the names that 'fit' draws"):
        load(ensemble({"x": "x"}, model="other"), other={"kind": "map", "parameters": {"x": 1}})


@pytest.mark.parametrize(
    ("fit", "words"),
    [(FIT, "Add 'draws: 4000' to that fit"), ({"kind": "simulate", "model": "m", "until": 1}, "not one fit")],
)
def test_only_a_fit_with_draws_gives_them(write, fit, words):
    write("time,seen\n1,4\n2,8\n3,12\n4,16\n", "seen.csv")
    with pytest.raises(shoal.StudyError, match=f"it.draws_from: .*{words}"):
        shoal.load(write(study(ensemble({"a": "a"}), fit)))


def test_ranges_from_a_fits_intervals_get_a_note():
    risk = {"kind": "risk", "event": "N > 20", "until": 5, "runs": 10, "using": "fit"}
    fit = FIT | {"estimate": {"a": [0, 5]}}
    (note,) = load(risk | {"within": {"a": ["fit.lower.a", "fit.upper.a"]}}, fit).run("it").notes
    assert "'draws_from: fit'" in note and not load(risk | {"within": {"a": [3, 5]}}, fit).run("it").notes


def test_a_state_space_projection_has_the_predictive_law():
    # A random walk with a known step that is seen with a known error: the Kalman filter gives its law.
    model = {
        "kind": "map",
        "parameters": {"drift": 0},
        "initial": {"x": 0},
        "equations": {"x": "x + drift + normal(0, 1)"},
    }
    seen = np.cumsum(np.random.default_rng(1).normal(0.5, 1, 8)) + np.random.default_rng(2).normal(0, 1, 8)
    fit = FIT | {
        "observe": {"seen": "x"},
        "estimate": {"drift": [-5, 5]},
        "process_noise": True,
        "draws": 2000,
        "priors": {"sigma": "normal(1, 0.001)"},
    }
    it = ensemble({"x": "final(x)"}, until=11, runs=8000)
    data = {"seen.csv": pd.DataFrame({"time": np.arange(1, 9), "seen": seen})}
    result = shoal.load(study(it, fit, model), data=data).run("it", threads=1)
    mean, covariance, step = np.zeros(2), np.diag([0, 1e6]), np.array([[1, 1], [0, 1]])
    for value in [*seen, None, None, None]:
        mean, covariance = step @ mean, step @ covariance @ step.T + np.diag([1, 0])
        if value is not None:
            gain = covariance[0] / (covariance[0, 0] + 1)
            mean, covariance = mean + gain * (value - mean[0]), covariance - np.outer(gain, covariance[0])
    sd = np.sqrt(covariance[0, 0])
    assert result.summary["mean.x"] == pytest.approx(mean[0], abs=0.08 * sd) and not result.notes
    assert result.summary["sd.x"] == pytest.approx(sd, rel=0.05)


def test_the_albacore_risk_is_that_of_the_joint_posterior(reference):
    data = str(reference("corpus/data/albacore.csv"))
    model = {
        "kind": "map",
        "start": 1967,
        "parameters": {"MSY": 20, "K": 250, "q": 0.2, "r": "4*MSY/K", "quota": 0},
        "lookups": {"landed": {"file": data, "x": "year", "y": "catch"}},
        "initial": {"B": "K"},
        "equations": {"B": "max(0, B + r*B*(1 - B/K) - if(time < 1990, landed(time), quota))"},
    }
    fit = FIT | {
        "data": data,
        "time": "year",
        "observe": {"cpue": "q*B"},
        "errors": "lognormal",
        "draws": 4000,
    }
    fit["estimate"] = {"MSY": [1, 100], "K": [50, 2000], "q": [0.001, 10]}
    it = {
        "kind": "risk",
        "draws_from": "fit",
        "event": "B < 0.2*K",
        "until": 2000,
        "for_each": {"quota": [0, 15, 25]},
    }
    result = shoal.load(study(it, fit, model)).run("it", threads=1)
    exact = np.array([0.012, 0.211, 0.989])
    errors = np.sqrt(exact * (1 - exact) / 1000)
    assert (np.abs(result.tables["cases"]["probability"] - exact) < 3 * errors).all()


@pytest.mark.parametrize("model", ["m", "later"])
def test_runs_that_replace_a_column_of_the_data_by_a_constant_are_noted(model):
    stock = {"kind": "map", "parameters": {"a": 1, "catch": 0}, "equations": {"N": "N + a - catch"}}
    later = stock | {"start": 4, "parameters": {"a": 1, "catch": 0, "last_N": 0}, "initial": {"N": "last_N"}}
    fit = FIT | {"estimate": {"a": [0, 9]}, "draws": 400, "derived": {"last_N": "final(N)"}}
    seen = pd.DataFrame({"time": range(5), "catch": [1, 2, 3, 0, 1], "seen": [0, 3.1, 4.9, 6.1, 9.9]})
    it = ensemble({"N": "at(N, 4)"}, model=model, set={"catch": 1})
    whole = study(it, fit, stock | {"initial": {"N": 0}}, later=later)
    result = shoal.load(whole, data={"seen.csv": seen}).run("it")
    assert result.summary["mean.N"] == pytest.approx(12 if model == "m" else 10, abs=0.1)
    assert any("read 'catch' from its data" in note for note in result.notes) == (model == "m")
