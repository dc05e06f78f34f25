"""CPU time and peak memory of large and stiff models, each in a new process, from the YAML text to the result.

python tests/benchmarks/large_models.py [NAME ...]
"""

import resource
import subprocess
import sys
import time

import pandas as pd  # noqa: F401  Imports are not timed.

import shoal

PATCHES = """
models:
  m:
    kind: ode
    indices: {i: %(n)d}
    parameters: {d: %(d)g, "r[i]": 0.5 + 0.4*sin(i/20)}
    initial: {"u[i]": "0.01 + 0.5*exp(-((i - 50)/10)^2)"}
    equations:
      u[i]: r[i]*u[i]*(1 - u[i]) + d*(if(i > 1, u[i-1] - u[i], 0) + if(i < %(n)d, u[i+1] - u[i], 0))
analyses: {it: {kind: simulate, until: 10, every: 1}}
"""
STUDIES = {
    **{
        f"{n} patches, {word}": PATCHES % {"n": n, "d": d}
        for n in (100, 1000, 10_000)
        for word, d in (("mild", 10), ("stiff", 1e4))
    },
    "1000 dense competitors": """
models:
  m:
    kind: ode
    indices: {i: 1000, j: 1000}
    parameters: {"A[i,j]": "if(i == j, 1, 0.0005*(1 + sin(i*j)))", "r[i]": 1 + i/1000}
    initial: {"x[i]": 0.1}
    equations: {"x[i]": "x[i]*(r[i] - sum(A[i,j]*x[j], j))"}
analyses: {it: {kind: simulate, until: 100, every: 10}}
""",
    "kernel of 100 sizes": """
models:
  m:
    kind: map
    indices: {i: 100, j: 100}
    parameters:
      z[i]: 0.1*i - 0.05
      K[i,j]: 0.1*(0.7*exp(-(z[i] - 1 - 0.8*z[j])^2) + 0.3*z[j]*exp(-z[i]))
    initial: {"n[i]": 1}
    equations: {"n[i]": "sum(K[i,j]*n[j], j)"}
analyses: {it: {kind: matrix}}
""",
    "22 ages of 100 sizes": """
models:
  m:
    kind: map
    indices: {a: 22, i: 100, j: 100}
    parameters:
      z[i]: 0.1*i - 0.05
      P[a,i,j]: 0.05*exp(-0.05*a - (z[i] - 1 - 0.8*z[j])^2)
    initial: {"n[a,i]": 1}
    variables: {all: "sum(n[a,i], a, i)"}
    equations:
      n[1,i]: 0.02*exp(-z[i])*sum(z[j]*n[a,j], a, j)
      n[a,i]: sum(P[a-1,i,j]*n[a-1,j], j)
analyses: {it: {kind: values, values: {growth: "at(all, 200)/at(all, 199)"}}}
""",
    "2000 stiff chemostats": """
models:
  m:
    kind: ode
    parameters: {Nin: 5, D: 0.2}
    variables: {uptake: 2*N*P/(0.5 + N), caught: 1e6*(P*S - 2*H)}
    initial: {N: 1, P: 0.5, S: 0.2, H: 0}
    equations: {N: D*(Nin - N) - uptake, P: uptake - D*P - P*S, S: H - caught - (D + 0.1)*S, H: caught - (D + 0.1)*H}
analyses:
  it:
    kind: sweep
    until: 100
    rtol: 1e-8
    atol: 1e-11
    over: {Nin: {from: 4, to: 10, count: 50}, D: {from: 0.1, to: 0.3, count: 40}}
    measures: {end: final(P)}
""",
}

if __name__ == "__main__":
    if len(names := sys.argv[1:] or list(STUDIES)) == 1:
        start = time.process_time()
        shoal.loads(STUDIES[names[0]]).run("it", threads=1)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(f"| {names[0]} | {time.process_time() - start:.2g} s | {megabytes} MB |")
    else:
        for name in names:
            subprocess.run([sys.executable, __file__, name], check=True)
