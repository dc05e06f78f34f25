"""The multispecies study, against its claims and the closed forms that it does not use."""

import re
from collections import Counter

import numpy as np
import pytest

import shoal
from shoal.study.study import Study


@pytest.fixture(scope="module")
def study(root):
    return Study(root / "config/studies/multispecies.yaml")


def test_all_claims_agree(study, verdicts):
    assert Counter(verdicts(study).values()) == {"answer": 30, "reproduced": 4, "erratum": 1}


def test_claims_match_the_reference(study, compare_with_reference):
    compare_with_reference(study)


def test_every_output_is_in_the_chapter(study, placed_outputs):
    required = """derivation open-access open-access-equilibria cost-sweep sustainable-revenue optimal-harvest
        discounting predator-extinction nash-players critical-players"""
    assert set(required.split()) <= placed_outputs(study)


def test_open_access_stocks_follow_the_cost(study):
    table = study.result("costs").table
    np.testing.assert_allclose(table["x"], np.maximum(table["P"] - 150_000, 0) * 3 / 11, atol=1e-6)
    assert study.result("open_access").summary["alone.x"] == pytest.approx(100_000 / 2)


def test_an_owner_who_discounts_keeps_the_stocks_of_the_golden_rule(study):
    from scipy.optimize import brentq

    def marginal_profit(effort, delta, stocks):
        """What one more unit of effort earns, less the discounted catches that it costs later."""
        left = [(worth / rate, max(rate - effort, 0)) for worth, rate in stocks]
        return sum(scale * growth * (1 - effort / (delta + growth)) for scale, growth in left) - 7

    for row in study.result("settled").tables["cases"].to_dict("records"):
        stocks, cell = (
            ([(300, 0.5)], 100 / 400) if row["case"] == "alone" else ([(300, 0.5), (150, 0.8)], 100 / 60)
        )
        effort = brentq(marginal_profit, 0, 0.8, (row["delta"], stocks))
        assert row["x"] == pytest.approx(100 * max(1 - effort / 0.5, 0), abs=cell)
        if row["case"] == "alone":
            golden = study.result("golden").table.set_index("delta")["x"][row["delta"]]
            assert golden == pytest.approx(100 * (1 - effort / 0.5))
    assert study.result("impatient").notes == study.result("settled").notes == []


def test_the_selective_optimum_is_the_stationary_point_or_has_no_predator(study):
    for row in study.result("prices").tables["cases"].to_dict("records"):
        price, cross = row["p2"], 0.004 * row["p2"] - 0.003
        slopes = [[0.03, -cross], [-cross, price * 1.6 / 150]]
        best = np.linalg.solve(slopes, [1.5, 0.8 * price]) if price > 0.15 else [50, 0]
        assert [row["best.x"], row["best.y"]] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "a", "b"), [("B", 0, 0), ("competition", 0.001, -0.004), ("predation", 0.001, 0.004)]
)
def test_every_nash_equilibrium(study, case, a, b):
    stocks = np.linalg.inv([[0.5 / 100, a], [-b, 0.8 / 150]])
    both_slope, lone_slope = [3, 1] @ stocks @ [1, 1], 150 / 0.8
    both, lone = ([3, 1] @ stocks @ [0.5, 0.8] - 7) / both_slope, (150 - 7) / lone_slope
    k = np.sqrt(both_slope / lone_slope)
    kept, lost = (2 * k * both - both - lone) / (lone - both), (both + lone - 2 * lone / k) / (lone - both)
    expected = [
        (n, n * effort / (n + 1))
        for n in range(1, 13)
        for effort, exists in ((both, n <= kept), (lone, n >= lost))
        if exists
    ]
    table = study.result("nash").table
    np.testing.assert_allclose(table[table["case"] == case][["players", "E"]], expected, rtol=1e-8)


def test_the_worked_page_finds_the_largest_yield(root, write):
    page = (root / "docs/sustainable-yield.md").read_text(encoding="utf-8")
    study = shoal.load(write(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]))
    # At rest, the catch is r N (N - A)(1 - N/K)/K, with r = 0.8, A = 100 and K = 1000.
    stock = (1100 + np.sqrt(1100**2 - 3 * 100 * 1000)) / 3
    catch = 0.8 * stock * (stock - 100) * (1 - stock / 1000) / 1000
    best, collapse = study.run("msy").summary, study.run("limits").summary["first.fold"]
    assert [best["objective"], best["stock"], best["best.F"]] == pytest.approx(
        [catch, stock, catch / stock], rel=1e-6
    )
    assert collapse == pytest.approx(0.8 * 450 * 0.45 / 1000, rel=1e-9)
    threshold = study.run("at_msy").table["N"][1]
    assert threshold == pytest.approx(1100 - stock, rel=1e-6)
    for shown in (
        f"{catch:.2f}",
        f"{stock:.1f}",
        f"{catch / stock:.4f}",
        f"{collapse:.4f}",
        f"{threshold:.1f}",
    ):
        assert shown in page
