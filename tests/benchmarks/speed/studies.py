"""The workloads as study files."""

import re

import wider
import workloads as w

SALMON = """
models:
  salmon:
    kind: map
    parameters: {rho: 3, a: 0.5, s: exp(-1.3)}
    variables: {B: y1 + 2.4*y2, x1: B*exp(rho - 0.003*B)}
    initial: {x2: 333, y1: 333, y2: 333}
    equations: {x2: s*(1 - a)*x1, y1: s*a*x1, y2: s*x2}
"""
WHALES = """
models:
  whales:
    kind: ode
    parameters: {S: 0.8, M: 0.004}
    initial: {V: 200, A: 100}
    equations: {V: 0.1*M*V*A*(1 - V/400) - 0.03*V, A: S*A - M*V*A}
"""
EPIDEMIC = """
models:
  epidemic:
    kind: stock_flow
    parameters: {beta: 0.3}
    stocks: {S: {initial: 990}, I: {initial: 10}, R: {initial: 0}}
    flows:
      infection: {from: S, to: I, rate: beta*S*I/1000}
      recovery: {from: I, to: R, rate: 0.1*I}
"""


def study(models, grid, keys):
    over = ", ".join(
        f"{name}: {{from: {low}, to: {high}, count: {count}}}" for name, (low, high, count) in grid.items()
    )
    return f"{models}analyses:\n  it: {{over: {{{over}}}, {keys}}}\n"


def regime_map(grid):
    return study(SALMON, grid, f"kind: regimes, transient: {w.TRANSIENT}, steps: {w.STEPS}")


def ensemble(tolerance):
    measures = "measures: {V_end: final(V), A_end: final(A)}"
    return study(
        WHALES, w.ENSEMBLE_GRID, f"kind: sweep, until: {w.ENSEMBLE_END}, rtol: {tolerance}, {measures}"
    )


def epidemics(keys):
    return study(EPIDEMIC, w.EPIDEMIC_GRID, f"until: {w.EPIDEMIC_END}, method: euler, dt: {w.DT}, {keys}")


def long_sweep(rows):
    keys = 'kind: sweep, format: parquet, measures: {mean: "mean(B, 1, 100)", lowest: "trough(B, 1, 100)"}'
    return study(SALMON, {"rho": (2, 5, rows), "a": (0, 1, 1000)}, keys)


CHEMOSTAT = f"""
models:
  chemostat:
    kind: ode
    parameters: {{Nin: 4, D: 0.1}}
    variables: {{uptake: 2*N*P/(0.5 + N), switching: 1e6*(P*S - 2*H)}}
    initial: {wider.CHEMOSTAT_START}
    equations:
      N: D*(Nin - N) - uptake
      P: uptake - D*P - P*S
      S: H - switching - (D + 0.1)*S
      H: switching - (D + 0.1)*H
"""
BLOWFLIES = """
models:
  blowflies:
    kind: ode
    parameters: {P: 2, tau: 8}
    initial: {N: 0.5}
    equations: {N: "P*delay(N, tau)*exp(-delay(N, tau)) - 0.175*N"}
"""
OUTBREAKS = f"""
models:
  epidemic:
    kind: stock_flow
    stocks: {{S: {wider.HOSTS - wider.FIRST_CASES}, I: {wider.FIRST_CASES}, R: 0}}
    flows:
      infection: {{from: S, to: I, rate: 0.3*S*I/{wider.HOSTS}}}
      recovery: {{from: I, to: R, rate: 0.1*I}}
analyses:
  it: {{kind: ensemble, method: gillespie, runs: {wider.OUTBREAKS}, until: {wider.OUTBREAK_END},
       measures: {{S: final(S), I: final(I), R: final(R)}}}}
"""
PROJECTION = f"""
models:
  projection:
    kind: map
    indices: {{i: {wider.PATCHES}, j: {wider.PATCHES}}}
    parameters: {{"A[i, j]": 0.033/(1 + ((i - j - 1)/10)^2)}}
    initial: {{"x[i]": 1}}
    equations: {{"x[i]": "sum(A[i, j]*x[j], j)"}}
analyses:
  it: {{kind: simulate, until: {wider.PROJECTIONS}, every: {wider.PROJECTIONS}}}
"""
PATHS = f"""
models:
  logistic: {{kind: ode, initial: {{X: 0.1}}, equations: {{X: X*(1 - X)}}, noise: {{X: 0.3*X}}}}
analyses:
  it: {{kind: ensemble, runs: {wider.PATHS}, dt: {wider.PATH_DT}, until: {wider.PATH_DT * wider.PATH_STEPS},
       measures: {{X: final(X)}}}}
"""
POSTERIOR = """
models:
  pelts:
    kind: ode
    start: 1900
    parameters: {alpha: 1, beta: 0.05, gamma: 1, delta: 0.05}
    initial: {H: 10, L: 10}
    equations: {H: (alpha - beta*L)*H, L: (delta*H - gamma)*L}
analyses:
  it:
    kind: fit
    data: pelts.csv
    time: year
    observe: {hare: H, lynx: L}
    errors: lognormal
    spread: separate
    estimate: {alpha: [0, 5], beta: [0, 0.5], gamma: [0, 5], delta: [0, 0.5], H: [0.1, 1000], L: [0.1, 1000]}
    priors:
      alpha: normal(1, 0.5)
      gamma: normal(1, 0.5)
      beta: normal(0.05, 0.05)
      delta: normal(0.05, 0.05)
      H: lognormal(log(10), 1)
      L: lognormal(log(10), 1)
      sigma: lognormal(-1, 1)
    draws: 4000
"""


def final_states(models, grid, states, until, tolerance):
    measures = ", ".join(f"end_{key}: final({key})" for key in states)
    return study(
        models, grid, f"kind: sweep, until: {until}, rtol: {tolerance:.3e}, measures: {{{measures}}}"
    )


def chemostats(tolerance, grid=wider.CHEMOSTAT_GRID):
    return final_states(CHEMOSTAT, grid, wider.CHEMOSTAT_START, wider.CHEMOSTAT_END, tolerance)


def blowflies(tolerance, grid=wider.BLOWFLY_GRID):
    return final_states(BLOWFLIES, grid, "N", wider.BLOWFLY_END, tolerance)


def patches(tolerance):
    return f"""
models:
  patches:
    kind: ode
    indices: {{i: {wider.PATCHES}}}
    parameters: {{d: 10000, "r[i]": 0.5 + 0.4*sin(i/20)}}
    initial: {{"u[i]": 0.01 + 0.5*exp(-((i - 50)/10)^2)}}
    equations:
      u[i]: r[i]*u[i]*(1 - u[i]) + d*(if(i > 1, u[i-1] - u[i], 0) + if(i < {wider.PATCHES}, u[i+1] - u[i], 0))
analyses:
  it: {{kind: simulate, until: {wider.PATCH_END}, every: {wider.PATCH_END}, rtol: {tolerance:.3e}}}
"""


def long_ensemble(runs):
    return PATHS.replace(f"runs: {wider.PATHS}", f"runs: {runs}").replace(f"dt: {wider.PATH_DT}", "dt: 0.1")


def enlarged(text, factor):
    """With so many times the runs, or the points along the first axis."""
    return re.sub(
        r"(count|runs): (\d+)", lambda found: f"{found[1]}: {factor * int(found[2])}", text, count=1
    )


BATCHES = {
    "W1": regime_map(w.REGIME_GRIDS["w1"]),
    "W1 chaotic": regime_map(w.REGIME_GRIDS["w1_chaotic"]),
    "W2": ensemble(1e-8),
    "W3": epidemics("kind: sweep, measures: {I: peak(I)}"),
    "W4": chemostats(1e-8),
    "W5": OUTBREAKS,
    "W6": blowflies(1e-8),
    "W8": PATHS,
}
