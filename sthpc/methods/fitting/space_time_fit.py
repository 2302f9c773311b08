"""Fitting space-time models to a sample variogram."""

import math
from typing import NamedTuple

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.fitting.bounded_least_squares import BoundedLeastSquares
from sthpc.methods.fitting.choice import CovarianceFit
from sthpc.methods.fitting.space_time_form import Form, Scales
from sthpc.methods.fitting.space_time_template import SpaceTimeTemplate
from sthpc.methods.fitting.space_time_variogram import SpaceTimeVariogram
from sthpc.methods.fitting.swarm import swarm_minima

LONGEST_RANGE = 100  # in units of the longest lag
_SWARMS = 6
_PARTICLES = 14
_STEPS = 60
_POLISHED = 2


class Objective(NamedTuple):
    """`weights` is "cressie" or "gstat". The latter counts a unit of time as `time_scale`."""

    sample: SpaceTimeVariogram
    weights: str = "cressie"
    time_scale: float | None = None

    def errors(self, model: SpaceTimeCovariance) -> Floats:
        """For each bin; their squares add up to the weighted sum of squares."""
        sample = self.sample
        # One call gives the sill too.
        azimuth = None if sample.azimuth is None else np.append(0, sample.azimuth)
        found = model(np.append(0, sample.distance), np.append(0, sample.duration), azimuth)
        return self.errors_of(found[..., :1] - found[..., 1:])

    def errors_of(self, gamma: Floats) -> Floats:
        """From a model's semivariance in each bin."""
        sample = self.sample
        if self.weights == "cressie":
            return np.sqrt(sample.pairs) * (sample.gamma / (gamma + 1e-9 * sample.gamma.max()) - 1)
        lags = np.hypot(sample.distance, (self.time_scale or math.nan) * sample.duration)
        return np.sqrt(sample.pairs) / lags * (sample.gamma - gamma)


def equivalent_distance(sample: SpaceTimeVariogram) -> float:
    """The distance worth a unit of time: where a line through the spatial variogram best meets
    the temporal one. Failing that, the ratio of the longest lags."""
    at_once = (sample.time_lag == 0) & (sample.upper > 0)
    in_place = (sample.upper == sample.upper.min()) & (sample.time_lag > 0)
    if at_once.sum() > 1 and in_place.any():
        slope, level = np.polyfit(sample.distance[at_once], sample.gamma[at_once], 1)
        u = sample.duration[in_place]
        rises = sample.gamma[in_place] - level
        if slope > 0 and u @ rises > 0:
            return float(u @ rises / (slope * u @ u))
    return float(sample.distance.max() / sample.duration.max())


def scales_of(sample: SpaceTimeVariogram) -> Scales:
    if not (sample.distance.any() and sample.duration.any() and sample.gamma.any()):
        raise InputError("The sample variogram needs pairs that differ in place, time and value.")
    distances, durations = (
        (lags[lags > 0].min() / 20, LONGEST_RANGE * lags.max())
        for lags in (sample.distance, sample.duration)
    )
    return Scales(float(np.quantile(sample.gamma, 0.9)) or sample.gamma.max(), distances, durations)


def fit_model(objective: Objective, template: SpaceTimeTemplate, seed: int = 0) -> CovarianceFit:
    form = Form(template.settings, scales_of(objective.sample))
    bins = len(objective.sample.gamma)
    unknowns = len(form.unknowns)
    if bins <= unknowns:
        raise InputError(
            f"The sample variogram's {bins} bins are too few to fit {unknowns} numbers."
        )
    size = np.linalg.norm(objective.errors(form.covariance_at(form.high))) or 1

    def errors(points: Floats) -> Floats:
        return objective.errors(form.covariance_at(points[..., None])) / size

    problem = BoundedLeastSquares(errors, form.low, form.high)
    point = _search(problem, form, seed) if form.unknowns else form.low
    squares = problem.squares(point) * float(size) ** 2
    return CovarianceFit(
        SpaceTimeCovariance.unchecked(form.settings_at(point), template.domain.sphere),
        weighted_error=squares,
        unknowns=unknowns,
        aic=bins * math.log(max(squares, 1e-300) / bins) + 2 * unknowns,
    )


def _search(problem: BoundedLeastSquares, form: Form, seed: int) -> Floats:
    names = np.array([unknown.name for unknown in form.unknowns])
    is_range = np.char.endswith(names, "range")
    is_sill = np.array([unknown.is_sill for unknown in form.unknowns])
    # Particles start among the likely values, and may leave those.
    low = form.low + 2 * is_range
    high = np.where(is_sill, np.minimum(form.high, 0.8), form.high - 3 * is_range)
    is_stretch = np.char.endswith(names, "stretch")
    low[is_stretch], high[is_stretch] = -1, 1
    starts = np.random.default_rng(seed).uniform(low, high, (_SWARMS, _PARTICLES, len(low)))

    def costs(points: Floats) -> Floats:
        return np.square(problem.errors(points)).sum(axis=-1)

    bests = sorted(
        swarm_minima(costs, starts, form.low, form.high, _STEPS, seed), key=problem.squares
    )
    point = min(map(problem.descend, bests[:_POLISHED]), key=problem.squares)
    # One of many parts can end unused, as a nugget or as a line, and no slope leads out of that.
    for index in np.flatnonzero(is_range & (is_range.sum() > 2)):
        part = names[index].removesuffix("range")
        for share, sill in ((0.25, 0.1), (0.3, None), (0.7, None)):
            trial = np.where(is_sill, np.clip(point, 0.02, 1), point)
            if sill:
                trial[names == f"{part}partial_sill"] = sill
            trial[index] = low[index] + share * (high[index] - low[index])
            point = min(point, problem.descend(trial), key=problem.squares)
    return problem.settle(point, 1e-9 * problem.squares(point))[0]
