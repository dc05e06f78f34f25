"""A small version of the coverage benchmark."""

import runpy


def test_intervals_cover_the_truth_about_95_times_in_100(root, tmp_path):
    coverage = runpy.run_path(root / "tests/benchmarks/interval_coverage.py")["coverage"]
    # 80 intervals, correlated in pairs: a standard error of about 0.03.
    assert 0.88 <= coverage("curve, normal", 40, tmp_path) < 1
