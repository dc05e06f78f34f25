"""The examples of structured populations, and published cases."""

import re

import numpy as np
import pytest
import yaml
from scipy.optimize import brentq

import shoal


@pytest.fixture
def example(root):
    return lambda name: shoal.load(root / f"config/examples/{name}.yaml")


def projection(matrix, size, subscripts="i, j", **more):
    model = {"kind": "map", "indices": {"i": size, "j": size}, "parameters": {"A": matrix, **more}}
    return model | {"initial": {"n[i]": 1}, "equations": {"n[i]": f"sum(A[{subscripts}]*n[j], j)"}}


def test_the_life_cycle(example, root):
    study = example("life-cycle")
    wet, dry = (
        np.loadtxt(
            root / f"config/examples/life-cycle-{year}.csv", delimiter=",", skiprows=2, usecols=range(1, 5)
        )
        for year in ("wet", "dry")
    )
    rates = [np.abs(np.linalg.eigvals(matrix)).max() for matrix in (wet, dry)]
    result = study.run("wet")
    assert result.summary["R0"] == pytest.approx(
        wet[0] @ np.linalg.inv(np.eye(4) - wet * [[0], [1], [1], [1]])[:, 0]
    )
    assert result.table.from_name[:4].tolist() == ["seedling", "small", "large", "flowering"]
    assert study.run("drought").summary["dry.sum_of_contributions"] == pytest.approx(
        rates[1] - rates[0], rel=0.02
    )
    assert study.run("climate").table.growth.iloc[[0, -1]].tolist() == pytest.approx(np.log(rates), abs=1e-9)


def test_the_next_generation(example):
    result = example("next-generation").run("outbreak")
    assert result.summary["R0"] ** 2 == pytest.approx(0.3**2 * 0.4 * 0.3 * 4 / (0.1 * 0.12) * 0.1 / 0.22)
    elasticities = result.tables["parameters"].set_index("parameter").R0_elasticity
    assert elasticities[["a", "M", "mu"]].tolist() == pytest.approx([1, 0.5, -0.5 - 0.06 / 0.22])
    assert result.notes == []


def test_the_iceplant_of_levin_and_others(example):
    summary = example("integral-projection").run("kernel").summary
    found = [summary[key] for key in ("growth_rate", "R0", "generation_time")]
    assert found == pytest.approx([0.9759257, 0.5079748, 27.79469], rel=5e-7)


def test_the_travelling_wave_is_near_its_limit(example):
    speed = example("travelling-wave").run("speed").summary["found"]
    # Bramson's delay at time 35, and the speed-up on a mesh of 0.5.
    assert speed == pytest.approx(2 - 1.5 / 35 + 0.5**2 / 12, abs=0.01)


def test_yield_per_recruit(example):
    age = np.arange(1, 16)
    weight, selectivity = 5 * (1 - np.exp(-0.3 * age)) ** 3, 1 / (1 + np.exp(-2 * (age - 2.5)))

    def slope(F):
        Z = 0.2 + (F + 1e-30j) * selectivity
        return (weight * np.exp(Z - Z.cumsum()) * (Z - 0.2) / Z * (1 - np.exp(-Z))).sum().imag * 1e30

    root = example("yield-per-recruit").run("F01").summary["root"]
    assert root == pytest.approx(brentq(lambda F: slope(F) - 0.1 * slope(0), 0, 1), rel=1e-7)


def test_killer_whales(run, reference):
    model = projection({"file": str(reference("corpus/data/killer_whale_matrix.csv"))}, 4)
    summary = run(model, kind="matrix", births="A[1, j]").summary
    keys = ["R0", "generation_time", "damping_ratio", *(f"life_expectancy.n[{i}]" for i in range(1, 5))]
    expected = [2.0131440, 27.850791, 1.045942, 69.41056, 69.98523, 70.94683, 51.02041]
    assert [summary[key] for key in keys] == pytest.approx(expected, rel=5e-7)


@pytest.fixture
def heather(reference):
    file = {
        "file": str(reference("corpus/data/hudsonia.csv")),
        "column": "value",
        "by": ["matrix", "to", "from"],
    }
    return projection(file, 6, "year, i, j") | {"initial": {"n": [4264, 3, 30, 16, 25, 5]}}


def test_mountain_golden_heather_in_random_years(run, heather):
    model = heather | {"variables": {"year": "ceil(uniform(0, 4))"}}
    values = {"usual": "stochastic_growth_rate()", "precise": "stochastic_growth_rate(2e-4)"}
    summary = run(model, kind="values", values=values).summary
    assert summary["usual"] == pytest.approx(-0.03666, abs=1e-3)
    assert summary["precise"] == pytest.approx(-0.03666, abs=2e-4)
    risk = run(model, kind="risk", event="sum(n[i], i) < 500", until=50, runs=40_000).summary
    assert risk["probability"] == pytest.approx(0.426, abs=0.008)


def test_two_years_of_mountain_golden_heather(run, heather):
    heather["parameters"]["year"] = 1
    result = run(heather, kind="matrix", baseline="A85", cases={"A85": {}, "A86": {"set": {"year": 2}}})
    assert result.summary["A86.sum_of_contributions"] == pytest.approx(0.0380067, abs=1e-7)
    found = result.table.query("case == 'A86'").contribution.to_numpy().reshape(6, 6)
    assert [found[5, 5], found[5, 4], found[4, 5]] == pytest.approx([0.170065, 0.077177, -0.072263], abs=1e-6)


def test_haddock(root, write, reference):
    raw, file = (
        yaml.safe_load((root / "config/examples/yield-per-recruit.yaml").read_text()),
        reference("corpus/data/haddock.csv"),
    )
    model, columns = (
        raw["models"]["cohort"],
        {"weight[a]": "ssbwgt", "selectivity[a]": "partial", "mature": "pmat"},
    )
    model["parameters"] |= {key: {"file": str(file), "column": column} for key, column in columns.items()}
    model["variables"]["S"] = "sum(weight[a]*mature[a]*N[a]*exp(-0.2*F*selectivity[a] - 0.1667*M), a)"
    raw["analyses"]["unfished"] = {"kind": "values", "set": {"F": 0}, "values": {"S": "S"}}
    raw["analyses"]["F40"] = {"kind": "solve", "zero": "S - 0.4*unfished.S", "within": {"F": [0, 1]}}
    study = shoal.load(write(raw))
    found = [
        study.run(name).summary[key] for name, key in (("Fmax", "best.F"), ("F01", "root"), ("F40", "root"))
    ]
    assert found == pytest.approx([0.334511, 0.195883, 0.203134], abs=1e-6)


SHEEP = """
kind: map
indices: {a: 22, i: 100, j: 100}
parameters:
  z[i]: 1.6 + 0.021*(i - 0.5)
  s[a, j]: 1/(1 + exp(17 - 6.68*z[j] + 0.334*(a - 1)))
  lambs[a, j]: (a > 1)*s[a, j]/(1 + exp(7.88 - 3.11*z[j] + 0.078*(a - 1)))/(1 + exp(-1.11 - 0.184*(a - 1)))/2
  P[a, i, j]: 0.021*s[a, j]*normal_pdf(z[i], 1.27 + 0.612*z[j] - 0.00724*(a - 1), 0.0787)
initial: {"n[a, i]": 1}
equations:
  n[1, i]: 0.021*sum(normal_pdf(z[i], 0.362 + 0.709*z[j], 0.159)*sum(lambs[a, j]*n[a, j], a), j)
  n[a, i]: sum(P[a - 1, i, j]*n[a - 1, j] + if(a == 22, P[a, i, j]*n[a, j], 0), j)
"""


def test_soay_sheep_by_age_and_size(run):
    summary = run(SHEEP, kind="values", values={"growth": "growth_rate()"}).summary
    assert summary["growth"] == pytest.approx(1.014833, abs=5e-7)


def test_the_manuals_study_with_files(root, write):
    for year in ("wet", "dry"):
        write((root / f"config/examples/life-cycle-{year}.csv").read_text(), f"life-cycle-{year}.csv")
    study, table = re.findall(r"(?s)```\w+\n(.*?)```", (root / "docs/structure.md").read_text())[:2]
    assert (root / "config/examples/life-cycle-wet.csv").read_text().endswith(table)
    loaded = shoal.load(write(study))
    assert loaded.run("dry").summary["growth_rate"] < 1 < loaded.run("wet").summary["R0"]
