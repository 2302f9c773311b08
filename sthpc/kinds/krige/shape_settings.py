"""The keys of one correlation function, in space or in time."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from sthpc.jobfile.schema import NotNegative, Positive, Section, number_or
from sthpc.kinds.inputs.model_names import ModelName
from sthpc.methods.covariance.families import FAMILIES


class Shaped(Section):
    model: ModelName | None = None
    partial_sill: NotNegative | None = None
    range: Positive | None = None
    smoothness: Positive | None = None
    exponent: Positive | None = None

    @property
    def shape(self) -> float | None:
        return self.smoothness or self.exponent

    @model_validator(mode="after")
    def _shape_suits_model(self) -> Self:
        for name in ("smoothness", "exponent"):
            if (shape := getattr(self, name)) is None:
                continue
            takers = {
                model: family.shape.largest
                for model, family in FAMILIES.items()
                if family.shape and family.shape.name == name
            }
            if self.model not in takers:
                raise ValueError(f"{name} goes with model = {' or '.join(map(repr, takers))}")
            if shape > (largest := takers[self.model]):
                raise ValueError(f"{name} can be at most {largest:g} for this model")
        return self


class Oriented(Shaped):
    """One in space."""

    azimuth: Annotated[float | Literal["fit"], number_or("fit")] | None = None
    ratio: Annotated[float | Literal["fit"], number_or("fit", 0, 1)] | None = None

    @property
    def is_anisotropic(self) -> bool:
        return self.ratio not in (None, 1) or (self.azimuth == "fit" and self.ratio is None)
