"""The fishery example: its data, its chain, and what an edit of the data makes stale."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest

import shoal
from shoal.study.study import Study


def test_the_data_are_what_the_script_simulates(root, capsys):
    runpy.run_path(root / "config/examples/simulate_fishery.py", run_name="__main__")
    assert capsys.readouterr().out == (root / "config/examples/fishery-simulated.csv").read_text()


def test_the_chain_covers_the_truth_and_its_risks_are_those_of_a_plain_loop(root):
    study = shoal.load(root / "config/examples/fishery.yaml")
    result, risks = study.run("assessment"), study.run("collapse").tables["cases"]
    for key, truth in {"r": 0.4, "K": 1000, "q": 0.002, "sd": 0.08, "sigma": 0.1, "MSY": 100}.items():
        assert result.summary[f"lower.{key}"] < truth < result.summary[f"upper.{key}"]
    assert result.summary["converged"] == 1 and not result.notes
    draws, random = result.tables["draws"], np.random.default_rng(1)
    np.testing.assert_allclose(draws["stock_now"], 2 * draws["last.B"] / draws["K"])
    last_catch = pd.read_csv(root / "config/examples/fishery-simulated.csv", comment="#")["catch"].iloc[-1]
    r, K, sd, start = (np.tile(draws[key], 10) for key in ("r", "K", "sd", "last.B"))
    for quota, risk in zip(risks["quota"], risks["probability"], strict=True):
        biomass, collapsed = start, start < 0.2 * K
        for catch in [last_catch, *[quota] * 20]:
            biomass = np.maximum(
                biomass + r * biomass * (1 - biomass / K) - catch, 0.001 * K
            ) * random.lognormal(0, sd)
            collapsed = collapsed | (biomass < 0.2 * K)
        assert risk == pytest.approx(collapsed.mean(), abs=4 * np.sqrt(risk * (1 - risk) * 1.5e-4) + 1e-4)
    assert {"assessment-states", "assessment-pairs", "kobe", "risk"} <= set(study.figures)


def test_editing_the_data_changes_the_fit_and_what_follows_and_nothing_else(root, tmp_path):
    folder = shutil.copytree(root / "config/examples", tmp_path / "examples")
    path, data = folder / "fishery.yaml", folder / "fishery-simulated.csv"
    path.write_text(
        path.read_text()
        .replace("models:", "models:\n  other: {parameters: {a: 1}}")
        .replace("kind: fit", "kind: fit\n    model: stock")
        .replace("kind: risk", "kind: risk\n    model: stock")
        .replace("analyses:", "analyses:\n  apart: {kind: values, model: other, values: {x: a}}")
    )

    def fingerprints():
        study = Study(path)
        return {key: study.fingerprint(key) for key in study.analyses}

    before = fingerprints()
    data.write_text(data.read_text() + "2025,90,1.2\n")
    assert [key for key, value in fingerprints().items() if value == before[key]] == ["apart"]
