"""Small versions of the calibration benchmark."""

import runpy

import pytest
from scipy import stats


@pytest.fixture(scope="module")
def benchmark(root):
    return runpy.run_path(root / "tests/benchmarks/calibration.py")


def test_the_truth_has_a_uniform_rank_among_the_draws(benchmark):
    ranks, converged = benchmark["ranks"]("saturating curve, normal", 12)
    assert converged == 1
    assert all(stats.kstest((ranks[key] + 0.5) / 100, "uniform").pvalue > 0.01 for key in ranks)


def test_state_space_intervals_cover_the_truth(benchmark):
    # 18 and 48 intervals. At a true share of 95%, each bound is missed about once in a hundred seeds.
    parameters, states = benchmark["coverage"]("none", 6)
    assert parameters >= 15 / 18 and states >= 42 / 48
