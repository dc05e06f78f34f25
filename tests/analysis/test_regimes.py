import math

import numpy as np
import pytest

from shoal import StudyError


def model(equations, initial, **parameters):
    return {"kind": "map", "parameters": parameters, "initial": initial, "equations": equations}


LOGISTIC = model({"x": "r*x*(1 - x)"}, {"x": 0.2}, r=3)


@pytest.mark.parametrize("length", [1000, 20_000])
def test_the_logistic_map(run, length):
    expected = {
        0.5: ("extinct", 0, math.log(0.5)),
        0.9999: ("extinct", 0, math.log(0.9999)),
        1: ("extinct", 0, 0),
        1.0001: ("fixed_point", 1, math.log(0.9999)),
        2: ("fixed_point", 1, -5),
        2.9999: ("fixed_point", 1, math.log(0.9999)),
        3: ("fixed_point", 1, 0),
        3.2: ("periodic", 2, math.log(0.16) / 2),
        4.1: ("diverged", 0, math.nan),
    }
    periods = {3.0003: 2, 3.001: 2, 3.4493: 2, 3.5: 4, 3.566: 16, 3.739: 5, 3.83: 3, 3.9: 0, 4: 0}
    result = run(LOGISTIC, kind="regimes", over={"r": [*expected, *periods]}, transient=length, steps=length)
    table = result.table.set_index("r")
    for r, (regime, period, exponent) in expected.items():
        assert table.loc[r].tolist() == [regime, period, pytest.approx(exponent, abs=1e-6, nan_ok=True)], r
    assert table.period[list(periods)].tolist() == list(periods.values())
    assert table.lyapunov[4] == pytest.approx(math.log(2), abs=2e-3)
    assert [result.summary[f"count.{regime}"] for regime in ("chaotic", "extinct", "quasiperiodic")] == [
        2,
        3,
        0,
    ]


@pytest.mark.parametrize(
    ("equations", "initial", "regime", "period"),
    [
        ({"x": "2.1*x*(1 - y)", "y": "x"}, {"x": 0.3, "y": 0.3}, "quasiperiodic", 0),
        ({"x": "1.999*x*(1 - y)", "y": "x"}, {"x": 0.3, "y": 0.3}, "fixed_point", 1),
        ({"x": "x*exp(5.5*(1 - x))"}, {"x": 0.3}, "chaotic", 0),
        ({"x": "1e-9*x*exp(22 - x*1e12)"}, {"x": 1e-12}, "fixed_point", 1),
        ({"x": "x*exp(3*(1 - x))"}, {"x": 1}, "fixed_point", 1),
        ({"x": "1 - x^2"}, {"x": 0.1}, "periodic", 2),
        ({"x": "1.1*x"}, {"x": 1}, "diverged", 0),
        ({"x": "1.0001*x"}, {"x": 1}, "diverged", 0),
        ({"x": "x + 1"}, {"x": 1e6}, "diverged", 0),
        ({"x": "2.002*y", "y": "x/2"}, {"x": 1, "y": 3}, "diverged", 0),
        ({"x": "1.998*y", "y": "x/2"}, {"x": 1, "y": 3}, "extinct", 0),
        ({"x": "2*y", "y": "x/2"}, {"x": 1, "y": 3}, "periodic", 2),
        ({"x": "x"}, {"x": 4}, "fixed_point", 1),
        ({"x": "1.001*x/(1 + x)"}, {"x": 1e-12}, "fixed_point", 1),
        ({"x": "3*x^2/(1 + x^2)"}, {"x": 0.3}, "extinct", 0),
        ({"x": "x*exp(2 - x)*0", "y": "0.5*y"}, {"x": 1, "y": 0}, "extinct", 0),
        ({"x": "x*exp(2.2 - x - y)", "y": "0.9*y"}, {"x": 1, "y": 1}, "periodic", 2),
        ({"x": "x*exp(1 + 0.5*cos(2*pi*time/5) - x)"}, {"x": 1}, "periodic", 5),
        ({"x": "x*exp(1 - 1.1*step(500) - x)"}, {"x": 1}, "extinct", 0),
    ],
)
def test_any_map(run, equations, initial, regime, period):
    summary = run(model(equations, initial), kind="regimes", transient=1000, steps=1000).summary
    assert (summary["regime"], summary["period"]) == (regime, period)


def test_deep_troughs_are_not_taken_for_a_return(run):
    """The delayed Ricker map is chaotic here, and spends many steps below 1e-20."""
    delayed = model({"x": "x*exp(r*(1 - y))", "y": "x"}, {"x": 0.3, "y": 0.3}, r=2.945)
    table = run(
        delayed,
        kind="regimes",
        over={"x": {"from": 0.1, "to": 0.9, "count": 500}},
        transient=1000,
        steps=1000,
    ).table
    assert set(table.regime) == {"chaotic"}


def test_henons_exponent(run):
    henon = model({"x": "1 - 1.4*x^2 + y", "y": "0.3*x"}, {"x": 0, "y": 0})
    assert run(henon, kind="regimes", steps=200_000).summary["lyapunov"] == pytest.approx(0.4192, abs=3e-3)


def test_many_states(run):
    patches = model({"x[i]": "x[i]*exp(r - x[i])"}, {"x[i]": "i/10"}, r=1) | {"indices": {"i": 8}}
    table = run(patches, kind="regimes", over={"r": [-0.1, 0.5, 2.3, 3]}).table
    assert table.regime.tolist() == ["extinct", "fixed_point", "periodic", "chaotic"]
    assert table.lyapunov[:2].tolist() == pytest.approx([-0.1, math.log(0.5)], abs=1e-4)


def test_coexisting_attractors_are_told_apart(run):
    """Two uncoupled copies of a 2-cycle: in phase, out of phase, and with either or both extinct."""
    pair = model({"x": "x*exp(2.3*(1 - x))", "y": "y*exp(2.3*(1 - y))"}, {"x": 1, "y": 1})
    result = run(pair, kind="regimes", over={"x": [0, 0.5, 1.5], "y": [0, 0.5, 1.5]})
    assert "".join(label[0] for label in result.table.attractor) == "ABBCDECED"
    attractors = result.tables["attractors"]
    assert (attractors.share * 9).tolist() == [1, 2, 2, 2, 2]
    assert attractors["mean.x"].tolist() == pytest.approx([0, 0, 1, 1, 1])


def test_noise_is_refused(run):
    with pytest.raises(StudyError, match="draws noise has no regime"):
        run(model({"x": "x*lognormal(0, 1)"}, {"x": 1}), kind="regimes")


def test_orbits_keep_what_follows_the_transient(run):
    result = run(LOGISTIC, kind="orbits", over={"r": [2.5, 3.2, 5]}, transient=500, keep=4)
    cycle = (4.2 + np.array([-1, 1]) * math.sqrt(0.2 * 4.2)) / 6.4
    assert list(result.table) == ["r", "x"]
    assert sorted(result.table.x[:8]) == pytest.approx(sorted([0.6] * 4 + [*cycle] * 2))
    assert result.table.x[8:].isna().all()
    assert "At 1 of 3 points" in result.notes[0]


def test_orbits_take_each_points_own_period(run, refusal):
    # Sampled at whole periods, the response to cos(w t) is 1/(1 + w^2).
    model = {
        "kind": "ode",
        "parameters": {"w": 1},
        "initial": {"x": 0},
        "equations": {"x": "cos(w*time) - x"},
    }
    table = run(model, kind="orbits", over={"w": [0.5, 1, 3]}, transient=20, keep=3).table
    assert list(table["x"]) == pytest.approx(list(1 / (1 + table["w"] ** 2)), rel=1e-7)
    slow = {"kind": "orbits", "over": {"w": [1e-5, 1]}, "method": "rk4", "dt": 0.1}
    assert "steps in a run" in refusal({"models": {"m": model}, "analyses": {"it": slow}})
