"""Parameters and initial values from files."""

import numpy as np
import pandas as pd
import pytest

import shoal
from shoal.model.array_files import ArraySpec
from shoal.study.outputs import Outputs
from shoal.study.study import Study

A = [[0, 1.5, 4], [0.25, 0, 0], [0, 0.5, 0.75]]
STAGES = ("egg", "young", "adult")
NAMED = "to,egg,young,adult\negg,0,1.5,4\nyoung,0.25,0,0\nadult,0,0.5,0.75\n"
BARE = "0,1.5,4\n0.25,0,0\n0,0.5,0.75\n"


def numbered(header, labels):
    return header + "\n" + "".join(f"{k}{row}\n" for k, row in zip(labels, BARE.split(), strict=True))


@pytest.fixture
def read(write):
    def read_file(text, **keys):
        return ArraySpec(file="a.csv", **keys).read(write(text, "a.csv").parent)

    return read_file


def study(parameters, size=3, **model):
    model = {"kind": "map", "indices": {"i": size, "j": size}, "parameters": parameters, **model}
    model = {"initial": {"n[i]": 1}, "equations": {"n[i]": "sum(A[i, j]*n[j], j)"}} | model
    return {"models": {"m": model}, "analyses": {"run": {"kind": "simulate", "until": 1}}}


def first_step(loaded):
    return loaded.run("run").table.to_numpy()[-1, 1:].tolist()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (NAMED, (STAGES, STAGES)),
        (NAMED.removeprefix("to"), (STAGES, STAGES)),
        (NAMED.removeprefix("to,").replace(",", " "), (STAGES, STAGES)),
        (NAMED.replace(",", ";").replace(".", ","), (STAGES, STAGES)),
        (f"# a comment\nPlot 7\nYear,1985\n\n{NAMED}Total,0.25,2,4.75\nSource: none\n", (STAGES, STAGES)),
        ("".join(f",{line}\n" for line in NAMED.split()), (STAGES, STAGES)),
        (NAMED.partition("\n")[2], (STAGES, None)),
        ("egg,young,adult\n" + BARE, (None, STAGES)),
        (BARE, (None, None)),
        (NAMED.replace("adult\n", "adult\n,1/y,1/y,1/y\n"), (STAGES, STAGES)),
        (numbered("site,1990,1995,2005", ["a,", "b,", "c,"]), (("a", "b", "c"), ("1990", "1995", "2005"))),
        (numbered(",0.1,0.4,0.7", ["0.1,", "0.4,", "0.7,"]), (("0.1", "0.4", "0.7"),) * 2),
        (BARE.replace(",", "\t").replace(".", ","), (None, None)),
        ("A title\n" + BARE, (None, None)),
        ("0,1,2\n" + BARE, (None, None)),
        ("V1,V2,V3\n" + BARE, (None, None)),
        (numbered(",0,1,2", ["0,", "1,", "2,"]), (None, None)),
        (numbered("age,1,2,3+", ["1,", "2,", "3+,"]), (("1", "2", "3+"),) * 2),
        (numbered("year,egg,young,adult", ["1990,", "1991,", "1992,"]), (("1990", "1991", "1992"), STAGES)),
    ],
)
def test_the_layouts_of_a_matrix(read, text, names):
    found = read(text)
    assert (found.values.tolist(), found.names) == (A, names)


@pytest.mark.parametrize(
    "rows", [[[1, 2], [3, 4]], [[1, 2, 3], [4, 5, 6]], [[0, 1, 2], [1, 0, 0], [2, 1, 0]]]
)
def test_small_whole_numbers_are_not_taken_for_names(read, rows):
    assert read("".join(",".join(map(str, row)) + "\n" for row in rows)).values.tolist() == rows


def test_a_first_row_that_may_be_ages_or_values_is_asked_about(read):
    text = "1,2,3\n" + "7,8,5\n" * 5
    with pytest.raises(shoal.StudyError, match=r"a\.csv:1: .*'header: true'"):
        read(text)
    assert [len(read(text, header=header).values) for header in (True, False)] == [5, 6]


def test_columns_and_rows_that_name_their_elements(read):
    table = "site,year,n,m\nwest,2001,1,5\neast,2000,2,6\nwest,2000,3,7\n"
    assert read(table, column=["m", "n"]).values.tolist() == [[5, 1], [6, 2], [7, 3]]
    found = read(table, column="n", by=["site", "year"], empty=0)
    assert (found.values.tolist(), found.names) == ([[3, 1], [2, 0]], (("west", "east"), ("2000", "2001")))
    with pytest.raises(shoal.StudyError, match="no row with site = east, year = 2001"):
        read(table, column="n", by=["site", "year"])
    with pytest.raises(shoal.StudyError, match=r"a\.csv:4: an earlier row also has site = west"):
        read(table, column="n", by="site")


def test_the_stages_that_are_left_and_entered_count_alike(read):
    found = read("to,from,p\nyoung,old,3\nold,young,0.5\n", column="p", by=["to", "from"], empty=0)
    assert found.values.tolist() == [[0, 3], [0.5, 0]]


def test_a_workbook(tmp_path, write):
    frame = pd.DataFrame(A, STAGES, STAGES)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="wet", startrow=2, startcol=1)
        (2 * frame).to_excel(book, sheet_name="dry")
    assert first_step(shoal.load(write(study({"A": {"file": "a.xlsx", "sheet": "wet"}})))) == [
        5.5,
        0.25,
        1.25,
    ]
    with pytest.raises(shoal.StudyError, match="several sheets hold numbers: wet, dry"):
        shoal.load(write(study({"A": {"file": "a.xlsx"}})))


@pytest.mark.parametrize(
    "frame",
    [pd.DataFrame(A), pd.DataFrame(A, STAGES, STAGES), pd.DataFrame(A, STAGES, STAGES).rename_axis("to")],
)
def test_a_frame_stands_for_the_file(frame):
    assert first_step(shoal.load(study({"A": {"file": "a.csv"}}), data={"a.csv": frame})) == [5.5, 0.25, 1.25]


def test_a_list_of_files_and_initial_values_from_a_column():
    frames = {
        "a.csv": pd.DataFrame(A),
        "b.csv": pd.DataFrame(np.eye(3)),
        "n.csv": pd.DataFrame({"n": [1, 2, 3]}),
    }
    raw = study(
        {"A": [{"file": "a.csv"}, {"file": "b.csv"}]},
        initial={"n": {"file": "n.csv", "column": "n"}},
        equations={"n[i]": "sum((A[1, i, j] + A[2, i, j])*n[j], j)"},
    )
    assert first_step(shoal.load(raw, data=frames)) == [16, 2.25, 6.25]


def test_set_takes_another_file_or_changes_the_values(write):
    write(NAMED, "a.csv"), write("1,0,0\n0,1,0\n0,0,1\n", "b.csv")
    raw = study({"A": {"file": "a.csv"}})
    cases = {"other": {"A": {"file": "b.csv"}}, "double": {"A": "2*A"}, "one": {"A[1,3]": 0}}
    raw["analyses"]["run"]["cases"] = {key: {"set": own} for key, own in cases.items()}
    summary = shoal.load(write(raw)).run("run").summary
    assert [summary[f"{case}.final.n[1]"] for case in cases] == [1, 11, 1.5]
    assert {path.name for path in Study(write(raw)).checked("run").files} == {"a.csv", "b.csv"}


def test_a_matrix_too_large_for_its_elements_to_have_names(monkeypatch):
    monkeypatch.setattr("shoal.model.definitions.USUALLY_NAMED", 8)
    loaded = shoal.load(study({"A": {"file": "a.csv"}}), data={"a.csv": pd.DataFrame(A)})
    assert first_step(loaded) == [5.5, 0.25, 1.25]


def test_stage_names_reach_the_legend(write):
    write(NAMED, "a.csv")
    picture, _ = Outputs(Study(write(study({"A": {"file": "a.csv"}})))).picture("run")
    assert [entry.label for entry in picture.legend] == ["n[egg]", "n[young]", "n[adult]"]


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        (
            NAMED,
            {"size": 2},
            r"parameters\.A: 'a.csv' gives 'A' a 3 × 3 matrix, but i runs to 2, j runs to 2\. Correct",
        ),
        (NAMED, {"size": 4}, "a 3 × 3 matrix, but i runs to 4"),
        ("1\n2\n3\n", {}, "a list of 3, but it has 2 subscripts"),
        (NAMED.replace("0.25", "O.25"), {}, r"a\.csv:3: the column 'egg' holds 'O.25'"),
        (BARE.replace("0.25", "O.25"), {}, r"a\.csv:2: the column '1' holds 'O.25'"),
        (NAMED.replace("0.25", ""), {}, r"a\.csv:3: the cell in the column 'egg' is empty.*'empty: 0'"),
        (
            NAMED.replace("egg,young,", "young,egg,"),
            {},
            "rows and the columns of 'a.csv' have the same names in different",
        ),
        (
            NAMED,
            {"indices": {"i": ["adult", "young", "egg"], "j": 3}},
            "'i' and 'A' have the same names in different",
        ),
        ("O" + BARE[1:], {}, r"a\.csv:1: the column '1' holds 'O'"),
        (NAMED, {"variables": {"old": "n[adult - 1]"}}, "a whole subscript. Here, write 3"),
        ("to,egg\n", {}, r"a\.csv: the file holds no numbers"),
    ],
)
def test_mistakes(write, text, model, message):
    write(text, "a.csv")
    with pytest.raises(shoal.StudyError, match=message):
        shoal.load(write(study({"A": {"file": "a.csv"}}, **model)))


@pytest.mark.parametrize("size", [3, 30])
def test_the_name_of_a_stage_is_a_subscript(write, size):
    model = {"initial": {"n[i]": 1, "n[young]": 2}, "variables": {"laid": "sum(A[egg, j]*n[j], j, k)/size"}}
    text = study({"A": {"file": "a.csv"}, "size": size}, indices={"i": 3, "j": 3, "k": size}, **model)
    text["analyses"] |= {
        "set": {"kind": "simulate", "until": 1, "set": {"A[egg, adult]": 1}, "keep": ["n[egg]"]},
        "swept": {
            "kind": "sweep",
            "over": {"A[adult, adult]": [0, 1]},
            "measures": {"it": "at(n[adult], 1)"},
        },
        "life": {"kind": "matrix", "births": "A[egg, j]"},
    }
    write(NAMED, "a.csv")
    loaded = shoal.load(write(text))
    assert loaded.run("run").table.laid[0] == pytest.approx(7)
    assert loaded.run("set").summary == {"final.n[1]": 4}
    assert loaded.run("swept").table.it.tolist() == [1, 2]
    assert loaded.run("life").summary["R0"] == pytest.approx(0.25 * (1.5 + 2 * 4))


def test_a_parameter_wins_over_a_stage_of_its_name(write):
    write(NAMED, "a.csv")
    text = study({"A": {"file": "a.csv"}, "adult": 2}, variables={"it": "A[1, adult]"})
    assert shoal.load(write(text)).run("run").summary["final.it"] == 1.5
