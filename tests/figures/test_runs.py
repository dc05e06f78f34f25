"""Histograms, fans and the bands of means."""

import numpy as np
import pytest

import shoal

RUNS = """
models:
  stock: {kind: map, parameters: {r: 2}, initial: {N: 1, M: 8}, equations: {N: r*N, M: "r*uniform(0, 1)"}}
analyses:
  many:
    kind: ensemble
    until: 2
    runs: 4000
    within: {N: [0, 1]}
    measures: {end: final(N), count: floor(50*final(N)), tenth: floor(1.75*final(N))/10, high: final(N) > 3,
               tail: 1/final(N), when: first_time(N > 2), same: 0.3}
  means: {kind: sweep, until: 2, runs: 9, over: {r: [1, 2]}, measures: {z: final(M)}}
"""


@pytest.fixture
def plot(outputs_of):
    return lambda figure: outputs_of(f"{RUNS}figures: {{it: {figure}}}").picture("it")[0].plots[0]


def test_a_histogram_has_the_shares_of_its_bins(plot):
    (bins,) = plot("{kind: histogram, from: many, x: end, bins: 4}").marks
    np.testing.assert_allclose([bins.x, bins.y], [[0.5, 1.5, 2.5, 3.5], [0.25] * 4], atol=0.02)
    (bins,) = plot("{kind: histogram, from: many, x: end, bins: 8, density: true}").marks
    np.testing.assert_allclose(bins.y, 0.25, atol=0.03)
    (bars,) = plot("{kind: histogram, from: many, x: high}").marks
    assert dict(zip(bars.x, bars.y, strict=True)) == pytest.approx({"0": 0.75, "1": 0.25}, abs=0.02)
    assert list(plot("{kind: histogram, from: many, x: same}").marks[0].y) == [1]


def test_counts_fill_their_bins_evenly(plot):
    edges = plot("{kind: histogram, from: many, x: count}").marks[0].edges
    assert edges[0] == -0.5 and set(np.diff(edges)) == {7}
    np.testing.assert_allclose(
        plot("{kind: histogram, from: many, x: tenth}").marks[0].x, np.arange(7) / 10, atol=1e-9
    )


def test_a_histogram_says_what_it_leaves_out(plot):
    assert "20 values lie beyond the axis" in plot("{kind: histogram, from: many, x: tail}").remarks[0]
    drawn = plot("{kind: histogram, from: many, x: when}")
    assert "rows have no value" in drawn.remarks[0] and drawn.marks[0].y.sum() == pytest.approx(0.5, abs=0.03)


def test_a_fan_has_the_quantiles(plot):
    wide, narrow, line = plot("{kind: fan, from: many, y: N}").marks
    ends = [wide.y[-1], narrow.y[-1], line.y[-1], narrow.high[-1], wide.high[-1]]
    assert ends == pytest.approx([0.2, 1, 2, 3, 3.8], abs=0.15)
    with pytest.raises(shoal.StudyError, match=r"the fan has no 'M'.*keep"):
        plot("{kind: fan, from: many, y: M}")
    with pytest.raises(shoal.StudyError, match="'means' has no fan"):
        plot("{kind: fan, from: means, y: N}")


def test_default_figures_are_drawn(outputs_of):
    outputs = outputs_of(RUNS)
    assert [len(outputs.draw(name).axes) for name in outputs.figures] == [7, 1, 1]
    band, line = outputs.picture("means")[0].plots[0].marks
    assert (band.y < line.y).all() and band.high + band.y == pytest.approx(2 * line.y)
