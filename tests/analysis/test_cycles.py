"""Limit cycles in a continuation, against closed forms, published values and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import shoal
from shoal.numerics.eigenvalues import product_eigenvalues


def ode(equations, initial, **more):
    return {"kind": "ode", "parameters": {"p": 1}, "initial": initial, "equations": equations, **more}


def radial(growth, size=1, speed=1, **others):
    """A circle whose squared radius q, in units of ``size``, grows per head at twice ``growth``."""
    return ode(
        {"x": f"{speed}*(x*g - y)", "y": f"{speed}*(y*g + x)", **others},
        {"x": 0.1 * size, "y": 0.1 * size, **dict.fromkeys(others, 0)},
        variables={"q": f"(x^2 + y^2)/{size}^2", "g": growth},
        signed=["x", "y"],
    )


@pytest.fixture
def follow(run):
    def cycles(model, low, high):
        result = run(model, kind="continuation", within={"p": [low, high]}, cycles=True)
        return result, result.tables["cycles"]

    return cycles


def events(cycles):
    return cycles[cycles.event != ""]


def last_turn(rates, start, duration, method="DOP853"):
    """By SciPy: the period, and the least and greatest value of the first state, at the end of a long run."""
    run = solve_ivp(
        rates, [0, duration], start, method, rtol=1e-11, atol=1e-14, events=lambda t, u: rates(t, u)[0]
    )
    ends = run.y_events[0][-2:, 0]
    return run.t_events[0][-1] - run.t_events[0][-3], ends.min(), ends.max()


@pytest.mark.parametrize(("size", "speed"), [(1, 1), (1e7, 1e-5), (1e-8, 1e4)])
def test_bautin_cycles_go_round_their_fold_in_any_units(follow, size, speed):
    result, cycles = follow(radial("p + 2*q - q^2", size, speed), -2, 1)
    q = (cycles["highest.x"] / size) ** 2
    assert cycles.p.to_numpy() == pytest.approx(q**2 - 2 * q, abs=1e-7)
    assert cycles["lowest.y"].to_numpy() == pytest.approx(-cycles["highest.x"], rel=1e-7)
    assert cycles.period.to_numpy() == pytest.approx(2 * np.pi / speed, rel=1e-8)
    assert np.log(cycles.leading).to_numpy() == pytest.approx(8 * np.pi * q * (1 - q), abs=1e-4)
    assert list(events(cycles).event) == ["fold"]
    assert result.summary["first.cycle_fold"] == pytest.approx(-1, abs=1e-8)
    assert (cycles.stable == (q > 1 + 1e-6)).all()
    assert (q.iloc[0], cycles.p.iloc[-1], result.notes) == (0, 1, [])


def test_rosenzweig_macarthur_cycles_keep_their_digits_in_deep_troughs(follow):
    model = ode({"x": "x*(1 - x/p) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.5)"}, {"x": 1, "y": 0.5})
    _, cycles = follow(model, 0.5, 40)

    def logs(_, u):
        x, y = np.exp(u)
        return [1 - x / 40 - y / (1 + x), x / (1 + x) - 0.5]

    period, low, high = last_turn(logs, [0, 0], 900)
    last = cycles.iloc[-1]
    assert low < -50
    assert [last.period, np.log(last["lowest.x"]), np.log(last["highest.x"])] == pytest.approx(
        [period, low, high], rel=1e-7
    )
    assert [cycles.p[0], cycles.period[0]] == pytest.approx([3, 2 * np.pi * np.sqrt(6)])
    assert cycles.stable.all()


def test_the_rossler_cycle_doubles_its_period(follow):
    model = ode({"x": "-y - z", "y": "x + p*y", "z": "2 + z*(x - 4)"}, {"x": 1, "y": -1, "z": 1})
    result, cycles = follow(model, 0.05, 0.4)
    ((_, flip),) = events(cycles).iterrows()
    assert flip.event == "flip"
    assert (cycles.stable == (cycles.p < flip.p)).all()

    def joined(_, u):
        (x, y, z), matrix = u[:3], u[3:].reshape(3, 3)
        jacobian = np.array([[0, -1, -1], [1, flip.p, 0], [z, 0, x - 4]])
        return [-y - z, x + flip.p * y, 2 + z * (x - 4), *(jacobian @ matrix).ravel()]

    point = np.array([flip["highest.x"], -1.0, 1.0])
    for _ in range(12):  # Newton's method with the period held, by least squares
        end = solve_ivp(joined, [0, flip.period], [*point, *np.eye(3).flat], "DOP853", rtol=1e-11, atol=1e-12)
        gap, matrix = end.y[:3, -1] - point, end.y[3:, -1].reshape(3, 3)
        point -= np.linalg.lstsq(matrix - np.eye(3), gap, rcond=1e-3)[0]
    ours = result.tables["multipliers"].query("cycle == @flip.name + 1")
    assert np.abs(gap).max() < 1e-7
    assert np.sort(np.linalg.eigvals(matrix).real) == pytest.approx([-1, ours.real.iloc[1], 1], abs=1e-6)


def test_the_unstable_lorenz_cycle_ends_in_the_homoclinic_orbit(follow):
    """Sparrow, "The Lorenz Equations", gives 13.926."""
    model = ode({"x": "10*(y - x)", "y": "x*(p - z) - y", "z": "x*y - 8/3*z"}, {"x": 1, "y": 1, "z": 1})
    result, cycles = follow(model, 0, 30)
    assert cycles.p.iloc[-1] == pytest.approx(13.926, abs=1e-3)
    assert any("homoclinic" in note and "x = 0, y = 0, z = 0" in note for note in result.notes)
    assert not cycles.stable.any()
    # By Liouville's formula, the product of the multipliers is the exponential of the trace times the period.
    products = np.log(result.tables["multipliers"].groupby("cycle").modulus.prod()).to_numpy()
    assert products == pytest.approx(-41 / 3 * cycles.period, rel=1e-4)
    assert cycles.leading.max() > 1e9


def test_a_homoclinic_orbit_and_a_saddle_node_on_the_cycle_are_located(follow):
    # The level p of the energy attracts, and is a loop through the saddle at p = 0.
    energy = ode({"x": "y", "y": "x - x^2 + y*(p - y^2/2 + x^2/2 - x^3/3)"}, {"x": 1.1, "y": 0})
    result, cycles = follow(energy, -0.3, 0.1)
    assert cycles.p.iloc[-1] == pytest.approx(0, abs=1e-6)
    assert any("homoclinic" in note for note in result.notes)
    # On the circle of radius sqrt(p), the angle turns at 1 - y, so the period is 2 pi / sqrt(1 - p).
    circle = radial("p - q") | {"equations": {"x": "x*g - y*(1 - y)", "y": "y*g + x*(1 - y)"}}
    result, cycles = follow(circle, -0.5, 2)
    assert 1 - (2 * np.pi / cycles.period.to_numpy()) ** 2 == pytest.approx(cycles.p, abs=1e-7)
    assert cycles.p.iloc[-1] == pytest.approx(1, abs=1e-4)
    assert any("homoclinic" in note for note in result.notes)


def test_multipliers_that_error_has_spoilt_give_no_events(follow):
    """In this epidemic the total decays at the rate 0.02, which gives one multiplier of every cycle."""
    rates = {"S": "0.02 - p*S*I^2 - 0.02*S + 0.05*R", "I": "p*S*I^2 - 1.02*I", "R": "I - 0.07*R"}
    result, cycles = follow(ode(rates, {"S": 0.07, "I": 0.06, "R": 0.87}), 200, 300)
    assert events(cycles).empty
    late = cycles.query("period > 10")
    assert late.leading.to_numpy() == pytest.approx(np.exp(-0.02 * late.period), rel=0.01)
    assert any("cannot be computed" in note for note in result.notes)
    assert any("homoclinic" in note for note in result.notes)


def test_cycles_that_join_two_hopf_points_are_given_once(follow):
    result, cycles = follow(radial("p*(1 - p) - q"), -0.5, 1.5)
    assert (result.summary["count.hopf"], set(cycles.curve), result.notes) == (2, {1}, [])
    assert cycles.p.is_monotonic_increasing
    assert cycles.p.iloc[[0, -1]].tolist() == pytest.approx([0, 1], abs=1e-8)
    assert cycles["highest.x"].to_numpy() ** 2 == pytest.approx(cycles.p * (1 - cycles.p), abs=1e-8)


def test_a_hopf_point_of_two_pairs_is_named(follow):
    result, cycles = follow(radial("p - q", u="u*(p - q) - v", v="v*(p - q) + u"), -1, 1)
    assert cycles.empty
    assert any("several pairs of eigenvalues" in note for note in result.notes)


def test_an_invader_and_a_second_frequency_are_events(follow):
    model = radial("p - q", z="z*(q - 1 - z)", u="u*(q - 2) - 0.3*v", v="v*(q - 2) + 0.3*u")
    _, cycles = follow(model, -1, 3)
    assert list(events(cycles).event) == ["branch", "neimark_sacker"]
    assert events(cycles).p.tolist() == pytest.approx([1, 2], abs=1e-7)


def test_cycles_end_where_a_species_dies_out(follow):
    model = radial("p - q", z="z*(1 - q - z)")
    model["initial"]["z"] = 1
    result, cycles = follow(model, -1, 2)
    assert cycles.query("curve == 1").p.iloc[-1] == pytest.approx(1, abs=1e-5)
    assert any("z dies out" in note for note in result.notes)


def test_a_conserved_total_may_be_the_parameter(follow):
    living = {"P": "N*P/(1 + N) - 0.1*P - P*Z/(1 + P)", "Z": "P*Z/(1 + P) - 0.2*Z"}
    model = ode({"N": "0.1*P + 0.2*Z - N*P/(1 + N)", **living}, {"N": "p - 0.2", "P": 0.1, "Z": 0.1})
    result, cycles = follow(model, 0.3, 3)

    def rates(_, u):
        p, z = u
        return [(3 - p - z) * p / (4 - p - z) - 0.1 * p - p * z / (1 + p), p * z / (1 + p) - 0.2 * z]

    last = cycles.iloc[-1]
    expected = last_turn(rates, [0.1, 0.1], 900)
    assert [last.period, last["lowest.P"], last["highest.P"]] == pytest.approx(expected, rel=1e-6)
    assert cycles.stable.all()
    assert len(result.tables["multipliers"]) == len(cycles)


def test_van_der_pol_cycles_appear_at_full_size_and_become_relaxation_cycles(follow):
    result, cycles = follow(ode({"x": "y", "y": "p*(1 - x^2)*y - x"}, {"x": 0.1, "y": 0}), -1, 20)
    expected = last_turn(lambda _, u: [u[1], 20 * (1 - u[0] ** 2) * u[1] - u[0]], [2, 0], 80)
    assert cycles.iloc[-1][["period", "lowest.x", "highest.x"]].tolist() == pytest.approx(expected, rel=1e-7)
    assert cycles["highest.x"].min() > 2
    assert any("neither attract nor repel" in note for note in result.notes)


def test_a_canard_explosion_is_leapt_with_a_note(follow):
    """The explosion of this van der Pol equation lies at eps/8 + 3 eps^2/32 from the Hopf point."""
    result, cycles = follow(ode({"x": "(y - x^3/3 + x)/0.001", "y": "p - x"}, {"x": -1, "y": -0.5}), -1.5, 0)
    jump = cycles["highest.x"].diff().idxmax()
    assert cycles.p[jump - 1] + 1 == pytest.approx(1e-3 / 8 + 3e-6 / 32, abs=1e-9)
    assert cycles.period.iloc[-1] == pytest.approx(3 - 2 * np.log(2) + 3 * 2.338 * 1e-2, abs=0.01)
    assert cycles.stable.all()
    assert any("canard explosion" in note for note in result.notes)


def test_without_a_hopf_point_a_doubled_cycle_is_followed_until_it_halves(follow):
    model = ode({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x + p)"}, {"x": 1, "y": -1, "z": 1})
    result, cycles = follow(model, -3.5, -2)
    assert cycles.p.iloc[-1] == pytest.approx(-2.832, abs=0.03)
    assert any("half their period" in note for note in result.notes)


def test_cycles_end_where_a_stock_would_be_negative_or_the_equations_jump(follow):
    shifted = {"x": "(x - 1)*g - (y - 5)", "y": "(y - 5)*g + (x - 1)"}
    model = ode(shifted, {"x": 1.1, "y": 5}, variables={"g": "p - (x - 1)^2 - (y - 5)^2"}, signed=[])
    result, cycles = follow(model, -1, 2)
    assert 0.95 < cycles.p.iloc[-1] <= 1
    assert any("x falls below zero" in note for note in result.notes)
    result, cycles = follow(radial("p - q - if(x > 1, 0.5, 0)"), -1, 2)
    assert cycles.p.iloc[-1] == pytest.approx(1, abs=1e-3)
    assert any("A jump in the equations" in note for note in result.notes)


def test_a_model_that_never_cycles_has_an_empty_table_and_a_note(follow):
    result, cycles = follow(ode({"x": "x*(p - x)"}, {"x": 1}), 1, 2)
    assert list(cycles) == ["p", "period", "stable", "event", "lowest.x", "highest.x", "leading", "curve"]
    assert (len(cycles), result.summary["count.cycle_fold"]) == (0, 0)
    assert "No limit cycle was found" in result.notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "map"}, "this model is a map"),
        ({"equations": {"x": "p*sin(time) - x"}}, "depends on time"),
        ({"equations": {"x": "p - delay(x, 1)"}}, "cannot take a delay"),
        ({"events": {"cull": {"when": "x > 2", "set": {"x": 1}}}}, "cannot take events"),
    ],
)
def test_models_without_limit_cycles_are_refused(follow, change, words):
    with pytest.raises(shoal.StudyError, match=words):
        follow(ode({"x": "p - x"}, {"x": 1}) | change, 1, 2)


def test_a_huge_eigenvalue_of_a_product_does_not_spoil_the_others():
    bases = np.random.default_rng(1).normal(size=(30, 4, 4)) + 3 * np.eye(4)
    turn = np.diag([20.0, 0, 0, 0.1])
    turn[1:3, 1:3] = [[np.cos(0.1), -np.sin(0.1)], [np.sin(0.1), np.cos(0.1)]]
    found = product_eigenvalues(np.roll(bases, -1, axis=0) @ turn @ np.linalg.inv(bases))
    expected = [20.0**30, np.exp(3j), np.exp(-3j), 1e-30]
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(expected), rel=1e-9, abs=0)
