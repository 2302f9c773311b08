"""One template's fit to a field in space, by restricted likelihood."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.covariance.spatial import Covariance
from sthpc.methods.fitting.choice import CovarianceFit, FailedFit, Fit
from sthpc.methods.fitting.maximum import maximize
from sthpc.methods.fitting.restricted import RestrictedLikelihood, sets_for
from sthpc.methods.fitting.spatial_parameters import Scales, SpatialParameters
from sthpc.methods.fitting.starts import starts_for
from sthpc.methods.fitting.variogram_fit import SpatialTemplate
from sthpc.methods.samples import Samples
from sthpc.methods.trend.basis import LinearTrend

_SETTLED_IF_EXACT = 0.02  # the log likelihood that a further step would gain
_SETTLED_IF_APPROXIMATE = 0.1
_SINGULAR = FailedFit("The model is singular, so it has no likelihood. Allow a nugget.")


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
        likelihood = self.likelihood
        scales = self.scales
        if degree is not None:
            richer = replace(self.trend, degree=degree)
            likelihood = RestrictedLikelihood(self.field, richer, self.sets)
            scales = scales._replace(variance=float(np.mean(likelihood.residuals**2)))

        def height(covariance: Covariance) -> float:
            found = likelihood(covariance)
            return found.log_likelihood if found else -math.inf

        start = start or max(starts_for(template, scales, descending), key=height)
        tolerance = _SETTLED_IF_EXACT if self.sets is None else _SETTLED_IF_APPROXIMATE
        best = maximize(likelihood, SpatialParameters(start, template, scales), tolerance=tolerance)
        if best is None:
            return _SINGULAR
        about_given = best.evaluation if degree is None else self.likelihood(best.covariance)
        if about_given is None:
            return _SINGULAR
        explained = about_given.squares - best.evaluation.squares
        return CovarianceFit(
            best.covariance,
            unknowns=len(template.unknowns),
            log_likelihood=about_given.log_likelihood + explained / 2,
            converged=best.converged,
            degree=degree,
        )
