"""Real data sets, against optima that were computed independently with SciPy."""

import pytest

SCHAEFER = """
kind: map
start: 1967
parameters: {r: 1, K: 1000, q: 1, catch: 0}
initial: {B: K}
equations: {B: B + r*B*(1 - B/K) - catch}
"""
LOTKA_VOLTERRA = """
kind: ode
start: 1900
parameters: {alpha: 1, beta: 1, gamma: 1, delta: 1}
initial: {H: 1, L: 1}
equations: {H: (alpha - beta*L)*H, L: (delta*H - gamma)*L}
"""
SIR = """
kind: ode
parameters: {beta: 1, gamma: 1}
initial: {S: 762, I: 1}
equations: {S: -beta*S*I/763, I: beta*S*I/763 - gamma*I}
"""
RICKER = """
parameters: {a: 1, b: 1, c: 0}
variables: {R: a*escapement*exp(-b*escapement/1000)}
"""
PELTS = ("lynx_hare", LOTKA_VOLTERRA, "year", {"hare": "H", "lynx": "L"})
FLU = ("boarding_school_flu", SIR, "day", {"in_bed": "I"})
SS, NLL = "sum_of_squares", "negative_log_likelihood"
FITS = {
    "albacore": (
        ("albacore", SCHAEFER, "year", {"cpue": "q*B"}),
        "lognormal",
        {"r": 0.319724, "K": 243.366, "q": 0.264203},
        {SS: 0.280150, NLL: -18.05554, "sigma": 0.110365},
    ),
    "pelts": (
        PELTS,
        "lognormal",
        {
            "alpha": 0.540159,
            "beta": 0.0271654,
            "gamma": 0.796386,
            "delta": 0.0236946,
            "H": 34.6024,
            "L": 5.84451,
        },
        {SS: 2.018661},
    ),
    "pelts by least squares": (
        PELTS,
        "normal",
        {
            "alpha": 0.481199,
            "beta": 0.0248318,
            "gamma": 0.926018,
            "delta": 0.027533,
            "H": 34.9143,
            "L": 3.86187,
        },
        {SS: 594.7446},
    ),
    "influenza": (
        FLU,
        "negative_binomial",
        {"beta": 1.726641, "gamma": 0.541046},
        {NLL: 60.83501, "phi": 11.974},
    ),
    "influenza by least squares": (FLU, "normal", {"beta": 1.669226, "gamma": 0.443450}, {SS: 4121.941}),
    "pink salmon": (
        ("pink_salmon", RICKER, None, {"return": "R"}),
        "lognormal",
        {"a": 2.849252, "b": 0.0551667},
        {SS: 10.445302},
    ),
    "pink salmon and temperature": (
        ("pink_salmon", RICKER, None, {"return": "R*exp(c*SST)"}),
        "lognormal",
        {"a": 0.002216, "b": 0.0903095, "c": 0.63771},
        {SS: 6.057753},
    ),
}


@pytest.mark.parametrize(("seed", "case"), list(enumerate(FITS)))
def test_the_optimum_is_found_from_wide_bounds(run, reference, seed, case):
    (file, model, time, observe), errors, best, quality = FITS[case]
    summary = run(
        model,
        kind="fit",
        data=str(reference(f"corpus/data/{file}.csv")),
        time=time,
        observe=observe,
        errors=errors,
        estimate={key: [1e-6 * (seed % 2), 1000] for key in best},
        seed=seed,
    ).summary
    assert {key: summary[f"estimate.{key}"] for key in best} == pytest.approx(best, rel=1e-3)
    assert {key: summary[key] for key in quality} == pytest.approx(quality, rel=5e-6)
    assert all(summary[f"lower.{key}"] < value < summary[f"upper.{key}"] for key, value in best.items())


def test_the_killer_whale_matrix(run, reference):
    lines = reference("corpus/data/killer_whale_matrix.csv").read_text().split()[1:]
    model = {
        "kind": "map",
        "indices": {"i": 4, "j": 4},
        "parameters": {"A[i,j]": [[float(cell) for cell in line.split(",")[1:]] for line in lines]},
        "initial": {"n[i]": 1},
        "equations": {"n[i]": "sum(A[i,j]*n[j], j)"},
    }
    result = run(model, kind="matrix")
    stable, values = (
        [result.summary[f"{word}.n[{i}]"] for i in (1, 2, 3, 4)] for word in ("stable", "reproductive_value")
    )
    assert result.summary["growth_rate"] == pytest.approx(1.0254413, abs=1e-7)
    assert stable == pytest.approx([0.036972, 0.316071, 0.322910, 0.324047], abs=1e-6)
    assert [value / values[0] for value in values] == pytest.approx([1, 1.049045, 1.571320, 0], abs=1e-6)
    elasticities = [value for value in result.table["elasticity"] if value > 1e-9]
    assert sorted(elasticities) == pytest.approx(
        [0.001513, 0.040695, 0.040695, 0.042208, 0.336326, 0.538563], abs=1e-6
    )
