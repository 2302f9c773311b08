"""What BTG says of each target: a median, an interval, quantiles and probabilities."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Booleans, Floats, Integers
from sthpc.methods.btg.mixture import Mixture
from sthpc.methods.btg.posterior import Posterior
from sthpc.methods.btg.prior import Span
from sthpc.methods.btg.problem import Problem
from sthpc.methods.btg.rules import Predictor, leave_each_out, left_out_mixture
from sthpc.methods.outliers import standardized
from sthpc.methods.samples import Targets

_LAWS_AT_ONCE = 200_000
_SAMPLES_AT_ONCE = 50


class Flag(IntEnum):
    """Stores hold these numbers. Those below 8 mean what kriging's do."""

    PREDICTED = 0
    MASKED = 1
    MISSING_INPUT = 2
    TREND_NOT_DETERMINED = 4
    QUANTILE_IN_LOST_MASS = 8
    CUT_AT_RANGE = 9


@dataclass(frozen=True)
class Request:
    """What is wanted of each predictive distribution."""

    level: float
    symmetric: bool
    z_range: Span | None
    renormalize: bool
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()


class Predictions(NamedTuple):
    """A row for each target. `uncertainty` is a quarter of the interval's width."""

    prediction: Floats
    lower: Floats
    upper: Floats
    uncertainty: Floats
    lost_mass: Floats
    quantiles: Floats
    exceedance: Floats
    flag: Integers

    def standard_errors(self, observed: Floats) -> Floats:
        """The errors over the interval's reach on their side, since a law may be skewed."""
        errors = observed - self.prediction
        with np.errstate(invalid="ignore"):
            ends = np.where(errors > 0, self.upper, self.lower)
            return standardized(errors, np.abs(ends - self.prediction))


def predict(
    predictor: Predictor, targets: Targets, masked: Booleans, request: Request
) -> Predictions:
    found = _blank(np.where(masked, Flag.MASKED, Flag.MISSING_INPUT), request)
    rows = np.flatnonzero(targets.is_complete & ~masked)
    size = max(_LAWS_AT_ONCE // len(predictor.weights), 1)
    for start in range(0, len(rows), size):
        batch = rows[start : start + size]
        _fill(found, batch, predictor.at(targets.select(batch)), request, predictor.problem)
    return found


def certain(value: float, targets: Targets, masked: Booleans, request: Request) -> Predictions:
    """From samples that all have this value."""
    found = _blank(np.where(masked, Flag.MASKED, Flag.MISSING_INPUT), request)
    wanted = targets.is_complete & ~masked
    for column in (found.prediction, found.lower, found.upper, found.quantiles):
        column[wanted] = value
    found.uncertainty[wanted] = found.lost_mass[wanted] = 0
    found.exceedance[wanted] = value > np.array(request.thresholds)
    found.flag[wanted] = Flag.PREDICTED
    return found


def deletion_laws(problem: Problem, posterior: Posterior, part: int, parts: int) -> Floats:
    """One share of the work that `leave_out` needs."""
    nodes = np.array_split(np.arange(len(posterior.wide.theta)), parts)[part]
    return leave_each_out(problem, posterior.wide.rows(nodes))


def leave_out(
    problem: Problem, posterior: Posterior, request: Request, *parts: Floats
) -> Predictions:
    """Each sample, given the others and the posterior of those others."""
    found = _blank(np.full(problem.count, Flag.TREND_NOT_DETERMINED), request)
    for batch in np.array_split(np.arange(problem.count), -(-problem.count // _SAMPLES_AT_ONCE)):
        laws = np.concatenate([part[:, batch] for part in parts], axis=2)
        if (known := ~np.isnan(laws).any(axis=(0, 2))).any():
            mixture = left_out_mixture(
                problem, posterior.wide, laws[:, known], request.z_range, request.renormalize
            )
            _fill(found, batch[known], mixture, request, problem)
    return found


def _blank(flags: Integers, request: Request) -> Predictions:
    prediction, lower, upper, uncertainty, lost_mass = np.full((5, len(flags)), np.nan)
    quantiles = np.full((len(flags), len(request.quantiles)), np.nan)
    exceedance = np.full((len(flags), len(request.thresholds)), np.nan)
    return Predictions(
        prediction, lower, upper, uncertainty, lost_mass, quantiles, exceedance, flags
    )


def _fill(
    found: Predictions, rows: Integers, mixture: Mixture, request: Request, problem: Problem
) -> None:
    median, lower, upper = mixture.interval(request.level, request.symmetric)
    found.prediction[rows] = median
    found.lower[rows] = lower
    found.upper[rows] = upper
    with np.errstate(invalid="ignore"):
        found.uncertainty[rows] = (upper - lower) / 4
    found.lost_mass[rows] = mixture.lost_mass
    for index, level in enumerate(request.quantiles):
        found.quantiles[rows, index] = mixture.quantile(level)
    if request.thresholds:
        found.exceedance[rows] = 1 - mixture.cdf(np.array(request.thresholds))

    tails = () if request.symmetric else ((1 - request.level) / 2, (1 + request.level) / 2)
    lost = np.any([mixture.is_lost(level) for level in (0.5, *tails, *request.quantiles)], axis=0)
    low, high = request.z_range or (-problem.shift, np.inf)
    rounding = 1e-12 * problem.scale
    cut = (lower <= low + rounding) | (upper >= high - rounding)
    found.flag[rows] = np.select([lost, cut], [Flag.QUANTILE_IN_LOST_MASS, Flag.CUT_AT_RANGE])
