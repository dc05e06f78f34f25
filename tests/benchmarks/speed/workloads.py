"""The workloads, as both shoal and its peers see them. Only NumPy is needed here."""

import os
import time

import numpy as np

# Both sides are given their best time of this many.
REPEATS = 7
# Each axis is (from, to, count).
REGIME_GRIDS = {
    "w1": {"rho": (2, 5, 512), "a": (0, 1, 512)},
    "w1_chaotic": {"rho": (4.81, 4.89, 512), "a": (0.01, 0.025, 512)},
}
TRANSIENT = STEPS = 1000
ENSEMBLE_GRID = {"S": (0.7, 0.9, 700), "M": (0.003, 0.005, 700)}
ENSEMBLE_END, ENSEMBLE_ERROR = 200.0, 1e-8
TOLERANCES = 10 ** -np.arange(6, 13.1, 0.5)
EPIDEMIC_GRID = {"beta": (0.15, 0.45, 20_000)}
DT, EPIDEMIC_END = 0.125, 400


def points(grid):
    """One array for each axis, the last changing fastest."""
    return [
        axis.ravel() for axis in np.meshgrid(*(np.linspace(*ends) for ends in grid.values()), indexing="ij")
    ]


def checked_cells():
    """The cells of the ensemble whose error is measured: 34 by 34, corners included."""
    along = np.linspace(0, 699, 34).astype(int)
    return (along[:, None] * 700 + along).ravel()


def ensemble_reference():
    """Final states of the checked cells, by RK4 in extended precision with Richardson's extrapolation."""
    growth, attack = (axis[checked_cells()].astype(np.longdouble) for axis in points(ENSEMBLE_GRID))

    def slope(state):
        whales, prey = state
        eaten = attack * whales * prey
        return np.stack([eaten / 10 * (1 - whales / 400) - 3 * whales / 100, growth * prey - eaten])

    def solve(steps):
        state, h = np.outer([200, 100], np.ones_like(growth)), np.longdouble(ENSEMBLE_END) / steps
        for _ in range(steps):
            stages = [slope(state)]
            for share in (h / 2, h / 2, h):
                stages.append(slope(state + share * stages[-1]))
            state = state + h * np.tensordot([1, 2, 2, 1], stages, 1) / 6
        return state

    coarse, fine = solve(2500), solve(5000)
    return (fine + (fine - coarse) / 15).T.astype(float)


def relative_error(found, reference):
    return float(np.abs(found / reference - 1).max())


def best_time(work, repeats=REPEATS):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    return min(times), answer


def use_cores(count):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-count:])
