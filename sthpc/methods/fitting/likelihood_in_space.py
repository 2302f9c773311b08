"""One template's fit to a field in space, by restricted likelihood."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting.choice import NOT_VARYING, SINGULAR, CovarianceFit, Fit
from sthpc.methods.fitting.maximum import Maximum, maximize
from sthpc.methods.fitting.restricted import RestrictedLikelihood, sets_for
from sthpc.methods.fitting.spatial_parameters import Scales, SpatialParameters
from sthpc.methods.fitting.starts import starts_for
from sthpc.methods.fitting.variogram_fit import SpatialTemplate
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend

_SETTLED_IF_EXACT = 0.02  # the log likelihood that a further step would gain
_SETTLED_IF_APPROXIMATE = 0.1
_ROUGH_TERMS = 1500
_LEAST_THINNING = 3  # a smaller saving would not pay for the second climb


@dataclass(frozen=True)
class LikelihoodInSpace:
    """What all the fits to one field share. `trend` is the one that the job gives."""

    field: Samples
    trend: LinearTrend
    sets: np.ndarray | None
    scales: Scales
    likelihood: RestrictedLikelihood

    @classmethod
    def of(
        cls, field: Samples, trend: LinearTrend, neighbors: int, most_terms: int
    ) -> "LikelihoodInSpace":
        sets = sets_for(field.positions, neighbors, most_terms)
        likelihood = RestrictedLikelihood(field, trend, sets)
        return cls(field, trend, sets, Scales.of(field, likelihood.residuals), likelihood)

    def fit(
        self,
        template: SpatialTemplate,
        start: Covariance | None = None,
        degree: int | None = None,
        descending: bool = False,
    ) -> Fit:
        """With a `degree`, about that polynomial in place of the trend's own. Without a `start`,
        from the likeliest of some rough models, whose ranges ascend or are `descending`.

        The `log_likelihood` is always that of the contrasts which the given trend leaves, so that
        all fits can be compared. To it, a further term's coefficient is one more unknown.
        """
        if not self.scales.variance:  # as in a fold that lacks the only wet gauge
            return NOT_VARYING
        trend = self.trend
        likelihood = self.likelihood
        scales = self.scales
        if degree is not None:
            trend = replace(trend, degree=degree)
            likelihood = RestrictedLikelihood(self.field, trend, self.sets)
            scales = scales._replace(variance=float(np.mean(likelihood.residuals**2)))

        tolerance = _SETTLED_IF_EXACT if self.sets is None else _SETTLED_IF_APPROXIMATE

        def climb(of: RestrictedLikelihood, start: Covariance | None) -> Maximum | None:
            start = start or _likeliest(of, starts_for(template, scales, descending))
            return maximize(of, SpatialParameters(start, template, scales), tolerance=tolerance)

        best = None
        if start is None and (few := self._few_sets) is not None:
            rough = climb(RestrictedLikelihood(self.field, trend, few), None)
            best = rough and climb(likelihood, cast(Covariance, rough.covariance))
        best = best or climb(likelihood, start)
        if best is None:
            return SINGULAR
        about_given = best.evaluation if degree is None else self.likelihood(best.covariance)
        if about_given is None:
            return SINGULAR
        explained = about_given.squares - best.evaluation.squares
        return CovarianceFit(
            best.covariance,
            unknowns=len(template.unknowns),
            log_likelihood=about_given.log_likelihood + explained / 2,
            converged=best.converged,
            degree=degree,
        )

    @property
    def _few_sets(self) -> np.ndarray | None:
        """Far from the top, some of many terms point the way as well as all do."""
        if self.sets is None or len(self.sets) < _LEAST_THINNING * _ROUGH_TERMS:
            return None
        return self.sets[:: len(self.sets) // _ROUGH_TERMS]


def _likeliest(likelihood: RestrictedLikelihood, starts: Iterable[Covariance]) -> Covariance:
    def height(covariance: Covariance) -> float:
        found = likelihood(covariance)
        return found.log_likelihood if found else -math.inf

    # Where the range is given, many starts are the same.
    return max(dict.fromkeys(starts), key=height)
