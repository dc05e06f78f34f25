"""Stability with delays, against Lambert's W and the closed forms of textbook models."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import shoal
from shoal.numerics.characteristic_roots import characteristic_roots


def ode(equations, initial, **parameters):
    return {"kind": "ode", "parameters": parameters, "initial": initial, "equations": equations}


def hutchinson(r=1, tau=1, capacity=100):
    return ode({"N": "r*N*(1 - delay(N, tau)/K)"}, {"N": "K/10"}, r=r, tau=tau, K=capacity)


def lagged_ricker(lag):
    return ode({"N": "N*exp(r*(1 - delay(N, lag)))"}, {"N": 0.5}, r=0.3, lag=lag) | {"kind": "map"}


def leading_root(a, b, tau):
    """Of z = a + b exp(-z tau)."""
    return a + lambertw(b * tau * np.exp(-a * tau)) / tau


@pytest.mark.parametrize(
    ("a", "b", "tau"),
    [
        (0, -1, 1),
        (0, -1, 1e-7),
        (0, -1, 200),
        (0, -3e-6, 1e6),
        (2, -1, 3),
        (-50, 1e-12, 1),
        (-300, -290, 1),
        (-1, 1, 5),
        (-1, 0, 5),
    ],
)
def test_the_leading_root_is_lamberts(a, b, tau):
    found, expected = (
        characteristic_roots(np.array([[[a]], [[b]]], float), np.array([tau]))[0],
        leading_root(a, b, tau),
    )
    assert (found.real, abs(found.imag)) == pytest.approx(
        (expected.real, abs(expected.imag)), rel=1e-9, abs=1e-15
    )


def test_a_fast_resonance_that_a_long_delay_excites_is_found():
    """The roots near the frequency 60 decide, far beyond those that the least degree shows."""
    now, past = np.array([[0, 1], [-3600, -1.0]]), np.array([[0, 0], [0, 1.5]])
    root = characteristic_roots(np.array([now, past]), np.array([2.0]))[0]
    assert root.real > 0
    assert abs(root**2 + root + 3600 - 1.5 * root * np.exp(-2 * root)) < 1e-8
    # With a delay of a hundred thousand swings, there is no verdict.
    assert np.isnan(characteristic_roots(np.array([now, past]), np.array([1e4]))).all()


@pytest.mark.parametrize(
    ("model", "within", "expected"),
    [
        (hutchinson(tau=2), {"r": [0.1, 2]}, np.pi / 4),
        (hutchinson(r=0.5), {"tau": [0, 5]}, np.pi),
        (hutchinson(r=1e-4, capacity=1e9), {"tau": [1, 3e4]}, np.pi / 2e-4),
        # Nicholson's blowflies, whose equation at rest is z = -1 - 2 exp(-z tau).
        (
            ode({"N": "exp(3)*delay(N*exp(-N), tau) - N"}, {"N": 1}, tau=1),
            {"tau": [0.1, 3]},
            2 * np.pi / 3 / np.sqrt(3),
        ),
        # Two delays of equal weight act as their mean, weakened by the cosine of half their difference.
        (
            ode({"N": "r*N*(1 - (delay(N, 1) + delay(N, 2))/2)"}, {"N": 0.5}, r=1),
            {"r": [0.1, 2]},
            np.pi / 3 / np.cos(np.pi / 6),
        ),
        # Predator and prey: z^2 + z + exp(-z tau)/2 = 0.
        (
            ode({"x": "x*(2 - x - y)", "y": "y*(delay(x, tau) - 1)/2"}, {"x": 1, "y": 0.5}, tau=1),
            {"tau": [0, 4]},
            np.arctan(1 / (w := np.sqrt((np.sqrt(2) - 1) / 2))) / w,
        ),
    ],
)
def test_a_continuation_finds_the_hopf_point(run, model, within, expected):
    result = run(model, kind="continuation", within=within)
    assert (result.summary["stable_until"], result.summary["lost_by"]) == (
        pytest.approx(expected, rel=1e-8),
        "hopf",
    )
    assert not result.notes


def test_further_pairs_of_roots_cross_in_turn(run):
    events = run(hutchinson(), kind="continuation", within={"r": [2, 15]}).tables["events"]
    assert events.r.tolist() == pytest.approx([2.5 * np.pi, 4.5 * np.pi], rel=1e-8)


@pytest.mark.parametrize(
    ("r", "kind"), [(0.3, "stable node"), (1.570795, "stable focus"), (1.570797, "unstable focus")]
)
def test_equilibria_list_the_characteristic_roots(run, r, kind):
    result = run(hutchinson(r=r), kind="equilibria", within={"N": [0, 200]})
    assert result.table.type.tolist() == ["unstable node", kind]
    assert result.table.stable.tolist() == [False, kind.startswith("stable")]
    assert result.table.leading.tolist() == pytest.approx([r, leading_root(0, -r, 1).real], abs=1e-12)
    roots = result.tables["eigenvalues"].query("equilibrium == 2")
    expected = np.sort([lambertw(-r, k).real for k in range(-4, 4)])[::-1]
    assert roots.real.iloc[:8].to_numpy() == pytest.approx(expected, abs=1e-9)
    assert "flow" not in result.tables


def test_steady_has_a_value_only_while_the_equilibrium_is_stable(run):
    delays = [0, 0.2, 1, 1.55, np.pi / 2 - 1e-6, np.pi / 2 + 1e-6, 1.6, 3]
    table = run(hutchinson(), kind="sweep", over={"tau": delays}, measures={"N": "steady(N)"}).table
    assert table.N.tolist() == pytest.approx([100] * 5 + [np.nan] * 3, rel=1e-14, nan_ok=True)
    assert "keeps moving" in table.status.iloc[-1]


def test_steady_follows_the_run_with_its_delay(run):
    """Without the delay the stock would settle at 1. With a long one, it overshoots and falls below 0.5 for good."""
    model = ode({"N": "N*(delay(N, tau) - 0.5)*(1 - delay(N, tau))", "C": "N"}, {"N": 2, "C": 0}, tau=1)
    model["variables"] = {"earlier": "delay(N, 3)"}
    measures = {"rest": "steady(earlier)", "end": "at(N, 400)"}
    table = run(model, kind="sweep", over={"tau": [0.1, 0.5, 3]}, measures=measures, until=400).table
    assert table.rest.tolist() == pytest.approx([1, 1, 0], abs=1e-14)
    assert table.end.tolist() == pytest.approx([1, 1, 0], abs=1e-9)


def test_totals_with_delays(run):
    # S + I is conserved whatever the past was.
    flow = "b*S*delay(I, 2) - I"
    model = ode({"S": f"-({flow})", "I": flow}, {"S": 9, "I": 1}, b=0.2)
    result = run(model, kind="equilibria", within={"S": [0, 10], "I": [0, 10]})
    assert result.table.leading.tolist() == pytest.approx(
        [leading_root(-2, 1, 2).real, leading_root(-1, 2, 2).real]
    )
    # Here what is on its way counts too: x + y + 3 x is conserved.
    model = ode({"x": "y - x", "y": "delay(x, 3) - y"}, {"x": 1, "y": 6})
    assert run(model, kind="values", values={"x": "steady(x)"}).summary["x"] == pytest.approx(2, rel=1e-8)


def test_steady_goes_through_a_step_and_takes_a_late_start(run):
    model = ode({"N": "N*(1 - delay(N, 1)/(1 + 2*step(2100)))"}, {"N": 1}) | {"start": 2000}
    assert run(model, kind="values", values={"N": "steady(N)"}).summary["N"] == pytest.approx(3, rel=1e-14)


@pytest.mark.parametrize("lag", [1, 3])
def test_a_map_loses_stability_where_levin_and_may_say(run, lag):
    limit = 2 * np.cos(lag * np.pi / (2 * lag + 1))
    summary = run(lagged_ricker(lag), kind="continuation", within={"r": [0.1, 1.5]}).summary
    assert (summary["stable_until"], summary["lost_by"]) == (pytest.approx(limit, rel=1e-8), "neimark_sacker")


def test_a_maps_past_stays_hidden_and_may_be_negative(run):
    swept = run(lagged_ricker(1), kind="sweep", over={"lag": [0, 4, 5]}, measures={"N": "steady(N)"}).table
    assert swept.N.tolist() == pytest.approx([1, 1, np.nan], nan_ok=True)
    assert list(run(lagged_ricker(2), kind="attractor").tables["points"]) == ["step", "N"]
    basins = run(lagged_ricker(2), kind="regimes", over={"N": [0.5, 2]}).tables["attractors"]
    assert [column for column in basins if column.startswith("mean")] == ["mean.N"]
    model = ode({"N": "N*exp(delay(0.3*log(1/N), 1) - 0.3 + delay(0.2 - N, 2)/4 - 0.05)"}, {"N": 0.1})
    model |= {"kind": "map", "signed": []}
    rest = brentq(lambda n: 0.3 * np.log(n) + 0.3 + n / 4, 0.01, 1)
    assert run(model, kind="values", values={"N": "steady(N)"}).summary["N"] == pytest.approx(rest)
    assert run(model, kind="equilibria", within={"N": [0.01, 3]}).table.N.tolist() == pytest.approx([rest])


@pytest.mark.parametrize(
    ("model", "analysis", "words"),
    [
        (hutchinson(), {"kind": "regimes"}, "'regimes' cannot take a delay"),
        (hutchinson(), {"kind": "matrix"}, "cannot take a delay"),
        (hutchinson(), {"kind": "values", "values": {"g": "rare_growth_rate()"}}, "cannot take a delay"),
        (hutchinson(), {"kind": "values", "values": {"g": "lyapunov()"}}, "cannot take a delay"),
        (hutchinson(), {"kind": "continuation", "within": {"tau": [-1, 1]}}, "a delay cannot be -1"),
        (hutchinson(tau=-2), {"kind": "equilibria", "within": {"N": [0, 1]}}, "delay"),
        (lagged_ricker(1), {"kind": "regimes", "over": {"lag": [1, 2]}}, "changes the number of states"),
        (lagged_ricker(1), {"kind": "attractor", "over": {"lag": [1, 2]}}, "changes the number of states"),
        (lagged_ricker(1), {"kind": "continuation", "within": {"lag": [1, 2]}}, "changes the structure"),
        (
            lagged_ricker(1),
            {"kind": "invasion", "trait": "r", "environment": "N", "residents": [0.1, 0.2]},
            "in a model with a delay",
        ),
    ],
)
def test_what_cannot_take_a_delay_says_so(run, model, analysis, words):
    with pytest.raises(shoal.StudyError, match=words):
        run(model, **analysis)


@pytest.mark.parametrize(
    "analysis",
    [
        {"kind": "equilibria", "within": {"N": [0, 3]}},
        {"kind": "continuation", "within": {"r": [1, 2]}},
        {"kind": "regimes"},
        {"kind": "values", "values": {"N": "steady(N)"}},
    ],
)
def test_results_without_the_noise_say_so(run, analysis):
    model = ode({"N": "r*N*(1 - N)"}, {"N": 0.5}, r=1) | {"noise": {"N": "0.1*N"}}
    assert any("without chance" in note for note in run(model, **analysis).notes)
