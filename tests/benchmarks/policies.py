"""CPU time of policies, from the study to the result, on one thread. Imports are not timed.

python tests/benchmarks/policies.py
"""

import time

import pandas as pd  # noqa: F401
import scipy.sparse.linalg  # noqa: F401

import shoal


def study(stocks, points, sd, **keys):
    model = {
        "kind": "map",
        "indices": {"i": stocks},
        "parameters": {"h[i]": 0, "sd": sd},
        "variables": {"s[i]": "x[i] - h[i]"},
        "initial": {"x[i]": 1000},
        "equations": {"x[i]": "(s[i] + 0.5*s[i]*(1 - s[i]/1000))*lognormal(-sd^2/2, sd)"},
    }
    rule = {
        "kind": "policy",
        "over": {"x": {"from": 0, "to": 2000, "count": points}},
        "within": {f"h[{i + 1}]": [0, f"x[{i + 1}]"] for i in range(stocks)},
        "reward": "sum(h[i], i)",
        "discount": "1/1.1",
    }
    return {"models": {"stock": model}, "analyses": {"rule": rule | keys}}


STUDIES = {
    "1,000 states": study(1, 1000, 0),
    "1,000 states, noise": study(1, 1000, 0.2),
    "1,000 states, noise, 30 steps": study(1, 1000, 0.2, until=30),
    "100 x 100 states, two choices": study(2, 100, 0),
    "100 x 100 states, two choices, two draws": study(2, 100, 0.2),
}

if __name__ == "__main__":
    shoal.load(study(1, 11, 0)).run("rule")
    for title, text in STUDIES.items():
        start = time.process_time()
        value = shoal.load(text).run("rule", threads=1).summary["initial.value"]
        print(f"{title}: {time.process_time() - start:.2f} s, value {value:.2f}")
