"""The manual's studies of state-space fits, posteriors and experiments, against published and independent values."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

import shoal

ALBACORE = {
    "kind": "fit",
    "data": "albacore.csv",
    "time": "year",
    "observe": {"cpue": "q*B"},
    "errors": "lognormal",
}


@pytest.fixture
def published(reference):
    return lambda name: {name: pd.read_csv(reference(f"corpus/data/{name}"), comment="#")}


@pytest.fixture
def manual(root):
    """The study of the manual that reads a file, with a frame for that file."""

    def load(data):
        pages = "".join(
            (root / "docs" / page).read_text("utf-8") for page in ("uncertainty.md", "experiments.md")
        )
        (text,) = (
            text for text in re.findall(r"(?ms)^```yaml\n(.*?)^```$", pages) if next(iter(data)) in text
        )
        return shoal.load(yaml.safe_load(text), data=data)

    return load


def test_the_redstart(manual, published):
    """The values are from an exact Kalman filter."""
    result = manual(published("redstart.csv")).run("redstart")
    summary, states = result.summary, result.tables["states"].iloc[[0, 14, 29]]
    found = [summary["estimate.a"], summary["estimate.c"], summary["estimate.sd"] ** 2, summary["sigma"] ** 2]
    assert found == pytest.approx([0.392900, 0.793435, 0.097255, 0.231503], rel=2e-4)
    assert summary["negative_log_likelihood"] == pytest.approx(28.495930, abs=1e-6)
    assert list(states["X"]) == pytest.approx([2.460386, 1.581333, 1.947630], rel=1e-5)
    assert list(((states["upper.X"] - states["X"]) / 1.959964) ** 2) == pytest.approx(
        [0.093164, 0.074970, 0.093164], rel=1e-4
    )
    assert "a = 1.012, c = 0.4537" in result.notes[0]


def test_the_grizzly_bears(manual, published):
    study = manual(data := published("grizzly.csv"))
    fit, ranking = study.run("growth").summary, study.run("ranking").table
    assert fit["exponential.estimate.r"] == pytest.approx(0.0213403, rel=1e-5)
    assert fit["exponential.estimate.sd"] ** 2 * 38 / 37 == pytest.approx(0.0130509, rel=1e-5)
    assert (fit["exponential.lower.r"], fit["exponential.upper.r"]) == pytest.approx(
        (-0.016, 0.059), abs=0.002
    )
    counts = data["grizzly.csv"]["N"].to_numpy()
    changes = np.diff(np.log(counts))
    squares = np.array([np.polyfit(counts[:-1], changes, degree, full=True)[1][0] for degree in (0, 1)])
    sizes = np.array([2, 3])
    aicc = (
        38 * (np.log(2 * np.pi * squares / 38) + 1)
        + 2 * np.log(counts[1:]).sum()
        + 2 * sizes * 38 / (37 - sizes)
    )
    assert list(ranking["fit"]) == ["growth, exponential", "growth, ricker"]
    assert list(ranking["aicc"]) == pytest.approx(aicc, abs=1e-4)
    assert ranking["weight"][0] == pytest.approx(1 / (1 + np.exp((aicc[0] - aicc[1]) / 2)), abs=1e-4)
    assert 0.01 < study.run("decline").summary["probability"] < 0.05


def test_the_lynx_and_the_hare(manual, published):
    """Against the reference draws of posteriordb."""
    summary = manual(published("lynx_hare.csv")).run("cycle").summary
    (table,) = published("lynx_hare_posterior.csv").values()
    names = ["alpha", "beta", "gamma", "delta", "H", "L", "sigma.hare", "sigma.lynx"]
    for key, mean, sd in zip(names, table["mean"], table["std"], strict=True):
        assert summary[f"mean.{key}"] == pytest.approx(mean, abs=0.1 * sd)
        assert summary[f"sd.{key}"] == pytest.approx(sd, rel=0.1) and summary[f"ess.{key}"] > 1000


def test_the_albacore_of_meyer_and_millar(published):
    model = {
        "kind": "map",
        "start": 1967,
        "parameters": {"r": 0.3, "K": 300, "q": 0.2, "sd": 0.1},
        "initial": {"B": "K*lognormal(0, sd)"},
        "equations": {"B": "(B + r*B*(1 - B/K) - catch)*lognormal(0, sd)"},
    }
    fit = ALBACORE | {"process_noise": True, "derived": {"MSY": "r*K/4"}, "draws": 2000}
    fit["estimate"] = {"r": [0.01, 1.2], "K": [10, 1000], "q": [0.01, 2], "sd": [0.001, 1]}
    fit["priors"] = {
        "K": "lognormal(5.042905, 0.515686)",
        "r": "lognormal(-1.38, 0.509978)",
        "1/sd^2": "gamma(3.785518, 0.010223)",
        "1/sigma^2": "gamma(1.708603, 0.008613854)",
    }
    study = shoal.load({"models": {"m": model}, "analyses": {"it": fit}}, data=published("albacore.csv"))
    summary = study.run("it").summary
    for key, (mean, sd) in {
        "K": (274.6, 61.7),
        "r": (0.3002, 0.0868),
        "q": (0.2437, 0.0572),
        "MSY": (19.41, 2.38),
    }.items():
        assert summary[f"mean.{key}"] == pytest.approx(mean, abs=0.1 * sd) and summary[f"ess.{key}"] > 1000


def test_the_albacore_risk_takes_in_a_thin_curved_tail(published):
    """The values are from quadrature over MSY and K. A sampler that misses the tail of small r has an sd of 2.5."""
    model = {
        "kind": "map",
        "start": 1967,
        "parameters": {"MSY": 20, "K": 250, "r": "4*MSY/K", "q": 0.3},
        "initial": {"B": "K"},
        "equations": {"B": "B + r*B*(1 - B/K) - catch"},
    }
    future = {
        "kind": "map",
        "start": 1990,
        "parameters": {"r": 1, "K": 1, "B1990": 1, "C": 0},
        "initial": {"B": "B1990"},
        "equations": {"B": "max(0, B + r*B*(1 - B/K) - C)"},
    }
    fit = ALBACORE | {
        "model": "past",
        "estimate": {"MSY": [1, 100], "K": [50, 2000], "q": [1e-4, 100]},
        "draws": 4000,
    }
    fit |= {"derived": {"r": "r", "B1990": "at(B, 1990)"}, "priors": {"r": "uniform(0, 2)"}}
    risk = {"kind": "risk", "model": "future", "draws_from": "it", "event": "B < 0.2*K", "until": 2000}
    analyses = {"it": fit, "risk": risk | {"for_each": {"C": [0, 15, 25]}}}
    study = shoal.load(
        {"models": {"past": model, "future": future}, "analyses": analyses}, data=published("albacore.csv")
    )
    summary = study.run("it").summary
    assert summary["mean.MSY"] == pytest.approx(17.149, abs=0.25) and summary["sd.MSY"] > 3.5
    for found, risk in zip(
        study.run("risk").tables["cases"]["probability"], [0.0124, 0.2123, 0.9886], strict=True
    ):
        assert found == pytest.approx(risk, abs=3 * np.sqrt(risk * (1 - risk) / 3000))


def test_the_cultures(manual):
    flask, days = np.repeat(["A", "B"], 6), np.r_[0:12:2, 1:13:2]
    start, r = np.repeat([10, 200], 6), np.repeat([0.6, 0.4], 6)
    frame = pd.DataFrame(
        {"flask": flask, "N0": start, "day": days, "count": 500 / (1 + (500 / start - 1) * np.exp(-r * days))}
    )
    frame["count"] *= 1 + 1e-4 * np.cos(days)
    summary = manual({"cultures.csv": frame}).run("growth").summary
    assert [summary[f"estimate.{key}"] for key in ("r[A]", "K", "gap")] == pytest.approx(
        [0.6, 500, -0.2], rel=2e-3
    )


def test_the_functional_response(manual):
    offered = np.repeat([5, 10, 20, 40, 80], 8)
    frame = pd.DataFrame(
        {"offered": offered, "eaten": np.random.default_rng(1).binomial(offered, 0.7 / (1 + 0.035 * offered))}
    )
    summary = manual({"feeding.csv": frame}).run("feeding").summary
    assert summary["lower.most_eaten"] == pytest.approx(1 / summary["upper.h"], rel=1e-3)
    assert (
        summary["lower.a"] < 0.7 < summary["upper.a"]
        and summary["lower.most_eaten"] < 20 < summary["upper.most_eaten"]
    )


def test_the_catch_at_age(manual):
    ages, rows = np.arange(1, 6), []
    recruits, efforts = np.random.default_rng(1).lognormal(7, 0.5, 12), np.linspace(0.2, 0.6, 12)
    numbers = 1000 * 0.6 ** (ages - 1)
    for year, (young, effort) in enumerate(zip(recruits, efforts, strict=True), 2001):
        numbers[0], fishing = young, effort / (1 + np.exp(2 * (2.5 - ages)))
        deaths = numbers * (1 - np.exp(-0.2 - fishing))
        rows += zip([year] * 5, ages, deaths * fishing / (fishing + 0.2), 0.01 * numbers, strict=True)
        numbers = np.roll(numbers - deaths, 1)
    frame = pd.DataFrame(rows, columns=["year", "age", "catch", "survey"])
    frame[["catch", "survey"]] *= np.random.default_rng(2).lognormal(0, 0.01, (60, 2))
    summary = manual({"ages.csv": frame}).run("assessment").summary
    for word, truth in (("F", efforts), ("R", recruits)):
        assert [summary[f"estimate.{word}[{y}]"] for y in range(1, 13)] == pytest.approx(truth, rel=0.03)
