"""The job file of a kriging job."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sthpc.kinds import sections
from sthpc.kinds.sections import Interval, MapJob
from sthpc.kinds.settings import Count, NotNegative, Positive, Section, number_or
from sthpc.methods.correlation import FAMILIES
from sthpc.methods.variogram import MAX_PAIRS
from sthpc.methods.variogram_fit import Template

ModelName = Literal[
    "exponential", "spherical", "gaussian", "matern", "stable", "rational-quadratic"
]


class Transform(Section):
    power: Annotated[float | Literal["fit"], number_or("fit", -5, 5)] = Field("fit", alias="lambda")
    shift: float = 0.0
    estimate: Literal["median", "mean"] = "median"


class Trend(sections.Trend):
    mean: float | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.mean is not None and (self.degree or self.covariates):
            raise ValueError("a known mean leaves no trend to estimate; remove mean or the rest")
        return self


class ComponentSettings(Section):
    model: ModelName | None = None
    partial_sill: NotNegative | None = None
    range: Positive | None = None
    smoothness: Positive | None = None
    exponent: Positive | None = None
    azimuth: Annotated[float | Literal["fit"], number_or("fit")] | None = None
    ratio: Annotated[float | Literal["fit"], number_or("fit", 0, 1)] | None = None

    @model_validator(mode="after")
    def _shape_suits_model(self) -> Self:
        for name in ("smoothness", "exponent"):
            if (shape := getattr(self, name)) is None:
                continue
            takers = [model for model, family in FAMILIES.items() if family.shape_name == name]
            if self.model not in takers:
                raise ValueError(f"{name} goes with model = {' or '.join(map(repr, takers))}")
            if shape > (largest := FAMILIES[self.model].largest_shape):
                raise ValueError(f"{name} can be at most {largest:g} for this model")
        return self

    @property
    def is_anisotropic(self) -> bool:
        return self.ratio not in (None, 1) or (self.azimuth == "fit" and self.ratio is None)

    def template(self, model: str) -> Template:
        shape = self.smoothness or self.exponent
        if not self.is_anisotropic:
            return Template(model, self.partial_sill, self.range, shape)
        azimuth, ratio = (None if isinstance(v, str) else v for v in (self.azimuth, self.ratio))
        return Template(model, self.partial_sill, self.range, shape, azimuth, ratio)


class CovarianceSettings(ComponentSettings):
    nugget: NotNegative | None = None
    jitter: NotNegative | None = None
    components: Annotated[list[ComponentSettings], Field(min_length=1, max_length=5)] | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.components:
            if stray := sorted(self.model_fields_set & ComponentSettings.model_fields.keys()):
                raise ValueError(f"{stray[0]} cannot stand beside components; move it into one")
            if not all(component.model for component in self.components):
                raise ValueError("each of the components needs its model")
        if self.nugget == 0 and all(part.partial_sill == 0 for part in self.parts):
            raise ValueError("partial_sill and nugget cannot both be 0")
        return self

    @property
    def parts(self) -> list[ComponentSettings]:
        return self.components or [self]

    def candidates(self, models: Iterable[str] = FAMILIES) -> list[tuple[Template, ...]]:
        """The sums to fit and choose from: the one given, or one for each model."""
        if self.components or self.model:
            return [tuple(part.template(str(part.model)) for part in self.parts)]
        return [(self.template(model),) for model in models]


class Variogram(Section):
    cutoff: Positive | None = None
    bins: Annotated[int, Field(ge=1, le=1000)] | None = None
    max_pairs: Annotated[float, Field(ge=1000)] = MAX_PAIRS


class Neighbors(Section):
    count: Annotated[int | Literal["all"], number_or("all", 0, whole=True)] | None = None
    radius: Positive | None = None
    min_count: Count = 1

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if isinstance(self.count, int) and self.min_count > self.count:
            raise ValueError("min_count cannot be more than count")
        return self


class Settings(MapJob):
    transform: Transform | None = None
    trend: Trend = Trend()
    covariance: CovarianceSettings = CovarianceSettings()
    variogram: Variogram = Variogram()
    neighbors: Neighbors = Neighbors()
    interval: Interval = Interval()

    @model_validator(mode="after")
    def _mean_has_a_scale(self) -> Self:
        if self.transform and self.transform.power == "fit" and self.trend.mean is not None:
            raise ValueError("trend.mean is on the transformed scale, so give transform.lambda too")
        return self
