"""The examples of delays, chance and cycles, against closed forms and plain SciPy."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import shoal

TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-14, "dense_output": True}


@pytest.fixture(scope="module")
def example(root):
    """The result of an analysis, which must have no notes."""
    load = cache(lambda name: shoal.load(root / f"config/examples/{name}.yaml"))

    def result(name, analysis):
        found = load(name).run(analysis, threads=1)
        assert found.notes == []
        return found

    return result


def assert_mean(summary, key, exact):
    assert abs(summary[f"mean.{key}"] - exact) < 3.5 * summary[f"se.{key}"]


def method_of_steps(tau, count):
    """The delayed logistic on each interval of one delay."""
    pieces = [lambda _: [50.0]]
    for i in range(count):
        span, past = (i * tau, (i + 1) * tau), pieces[-1]
        rate = lambda t, n, past=past: n * (1 - past(t - tau)[0] / 100)  # noqa: E731
        pieces.append(solve_ivp(rate, span, past(span[0]), **TIGHT).sol)
    return pieces[1:]


def test_the_delayed_logistic(example):
    ends = example("delays", "course").table.query("time == 40")
    for tau, found in zip(ends["tau"][1:], ends["N"][1:], strict=True):
        assert found == pytest.approx(method_of_steps(tau, math.ceil(40 / tau))[-1](40)[0], rel=1e-7)
    assert example("delays", "onset").summary["first.hopf"] == pytest.approx(math.pi / 2, abs=1e-6)
    swing = example("delays", "swing").table.set_index("tau")[["highest", "lowest"]]
    np.testing.assert_allclose(swing.loc[:1.5], 100, rtol=1e-5)
    late = np.hstack([own(np.linspace(own.t_min, own.t_max, 4000)) for own in method_of_steps(2, 50)[-5:]])
    assert list(swing.loc[2]) == pytest.approx([late.max(), late.min()], rel=1e-5)


def test_births_and_deaths_follow_kendalls_formula(example):
    summary, growth = example("chance", "lineage").summary, math.exp(0.3 * 8)
    assert_mean(summary, "N", 2 * growth)
    assert_mean(summary, "extinct", (0.7 * (growth - 1) / (growth - 0.7)) ** 2)


def test_one_epidemic_as_equations_and_as_individuals(example):
    final = optimize.brentq(lambda size: 200 - size - 199 * math.exp(-size / 100), 1, 200)
    assert example("chance", "epidemic").summary["final.R"] == pytest.approx(final, rel=1e-6)
    # The chance of reaching each number of infections and recoveries, event by event.
    reached, sizes = np.zeros((202, 202)), np.arange(201)
    reached[1, 0] = 1
    for cases in sizes[1:]:
        infects = 2 * (200 - cases) / (2 * (200 - cases) + 200)
        for recovered in range(cases):
            reached[cases + 1, recovered] += infects * reached[cases, recovered]
            reached[cases, recovered + 1] += (1 - infects) * reached[cases, recovered]
    exact, result = reached.diagonal()[:201], example("chance", "outbreaks")
    assert_mean(result.summary, "major", exact[41:].sum())
    found = np.bincount(result.table["size"].astype(int), minlength=201) / 10_000
    assert np.abs(np.cumsum(found - exact)).max() < stats.kstwo.isf(0.001, 10_000)


def test_drift_follows_its_markov_chain(example):
    summary, counts = example("chance", "drift").summary, np.arange(1, 40)
    assert_mean(summary, "fixed", 0.2)
    assert_mean(summary, "heterozygosity", 0.32 * (1 - 1 / 40) ** 10)
    steps = stats.binom.pmf(counts, 40, counts[:, None] / 40)
    assert_mean(summary, "settled", np.linalg.solve(np.eye(39) - steps, np.ones(39))[7])


def test_the_noisy_logistic_reaches_its_gamma_law(example):
    result = example("chance", "fluctuation")
    assert_mean(result.summary, "N", 87.5)
    assert stats.kstest(result.table["N"], stats.gamma(7, scale=12.5).cdf).pvalue > 0.001


def test_the_harvest_rule_agrees_with_a_plain_simulation(example):
    def simulated(rate, runs=20_000):
        random, stock = np.random.default_rng(1), np.full(runs, 1000.0)
        catches, lowest = 0, stock
        for year in range(61):
            catch = np.minimum(rate * stock * random.lognormal(-0.045, 0.3, runs), 0.9 * stock)
            catches, lowest, left = catches + catch * (year > 20), np.minimum(lowest, stock), stock - catch
            stock = left * np.exp(0.5 * (1 - left / 1000)) * random.lognormal(-0.03125, 0.25, runs)
        return catches.mean() / 40, (lowest < 200).mean()

    largest, safe = (example("management-strategy", key).summary for key in ("largest", "safe"))
    for found in (largest, safe):
        catch, risk = simulated(found["best.H"])
        assert found["objective"] == pytest.approx(catch, abs=3.5 * found["se.objective"])
        assert found["collapse"] == pytest.approx(risk, abs=3.5 * found["se.collapse"])
    less, best, more = (simulated(largest["best.H"] + shift)[0] for shift in (-0.01, 0, 0.01))
    assert less < best > more and safe["collapse"] == 0.05


def test_the_yearly_bloom(example):
    def lake(_, state):
        uptake = 0.3 * state[1] * state[0] / (1 + state[0])
        return [-uptake, uptake - 0.03 * state[1]]

    state = [0.1, 0.1]
    for span in ((0, 60), (60, 425), (425, 790), (790, 1095)):
        year = solve_ivp(
            lake, span, state, events=lambda t, state: lake(t, state)[1], **TIGHT | {"atol": 1e-20}
        )
        state = [0.1 * year.y[0, -1] + 4.5, 0.1 * year.y[1, -1]]
    peak = {"height": year.y_events[0][0, 1], "delay": year.t_events[0][0] - 790}
    assert example("plankton", "bloom").summary == pytest.approx(peak, rel=1e-5)


def test_enrichment_brings_cycles(example):
    def grazing(_, state):
        eaten = state[0] * state[1] / (1 + state[0])
        return [state[0] * (1 - state[0] / richest["K"]) - eaten, eaten - 0.3 * state[1]]

    result = example("plankton", "enrichment")
    assert result.summary["first.hopf"] == pytest.approx(1.3 / 0.7, rel=1e-7)
    richest = result.tables["cycles"].sort_values("K").iloc[-1]
    run = solve_ivp(grazing, (0, 400), [0.5, 0.5], events=lambda t, state: grazing(t, state)[0], **TIGHT)
    times, algae = run.t_events[0], run.y_events[0][-2:, 0]
    expected = [3, times[-1] - times[-3], algae.min(), algae.max()]
    assert list(richest[["K", "period", "lowest.P", "highest.P"]]) == pytest.approx(expected, rel=1e-5)
    assert richest["stable"]
