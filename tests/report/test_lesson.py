"""What keeps a chapter true and fair: conditions, numbered equations, listings, and the counting of claims."""

import html
import re

import pytest

from shoal import StudyError
from shoal.analysis.prose import fill
from shoal.report.chapter import Prose
from shoal.report.inline import Filler
from shoal.report.listing import source_of
from shoal.study.claims import declared_claims
from shoal.study.study import Study

STUDY = """
answer: It {% if run.final.x < 8 %}falls{% else %}rises{% endif %}.
chapter: essay.md
models:
  decay:
    kind: map
    parameters: {a: 0.5, b: 0, "w[i]": [1, 2]}
    indices: {i: 2}
    initial:
      x: 8   # at first
    equations: {x: a*x + b}
analyses:
  run: {kind: simulate, until: 3}
  other: {kind: simulate, until: 2}
claims:
  start: {value: first(run.x), published: 8, checks: input}
  falls: {value: run.final.x > 0, published: "yes", basis: statement}
  end: {value: run.final.x, published: 64}
  slip: {value: run.final.x, published: 46, expected: 64, erratum: Digits are swapped, severity: slip, where: p. 2}
  sign: {value: run.final.x, published: -64, expected: 64, basis: formula, erratum: A sign is lost,
         severity: formula, where: eq. 1}
  sequel: {value: 2*run.final.x, published: -128, expected: 128, basis: formula, erratum: as sign, where: eq. 2}
  vague: {value: run.final.x, published: 60, expected: 64, erratum: It may be rounded, severity: remark}
  leak: {value: other.final.x, published: 32, caveat: "It omits {{ other.final.x/2 }}", severity: conclusion}
"""
CHAPTER = """
{% expect run.final.x < 8 %}The stock declines to $x = {{ run.final.x }}$.{% endexpect %} It has one state.

$$x' = a x + b$$ {#eq:step}

$$x = -b$$

$$x^* = \\frac{b}{1 - a}$$ {#eq:rest}

{% expect run.final.x < 1 %}
@eq:rest follows from @eq:step.

- So it dies out.
{% endexpect %}

{% figure run other %}
"""


@pytest.fixture(scope="module")
def built(steps, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lesson")
    (folder / "essay.md").write_text(CHAPTER)
    (folder / "decay.yaml").write_text(STUDY)
    return steps.build_report(folder, {folder / "decay.yaml": {"a": 2}})


def words(page):
    page = re.sub(r"<(style|script)[^>]*>.*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{% if run.final.x == 1 %}one{% else %}other{% endif %}", "one"),
        ("{% if 0 %}a{% elif 1 %}b{% elif 1 %}c{% else %}d{% endif %}", "b"),
        ("{% if 0 %}{% if 1 %}a{% else %}b{% endif %}{% else %}{% if 1 %}c{% endif %}{% endif %}", "c"),
        ("{% if pick(run.x, time == 9) > 0 %}known{% else %}unknown{% endif %}", "unknown"),
        ("{% if sqrt(-1) < 1 %}known{% else %}unknown{% endif %}", "unknown"),
        ("a {% expect run.final.x == 1 %}b{% endexpect %} c", "a b c"),
    ],
)
def test_conditions_choose_the_wording_in_captions_and_chapters(write, tmp_path, text, expected):
    query = Study(write(STUDY)).query()
    assert fill(text, query) == expected
    assert Filler(query, {}, tmp_path).markdown(Prose(text)) == expected


def test_a_tag_on_its_own_line_does_not_end_the_paragraph_and_one_in_code_is_text(write, tmp_path):
    filler = Filler(Study(write(STUDY)).query(), {}, tmp_path)
    text = "One\n{% if 0 %}\ntwo\n{% else %}\nthree\n{% endif %}\n`{% if 0 %}`"
    assert filler.markdown(Prose(text)) == "One\nthree\n`{% if 0 %}`"


def test_a_failed_expectation_is_marked_in_a_caption(write):
    text = fill("{% expect run.final.x > 8 %}It grows.{% endexpect %}", Study(write(STUDY)).query())
    assert text == "[Not true for these values: It grows.]"


def test_a_failed_expectation_is_marked_in_place_and_counted_at_the_top(built):
    text = words(built.page)
    assert "Answer" + "It rises." in text
    assert "2 passages are not true for these values" in text
    assert "Not true for these values: The stock declines to x=64. It has one state." in text
    assert re.search(r'<span class="unmet" id="decay-unmet-1">.*?</math>\.</span>', built.page)
    assert re.search(r'(?s)<div class="unmet".*?dies out\.</li>\s*</ul>\s*</div>', built.page)


def test_only_equations_with_an_id_are_numbered(built):
    assert re.findall(r'class="tag">(.*?)<', built.page) == ["(1)", "(2)"]
    assert "Equation 2 follows from Equation 1." in words(built.page)
    assert 'href="#decay-eq-rest"' in built.page
    assert 'id="decay-eq-rest"' in built.page


def test_figures_set_together_keep_their_ids(built):
    group = built.page.partition('<div class="group">')[2]
    assert re.findall(r'<figure id="(.*?)"', group)[:2] == ["decay-fig-run", "decay-fig-other"]


def test_each_mistake_is_counted_once_and_ranked(built):
    text = words(built.page)
    assert (
        "1 printed value reproduced 1 statement or formula confirmed 1 reproduced but flawed 3 corrected "
        "1 with a remark 1 check of arithmetic "
        "3 mistakes in the source (1 changes a conclusion, 1 wrong formula, 1 slip of the pen), and 1 remark."
    ) in text
    entries = ("It omits 16", "Eq. 1; eq. 2. A sign is lost", "Digits are swapped", "It may be rounded")
    assert [text.count(entry) for entry in entries] == [1] * 4
    assert sorted(entries, key=text.index) == list(entries)


def test_only_what_was_printed_is_called_printed(built):
    text = words(built.page)
    assert "computed 64, the source's formula gives −64" in text
    assert "computed 64, printed 46" in text
    assert "ublished" not in text


def test_the_claims_file_keeps_its_columns_and_verdicts(built):
    header, *lines = (built.folder / "results/decay/claims.csv").read_text().splitlines()
    assert header == "id,where,what,computed,published,expected,tolerance,verdict,erratum"
    assert [line.split(",")[7] for line in lines] == [*["reproduced"] * 3, *["erratum"] * 4, "reproduced"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("as sign", "as sign-2", "no claim 'sign-2' has a text to repeat. Did you mean 'sign'?"),
        ("checks: input", "severity: slip", "there is no mistake to rank"),
        ("basis: statement", "basis: said", "basis"),
        ("severity: conclusion", "erratum: Wrong", "there is an 'erratum' too"),
    ],
)
def test_a_mistake_in_the_keys_of_a_claim_is_located(write, old, new, message):
    study = Study(write(STUDY.replace(old, new)))
    with pytest.raises(StudyError, match=rf"study.yaml:\d+: claims\..*{re.escape(message)}"):
        [claim.row(study.query(checking=True)) for claim in declared_claims(study)]


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({"a": "exp(-1)", "b": 2}, '{a: exp(-1), b: 2, "w[i]": [1, 2]}  # a, b set for this run'),
        ({"a": "4*a"}, "{a: 2, b: 0,"),
        ({"a": "max(1, 2)"}, '{a: "max(1, 2)", b: 0,'),
        ({"x": 3}, "x: 3   # at first  # x set for this run"),
        ({"w[2]": 5}, "# set for this run: w[2]: 5"),
    ],
)
def test_a_listing_shows_the_values_that_ran(write, changes, line):
    assert line in source_of(Study(write(STUDY), changes), "decay")


def test_the_default_chapter_of_a_fit_that_another_model_uses(steps, write, tmp_path):
    """The second model lacks one of the estimated names."""
    write("t,y\n1,2.1\n2,3.9\n3,8.2\n4,15.8\n", "data.csv")
    growth = {"kind": "map", "initial": {"N": "K"}, "equations": {"N": "r*N"}}
    models = {
        "past": growth | {"parameters": {"r": 1, "K": 1, "q": 1}},
        "future": growth | {"parameters": {"r": 1, "K": 1}},
    }
    fit = {"kind": "fit", "model": "past", "data": "data.csv", "time": "t", "observe": {"y": "N + q"}}
    fit |= {"estimate": {"r": [0.1, 9], "K": [0.1, 9], "q": [-1, 1]}, "intervals": "none"}
    later = {"kind": "values", "model": "future", "using": "it", "values": {"end": "at(N, 5)"}}
    study = write({"models": models, "analyses": {"it": fit, "later": later}})
    page = steps.build_report(tmp_path, {study: None}).page
    assert page.count(">fitted<") == 3 + 2
    assert page.count(">follows from the fit<") == 2
