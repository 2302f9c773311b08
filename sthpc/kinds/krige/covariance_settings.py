"""The [covariance] of a kriging job, in space or in space and time."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sthpc.jobfile.schema import NotNegative
from sthpc.kinds.krige.shape_settings import Oriented
from sthpc.kinds.krige.space_time_settings import SpaceTimeSettings
from sthpc.methods.domain import Domain
from sthpc.methods.fitting.variogram_fit import ComponentTemplate, SpatialTemplate


class ComponentSettings(Oriented):
    def template(self, model: str) -> ComponentTemplate:
        if not self.is_anisotropic:
            return ComponentTemplate(model, self.partial_sill, self.range, self.shape)
        azimuth, ratio = (None if isinstance(v, str) else v for v in (self.azimuth, self.ratio))
        return ComponentTemplate(model, self.partial_sill, self.range, self.shape, azimuth, ratio)


class CovarianceSettings(SpaceTimeSettings, ComponentSettings):
    fit: Literal["likelihood", "variogram"] | None = None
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
        if self.is_anisotropic and any(part.ratio or part.azimuth for part in self.parts_in_space):
            raise ValueError("give azimuth and ratio for the whole model or in its parts, not both")
        return self

    @property
    def parts(self) -> list[ComponentSettings]:
        return self.components or [self]

    def spatial_templates(self, models: Sequence[str], domain: Domain) -> list[SpatialTemplate]:
        """The sums to fit and choose from: the one given, or one for each of the `models`."""
        if self.components or self.model:
            given = tuple(part.template(str(part.model)) for part in self.parts)
            return [SpatialTemplate(given, self.nugget, domain)]
        return [SpatialTemplate((self.template(model),), self.nugget, domain) for model in models]
