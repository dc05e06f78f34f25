"""What `matrix` gives with `births`, `rare` and `baseline`, and by parameter."""

import math

import numpy as np
import pytest

from shoal import AnalysisError, StudyError

PLANT = {
    "kind": "map",
    "parameters": {"b": 4, "g": 0.25, "s": 0.5, "p": 0.6, "f": "b*g"},
    "initial": {"J": 1, "A": 1},
    "equations": {"J": "f*A", "A": "s*J + p*A"},
}
SEIR = {
    "kind": "ode",
    "parameters": {"beta": 0.6, "sigma": 0.25, "gamma": 0.2, "mu": 0.01, "B": 10},
    "variables": {"infection": "beta*S*I/1000"},
    "initial": {"S": "B/mu", "E": 0, "I": 1, "R": 0},
    "equations": {
        "S": "B - infection - mu*S",
        "E": "infection - (sigma + mu)*E",
        "I": "sigma*E - (gamma + mu)*I",
        "R": "gamma*I - mu*R",
    },
}


def by_parameter(result, column):
    return result.tables["parameters"].set_index("parameter")[column].to_dict()


@pytest.mark.parametrize("births", ["f", "b", ["b", "g"]])
def test_two_stages_in_closed_form(run, births):
    result = run(PLANT, kind="matrix", births=births)
    root = math.sqrt(0.6**2 + 4 * 0.5)
    growth, summary = (0.6 + root) / 2, result.summary
    assert summary["R0"] == pytest.approx(1.25)
    assert summary["generation_time"] == pytest.approx(math.log(1.25) / math.log(growth))
    assert summary["damping_ratio"] == pytest.approx((root + 0.6) / (root - 0.6))
    assert [summary["life_expectancy.J"], summary["life_expectancy.A"]] == pytest.approx([2.25, 2.5])
    slopes = {"b": 0.125 / root, "g": 2 / root, "s": 1 / root, "p": growth / root, "f": 0.5 / root}
    assert by_parameter(result, "sensitivity") == pytest.approx(slopes)
    assert by_parameter(result, "R0_elasticity") == pytest.approx({"b": 1, "g": 1, "s": 1, "p": 1.5, "f": 1})
    assert result.notes == []


def test_a_stationary_population_has_the_mean_age_of_its_mothers(run):
    summary = run(PLANT, kind="matrix", births="f", set={"f": 0.8}).summary
    assert [summary["R0"], summary["generation_time"]] == pytest.approx([1, 1 + 1 / 0.4])


def test_births_that_are_zero_at_one_point(run):
    table = run(PLANT, kind="matrix", births="f", for_each={"b": [0, 4]}).tables["cases"]
    assert table.R0.tolist() == pytest.approx([0, 1.25])


def test_states_that_take_no_part_in_breeding(run):
    model = PLANT | {
        "initial": {"J": 1, "A": 1, "C": 0},
        "equations": PLANT["equations"] | {"C": "C + 0.4*A"},
    }
    result = run(model, kind="matrix", births="f", set={"f": 0.4})
    assert result.summary["R0"] == pytest.approx(0.5)
    assert result.summary["generation_time"] == pytest.approx(math.log(0.5) / math.log(0.3 + math.sqrt(0.29)))
    assert result.summary["life_expectancy.J"] is None
    assert len(result.notes) == 2


@pytest.mark.parametrize("births", ["b*delay(A, 2)*exp(-A/K)", "delay(b*A*exp(-A/K), 2)"])
def test_a_delay_in_a_map(run, births):
    model = {
        "kind": "map",
        "parameters": {"b": 0.5, "K": 9},
        "initial": {"A": 3},
        "equations": {"A": f"0.6*A + {births}"},
    }
    result = run(model, kind="matrix", rare="A", births="b")
    assert [result.summary["R0"], result.summary["life_expectancy.A"]] == pytest.approx([1.25, 2.5])
    assert result.summary["growth_rate"] == pytest.approx(np.roots([1, -0.6, 0, -0.5]).real.max())
    assert result.notes == []


def test_a_delay_in_an_ode_is_refused(run):
    with pytest.raises(StudyError, match="cannot take a delay in an ODE"):
        run(
            SEIR | {"variables": {"infection": "beta*S*delay(I, 1)/1000"}},
            kind="matrix",
            rare=["E", "I"],
            births="beta",
        )


def test_a_large_array_of_births(run):
    model = {"kind": "map", "indices": {"i": 30, "j": 30}, "initial": {"n[i]": 1}}
    model["parameters"] = {"F[i, j]": "(i == 1)*j/10", "A[i, j]": "F[i, j] + 0.8*(i == j + 1)"}
    model["equations"] = {"n[i]": "sum(A[i, j]*n[j], j)"}
    ages = np.arange(1, 31)
    assert run(model, kind="matrix", births="F").summary["R0"] == pytest.approx(ages / 10 @ 0.8 ** (ages - 1))


@pytest.mark.parametrize("births", ["beta", "infection"])
def test_the_next_generation_of_an_epidemic(run, births):
    result = run(SEIR, kind="matrix", rare=["E", "I"], births=births)
    assert result.summary["R0"] == pytest.approx(0.6 * 0.25 / (0.26 * 0.21))
    assert result.summary["growth_rate"] == pytest.approx(-0.235 + math.sqrt(0.025**2 + 0.15))
    assert result.summary["life_expectancy.I"] == pytest.approx(1 / 0.21)
    elasticities = by_parameter(result, "R0_elasticity")
    assert [elasticities["B"], elasticities["mu"]] == pytest.approx([1, -1 - 0.01 / 0.26 - 0.01 / 0.21])
    assert result.notes == []


def test_other_states_that_are_not_at_rest_get_a_note(run):
    result = run(SEIR, kind="matrix", rare=["E", "I"], births="beta", set={"S": 500, "R": 70})
    assert result.summary["R0"] == pytest.approx(0.3 * 0.25 / (0.26 * 0.21))
    assert [note.partition(",")[0] for note in result.notes] == ["S is not at rest at its initial value"]


def test_a_switch_at_zero_counts_from_above(run):
    model = SEIR | {"variables": {"infection": "if(I > 0, beta*S*I/1000, 0)"}}
    assert run(model, kind="matrix", rare=["E", "I"], births="beta").summary["R0"] == pytest.approx(
        0.15 / 0.0546
    )


@pytest.mark.parametrize("infection", ["beta*sqrt(I)", "beta*min(I, E)*I/(E + I)"])
def test_equations_with_no_slope_at_zero(run, infection):
    with pytest.raises(AnalysisError, match="no finite slope where the rare states are zero"):
        run(SEIR | {"variables": {"infection": infection}}, kind="matrix", rare=["E", "I"], births="beta")


@pytest.mark.parametrize("belt", [False, True])
def test_flows_as_births(run, belt):
    stock = {"initial": 1, "conveyor": {"transit": 4}} if belt else {"initial": 1, "non_negative": True}
    flows = {"infection": {"from": "S", "to": "I", "rate": "0.5*S*I/100", "direction": "one_way"}}
    flows["recovery"] = {"from": "I"} | ({} if belt else {"rate": "I/4"})
    model = {"stocks": {"S": 100, "I": stock}, "flows": flows}
    steps = {"method": "euler", "dt": 0.25} if belt else {}
    assert run(model, kind="matrix", rare="I", births="infection", **steps).summary["R0"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"births": "B"},
            r"births: holding B at zero removes no births from the matrix\. List the parameters",
        ),
        ({"births": "gamma"}, "raises the entry from I to I, so these are not just births"),
        ({"births": "beta", "rare": ["S", "E", "I"], "set": {"B": 0}}, "removes no births"),
        ({"births": "I"}, "'I' is a state, not a parameter or variable"),
        ({"births": "betta"}, "Did you mean 'beta'"),
        ({"births": "beta", "rare": []}, "not linear in the states. Name the states that are rare"),
        ({"baseline": "a"}, "baseline: there is no case 'a' to compare the others with. Add 'cases'"),
    ],
)
def test_mistakes(run, keys, message):
    with pytest.raises(StudyError, match=message):
        run(SEIR, kind="matrix", **{"rare": ["E", "I"]} | keys)


def test_births_that_leave_some_out(run):
    with pytest.raises(AnalysisError, match="still does not die out"):
        run(PLANT, kind="matrix", births="p", set={"b": 12})
    assert "gives rise to more than one" in run(PLANT, kind="matrix", births="s", set={"b": 12}).notes[0]


def test_a_response_experiment_by_entry_and_by_parameter(run):
    cases = {"control": {}, "grazed": {"set": {"b": 3.6, "p": 0.62}}}
    result = run(PLANT, kind="matrix", baseline="control", cases=cases)
    root = math.sqrt(0.61**2 + 2 * 0.95)
    expected = [-0.1 * 0.5 / root, 0.02 * (0.61 + root) / 2 / root]
    entries, parameters = (
        table.query("case == 'grazed'") for table in (result.table, result.tables["parameters"])
    )
    assert entries.contribution.tolist() == pytest.approx([0, expected[0], 0, expected[1]])
    assert parameters.contribution.tolist() == pytest.approx(
        [expected[0], 0, 0, expected[1], math.nan], nan_ok=True
    )
    assert result.summary["grazed.difference"] == pytest.approx(sum(expected), rel=1e-3)
    assert result.summary["control.sum_of_contributions"] == 0


def test_a_chain_binomial_epidemic_has_the_r0_of_its_means(run):
    model = {"kind": "map", "parameters": {"beta": 0.6}, "initial": {"S": 1000, "I": 1}}
    model["variables"] = {"new": "binomial(S, 1 - exp(-beta*I/1000))"}
    model["equations"] = {"S": "S - new", "I": "I + new + poisson(beta*I/6) - binomial(I, 0.2)"}
    result = run(model, kind="matrix", rare="I", births="beta")
    assert (result.summary["R0"], result.summary["growth_rate"]) == pytest.approx((3.5, 1.5))
    assert by_parameter(result, "R0_elasticity") == pytest.approx({"beta": 1})
    assert ["replaced by its mean" in note for note in result.notes] == [True]


def test_a_rounded_rare_state_is_noted(run):
    model = PLANT | {"equations": {"J": "round(f*A)", "A": "s*J + p*A"}}
    assert "rounded value has no slope" in run(model, kind="matrix", rare=["J", "A"]).notes[0]


def test_births_that_take_in_survival(run):
    assert "Every entry" in run(PLANT, kind="matrix", births=["f", "s", "p"]).notes[0]
    model = PLANT | {"initial": {"J": 1, "A": 1, "old": 1}, "parameters": PLANT["parameters"] | {"q": 0.9}}
    model["equations"] = PLANT["equations"] | {"old": "0.1*A + q*old"}
    with pytest.raises(AnalysisError, match="without the births the population still does not die out"):
        run(model, kind="matrix", births="q")


def test_a_large_matrix_has_its_leading_modes_and_its_entries(run, monkeypatch):
    model = {"kind": "map", "indices": {"i": 80}, "parameters": {"f": 1}, "initial": {"n[i]": 1}}
    model["equations"] = {"n[i]": "n[i]*i/120 + if(i > 1, 0.003*n[i - 1], 0) + f*n[80]/i/9"}
    whole = run(model, kind="matrix", births="f")
    for module in ("kinds.matrix", "projection.modes"):
        monkeypatch.setattr(f"shoal.analysis.{module}.MOST_IN_FULL", 70)
    part = run(model, kind="matrix", births="f")
    assert part.summary == pytest.approx(whole.summary, rel=1e-7, abs=1e-10)
    assert part.table.elasticity.tolist() == pytest.approx(
        whole.table.query("value != 0").elasticity.tolist(), abs=1e-10
    )
    assert 2 <= len(part.tables["eigenvalues"]) <= 12
    assert "leading eigenvalues" in part.notes[0]
