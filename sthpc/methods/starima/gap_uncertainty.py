"""What missing values add to the uncertainty of coefficients and of forecasts."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from sthpc.methods.arrays import Booleans, Floats
from sthpc.methods.starima.gaps import ErrorFactors, Gaps
from sthpc.methods.starima.model import Starima

_LARGEST_MISSING_SHARE = 0.95
_TIMES_BEFORE_A_GAP = 20
_VALUES_DRAWN = 10**6
_FEWEST_DRAWS = 30
_MOST_DRAWS = 300


def inflation(covariance: Floats, estimates: Floats, draws: int) -> Floats:
    """The matrix M by which M covariance M' allows for the missing information, after Louis; and
    for the chance in the few `draws` that the fit was made with.

    The `covariance` is that of a complete series. `estimates` has a pair of rows for each of some
    other draws: from its deviations added to the expected values, and taken from them.
    """
    scales = np.sqrt(covariance.diagonal())
    correlations = covariance / np.outer(scales, scales) + 1e-10 * np.eye(len(scales))
    added, taken = np.moveaxis(estimates / scales, 1, 0)
    # A fit has no part that is odd in the deviations, since it adds their squares alone.
    odd = (added - taken) / 2
    even = np.atleast_2d(np.cov((added + taken) / 2, rowvar=False))
    shares, directions = eigh(odd.T @ odd / len(odd) + even, correlations)
    factors = 1 / (1 - np.clip(shares, 0, _LARGEST_MISSING_SHARE))
    by_chance = np.minimum(np.vecdot(directions.T @ even, directions.T), 1) / draws
    stretches = np.sqrt(factors + factors**2 * by_chance)
    inflating = (correlations @ directions * stretches) @ directions.T
    return inflating * scales[:, None] / scales


def added_variance(model: Starima, missing: Booleans, steps: int) -> Floats:
    """Of forecasts, by step and site: their spread over draws of the latest missing values."""
    latest = missing[-_times_that_matter(model, missing) :]
    squares = np.zeros((steps, model.weights.sites))
    if not latest.any():
        return squares
    of_noise = replace(model, mean=0.0, waves=None, transfers={})
    gaps = Gaps(of_noise, latest, ErrorFactors.of(model, len(missing)))
    draws = int(np.clip(_VALUES_DRAWN // latest.size, _FEWEST_DRAWS, _MOST_DRAWS))
    for deviation in gaps.deviations(draws):
        squares += of_noise.forecast(deviation, steps) ** 2
    return squares / draws


def _times_that_matter(model: Starima, missing: Booleans) -> int:
    """From well before the longest gap that reaches the end."""
    longest_gap = int(missing[::-1].argmin(axis=0).max())
    memory = model.lost + model.ar.longest + 3 * model.ma.longest
    return longest_gap + 2 * memory + _TIMES_BEFORE_A_GAP
