"""The manual's examples that need a model or a file beside them."""

import re
import shutil
import textwrap

import numpy as np
import pytest
import yaml
from scipy.integrate import odeint

import shoal


@pytest.fixture
def fragments(root):
    def of(page):
        text = (root / "docs" / page).read_text(encoding="utf-8")
        return [yaml.safe_load(textwrap.dedent(b)) for b in re.findall(r"(?ms)^```yaml\n(.*?)^```$", text)]

    return of


def test_the_fit_and_its_forecast(fragments, write):
    years = np.arange(1900, 1951)
    pelts = odeint(
        lambda x, t: [(0.5 - 0.025 * x[1]) * x[0], (0.024 * x[0] - 0.8) * x[1]], [35, 5], years, rtol=1e-11
    )
    rows = "".join(f"{year},{hare},{lynx}\n" for year, (hare, lynx) in zip(years[:15], pelts, strict=False))
    write(f"year,hare,lynx\n{rows}", "survey.csv")
    model = {"kind": "ode", "start": 1900, "parameters": {"alpha": 1, "beta": 1}, "initial": {"H": 9, "L": 5}}
    model["equations"] = {"H": "(alpha - beta*L)*H", "L": "(0.024*H - 0.8)*L"}
    study = shoal.load(write({"models": {"pelts": model}, **fragments("data.md")[0]}))
    assert study.run("forecast").summary["final.H"] == pytest.approx(pelts[-1, 0], rel=1e-5)


def test_the_sensitivity(fragments, write):
    model = {"parameters": {"r": 0.4, "K": 1000}, "variables": {"catch": "r*B/2"}, "initial": {"B": "K/2"}}
    model |= {"kind": "map", "equations": {"B": "B + r*B*(1 - B/K) - catch"}}
    (analyses,) = fragments("sensitivity.md")
    summary = shoal.load(write({"models": {"m": model}, **analyses})).run("importance").summary
    r, k = (0.2 / 0.4) ** 2 / 12, (300 / 1050) ** 2 / 12  # the relative variances of the factors of rK/4
    assert summary["first_order.r"] == pytest.approx(r / (r + k + r * k), abs=2e-3)


def test_the_imported_model(fragments, write, root, tmp_path):
    shutil.copy(root / "tests/model/xmile/fishery.xmile", tmp_path)
    models, analyses = fragments("xmile.md")
    summary = shoal.load(write(models | analyses)).run("best").summary
    assert summary["best.Number_of_Boats"] == pytest.approx(40, rel=1e-6)


def test_the_walk_through_quotes_the_example(fragments, root):
    def holds(whole, part):
        return isinstance(whole, dict) and all(
            key in whole and (whole[key] == value or (isinstance(value, dict) and holds(whole[key], value)))
            for key, value in part.items()
        )

    study = yaml.safe_load((root / "config/examples/fishery.yaml").read_text(encoding="utf-8"))
    places = [
        study["analyses"],
        *study["analyses"].values(),
        *study["models"].values(),
        study["figures"]["kobe"],
    ]
    quoted = fragments("fishery.md")
    assert len(quoted) == 4
    assert [part for part in quoted if not any(holds(place, part) for place in places)] == []
