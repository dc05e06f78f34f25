"""Subscripts that are computed during a run."""

import numpy as np
import pytest

from shoal import AnalysisError, StudyError


@pytest.mark.parametrize("size", [2, 7])
def test_a_cycle_of_matrices_written_out_or_as_arrays(run, size):
    matrices = np.random.default_rng(size).random((3, size, size))
    model = {
        "kind": "map",
        "indices": {"i": size, "j": size},
        "parameters": {"A": matrices.tolist()},
        "variables": {"year": "mod(time, 3) + 1"},
        "initial": {"n[i]": "i"},
        "equations": {"n[i]": "sum(A[year, i, j]*n[j], j)"},
    }
    expected = np.arange(1.0, size + 1)
    for time in range(8):
        expected = matrices[time % 3] @ expected
    table = run(model, kind="simulate", until=8, keep="n").table
    assert table.to_numpy()[-1, 1:] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("size", [4, 30])
def test_each_element_has_its_own_subscript_into_the_states(run, size):
    order = np.random.default_rng(0).permutation(size)
    model = {"kind": "map", "indices": {"i": size}, "parameters": {"source": (order + 1).tolist()}}
    model |= {"initial": {"x[i]": "i^2"}, "equations": {"x[i]": "x[source[i]]"}}
    table = run(model, kind="simulate", until=2).table
    assert table.to_numpy()[-1, 1:].tolist() == ((order[order] + 1) ** 2).tolist()


def test_two_computed_subscripts_in_a_sweep(run):
    model = {"parameters": {"A": [[1, 2, 3], [4, 5, 6]], "row": 1, "column": 1}}
    over = {"row": [1, 2, 3], "column": [1, 2, 3]}
    table = run(model, kind="sweep", over=over, measures={"entry": "A[row, column]"}).table
    assert table.entry.tolist()[:6] == [1, 2, 3, 4, 5, 6]
    assert (table.status != "ok").tolist() == [False] * 6 + [True] * 3


@pytest.mark.parametrize("method", [{}, {"method": "rk4", "dt": 0.01}])
def test_a_rate_for_each_year_of_an_ode(run, method):
    model = {"kind": "ode", "parameters": {"F": [0.1, 0.7, 0.2, 0.4]}, "initial": {"N": 1}}
    model["equations"] = {"N": "-F[floor(time) + 1]*N"}
    result = run(model, kind="simulate", until=4, **method)
    assert result.summary["final.N"] == pytest.approx(np.exp(-1.4), rel=1e-9)
    assert result.notes == []


def test_a_drawn_subscript_reaches_every_element_equally_often(run):
    model = {"kind": "map", "parameters": {"gain": [1, 10, 100]}, "initial": {"x": 0}}
    model["equations"] = {"x": "gain[ceil(uniform(0, 3))]"}
    counts = run(model, kind="simulate", until=3000).table.x[1:].value_counts()
    assert counts[[1, 10, 100]].tolist() == pytest.approx([1000] * 3, abs=100)


LEAVING = {"kind": "map", "parameters": {"F": [1, 2, 3]}, "initial": {"N": 0}}


@pytest.mark.parametrize(
    "equation", ["N + F[time + 1]", "N + F[1 + time/2]", "if(F[time + 1] > 2, N, N + 1)"]
)
def test_a_subscript_that_leaves_its_range_fails_the_run(run, equation):
    with pytest.raises(
        AnalysisError, match=r"subscript of 'F' is (4|1.5), and must be a whole number from 1 to 3; keep"
    ):
        run(LEAVING | {"equations": {"N": equation}}, kind="simulate", until=5)


def test_a_comparison_does_not_hide_a_subscript_out_of_range(run):
    model = LEAVING | {"kind": "ode", "equations": {"N": "F[floor(time) + 1] > 1"}}
    assert run(model, kind="simulate", until=3).summary["final.N"] == pytest.approx(2)
    with pytest.raises(AnalysisError, match="the subscript of 'F' is 4"):
        run(model, kind="simulate", until=4)
    with pytest.raises(AnalysisError, match="the subscript of 'F' is 4"):
        run({"parameters": {"F": [1, 2, 3], "k": 4}}, kind="values", values={"it": "F[k] > 1"})


def test_a_subscript_may_leave_its_range_where_it_is_not_used(run):
    model = LEAVING | {"equations": {"N": "N + if(time < 3, F[time + 1], 0)"}}
    assert run(model, kind="simulate", until=5).summary["final.N"] == 6


def test_a_parameter_whose_subscript_is_out_of_range_is_refused(run):
    model = {"parameters": {"F": [1, 2, 3], "year": 2, "now": "F[year]"}}
    assert run(model, kind="values", values={"it": "now"}).summary["it"] == 2
    with pytest.raises(StudyError, match="now: the subscript of 'F' is 7"):
        run(model, kind="values", values={"it": "now"}, set={"year": 7})


def test_a_constant_subscript_is_checked_before_the_run(run):
    with pytest.raises(StudyError, match=r"a subscript of 'F' is 1\.5"):
        run(LEAVING | {"equations": {"N": "F[3/2]"}}, kind="simulate", until=5)
