"""State-space fits against dense normal algebra, quadrature on a grid, and closed forms."""

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import shoal

T = np.arange(30.0)
NOISE = np.random.default_rng(3).normal(size=(4, len(T)))
GOMPERTZ = {
    "kind": "map",
    "parameters": {"a": 0.5, "c": 0.8, "sd": 0.3},
    "initial": {"X": "normal(a/(1 - c), sd/sqrt(1 - c^2))"},
    "equations": {"X": "a + c*X + normal(0, sd)"},
}
WALK = {
    "kind": "map",
    "parameters": {"mu": 0, "sd": 1},
    "initial": {"N": 1},
    "equations": {"N": "N*lognormal(mu, sd)"},
}
NOISY = {"time": "t", "process_noise": True}


def stationary(c, sd, times=T):
    return sd**2 / (1 - c**2) * c ** np.abs(np.subtract.outer(times, times))


STATES = 2.5 + np.linalg.cholesky(stationary(0.8, 0.3)) @ NOISE[0]


def test_a_linear_model_has_the_exact_likelihood_states_and_forecasts(table, fit):
    seen = ~np.isin(T, [3, 11, 12, 13])
    y = (STATES + 0.2 * NOISE[1])[seen]
    table(t=T[seen], y=y)
    bounds = {"a": [-10, 10], "c": [-0.99, 0.99], "sd": [0.001, 10]}
    result = fit(GOMPERTZ, **NOISY, observe={"y": "X"}, estimate=bounds, intervals="none")

    def cost(x):
        law = stats.multivariate_normal(
            x[0] / (1 - x[1]) + 0 * y, stationary(*x[1:3], T[seen]) + x[3] ** 2 * np.eye(26)
        )
        return -law.logpdf(y)

    best = optimize.minimize(cost, [0.5, 0.8, 0.3, 0.2], method="Nelder-Mead", tol=1e-9)
    a, c, sd, tau = found = [
        result.summary[key] for key in ("estimate.a", "estimate.c", "estimate.sd", "sigma")
    ]
    assert found == pytest.approx(best.x, rel=1e-4)
    assert result.summary["aic"] == pytest.approx(2 * best.fun + 8, abs=1e-5) and not result.notes
    prior = stationary(c, sd)
    whole = prior[seen][:, seen] + tau**2 * np.eye(26)
    gain = prior[:, seen] @ np.linalg.inv(whole)
    states = result.tables["states"]
    np.testing.assert_allclose(states["X"], a / (1 - c) + gain @ (y - a / (1 - c)), rtol=1e-6)
    np.testing.assert_allclose(
        states["upper.X"] - states["X"], 1.959964 * np.sqrt(np.diag(prior - gain @ prior[seen])), rtol=1e-6
    )
    forecasts = linalg.solve_triangular(np.linalg.cholesky(whole), y - a / (1 - c), lower=True)
    np.testing.assert_allclose(result.table["residual.y"], forecasts, atol=1e-6)


def test_two_states_with_one_draw_two_series_and_repeated_rows(table, fit):
    """The observations are linear in the draws, which gives their joint normal distribution."""
    model = {
        "kind": "map",
        "parameters": {"m": 1, "sd": 0.4},
        "variables": {"recruits": "normal(m, sd)"},
        "initial": {"J": "recruits", "A": "normal(2, 0.5)"},
        "equations": {"J": "recruits + 0.3*A", "A": "0.5*J + 0.4*delay(A, 1)"},
    }
    unit = np.eye(32)  # the constant, the first adults, and each year's recruits
    young, adults, rows = unit[0] + 0.4 * unit[2], [2 * unit[0] + 0.5 * unit[1]] * 2, []
    for year in range(30):
        recruits = unit[0] + 0.4 * unit[2 + year]
        rows += [(year, adults[-1], young + recruits)] * (1 + (year % 7 == 0))
        young, adults = recruits + 0.3 * adults[-1], [adults[-1], 0.5 * young + 0.4 * adults[-2]]
    times, *loads = map(np.array, zip(*rows, strict=True))
    loads, errors = np.vstack(loads), np.repeat([0.2, 0.3], len(times))
    random = np.random.default_rng(1)
    y = loads @ np.r_[1, random.normal(size=31)] + errors * random.normal(size=len(errors))
    table(t=times, u=y[: len(times)], v=y[len(times) :], su=errors[: len(times)], sv=errors[len(times) :])
    keys = {"observe": {"u": "A", "v": "J + recruits"}, "standard_errors": {"u": "su", "v": "sv"}}
    result = fit(model, **NOISY, **keys, estimate={"m": [1, 1 + 1e-9]}, intervals="none")
    law = stats.multivariate_normal(loads[:, 0], loads[:, 1:] @ loads[:, 1:].T + np.diag(errors**2))
    assert result.summary["negative_log_likelihood"] == pytest.approx(-law.logpdf(y), abs=1e-5)


def test_exact_counts_with_gaps_give_the_regression_of_dennis_and_others(table, fit):
    times = np.delete(T, [4, 9, 10, 20])
    counts = 40 * np.exp(np.cumsum(0.02 + 0.1 * NOISE[0]))[times.astype(int)]
    table(t=times, n=counts)
    result = fit(WALK, **NOISY, observe={"n": "N"}, errors="none", estimate={"mu": [-5, 5], "sd": [0, 10]})
    gaps, changes = np.diff(times), np.diff(np.log(counts))
    mu = changes.sum() / gaps.sum()
    squares = np.sum((changes - mu * gaps) ** 2 / gaps)
    half = stats.t.ppf(0.975, 24) * np.sqrt(squares / 24 / gaps.sum())
    found = [result.summary[key] for key in ("lower.mu", "estimate.mu", "upper.mu", "estimate.sd", "points")]
    assert found == pytest.approx([mu - half, mu, mu + half, np.sqrt(squares / 25), 25], rel=1e-4)
    density = stats.lognorm.logpdf(
        counts[1:], np.sqrt(squares / 25 * gaps), 0, counts[:-1] * np.exp(mu * gaps)
    )
    assert result.summary["negative_log_likelihood"] == pytest.approx(-density.sum(), abs=1e-5)
    assert result.tables["states"]["N"][4] == pytest.approx(np.sqrt(counts[3] * counts[4]))


def test_groups_have_their_own_paths_and_lengths(table, fit):
    logs = np.cumsum(np.array([[0.05], [-0.02]]) + 0.1 * NOISE[:2], axis=1)
    table(site=np.repeat(["a", "b"], [30, 20]), t=np.r_[T, T[:20]], n=np.exp(logs.ravel()[:50]))
    keys = {
        "groups": "site",
        "by_group": "mu",
        "errors": "none",
        "estimate": {"mu": [-1, 1], "sd": [0.001, 10]},
    }
    result = fit(WALK, **NOISY, observe={"n": "N"}, draws=200, **keys)
    for site, own in (("a", logs[0]), ("b", logs[1, :20])):
        assert result.summary[f"estimate.mu[{site}]"] == pytest.approx(np.diff(own).mean(), rel=1e-4)
        assert result.summary[f"mean.last.N[{site}]"] == pytest.approx(np.exp(own[-1]), rel=1e-4)
    assert result.tables["states"].groupby("group")["time"].max().to_dict() == {"a": 29, "b": 19}


RICKER = {
    "kind": "map",
    "parameters": {"r": 1.2, "sd": 0.4},
    "initial": {"N": "lognormal(log(3), 0.5)"},
    "equations": {"N": "N*exp(r*(1 - N/3) + normal(0, sd))"},
}
COUNTS = np.array([2, 5, 0, 3, 8, 1, 0, 4, 2, 6, 1, 3, 0, 7, 2])
ERRORS = {
    "poisson": ({"observe": {"y": "N"}}, lambda n: stats.poisson(n).logpmf),
    "negative_binomial": (
        {"observe": {"y": "N"}, "estimate": {"r": [1.2, 1.2 + 1e-9], "phi": [4, 4 + 1e-9]}},
        lambda n: stats.nbinom(4, 4 / (4 + n)).logpmf,
    ),
    "binomial": (
        {"observe": {"y": "N/(N + 7)"}, "trials": "n"},
        lambda n: stats.binom(10, n / (n + 7)).logpmf,
    ),
}


@pytest.mark.parametrize("errors", ERRORS)
def test_counted_data_have_the_laplace_approximation_in_the_logarithms(table, fit, errors):
    keys, law = ERRORS[errors]
    table(t=T[:15], y=COUNTS, n=[10] * 15)
    result = fit(
        RICKER,
        **NOISY,
        errors=errors,
        intervals="none",
        starts=8,
        **{"estimate": {"r": [1.2, 1.2 + 1e-9]}} | keys,
    )

    def cost(x):
        means = np.r_[np.log(3), x[:-1] + 1.2 * (1 - np.exp(x[:-1]) / 3)]
        return -stats.norm.logpdf(x, means, np.r_[0.5, [0.4] * 14]).sum() - law(np.exp(x))(COUNTS).sum()

    x, steps = np.log(result.tables["states"]["N"].to_numpy()), 1e-3 * np.eye(15)
    assert max(abs(cost(x + step) - cost(x - step)) for step in steps) < 1e-7
    hessian = np.zeros((15, 15))
    for i, j in np.argwhere(np.abs(np.subtract.outer(T[:15], T[:15])) < 2):
        hessian[i, j] = (
            sum(p * q * cost(x + p * steps[i] + q * steps[j]) for p in (-1, 1) for q in (-1, 1)) / 4e-6
        )
    laplace = cost(x) + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
    assert result.summary["negative_log_likelihood"] == pytest.approx(laplace, abs=1e-4)


def test_draws_have_the_exact_posterior_and_last_state_of_a_filter_on_a_grid(table, fit):
    table(t=T[:15], y=COUNTS)
    keys = {
        "observe": {"y": "N"},
        "errors": "poisson",
        "estimate": {"sd": [0, 1.2]},
        "derived": {"twice": "2*final(N)"},
    }
    result = fit(RICKER | {"parameters": {"r": 0.6, "sd": 1}}, **NOISY, **keys, draws=4000)
    x, sds, last = np.linspace(-6, 4, 400), np.linspace(0.02, 1.18, 30), []
    for sd in sds:
        step = stats.norm.pdf(x[:, None], x + 0.6 * (1 - np.exp(x) / 3), sd) * (x[1] - x[0])
        mass = stats.norm.pdf(x, np.log(3), 0.5) * stats.poisson.pmf(COUNTS[0], np.exp(x))
        for count in COUNTS[1:]:
            mass = step @ mass * stats.poisson.pmf(count, np.exp(x))
        last.append(mass)
    joint, draws = np.array(last) / np.sum(last), result.tables["draws"]
    for column, values, mass in (("sd", sds, joint.sum(axis=1)), ("last.N", np.exp(x), joint.sum(axis=0))):
        mean = values @ mass
        sd = np.sqrt(values**2 @ mass - mean**2)
        assert draws[column].mean() == pytest.approx(mean, abs=0.08 * sd)
        assert draws[column].std() == pytest.approx(sd, rel=0.08)
    np.testing.assert_allclose(draws["twice"], 2 * draws["last.N"])
    assert (result.summary["converged"], result.summary["last_time"]) == (1, 14)
    assert not any("Laplace" in note for note in result.notes)


def test_an_estimated_first_state_does_not_fall_into_the_spike_at_zero_error(table, fit):
    y = np.cumsum(0.1 * NOISE[0]) + 0.15 * NOISE[1]
    table(t=T, y=np.exp(y))
    bounds = {"mu": [-1, 1], "sd": [0.001, 10], "N": [0.01, 100]}
    result = fit(WALK, **NOISY, observe={"y": "N"}, errors="lognormal", estimate=bounds, intervals="none")

    def cost(x):
        return -stats.multivariate_normal(
            x[2] + x[0] * T, x[1] ** 2 * np.minimum.outer(T, T) + x[3] ** 2 * np.eye(30)
        ).logpdf(y)

    best = optimize.minimize(
        cost, [0, 0.1, 0, 0.15], method="Nelder-Mead", tol=1e-9, options={"maxfev": 2000}
    )
    assert (result.summary["estimate.sd"], result.summary["sigma"]) == pytest.approx(best.x[[1, 3]], rel=1e-3)
    assert "This fit is the proper maximum" in result.notes[-1]


def test_exact_data_that_no_noise_reaches_are_no_result(table, fit):
    table(t=T, u=STATES, v=STATES + 1)
    with pytest.raises(shoal.AnalysisError, match="cannot make it match"):
        fit(
            GOMPERTZ,
            **NOISY,
            observe={"u": "X", "v": "X"},
            errors="none",
            estimate={"a": [0, 1]},
            intervals="none",
        )


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (
            {"equations": {"N": "N*exp(mu)"}},
            {},
            "process_noise: the model has no noise to integrate out. Add a draw",
        ),
        ({"equations": {"N": "poisson(N*exp(mu))"}}, {}, "draws counts with poisson(...)"),
        (
            {"equations": {"N": "binomial(N, mu)"}},
            {"process_noise": False},
            "Fit a model with the mean in its place",
        ),
        ({"equations": {"N": "round(N*lognormal(mu, sd))"}}, {}, "such jumps cannot be integrated out"),
        ({"equations": {"N": "if(uniform(0, 1) < mu, N/2, N)"}}, {}, "such jumps"),
        ({"kind": "ode", "equations": {"N": "mu*N"}}, {}, "process noise is for maps"),
        (
            {"kind": "ode", "equations": {"N": "mu*N"}, "noise": {"N": "sd*N"}},
            {},
            "with 'noise' cannot be fitted",
        ),
        ({"kind": "ode", "equations": {"N": "mu*N"}}, {"method": "gillespie"}, "Write 'method: auto'"),
        ({"events": {"cull": {"at": [2], "set": {"N": "N/2"}}}}, {}, "cannot have 'events'"),
        ({}, {"observe": {"n": "total(N, 0, time)"}}, "in a state of its own"),
        ({}, {"observe": {"n": "mu"}}, "Name a state"),
        ({}, {"errors": "none", "observe": {"n": "2*N"}}, "Observe a state itself"),
        ({}, {"errors": "none", "estimate": {"N": [1, 9]}}, "Remove N from 'estimate'"),
        ({}, {"estimate": {"mu": [0, 1], "sigma": [0, 0]}}, "write 'errors: none'"),
        ({}, {"errors": "none", "time": "0*t"}, "several values at one time"),
        ({}, {"derived": {"end": "final(N)"}}, "Add 'draws: 4000'"),
        ({}, {"derived": {"end": "at(N, 9)"}, "draws": 100, "until": 20}, "the data end at time 3"),
    ],
)
def test_mistakes(table, refused, model, keys, words):
    table(t=range(4), n=[5, 4, 6, 7])
    assert words in refused(
        WALK | model, **NOISY | {"observe": {"n": "N"}, "estimate": {"mu": [0, 1]}} | keys
    )


def test_an_exact_last_count_after_a_gap_is_the_last_state_of_every_draw(table, fit):
    counts = [3.0]
    for noise in NOISE[0, :19]:
        counts.append(counts[-1] * np.exp(1.2 * (1 - counts[-1] / 3) + 0.4 * noise))
    table(t=np.delete(T[:20], 18), y=np.delete(counts, 18))
    result = fit(RICKER, **NOISY, observe={"y": "N"}, errors="none", estimate={"r": [0.1, 3]}, draws=100)
    np.testing.assert_allclose(result.tables["draws"]["last.N"], counts[-1], rtol=1e-3)
    assert "rest on Laplace's approximation" in result.notes[0]


@pytest.mark.parametrize("start", ["log(5)", "0"])
def test_exact_counts_of_a_state_in_logs(table, fit, start):
    counts = 5 * np.exp(np.append(0, np.cumsum(0.1 + 0.2 * NOISE[0, 1:])))
    table(t=T, n=counts)
    model = WALK | {"initial": {"X": start}, "equations": {"X": "X + normal(mu, sd)"}}
    keys = {"observe": {"n": "exp(X)"}, "estimate": {"mu": [-1, 1], "sd": [0.01, 5]}, "intervals": "none"}
    result, steps = fit(model, **NOISY, errors="none", **keys), np.diff(np.log(counts))
    found = [result.summary[key] for key in ("estimate.mu", "estimate.sd", "negative_log_likelihood")]
    cost = -stats.lognorm.logpdf(counts[1:], steps.std(), scale=counts[:-1] * np.exp(steps.mean())).sum()
    assert found == pytest.approx([steps.mean(), steps.std(), cost], rel=1e-4)
    assert any("X starts at 1.60944" in note for note in result.notes) == (start == "0")


@pytest.mark.parametrize(
    ("noise", "errors", "words"),
    [("uniform(-1, 1)", "normal", "is off by about"), ("normal(0, 1.5)", "poisson", "could not be checked")],
)
def test_an_approximation_too_rough_to_correct_is_noted(table, fit, noise, errors, words):
    random = np.random.default_rng(5)
    if counted := errors == "poisson":
        y = random.poisson(np.exp(random.normal(-1, 1.5, 1000)))
    else:
        y = random.uniform(-1, 1, 100) + random.normal(0, 0.3, 100)
    table(t=range(1, len(y) + 1), y=y, se=0.3 + 0 * y)
    model = {"kind": "map", "parameters": {"a": 0}, "initial": {"X": 0}, "equations": {"X": f"a + {noise}"}}
    keys = {"observe": {"y": "exp(X)"}} if counted else {"observe": {"y": "X"}, "standard_errors": "se"}
    result = fit(model, **NOISY, errors=errors, estimate={"a": [-2, 2]}, intervals="none", **keys)
    assert any(words in note for note in result.notes)
