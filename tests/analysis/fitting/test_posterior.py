"""Posterior samples against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import signal, stats

import shoal
from shoal.analysis.fitting import posterior
from shoal.numerics import mcmc
from shoal.numerics.convergence import diagnose

X = np.arange(1.0, 13.0)
NOISE = np.random.default_rng(4).normal(size=len(X))
LINE = {"parameters": {"a": 1, "b": 1}}


def distance(draws, law):
    """Kolmogorov's. For 1,500 effective draws it is above 0.05 once in a thousand times."""
    return stats.kstest(draws, law).statistic


def test_a_regression_has_students_posterior(table, fit):
    y = 3 - 0.5 * X + NOISE
    table(x=X + 1990, y=y)
    bounds = {"a": [-1e5, 1e5], "b": [-100, 100]}
    result = fit(
        LINE, observe={"y": "a + b*x"}, estimate=bounds, draws=4000, derived={"middle": "a + 1996.5*b"}
    )
    line, draws, summary = stats.linregress(X + 1990, y), result.tables["draws"], result.summary
    squares = summary["sum_of_squares"]
    assert list(draws) == ["a", "b", "sigma", "middle"] and len(draws) == 4000
    assert distance(draws["b"], stats.t(10, line.slope, line.stderr).cdf) < 0.04
    assert distance(draws["middle"], stats.t(10, y.mean(), np.sqrt(squares / 120)).cdf) < 0.04
    assert distance(squares / draws["sigma"] ** 2, stats.chi2(10).cdf) < 0.04
    assert summary["estimate.b"] == pytest.approx(line.slope, rel=1e-5)
    assert (summary["mean.b"], summary["sd.b"]) == pytest.approx((draws["b"].mean(), draws["b"].std()))
    assert summary["converged"] == 1 and summary["ess.b"] > 1600 and not result.notes
    leverage = 1 + 1 / 12 + (X - X.mean()) ** 2 / np.sum((X - X.mean()) ** 2)
    half = stats.t.ppf(0.975, 10) * np.sqrt(squares / 10 * leverage)
    np.testing.assert_allclose(result.table["upper.y"] - result.table["lower.y"], 2 * half, rtol=0.1)


@pytest.mark.parametrize(
    ("word", "prior", "bounds", "law"),
    [
        ("b", "normal(1, 2)", [0, 50], stats.norm(1, 2)),
        ("b", "lognormal(log(3), 0.5)", [-5, 50], stats.lognorm(0.5, scale=3)),
        ("log(b)", "normal(1, 0.5)", [0.01, 50], stats.lognorm(0.5, scale=np.e)),
        ("b", "uniform(2, 4)", [0.1, 50], stats.uniform(2, 2)),
        ("b", "loguniform()", [0.1, 50], stats.loguniform(0.1, 50)),
        ("b", "gamma(0.7, 2)", [0, 50], stats.gamma(0.7, scale=0.5)),
        ("b", "inverse_gamma(3, 2)", [0.01, 50], stats.invgamma(3, scale=2)),
        ("1/b", "gamma(3, 2)", [0, 50], stats.invgamma(3, scale=2)),
        ("b", "beta(2, 5)", [0, 1], stats.beta(2, 5)),
        ("b", "cauchy(1, 0.1)", [-1000, 1000], stats.cauchy(1, 0.1)),
        ("b", "exponential(3)", [0, 50], stats.expon(scale=1 / 3)),
    ],
)
def test_what_the_data_do_not_touch_keeps_its_prior(table, fit, word, prior, bounds, law):
    table(n=[0, 3, 1, 0, 2, 5])
    keys = {"estimate": {"a": [0, 100], "b": bounds}, "priors": {"a": "gamma(2, 1)", word: prior}}
    result = fit(LINE, observe={"n": "a"}, errors="poisson", draws=4000, **keys)
    low, high = law.cdf(bounds)
    assert distance(result.tables["draws"]["b"], lambda x: (law.cdf(x) - low) / (high - low)) < 0.04
    assert distance(result.tables["draws"]["a"], stats.gamma(13, scale=1 / 7).cdf) < 0.04
    assert result.summary["converged"] == 1 and result.summary["aic"] is None
    densities = result.tables["densities"].query("parameter == 'a'")
    np.testing.assert_allclose(densities["prior"], stats.gamma(2).pdf(densities["value"]), rtol=0.03)


def test_priors_without_draws_give_the_posterior_mode(table, fit):
    table(y=NOISE, se=np.ones(12))
    keys = {"observe": {"y": "a"}, "standard_errors": "se", "estimate": {"a": [-10, 10]}}
    mean, sd = (NOISE.sum() + 2 * 4) / 16, 0.25
    for more in (
        {"priors": {"a": "normal(2, 0.5)"}},
        {"derived": {"d": "2*a"}, "priors": {"d": "normal(4, 1)"}},
    ):
        summary = fit(LINE, **keys, **more).summary
        assert (summary["estimate.a"], summary["upper.a"]) == pytest.approx(
            (mean, mean + 1.959964 * sd), rel=1e-4
        )


def test_every_mode_gets_its_share(table, fit):
    """The frequencies f, 1 - f, 1 + f, 2 - f, ... fit alike, so the prior alone weighs them."""
    table(x=X, y=np.cos(2 * np.pi * 0.2 * X) + 0.2 * NOISE)
    keys = {"estimate": {"a": [0, 6]}, "priors": {"a": "exponential(0.5)"}, "draws": 4000}
    result = fit(LINE, observe={"y": "cos(2*pi*a*x)"}, **keys)
    weights = np.exp(-0.5 * np.add.outer(np.arange(6), [0.2, 0.8]).ravel())
    shares = np.bincount((2 * result.tables["draws"]["a"]).astype(int), minlength=12) / 4000
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=0.02)
    assert result.summary["converged"] == 1 and shares.min() > 0


def test_a_curved_ridge_between_bounds(table, fit):
    table(x=X, y=6 * X + NOISE)
    result = fit(LINE, observe={"y": "a*b*x"}, estimate={"a": [0, 10], "b": [0, 10]}, draws=4000)
    assert distance(result.tables["draws"]["a"], stats.loguniform(0.6, 10).cdf) < 0.04
    assert result.summary["converged"] == 1 and result.summary["determined"] is False
    assert "The posterior of a reaches its upper bound" in result.notes[0]


def test_a_sample_that_has_not_converged_says_so(table, fit, monkeypatch):
    monkeypatch.setattr(mcmc, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(posterior, "_MOST_WAVES", 0)
    table(x=X, y=X + 1e-3 * NOISE)
    result = fit(LINE, observe={"y": "(a^2 + b^2)*x"}, estimate={"a": [-2, 2], "b": [-2, 2]}, draws=500)
    assert result.summary["converged"] == 0 and result.summary["rhat.a"] > 1.01
    assert "HAS NOT CONVERGED" in result.notes[0]
    assert result.tables["estimates"]["status"][0] == "not converged"


def test_draws_follow_the_seed_and_not_the_threads(table, write):
    table(t=X, y=50 * np.exp(-0.3 * X + 0.1 * NOISE))
    model = {"kind": "ode", "parameters": {"k": 1}, "initial": {"N": 50}, "equations": {"N": "-k*N"}}
    keys = {"kind": "fit", "data": "data.csv", "time": "t", "observe": {"y": "N"}, "estimate": {"k": [0, 5]}}

    def draws(seed, threads):
        study = {"models": {"m": model}, "analyses": {"it": keys | {"draws": 50, "seed": seed}}}
        return shoal.load(write(study)).run("it", threads=threads).tables["draws"]

    assert draws(1, 1).equals(draws(1, 2)) and not draws(1, 1).equals(draws(2, 1))


def test_the_diagnostics_of_chains_with_a_known_memory():
    noise = np.random.default_rng(1).normal(size=(4200, 8))
    chains = signal.lfilter([1], [1, -0.8], noise, axis=0)[200:]
    found = diagnose(chains)
    assert found.ess == pytest.approx(chains.size * 0.2 / 1.8, rel=0.1) and found.converged
    assert diagnose(chains + np.eye(8)[0]).rhat > 1.01
    assert diagnose(chains * (1 + 2 * np.eye(8)[0])).rhat > 1.01


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"a": "normal(50, 1)"}, "priors.a: this prior puts no mass within the bounds of a, 0 to 5. Widen"),
        ({"a": "lognormal(300, 0.5)"}, "mu is the logarithm of the median"),
        ({"a": "uniform(6, 7)"}, "no mass"),
        ({"a": "loguniform()"}, "lower bound above zero"),
        ({"a": "norml(1, 2)"}, "Did you mean 'normal'?"),
        ({"a": 3}, "this is no distribution"),
        ({"a": "normal(1)"}, "Write normal(mean, sd)"),
        ({"a": "gamma(1, -2)"}, "'rate' cannot be -2"),
        ({"a": "normal(log(-1), 2)"}, "not a number"),
        ({"b": "normal(1, 2)"}, "'b' is not estimated"),
        ({"sigma": "normal(a, 2)"}, "cannot depend on 'a'"),
        ({"(a - 1)^2": "exponential(1)"}, "only rise or only fall"),
        ({"a*sigma": "exponential(1)"}, "under 'derived'"),
        ({"sigma^2": "exponential(1)", "1/sigma": "exponential(1)"}, "two priors"),
    ],
)
def test_mistakes_in_priors(table, refused, priors, words):
    table(y=NOISE)
    assert words in refused(LINE, observe={"y": "a"}, estimate={"a": [0, 5]}, priors=priors, draws=100)


def test_more_modes_than_the_sampler_can_hold_do_not_pass_as_converged(table, fit):
    table(x=X, y=np.cos(2 * np.pi * 0.2 * X) + 0.2 * NOISE)
    result = fit(LINE, observe={"y": "cos(2*pi*a*x)"}, estimate={"a": [0, 150]}, draws=400)
    assert result.summary["converged"] == 0 and "more modes than the chains have visited" in result.notes[0]
