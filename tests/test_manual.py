"""The manual stays true: its examples run, its links lead somewhere, and its generated pages are current."""

import contextlib
import json
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

import shoal
from shoal.analysis import kinds
from shoal.analysis.registry import kind_names
from shoal.study.claims import declared_claims
from shoal.study.document import Document
from shoal.study.study import Study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language=r"\w+"):
    return re.findall(rf"(?ms)^```({language})\n(.*?)^```$", page.read_text(encoding="utf-8"))


def is_whole(text):
    """Pages whose studies read data or model files have tests of their own, which supply those files."""
    return "models:" in text and "analyses:" in text and not re.search(r"\b(data|file):", text)


STUDIES = {
    f"{page.stem}-{i}": text
    for page in PAGES
    for i, (_, text) in enumerate(blocks(page, "yaml"))
    if is_whole(text)
}


@pytest.mark.parametrize("name", STUDIES)
def test_every_study_in_the_manual_runs(write, name):
    path = write(STUDIES[name])
    loaded, study = shoal.load(path), Study(path)
    assert all(len(loaded.run(analysis).table) for analysis in loaded.analyses)
    assert "differs" not in [claim.row(study.query())["verdict"] for claim in declared_claims(study)]


def test_the_python_example(write, tmp_path):
    page = ROOT / "docs/language.md"
    write(blocks(page, "yaml")[-1][1])
    with contextlib.chdir(tmp_path):
        exec(blocks(page, "python")[0][1], {})
    assert (tmp_path / "runs.png").stat().st_size > 10_000


def test_the_tutorial_from_start_to_end(tmp_path, capsys):
    study, printed = tmp_path / "stock.yaml", []

    def command(line):
        return subprocess.run(
            [sys.executable, "-m", *shlex.split(line)], cwd=tmp_path, capture_output=True, text=True
        )

    study.touch()
    for language, text in blocks(ROOT / "docs/tutorial.md"):
        if language == "yaml":
            study.write_text(study.read_text() + text)
        elif language == "sh":
            for done in map(command, text.splitlines()):
                assert done.returncode == 0, done.stderr
                printed.append(done.stdout + done.stderr)
        elif language == "text":
            sound = study.read_text()
            study.write_text(sound.replace("N: recruits -", "N: recruit -"))
            assert command("shoal check stock.yaml").stderr == text
            study.write_text(sound)
        else:
            with contextlib.chdir(tmp_path):
                exec(text, {})
    assert "0 differ" in printed[-2]
    assert "1 differ" in printed[-1]
    summary = json.loads((tmp_path / "results/stock/optimum/summary.json").read_text())
    assert float(capsys.readouterr().out) == summary["best.F"]


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("docs/howto/*.md"), ROOT / "results/README.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
        return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"))
    dead = []
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            dead.append(f"{file}#{anchor}")
    assert dead == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_manual_lists_every_example():
    listed = re.findall(r"(?m)^\| `([\w-]+)` \|", (ROOT / "docs/examples.md").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(path.stem for path in ROOT.glob("config/examples/*.yaml"))


def test_the_generated_pages_are_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/generate.py", tmp_path], check=True)
    assert (tmp_path / "reference.md").is_file()
    for page in tmp_path.iterdir():
        assert (ROOT / "docs" / page.name).read_bytes() == page.read_bytes(), "run docs/generate.py"


def test_the_json_schema_takes_good_studies_and_finds_slips(write):
    validator = jsonschema.Draft7Validator(
        json.loads((ROOT / "docs/study.schema.json").read_text(encoding="utf-8"))
    )
    for path in [
        *ROOT.glob("config/*/*.yaml"),
        *(write(text, f"{name}.yaml") for name, text in STUDIES.items()),
    ]:
        validator.validate(Document(path).data)
    for old, new in (
        ("until", "untill"),
        ("kind: map", "kind: mapp"),
        ("initial", "initials"),
        ("y_label", "ylabel"),
    ):
        assert not validator.is_valid(Document(write(STUDIES["figures-0"].replace(old, new))).data), new


def test_the_example_of_a_new_analysis(run, write, monkeypatch, request):
    module = write(blocks(ROOT / "docs/architecture.md", "python")[0][1], "kinds/doubling.py")
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(module.parent)])
    kind_names.cache_clear()
    request.addfinalizer(kind_names.cache_clear)
    table = run({"parameters": {"a": 1, "b": 10}}, kind="doubling", of="a + b").table
    assert table.to_dict("list") == {"parameter": ["a", "b"], "value": [12, 21]}


def test_the_example_of_a_new_stepper(run, monkeypatch):
    names = {}
    exec(blocks(ROOT / "docs/architecture.md", "python")[1][1], names)
    monkeypatch.setattr("shoal.solvers.solve.Dop853", names["Heun"])
    model = {"kind": "ode", "initial": {"N": 1}, "equations": {"N": "-N"}}
    found = run(model, kind="values", rtol=1e-4, values={"end": "at(N, 1)"}).summary["end"]
    assert 1e-6 < found * math.e - 1 < 1e-4  # the error of a second-order method
