"""The peers of W4 to W9. Each gives its seconds, its answer and some details; `peers.py` calls them."""

import time

import numpy as np
import wider
import workloads as w


def tuned(solve, reference, chosen=slice(None), loosest=1):
    """The loosest tolerance at which the chosen cells meet the error."""
    tolerances = wider.TOLERANCES[loosest >= wider.TOLERANCES]
    return next(t for t in tolerances if w.relative_error(solve(t, chosen), reference) <= wider.ERROR)


def chemostats():
    """CVODE in libRoadRunner, on every fifth set. Its time is scaled up to all of them."""
    import antimony
    import roadrunner
    from scipy.integrate import odeint

    antimony.loadAntimonyString(
        "uptake := 2*N*P/(0.5 + N); switching := 1e6*(P*S - 2*H); Nin = 4; D = 0.1\n"
        "N' = D*(Nin - N) - uptake; P' = uptake - D*P - P*S\n"
        "S' = H - switching - (D + 0.1)*S; H' = switching - (D + 0.1)*H\n"
        + "; ".join(f"{key} = {value}" for key, value in wider.CHEMOSTAT_START.items())
    )
    model = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    model.timeCourseSelections, model.integrator.maximum_num_steps = list(wider.CHEMOSTAT_START), 10**6
    sets, start = np.column_stack(w.points(wider.CHEMOSTAT_GRID)).tolist(), [*wider.CHEMOSTAT_START.values()]

    def solve(tolerance, chosen):
        model.integrator.relative_tolerance, model.integrator.absolute_tolerance = tolerance, 1e-3 * tolerance
        ends = []
        for model["Nin"], model["D"] in sets[chosen]:
            model.reset()
            ends.append(model.simulate(0, wider.CHEMOSTAT_END, 2)[-1])
        return np.array(ends)

    strict = {"tfirst": True, "rtol": 1e-12, "atol": 1e-16, "mxstep": 10**7}
    checked, times = slice(None, None, 21), [0, wider.CHEMOSTAT_END]
    reference = np.array(
        [odeint(wider.chemostat_rates, start, times, (*own,), **strict)[-1] for own in sets[checked]]
    )
    tolerance = tuned(solve, reference, checked, loosest=1e-7)  # CVODE fails at some looser ones
    seconds, _ = w.best_time(lambda: solve(tolerance, slice(None, None, 5)), 3)
    return 5 * seconds, reference, {"every": checked.step}


def outbreaks():
    """The direct method in a numba loop, which keeps the counts at 17 times."""
    from numba import njit

    hosts, first, times = float(wider.HOSTS), float(wider.FIRST_CASES), np.linspace(0, wider.OUTBREAK_END, 17)

    @njit(error_model="numpy")
    def simulate(random, runs):
        counts = np.empty((runs, len(times), 2))
        for run in range(runs):
            healthy, ill, now, kept = hosts - first, first, 0.0, 0
            while kept < len(times):
                infection = 0.3 / hosts * healthy * ill
                either = infection + 0.1 * ill
                now += random.standard_exponential() / either
                while kept < len(times) and times[kept] < now:
                    counts[run, kept, 0], counts[run, kept, 1] = healthy, ill
                    kept += 1
                infected = 1.0 * (either * random.random() < infection)
                healthy -= infected
                ill += 2 * infected - 1
        return counts

    simulate(np.random.default_rng(0), 1)
    seconds, counts = w.best_time(lambda: simulate(np.random.default_rng(0), wider.OUTBREAKS), 3)
    return seconds, counts[:, -1, 0], {}


def blowflies():
    """RK4 in a numba loop, with steps that divide the delay and a cubic history. The answer is a far finer run."""
    from numba import njit

    end, loss, (births, delays) = float(wider.BLOWFLY_END), 0.175, w.points(wider.BLOWFLY_GRID)

    @njit(error_model="numpy")
    def integrate(births, delays, parts):
        ends = np.empty(len(births))
        for cell in range(len(births)):
            step, most = delays[cell] / parts, births[cell]
            count = int(end / step) + 1
            adults, slopes = np.empty(count + 1), np.empty(count + 1)
            halfway = recruits = most * 0.5 * np.exp(-0.5)
            adults[0], slopes[0] = 0.5, recruits - loss * 0.5
            for k in range(count):
                old = k - parts
                if old >= 0:
                    then = 0.5 * (adults[old] + adults[old + 1]) + 0.125 * step * (
                        slopes[old] - slopes[old + 1]
                    )
                    halfway = most * then * np.exp(-then)
                    recruits = most * adults[old + 1] * np.exp(-adults[old + 1])
                second = halfway - loss * (adults[k] + 0.5 * step * slopes[k])
                third = halfway - loss * (adults[k] + 0.5 * step * second)
                fourth = recruits - loss * (adults[k] + step * third)
                adults[k + 1] = adults[k] + step * (slopes[k] + 2 * (second + third) + fourth) / 6
                slopes[k + 1] = recruits - loss * adults[k + 1]
            past, rise = count - end / step, adults[-2] - adults[-1]
            bend = (1 - past) * (-step * slopes[-1] - rise) + past * (step * slopes[-2] + rise)
            ends[cell] = adults[-1] + past * (rise + (1 - past) * bend)
        return ends

    def solve(tolerance, chosen):
        return integrate(births[chosen].copy(), delays[chosen].copy(), int(2 * tolerance**-0.25))

    checked = slice(None, None, 11)
    tolerance = tuned(solve, reference := solve(1e-12, checked), checked)
    return w.best_time(lambda: solve(tolerance, slice(None)), 3)[0], reference, {"every": checked.step}


def patches():
    """SciPy's LSODA with a dense Jacobian. The answer is a far finer run."""
    from scipy.integrate import odeint

    def solve(tolerance, _=None, **band):
        options = {"rtol": tolerance, "atol": 1e-3 * tolerance, "mxstep": 10**6, "tfirst": True, **band}
        return odeint(*wider.patch_problem(), [0, wider.PATCH_END], **options)[-1]

    tolerance = tuned(solve, reference := solve(1e-12, ml=1, mu=1))
    return w.best_time(lambda: solve(tolerance), 3)[0], reference, {"every": 1}


def projection():
    return *w.best_time(wider.projected), {}


def paths():
    """Euler-Maruyama in a numba loop, over blocks of paths so that one step need not wait for the last."""
    from numba import njit

    step, steps = wider.PATH_DT, wider.PATH_STEPS

    @njit(error_model="numpy")
    def simulate(random, count):
        states, spread = np.full((count // 1000, 1000), 0.1), 0.3 * np.sqrt(step)
        for block in states:
            for _ in range(steps):
                for k, x in enumerate(block):
                    block[k] = x + x * ((1 - x) * step + spread * random.standard_normal())
        return states.ravel()

    simulate(np.random.default_rng(0), 1000)
    return *w.best_time(lambda: simulate(np.random.default_rng(0), wider.PATHS), 3), {}


def posterior():
    """NUTS in NumPyro from near the mode, with a dense mass matrix and ten RK4 steps a year. Compiling counts."""
    import jax
    import numpyro
    from jax import numpy as jnp
    from numpyro import distributions as laws
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    table = np.genfromtxt(wider.PELTS, delimiter=",", names=True)
    pelts = np.column_stack([table["hare"], table["lynx"]])

    def model():
        means, spreads = jnp.array([1, 0.05, 1, 0.05]), jnp.array([0.5, 0.05, 0.5, 0.05])
        alpha, beta, gamma, delta = numpyro.sample("rates", laws.TruncatedNormal(means, spreads, low=0))
        first = numpyro.sample("first", laws.LogNormal(jnp.full(2, np.log(10)), 1))
        sigma = numpyro.sample("sigma", laws.LogNormal(jnp.full(2, -1.0), 1))

        def slope(state):
            return state * jnp.array([alpha - beta * state[1], delta * state[0] - gamma])

        def advance(state, _):
            stages = [slope(state)]
            for reach in (0.05, 0.05, 0.1):
                stages.append(slope(state + reach * stages[-1]))
            return state + (stages[0] + 2 * (stages[1] + stages[2]) + stages[3]) / 60, state

        years = jax.lax.scan(advance, first, length=10 * len(pelts) - 9)[1][::10]
        numpyro.sample("pelts", laws.LogNormal(jnp.log(years), sigma), obs=pelts)

    guess = {"rates": [0.55, 0.028, 0.8, 0.024], "first": [34.0, 6.0], "sigma": [0.25, 0.25]}
    strategy = init_to_value(values={key: jnp.array(value) for key, value in guess.items()})
    start = time.process_time()
    chain = MCMC(
        NUTS(model, dense_mass=True, init_strategy=strategy),
        num_warmup=1000,
        num_samples=4000,
        progress_bar=False,
    )
    chain.run(jax.random.key(0))
    draws = np.hstack([chain.get_samples()[key] for key in guess])
    return time.process_time() - start, draws, {"effective": float(effective_sample_size(draws[None]).min())}


PEERS = {"w4": chemostats, "w5": outbreaks, "w6": blowflies, "w7_patches": patches, "w7_matrix": projection}
PEERS |= {"w8": paths, "w9": posterior}
