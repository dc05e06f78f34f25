"""Models and analyses as the reader sees them."""

from pathlib import Path

import pytest

from shoal.report.analyses import describe, estimates, headlines
from shoal.report.chapter import Directive
from shoal.report.compose import title_of, unplaced_notes
from shoal.report.models import Description
from shoal.study.outputs import Outputs
from shoal.study.study import Study

ESSAY = Path(__file__).with_name("examples") / "essay.yaml"


def flat(spans):
    return "".join(
        span if isinstance(span, str) else next(iter(span.values())).removeprefix("{}") for span in spans
    )


def equations(blueprint):
    parts = Description(blueprint).equations()
    rows = [flat(row["left"] + row["right"]) for part in parts for row in part.get("rows", ())]
    return [row.replace(" ", "") for row in rows] + [flat(part["spans"]) for part in parts if "spans" in part]


def parameters(blueprint):
    return {
        flat(row[0]): dict(zip(part["columns"][1:], map(flat, row[1:]), strict=True))
        for part in Description(blueprint).parameters()
        for row in part["rows"]
    }


def model(name, **changes):
    return Study(ESSAY, changes).models.build(name)


def test_an_ode():
    assert equations(model("logistic")) == [
        r"\frac{\mathrm{d}N}{\mathrm{d}t}=r\,N\,\left(1-\frac{N}{K}\right)"
    ]


def test_a_map_with_indices():
    assert equations(model("patches"))[0] == (
        r"x_{i}(t+1)=(1-m)\cdot\text{young}_{i}(t)+m\,\sum_{j=1}^{n}p_{j,i}\cdot\text{young}_{j}(t)"
        r"-\text{harvest\_rate}(t)\,x_{i}(t)"
    )
    shown = parameters(model("patches"))
    assert shown["p_{i,j}"]["Value"] == r"\begin{pmatrix}0.9 & 0.1 \\ 0.25 & 0.75\end{pmatrix}"
    assert shown["λ_{i}"]["Value"] == "2, 3.5"


def test_stocks_flows_and_a_conveyor():
    assert equations(model("epidemic")) == [
        r"\frac{\mathrm{d}S}{\mathrm{d}t}=\text{recovery}-\text{infection}",
        r"\frac{\mathrm{d}I}{\mathrm{d}t}=\text{infection}-\text{recovery}-\text{deaths}",
        r"\text{infection}=β\,S\,I",
        r"I is a conveyor: what enters it leaves as \text{recovery} after a time of 3. "
        r"On the way a share 0.1 leaks away as \text{deaths}, none of it before a time of 2.",
    ]


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ({"f[i]": {"from": "x[i]", "rate": "x[i]"}}, ["x_{i}}{\\mathrm{d}t}=-f_{i}"]),
        (
            {"f": {"from": "x[1]", "to": "x[2]", "rate": 1}},
            ["x_{1}}{\\mathrm{d}t}=-f", "x_{2}}{\\mathrm{d}t}=f"],
        ),
    ],
)
def test_indexed_stocks_share_an_equation_only_if_they_are_alike(write, flows, expected):
    raw = {"kind": "stock_flow", "indices": {"i": 2}, "stocks": {"x[i]": 1}, "flows": flows}
    shown = equations(Study(write({"models": {"m": raw}})).models.build("m"))
    assert [row.removeprefix(r"\frac{\mathrm{d}") for row in shown[:-1]] == expected


def test_an_element_with_its_own_equation_is_left_out_of_the_range(write):
    raw = {"kind": "map", "indices": {"i": 3}, "parameters": {"s": 0.7}, "initial": {"x[i]": "10*s*i"}}
    raw["equations"] = {"x[1]": "x[3]", "x[i]": "s*x[i-1]"}
    blueprint = Study(write({"models": {"m": raw}})).models.build("m")
    assert [flat(row["remark"]) for row in Description(blueprint).equations()[0]["rows"]] == [
        "",
        "for the other i",
    ]
    assert parameters(blueprint)["x_{i}(0)"]["Value"] == "7, 14, 21"


def test_set_values_are_shown_and_others_follow_them():
    shown = parameters(model("logistic", K=300))
    assert shown["K"] == {
        "Meaning": "capacity",
        "Value": "300",
        "Unit": "fish",
        "Definition": "",
        "Note": "set for this run",
    }
    assert (shown[r"\text{half}"]["Value"], shown[r"\text{half}"]["Definition"]) == ("150", r"\frac{K}{2}")
    assert shown["N(0)"]["Value"] == "10"


def test_an_imported_model_keeps_the_spaces_in_its_names(write):
    write(
        """\
        <xmile version="1.0"><sim_specs><start>0</start><stop>1</stop><dt>1</dt></sim_specs><model><variables>
        <stock name="Fish Stock"><eqn>5</eqn><inflow>births</inflow></stock>
        <flow name="births"><eqn>Birth_Rate*Fish_Stock</eqn></flow>
        <aux name="Birth Rate"><eqn>0.1</eqn></aux>
        </variables></model></xmile>""",
        "fish.xmile",
    )
    blueprint = Study(write({"models": {"m": {"file": "fish.xmile"}}})).models.build("m")
    assert equations(blueprint)[1] == r"\text{births}=\text{BirthRate}\cdot\text{FishStock}"
    assert parameters(blueprint)[r"\text{Birth Rate}"] == {"Value": "0.1"}


def test_an_analysis_is_told_in_words_and_no_setting_is_lost(write):
    raw = {
        "kind": "map",
        "parameters": {"a": 0.5, "b": 0},
        "initial": {"x": 8},
        "equations": {"x": "a*x + b"},
    }
    best = {
        "kind": "optimise",
        "minimise": "final(x)",
        "within": {"a": [0.5, 1]},
        "until": 2,
        "set": {"b": 1},
        "scan": 9,
    }
    study = Study(write({"models": {"m": raw}, "analyses": {"best": best}}))
    assert flat(describe(study, "best")["spans"]) == (
        "The smallest value of final(x) is sought for a between 0.5 and 1. A run ends at time 2. It uses b = 1. "
        "The search starts from a scan of 9 points."
    )
    values = {flat(row[0]): flat(row[1]) for row in headlines(study, "best")[0]["rows"]}
    assert (values["final(x)"], values["best a"]) == ("3.5", "0.5")


def test_fitted_values_and_those_that_follow_from_them_are_shown_as_fitted(write):
    write("time,x\n0,1\n1,2\n2,4\n3,8.001\n", "counts.csv")
    raw = {
        "kind": "map",
        "parameters": {"a": 1, "b": "3*a", "c": 7},
        "initial": {"x": 1},
        "equations": {"x": "a*x"},
    }
    analyses = {
        "fit": {"kind": "fit", "model": "past", "data": "counts.csv", "estimate": {"a": [1, 3]}},
        "ahead": {"kind": "simulate", "model": "future", "until": 2, "using": "fit"},
    }
    analyses["fit"] |= {"time": "time", "observe": {"x": "x"}}
    study = Study(write({"models": dict.fromkeys(["past", "future", "other"], raw), "analyses": analyses}))
    fitted = {"a": pytest.approx(2, abs=1e-3)}
    assert [estimates(study, name) for name in study.models.names] == [fitted, fitted, {}]
    table = Description(study.models.build("past")).parameters({"a": 2.0})[0]
    assert [(flat(row[1]), flat(row[-1])) for row in table["rows"]] == [
        ("2", "fitted"),
        ("6", "follows from the fit"),
        ("7", ""),
    ]
    summary = Outputs(study).table("fit-summary")[0][0].values
    assert "aic" in summary
    assert not {"estimate.a", "lower.a", "upper.a"} & set(summary)  # the table of estimates has them
    assert "It takes the values found by “Fit to the data”." in flat(describe(study, "ahead")["spans"])
    assert title_of(study, "analyses", "ahead") == "Simulation: ahead"


def test_only_notes_that_the_chapter_does_not_place_are_unexpected():
    study = Study(ESSAY.with_name("bare.yaml"))
    assert unplaced_notes(study, []) == ["optimum"]
    assert unplaced_notes(study, [Directive("notes", "optimum")]) == []


def test_a_model_s_own_method_of_individuals_is_told(write):
    model = {"stocks": {"N": 3}, "flows": {"die": {"from": "N", "rate": "N"}}, "run": {"method": "gillespie"}}
    analyses = {
        "path": {"kind": "simulate", "until": 1},
        "rest": {"kind": "equilibria", "within": {"N": [0, 5]}},
    }
    study = Study(write({"models": {"m": model}, "analyses": analyses}))
    assert "Individuals move one at a time" in flat(describe(study, "path")["spans"])
    assert "Individuals" not in flat(describe(study, "rest")["spans"])
