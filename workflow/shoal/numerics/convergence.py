"""Whether Markov chains have converged: R-hat and effective sample sizes from the ranks of split chains.

The method is that of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC", and so are the two thresholds.
"""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from shoal.expression.evaluate import Array

MOST_RHAT, LEAST_ESS = 1.01, 400
_TAILS = (0.05, 0.95)


class Diagnosis(NamedTuple):
    rhat: float
    ess: float
    """For the centre of the distribution."""
    tail_ess: float
    """For its 5% and 95% points."""

    @property
    def converged(self) -> bool:
        return self.rhat <= MOST_RHAT and min(self.ess, self.tail_ess) >= LEAST_ESS


@lru_cache(maxsize=4)
def _scores(count: int) -> Array:
    """The normal score of each rank and half rank."""
    shares = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    return np.array(list(map(NormalDist().inv_cdf, shares.tolist())))


def _normalised(draws: Array) -> Array:
    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    return np.asarray(_scores(draws.size)[2 * np.cumsum(ties) - ties - 1][which].reshape(draws.shape))


def _variances(draws: Array) -> tuple[float, float]:
    """Within the chains, and overall."""
    within = float(draws.var(axis=0, ddof=1).mean())
    return within, within * (1 - 1 / len(draws)) + float(draws.mean(axis=0).var(ddof=1))


def _rhat(draws: Array) -> float:
    within, overall = _variances(draws)
    return 1.0 if not np.ptp(draws) else (overall / within) ** 0.5 if within else np.inf


def _ess(draws: Array) -> float:
    """Autocorrelations are summed in pairs for as long as those are positive and falling (Geyer's rule)."""
    if not np.ptp(draws):
        return float(draws.size)
    length, (within, overall) = len(draws), _variances(draws)
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=0), 2 * length, axis=0)) ** 2
    covariances = np.fft.irfft(power.mean(axis=1))[: length - length % 2] / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / overall)
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2])
    return float(draws.size / max(2 * pairs[pairs > 0].sum() - 1, 1))


def diagnose(draws: Array) -> Diagnosis:
    """``draws`` are by step and chain. The effective size is never above their number. NaN ranks highest."""
    half, draws = len(draws) // 2, np.nan_to_num(draws, nan=np.finfo(float).max)
    split = np.hstack([draws[:half], draws[-half:]])
    scores, folded = _normalised(split), _normalised(np.abs(split - np.median(split)))
    tails = min(_ess((split <= level) * 1.0) for level in np.quantile(split, _TAILS))
    return Diagnosis(max(_rhat(scores), _rhat(folded)), _ess(scores), tails)
