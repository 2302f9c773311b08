"""Scores of predictions against observations, from sums that add up across tiles."""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from sthpc.methods.arrays import Floats


def error_sums(
    observed: Floats, predicted: Floats, lower: Floats, upper: Floats, prefix: str = ""
) -> dict[str, float]:
    """Over the places that have both an observation and a prediction."""
    scored = ~np.isnan(observed) & ~np.isnan(predicted)
    errors = (predicted - observed)[scored]
    # At a sample, the interval is a point.
    rounding = 1e-10 * np.nanmax(np.abs(observed), initial=0)
    covered = scored & (lower - rounding <= observed) & (observed <= upper + rounding)
    sums = {
        "scored": int(scored.sum()),
        "error": float(errors.sum()),
        "absolute_error": float(np.abs(errors).sum()),
        "squared_error": float(np.square(errors).sum()),
        "covered": int(covered.sum()),
    }
    return {prefix + name: value for name, value in sums.items()}


def scores_from(sums: Mapping[str, float], prefix: str = "") -> dict[str, float]:
    count = sums[f"{prefix}scored"] or math.nan
    scores = {
        "rmse": math.sqrt(sums[f"{prefix}squared_error"] / count),
        "mae": sums[f"{prefix}absolute_error"] / count,
        "bias": sums[f"{prefix}error"] / count,
        "coverage": sums[f"{prefix}covered"] / count,
    }
    # Tiles that an earlier release saved have no CRPS.
    if sums.get(f"{prefix}crps_scored") == sums[f"{prefix}scored"]:
        scores["crps"] = sums[f"{prefix}crps"] / count
    return scores


def normal_crps(errors: Floats, deviations: Floats) -> Floats:
    """The continuous ranked probability score of normal laws, whose deviations may be 0."""
    from scipy.special import erf

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        z = np.where(errors == 0, 0, errors / deviations)
        spread = math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2) - 1 / math.sqrt(math.pi)
    return errors * erf(z / math.sqrt(2)) + deviations * spread


def log_score(errors: Floats, variances: Floats) -> float:
    """The mean negative log density of normal errors. Lower is better; overconfidence costs."""
    scored = variances > 0
    if not scored.any():
        return math.inf
    errors = errors[scored]
    variances = variances[scored]
    return float(np.mean(np.log(2 * math.pi * variances) + errors**2 / variances) / 2)


def normal_reach(level: float) -> float:
    """The standard deviations to each side that hold this share of a normal distribution."""
    return NormalDist().inv_cdf((1 + level) / 2)


def spread_sums(deviations: Floats) -> dict[str, float]:
    """Of the scored observations, from any one level near their mean; for `r_squared`."""
    return {"level": deviations.sum(), "spread": float(deviations @ deviations)}


def r_squared(sums: Mapping[str, float]) -> float:
    spread = sums["spread"] - sums["level"] ** 2 / (sums["scored"] or 1)
    return 1 - sums["squared_error"] / spread if spread > 0 else math.nan
