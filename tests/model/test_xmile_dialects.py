"""Where Stella departs from the XMILE standard, and where the step does not suit a delay.

Stella's numbers are read from its runs in transentis's BPTK-Py (tests/test_models, commit 840fb9b).
"""

import math
from html import escape

import numpy as np
import pytest

import shoal
from shoal.single_run import single_run

STELLA, OTHER = "isee systems, inc.", "other"
ONE_WAY = NON_NEGATIVE = "<non_negative/>"


def entry(tag, name, equation="", more="", over=""):
    dimensions = "".join(f'<dim name="{dimension}"/>' for dimension in over.split())
    equation = escape(str(equation))
    return f'<{tag} name="{name}"><eqn>{equation}</eqn>{more}<dimensions>{dimensions}</dimensions></{tag}>'


def aux(*parts, **keys):
    return entry("aux", *parts, **keys)


def flow(*parts, **keys):
    return entry("flow", *parts, **keys)


def stock(name, initial, inflows="", outflows="", more="", over=""):
    links = [f"<inflow>{f}</inflow>" for f in inflows.split()]
    links += [f"<outflow>{f}</outflow>" for f in outflows.split()]
    return entry("stock", name, initial, "".join(links) + more, over)


def conveyor(name, initial, inflows, outflows, transit, options="", attributes="", over=""):
    belt = f"<conveyor {attributes}><len>{transit}</len>{options}</conveyor>"
    return stock(name, initial, inflows, outflows, belt, over)


def graph(ys, low, high, kind="continuous"):
    return f'<gf type="{kind}"><xscale min="{low}" max="{high}"/><ypts>{ys}</ypts></gf>'


def document(*variables, vendor=STELLA, start=0, stop=4, dt=1, method="Euler", specs="", more=""):
    return (
        f'<xmile><header><vendor>{vendor}</vendor></header><sim_specs method="{method}" {specs}>'
        f"<start>{start}</start><stop>{stop}</stop><dt>{dt}</dt></sim_specs>"
        f'<dimensions><dim name="D" size="3"/></dimensions>'
        f"<model><variables>{''.join(variables)}</variables></model>{more}</xmile>"
    )


@pytest.fixture
def simulate(write):
    def columns(*variables, **settings):
        table, notes = single_run(write(document(*variables, **settings), "m.stmx"), None, {}, {})
        return {key: column.tolist() for key, column in table.items()} | {"notes": notes}

    return columns


@pytest.fixture
def analyse(run, write):
    def result(*variables, settings=None, **analysis):
        write(document(*variables, **(settings or {})), "m.stmx")
        return run({"file": "m.stmx"}, **analysis)

    return result


@pytest.mark.parametrize(
    ("equation", "in_stella", "in_the_standard"),
    [
        ("-7 MOD 3", -1, 2),
        ("7 MOD -3", 1, -2),
        ("(TIME - 7.5) MOD -2", -1.5, -1.5),
        ("MOD(TIME - 7, 3)", -1, 2),
        ("7 MOD 3 * 2", 1, 2),
        ("9 MOD 8 / 2", 1, 0.5),
        ("2 * 7 MOD 3", 2, 2),
        ("v[2 + -7 MOD 3]", 3, 0),
        ("ROUND(-2.5)", -3, -3),
        ("ROUND(TIME - 0.4) + ROUND(3.5)", 4, 4),
        ("INT(-2.5)", -3, -3),
        ("DELAY(TIME + 2, 0, 1)", 1, 2),
        ("HISTORY(TIME + 2, TIME - 0)", 2, 2),
    ],
)
def test_the_vendor_decides(simulate, equation, in_stella, in_the_standard):
    parts = aux("v", "3, 1, 2", over="D"), aux("x", equation)
    assert simulate(*parts)["x"][0] == in_stella
    assert simulate(*parts, vendor=OTHER)["x"][0] == in_the_standard


def test_stella_is_also_known_by_its_product(simulate):
    product = "</vendor><product>iThink</product><vendor>"
    assert simulate(aux("x", "-7 MOD 3"), vendor=product)["x"][0] == -1


def test_without_a_vendor_an_ambiguous_mod_gets_a_note(simulate):
    table = simulate(aux("x", "7 MOD 3 * 2"), aux("y", "-7 MOD (3 * 2)"), vendor="")
    assert (table["x"][0], table["y"][0]) == (1, 5)
    assert [note[:7] for note in table["notes"]] == ["In 'x',"]


@pytest.mark.parametrize(("vendor", "total"), [(STELLA, 240), (OTHER, 20)])
@pytest.mark.parametrize("method", ["Euler", "RK4"])
def test_a_pulse_without_an_interval(simulate, vendor, total, method):
    parts = stock("s", 0, "p"), flow("p", "PULSE(20, 2)"), stock("t", 0, "q"), flow("q", "PULSE(20, 2, 0)")
    table = simulate(*parts, vendor=vendor, stop=5, dt=0.25, method=method)
    assert (table["s"][-1], table["t"][-1]) == pytest.approx((total, 20))


@pytest.mark.parametrize("dt", [0.125, 0.25, 1, 20])
def test_poisson_gives_the_events_of_one_step(simulate, dt):
    draws = simulate(aux("x", "POISSON(4)"), stop=20_000 * dt, dt=dt)["x"]
    assert np.mean(draws) == pytest.approx(4 * dt, abs=4 * math.sqrt(4 * dt / 20_000))
    assert np.var(draws) == pytest.approx(4 * dt, rel=0.06)


def test_a_delay_in_stella_lasts_at_least_one_step(simulate):
    times = {"zero": 0, "negative": -3, "short": 0.3, "half": 1.5, "long": 2.5}
    table = simulate(*(aux(key, f"DELAY(2 + TIME, {time}, 1)") for key, time in times.items()))
    assert table["zero"] == table["negative"] == table["short"] == [1, 2, 3, 4, 5]
    assert (table["half"], table["long"]) == ([1, 1, 2, 3, 4], [1, 1, 1, 2, 3])
    assert table["notes"][0] == "The delay time of DELAY in 'zero', 0, counts as one step of 1, as in Stella."
    assert simulate(aux("x", "2*DELAY(x, 0, 1)"))["x"] == [2, 4, 8, 16, 32]


@pytest.mark.parametrize(
    ("inflows", "outflows", "dt", "first"),
    [
        ({"b": -8}, {"o": 3}, 1, {"b": -5, "o": 0}),
        ({"b": -8}, {"o": 3}, 0.5, {"b": -8, "o": 2}),
        ({"i": 2, "b": -8}, {"o": 3}, 1, {"b": -7, "o": 0}),
        ({"b": -4, "b2": -4}, {"o": 3}, 1, {"b": -4, "b2": -1, "o": 0}),
        ({}, {"o": 3, "b": 8}, 1, {"o": 3, "b": 2}),
        ({}, {"b": 8, "o": 3}, 1, {"b": 5, "o": 0}),
        # An inflow that reads an outflow has to wait for it, and the outflows keep their order.
        ({"b": "-o2"}, {"o": "4 + 0*x", "o2": 4}, 1, {"o": 4, "o2": 1, "b": 0}),
    ],
)
def test_an_emptying_stock_serves_backward_inflows_first(simulate, inflows, outflows, dt, first):
    flows = [flow(key, rate, ONE_WAY * (key[0] != "b")) for key, rate in (inflows | outflows).items()]
    level = stock("s", 5, " ".join(inflows), " ".join(outflows), NON_NEGATIVE)
    table = simulate(level, aux("x", "y"), aux("y", "TIME"), *flows, dt=dt)
    assert {key: table[key][0] for key in first} == first
    assert table["s"][1:] == [0] * (len(table["s"]) - 1)


def test_functions_of_a_conveyor_read_its_slats(simulate):
    words = ("MAX", "MIN", "MEAN", "SIZE", "STDDEV", "SUM", "PROD")
    parts = conveyor("c", 0, "i", "o", 4), flow("i", "TIME + 1"), flow("o")
    table = simulate(*parts, *(aux(w.lower() + "_", f"{w}(c)") for w in words), aux("floor", "MAX(c, 0)"))
    assert [table[w.lower() + "_"][-1] for w in words] == pytest.approx(
        [4, 1, 2.5, 4, math.sqrt(1.25), 10, 24]
    )
    assert table["floor"] == table["c"]
    table = simulate(*parts, aux("n", "SIZE(c)"), stock("first", "SIZE(c) + MAX(c)"), dt=0.5)
    assert (table["n"][0], table["first"][0]) == (8, 8)
    with pytest.raises(shoal.StudyError, match="RANK of a conveyor"):
        simulate(*parts, aux("x", "RANK(c, 1)"))


def test_an_array_of_conveyors_or_graphs_is_still_an_array(simulate):
    parts = [conveyor("c", "6*D", "", "o", 2, over="D"), flow("o", over="D")]
    parts += [aux("g", "D", graph("1,9,4", 1, 3), over="D"), aux("each", "MAX(c[D])", over="D")]
    expected = {
        "MAX(c)": 18,
        "SUM(c[*])": 36,
        "MAX(c[2])": 6,
        "each[3]": 9,
        "SUM(g[1:2])": 10,
        "SIZE(g[2])": 3,
    }
    table = simulate(*parts, *(aux(f"x{i}", text) for i, text in enumerate(expected)))
    assert {text: table[f"x{i}"][0] for i, text in enumerate(expected)} == expected


def test_functions_of_a_graph_read_its_points(simulate):
    named = '<gf name="f"><xpts>0,1</xpts><ypts>3,5</ypts></gf>'
    expected = {"MAX(g)": 9, "MIN(g)": 1, "SIZE(g)": 3, "MEAN(f)": 4, "STDDEV(f)": 1, "RANK(g, 2)": 3}
    expected |= {"MAX(g, 0)": 1, "MAX(g + 0)": 1}
    parts = (aux(f"x{i}", text) for i, text in enumerate(expected))
    table = simulate(aux("g", "TIME", graph("1,9,4", 0, 2)), named, *parts)
    assert {text: table[f"x{i}"][0] for i, text in enumerate(expected)} == expected


def test_max_takes_arrays_and_numbers_together(simulate):
    parts = aux("v", "1, 5, -3", over="D"), aux("each", "MAX(v, 0)", over="D")
    table = simulate(*parts, aux("a", "MAX(v, 0)"), aux("b", "MIN(0, v[*])"), aux("c", "SUM(MAX(v[*], 0))"))
    assert [table[key][0] for key in ("a", "b", "c", "each[1]", "each[3]")] == [5, -3, 6, 1, 0]


def test_macros_of_one_name_differ_by_their_arguments(simulate):
    macros = (
        '<macro name="F"><parm>x</parm><eqn>x</eqn></macro>'
        '<macro name="F"><parm>x</parm><parm>y</parm><eqn>F(x) + y</eqn></macro>'
    )
    table = simulate(aux("a", "F(1)"), aux("b", "F(1, 2)"), more=macros)
    assert (table["a"][0], table["b"][0]) == (1, 3)
    with pytest.raises(shoal.StudyError, match=r"F\(x, y\)"):
        simulate(aux("a", "F(1, 2, 3)"), more=macros)


def module(specs):
    inner = stock("x", 1, "g") + flow("g", "x")
    return f'<model name="m">{specs}<variables>{inner}</variables></model>'


@pytest.mark.parametrize(
    ("specs", "growth"),
    [
        ("<sim_specs><start>0</start><stop>2</stop><dt>0.125</dt></sim_specs>", 1.125**8),
        ('<sim_specs method="RK4"/>', 1 + 1 + 1 / 2 + 1 / 6 + 1 / 24),
    ],
)
def test_a_module_with_its_own_step_or_method(simulate, specs, growth):
    table = simulate('<module name="m"/>', aux("twice", "2*m.x"), stop=2, more=module(specs))
    assert table["twice"] == pytest.approx([2, 2 * growth, 2 * growth**2])
    assert "its module 'm'" in table["notes"][0]


@pytest.mark.parametrize(
    ("beside", "specs", "words"),
    [
        (stock("y", 1), "<sim_specs><dt>0.5</dt></sim_specs>", "two clocks"),
        (aux("y", "SMTH1(TIME, 2)"), "<sim_specs><dt>0.5</dt></sim_specs>", "two clocks"),
        (aux("y", "DT"), '<sim_specs method="RK2"/>', "two clocks"),
        ("", "<sim_specs><start>1</start></sim_specs>", "own start"),
    ],
)
def test_a_module_on_a_second_clock_is_refused(simulate, beside, specs, words):
    with pytest.raises(shoal.StudyError, match=f"module 'm'.*{words}"):
        simulate('<module name="m"/>', beside, more=module(specs))


def test_a_module_may_repeat_the_run_settings(simulate):
    specs = "<sim_specs><start>0</start><stop>4</stop><dt>1</dt></sim_specs>"
    table = simulate('<module name="m"/>', stock("y", 1), more=module(specs))
    assert (table["m.x"][-1], table["notes"]) == (16, [])


DECAY = stock("x", 100, "", "decay"), flow("decay", "x*0.3", ONE_WAY), aux("seen", "decay")


@pytest.mark.parametrize(
    ("settings", "shown"),
    [
        ({"method": "RK4"}, [30, 27.85828125, 23.97786208]),
        ({"method": "RK2"}, [30, 27.75, 23.8996875]),
        ({"method": "RK2", "specs": 'isee:instantaneous_flows="true"'}, [30, 25.8375, 22.25254688]),
        ({"method": "RK2", "vendor": OTHER}, [30, 25.8375, 22.25254688]),
        ({"method": "Euler"}, [30, 25.5, 21.675]),
    ],
)
def test_a_flows_column_under_runge_kutta(simulate, settings, shown):
    table = simulate(*DECAY, dt=0.5, stop=1, **settings)
    assert table["decay"] == pytest.approx(shown, rel=1e-9)
    assert table["seen"] == pytest.approx(0.3 * np.array(table["x"]))


def test_measures_read_a_flows_present_rate_and_tables_its_mean(analyse):
    settings = {"method": "RK4", "dt": 0.5, "stop": 1}
    measures = {"rate": "final(decay)", "moved": "total(decay, 0, 1)"}
    swept = analyse(*DECAY, settings=settings, kind="sweep", over={"x": [100]}, measures=measures).table
    assert (swept["rate"][0], swept["moved"][0]) == pytest.approx((0.3 * 74.08192834, 100 - 74.08192834))
    several = analyse(*DECAY, settings=settings, kind="simulate", over={"x": [100, 200]}).table
    assert several["decay"][[1, 4]].tolist() == pytest.approx([27.85828125, 2 * 27.85828125])


def fed(equation):
    return [stock("s", 0, "x"), flow("x", equation, ONE_WAY)]


def belt(transit, *, leak="", zone="", inflow=10, **keys):
    parts = [conveyor("c", 0, "i", "o leak" if leak else "o", transit, **keys), flow("i", inflow), flow("o")]
    return parts + [flow("leak", leak, f"<leak {zone}/>")] * bool(leak)


RK4, HALF, QUARTER = {"method": "RK4", "dt": 0.5}, {"dt": 0.5}, {"dt": 0.25}
RISE, BURST = "STEP(10, 2) + RAMP(1, 8, 12)", "STEP(2, 5) + PULSE(10, 1, 0)"
CLIMB = "STEP(10, 2) + RAMP(1, 4)"


@pytest.mark.parametrize(
    ("parts", "settings", "time", "expected"),
    [
        ([aux("x", f"FORCST({RISE}, 4, 3)")], QUARTER, 12, {"x": 17.27988518}),
        ([aux("x", f"TREND({RISE} + 1, 4, 0.5)")], QUARTER, 2, {"x": 4.316687624}),
        ([aux("x", f"SMTHN({RISE}, 3, 5, 2)")], QUARTER, 4, {"x": 2.275553153}),
        ([aux("x", f"DELAYN({BURST}, 3, 5, 4)")], QUARTER, 6, {"x": 0.635290073}),
        (fed(f"DELAY3({BURST}, 2 + STEP(2, 8))"), QUARTER, 10, {"x": 1.144139636, "s": 14.12495881}),
        ([aux("x", "DELAY(TIME, 2 + STEP(2, 8))")], QUARTER, 10, {"x": 8}),
        (
            [aux("x", "COUNTER(1, 3.5)"), aux("y", "COUNTER(0, 5)")],
            QUARTER | {"start": 1},
            9,
            {"x": 1.5, "y": 3},
        ),
        (fed("PULSE(20, 2, 1.5)"), {"start": 1}, 4, {"x": 20, "s": 20}),
        (
            [aux("x", "STEP(3, 2.2)"), aux("y", "PULSE(5, 2, 1.5)")],
            {"start": 0.5, "dt": 0.3},
            3.5,
            {"x": 3, "y": 50 / 3},
        ),
        ([stock("s", 100, "x"), flow("x", "s*CGROWTH(10)")], QUARTER, 2, {"s": 121, "x": 11.67102552}),
        (fed(f"SMTH1({CLIMB}, 2)"), RK4, 5, {"s": 14.53670044, "x": 7.593103072}),
        (fed(f"DELAY({CLIMB}, 1.5)"), RK4, 7, {"s": 35.75, "x": 11}),
        (fed(f"PREVIOUS({CLIMB}, 0)"), RK4, 7, {"s": 47.5, "x": 12}),
        (fed("PULSE(5, 3, 0)"), RK4, 3.5, {"s": 5, "x": 10}),
        ([aux("x", f"TREND({CLIMB}, 3)")], RK4, 5, {"x": 0.233316748}),
        (belt(4, leak=0.2), HALF, 3.5, {"c": 32.375, "leak": 1.75}),
        (belt(4, leak=0.2, attributes='exponential_leak="true"'), HALF, 4, {"c": 28.4766395, "o": 4.3046721}),
        (belt(4, leak=0.2, zone='leak_start="0.5"'), HALF, 3.5, {"c": 34.25, "leak": 1.5}),
        (belt(3, options="<capacity>25</capacity>"), HALF, 5.5, {"c": 25, "i": 0, "o": 0}),
        (belt(3, options="<in_limit>6</in_limit>"), HALF, 3, {"c": 18, "i": 6, "o": 6}),
        (belt(4, leak=0.2, inflow="10 + STEP(5, 3)"), RK4, 4.5, {"c": 43.8125, "o": 8, "leak": 2.25}),
        (
            [aux("v", "1, 2, 3", over="D"), conveyor("c", "v[1:3]", "", "o", 3), flow("o")],
            {},
            1,
            {"c": 5, "o": 2},
        ),
        (
            [
                aux("v", "2, 1, 2", over="D"),
                aux("w", "5, 0, 1", over="D"),
                aux("x", "RANK(v, 2) + 10*RANK(v, 2, w)"),
            ],
            {},
            1,
            {"x": 31},
        ),
    ],
)
def test_stellas_own_numbers(simulate, parts, settings, time, expected):
    table = simulate(*parts, stop=time, **settings)
    assert table["time"][-1] == pytest.approx(time)
    assert {key: table[key][-1] for key in expected} == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "call",
    [
        "AGECOUNT(c, 0, 2)",
        "DERIVN(c, 1)",
        "LOOKUPINV(c, 1)",
        "REWORK(10)",
        "NORMAL(0, 1, 5, -1, 1)",
        "PATHSCORE(c, o)",
    ],
)
def test_stellas_other_functions_are_refused_by_name(simulate, call):
    with pytest.raises(shoal.StudyError, match=f"x: .*{call.partition('(')[0]}"):
        simulate(*belt(2), aux("x", call))


@pytest.mark.parametrize("word", ["CLOCKTIME", "RUNCOUNT", "SENSIRUNCOUNT", "NAN"])
def test_so_are_those_without_brackets_unless_a_variable_has_the_name(simulate, word):
    with pytest.raises(shoal.StudyError, match=f"x: the function {word} is not supported"):
        simulate(aux("x", word))
    assert simulate(aux("x", word), aux(word, 3))["x"][0] == 3


TOO_LONG = "A dt of 1 is too long for"
INPUT = aux("i", "10 + STEP(10, 2)")


@pytest.mark.parametrize("method", ["Euler", "RK2", "RK4"])
@pytest.mark.parametrize(
    ("call", "stages"),
    [
        ("DELAY1(i, {})", 1),
        ("DELAY3(i, {})", 3),
        ("DELAYN(i, {}, 5)", 5),
        ("SMTH1(i, {})", 1),
        ("SMTH3(i, {})", 3),
        ("SMTHN(i, {}, 4)", 4),
    ],
)
def test_a_step_longer_than_a_stage_gets_a_note(simulate, method, call, stages):
    short = simulate(INPUT, aux("d", call.format(stages / 3)), method=method, stop=10)
    assert not 10 <= short["d"][-1] <= 20
    (note,) = short["notes"]
    assert note.startswith(
        f"{TOO_LONG} {call.partition('(')[0]} in 'd', where one stage takes as little as 0.333."
    )
    enough = simulate(INPUT, aux("d", call.format(stages)), method=method, stop=10)
    assert (min(enough["d"]), max(enough["d"]) <= 20, enough["notes"]) == (10, True, [])


@pytest.mark.parametrize(
    "parts",
    [
        [aux("d", "TREND(i, 0.5)")],
        [aux("d", "FORCST(i, 0.5, 1)")],
        [aux("each", "SMTH1(i, 4 - D*1.2)", over="D")],
        [aux("d", "SMTH1(i, IF TIME = 3 THEN 0.4 ELSE 5)")],
        [aux("d", "DELAY1(i, s)"), stock("s", 8, "", "f"), flow("f", "s/2")],
    ],
)
def test_so_do_trends_arrays_and_times_that_change(simulate, parts):
    (note,) = simulate(INPUT, *parts)["notes"]
    assert note.startswith(TOO_LONG)


LAGGED = INPUT, aux("lag", 6), aux("d", "DELAY3(i, lag)")


@pytest.mark.parametrize(
    ("analysis", "noted"),
    [
        ({"kind": "simulate"}, False),
        ({"kind": "simulate", "set": {"lag": 1}}, True),
        ({"kind": "simulate", "over": {"lag": [6, 1]}}, True),
        ({"kind": "simulate", "for_each": {"lag": [6, 1]}}, True),
        ({"kind": "sweep", "over": {"lag": [3, 6]}, "measures": {"y": "final(d)"}}, False),
        ({"kind": "sweep", "over": {"lag": [2, 6]}, "measures": {"y": "final(d)"}}, True),
        (
            {
                "kind": "sweep",
                "over": {"lag": {"from": 2.999, "to": 9, "count": 9000}},
                "measures": {"y": "final(d)"},
            },
            True,
        ),
        ({"kind": "sensitivity", "within": {"lag": [2, 6]}, "measure": "final(d)", "samples": 64}, True),
        ({"kind": "optimise", "within": {"lag": [2, 6]}, "maximise": "at(d, 5)", "until": 5}, True),
        ({"kind": "optimise", "within": {"lag": [2, 6]}, "minimise": "at(d, 5)", "until": 5}, False),
    ],
)
def test_the_note_follows_the_values_of_each_analysis(analyse, analysis, noted):
    assert any(TOO_LONG in note for note in analyse(*LAGGED, **analysis).notes) == noted


def test_a_shorter_step_removes_the_note_and_nears_the_exact_delay(analyse):
    exact = 20 - 10 * math.exp(-6) * (1 + 6 + 18)
    for keys in ({"method": "rk4", "dt": 1 / 64}, {"method": "auto"}):
        result = analyse(*LAGGED, kind="simulate", set={"lag": 1}, **keys)
        assert (result.summary["final.d"], result.notes) == (pytest.approx(exact, rel=1e-6), [])


def test_a_run_that_overflows_names_the_delay(analyse):
    with pytest.raises(shoal.AnalysisError, match=f"{TOO_LONG} DELAY3 in 'd'"):
        analyse(*LAGGED, kind="simulate", set={"lag": 1}, until=2000)


def test_a_swept_delay_that_is_rounded_gets_a_note(analyse):
    parts = aux("lag", 2), aux("d", "DELAY(TIME, lag)")
    result = analyse(*parts, kind="sweep", over={"lag": [1, 2.25]}, measures={"y": "final(d)"})
    assert result.table["y"].tolist() == [3, 2]
    assert result.notes == ["The delay time of DELAY in 'd', 2.25, is rounded to whole steps of 1."]
