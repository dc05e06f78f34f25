"""Simulate the fishery example's data: `python simulate_fishery.py > fishery-simulated.csv`."""

import math
import random
from statistics import NormalDist

R, K, Q, SD, SIGMA = 0.4, 1000.0, 0.002, 0.08, 0.1
FIRST_YEAR, SEED = 1990, 1
# Fishing builds up, overshoots and is cut back, which is what lets the data tell r from K.
HARVEST_RATES = [0.02 * year for year in range(1, 19)] + [0.36] * 3 + [0.25, 0.15] + [0.1] * 6 + [0.15] * 6
YEARS_WITHOUT_SURVEY = (1996, 2020)


def main() -> None:
    draws = random.Random(SEED)

    def lognormal(sd: float) -> float:
        return math.exp(NormalDist(0, sd).inv_cdf(draws.random()))

    print(
        f"# Simulated data and no real fishery: r = {R:g}; K = {K:g}; q = {Q:g}; sd = {SD:g}; sigma = {SIGMA:g}"
    )
    print("year,catch,index")
    biomass = K * lognormal(SD)
    for year, rate in enumerate(HARVEST_RATES, FIRST_YEAR):
        catch, index = round(rate * biomass, 1), Q * biomass * lognormal(SIGMA)
        print(f"{year},{catch:.1f}," + ("" if year in YEARS_WITHOUT_SURVEY else f"{index:.3f}"))
        biomass = (biomass + R * biomass * (1 - biomass / K) - catch) * lognormal(SD)


if __name__ == "__main__":
    main()
