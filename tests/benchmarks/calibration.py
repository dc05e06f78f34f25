"""Whether posteriors and state-space intervals are honest: `python tests/benchmarks/calibration.py [DATA SETS]`.

For a posterior, true values are drawn from the priors and data from those. The rank of the truth among the draws is
then uniform (Talts and others, "Validating Bayesian inference algorithms with simulation-based calibration"). The
data come from closed forms and plain loops, not from the engine.
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy import stats

import shoal

DRAWS, BINS = 99, 5
TIMES = np.arange(20.0)
RICKER = {
    "kind": "map",
    "parameters": {"r": 1, "K": 1, "sd": 1},
    "initial": {"N": "lognormal(3, 0.3)"},
    "equations": {"N": "N*exp(r*(1 - N/K) + normal(0, sd))"},
}
STATE_SPACE = {"observe": {"y": "N"}, "process_noise": True}
# The search takes most of the time, so the many fits have the smallest waves.
QUICK = STATE_SPACE | {"starts": 8}


def ricker(truth, length, random):
    path = [random.lognormal(3, 0.3)]
    for _ in range(length - 1):
        path.append(
            path[-1] * np.exp(truth["r"] * (1 - path[-1] / truth["K"]) + random.normal(0, truth["sd"]))
        )
    return np.array(path)


def curve_data(truth, random):
    return random.normal(truth["a"] * TIMES / (truth["b"] + TIMES), truth["sigma"]), {}


def logistic_data(truth, random):
    return random.poisson(truth["K"] / (1 + (truth["K"] / 5 - 1) * np.exp(-truth["r"] * TIMES))), {}


def ricker_data(truth, random):
    path = ricker(truth, len(TIMES), random)
    return random.poisson(path), {"last.N": path[-1]}


# The model, the keys of the fit, each lognormal prior's median and sd, and a draw of the data with any further truths.
POSTERIORS = {
    "saturating curve, normal": (
        {"parameters": {"a": 1, "b": 1}},
        {"observe": {"y": "a*time/(b + time)"}},
        {"a": (50, 1), "b": (10, 1.5), "sigma": (2, 0.7)},
        curve_data,
    ),
    "logistic ODE, Poisson": (
        {
            "kind": "ode",
            "parameters": {"r": 1, "K": 1},
            "initial": {"N": 5},
            "equations": {"N": "r*N*(1 - N/K)"},
        },
        {"observe": {"y": "N"}, "errors": "poisson"},
        {"r": (0.2, 0.7), "K": (100, 1)},
        logistic_data,
    ),
    "state-space Ricker, Poisson": (
        RICKER,
        QUICK | {"errors": "poisson"},
        {"r": (0.6, 0.4), "K": (15, 0.7), "sd": (0.25, 0.4)},
        ricker_data,
    ),
}
TRUTH = {"r": 0.5, "K": 30, "sd": 0.25}
# The errors, and a draw of the observations of a path.
COVERAGES = {
    "lognormal": lambda path, random: random.lognormal(np.log(path), 0.15),
    "poisson": lambda path, random: random.poisson(path),
    "none": lambda path, random: path,
}


def fitted(model, keys, observed, seed):
    data = {"data.csv": pd.DataFrame({"time": np.arange(len(observed)), "y": observed})}
    fit = {"kind": "fit", "data": "data.csv", "seed": seed, **keys}
    return shoal.load({"models": {"m": model}, "analyses": {"it": fit}}, data=data).run("it", threads=1)


def ranks(problem, data_sets):
    """The rank of each truth in each data set, from 0 to DRAWS, and the share of the samples that converged."""
    model, keys, priors, simulate = POSTERIORS[problem]
    keys = keys | {
        "estimate": {key: [median / 1e4, median * 1e4] for key, (median, _) in priors.items()},
        "priors": {key: f"lognormal(log({median}), {sd})" for key, (median, sd) in priors.items()},
        "draws": DRAWS,
    }
    random, found, converged = np.random.default_rng(1), [], []
    for seed in range(data_sets):
        truth = {key: random.lognormal(np.log(median), sd) for key, (median, sd) in priors.items()}
        observed, more = simulate(truth, random)
        result = fitted(model, keys, observed, seed)
        found.append(
            {key: (result.tables["draws"][key] < value).sum() for key, value in (truth | more).items()}
        )
        converged.append(result.summary["converged"])
    return pd.DataFrame(found), np.mean(converged)


def uniformity(column):
    """The counts of the ranks in equal bins, and the p-value of the chi-square test that they are uniform."""
    counts = np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)
    return counts, stats.chisquare(counts).pvalue


def coverage(errors, data_sets, length=60):
    """The shares of the intervals that hold the truth: of the parameters, and of the states in years without data."""
    keys = QUICK | {
        "errors": errors,
        "estimate": {key: [value / 100, value * 10] for key, value in TRUTH.items()},
    }
    random, parameters, states = np.random.default_rng(1), [], []
    gaps = np.arange(length) % 7 == 5
    for seed in range(data_sets):
        path = ricker(TRUTH, length, random)
        result = fitted(RICKER, keys, np.where(gaps, np.nan, COVERAGES[errors](path, random)), seed)
        summary, table = result.summary, result.tables["states"]
        # An interval without an end counts as a miss.
        ends = np.array(
            [[summary[f"{word}.{key}"] for key in TRUTH] for word in ("lower", "upper")], dtype=float
        )
        parameters += list((ends[0] <= list(TRUTH.values())) & (ends[1] >= list(TRUTH.values())))
        states += list(((table["lower.N"] <= path) & (path <= table["upper.N"]))[gaps])
    return np.mean(parameters), np.mean(states)


def seconds(length):
    """The CPU time of one state-space fit with its intervals."""
    random = np.random.default_rng(1)
    observed = COVERAGES["lognormal"](ricker(TRUTH, length, random), random)
    keys = STATE_SPACE | {
        "errors": "lognormal",
        "estimate": {"r": [0.001, 10], "K": [1, 1e5], "sd": [0.001, 10]},
    }
    start = time.process_time()
    fitted(RICKER, keys, observed, 0)
    return time.process_time() - start


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for name in POSTERIORS:
        table, share = ranks(name, count)
        print(f"{name}: {share:.0%} converged")
        for key in table:
            print("  {}: ranks by fifths {}, p = {:.2f}".format(key, *uniformity(table[key])), flush=True)
    for name in COVERAGES:
        print(
            "state-space Ricker, {}: parameters {:.1%}, states {:.1%}".format(name, *coverage(name, count)),
            flush=True,
        )
    for points in (200, 2000):
        print(f"{points} points: {seconds(points):.1f} s", flush=True)
