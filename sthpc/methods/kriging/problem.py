"""What global and local kriging share: samples and trend, laid out for the kernels."""

import numpy as np

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.kriging.prediction import Prediction
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.trend.basis import LinearTrend, first_dependent_term


class Problem:
    def __init__(
        self,
        samples: Samples,
        covariance: CovarianceModel,
        degree: int,
        mean: float | None,
        has_time: bool,
    ) -> None:
        """`has_time` tells whether the caller kriges in space and time."""
        if covariance.domain.has_time != has_time:
            raise InputError(
                "A Covariance goes with GlobalKriging or LocalKriging, and a SpaceTimeCovariance "
                "with GlobalSpaceTimeKriging or LocalSpaceTimeKriging."
            )
        if mean is not None and (degree or samples.covariates is not None):
            raise InputError("A known mean leaves no room for a trend.")
        samples = samples.within(covariance.domain)
        self.covariance = covariance
        self.sill = float(covariance.sill)
        self.positions = samples.positions
        self.sites = samples.site_numbers
        self._basis = LinearTrend(samples.domain, degree).basis(samples) if mean is None else None
        # Centred values keep their digits through the solve.
        self._level = float(np.mean(samples.values)) if mean is None else mean
        terms = self._terms(samples.places, samples.covariates)
        self.terms_and_values = np.vstack([terms, samples.values - self._level])

    def _terms(self, places: Floats, covariates: Floats | None) -> Floats:
        return self._basis(places, covariates) if self._basis else np.empty((0, len(places)))

    def orthonormal_columns(self) -> tuple[Floats, Floats]:
        """Q beside the values, and R, where the trend's terms are Q R."""
        terms = self.terms_and_values[:-1]
        if first_dependent_term(terms) is not None:
            raise InputError("The samples cannot tell the terms of the trend apart.")
        directions, factor = np.linalg.qr(terms.T)
        return np.column_stack([directions, self.terms_and_values[-1]]), factor

    def targets(self, places: Floats, covariates: Floats | None) -> tuple[Floats, Floats]:
        """The positions and the trend's terms at these places."""
        targets = Targets.checked(places, covariates, self.covariance.domain)
        given = [part for part in (targets.places, targets.covariates) if part is not None]
        if not all(np.isfinite(part).all() for part in given):
            raise InputError("Every target needs finite coordinates and covariates.")
        return targets.positions, self._terms(targets.places, targets.covariates)

    def uncentered(self, prediction: Prediction) -> Prediction:
        prediction.shift(self._level)
        return prediction
