"""Fitting space-time models by restricted likelihood.

A pilot, the exponential metric model, comes first. Its time scale picks the samples on which
Vecchia's approximation conditions, and its numbers are where every other fit starts.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sthpc.methods.arrays import Floats, some_rows
from sthpc.methods.covariance.space_time import SpaceTimeCovariance
from sthpc.methods.fitting.maximum import maximize
from sthpc.methods.fitting.restricted import RestrictedLikelihood
from sthpc.methods.fitting.space_time_form import Form, Scales
from sthpc.methods.fitting.space_time_sets import (
    layout_time_scale,
    scaled,
    sets_in_space_and_time,
    spacings,
)
from sthpc.methods.fitting.space_time_starts import Settings, Values
from sthpc.methods.geometry import tree_of
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend

_PILOT = {"structure": "metric", "joint": {"model": "exponential"}}
_PILOT_TERMS = 1000
_PILOT_NEIGHBORS = 20
# Of the scale of variances, or of a part. With less nugget, a smooth model of values without noise
# would need a jitter, which is far larger.
_LEAST_SILL = 1e-6
_MOST_VARIANCE = 10  # that scale, over the samples' own; a long range needs a large sill
_MOST_SHARE = 0.999
# Ranges in space and in time, over the samples' extents. A static field needs the latter.
_LONGEST = 10, 1e6
_PROBES = 5000
_ROUNDS = 40
_TOLERANCE = 0.2


class Optimum(NamedTuple):
    given: Settings
    values: Values
    covariance: SpaceTimeCovariance
    log_likelihood: float
    converged: bool
    degree: int | None  # of a trend in place of the given one


class Parameters:
    """A form's unknowns as a `ParameterSpace`, in which sills are logarithms too."""

    def __init__(self, form: Form, start: Values, sphere: bool) -> None:
        self._form = form
        self._sphere = sphere
        self._is_sill = np.array([unknown.is_sill for unknown in form.unknowns], bool)
        self.low = self._point_of(form.low)
        self.high = self._point_of(np.where(self._is_sill, _MOST_SHARE, 1) * form.high)
        self.first = self._point_of(form.point_of(start))

    def _point_of(self, in_form: Floats) -> Floats:
        return np.where(self._is_sill, np.log(np.maximum(in_form, _LEAST_SILL)), in_form)

    def _in_form(self, point: Floats) -> Floats:
        return np.where(self._is_sill, np.exp(point), point)

    def values_at(self, point: Floats) -> Values:
        pairs = zip(self._form.unknowns, self._in_form(point), strict=True)
        return {unknown.name: float(unknown.value_at(x)) for unknown, x in pairs}

    def covariance_at(self, point: Floats) -> SpaceTimeCovariance:
        settings = self._form.settings_at(self._in_form(point))
        return SpaceTimeCovariance.unchecked(settings, self._sphere)


class SpaceTimeLikelihood:
    """Of the `field` about the `trend`, on the same terms for every model."""

    def __init__(self, field: Samples, trend: LinearTrend, neighbors: int, most_terms: int) -> None:
        self.field = field
        self._trend = trend
        positions = field.positions
        self._spacings = spacings(positions)
        self._extents = field.domain.extent(field.places) or 1.0, float(np.ptp(field.times)) or 1.0

        few = min(neighbors, _PILOT_NEIGHBORS)
        sets = sets_in_space_and_time(positions, layout_time_scale(positions), few, _PILOT_TERMS)
        self.restricted = RestrictedLikelihood(field, trend, sets)
        variance = float(np.mean(self.restricted.residuals**2))
        bounds = zip(self._spacings, self._extents, _LONGEST, strict=True)
        spans = ((spacing / 20, most * extent) for spacing, extent, most in bounds)
        self._scales = Scales(_MOST_VARIANCE * variance, *spans)
        start = self._best_of_grid()
        pilot = self.fit(_PILOT, start)
        self.pilot = pilot.values if pilot else start

        time_scale = self.pilot["time_scale"]
        self._sets = sets_in_space_and_time(positions, time_scale, neighbors, most_terms)
        self.restricted = RestrictedLikelihood(field, trend, self._sets)
        self.kurtosis = _kurtosis(scaled(positions, time_scale), self.restricted.residuals)

    def fit(
        self, given: Settings, start: Values, fades: bool = False, degree: int | None = None
    ) -> Optimum | None:
        """None if the model is singular at the `start`.

        If it `fades`, no exponential's practical range in time is longer than the record. With a
        `degree`, it is about that polynomial, whose further coefficients count as unknowns do: the
        log likelihood is still that of the given trend's contrasts, so that all fits compare.
        """
        scales = self._scales
        if fades:
            scales = scales._replace(durations=(scales.durations[0], self._extents[1] / 3))
        likelihood = self.restricted
        if degree is not None:
            richer = replace(self._trend, degree=degree)
            likelihood = RestrictedLikelihood(self.field, richer, self._sets)
        parameters = Parameters(Form(given, scales), start, self.field.domain.sphere)
        if not (found := maximize(likelihood, parameters, _ROUNDS, _TOLERANCE)):
            return None
        covariance = parameters.covariance_at(found.point)
        about_given = found.evaluation if degree is None else self.restricted(covariance)
        if not about_given:
            return None
        height = about_given.log_likelihood + (about_given.squares - found.evaluation.squares) / 2
        values = parameters.values_at(found.point)
        return Optimum(given, values, covariance, height, found.converged, degree)

    def _best_of_grid(self) -> Values:
        """Along a sensor's track, space and time can each explain the other's part."""
        likelihood = self.restricted
        pairs = zip(self._spacings, self._extents, strict=True)
        ladders = [np.geomspace(spacing, extent, 3) for spacing, extent in pairs]
        trials = []
        for distance, duration in itertools.product(*ladders):
            joint = {"model": "exponential", "partial_sill": 0.8, "nugget": 0.2, "range": distance}
            settings = _PILOT | {"joint": joint, "time_scale": distance / duration}
            found = likelihood(SpaceTimeCovariance.unchecked(settings, self.field.domain.sphere))
            assert found, "the nugget keeps it regular"
            sill = found.squares / likelihood.freedom
            # Twice the log likelihood at that sill, but for a constant.
            height = 2 * found.log_likelihood + found.squares - likelihood.freedom * math.log(sill)
            trials.append((height, sill, distance, duration))
        _, sill, distance, duration = max(trials)
        return {
            "joint.partial_sill": 0.8 * sill,
            "joint.nugget": 0.2 * sill,
            "joint.range": distance,
            "time_scale": distance / duration,
        }


def _kurtosis(positions: Floats, residuals: Floats) -> float:
    """Of the differences between some samples and their nearest."""
    rows = some_rows(len(residuals), _PROBES)
    near = tree_of(positions).query(positions[:, rows].T, k=min(5, len(residuals)))[1]
    squares = (residuals[near[:, 1:]] - residuals[rows, None]) ** 2
    return float(np.mean((squares / (squares.mean() or 1)) ** 2))
