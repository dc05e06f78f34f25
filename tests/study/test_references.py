import math

import pytest

import shoal
from shoal.analysis.kinds.simulate import Simulate
from shoal.analysis.prose import fill, show
from shoal.study.study import Study

STUDY = """\
models:
  stock:
    kind: map
    parameters: {g: 2, h: 0}
    initial: {N: 1}
    equations: {N: g*N}
analyses:
  later: {kind: simulate, until: 2, set: {g: best-g.best.g + 1}}
  best-g: {kind: optimise, maximise: -(g - 3)^2, within: {g: [0, 4]}}
  taken: {kind: simulate, until: 2, using: best-g}
  runs:
    kind: simulate
    until: 3
    cases: {plain: , fast: {set: {g: 10}, until: 2}}
  each: {kind: values, values: {root: sqrt(g)}, for_each: {g: [4, -1, 9]}}
  told:
    kind: values
    values:
      twice: 2*last
      last: runs.plain.final.N + h
      word: if(twice > 10, 'many', 'few')
"""


def test_references_are_run_first(write):
    study = shoal.load(write(STUDY))
    assert study.run("later").summary["final.N"] == 16
    assert study.run("taken").summary["final.N"] == 9
    assert study.run("told").summary == {"twice": 16, "last": 8, "word": "many"}


def test_cases_are_stacked(write):
    result = shoal.load(write(STUDY)).run("runs")
    assert result.summary == {"plain.final.N": 8, "fast.final.N": 100}
    assert result.table.case.tolist() == ["plain"] * 4 + ["fast"] * 3
    assert result.tables["cases"]["final.N"].tolist() == [8, 100]


def test_for_each_labels_a_failed_point(write):
    result = shoal.load(write(STUDY)).run("each")
    assert result.tables["cases"].root.tolist() == pytest.approx([2, math.nan, 3], nan_ok=True)
    assert result.notes[0].startswith("1 of 3 points failed. At g = -1")


def test_a_failed_case_is_labelled_and_has_no_values(write):
    result = shoal.load(write(STUDY.replace("{g: 10}", "{g: 1e200}"))).run("runs")
    assert result.summary == {"plain.final.N": 8, "fast.final.N": None}
    assert set(result.table.case) == {"plain"}
    assert result.notes[0].startswith("1 of 2 cases failed. At fast, the solution blew up")
    with pytest.raises(shoal.AnalysisError, match=r"runs.plain.final.N has no value"):
        shoal.load(write(STUDY), set={"g": 1e200}).run("told")


def test_editing_a_result_spoils_no_other(write):
    study = shoal.load(write(STUDY))
    study.run("best-g").summary["best.g"] = 0
    assert study.run("taken").summary["final.N"] == 9


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "best-g.best.g",
            "best-g.best.G",
            ":8: analyses.later.set.g: the analysis 'best-g' has no result 'best.G'. Did you mean 'best.g'?",
        ),
        ("best-g.best.g", "runs.N", "'runs.N' is a column"),
        ("best-g.best.g", "rusn.plain.final.N", "there is no analysis 'rusn'. Did you mean 'runs'?"),
        ("-(g - 3)^2", "later.final.N", "circular reference: later → best-g → later"),
        (
            "{g: 10}",
            "{q: 10}",
            ":14: analyses.runs.cases.fast.set.q: the model has no parameter or state 'q'",
        ),
        (
            "until: 2}}",
            "untill: 2}}",
            ":14: analyses.runs.cases.fast.untill: unknown key 'untill'. Did you mean 'until'?",
        ),
        ("using: best-g", "using: runs", "'runs' has no values to hand on"),
        ("kind: optimise", "kind: optimize", "Did you mean 'optimise'?"),
        ("runs.plain.final.N + h", "twice", "circular definition"),
        ("  taken:", "  ../taken:", "cannot be used as a name"),
        ("  taken:", "  figures:", "clashes with a folder of results"),
        ("  taken:", "  Later:", "clashes with 'later'"),
        ("until: 3", "until: 3\n    dt: 0.1", "a map takes whole steps"),
        ("models:", "format: 2\nmodels:", ":1: format: the study is in format 2, which is newer"),
    ],
)
def test_mistakes_are_found_at_loading(refusal, old, new, message):
    assert message in refusal(STUDY.replace(old, new))


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("pick(runs.N, case == 'fast' and time == 0.1*3/0.3)", 10),
        ("highest(runs.N, case != 'fast')", 8),
        ("at_highest(runs.case, N)", "fast"),
        ("count(runs.N > 3)", 4),
        ("sum(runs.cases.final.N)", 108),
        ("first(runs.time, N == highest(N, time < 2))", 1),
        ("runs.parameter.fast.g + runs.parameter.h", 10),
        ("all(runs.N > 0) and not any(runs.N > 100)", True),
        ("highest(each.cases.root) < 5", math.nan),
        ("highest(each.cases.root, status == 'ok')", 3),
    ],
)
def test_expressions_over_results(write, expression, expected):
    query = Study(write(STUDY)).query()
    assert query.value(expression) == pytest.approx(expected, nan_ok=True)


def test_pick_needs_one_row(write):
    with pytest.raises(shoal.AnalysisError, match="finds 2 rows"):
        Study(write(STUDY)).query().value("pick(runs.N, time == 1)")


def test_values_are_filled_into_prose(write):
    text = (
        "{{ told.last/3 }}, {{ -told.last | .1f }}, x^{{2}}, {{ told.word }}, {{ pick(runs.N, time == 9) }}"
    )
    assert fill(text, Study(write(STUDY)).query()) == "2.667, −8.0, x^{{2}}, many, (no value)"
    assert [show(x) for x in (1234.5678, 2895133.2, 1.5e-7, True)] == [
        "1235",
        "2\u202f895\u202f133",
        "1.5e−7",
        "yes",
    ]
    assert show(-1e-9, ".2f") == "0.00"


def test_the_fingerprint_follows_what_a_result_depends_on(write):
    def changed(old, new):
        before, after = Study(write(STUDY, "a.yaml")), Study(write(STUDY.replace(old, new), "b.yaml"))
        return [name for name in before.analyses if before.fingerprint(name) != after.fingerprint(name)]

    assert changed("(g - 3)", "(g - 2)") == ["later", "best-g", "taken"]
    assert changed("kind: map", "kind: map  # a comment\n    labels: {N: fish}") == []
    assert len(changed("{N: 1}", "{N: 2}")) == 6


def test_a_case_with_an_empty_set_takes_the_shared_one(run):
    model = {"kind": "map", "parameters": {"r": 1}, "initial": {"N": 1}, "equations": {"N": "r*N"}}
    result = run(model, kind="simulate", until=1, set={"r": 3}, cases={"plain": {"set": None}})
    assert result.summary["plain.final.N"] == 3


def test_with_forced_values_a_reference_to_a_case_runs_only_that_case(write, monkeypatch):
    study = Study(
        write(
            """
            models:
              m: {kind: map, parameters: {a: 1, b: 1}, initial: {x: 1}, equations: {x: a*b*x}}
            analyses:
              first: {kind: simulate, until: 2, cases: {low: {set: {b: 2}}, high: {set: {b: 1e200}}}}
              second: {kind: simulate, until: 1, cases: {next: {set: {b: first.low.final.x}}, other: {}}}
            """
        )
    )
    ran, run = [], Simulate.run
    monkeypatch.setattr(
        Simulate, "run", lambda own, system: ran.append(system.parameters["b"]) or run(own, system)
    )
    query = study.forcing({"a": 3}).query()
    assert query.value("second.next.final.x + first.low.final.x") == 3 * 36 + 36
    assert (ran, list(query.used)) == ([2, 36], ["second", "first"])
    assert math.isnan(query.value("first.high.final.x"))  # a failed case, as when all are run
