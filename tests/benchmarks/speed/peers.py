"""Times one workload on its fastest peer, compilation left out. Runs in the peers' own environment.

python peers.py WORKLOAD FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np
import workloads as w
from wider_peers import PEERS
from workloads import best_time

w.use_cores(1)


def load_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def regime_map(grid):
    """Tuned: the tangent is rescaled every 8 steps, loops are unrolled twice, and cells go in blocks of 2048."""
    jax, jnp = load_jax()
    survival = np.exp(-1.3)

    def exponent(cell):
        rho, early = cell

        def year(at_sea, young, old):
            biomass = young + 2.4 * old
            fry = biomass * jnp.exp(rho - 0.003 * biomass)
            return survival * (1 - early) * fry, survival * early * fry, survival * at_sea

        def eight_years(_, carried):
            state, vector = jax.lax.fori_loop(
                0, 8, lambda _, pair: jax.jvp(year, *pair), carried[:2], unroll=2
            )
            length = jnp.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
            return state, tuple(entry / length for entry in vector), carried[2] + jnp.log(length)

        state = jax.lax.fori_loop(0, w.TRANSIENT, lambda _, state: year(*state), (333.0,) * 3, unroll=2)
        return jax.lax.fori_loop(0, w.STEPS // 8, eight_years, (state, (3**-0.5,) * 3, 0.0))[2] / w.STEPS

    cells = tuple(w.points(grid))
    compiled = jax.jit(lambda cells: jax.lax.map(exponent, cells, batch_size=2048)).lower(cells).compile()
    return *best_time(lambda: np.asarray(compiled(cells))), {}


def epidemics():
    """Only the peak of each run is kept."""
    jax, jnp = load_jax()

    def stocks(beta):
        def advance(_, state):
            cases, recoveries = beta * state[0] * state[1] / 1000, 0.1 * state[1]
            infected = state[1] + w.DT * (cases - recoveries)
            return (
                state[0] - w.DT * cases,
                infected,
                state[2] + w.DT * recoveries,
                jnp.maximum(state[3], infected),
            )

        return jax.lax.fori_loop(0, int(w.EPIDEMIC_END / w.DT), advance, (990.0, 10.0, 0.0, 10.0))[3]

    (betas,) = w.points(w.EPIDEMIC_GRID)
    compiled = jax.jit(jax.vmap(stocks)).lower(betas).compile()
    return *best_time(lambda: np.asarray(compiled(betas))), {}


def ensemble(folder):
    """At the loosest tolerance that meets the error, and the fastest of three batch widths."""
    import heyoka

    whales, prey = heyoka.make_vars("V", "A")
    eaten = heyoka.par[1] * whales * prey
    system = [
        (whales, 0.1 * eaten * (1 - whales / 400) - 0.03 * whales),
        (prey, heyoka.par[0] * prey - eaten),
    ]
    cells, reference = np.column_stack(w.points(w.ENSEMBLE_GRID)), np.load(folder / "reference.npy")

    def solver(width, tolerance):
        start = np.outer([200.0, 100.0], np.ones(width))
        integrator = heyoka.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)
        state, parameters = integrator.state, integrator.pars

        def solve(chosen):
            blocks = np.resize(chosen, (-(-len(chosen) // width), width, 2)).transpose(0, 2, 1).copy()
            for block in blocks:
                integrator.set_time(0.0)
                state[:], parameters[:] = start, block
                integrator.propagate_until(w.ENSEMBLE_END)
                block[:] = state
            return blocks.transpose(0, 2, 1).reshape(-1, 2)[: len(chosen)]

        return solve

    checked = cells[w.checked_cells()]
    tolerance = next(
        t for t in w.TOLERANCES if w.relative_error(solver(8, t)(checked), reference) <= w.ENSEMBLE_ERROR
    )
    solvers = {width: solver(width, tolerance) for width in (4, 8, 16)}
    width = min(solvers, key=lambda width: best_time(lambda: solvers[width](cells[::25]), 3)[0])
    return *best_time(lambda: solvers[width](cells)), {"tolerance": tolerance, "width": width}


if __name__ == "__main__":
    workload, folder = sys.argv[1], Path(sys.argv[2])
    if workload in PEERS:
        seconds, answer, details = PEERS[workload]()
    elif workload in w.REGIME_GRIDS:
        seconds, answer, details = regime_map(w.REGIME_GRIDS[workload])
    else:
        seconds, answer, details = ensemble(folder) if workload == "w2" else epidemics()
    np.save(folder / f"peer-{workload}.npy", answer)
    print(json.dumps({"seconds": seconds, **details}))
