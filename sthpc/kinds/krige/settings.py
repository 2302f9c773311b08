"""The job file of a kriging job."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, WrapValidator, model_validator

from sthpc.jobfile import sections
from sthpc.jobfile.rasters import Rasters
from sthpc.jobfile.schema import Count, Positive, Section, Text, number_or
from sthpc.jobfile.sections import Interval, MapJob, Moment, SitesFile
from sthpc.kinds.inputs.clock import TimeUnit
from sthpc.kinds.krige.covariance_settings import CovarianceSettings
from sthpc.kinds.krige.space_time_settings import SHARED_KEYS, SPACE_TIME_KEYS
from sthpc.kinds.krige.validation_settings import Validate
from sthpc.methods.fitting.variogram import MAX_PAIRS
from sthpc.methods.kriging.estimates import Estimator


class Data(sections.Data):
    time: Text | None = None
    time_unit: TimeUnit | None = None


class Times(Section):
    start: Moment
    stop: Moment
    step: Positive = 1


def _as_given(times: Any) -> Any:
    return times if isinstance(times, list) else times.model_dump()


def _times(value: Any, validate: Callable[[Any], Any]) -> Any:
    # A union would report a mistake once for each of its members.
    if isinstance(value, dict):
        return validate(value)
    if not (times := value if isinstance(value, list) else [value]):
        raise ValueError("should list some times, or be { start, stop, step }")
    return list(map(sections.check_moment, times))


class Grid(sections.Grid):
    time: Annotated[Times, WrapValidator(_times), PlainSerializer(_as_given)] | None = None


class Transform(Section):
    power: Annotated[float | Literal["fit"], number_or("fit", -5, 5, closed=True)] = Field(
        "fit", alias="lambda"
    )
    shift: float = 0.0
    estimate: Estimator = "median"

    @model_validator(mode="after")
    def _mean_exists(self) -> Self:
        if self.estimate == "unbiased" and self.power != "fit" and self.power < 0:
            raise ValueError(
                "under a negative lambda the mean is infinite. Raise lambda to 0, or use "
                'estimate = "median"'
            )
        return self


class Trend(sections.Trend):
    mean: float | None = None
    model: Literal["linear", "gam"] = "linear"
    linear: list[Text] = Field(default_factory=list)
    knots: Annotated[int, Field(ge=3, le=100)] = 10
    carried: list[Text] | None = None
    scope: Literal["all", "window"] | None = None

    @property
    def columns(self) -> list[str]:
        return self._with_categorical(self.linear + self.covariates)

    def at_targets(self, carried: Sequence[str]) -> list[str]:
        """The covariates that the targets must have, each once."""
        return [name for name in dict.fromkeys(self.columns) if name not in carried]

    def by_column(self, columns: Sequence[str], classes: Sequence[str]) -> "Trend":
        """With a covariate of `classes` named once for each of its `columns`, as a linear term."""
        is_linear = {*classes, *self.linear} if self.model == "gam" else set()
        return self.model_copy(
            update={
                "linear": [name for name in columns if name in is_linear],
                "covariates": [name for name in columns if name not in is_linear],
                "categorical": list(classes),
            }
        )

    @property
    def may_gain_a_slope(self) -> bool:
        """Whether the job leaves it to the fit to add a linear trend."""
        return "degree" not in self.model_fields_set and self.mean is None and self.model != "gam"

    @property
    def kriged_terms(self) -> int:
        """How many terms kriging estimates. A GAM's residuals are kriged about a constant."""
        if self.model == "gam":
            return 1
        polynomial = (self.degree + 1) * (self.degree + 2) // 2
        return 0 if self.mean is not None else polynomial + len(self.covariates)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.mean is not None and (self.degree or self.covariates or self.categorical):
            raise ValueError("a known mean leaves no trend to estimate; remove mean or the rest")
        if self.model == "gam" and not self.covariates:
            raise ValueError('model = "gam" needs covariates; list their columns')
        if self.model != "gam" and (self.linear or self.carried is not None or self.knots != 10):
            raise ValueError('linear, knots and carried go with model = "gam"')
        if len(set(self.columns)) < len(self.columns) and self.model == "gam":
            raise ValueError("a covariate is named twice; remove one")
        if stray := set(self.carried or ()) - set(self.columns):
            raise ValueError(f"carried names {min(stray)}, which is not among the covariates")
        return self


class Variogram(Section):
    cutoff: Positive | None = None
    bins: Annotated[int, Field(ge=1, le=1000)] | None = None
    max_pairs: Annotated[float, Field(ge=1000)] = MAX_PAIRS
    time_step: Positive | None = None
    time_lags: Annotated[int, Field(ge=1, le=1000)] | None = None
    weights: Literal["cressie", "gstat"] | None = None
    weights_time_scale: Positive | None = None
    seed: Annotated[int, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _scale_has_a_use(self) -> Self:
        if self.weights_time_scale and self.weights != "gstat":
            raise ValueError('weights_time_scale goes with weights = "gstat"')
        return self


class Likelihood(Section):
    neighbors: Annotated[int, Field(ge=1, le=200)] = 30


class Neighbors(Section):
    count: Annotated[int | Literal["all"], number_or("all", 0, whole=True)] | None = None
    radius: Positive | None = None
    min_count: Count = 1
    solver: Literal["direct", "iterative"] | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if isinstance(self.count, int) and self.min_count > self.count:
            raise ValueError("min_count cannot be more than count")
        return self


_FOR_SPACE_TIME = {
    "data": ["time_unit"],
    "grid": ["time"],
    "covariance": SPACE_TIME_KEYS,
    "variogram": ["time_step", "time_lags", "weights", "weights_time_scale", "seed"],
    "validation": ["period"],
}


class Settings(MapJob):
    data: Data
    sites: SitesFile | None = None
    rasters: Rasters | None = None
    grid: Grid | None = None
    validation: Validate = Field(Validate(), alias="validate")
    transform: Transform | None = None
    trend: Trend = Trend()
    covariance: CovarianceSettings = CovarianceSettings()
    variogram: Variogram = Variogram()
    likelihood: Likelihood | None = None
    neighbors: Neighbors = Neighbors()
    interval: Interval = Interval()

    @property
    def estimator(self) -> Estimator:
        return self.transform.estimate if self.transform else "median"

    @property
    def is_automatic(self) -> bool:
        """Whether it leaves the model to sthpc, whose method may then improve between releases."""
        covariance = self.covariance
        is_named = covariance.model or covariance.components or covariance.structure
        return not (is_named or "variogram" in self.model_fields_set)

    def fits_by_likelihood(self, edition: int) -> bool:
        """In space and time."""
        if self.covariance.fit:
            return self.covariance.fit == "likelihood"
        return self.likelihood is not None or (self.is_automatic and edition > 1)

    def has_common_trend(self, edition: int) -> bool:
        """Whether the windows of local kriging share one trend, from all samples."""
        if self.trend.scope:
            return self.trend.scope == "all"
        if self.trend.categorical and self.trend.model != "gam":
            return True  # a window may well lack its target's class
        return self.has_time and self.is_automatic and edition > 1

    @model_validator(mode="after")
    def _mean_has_a_scale(self) -> Self:
        if self.transform and self.transform.power == "fit" and self.trend.mean is not None:
            raise ValueError("trend.mean is on the transformed scale, so give transform.lambda too")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_dimensions(self) -> Self:
        if self.has_time:
            of_swarms = self.variogram.model_dump(include={"weights", "seed"}, exclude_none=True)
            if of_swarms and self.fits_by_likelihood(edition=1):
                raise ValueError(
                    f"variogram.{min(of_swarms)} has no use in a fit by likelihood. Remove it, or "
                    'set covariance.fit = "variogram"'
                )
            given = self.covariance.model_dump(exclude_none=True).keys()
            if spatial := given - {*SPACE_TIME_KEYS, *SHARED_KEYS}:
                raise ValueError(
                    f"with data.time, covariance.{min(spatial)} has no place. Give a structure, "
                    'and its parts, such as joint = { model = "exponential" }'
                )
            return self
        if self.validation.folds != Validate().folds and self.trend.model != "gam":
            raise ValueError("validate.folds needs data.time or a GAM; remove it")
        if self.sites:
            raise ValueError("[sites] needs data.time, the column of times")
        for section, keys in _FOR_SPACE_TIME.items():
            for key in keys:
                if getattr(getattr(self, section), key, None) is not None:
                    name = section.replace("validation", "validate")
                    raise ValueError(f"{name}.{key} needs data.time, the column of times")
        return self
