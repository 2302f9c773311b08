"""What fitting is in any domain: templates, their fits, and the choice of the best."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from sthpc.errors import InputError
from sthpc.methods.arrays import Floats
from sthpc.methods.covariance.model import CovarianceModel
from sthpc.methods.kriging.conditioning import assess
from sthpc.methods.samples import Samples
from sthpc.methods.steps import Deferred, Step
from sthpc.methods.trend.basis import LinearTrend


class Variogram(Protocol):
    """A sample variogram: an entry for each bin that holds pairs."""

    @property
    def gamma(self) -> Floats: ...

    def _asdict(self) -> dict[str, Floats]: ...


class CovarianceTemplate(Protocol):
    """A `CovarianceModel` with some parameters left out, each to be sought within its bounds."""

    @property
    def unknowns(self) -> list[str]: ...


@dataclass(frozen=True)
class CovarianceFit:
    """A template's model, with those measures of it that were taken."""

    covariance: CovarianceModel
    weighted_error: float | None = None  # against the sample variogram
    unknowns: int | None = None
    aic: float | None = None
    log_score: float | None = None  # of leave-one-out predictions
    log_likelihood: float | None = None
    converged: bool | None = None
    penalized: float | None = None  # -2 log likelihood, plus a charge for each unknown
    degree: int | None = None  # of the trend, if that was chosen with the covariance

    @property
    def criterion(self) -> float:
        """Of rival fits, the one with the lowest wins."""
        scores = self.penalized, self.aic, self.log_score
        return next((score for score in scores if score is not None), 0.0)


@dataclass(frozen=True)
class FailedFit:
    """It is no error yet, since another template may still be fitted."""

    problem: str

    @classmethod
    def to_variogram(cls, error: InputError) -> "FailedFit":
        return cls(
            f"{error} Change variogram.cutoff or variogram.bins, or give the parameters in "
            "[covariance]."
        )


NOT_VARYING = FailedFit(
    "The samples do not vary about their trend. Give all the numbers in [covariance]."
)
SINGULAR = FailedFit(
    "The covariance is singular, so it has no likelihood. Leave covariance.nugget out, or raise it."
)


Fit = CovarianceFit | FailedFit


@dataclass(frozen=True)
class Fitting(ABC):
    """The steps from a field to a fit of each template."""

    templates: Sequence[CovarianceTemplate]

    @property
    def is_needed(self) -> bool:
        """False if the covariance is given in full."""
        return len(self.templates) > 1 or bool(self.templates[0].unknowns)

    @abstractmethod
    def variogram(
        self, step: Step, field: Deferred[Samples], trend: LinearTrend
    ) -> Deferred[Variogram]: ...

    @abstractmethod
    def fits(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
    ) -> Sequence[Deferred[Fit]]: ...

    def check(
        self,
        step: Step,
        field: Deferred[Samples],
        trend: LinearTrend,
        variogram: Deferred[Variogram],
        choice: Deferred["CovarianceChoice"],
    ) -> Deferred[Variogram]:
        """The sample variogram to show beside the chosen model: as a rule, the one of the fits."""
        return variogram


@dataclass(frozen=True)
class CovarianceChoice:
    """`condition` is that of the best candidate's kriging systems, before the `jitter`."""

    candidates: tuple[CovarianceFit, ...]
    condition: float
    jitter: float

    @property
    def ranked(self) -> list[CovarianceFit]:
        return sorted(self.candidates, key=lambda fit: fit.criterion)

    @property
    def best(self) -> CovarianceFit:
        return self.ranked[0]

    @property
    def with_jitter(self) -> CovarianceModel:
        """The covariance to krige with."""
        return self.best.covariance.with_jitter(self.jitter)

    def trend(self, given: LinearTrend) -> LinearTrend:
        """The trend to krige with."""
        degree = self.best.degree
        return given if degree is None else replace(given, degree=degree)


def choose(field: Samples, neighbors: int, jitter: float | None, *fits: Fit) -> CovarianceChoice:
    """Without a `jitter`, it takes the one that systems of so many `neighbors` need."""
    candidates = tuple(fit for fit in fits if isinstance(fit, CovarianceFit))
    if not candidates:
        assert isinstance(fits[0], FailedFit)
        raise InputError(fits[0].problem)
    covariance = min(candidates, key=lambda fit: fit.criterion).covariance
    if not covariance.sill > 0:
        raise InputError("The covariance has no variance. Give one of its sills a value above 0.")
    condition, needed = assess(field, covariance, neighbors)
    return CovarianceChoice(candidates, condition, needed if jitter is None else jitter)
