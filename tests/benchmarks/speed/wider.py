"""The workloads W4 to W9: stiff, random, delayed and large models, and a posterior. Only NumPy is needed here."""

from pathlib import Path

import numpy as np

# An adaptive solver gets the loosest of these tolerances at which its largest relative error is at most ERROR.
ERROR, TOLERANCES = 1e-6, 10 ** -np.arange(4, 13.1, 0.5)
CHEMOSTAT_GRID = {"Nin": (4, 10, 50), "D": (0.1, 0.3, 40)}
CHEMOSTAT_START, CHEMOSTAT_END = {"N": 1, "P": 0.5, "S": 0.2, "H": 0}, 100
HOSTS, FIRST_CASES, OUTBREAKS, OUTBREAK_END = 10_000, 10, 10_000, 400
BLOWFLY_GRID, BLOWFLY_END = {"P": (2, 8, 400), "tau": (8, 15, 25)}, 200
PATCHES, PATCH_END, PROJECTIONS = 500, 10, 1000
PATHS, PATH_DT, PATH_STEPS = 100_000, 0.01, 1000
# The pelts of the Hudson's Bay Company are other people's data, and lie beside the checkout if at all.
PELTS = Path(__file__).resolve().parents[4] / "shared/corpus/data/lynx_hare.csv"
POSTERIOR = ("alpha", "beta", "gamma", "delta", "H", "L", "sigma.hare", "sigma.lynx")


def chemostat_rates(_, state, supply, dilution):
    nutrient, algae, searching, handling = state
    uptake, caught = 2 * nutrient * algae / (0.5 + nutrient), algae * searching
    switching = 1e6 * (caught - 2 * handling)
    return [
        dilution * (supply - nutrient) - uptake,
        uptake - dilution * algae - caught,
        handling - switching - (dilution + 0.1) * searching,
        switching - (dilution + 0.1) * handling,
    ]


def patch_problem():
    """The rates and the initial state of the stiff row of patches."""
    place = np.arange(1, PATCHES + 1)
    growth = 0.5 + 0.4 * np.sin(place / 20)

    def rates(_, density):
        change, flux = growth * density * (1 - density), 1e4 * np.diff(density)
        change[:-1] += flux
        change[1:] -= flux
        return change

    return rates, 0.01 + 0.5 * np.exp(-(((place - 50) / 10) ** 2))


def projected():
    place, state = np.arange(1.0, PATCHES + 1), np.ones(PATCHES)
    matrix = 0.033 / (1 + (np.subtract.outer(place, place + 1) / 10) ** 2)
    for _ in range(PROJECTIONS):
        state = matrix @ state
    return state


def gap_in_errors(ours, theirs):
    """The difference between the means of two samples, in standard errors."""
    return abs(ours.mean() - theirs.mean()) / np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
