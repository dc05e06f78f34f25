"""Indexed models stay arrays, and give what NumPy gives."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import shoal
from shoal.study.shards import write_result
from shoal.study.study import Study


def test_an_integral_projection_kernel_of_100_points(run):
    z = np.linspace(0.05, 9.95, 100)
    kernel = 0.1 * (0.7 * np.exp(-((z[:, None] - 1 - 0.8 * z) ** 2)) + 0.3 * z * np.exp(-z[:, None]))
    model = {
        "kind": "map",
        "indices": {"i": 100, "j": 100},
        "parameters": {
            "z[i]": "0.1*i - 0.05",
            "K[i,j]": "0.1*(0.7*exp(-(z[i] - 1 - 0.8*z[j])^2) + 0.3*z[j]*exp(-z[i]))",
        },
        "initial": {"n[i]": 1},
        "equations": {"n[i]": "sum(K[i,j]*n[j], j)"},
    }
    found = run(model, kind="values", values={"rate": "growth_rate()", "all": "at(sum(n[i], i), 20)"}).summary
    assert found["rate"] == pytest.approx(np.abs(np.linalg.eigvals(kernel)).max(), rel=1e-10)
    assert found["all"] == pytest.approx(np.linalg.matrix_power(kernel, 20).sum(), rel=1e-10)


@pytest.mark.parametrize("size", [5, 22, 23, 24, 25, 100])
def test_dense_competition_of_any_size(run, size):
    i = np.arange(1, size + 1)
    matrix, rates = np.where(i[:, None] == i, 1, 0.4 / size * (1 + np.sin(i[:, None] * i))), 1 + i / size
    model = {
        "kind": "ode",
        "indices": {"i": size, "j": size},
        "parameters": {"A[i,j]": f"if(i == j, 1, 0.4/{size}*(1 + sin(i*j)))", "r[i]": f"1 + i/{size}"},
        "initial": {"x[i]": 0.1},
        "equations": {"x[i]": "x[i]*(r[i] - sum(A[i,j]*x[j], j))"},
    }
    found = run(model, kind="values", values={"early": "at(x[2], 3)", "rest": "steady(x[2])"}).summary
    path = solve_ivp(
        lambda _, x: x * (rates - matrix @ x), (0, 3), np.full(size, 0.1), "DOP853", rtol=1e-12, atol=0
    )
    assert (found["early"], found["rest"]) == pytest.approx(
        (path.y[1, -1], np.linalg.solve(matrix, rates)[1]), rel=1e-8
    )


@pytest.mark.parametrize("mixing", [1, 1e5])
def test_a_ring_of_patches_mild_or_stiff(run, mixing):
    i = np.arange(1, 151)
    ring = np.roll(np.eye(150), 1, axis=0)
    matrix = np.diag(np.sin(i / 20)) + mixing * (ring + ring.T - 2 * np.eye(150))
    around = "if(i > 1, u[i-1], u[150]) + if(i < 150, u[i+1], u[1])"
    model = {"kind": "ode", "indices": {"i": 150}, "initial": {"u[i]": "i"}}
    model["equations"] = {"u[i]": f"sin(i/20)*u[i] + {mixing}*({around} - 2*u[i])"}
    result = run(model, kind="simulate", until=2, every=2)
    assert result.table.to_numpy()[-1, 1:] == pytest.approx(expm(2 * matrix) @ i, rel=1e-7)
    assert result.notes == []


@pytest.mark.parametrize("size", [51, 64])
def test_a_single_run_has_the_bits_of_a_run_in_a_batch(run, size):
    """A single run takes neighbouring elements together, and a batch takes cells together."""
    model = {
        "kind": "map",
        "indices": {"a": 3, "i": size, "j": size},
        "parameters": {"c": 1, "K[a, i, j]": "a/(1 + (i - j - 1)^2)/7"},
        "initial": {"n[a, i]": "i/a"},
        "equations": {
            "n[a, i]": "min(sum(K[a, i, j]*n[a, j]*exp(-n[a, i]/99), j), c*n[a, i]) + sum(n[a, j], j)/999"
        },
    }
    alone = run(model, kind="simulate", until=5, every=5).table.to_numpy()[-1, 1:]
    batch = run(model, kind="simulate", until=5, every=5, over={"c": [1, 2]}).table.to_numpy()[1, 2:]
    assert alone.tolist() == batch.tolist()
    a, i = np.arange(1, 4)[:, None], np.arange(1, size + 1)
    kernel, n = a[..., None] / (1 + (i[:, None] - i - 1) ** 2) / 7, i / a
    for _ in range(5):
        n = (
            np.minimum((kernel @ n[..., None])[..., 0] * np.exp(-n / 99), n)
            + n.sum(axis=1, keepdims=True) / 999
        )
    assert alone == pytest.approx(n.ravel(), rel=1e-12)


def test_the_elements_of_a_large_parameter_can_be_set_varied_and_read(write):
    model = {"indices": {"i": 72, "j": 72}, "parameters": {"c": 2, "A[i, j]": "c*i + j/100"}}
    analyses = {
        "plain": {
            "kind": "values",
            "values": {"it": "A[3, 4]"},
            "cases": {"two": {}, "ten": {"set": {"c": 10}}},
        },
        "swept": {"kind": "sweep", "over": {"A[1,2]": [7, 8]}, "measures": {"it": "A[1, 2] + A[5, 5]"}},
        "read": {"kind": "values", "values": {"it": "plain.parameter.ten.A[3,4]"}},
    }
    study = shoal.load(write({"models": {"m": model}, "analyses": analyses}))
    assert study.run("swept").table.it.tolist() == pytest.approx([17.05, 18.05])
    assert study.run("read").summary["it"] == study.run("plain").summary["ten.it"] == pytest.approx(30.04)
    changed = shoal.load(write({"models": {"m": model}, "analyses": analyses}), set={"A[3,4]": -1})
    assert changed.run("read").summary["it"] == -1


def test_a_run_that_starts_stiff_does_not_depend_on_its_batch(run):
    model = {"kind": "ode", "indices": {"i": 120}, "parameters": {"d": 1}, "initial": {"u[i]": "i/200"}}
    model["equations"] = {"u[i]": "u[i]*(1 - u[i]) + d*(u[max(i - 1, 1)] - 2*u[i] + u[min(i + 1, 120)])"}
    both, alone = (
        run(model, kind="sweep", over={"d": grid}, measures={"end": "at(u[1], 2)"}).table.end.tolist()
        for grid in ([1, 1e7], [1e7])
    )
    assert both[1] == alone[0] == pytest.approx(1 / (1 + (200 / 60.5 - 1) * np.exp(-2)), rel=1e-4)


def test_a_stored_result_lists_the_elements_of_a_large_parameter(write, tmp_path):
    model = {"indices": {"i": 72, "j": 72}, "parameters": {"c": 2, "A[i, j]": "c*(i > 1) + j/100"}}
    analysis = {"kind": "values", "values": {"it": "c"}, "cases": {"two": {}, "ten": {"set": {"c": 10}}}}
    write_result(Study(write({"models": {"m": model}, "analyses": {"a": analysis}})), "a", tmp_path / "a")
    stored = json.loads((tmp_path / "a/about.json").read_text())["parameters"]
    assert [stored[key] for key in ("A[1,5]", "two.A[3,4]", "ten.A[3,4]")] == [0.05, 2.04, 10.04]
    assert len(stored) == 72 + 2 * (1 + 72 * 72)
