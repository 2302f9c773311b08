"""A kriging model that is ready to predict."""

from dataclasses import dataclass, replace

import numpy as np

from sthpc.methods.arrays import Booleans, Integers
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.domain import Domain
from sthpc.methods.kriging.estimates import Estimates, Estimator
from sthpc.methods.kriging.global_kriging import GlobalKriging
from sthpc.methods.kriging.local_kriging import LocalKriging
from sthpc.methods.kriging.neighborhood import Neighborhood
from sthpc.methods.kriging.prediction import Flag, Prediction
from sthpc.methods.kriging.space_time_global import GlobalSpaceTimeKriging
from sthpc.methods.kriging.space_time_local import LocalSpaceTimeKriging
from sthpc.methods.samples import Samples, Targets
from sthpc.methods.trend.additive import AdditiveTrend, Networks
from sthpc.methods.trend.basis import LinearTrend
from sthpc.methods.trend.box_cox import BoxCox

# The nugget for samples that equal their trend. With any nugget alone, kriging returns the trend.
NO_VARIANCE = 1e-100


@dataclass(frozen=True)
class AddedTrend:
    """A GAM whose residuals are kriged. Variances gain the networks' error, then the `factor`."""

    gam: AdditiveTrend
    networks: Networks | None
    factor: float = 1.0

    def add_to(self, kriged: Prediction, targets: Targets) -> None:
        carried, error = self.networks.carry(targets) if self.networks else (0, 0)
        kriged.shift(self.gam.direct(targets) + carried)
        kriged.variance[:] = self.factor * (kriged.variance + error)


@dataclass(frozen=True)
class FittedModel:
    """A transform, a trend, a covariance and a neighbourhood, with the samples' algebra done.

    A `neighborhood` of None is global kriging.
    """

    transform: BoxCox | None
    trend: LinearTrend
    covariance: CovarianceModel
    neighborhood: Neighborhood | None
    solver: GlobalKriging | LocalKriging
    added: AddedTrend | None = None

    @classmethod
    def of(
        cls,
        field: Samples,
        transform: BoxCox | None,
        trend: LinearTrend,
        covariance: CovarianceModel,
        neighborhood: Neighborhood | None,
    ) -> "FittedModel":
        """The `field` is what gets kriged: the samples, transformed and less any GAM."""
        has_time = covariance.domain.has_time
        solver: GlobalKriging | LocalKriging
        if neighborhood is None:
            global_kriging = GlobalSpaceTimeKriging if has_time else GlobalKriging
            solver = global_kriging(field, covariance, degree=trend.degree, mean=trend.known)
        else:
            local_kriging = LocalSpaceTimeKriging if has_time else LocalKriging
            solver = local_kriging(
                field, covariance, neighborhood, degree=trend.degree, mean=trend.known
            )
        return cls(transform, trend, covariance, neighborhood, solver)

    @property
    def domain(self) -> Domain:
        return self.covariance.domain

    def with_trend(self, added: AddedTrend) -> "FittedModel":
        return replace(self, added=added)

    def predict(
        self,
        targets: Targets,
        level: float = 0.95,
        estimator: Estimator = "median",
        masked: Booleans | None = None,
    ) -> Estimates:
        """Targets that are `masked`, or that lack a number, get NaN and a flag."""
        masked = np.zeros(len(targets), bool) if masked is None else masked
        wanted = targets.is_complete & ~masked
        if wanted.all():
            kriged = self._krige(targets)
        else:
            kriged = Prediction.empty(len(targets))
            kriged.flags[:] = np.where(masked, Flag.MASKED, Flag.MISSING_INPUT)
            kriged.estimates[:, wanted], kriged.flags[wanted] = self._krige(targets.select(wanted))
        return Estimates.of(kriged, self.transform, level, estimator)

    def leave_out(
        self, rows: Integers | None = None, level: float = 0.95, estimator: Estimator = "median"
    ) -> Estimates:
        """Predict these samples (by default all), each from the samples of the other sites."""
        assert not self.added, "a GAM has seen every sample, so it is validated by folds"
        return Estimates.of(self.krige_left_out(rows), self.transform, level, estimator)

    def krige_left_out(self, rows: Integers | None) -> Prediction:
        """On the scale that is kriged, and without any GAM."""
        return self._certain_if_constant(self.solver.leave_out(rows))

    def _certain_if_constant(self, kriged: Prediction) -> Prediction:
        if self.covariance.sill == NO_VARIANCE:
            kriged.variance[:] *= 0
        return kriged

    def _krige(self, targets: Targets) -> Prediction:
        if not self.added:
            return self._certain_if_constant(
                self.solver.predict(targets.places, targets.covariates)
            )
        kriged = self.solver.predict(targets.places)
        self.added.add_to(kriged, targets)
        return kriged
