"""The sliders of the page, in Chromium, against the engine."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import shoal
from shoal.expression import counts, special
from shoal.expression.evaluate import OPERATIONS, evaluate
from shoal.expression.tree import PRIMITIVES, LookupTable, lookup, name, node, number
from shoal.figures.live.javascript import Script
from shoal.study.outputs import Outputs
from shoal.study.study import Study

STUDY = Path(__file__).with_name("moving.yaml")
# Sets sliders, and gives the columns of the redraw that follows. JSON has no NaN.
MOVE = """(id, values) => new Promise((resolve) => {
  const figure = document.getElementById(id);
  const done = (event) => resolve(JSON.parse(JSON.stringify(event.detail.columns)));
  figure.addEventListener("shoal:drawn", done, {once: true});
  if (!values) return figure.querySelector("button").click();
  for (const [name, value] of Object.entries(values)) {
    const input = figure.querySelector(`input[type=range][name="${name}"]`);
    input.value = value;
    input.dispatchEvent(new Event("input", {bubbles: true}));
  }
})"""


@pytest.fixture(scope="module")
def built(steps, tmp_path_factory):
    return steps.build_report(tmp_path_factory.mktemp("moving"), {STUDY: None})


@pytest.fixture
def page(browser, built):
    browser.resize(1280)
    browser.open(built.html)
    yield browser
    assert browser.seen("Runtime.exceptionThrown") == browser.seen("Log.entryAdded") == []


def move(page, figure, values):
    return page.evaluate(f"({MOVE})('moving-fig-{figure}', {json.dumps(values)})")


def of(page, figure, selector, what):
    return page.evaluate(f"document.querySelector('#moving-fig-{figure} {selector}').{what}")


def assert_shows(columns, figure, values, hidden=lambda data: False):
    data = Outputs(Study(STUDY).forcing(values)).picture(figure)[0].data()
    kept = ~np.broadcast_to(hidden(data), len(data["x"]))
    assert list(columns) == list(data)
    assert columns["panel"] == data["panel"][kept].tolist()
    assert columns["series"] == data["series"][kept].tolist()
    for key in set(columns) & {"x", "y", "dx", "dy", "value"}:
        expected = data[key][kept].astype(float)
        floor = 1e-9 * np.nanmax(np.abs(expected))  # for a value that passes through zero
        np.testing.assert_allclose(np.array(columns[key], dtype=float), expected, rtol=1e-6, atol=floor)


@pytest.mark.parametrize(
    ("figure", "values"),
    [
        ("run", {"r": 2.3, "K": 57}),
        ("cases", {"r": 1.1, "K": 160}),
        ("noise", {"sd": 0.17}),
        ("cycle", {"a": 1.4, "x": 0.3}),
        ("orbit", {"d": 0.25, "y": 1.5}),
        ("stepped", {"d": 0.3}),
        ("switch", {"g": 1.7, "cut": 0.4}),
        ("fast", {"k": 7}),
        ("belt", {"beta": 0.0008}),
        ("patches", {"m": 0.17}),
        ("counted", {"b": 0.6, "N": 12}),
        ("diagram", {"H": 0.3}),
        ("yield", {"r": 0.9, "K": 180}),
        ("swings", {"K": 3.7}),
        ("curve", {"r": 2.5, "H": 0.6}),
        ("rest", {"a": 1.2}),
    ],
)
def test_a_moved_figure_agrees_with_the_engine_and_a_reset_restores_it(page, figure, values):
    assert_shows(move(page, figure, values), figure, values)
    assert not of(page, figure, "img", "checkVisibility({visibilityProperty: true})")
    assert_shows(move(page, figure, None), figure, {})
    assert of(page, figure, "img", "checkVisibility({visibilityProperty: true})")


@pytest.mark.parametrize(
    ("figure", "values", "hidden"),
    [
        ("web", {"r": 2.4}, lambda data: np.isin(data["series"], ["tangent", "orbit"])),
        ("plane", {"d": 0.6, "K": 2}, lambda data: data["filled"] == data["filled"]),
    ],
)
def test_what_needs_newtons_method_is_left_out_and_the_page_says_so(page, figure, values, hidden):
    assert_shows(move(page, figure, values), figure, values, hidden)
    assert "left out" in of(page, figure, ".status", "textContent")


def test_a_count_of_individuals_moves_in_whole_steps(page):
    assert float(of(page, "counted", "input[type=range][name=N]", "step")) == 1


def test_a_failed_run_is_not_drawn(page):
    assert not any(value is not None for value in move(page, "burst", {"p": 0.2, "z": 2})["y"])
    assert "A run failed" in of(page, "burst", ".status", "textContent")


def test_a_slider_follows_the_keys_and_a_finger_and_shows_its_value(page):
    of(page, "run", "input[name=K]", "focus()")
    for kind in ("keyDown", "keyUp"):
        page.call("Input.dispatchKeyEvent", type=kind, key="ArrowRight", windowsVirtualKeyCode=39)
    assert of(page, "run", "input[name=K] + output", "textContent") == "102"
    box = of(page, "run", "input[name=K]", "getBoundingClientRect().toJSON()")
    for kind, share in (("touchStart", 0.51), ("touchMove", 0.7), ("touchMove", 0.75), ("touchEnd", None)):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 16}] if share else []
        page.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)
    assert int(of(page, "run", "input[name=K] + output", "textContent")) == pytest.approx(150, abs=4)


def test_a_slider_starts_at_the_value_of_the_cases_that_are_shown(page):
    assert of(page, "high", "input[name=H]", "value") == of(page, "high", "output", "textContent") == "0.4"
    assert of(page, "cases", "input[name=H] + output", "textContent") == "varies"


def test_the_newest_of_many_moves_is_the_one_drawn(page):
    page.evaluate(
        f"(async () => {{ for (let K = 60; K < 90; K++) {{ ({MOVE})('moving-fig-run', {{K}}); await 0; }} }})()"
    )
    columns = move(page, "run", {"K": 31})
    assert_shows(columns, "run", {"K": 31})


def test_without_javascript_the_static_figure_stands(browser, built):
    browser.call("Emulation.setScriptExecutionDisabled", value=True)
    try:
        browser.open(built.html)
        assert [of(browser, "run", part, "checkVisibility()") for part in ("img", "input")] == [True, False]
    finally:
        browser.call("Emulation.setScriptExecutionDisabled", value=False)


def test_default_sliders_are_the_free_numbers_that_the_run_uses(built):
    def names(figure):
        html = built.page.partition(f'<figure id="moving-fig-{figure}"')[2].partition("</figure>")[0]
        return re.findall(r'type="range" name="(.*?)"', html)

    assert names("run") == ["r", "K", "H"]  # sd is unused, and half and N follow K
    assert names("cycle") == ["a", "d", "K", "x", "y"]
    assert "wait" not in names("belt")  # it sets the number of slats


def test_labels_stay_text(page, built):
    move(page, "run", {"r": 1})
    assert of(page, "run", "label span", "textContent") == '</script><b>"growth"</b> ${alert(1)}, r'
    packed = of(page, "run", ".sliders", "dataset.packed")
    code = page.evaluate(
        f"unpack('{packed}').then((blob) => blob.text()).then((text) => JSON.parse(text).code)"
    )
    assert "Math.exp" in code
    assert not re.search("""alert|growth|catch|["'`]""", code)


def test_every_operation_means_in_the_browser_what_it_means_to_numpy(page):
    samples = [0.0, -1.0, 1.0, 0.3, -2.5, 7.0, np.inf, np.nan]
    names = [name(letter) for letter in "abcd"]
    trees = [node(op, names[: PRIMITIVES[op]]) for op in OPERATIONS if op != "exp2i"]
    trees.append(node("exp2i", [node("floor", [node("atan", names[:1])])]))
    u, size = node("mix", [number(1), node("if", [names[0] > 0, *names[:1], number(0)])]), abs(names[1]) * 9
    trees += [special.gaussian(u), special.gaussian(u / 1e4), special.normal_cdf(names[0])]
    trees += [
        counts.poisson(u, size),
        counts.negative_binomial(u, size, 2),
        counts.binomial(u, node("floor", [size]), 0.4),
    ]
    for shape in ("linear", "extrapolate", "hold"):
        trees.append(lookup(LookupTable((-2.0, 0.3, 5.0), (1.0, 4.0, -1.0), shape), names[0]))
    grid = np.random.default_rng(0).choice(samples, (300, 4))
    script, result = Script(), name("result")
    calls, slots = [script.assign({result: tree}) for tree in trees], list(map(script.slot, names))
    found = page.evaluate(f"""(({{m, f}}) => {calls}.map((call) => {json.dumps(grid.tolist())}.map((row) => {{
      {slots}.forEach((slot, i) => {{ m[slot] = row[i]; }});
      f[call]();
      return String(m[{script.slot(result)}]);
    }})))({script.text()})""")
    for tree, values in zip(trees, found, strict=True):
        # The bits of a NaN differ between machines.
        kept = ~np.isnan(grid).any(axis=1) if tree.op in ("random", "mix", "exp2i") else slice(None)
        expected = evaluate(tree, dict(zip("abcd", grid.T, strict=True)))
        np.testing.assert_allclose(np.array(values, float)[kept], expected[kept], rtol=1e-14, err_msg=tree.op)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "{H: [0, 0.5]}",
            "{HH: [0, 0.5]}",
            "diagram.sliders.HH: no model of this figure has a parameter or state",
        ),
        ("{H: [0, 0.5]}", "{H: [0.5, 0]}", "diagram.sliders.H: this is no range"),
        ("{H: [0, 0.5]}", "{H: [0, 0.5, 0]}", "diagram.sliders.H: this is no range"),
        ("{H: [0, 0.5]}", "{H: [1]}", "diagram.sliders.H"),
        (
            "{a: [1, 1.2, 0.1]}",
            "{a: [1, 2], K: [1, 2]}",
            "since steady(...) is not read along one run. Keep one",
        ),
        ("{a: [1, 1.2, 0.1]}", "{a: [1, 2, 0.001]}", "rest.sliders.a: this figure is drawn for each step"),
    ],
)
def test_a_mistake_in_sliders_is_found_before_any_run(write, old, new, message):
    with pytest.raises(shoal.StudyError, match=rf"study.yaml:\d+: figures\..*{re.escape(message)}"):
        shoal.load(write(STUDY.read_text(encoding="utf-8").replace(old, new)))
