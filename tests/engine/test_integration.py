import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.integrate._ivp import dop853_coefficients as published

from shoal import AnalysisError
from shoal.expression.tree import name
from shoal.solvers import dop853
from shoal.study.study import Study


def ode(equations, initial, **more):
    return {"kind": "ode", "initial": initial, "equations": equations, **more}


def test_the_coefficients_are_those_of_scipy():
    def dense(row, size=12):
        return [row.get(i, 0.0) for i in range(size)]

    assert [dense(row) for row in dop853.MATRIX] == published.A[:12, :12].tolist()
    assert list(dop853.NODES) == published.C[:12].tolist()
    assert dense(dop853.WEIGHTS) == published.B.tolist()
    assert dense(dop853.ERROR_5, 13) == published.E5.tolist()
    assert (
        np.subtract(dense(dop853.WEIGHTS, 13), dense(dop853.THIRD_ORDER, 13)).tolist()
        == published.E3.tolist()
    )


def test_logistic_growth_follows_its_closed_form(run):
    table = run(
        ode({"N": "0.7*N*(1 - N/500)"}, {"N": 5}, start=1965), kind="simulate", until=1995, every=0.5
    ).table
    np.testing.assert_allclose(table.N, 500 / (1 + 99 * np.exp(-0.7 * (table.time - 1965))), rtol=1e-9)
    assert len(table) == 61


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("1000*pulse(617.3, 0.001)", 1),
        ("step(999.5)", 0.5),
        ("if(time > 300 and time < 300.01, 100, 0)", 1),
        ("if(mod(time, 100) < 0.01, 10, 0)", 1),
        ("spike(time)", 0.01),
        ("max(0, 1 - 100*abs(time - 432))", 0.01),
    ],
)
@pytest.mark.parametrize("stiff", [False, True])
def test_nothing_brief_is_stepped_over(run, rate, total, stiff):
    lookups = {"spike": {"x": [0, 700, 700.01, 700.02], "y": [0, 0, 1, 0]}}
    model = ode({"x": rate, "y": "-1e7*(y - 1 - x)" if stiff else 0}, {"x": 0, "y": 1.5}, lookups=lookups)
    assert run(model, kind="simulate", until=1000, every=1000).summary["final.x"] == pytest.approx(
        total, rel=1e-7
    )


def test_a_swept_pulse_is_met_in_every_cell(run):
    model = ode({"x": "pulse(t0, 1e-3)*1e3"}, {"x": 0}, parameters={"t0": 1})
    over = {"t0": {"from": 0, "to": 99, "count": 300}}
    np.testing.assert_allclose(
        run(model, kind="sweep", over=over, measures={"x": "final(x)"}, until=100).table.x, 1, rtol=1e-9
    )


def test_robertsons_stiff_reactions(run):
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    table = run(ode(equations, {"a": 1, "b": 0, "c": 0}), kind="simulate", until=4e5, every=1e5).table

    def rates(_, y):
        return [
            -0.04 * y[0] + 1e4 * y[1] * y[2],
            0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
            3e7 * y[1] ** 2,
        ]

    expected = solve_ivp(rates, (0, 4e5), [1, 0, 0], "BDF", t_eval=table.time, rtol=1e-11, atol=1e-16).y
    np.testing.assert_allclose(table[["a", "b", "c"]].T, expected, rtol=1e-6)


def test_small_numbers_keep_their_digits(run):
    trough = ode({"N": "-20*sin(time)*N"}, {"N": 1})
    table = run(trough, kind="simulate", until=6, every=1).table
    np.testing.assert_allclose(table.N, np.exp(20 * (np.cos(table.time) - 1)), rtol=1e-7)
    dilute = ode({"c": "-c"}, {"c": 1e-30})
    assert run(dilute, kind="simulate", until=5, every=5).summary["final.c"] == pytest.approx(
        1e-30 * np.exp(-5), rel=1e-8, abs=0
    )


def test_a_state_that_is_only_rounding_does_not_stall_the_run(run):
    model = ode({"x": "cos(time)", "gap": "(x + 0.1)*3 - 3*x - 0.3"}, {"x": 1, "gap": 0})
    summary = run(model, kind="simulate", until=100).summary
    assert [summary["final.x"], summary["final.gap"]] == pytest.approx([1 + np.sin(100), 0], abs=1e-8)


@pytest.mark.parametrize("rate", [1e3, 3e5, 1e9])
def test_a_sweep_across_degrees_of_stiffness(run, rate):
    model = ode({"y": "-k*(y - cos(time)) - sin(time)"}, {"y": 2}, parameters={"k": 1})
    table = run(model, kind="sweep", over={"k": [1, rate]}, measures={"end": "final(y)"}, until=10).table
    np.testing.assert_allclose(table.end, np.cos(10) + np.exp(-10 * table.k), rtol=1e-7)


def test_a_switch_on_the_state(run):
    model = ode({"x": "if(x < 1, 1, 3)"}, {"x": 0})
    assert run(model, kind="simulate", until=2).summary["final.x"] == pytest.approx(4, rel=1e-8)


def test_a_blow_up_names_the_time_and_the_state(run):
    with pytest.raises(
        AnalysisError, match=r"study.yaml:\d+: analyses.it: .*blew up.* time (0\.5|0\.49999).*N = \d"
    ):
        run(ode({"N": "N^2"}, {"N": 2}), kind="simulate", until=1)


def test_a_map_that_overflows_names_the_step(run):
    with pytest.raises(AnalysisError, match=r"after time 8, where N = 1e\+256"):
        run({"kind": "map", "initial": {"N": 10}, "equations": {"N": "N^2"}}, kind="simulate", until=20)


@pytest.mark.parametrize("times", [[0], [3], [0, 1, 2], [0, 3, 6], [0, 3, 7], [2, 4, 6], [0, 2, 2, 4]])
def test_a_map_is_recorded_at_even_and_uneven_times(write, times):
    model = {"kind": "map", "parameters": {"r": 2}, "initial": {"N": 1}, "equations": {"N": "r*N"}}
    study = Study(write({"models": {"m": model}, "analyses": {"run": {"kind": "simulate", "until": 1}}}))
    rates = np.arange(1.0, 302.0)
    records, _ = study.ready("run").cases[0].system.trajectories([name("N")], times, {"r": rates}, len(rates))
    np.testing.assert_allclose(records[0], rates[:, None] ** times, rtol=1e-15)


def test_freeze_holds_a_state(run):
    table = run(
        ode({"x": "y", "y": "-x"}, {"x": 0, "y": 2}), kind="simulate", until=3, every=1, freeze=["y"]
    ).table
    assert table.y.tolist() == [2] * 4
    np.testing.assert_allclose(table.x, [0, 2, 4, 6])


def test_a_model_too_large_to_compile_is_interpreted(run):
    model = ode({"x[i]": "-i*x[i]/100"}, {"x[i]": 1}, indices={"i": 150})
    summary = run(model, kind="simulate", until=2, every=2).summary
    np.testing.assert_allclose(list(summary.values()), np.exp(-np.arange(1, 151) / 50), rtol=1e-9)


@pytest.mark.parametrize("year", [40, 2005])
def test_a_square_of_a_late_time_does_not_loosen_the_tolerance(run, year):
    """x is a bell curve."""
    model = ode({"x": f"-2e4*(time - {year})*exp(-((time - {year})/0.01)^2)"}, {"x": 1}, start=year - 40)
    found = run(model, kind="values", until=year + 60, values={"x": "final(x)"})
    assert found.summary["x"] == pytest.approx(1, abs=1e-8)
