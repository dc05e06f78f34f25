"""Figures and tables along an index or its mesh, and what is shown of a large model by default."""

import numpy as np
import pytest

from shoal import StudyError
from shoal.study.outputs import Outputs
from shoal.study.study import Study

MODEL = {
    "kind": "map",
    "indices": {"i": "size", "j": "size"},
    "parameters": {"size": 30, "h": 0.5, "z[i]": "h*i", "K[i, j]": "(z[i] + 2*z[j])/1000"},
    "initial": {"n[i]": "z[i]^2"},
    "equations": {"n[i]": "2*n[i]"},
}
Z = 0.5 * np.arange(1, 31)


@pytest.fixture
def outputs(write):
    def of(analysis=(), model=(), **sections):
        analyses = {"run": {"kind": "simulate", "until": 3} | dict(analysis)}
        return Outputs(Study(write({"models": {"m": MODEL | dict(model)}, "analyses": analyses, **sections})))

    return of


@pytest.fixture
def plots(outputs):
    return lambda analysis=(), **keys: (
        outputs(analysis, figures={"it": {"from": "run", **keys}}).picture("it")[0].plots
    )


@pytest.mark.parametrize(("x", "y"), [("z[i]", "n[i]"), ("z", "n"), ("z[j]", "n"), ("i/2", "n[i]")])
def test_a_profile_for_each_time(plots, x, y):
    (plot,) = plots(kind="lines", x=x, y=y, where="time > 1")
    assert [line.look.label for line in plot.marks] == ["time = 2", "time = 3"]
    assert (plot.marks[1].x.tolist(), plot.marks[1].y.tolist()) == (Z.tolist(), (8 * Z**2).tolist())


def test_a_series_for_each_element(plots):
    (plot,) = plots(kind="lines", x="time", y="n[i]", where="z[i] <= 1")
    assert [line.y.tolist() for line in plot.marks] == [[0.25, 0.5, 1, 2], [1, 2, 4, 8]]


def test_a_kernel_as_an_image(plots):
    (cells,) = plots(kind="heatmap", x="z[j]", y="z[i]", colour="K[i, j]")[0].marks
    assert len(cells.values) == 900
    assert cells.values == pytest.approx((cells.y + 2 * cells.x) / 1000)


@pytest.mark.parametrize("varied", [{"over": {"h": [1, 2]}}, {"for_each": {"h": [1, 2]}}])
def test_each_run_has_its_own_mesh(plots, varied):
    (plot,) = plots(varied, kind="lines", x="z[i]", y="n[i]", where="time == 0")
    assert [(line.x[-1], line.y[-1]) for line in plot.marks] == [(30, 900), (60, 3600)]


def test_meshes_of_different_sizes_and_values_of_the_summary(plots):
    (plot,) = plots({"for_each": {"size": [3, 2]}}, kind="lines", x="i", y="final.n[i]")
    assert [line.y.tolist() for line in plot.marks] == [[2, 8, 18], [2, 8]]


def test_a_table_by_named_stage(outputs):
    model = {"indices": {"i": ["egg", "adult"], "j": 2}}
    table = {"from": "run", "where": "time == 1", "columns": ["j", "n[j] | .1f"]}
    columns, _ = outputs(model=model, tables={"it": table}).table("it")
    assert [column.shown for column in columns] == [["egg", "adult"], ["0.5", "2.0"]]


def test_a_large_model_is_summarised(outputs):
    found = outputs()
    image, profiles = found.picture("run")[0].plots
    assert (image.x.label, image.y.label, len(profiles.marks)) == ("z[i]", "time", 4)
    names, values = found.table("run-summary")[0]
    assert dict(zip(names.shown, values.values, strict=True)) == {
        "final n: lowest of 30": 2,
        "final n: highest of 30": 1800,
    }


def test_a_large_matrix_is_drawn_along_its_mesh(outputs):
    found = outputs({"kind": "matrix"}, {"equations": {"n[i]": "sum(K[i, j]*n[j], j)"}})
    (cells,) = found.picture("run")[0].plots[0].marks
    assert cells.values == pytest.approx((cells.y + 2 * cells.x) / 1000)
    (stable,) = found.picture("run-structure")[0].plots[0].marks
    assert (stable.x.tolist(), stable.y.sum()) == (Z.tolist(), pytest.approx(1))


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ("n[i - 1]", "must be a number or one of the model's indices"),
        ("n[i, j]", "has 1 subscript"),
        ("sum(K[i, j], j)", "cannot run over an index here"),
        ("stable.n[i]", "no values called 'stable.n"),
        ("K[31, i]", "runs from 1 to 30"),
    ],
)
def test_mistakes(plots, y, message):
    with pytest.raises(StudyError, match=message):
        plots(kind="lines", x="i", y=y)
